//! What holds for the whole run: latched messages at the start of `results.mcap`.

use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};
use serde_json::Value;

use crate::range_slam::{Beacon, Geodetic};
use crate::recording::error::Error;
use crate::recording::ros_types::Encoder;
use crate::recording::writer::{Topic, Writer};
use crate::sample::Stamp;

/// The nodes' default frames.
pub(super) const IMU_FRAME: &str = "imu_link";
pub(super) const MAP_FRAME: &str = "map";
const EARTH_FRAME: &str = "earth";

const TF_STATIC: Topic = Topic { name: "tf_static", type_name: "tf2_msgs/msg/TFMessage", latched: true };
const MARKERS: Topic =
    Topic { name: "range_slam/markers", type_name: "visualization_msgs/msg/MarkerArray", latched: true };
const PATH: Topic = Topic { name: "range_slam/path", type_name: "nav_msgs/msg/Path", latched: true };

/// The most poses of the path, which a viewer draws in one go.
pub(super) const PATH_POSES: usize = 10_000;
/// `Marker.SPHERE` and `Marker.TEXT_VIEW_FACING`.
const SPHERE: usize = 2;
const TEXT: usize = 9;
/// The diameter of a beacon's dot and the height of its name, in metres.
const SIZE: f64 = 0.3;
/// The diameter of a round 95 % region, in roots of the covariance's trace: 2 · 2.796 / √3.
const REGION: f64 = 3.229;
/// The most beacons that get a name and a region. More would hide the map.
const DETAILED: usize = 40;

/// Hangs the frame of each mounting that has converged under the IMU's, and a map that fixes have tied under the Earth.
pub(super) fn static_transforms(summary: &Value, stamp: Stamp, writer: &mut Writer) -> Result<(), Error> {
    let sensor_from_body = |mounting: &Value| {
        let axis = |name: &str| serde_json::from_value::<[f64; 3]>(mounting[name].clone()).ok().map(Vector3::from);
        let axes = [axis("forward")?, axis("left")?, axis("up")?];
        (mounting["converged"] == true).then(|| UnitQuaternion::from_basis_unchecked(&axes).into_inner().normalize())
    };
    let frames = [("vehicle_frame", "vehicle_aligned"), ("gait_frame", "body_aligned")];
    let found: Vec<_> =
        frames.iter().filter_map(|(name, frame)| Some((frame, sensor_from_body(&summary[name])?))).collect();
    let mut encoder = Encoder::default();
    let earth = earth_from_map(&summary["range_slam"]["earth"]);
    let count = found.len() + usize::from(earth.is_some());
    encoder.begin().count(count);
    for (frame, rotation) in &found {
        encoder.header(stamp, IMU_FRAME).string(frame).pose(&Vector3::zeros(), rotation);
    }
    if let Some(Isometry3 { translation, rotation }) = earth {
        encoder.header(stamp, EARTH_FRAME).string(MAP_FRAME).pose(&translation.vector, &rotation);
    }
    if count == 0 { Ok(()) } else { writer.write(TF_STATIC, stamp, encoder.bytes()) }
}

fn earth_from_map(tie: &Value) -> Option<Isometry3<f64>> {
    let [latitude, longitude, altitude, yaw] =
        ["latitude", "longitude", "altitude", "yaw_rad"].map(|key| tie[key].as_f64());
    let origin = Geodetic { latitude: latitude?, longitude: longitude?, altitude };
    Some(origin.earth_from_enu() * Isometry3::rotation(Vector3::z() * yaw?))
}

/// A dot for each beacon, and a name and a region of uncertainty for the least certain.
pub(super) fn beacons(beacons: &[Beacon], stamp: Stamp, writer: &mut Writer) -> Result<(), Error> {
    let mut encoder = Encoder::default();
    let mut detailed: Vec<_> = (0..beacons.len()).collect();
    detailed.sort_by(|a, b| beacons[*b].covariance.trace().total_cmp(&beacons[*a].covariance.trace()));
    detailed.truncate(DETAILED);
    encoder.begin().count(beacons.len() + 2 * detailed.len());
    for (id, Beacon { name, position, covariance, .. }) in beacons.iter().enumerate() {
        let sigma = covariance.trace().sqrt();
        // RViz refuses a marker with no size or an endless one.
        let region = if sigma.is_nan() { SIZE } else { (REGION * sigma).clamp(1e-3, 1e4) };
        let markers = [
            ("beacons", SPHERE, 0.0, [SIZE; 3], 1.0, ""),
            ("names", TEXT, SIZE, [0.0, 0.0, SIZE], 1.0, &**name),
            ("uncertainty", SPHERE, 0.0, [region; 3], 0.25, ""),
        ];
        for (namespace, shape, lift, scale, opacity, text) in
            markers.into_iter().take(if detailed.contains(&id) { 3 } else { 1 })
        {
            // A zero stamp asks for the latest transform, and action 0 adds the marker.
            encoder.header(Stamp::default(), MAP_FRAME).string(namespace).count(id).count(shape).count(0);
            encoder.pose(&(position + Vector3::z() * lift), &Quaternion::identity());
            encoder.floats(&scale).singles(&[0.2, 0.5, 0.9, opacity]);
            // No lifetime, frame lock, points or colours.
            encoder.count(0).count(0).put([0]).count(0).count(0);
            // No texture.
            encoder.string("").header(Stamp::default(), "").string("").count(0).count(0);
            // The text, and no mesh.
            encoder.string(text).string("").string("").count(0).put([0]);
        }
    }
    if beacons.is_empty() { Ok(()) } else { writer.write(MARKERS, stamp, encoder.bytes()) }
}

/// The whole trajectory, evenly thinned.
pub(super) fn path(poses: &[(Stamp, Isometry3<f64>)], stamp: Stamp, writer: &mut Writer) -> Result<(), Error> {
    let mut encoder = Encoder::default();
    encoder.begin().header(stamp, MAP_FRAME).count(poses.len());
    for (stamp, pose) in poses {
        encoder.header(*stamp, MAP_FRAME).pose(&pose.translation.vector, &pose.rotation);
    }
    if poses.is_empty() { Ok(()) } else { writer.write(PATH, stamp, encoder.bytes()) }
}
