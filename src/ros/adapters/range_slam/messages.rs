//! The answers of `range_slam` as messages.

use nalgebra::{Isometry3, Matrix3, Matrix6, UnitQuaternion, Vector3};
use r2r::geometry_msgs::msg::{PoseStamped, PoseWithCovariance, Twist, TwistWithCovariance};
use r2r::nav_msgs::msg::Path;
use r2r::plumbline::msg::{Beacon as BeaconMessage, Trajectory as TrajectoryMessage};
use r2r::sensor_msgs::msg::{NavSatFix, NavSatStatus};

use crate::mounting::UNKNOWN_ANGLE;
use crate::range_slam::{Beacon, Earth, Estimate, Trajectory, pose_covariance};
use crate::ros::convert::{self, header, text};

/// The poses of `range_slam/path` are at least this many seconds apart.
const PATH_STEP: f64 = 0.1;
const MOST_PATH_POSES: f64 = 1000.0;
/// The variance of an angle or of an angular rate that nothing shows.
const UNOBSERVED: f64 = UNKNOWN_ANGLE * UNKNOWN_ANGLE;

/// A point of the body, with the axes that the node speaks in: the vehicle's where odometry has shown them, else the
/// IMU's or those of the lever arms, else the map's, marked as unknown.
pub(super) struct Pose {
    pub map_from_child: Isometry3<f64>,
    /// Of the position, and of a small turn about the map's axes.
    covariance: Matrix6<f64>,
}

impl Pose {
    pub fn of_tag(estimate: &Estimate) -> Self {
        Self::at(estimate, estimate.position)
    }

    /// Of the vehicle where its pose is known, else of the tag.
    pub fn of_body(estimate: &Estimate) -> Self {
        Self::at(
            estimate,
            estimate.vehicle.map_or(estimate.position, |vehicle| vehicle.map_from_vehicle.translation.vector),
        )
    }

    fn at(estimate: &Estimate, position: Vector3<f64>) -> Self {
        let yaw_alone = |variance| Matrix3::from_diagonal(&Vector3::new(UNOBSERVED, UNOBSERVED, variance));
        let (rotation, turn) = match (estimate.vehicle, estimate.orientation) {
            (Some(vehicle), _) => (vehicle.map_from_vehicle.rotation, yaw_alone(vehicle.yaw_variance)),
            (None, Some(orientation)) => (orientation.map_from_body, orientation.covariance),
            (None, None) => (UnitQuaternion::identity(), yaw_alone(UNOBSERVED)),
        };
        // Only a vehicle's origin lies off the tag, and it is an error of yaw that swings it about the tag.
        let swing = Vector3::z().cross(&(position - estimate.position)) * Vector3::z().transpose();
        let mut jacobian = Matrix6::identity();
        jacobian.fixed_view_mut::<3, 3>(0, 3).copy_from(&swing);
        let covariance = jacobian * pose_covariance(&estimate.covariance, Some(&turn)) * jacobian.transpose();
        Self { map_from_child: Isometry3::from_parts(position.into(), rotation), covariance }
    }

    pub fn message(&self) -> PoseWithCovariance {
        let Isometry3 { translation, rotation } = &self.map_from_child;
        PoseWithCovariance {
            pose: convert::pose(&translation.vector, rotation),
            covariance: row_by_row(&self.covariance),
        }
    }

    /// The tag's velocity and the gyro's rate, which has the covariance `of_rate`, in these axes.
    pub fn twist(&self, estimate: &Estimate, of_rate: Matrix3<f64>) -> TwistWithCovariance {
        let child_from_map = self.map_from_child.rotation.inverse().to_rotation_matrix().into_inner();
        let rate = estimate.orientation.and_then(|body| Some(body.map_from_body * body.angular_velocity?));
        let linear = child_from_map * estimate.velocity_covariance * child_from_map.transpose();
        let angular = rate.map_or(Matrix3::from_diagonal_element(UNOBSERVED), |_| of_rate);
        TwistWithCovariance {
            twist: Twist {
                linear: convert::vector(&(child_from_map * estimate.velocity)),
                angular: convert::vector(&rate.map_or(Vector3::zeros(), |rate| child_from_map * rate)),
            },
            covariance: row_by_row(&pose_covariance(&linear, Some(&angular))),
        }
    }

    /// Without its header. It names no satellite system, since ranges carry it on without any.
    pub fn fix(&self, earth: &Earth) -> NavSatFix {
        let position = &self.map_from_child.translation.vector;
        let place = earth.locate(position);
        let covariance = earth.covariance(position, &self.covariance.fixed_view::<3, 3>(0, 0).into_owned());
        NavSatFix {
            status: NavSatStatus { status: NavSatStatus::STATUS_FIX as i8, service: 0 },
            latitude: place.latitude,
            longitude: place.longitude,
            altitude: place.altitude.unwrap_or(f64::NAN),
            position_covariance: convert::covariance(Some(covariance)),
            position_covariance_type: NavSatFix::COVARIANCE_TYPE_KNOWN as u8,
            ..Default::default()
        }
    }
}

fn row_by_row(covariance: &Matrix6<f64>) -> Vec<f64> {
    covariance.transpose().as_slice().into()
}

/// The tag's poses, in the axes that the pose of the `newest` estimate has.
pub(super) fn path(curve: &Trajectory, newest: &Estimate, frame: &str) -> Path {
    let span = curve.end().seconds_since(curve.start());
    let step = PATH_STEP.max(span / (MOST_PATH_POSES - 1.0));
    let map_from_child = Pose::of_tag(newest).map_from_child.rotation;
    let body_from_child =
        newest.orientation.map(|body| body.map_from_body.inverse() * map_from_child).unwrap_or_default();
    let pose_at = |stamp| {
        let state = curve.at(stamp)?;
        let orientation = state.orientation.map(|body| body.map_from_body * body_from_child).unwrap_or_default();
        Some(PoseStamped { header: header(stamp, frame), pose: convert::pose(&state.position, &orientation) })
    };
    let stamps = (0..=(span / step) as u32).rev().map(|back| curve.end().plus_seconds(-step * f64::from(back)));
    Path { header: header(curve.end(), frame), poses: stamps.filter_map(pose_at).collect() }
}

pub(super) fn trajectory(curve: &Trajectory, frame: &str) -> TrajectoryMessage {
    TrajectoryMessage {
        header: header(curve.end(), frame),
        start: convert::time(curve.start()),
        spacing: curve.spacing(),
        points: curve.points().iter().map(convert::point).collect(),
        covariances: curve.covariances().iter().flat_map(|matrix| convert::covariance(Some(*matrix))).collect(),
    }
}

pub(super) fn beacon(beacon: &Beacon) -> BeaconMessage {
    BeaconMessage {
        name: text(&beacon.name),
        position: convert::point(&beacon.position),
        covariance: convert::covariance(Some(beacon.covariance)),
        offset: beacon.offset,
        surveyed: beacon.surveyed,
        ambiguous: beacon.ambiguous,
        used: beacon.residuals.used,
        rejected: beacon.residuals.rejected,
        residual_mean: beacon.residuals.mean,
        residual_rms: beacon.residuals.rms,
    }
}
