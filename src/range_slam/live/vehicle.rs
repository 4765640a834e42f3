//! The vehicle's pose, from the tag's position and the yaw of the odometry frame.

use nalgebra::{Isometry3, UnitQuaternion, Vector3};

use super::Tracker;
use crate::range_slam::Vehicle;
use crate::range_slam::log::Pose;
use crate::range_slam::odometry::pose_at;

/// Odometry that is older than this many seconds no longer says which way the vehicle faces.
const FRESH: f64 = 2.0;

/// At `time`, when the tag is at `tag`. `attitude` is that of the newest pose.
pub(in crate::range_slam) fn vehicle(
    tracker: &Tracker,
    poses: &[Pose],
    attitude: &UnitQuaternion<f64>,
    time: f64,
    tag: &Vector3<f64>,
) -> Option<Vehicle> {
    let ((then, yaw, yaw_variance), [.., before, newest]) = (tracker.odometry_yaw()?, poses) else { return None };
    let then = then.min(newest.time);
    let (pose, site) = (pose_at(poses, then).filter(|_| time - newest.time < FRESH)?, &tracker.fit.site);
    let turn = |yaw| UnitQuaternion::from_axis_angle(&Vector3::z_axis(), yaw);
    // In planar motion the odometry keeps its own height, since the tag's over the vehicle is unknown.
    let shift = tracker.fit.path.at(then) - turn(yaw + pose.yaw) * site.lever_arm() - turn(yaw) * pose.position;
    let map_from_odom = Isometry3::from_parts(site.flattened(shift).into(), turn(yaw));
    let since = (newest.yaw - before.yaw) / (newest.time - before.time) * (time - newest.time).max(0.0);
    let mut position = tag - turn(yaw + newest.yaw + since) * site.lever_arm();
    if !site.spatial {
        position.z = newest.position.z;
    }
    let map_from_vehicle = Isometry3::from_parts(position.into(), turn(yaw + since) * attitude);
    Some(Vehicle { map_from_vehicle, map_from_odom, yaw_variance })
}
