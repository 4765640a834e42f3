//! Mathematics that knows no sensor and no estimator.

pub(crate) mod kalman;
pub(crate) mod least_squares;
pub(crate) mod progress;
pub(crate) mod robust;

use nalgebra::Vector2;

/// A level vector turned a quarter to the left.
pub(crate) fn left_of(vector: &Vector2<f64>) -> Vector2<f64> {
    Vector2::new(-vector.y, vector.x)
}

/// The gain of a first-order low-pass with a time constant of `memory` seconds, for a sample of `seconds`.
pub(crate) fn gain(seconds: f64, memory: f64) -> f64 {
    seconds / (seconds + memory)
}
