//! The filter's state vector, and its inputs beyond the readings.

use nalgebra::Vector3;

use crate::math::kalman::Gaussian;

/// Where the Earth's field h, the local field d, the offset b and the soft iron E begin among the
/// states, then the magnetometer's lag (s) and the gyro's drift (rad/s).
pub(super) const FIELD: usize = 0;
pub(super) const LOCAL: usize = 3;
pub(super) const OFFSET: usize = 6;
pub(super) const SOFT: usize = 9;
pub(super) const LAG: usize = 14;
pub(super) const DRIFT: usize = 15;
pub(super) const STATES: usize = 16;

pub(super) type State = Gaussian<STATES>;
/// The derivative of a reading by each state.
pub(super) type Jacobian = [Vector3<f64>; STATES];

/// What the filters need to know beyond the readings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Conditions {
    /// Of the levelled frame, in rad and rad/s.
    pub tilt_sigma: f64,
    pub drift_sigma: f64,
    pub at_rest: bool,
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
