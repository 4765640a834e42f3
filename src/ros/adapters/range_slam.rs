//! The `range_slam` node.

mod fixes;
mod messages;
mod transforms;

use r2r::Node;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::nav_msgs::msg::{Odometry, Path};
use r2r::plumbline::msg::{Beacons, Trajectory};
use r2r::visualization_msgs::msg::MarkerArray;

use super::frames::or;
use super::markers;
use crate::estimator::Wired;
use crate::pipeline::Settings;
use crate::pipeline::options::RangeSlamOptions;
use crate::range_slam::{Estimate, RangeSlam};
use crate::ros::adapter::{Adapter, View};
use crate::ros::convert::{header, text};
use crate::ros::heard::Heard;
use crate::ros::host::Shared;
use crate::ros::outlet::{Latched, Outlet, Throttle};
use crate::ros::session::Session;
use crate::ros::store::{Store, expand_home};
use crate::ros::{Error, tf_static};
use crate::sample::cadence::Cadence;
use crate::sample::gate::Gate;
use crate::sample::joints::Joints;
use crate::sample::lever_arms::LeverArms;
use crate::sample::message::{Message, Sensor};
use crate::sample::{Anchor, Sample, Stamp};
use crate::{Estimator, recording};
use fixes::Fixes;
use messages::Pose;
use transforms::Transforms;

/// Seconds between messages that hold the whole recent path.
const PATH_PERIOD: f64 = 0.25;
/// The ranges give the pose again once they are this many seconds ahead of the IMU, which has stopped or lags.
const IMU_PATIENCE: f64 = 0.25;

pub(in crate::ros) struct RangeSlamAdapter {
    odometry: Outlet<Odometry>,
    pose: Outlet<PoseWithCovarianceStamped>,
    path: Outlet<Path>,
    trajectory: Outlet<Trajectory>,
    beacons: Latched<Beacons>,
    markers: Latched<MarkerArray>,
    fixes: Fixes,
    transforms: Transforms,
    cadence: Cadence,
    /// Until when the poses are left to the IMU.
    imu_leads_until: Option<Stamp>,
    path_throttle: Throttle,
    anchors: Vec<Anchor>,
    lever_arms: LeverArms,
    /// Whether the estimator has been told of the lever arms as they are known now.
    tags_are_placed: bool,
}

impl Adapter for RangeSlamAdapter {
    type Estimator = RangeSlam;

    const SOLVES_LONG: bool = true;

    fn new(node: &mut Node, options: &RangeSlamOptions) -> Result<Self, Error> {
        let file = |name: &str| (!name.is_empty()).then(|| expand_home(name));
        let anchors = file(&options.anchors_file).map(|file| recording::read_anchors(&file));
        let tags = file(&options.tags_file).map(|file| recording::read_tags(&file));
        Ok(Self {
            anchors: anchors.transpose().map_err(Error::usage)?.unwrap_or_default(),
            lever_arms: LeverArms::new(
                tags.transpose().map_err(Error::usage)?.unwrap_or_default(),
                Joints::default(),
                "",
            ),
            tags_are_placed: false,
            odometry: Outlet::new(node, "range_slam/odometry")?,
            pose: Outlet::new(node, "range_slam/pose")?,
            path: Outlet::keeping(1, node, "range_slam/path")?,
            trajectory: Outlet::keeping(1, node, "range_slam/trajectory")?,
            beacons: Latched::new(node, "range_slam/beacons")?,
            markers: Latched::new(node, "range_slam/markers")?,
            fixes: Fixes::new(node)?,
            transforms: Transforms::new(node, options)?,
            cadence: Cadence::default(),
            imu_leads_until: None,
            path_throttle: Throttle::new(PATH_PERIOD),
        })
    }

    fn extend(session: &mut Session, _: &RangeSlamOptions, host: &Shared<Self>, _: &Store) -> Result<(), Error> {
        tf_static::follow(session, host, |adapter, joint| {
            tf_static::note(&mut adapter.lever_arms.joints, joint);
            adapter.tags_are_placed = false;
        })
    }

    fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    fn prepare(&self, estimator: &mut RangeSlam) {
        estimator.set_anchors(&self.anchors);
    }

    fn is_own(&self, message: &Message) -> bool {
        self.fixes.has_sent(message)
    }

    fn hear(&mut self, message: &Message, estimator: &mut RangeSlam, settings: &Settings<RangeSlam>) {
        if self.lever_arms.hear(message) || !self.tags_are_placed {
            self.lever_arms.frame_prefix.clone_from(&settings.common.frame_prefix);
            estimator.set_tags(&self.lever_arms.tags(settings.estimator.use_imu));
            self.tags_are_placed = true;
        }
    }

    /// The IMU's samples wait in the gate for late ranges. The pose is carried through them, so that it does not.
    fn anticipate(&mut self, sensor: Sensor, gate: &Gate, View { estimator, heard }: &View<'_, RangeSlam>) {
        if sensor != Sensor::Imu || heard.fault.is_some() {
            return;
        }
        let Some(estimate) = estimator.extrapolate(gate.waiting(sensor)) else { return };
        self.imu_leads_until = Some(estimate.stamp.plus_seconds(IMU_PATIENCE));
        if self.cadence.last.is_none_or(|last| estimate.stamp > last) {
            self.publish_pose(&estimate, heard);
        }
    }

    fn publish(&mut self, sample: &Sample, View { estimator, heard }: &View<'_, RangeSlam>) {
        // The clocks of the IMU and the receiver may be far off, and must then date nothing.
        let dates = matches!(sample, Sample::Range(_) | Sample::Odometry(_));
        if heard.fault.is_some() || !(dates || self.cadence.may_be_due(sample)) {
            return;
        }
        let Some(estimate) = estimator.estimate() else { return };
        if dates {
            self.transforms.corrections(sample.stamp(), &estimate, heard, &self.lever_arms.joints);
        }
        if self.cadence.may_be_due(sample)
            && self.cadence.is_due(sample, estimate.stamp)
            && self.imu_leads_until.is_none_or(|until| estimate.stamp > until)
        {
            self.publish_pose(&estimate, heard);
        }
        if matches!(sample, Sample::Range(_)) {
            self.publish_path(estimator, &estimate);
        }
    }

    fn show(&mut self, View { estimator, heard }: &View<'_, RangeSlam>) {
        let (map, undecided, ambiguous) = (estimator.map(), estimator.undecided(), estimator.ambiguous());
        let undecided = heard.fault.as_ref().map(ToString::to_string).or(undecided);
        let mut message = Beacons {
            header: header(heard.stamp, &self.transforms.map_frame),
            converged: undecided.is_none(),
            ambiguous: ambiguous.is_some(),
            reason: text(&undecided.or(ambiguous).unwrap_or_default()),
            ..Default::default()
        };
        if let Some(map) = &map {
            message = Beacons {
                beacons: map.beacons.iter().map(messages::beacon).collect(),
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
        self.markers.show(markers::of(map.as_ref().map_or(&[], |map| &map.beacons), tag, &self.transforms.map_frame));
    }

    fn restart(&mut self) {
        self.transforms.restart();
        (self.cadence, self.imu_leads_until, self.tags_are_placed) = (Cadence::default(), None, false);
    }

    fn warning(&self, View { estimator, .. }: &View<'_, RangeSlam>) -> Option<String> {
        let ambiguous = estimator.ambiguous().filter(|why| !estimator.warnings().contains(why));
        let all = [ambiguous, self.lever_arms.warning(), self.transforms.warning.clone()];
        all.into_iter().flatten().reduce(|all, next| format!("{all}; {next}"))
    }
}

impl RangeSlamAdapter {
    fn publish_pose(&mut self, estimate: &Estimate, heard: &Heard) {
        // A robot with odometry takes any orientation that is marked as known for its vehicle's.
        let awaits_vehicle = heard.has(Sensor::Odometry) && estimate.vehicle.is_none();
        let estimate = &Estimate { orientation: estimate.orientation.filter(|_| !awaits_vehicle), ..*estimate };
        self.cadence.last = Some(estimate.stamp);
        self.transforms.tag(estimate, heard, &self.lever_arms.joints);
        if !heard.has(Sensor::Odometry) {
            self.transforms.corrections(estimate.stamp, estimate, heard, &self.lever_arms.joints);
        }
        let Transforms { map_frame, tag_frame, .. } = &self.transforms;
        let child = if estimate.vehicle.is_some() { or(&heard.vehicle_frame, "base_link") } else { tag_frame };
        self.odometry.send(|| {
            let body = Pose::of_body(estimate);
            Odometry {
                header: header(estimate.stamp, map_frame),
                child_frame_id: text(child),
                pose: body.message(),
                twist: body.twist(estimate, heard.rate_covariance()),
            }
        });
        self.pose.send(|| PoseWithCovarianceStamped {
            header: header(estimate.stamp, map_frame),
            pose: Pose::of_tag(estimate).message(),
        });
        self.fixes.publish(estimate, child);
    }

    fn publish_path(&mut self, estimator: &RangeSlam, estimate: &Estimate) {
        if self.path_throttle.is_due(estimate.stamp)
            && self.path.subscribers() + self.trajectory.subscribers() > 0
            && let Some(curve) = estimator.trajectory()
        {
            self.path.send(|| messages::path(&curve, estimate, &self.transforms.map_frame));
            self.trajectory.send(|| messages::trajectory(&curve, &self.transforms.map_frame));
        }
    }
}
