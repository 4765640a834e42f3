//! The answers of `range_slam` as messages.

use nalgebra::{Isometry3, Matrix3, Matrix6, UnitQuaternion, Vector3};
use r2r::geometry_msgs::msg::{PoseStamped, PoseWithCovariance, Twist, TwistWithCovariance};
use r2r::nav_msgs::msg::Path;
use r2r::plumbline::msg::{Beacon as BeaconMessage, Trajectory as TrajectoryMessage};
use r2r::sensor_msgs::msg::{NavSatFix, NavSatStatus};

use crate::mounting::UNKNOWN_ANGLE;
use crate::range_slam::{Base, Beacon, Earth, Estimate, KNOWN_ANGLE, Trajectory, Vehicle, pose_covariance};
use crate::ros::convert::{self, header, text};

/// The poses of `range_slam/path` are at least this many seconds apart.
const PATH_STEP: f64 = 0.1;
const MOST_PATH_POSES: f64 = 1000.0;
/// The variance of an angle or of an angular rate that nothing shows.
const UNOBSERVED: f64 = UNKNOWN_ANGLE * UNKNOWN_ANGLE;

/// A point of the body, and the axes that go with it.
pub(super) struct Pose {
    pub map_from_child: Isometry3<f64>,
    /// Of the position, and of a small turn about the map's axes.
    pub covariance: Matrix6<f64>,
    /// Whether the axes are the vehicle's, and anything is known of how they lie.
    pub has_vehicles_axes: bool,
    /// Whether they are the map's, so that no unknown yaw turns them.
    has_maps_axes: bool,
}

fn yaw_alone(variance: f64) -> Matrix3<f64> {
    Matrix3::from_diagonal(&Vector3::new(UNOBSERVED, UNOBSERVED, variance))
}

impl Pose {
    /// With the vehicle's axes where odometry has shown them, else the IMU's or those of the lever arms, else the map's.
    pub fn of_tag(estimate: &Estimate) -> Self {
        let of_vehicle = estimate.vehicle.map(|it| (it.map_from_vehicle.rotation, yaw_alone(it.yaw_variance)));
        let known = of_vehicle.or(estimate.orientation.map(|body| (body.map_from_body, body.covariance)));
        let (rotation, turn) = known.unwrap_or((UnitQuaternion::identity(), yaw_alone(UNOBSERVED)));
        let (map_from_child, covariance) = (
            Isometry3::from_parts(estimate.position.into(), rotation),
            pose_covariance(&estimate.covariance, Some(&turn)),
        );
        Self { map_from_child, covariance, has_vehicles_axes: false, has_maps_axes: known.is_none() }
    }

    /// The robot's frame, by its odometry or by the URDF. Where the URDF puts it within some `reach` of the tag, it is
    /// given even before anything is known of its orientation.
    pub fn of_robot(estimate: &Estimate, reach: Option<f64>) -> Option<Self> {
        let base = estimate.base.zip(estimate.orientation);
        let (map_from_child, turn, of_arm) = match (estimate.vehicle, base) {
            (Some(Vehicle { mut map_from_vehicle, yaw_variance, arm_covariance, .. }), base) => {
                // An IMU knows the tilt, unless the motion has overruled its place in the URDF.
                let agrees = |base: &Base| {
                    base.map_from_vehicle.rotation.angle_to(&map_from_vehicle.rotation) < KNOWN_ANGLE / 2.0
                };
                let mut turn = yaw_alone(yaw_variance);
                if let Some((base, body)) = base.filter(|(base, body)| agrees(base) && body.angular_velocity.is_some())
                {
                    let (roll, pitch, _) = base.map_from_vehicle.rotation.euler_angles();
                    map_from_vehicle.rotation =
                        UnitQuaternion::from_euler_angles(roll, pitch, map_from_vehicle.rotation.euler_angles().2);
                    (turn.m11, turn.m22) = (body.covariance.m11, body.covariance.m22);
                }
                (map_from_vehicle, turn, arm_covariance)
            }
            (None, Some((base, body))) => (base.map_from_vehicle, body.covariance, base.arm_covariance),
            (None, None) => (estimate.position.into(), yaw_alone(UNOBSERVED), Matrix3::identity() * reach?.powi(2)),
        };
        // An error of yaw swings the origin about the tag: along an arc while it is small, and else to anywhere around.
        let arm = (map_from_child.translation.vector - estimate.position).xy().push(0.0);
        let mut jacobian = Matrix6::identity();
        jacobian.fixed_view_mut::<3, 1>(0, 5).copy_from(&Vector3::z().cross(&arm));
        let place = estimate.covariance + of_arm + arm * arm.transpose() * (turn.m33 * turn.m33 * 0.75).min(1.5);
        let covariance = jacobian * pose_covariance(&place, Some(&turn)) * jacobian.transpose();
        Some(Self {
            map_from_child,
            covariance,
            has_vehicles_axes: estimate.vehicle.is_some() || base.is_some(),
            has_maps_axes: false,
        })
    }

    pub fn knows_yaw(&self) -> bool {
        self.covariance.m66 < KNOWN_ANGLE.powi(2)
    }

    /// Its velocity, and the gyro's rate where there is one, in the map's axes.
    pub fn motion(&self, estimate: &Estimate) -> (Vector3<f64>, Option<Vector3<f64>>) {
        let rate = estimate.orientation.and_then(|body| Some(body.map_from_body * body.angular_velocity?));
        let arm = self.map_from_child.translation.vector - estimate.position;
        (estimate.velocity + rate.unwrap_or_default().cross(&arm), rate)
    }

    pub fn message(&self) -> PoseWithCovariance {
        let Isometry3 { translation, rotation } = &self.map_from_child;
        PoseWithCovariance {
            pose: convert::pose(&translation.vector, rotation),
            covariance: row_by_row(&self.covariance),
        }
    }

    /// Its velocity and the gyro's rate, which has the covariance `of_rate`, in these axes.
    pub fn twist(&self, estimate: &Estimate, of_rate: Matrix3<f64>) -> TwistWithCovariance {
        let child_from_map = self.map_from_child.rotation.inverse().to_rotation_matrix().into_inner();
        let (velocity, rate) = self.motion(estimate);
        // Axes whose yaw is unknown leave the direction of travel open.
        let turned = if self.knows_yaw() || self.has_maps_axes { 0.0 } else { velocity.norm_squared() };
        let linear =
            child_from_map * estimate.velocity_covariance * child_from_map.transpose() + Matrix3::identity() * turned;
        let angular = rate.map_or(Matrix3::from_diagonal_element(UNOBSERVED), |_| of_rate);
        TwistWithCovariance {
            twist: Twist {
                linear: convert::vector(&(child_from_map * velocity)),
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
        rejected: beacon.residuals.rejected + beacon.residuals.blocked,
        residual_mean: beacon.residuals.mean,
        residual_rms: beacon.residuals.rms,
    }
}
