//! The `range_slam` node.

use nalgebra::{Isometry3, Matrix3, UnitQuaternion, Vector3};
use r2r::Node;
use r2r::geometry_msgs::msg::{PoseStamped, PoseWithCovariance, PoseWithCovarianceStamped, Twist, TwistWithCovariance};
use r2r::nav_msgs::msg::{Odometry, Path};
use r2r::plumbline::msg::{Beacon as BeaconMessage, Beacons, Trajectory as TrajectoryMessage};
use r2r::tf2_msgs::msg::TFMessage;
use r2r::visualization_msgs::msg::MarkerArray;

use super::{Adapter, Heard, TF_PERIOD, View, frame, markers, or};
use crate::estimator::Wired;
use crate::mounting::UNKNOWN_ANGLE;
use crate::pipeline::options::RangeSlamOptions;
use crate::range_slam::{Beacon, Estimate, RangeSlam, Trajectory};
use crate::ros::Error;
use crate::ros::convert::{self, header, text};
use crate::ros::outlet::{Latched, Outlet, Throttle};
use crate::ros::store::expand_home;
use crate::sample::message::Sensor;
use crate::sample::{Anchor, Sample, Stamp};
use crate::{Estimator, recording};

/// Seconds between messages that hold the whole recent path.
const PATH_PERIOD: f64 = 0.25;
/// The poses of `range_slam/path` are at least this many seconds apart, and at most this many.
const PATH_POSES: (f64, f64) = (0.1, 1000.0);
/// The variance of an angle or of an angular rate that ranges do not show.
const UNOBSERVED: f64 = UNKNOWN_ANGLE * UNKNOWN_ANGLE;

pub(in crate::ros) struct RangeSlamAdapter {
    odometry: Outlet<Odometry>,
    pose: Outlet<PoseWithCovarianceStamped>,
    path: Outlet<Path>,
    trajectory: Outlet<TrajectoryMessage>,
    beacons: Latched<Beacons>,
    markers: Latched<MarkerArray>,
    tf: Option<Outlet<TFMessage>>,
    path_throttle: Throttle,
    /// TF refuses stamps that repeat, and ranges come out of order.
    last_transform: Option<Stamp>,
    map_frame: String,
    tag_frame: String,
    transform_tolerance: f64,
    anchors: Vec<Anchor>,
}

impl Adapter for RangeSlamAdapter {
    type Estimator = RangeSlam;

    const SOLVES_LONG: bool = true;

    fn new(node: &mut Node, options: &RangeSlamOptions) -> Result<Self, Error> {
        let anchors = match &*options.anchors_file {
            "" => Vec::new(),
            file => recording::read_anchors(&expand_home(file)).map_err(Error::usage)?,
        };
        Ok(Self {
            odometry: Outlet::new(node, "range_slam/odometry")?,
            pose: Outlet::new(node, "range_slam/pose")?,
            path: Outlet::keeping(1, node, "range_slam/path")?,
            trajectory: Outlet::keeping(1, node, "range_slam/trajectory")?,
            beacons: Latched::new(node, "range_slam/beacons")?,
            markers: Latched::new(node, "range_slam/markers")?,
            tf: options.publish_tf.then(|| Outlet::new(node, "/tf")).transpose()?,
            path_throttle: Throttle::new(PATH_PERIOD),
            last_transform: None,
            map_frame: frame("map_frame", &options.map_frame)?,
            tag_frame: frame("tag_frame", &options.tag_frame)?,
            transform_tolerance: options.transform_tolerance,
            anchors,
        })
    }

    fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    fn prepare(&self, estimator: &mut RangeSlam) {
        estimator.set_anchors(&self.anchors);
    }

    fn publish(&mut self, sample: &Sample, View { estimator, heard }: &View<'_, RangeSlam>) {
        let Some(estimate) = estimator.estimate().filter(|_| heard.fault.is_none()) else { return };
        self.broadcast(sample.stamp(), &estimate, heard);
        let Sample::Range(_) = sample else { return };
        self.odometry.send(|| self.odometry(&estimate, heard));
        self.pose.send(|| PoseWithCovarianceStamped {
            header: header(estimate.stamp, &self.map_frame),
            pose: pose(&estimate, &estimate.position),
        });
        if self.path_throttle.is_due(estimate.stamp)
            && self.path.subscribers() + self.trajectory.subscribers() > 0
            && let Some(curve) = estimator.trajectory()
        {
            self.path.send(|| self.path(&curve));
            self.trajectory.send(|| self.trajectory(&curve));
        }
    }

    fn show(&mut self, View { estimator, heard }: &View<'_, RangeSlam>) {
        let (map, undecided, ambiguous) = (estimator.map(), estimator.undecided(), estimator.ambiguous());
        let undecided = heard.fault.as_ref().map(ToString::to_string).or(undecided);
        let mut message = Beacons {
            header: header(heard.stamp, &self.map_frame),
            converged: undecided.is_none(),
            ambiguous: ambiguous.is_some(),
            reason: text(&undecided.or(ambiguous).unwrap_or_default()),
            ..Default::default()
        };
        if let Some(map) = &map {
            message = Beacons {
                beacons: map.beacons.iter().map(beacon).collect(),
                unplaced: map.unplaced.iter().map(|name| text(name)).collect(),
                motion: map.tuning.motion.name().into(),
                kernel: map.tuning.kernel.name().into(),
                kernel_width: map.tuning.kernel_width,
                regularisation: map.tuning.regularisation,
                range_noise: map.tuning.range_noise,
                range_scale: map.range_scale,
                ..message
            };
        }
        self.beacons.show(message);
        let tag = estimator.estimate().map(|estimate| estimate.position);
        self.markers.show(markers::of(map.as_ref().map_or(&[], |map| &map.beacons), tag, &self.map_frame));
    }

    fn restart(&mut self) {
        self.last_transform = None;
    }

    fn warning(&self, View { estimator, .. }: &View<'_, RangeSlam>) -> Option<String> {
        estimator.ambiguous().filter(|why| !estimator.warnings().contains(why))
    }
}

impl RangeSlamAdapter {
    /// Publishes the transform. Odometry keeps it coming while the ranges are silent.
    fn broadcast(&mut self, now: Stamp, estimate: &Estimate, heard: &Heard) {
        let (stamp, child, map_from_child) = match estimate.vehicle {
            Some(vehicle) => {
                let odom_frame = or(heard.frame(Sensor::Odometry), "odom");
                (now.plus_seconds(self.transform_tolerance), odom_frame, vehicle.map_from_odom)
            }
            // A robot that has odometry has a tree, in which the tag may have its parent.
            None if heard.has(Sensor::Odometry) => return,
            None => (estimate.stamp, &*self.tag_frame, Isometry3::from(estimate.position)),
        };
        let due = self.last_transform.is_none_or(|last| stamp.seconds_since(last) >= TF_PERIOD);
        if let Some(tf) = self.tf.as_ref().filter(|_| due && child != self.map_frame) {
            tf.send(|| convert::transform(stamp, &self.map_frame, child, &map_from_child));
            self.last_transform = Some(stamp);
        }
    }

    /// Of the vehicle where its pose is known, else of the tag.
    fn odometry(&self, estimate: &Estimate, heard: &Heard) -> Odometry {
        let (child, map_from_child) = match estimate.vehicle {
            Some(vehicle) => (or(&heard.vehicle_frame, "base_link"), vehicle.map_from_vehicle),
            None => (&*self.tag_frame, Isometry3::from(estimate.position)),
        };
        let child_from_map = map_from_child.rotation.inverse().to_rotation_matrix().into_inner();
        let spread = child_from_map * estimate.velocity_covariance * child_from_map.transpose();
        Odometry {
            header: header(estimate.stamp, &self.map_frame),
            child_frame_id: text(child),
            pose: pose(estimate, &map_from_child.translation.vector),
            twist: TwistWithCovariance {
                twist: Twist { linear: convert::vector(&(child_from_map * estimate.velocity)), ..Default::default() },
                covariance: six_by_six(&spread, UNOBSERVED),
            },
        }
    }

    fn path(&self, curve: &Trajectory) -> Path {
        let span = curve.end().seconds_since(curve.start());
        let step = PATH_POSES.0.max(span / (PATH_POSES.1 - 1.0));
        let pose_at = |stamp| {
            let pose = convert::pose(&curve.at(stamp)?.position, &UnitQuaternion::identity());
            Some(PoseStamped { header: header(stamp, &self.map_frame), pose })
        };
        let stamps = (0..=(span / step) as u32).rev().map(|back| curve.end().plus_seconds(-step * f64::from(back)));
        Path { header: header(curve.end(), &self.map_frame), poses: stamps.filter_map(pose_at).collect() }
    }

    fn trajectory(&self, curve: &Trajectory) -> TrajectoryMessage {
        TrajectoryMessage {
            header: header(curve.end(), &self.map_frame),
            start: convert::time(curve.start()),
            spacing: curve.spacing(),
            points: curve.points().iter().map(convert::point).collect(),
            covariances: curve.covariances().iter().flat_map(|matrix| convert::covariance(Some(*matrix))).collect(),
        }
    }
}

/// The pose of a point on the vehicle. Without odometry it has the map's axes, marked as unknown.
fn pose(estimate: &Estimate, position: &Vector3<f64>) -> PoseWithCovariance {
    let (orientation, yaw_variance) = match estimate.vehicle {
        Some(vehicle) => (vehicle.map_from_vehicle.rotation, vehicle.yaw_variance),
        None => (UnitQuaternion::identity(), UNOBSERVED),
    };
    // An error of yaw swings the point about the tag.
    let swing = Vector3::z().cross(&(position - estimate.position));
    let spread = estimate.covariance + swing * swing.transpose() * yaw_variance;
    PoseWithCovariance { pose: convert::pose(position, &orientation), covariance: six_by_six(&spread, yaw_variance) }
}

fn six_by_six(linear: &Matrix3<f64>, about_z: f64) -> Vec<f64> {
    let entry = |row: usize, column: usize| match (row, column) {
        (0..3, 0..3) => linear[(row, column)],
        (3, 3) | (4, 4) => UNOBSERVED,
        (5, 5) => about_z,
        _ => 0.0,
    };
    (0..36).map(|index| entry(index / 6, index % 6)).collect()
}

fn beacon(beacon: &Beacon) -> BeaconMessage {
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
