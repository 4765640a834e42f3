//! Poses from odometry that gives only speeds and a turn rate.

use std::sync::Arc;

use nalgebra::{Rotation2, UnitQuaternion, Vector2, Vector3};

use super::offer::{Offer, twist};
use crate::sample::Stamp;
use crate::sample::message::Body;

/// The pose in the plane, from the origin at the first sample on.
#[derive(Clone, Default)]
pub struct DeadReckoning {
    /// The previous sample: forward and leftward speed, and turn rate.
    previous: Option<(Stamp, Vector3<f64>)>,
    position: Vector2<f64>,
    yaw: f64,
}

impl DeadReckoning {
    /// [`Offer::bodies`] of the next row, with a twist integrated by the trapezoidal rule.
    #[inline(always)]
    pub fn bodies(
        &mut self,
        offer: &Offer,
        stamp: Stamp,
        number: impl Fn(usize) -> f64,
        name: &Arc<str>,
    ) -> [Option<Body>; 2] {
        if !offer.is_twist() {
            return offer.bodies(number, name);
        }
        let lateral = if offer.has(twist::LATERAL) { number(twist::LATERAL) } else { 0.0 };
        let position = self.advance(stamp, Vector3::new(number(twist::FORWARD), lateral, number(twist::TURN)));
        let orientation = UnitQuaternion::from_euler_angles(0.0, 0.0, self.yaw).into_inner();
        [Some(Body::Odometry { child_frame: name.clone(), position, orientation, variance: 0.0 }), None]
    }

    /// A sample that lacks a value gives NaN, for the gate to count, and leaves the pose as it is.
    fn advance(&mut self, stamp: Stamp, twist: Vector3<f64>) -> Vector3<f64> {
        if !twist.norm().is_finite() {
            return Vector3::repeat(f64::NAN);
        }
        if let Some((then, before)) = self.previous.replace((stamp, twist)) {
            let step = (before + twist) / 2.0 * stamp.seconds_since(then).max(0.0);
            self.position += Rotation2::new(self.yaw + step.z / 2.0) * step.xy();
            self.yaw += step.z;
        }
        self.position.push(0.0)
    }
}
