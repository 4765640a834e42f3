//! The filter's state vector, and its inputs beyond the readings.

use nalgebra::Vector3;

use crate::gravity::Attitude;
use crate::math::kalman::Gaussian;

/// The Earth's field h, in the levelled frame less its drift.
pub(super) const FIELD: usize = 0;
/// The local field d, in the same frame.
pub(super) const LOCAL: usize = 3;
/// The hard-iron offset b, in sensor axes.
pub(super) const OFFSET: usize = 6;
/// The eight coordinates of E: five of soft iron, then three of misalignment.
pub(super) const SOFT: usize = 9;
/// The seconds by which a reading is older than its stamp.
pub(super) const LAG: usize = 17;
/// What the gravity estimator takes off the gyro beyond its true bias, in rad/s and sensor axes.
pub(super) const BIAS: usize = 18;
/// The share of each turn about the vertical that the gyro misses.
pub(super) const SCALE: usize = 21;
pub(super) const STATES: usize = 22;

pub(super) type State = Gaussian<STATES>;
/// The derivative of a reading by each state.
pub(super) type Jacobian = [Vector3<f64>; STATES];

/// What the filters need to know beyond the readings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Conditions {
    /// The gravity estimator's latest.
    pub attitude: Attitude,
    /// The dip by the Earth's model, in radians.
    pub inclination: Option<f64>,
    /// The offset that a published method has found, which heading must use.
    pub imposed: Option<Vector3<f64>>,
    pub two_axis: bool,
    pub disturbance_threshold: f64,
    pub new_field_time: f64,
    /// In radians.
    pub max_yaw_sigma: f64,
}
