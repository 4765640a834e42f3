//! The tilt-compensated compass, and the yaw that the gyro carries between its readings.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::{Matrix3, Quaternion, UnitQuaternion, Vector3};

use super::estimate::UNKNOWN_YAW_SIGMA;
use super::iron::Iron;
use crate::sample::Stamp;

/// The turn about the vertical that points a levelled field north, along +y.
pub(super) fn turn_to_north(level_field: &Vector3<f64>) -> f64 {
    FRAC_PI_2 - level_field.y.atan2(level_field.x)
}

/// The derivative of a levelled field's direction about the vertical by the field.
pub(super) fn yaw_jacobian(level_field: &Vector3<f64>) -> Vector3<f64> {
    let horizontal = level_field.xy().norm_squared().max(1e-12 * level_field.norm_squared()).max(f64::MIN_POSITIVE);
    Vector3::new(-level_field.y, level_field.x, 0.0) / horizontal
}

/// The same angle, from −π to π.
pub(super) fn wrapped(angle: f64) -> f64 {
    (angle + PI).rem_euclid(TAU) - PI
}

/// A turn about the vertical.
#[inline]
pub(super) fn about_vertical(angle: f64) -> UnitQuaternion<f64> {
    let half = angle / 2.0;
    // Below this the series is exact to the last bit, and much the quicker.
    let (sin, cos) = if half.abs() < 1e-2 {
        let square = half * half;
        let sin = half * (1.0 - square * (1.0 / 6.0 - square * (1.0 / 120.0)));
        (sin, 1.0 - square * (0.5 - square * (1.0 / 24.0 - square * (1.0 / 720.0))))
    } else {
        half.sin_cos()
    };
    UnitQuaternion::new_unchecked(Quaternion::new(cos, 0.0, 0.0, sin))
}

/// Where magnetic north lies in the levelled frame, and how that knowledge ages.
#[derive(Clone, Copy, Debug)]
pub(super) struct YawCorrection {
    pub stamp: Stamp,
    /// The turn from the levelled frame to magnetic east, north and up, in radians.
    pub angle: f64,
    /// Its rate in rad/s: the gyro's drift, undone.
    pub rate: f64,
    pub variance: f64,
    /// The variance of `rate`.
    pub rate_variance: f64,
}

impl YawCorrection {
    /// A plain compass reading, for an IMU that has no gyro.
    ///
    /// `noise_variance` is that of each axis of the reading.
    pub fn from_reading(
        stamp: Stamp,
        reading: &Vector3<f64>,
        noise_variance: f64,
        iron: &Iron,
        level_from_sensor: &Matrix3<f64>,
        tilt_sigma: f64,
    ) -> Self {
        /// How fast a robot that nothing watches may be turning, in rad/s.
        const UNSEEN_RATE: f64 = 0.15;
        let field = level_from_sensor * iron.calibrate(reading);
        let across = iron.axes.inverse().apply(&level_from_sensor.tr_mul(&yaw_jacobian(&field)));
        // What has changed the field's strength has, as likely as not, turned it as much.
        let anomaly = if iron.strength > 0.0 { field.norm() - iron.strength } else { 0.0 };
        let field_variance = noise_variance.max(anomaly * anomaly) + (tilt_sigma * field.z).powi(2);
        let variance = across.dot(&(iron.offset_covariance * across)) + field_variance * across.norm_squared();
        Self { stamp, angle: turn_to_north(&field), rate: 0.0, variance, rate_variance: UNSEEN_RATE * UNSEEN_RATE }
    }

    /// The standard deviation of the yaw `age` seconds after `stamp`, with that of the declination.
    #[inline]
    pub fn sigma(&self, age: f64, declination_sigma: f64) -> f64 {
        (self.variance + self.rate_variance * age * age + declination_sigma * declination_sigma)
            .sqrt()
            .min(UNKNOWN_YAW_SIGMA)
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn a_tilted_compass_gives_the_enu_yaw() {
        let earth = Vector3::new(0.0, 20.0, -45.0);
        for yaw in [0.0, FRAC_PI_2, -2.5, 3.0] {
            let truth = UnitQuaternion::from_euler_angles(0.7, -0.4, yaw);
            let level_from_sensor = UnitQuaternion::from_euler_angles(0.7, -0.4, 1.0);
            let reading = truth.inverse() * earth;
            let correction = YawCorrection::from_reading(
                Stamp::default(),
                &reading,
                1.0,
                &Iron::unknown(),
                level_from_sensor.to_rotation_matrix().matrix(),
                0.0,
            );
            assert_abs_diff_eq!(
                (about_vertical(correction.angle) * level_from_sensor).angle_to(&truth),
                0.0,
                epsilon = 1e-7
            );
            assert_abs_diff_eq!(correction.sigma(0.0, 0.0), 1.0 / 20.0, epsilon = 1e-12);
        }
    }
}
