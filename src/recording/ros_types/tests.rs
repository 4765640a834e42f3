//! Vendors messages.
