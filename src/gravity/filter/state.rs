//! The filter's states, and the motion of one step.

use std::ops::{Add, Mul, Sub};

use nalgebra::{Matrix3, SMatrix, SVector, Vector2, Vector3};

use crate::math::kalman;

/// The small turn about level x and y that is still to be applied to the orientation, in radians.
pub(crate) const TILT: usize = 0;
/// The gyro's bias in sensor axes, in rad/s.
pub(crate) const GYRO_BIAS: usize = 2;
/// The accelerometer's bias in sensor axes, in m/s².
pub(crate) const ACCEL_BIAS: usize = 5;
/// The integral of horizontal acceleration in the level frame, in m/s.
pub(crate) const VELOCITY: usize = 8;
/// The velocity of travel: the part that changes smoothly, and turns with the body.
pub(crate) const TRAVEL: usize = 10;
/// The cosine and sine of the yaw from an aid's frame to the level frame, times the aid's scale.
pub(crate) const AID_YAW: usize = 12;
/// Seconds by which an aid's reports are older than their stamps.
pub(crate) const LAG: usize = 14;
pub(crate) const SIZE: usize = 15;

/// Seconds over which readings are averaged to tell what the body is doing now.
pub(crate) const RECENT: f64 = 1.0;

/// Room for the entries of the largest transition, which has 30.
const ENTRIES: usize = 32;

pub(crate) type State = SVector<f64, SIZE>;
pub(crate) type Covariance = SMatrix<f64, SIZE, SIZE>;
pub(crate) type Transition = kalman::Transition<ENTRIES>;
pub(crate) type States = kalman::Gaussian<SIZE>;

/// Whether rounding or absurd input has left the states usable.
pub(crate) fn is_sound(states: &States) -> bool {
    (0..SIZE).all(|index| states.mean[index].abs() < 1e6 && (1e-18..1e12).contains(&states.variance(index)))
}

/// One step of motion as the filter sees it, in the level frame.
#[derive(Clone, Debug, Default)]
pub(crate) struct Motion {
    pub seconds: f64,
    /// Specific force, in m/s².
    pub force: Vector3<f64>,
    /// Its horizontal part less the accelerometer's bias.
    pub acceleration: Vector2<f64>,
    /// That acceleration less what turning at the velocity of travel, and rotor drag, explain.
    pub unexplained: Vector2<f64>,
    /// Angular rate, in rad/s.
    pub rate: Vector3<f64>,
    /// The mean `level_from_sensor`.
    pub axes: Matrix3<f64>,
}
impl Motion {
    /// The variance of the gyro's bias, summed over the two level axes.
    pub fn drift_variance(&self, states: &States) -> f64 {
        (0..2).map(|row| states.variance_along(GYRO_BIAS, &self.axes.row(row).transpose())).sum()
    }
}

/// A band-pass: the mean of late less the mean of longer ago.
#[derive(Clone, Debug, Default)]
pub(super) struct Change<T>([T; 2]);

impl<T: Copy + Add<Output = T> + Sub<Output = T> + Mul<f64, Output = T>> Change<T> {
    pub fn update(&mut self, value: T, gains: [f64; 2]) -> T {
        let [short, long] = &mut self.0;
        *short = *short + (value - *short) * gains[0];
        *long = *long + (*short - *long) * gains[1];
        *short - *long
    }
}
