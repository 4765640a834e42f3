//! Keeps other crates from implementing our traits, so that the traits can grow.

pub trait Sealed {}
