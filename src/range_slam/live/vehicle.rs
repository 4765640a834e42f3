//! The vehicle's pose, from the tag's position and the yaw of the odometry frame.

use nalgebra::{Isometry3, UnitQuaternion, Vector3};

use super::tracker::Tracker;
use crate::range_slam::estimate::Vehicle;
use crate::range_slam::measurements::{Log, pose_at};
use crate::range_slam::model::{Curve, Key};

/// Odometry that is older than this many seconds no longer says which way the vehicle faces.
pub(super) const FRESH: f64 = 2.0;

/// At `time`, when the tag is at `tag`.
pub(crate) fn vehicle(tracker: &Tracker, log: &Log, time: f64, tag: &Vector3<f64>) -> Option<Vehicle> {
    let [.., before, newest] = &log.poses[..] else { return None };
    let (then, yaw, yaw_variance) = tracker.latest(Curve::OdometryYaw)?;
    let delay = tracker.fit.map[Key::ODOMETRY_DELAY];
    let then = then.min(newest.time - delay);
    let (pose, map) = (
        pose_at(&log.poses, (then + delay).min(newest.time)).filter(|_| time - newest.time < FRESH)?,
        &tracker.fit.map,
    );
    let turn = |yaw| UnitQuaternion::from_axis_angle(&Vector3::z_axis(), yaw);
    // In planar motion the odometry keeps its own height, since the tag's over the vehicle is unknown.
    let shift = tracker.fit.path.at(then) - turn(yaw + pose.yaw) * map.lever_arm() - turn(yaw) * pose.position;
    let map_from_odom = Isometry3::from_parts(map.flattened(shift).into(), turn(yaw)) * log.joint;
    let since = (newest.yaw - before.yaw) / (newest.time - before.time) * (time + delay - newest.time).max(0.0);
    let mut position = tag - turn(yaw + newest.yaw + since) * map.lever_arm();
    if !map.spatial {
        position.z = newest.position.z;
    }
    let map_from_vehicle = Isometry3::from_parts(position.into(), turn(yaw + since) * log.odom_from_vehicle);
    Some(Vehicle { map_from_vehicle, map_from_odom, yaw_variance })
}
