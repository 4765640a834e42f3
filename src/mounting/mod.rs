//! How an IMU sits on what carries it.
