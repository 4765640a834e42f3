//! ROS messages as bytes: standard types by their known layout, others by their stored definition.

mod cursor;
mod decode;
mod definition;
mod encode;
#[cfg(feature = "ros")]
mod form;
mod layout;
mod leaves;
mod poses;
mod record;
mod schemas;
mod stamps;
#[cfg(test)]
mod tests;
mod vendor;

use crate::sample::Stamp;
pub(super) use cursor::Wire;
pub(crate) use decode::Decoder;
pub(super) use decode::note_joints;
pub(crate) use encode::Encoder;
#[cfg(feature = "ros")]
pub(crate) use form::Form;
pub(super) use layout::{Described, Layout, VECTOR};
pub(super) use record::Numbers;
pub(crate) use schemas::RANGES;
pub(super) use schemas::schema;

/// Packages whose types are known without a definition, each with those that begin with a header
/// though their name does not end in `Stamped`.
const STANDARD_PACKAGES: [(&str, &str); 11] = [
    ("std_msgs", ""),
    ("geometry_msgs", "PoseArray"),
    (
        "sensor_msgs",
        "BatteryState CameraInfo CompressedImage FluidPressure Illuminance Image Imu JointState Joy LaserScan \
         MagneticField MultiDOFJointState MultiEchoLaserScan NavSatFix PointCloud PointCloud2 Range RelativeHumidity \
         Temperature TimeReference",
    ),
    ("nav_msgs", "GridCells OccupancyGrid Odometry Path"),
    ("diagnostic_msgs", "DiagnosticArray"),
    ("visualization_msgs", "ImageMarker InteractiveMarker Marker"),
    ("trajectory_msgs", "JointTrajectory MultiDOFJointTrajectory"),
    ("tf2_msgs", ""),
    ("rcl_interfaces", ""),
    ("rosgraph_msgs", ""),
    ("rosbag2_interfaces", ""),
];

/// Whether messages of a type begin with a header; `None` if the type is unknown.
pub(super) fn has_header(type_name: &str, definition: Option<&str>) -> Option<bool> {
    if let Some(text) = definition {
        return Some(definition::begins_with_header(text));
    }
    let (package, name) = type_name.split_once("/msg/")?;
    let standard = STANDARD_PACKAGES.iter().find(|(known, _)| *known == package);
    let stamped = standard.map(|(_, types)| name.ends_with("Stamped") || types.split(' ').any(|known| known == name));
    stamped.or((type_name == RANGES).then_some(true))
}

/// The stamp of a message that begins with a header.
pub(super) fn header_stamp(message: &[u8], wire: Wire) -> Option<Stamp> {
    cursor::Cursor::new(message, wire)?.header().map(|(stamp, _)| stamp)
}
