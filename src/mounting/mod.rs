//! How an IMU sits on what carries it: the answer of [`vehicle_frame`](crate::vehicle_frame) and of
//! [`gait_frame`](crate::gait_frame).
//!
//! "Body" is the carrier, vehicle or walker, with the axes of REP 103: forward, left and up.

mod axes;
pub(crate) mod blocks;
mod published;
pub(crate) mod resample;
#[cfg(test)]
pub(crate) mod tests;

use nalgebra::{UnitQuaternion, Vector3};

pub use axes::MountingError;
pub(crate) use axes::{Record, level_basis, rotation_from};
pub(crate) use published::Published;

/// The rotation between a sensor and its carrier, and how far to trust it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mounting {
    /// Turns a vector in sensor axes into the same vector in body axes. It is also the rotation of
    /// the TF transform with parent `base_link` and the IMU's frame as child.
    pub body_from_sensor: UnitQuaternion<f64>,
    /// The standard deviation of its error about the forward, left and up axes, in radians.
    pub sigma: Vector3<f64>,
    /// Q, from 0 to 1. In a vehicle, how consistently speeding up and slowing down agree with the
    /// forward axis; on a walker, how exactly sideways sway reverses from step to step.
    pub quality: f64,
    /// Seconds by which the receiver or the odometry trails the IMU, where that is known.
    pub lag: Option<f64>,
    /// Whether it may be relied on. Never set together with `stale`.
    pub converged: bool,
    /// The sensor has moved since this was found, and its new mounting is not known yet.
    pub stale: bool,
    /// Forward and left may both point the other way.
    pub sign_is_guess: bool,
}

impl Mounting {
    /// A mounting from elsewhere, given by the body's axes in sensor axes. `sigma` is as in the field.
    ///
    /// # Errors
    /// As for a stored file: if the axes are not orthonormal and right-handed to within 0.01, or
    /// `sigma` is not between 0 and π.
    pub fn from_axes(
        forward: Vector3<f64>,
        left: Vector3<f64>,
        up: Vector3<f64>,
        sigma: Vector3<f64>,
    ) -> Result<Self, MountingError> {
        let (forward, left, up) = (forward.into(), left.into(), up.into());
        Record { forward, left, up, sigma_deg: sigma.map(f64::to_degrees).into(), quality: 1.0 }.mounting()
    }

    /// The body's forward axis in sensor axes.
    pub fn forward(&self) -> Vector3<f64> {
        self.body_from_sensor.inverse_transform_vector(&Vector3::x())
    }

    /// The body's left axis in sensor axes.
    pub fn left(&self) -> Vector3<f64> {
        self.body_from_sensor.inverse_transform_vector(&Vector3::y())
    }

    /// The body's up axis in sensor axes.
    pub fn up(&self) -> Vector3<f64> {
        self.body_from_sensor.inverse_transform_vector(&Vector3::z())
    }

    /// The root mean square angle of its error, in radians.
    pub fn uncertainty(&self) -> f64 {
        self.sigma.norm()
    }

    /// A mounting that nothing vouches for yet.
    pub(crate) fn tentative(body_from_sensor: UnitQuaternion<f64>, sigma: Vector3<f64>, quality: f64) -> Self {
        let sigma = sigma.map(|sigma| sigma.min(UNKNOWN_ANGLE));
        Self { body_from_sensor, sigma, quality, lag: None, converged: false, stale: false, sign_is_guess: false }
    }

    /// The same after the sensor has moved.
    pub(crate) fn gone_stale(self) -> Self {
        Self { converged: false, stale: true, ..self }
    }

    /// The rotation from this mounting to another, in radians about each body axis.
    pub(crate) fn turn_to(&self, other: &Self) -> Vector3<f64> {
        (other.body_from_sensor * self.body_from_sensor.inverse()).scaled_axis()
    }

    /// The same with forward and left pointing the other way.
    pub(crate) fn turned_round(self) -> Self {
        Self { body_from_sensor: rotation_from(&-self.forward(), &self.up()), ..self }
    }

    /// The same, turned round if that makes it face more nearly as `other` does.
    pub(crate) fn facing_like(self, other: &Self) -> Self {
        if self.forward().dot(&other.forward()) < 0.0 { self.turned_round() } else { self }
    }

    /// Whether the two differ about any axis by more than `margin` radians plus `sigmas` standard deviations.
    pub(crate) fn contradicts(&self, other: &Self, margin: f64, sigmas: f64) -> bool {
        let turn = self.turn_to(other);
        (0..3).any(|axis| turn[axis].abs() > margin + sigmas * self.sigma[axis].hypot(other.sigma[axis]))
    }

    /// The angle of the rotation from this mounting to another, in radians.
    pub(crate) fn angle_to(&self, other: &Self) -> f64 {
        let between = self.body_from_sensor.inverse() * other.body_from_sensor;
        2.0 * between.imag().norm().atan2(between.w.abs())
    }
}

/// The standard deviation of an angle of which nothing is known, π / √3.
pub(crate) const UNKNOWN_ANGLE: f64 = 1.813_799_364_234_218;
/// Once converged, the uncertainty may exceed its limit by this factor, so that the verdict does not flicker.
pub(crate) const HYSTERESIS: f64 = 1.25;
