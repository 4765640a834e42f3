//! What the estimator gives after each sample.

use nalgebra::{UnitQuaternion, Vector3};

use crate::sample::Stamp;

/// Gravity at one IMU sample. Vectors are in sensor axes, and accelerations in m/s².
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The stamp of the sample.
    pub stamp: Stamp,
    /// Standard gravity, pointing down.
    pub gravity: Vector3<f64>,
    /// The standard deviation of its direction about each horizontal axis, in radians.
    pub tilt_sigma: f64,
    /// The sample's acceleration without gravity.
    pub linear_acceleration: Vector3<f64>,
    /// The part of the linear acceleration that is normal to gravity.
    pub horizontal_acceleration: Vector3<f64>,
    /// The rest of it, positive upward.
    pub vertical_acceleration: f64,
    /// What the gyro reads at rest, in rad/s.
    pub gyro_bias: Vector3<f64>,
    /// The stability score of the last whole window; lower is calmer. Zero until there is one.
    pub stability: f64,
    /// The threshold that this score was held against.
    pub threshold: f64,
    /// Whether that window was a keypoint.
    pub keypoint: bool,
    /// Whether the sensor lies still.
    pub at_rest: bool,
    /// Whether the data decides the direction.
    pub converged: bool,
}

/// The orientation at one IMU sample, for estimators that build on this one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Attitude {
    pub stamp: Stamp,
    /// Into a frame whose z is up, and whose yaw is the gyro's alone.
    pub level_from_sensor: UnitQuaternion<f64>,
    /// The integral of the gyro less its bias. It is never corrected, so it never jumps.
    pub gyro_from_sensor: UnitQuaternion<f64>,
    /// About each horizontal axis, in radians.
    pub tilt_sigma: f64,
    /// In rad/s and sensor axes.
    pub gyro_bias: Vector3<f64>,
    /// The standard deviation of the bias about the vertical, at which yaw drifts, in rad/s.
    pub gyro_bias_sigma: f64,
    /// The gyro's angle random walk of late, in rad²/s on each axis. It grows with rate, vibration and clipping.
    pub gyro_noise: f64,
    pub at_rest: bool,
    /// Whether the turn since the sample before is unknown: after a gap, a restart or the start.
    pub crossed_gap: bool,
    /// Whether the sample had an angular rate. Without one both orientations miss every yaw.
    pub has_gyro: bool,
}
