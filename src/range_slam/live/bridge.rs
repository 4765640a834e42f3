//! Keeps the vehicle's pose coming while odometry that was in use is not: set aside, or waiting to join anew.
//!
//! The ranges give the position. The yaw of the odometry frame is the last that was known, and follows the angle
//! between the tag's way and the odometry's, which neither a wrong scale nor a delay changes much.

use nalgebra::{Complex, Isometry3, UnitQuaternion, Vector3};

use super::tracker::Tracker;
use super::vehicle::FRESH;
use crate::range_slam::aids::SETTING_OFF;
use crate::range_slam::estimate::Vehicle;
use crate::range_slam::measurements::{Log, pose_at};
use crate::range_slam::model::Curve;

/// The weight of each new leg of the way in the yaw.
const WEIGHT: f64 = 0.2;
/// That yaw is never surer than this, in radians.
const LEAST_SIGMA: f64 = 0.15;

#[derive(Clone, Debug, Default)]
pub(crate) struct Bridge(Option<Alignment>);

#[derive(Clone, Debug)]
struct Alignment {
    /// The mean of the yaws as unit numbers. It shortens as they disagree.
    turn: Complex<f64>,
    lever_arm: Vector3<f64>,
    /// Where the tag and the odometry were when the present leg began.
    leg: Option<[Complex<f64>; 2]>,
}

impl Bridge {
    /// After each range.
    pub fn follow(&mut self, tracker: &Tracker, log: &Log) {
        if let Some((_, yaw, _)) = tracker.latest(Curve::OdometryYaw) {
            let turn = Complex::new(yaw.cos(), yaw.sin());
            return self.0 = Some(Alignment { turn, lever_arm: tracker.fit.map.lever_arm(), leg: None });
        }
        let Some((Alignment { turn, leg, .. }, pose)) = self.0.as_mut().zip(log.poses.last()) else { return };
        let now = [tracker.fit.path.at(pose.time), pose.position].map(|point| Complex::new(point.x, point.y));
        let began = *leg.get_or_insert(now);
        let (ours, theirs) = (now[0] - began[0], now[1] - began[1]);
        if ours.norm_sqr().min(theirs.norm_sqr()) > (SETTING_OFF * tracker.fit.hyper.noise).powi(2) {
            let angle = ours * theirs.conj();
            (*turn, *leg) = (*turn + (angle / angle.norm_sqr().sqrt() - *turn) * WEIGHT, Some(now));
        }
    }

    /// At `time`, when the tag is at `tag`.
    pub fn vehicle(&self, tracker: &Tracker, log: &Log, time: f64, tag: &Vector3<f64>) -> Option<Vehicle> {
        let (Alignment { turn, lever_arm, .. }, newest) = (self.0.as_ref()?, log.poses.last()?);
        let pose = pose_at(&log.poses, time.min(newest.time)).filter(|_| time - newest.time < FRESH)?;
        let yaw_variance = LEAST_SIGMA.powi(2) - turn.norm_sqr().max(1e-4).ln();
        let yawed = |yaw| UnitQuaternion::from_axis_angle(&Vector3::z_axis(), yaw);
        let (turn, map) = (yawed(turn.im.atan2(turn.re)), &tracker.fit.map);
        let arm = turn * yawed(pose.yaw) * lever_arm;
        let shift = map.flattened(tracker.fit.path.at(pose.time) - arm - turn * pose.position);
        let position = if map.spatial { tag - arm } else { (tag - arm).xy().push(newest.position.z) };
        Some(Vehicle {
            map_from_vehicle: Isometry3::from_parts(position.into(), turn * log.odom_from_vehicle),
            map_from_odom: Isometry3::from_parts(shift.into(), turn) * log.joint,
            yaw_variance,
        })
    }
}
