//! The body's orientation at a time, from whichever unknowns show it.

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::fit::Fit;
use super::spline::{velocity_weights, weights};
use super::unknowns::{Curve, Key};
use crate::mounting::UNKNOWN_ANGLE;
use crate::range_slam::measurements::{Log, Step, pose_at};

/// Seconds for which odometry's yaw is held beyond its last pose, and before its first.
const HELD: f64 = 0.35;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Facing {
    pub map_from_body: UnitQuaternion<f64>,
    /// In the map's axes, with the gyro's bias in it. That of odometry is left out.
    pub rate: Vector3<f64>,
    /// The yaw that it depends on, or else the turns; and its weights on the four control points of its time.
    pub curve: Option<Curve>,
    pub weights: [f64; 4],
}

impl Fit {
    pub fn range_delay(&self) -> f64 {
        if self.is_inertial() { self.map[Key::RANGE_DELAY] } else { 0.0 }
    }

    /// The yaw that gives the orientation where there is no IMU.
    fn yaw_curve(&self) -> Option<Curve> {
        [Curve::BodyYaw, Curve::OdometryYaw].into_iter().find(|curve| self.path.curves.contains_key(curve))
    }

    pub fn is_oriented(&self) -> bool {
        self.is_inertial() || self.yaw_curve().is_some()
    }

    /// Without an IMU the body is taken to be level.
    pub fn facing(&self, log: &Log, time: f64) -> Option<Facing> {
        if self.is_inertial() {
            return Some(self.facing_during(log.inertial.near(time)?, time));
        }
        let ((first, share), curve) = (self.path.segment(time), self.yaw_curve()?);
        let (weights, inner) = if curve == Curve::BodyYaw {
            (weights(share), 0.0)
        } else {
            let (time, ends) = (time + self.map[Key::ODOMETRY_DELAY], [log.poses.first()?, log.poses.last()?]);
            let held = || ends.into_iter().find(|pose| (pose.time - time).abs() < HELD).copied();
            ([0.0, 0.0, 0.0, 1.0], pose_at(&log.poses, time).or_else(held)?.yaw)
        };
        let sum =
            |weights: [f64; 4]| self.path.curves[&curve][first..].iter().zip(weights).map(|(a, b)| a * b).sum::<f64>();
        let rate = if curve == Curve::BodyYaw { sum(velocity_weights(share)) / self.path.spacing } else { 0.0 };
        let map_from_body = UnitQuaternion::from_axis_angle(&Vector3::z_axis(), sum(weights) + inner);
        Some(Facing { map_from_body, rate: Vector3::z() * rate, curve: Some(curve), weights })
    }

    fn facing_during(&self, step: &Step, time: f64) -> Facing {
        let ((first, share), turns) = (self.path.segment(time), &self.path.turns);
        let map_from_body = nearly(&turns[first + 1], &turns[first + 2], share) * step.attitude(time);
        Facing { map_from_body, rate: map_from_body * step.rate, curve: None, weights: [0.0, 1.0 - share, share, 0.0] }
    }

    /// The covariance of the orientation about a knot, from that of two unknowns of the path.
    pub fn turn_covariance(&self, knot: usize, entry: impl Fn(usize, usize) -> f64) -> Matrix3<f64> {
        let index = |point: usize, channel: usize| point.min(self.path.points.len() - 1) * self.channels() + channel;
        if self.is_inertial() {
            let first = index(knot + 1, self.channels() - 3);
            return Matrix3::from_fn(|a, b| entry(first + a, first + b));
        }
        let mut covariance = Matrix3::from_diagonal_element(UNKNOWN_ANGLE.powi(2));
        if let Some(curve) = self.yaw_curve() {
            let channel = self.map.axes() + self.path.curves.range(..curve).count();
            let taps: &[_] = if curve == Curve::BodyYaw { &weights(0.0)[..3] } else { &[0.0, 0.0, 1.0] };
            let at = |point: usize| index(knot + point, channel);
            let pairs = (0..3).flat_map(|a| (0..3).map(move |b| (a, b)));
            covariance.m33 = pairs.map(|(a, b)| taps[a] * taps[b] * entry(at(a), at(b))).sum();
        }
        covariance
    }
}

/// The rotation at a `share` of the way between two that are close.
pub(crate) fn nearly(from: &UnitQuaternion<f64>, to: &UnitQuaternion<f64>, share: f64) -> UnitQuaternion<f64> {
    let to = to.coords * to.dot(from).signum();
    UnitQuaternion::new_normalize(from.coords.lerp(&to, share).into())
}
