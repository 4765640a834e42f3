//! Between r2r's types and ours.

use nalgebra::{Isometry3, Matrix3, Quaternion, UnitQuaternion, Vector3};
use r2r::builtin_interfaces::msg::Time;
use r2r::geometry_msgs::msg as geometry;
use r2r::std_msgs::msg::Header;
use r2r::tf2_msgs::msg::TFMessage;

use crate::sample::Stamp;
use crate::sample::message::ABSENT;

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// Text that C can hold: r2r panics on a NUL, which a file may have put in a name.
pub(super) fn text(text: &str) -> String {
    text.replace('\0', "\u{fffd}")
}

pub(super) fn time(stamp: Stamp) -> Time {
    let seconds = stamp.nanos().div_euclid(NANOS_PER_SECOND).clamp(i32::MIN.into(), i32::MAX.into());
    Time { sec: seconds as i32, nanosec: stamp.nanos().rem_euclid(NANOS_PER_SECOND) as u32 }
}

pub(super) fn header(stamp: Stamp, frame: &str) -> Header {
    Header { stamp: time(stamp), frame_id: text(frame) }
}

pub(super) fn vector_of(vector: &geometry::Vector3) -> Vector3<f64> {
    Vector3::new(vector.x, vector.y, vector.z)
}

pub(super) fn vector(vector: &Vector3<f64>) -> geometry::Vector3 {
    geometry::Vector3 { x: vector.x, y: vector.y, z: vector.z }
}

pub(super) fn point(position: &Vector3<f64>) -> geometry::Point {
    geometry::Point { x: position.x, y: position.y, z: position.z }
}

pub(super) fn quaternion_of(rotation: &geometry::Quaternion) -> Quaternion<f64> {
    Quaternion::new(rotation.w, rotation.x, rotation.y, rotation.z)
}

pub(super) fn quaternion(rotation: &Quaternion<f64>) -> geometry::Quaternion {
    geometry::Quaternion { x: rotation.i, y: rotation.j, z: rotation.k, w: rotation.w }
}

pub(super) fn pose(position: &Vector3<f64>, orientation: &UnitQuaternion<f64>) -> geometry::Pose {
    geometry::Pose { position: point(position), orientation: quaternion(orientation) }
}

/// A covariance row by row, or the mark of an absent quantity.
pub(super) fn covariance(matrix: Option<Matrix3<f64>>) -> Vec<f64> {
    matrix.unwrap_or_else(|| Matrix3::from_diagonal(&Vector3::new(ABSENT, 0.0, 0.0))).transpose().as_slice().into()
}

pub(super) fn transform(stamp: Stamp, parent: &str, child: &str, parent_from_child: &Isometry3<f64>) -> TFMessage {
    let transform = geometry::Transform {
        translation: vector(&parent_from_child.translation.vector),
        rotation: quaternion(&parent_from_child.rotation),
    };
    let stamped = geometry::TransformStamped { header: header(stamp, parent), child_frame_id: text(child), transform };
    TFMessage { transforms: vec![stamped] }
}
