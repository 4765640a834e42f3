//! The filter's states.

use nalgebra::{SMatrix, SVector, Vector2};

use crate::math::kalman;

/// The small turn about level x and y that is still to be applied to the orientation, in radians.
pub(super) const TILT: usize = 0;
/// The gyro's bias in sensor axes, in rad/s.
pub(super) const GYRO_BIAS: usize = 2;
/// The accelerometer's bias in sensor axes, in m/s².
pub(super) const FORCE_BIAS: usize = 5;
/// The integral of horizontal acceleration in the level frame, in m/s.
pub(super) const VELOCITY: usize = 8;
/// The velocity of travel: the part that changes smoothly, and turns with the body.
pub(super) const TRAVEL: usize = 10;
/// The cosine and sine of the yaw from an aid's frame to the level frame, times the aid's scale.
pub(super) const LINK: usize = 12;
/// Seconds by which an aid's reports are older than their stamps.
pub(super) const LAG: usize = 14;
pub(super) const SIZE: usize = 15;

/// Room for the entries of the largest transition, which has 30.
const ENTRIES: usize = 32;

pub(super) type State = SVector<f64, SIZE>;
pub(super) type Covariance = SMatrix<f64, SIZE, SIZE>;
pub(super) type Transition = kalman::Transition<ENTRIES>;
pub(super) type States = kalman::Gaussian<SIZE>;

/// Whether rounding or absurd input has left the states usable.
pub(super) fn is_sound(states: &States) -> bool {
    (0..SIZE).all(|index| states.mean[index].abs() < 1e6 && (1e-18..1e12).contains(&states.variance(index)))
}

/// A level vector turned a quarter to the left.
pub(super) fn left_of(vector: &Vector2<f64>) -> Vector2<f64> {
    Vector2::new(-vector.y, vector.x)
}

/// The share by which a sample of `seconds` moves a mean that forgets over `memory` seconds.
pub(super) fn gain(seconds: f64, memory: f64) -> f64 {
    seconds / (seconds + memory)
}
