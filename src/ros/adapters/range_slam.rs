//! The `range_slam` node.

mod fixes;
mod last_pose;
mod localiser;
mod messages;
mod px4;
mod transforms;

use r2r::Node;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::nav_msgs::msg::{Odometry, Path};
use r2r::plumbline::msg::{Beacons, Trajectory};
use r2r::visualization_msgs::msg::MarkerArray;

use super::markers;
use crate::estimator::Wired;
use crate::pipeline::Settings;
use crate::pipeline::options::RangeSlamOptions;
use crate::range_slam::{Estimate, Guess, RangeSlam};
use crate::ros::adapter::{Adapter, View};
use crate::ros::convert::{header, text};
use crate::ros::heard::Heard;
use crate::ros::host::Shared;
use crate::ros::outlet::{Latched, Outlet, Throttle};
use crate::ros::session::Session;
use crate::ros::store::{Store, expand_home};
use crate::ros::{Error, tf};
use crate::sample::cadence::Cadence;
use crate::sample::gate::Gate;
use crate::sample::joints::Joints;
use crate::sample::lever_arms::{LeverArms, Mounts};
use crate::sample::message::{Body, Message, Sensor};
use crate::sample::{Anchor, Sample, Stamp};
use crate::{Estimator, recording};
use fixes::Fixes;
use last_pose::{LastPose, Memory};
use localiser::Validity;
use messages::Pose;
use px4::Px4;
use transforms::Transforms;

/// Seconds between messages that hold the whole recent path.
const PATH_PERIOD: f64 = 0.25;
/// The ranges give the pose again once they are this many seconds ahead of the IMU, which has stopped or lags.
const IMU_PATIENCE: f64 = 0.25;

const NO_YAW: &str =
    "the robot is placed, but nothing has shown which way it faces; give `initialpose`, or drive it a metre";
const LOST: &str = "the ranges have lost the tag";

pub(in crate::ros) struct RangeSlamAdapter {
    odometry: Outlet<Odometry>,
    tags: Outlet<Odometry>,
    pose: Outlet<PoseWithCovarianceStamped>,
    path: Outlet<Path>,
    trajectory: Outlet<Trajectory>,
    beacons: Latched<Beacons>,
    markers: Latched<MarkerArray>,
    fixes: Fixes,
    transforms: Transforms,
    px4: Option<Px4>,
    validity: Validity,
    memory: Memory,
    /// A guess of the pose that the estimator has not been given yet.
    guess: Option<Guess>,
    cadence: Cadence,
    /// Until when the poses are left to the IMU.
    imu_leads_until: Option<Stamp>,
    path_throttle: Throttle,
    anchors: Vec<Anchor>,
    lever_arms: LeverArms,
    /// What the estimator has been told of the URDF; `None` if that has changed since.
    mounts: Option<Mounts>,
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
                options.frames(""),
            ),
            mounts: None,
            px4: Px4::new(node, options)?,
            validity: Validity::new(node)?,
            memory: Memory::default(),
            guess: Guess::of_parameter(&options.initial_pose).map_err(Error::usage)?,
            odometry: Outlet::new(node, "range_slam/odometry")?,
            tags: Outlet::new(node, "range_slam/tags")?,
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

    fn extend(
        session: &mut Session,
        options: &RangeSlamOptions,
        host: &Shared<Self>,
        store: &Store,
    ) -> Result<(), Error> {
        if let Some((folder, mut host)) = store.own_folder(!options.update_map).zip(host.try_lock().ok()) {
            let adapter = &mut host.adapter;
            adapter.memory = Memory::open(folder, &session.log);
            adapter.recall_pose();
        }
        if options.publish_tf {
            tf::follow_moving(session, host, |adapter, transform| adapter.transforms.overhear(transform))?;
        }
        tf::follow_static(session, host, |adapter, joint| {
            tf::note(&mut adapter.lever_arms.joints, joint);
            adapter.mounts = None;
        })?;
        localiser::serve(session, host)
    }

    fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    fn prepare(&self, estimator: &mut RangeSlam) {
        estimator.set_anchors(&self.anchors);
    }

    fn is_own(&self, message: &Message) -> bool {
        match &message.body {
            Body::Pose { correction: Some(correction), .. } => self.transforms.has_sent(correction),
            _ => self.fixes.has_sent(message),
        }
    }

    fn hear(&mut self, message: &Message, estimator: &mut RangeSlam, settings: &Settings<RangeSlam>) {
        if self.lever_arms.hear(message) || self.mounts.is_none() {
            self.lever_arms.frames = settings.options.frames(&settings.common.frame_prefix);
            estimator.set_tags(&self.lever_arms.tags(settings.estimator.use_imu));
            let was_mapped = estimator.is_mapped();
            estimator.set_mounts(self.mounts.insert(self.lever_arms.mounts(settings.estimator.use_imu)));
            // A URDF that comes late costs the tracker, and with it the yaw of a robot that stands.
            if was_mapped && !estimator.is_mapped() {
                self.recall_pose();
            }
        }
        self.guess.take().into_iter().for_each(|guess| estimator.suggest(guess));
    }

    /// The IMU's samples wait in the gate for late ranges. The pose is carried through them, so that it does not.
    fn anticipate(&mut self, sensor: Sensor, gate: &Gate, View { estimator, heard }: &View<'_, RangeSlam>) {
        if sensor != Sensor::Imu || heard.fault.is_some() {
            return;
        }
        let Some(estimate) = estimator.extrapolate(gate.waiting(sensor)) else { return };
        self.imu_leads_until = Some(estimate.stamp.plus_seconds(IMU_PATIENCE));
        if self.cadence.last.is_none_or(|last| estimate.stamp > last) {
            self.publish_pose(estimator, &estimate, heard);
        }
    }

    fn publish(&mut self, sample: &Sample, View { estimator, heard }: &View<'_, RangeSlam>) {
        if let Some((name, other)) = sample.tag().and_then(|name| Some((name, estimator.other_tag(name)?))) {
            let estimate = (heard.fault.is_none() && self.tags.subscribers() > 0).then(|| other.estimate()).flatten();
            return estimate.iter().for_each(|estimate| self.publish_tag(name, estimate, heard));
        }
        // The clocks of the IMU and the receiver may be far off, and must then date nothing.
        let dates = sample.is_radio() || matches!(sample, Sample::Odometry(_));
        if heard.fault.is_some() || !(dates || self.cadence.may_be_due(sample)) {
            return;
        }
        let Some(estimate) = estimator.estimate() else { return self.validity.withdraw() };
        if dates {
            self.transforms.corrections(sample.stamp(), &estimate, heard, &self.lever_arms.joints);
        }
        if self.cadence.may_be_due(sample)
            && self.cadence.is_due(sample, estimate.stamp)
            && self.imu_leads_until.is_none_or(|until| estimate.stamp > until)
        {
            self.publish_pose(estimator, &estimate, heard);
        }
        if sample.is_radio() {
            self.publish_tag(estimator.tag(), &estimate, heard);
            self.publish_path(estimator, &estimate);
        }
    }

    fn show(&mut self, View { estimator, heard }: &View<'_, RangeSlam>) {
        if heard.fault.is_some() {
            self.validity.withdraw();
        }
        self.validity.show();
        self.memory.look(heard.stamp);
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
        self.validity.withdraw();
        self.recall_pose();
        (self.cadence, self.imu_leads_until, self.mounts) = (Cadence::default(), None, None);
    }

    fn close(&mut self) {
        self.memory.close();
    }

    fn validity(&self) -> Option<(bool, Option<&'static str>)> {
        Some((self.validity.holds(), self.validity.doubt))
    }

    fn warning(&self, View { estimator, heard }: &View<'_, RangeSlam>) -> Option<String> {
        let ambiguous = estimator.ambiguous().filter(|why| !estimator.warnings().contains(why));
        let is_unplaced = heard.has(Sensor::Imu)
            && !heard.has(Sensor::Odometry)
            && self.mounts.as_ref().is_some_and(|it| it.vehicle_from_imu.is_none());
        let unplaced = (self.px4.is_some() && is_unplaced).then(|| {
            let (imu, base) = (heard.frame(Sensor::Imu), self.lever_arms.vehicle_frame());
            format!("PX4 gets no orientation: /tf_static does not link the IMU's frame `{imu}` to `{base}`")
        });
        let all = [ambiguous, self.lever_arms.warning(), unplaced, self.memory.trouble.clone()];
        all.into_iter().flatten().chain(self.transforms.warnings()).reduce(|all, next| format!("{all}; {next}"))
    }
}

impl RangeSlamAdapter {
    /// Takes the last pose for the guess, unless the user has given one.
    fn recall_pose(&mut self) {
        self.guess = self.guess.or(self.memory.newest.as_ref().map(LastPose::guess));
    }

    /// How far the tag may be from the robot's origin, if the URDF places the robot, and a sensor follows its turns.
    fn reach_of_urdf(&self, heard: &Heard) -> Option<f64> {
        let Mounts { tags, vehicle_from_imu, .. } = self.mounts.as_ref()?;
        let is_placed =
            if heard.has(Sensor::Odometry) { !tags.is_empty() } else { vehicle_from_imu.is_some() || tags.len() > 1 };
        let arm = tags.first().map(|tag| tag.lever_arm).or(vehicle_from_imu.map(|imu| imu.translation.vector));
        arm.filter(|_| is_placed).map(|arm| arm.norm())
    }

    fn publish_pose(&mut self, estimator: &RangeSlam, estimate: &Estimate, heard: &Heard) {
        self.cadence.last = Some(estimate.stamp);
        let (has_odometry, robot) = (heard.has(Sensor::Odometry), Pose::of_robot(estimate, self.reach_of_urdf(heard)));
        // A robot with odometry takes any orientation that is marked as known for its vehicle's.
        let orientation = estimate.orientation.filter(|_| !has_odometry || estimate.vehicle.is_some());
        let (tag, robot_frame) =
            (Pose::of_tag(&Estimate { orientation, ..*estimate }), self.lever_arms.vehicle_frame());
        if !has_odometry {
            self.transforms.body(estimate, robot.as_ref().map(|robot| (&*robot_frame, robot)), &self.lever_arms.joints);
            self.transforms.corrections(estimate.stamp, estimate, heard, &self.lever_arms.joints);
        }
        let Transforms { map_frame, tag_frame, .. } = &self.transforms;
        let (body, child) = robot.as_ref().map_or((&tag, tag_frame), |robot| (robot, &robot_frame));
        self.odometry.send(|| Odometry {
            header: header(estimate.stamp, map_frame),
            child_frame_id: text(child),
            pose: body.message(),
            twist: body.twist(estimate, heard.rate_covariance()),
        });
        self.pose.send(|| PoseWithCovarianceStamped { header: header(estimate.stamp, map_frame), pose: tag.message() });
        self.fixes.publish(estimate, body, child);
        self.px4.iter_mut().for_each(|px4| px4.publish(estimate, body));

        let lacks_yaw = robot
            .as_ref()
            .map_or(has_odometry, |robot| !robot.knows_yaw() || (has_odometry && estimate.vehicle.is_none()));
        let doubt = estimator.is_lost().then_some(LOST).or(lacks_yaw.then_some(NO_YAW));
        self.validity.renew(doubt);
        if let Some(robot) = robot.filter(|_| doubt.is_none() && estimator.is_mapped()) {
            self.memory.newest = Some(LastPose {
                tag_m: estimate.position.xy().into(),
                tag_sigma_m: estimate.covariance.m11.max(estimate.covariance.m22).sqrt(),
                yaw_rad: robot.map_from_child.rotation.euler_angles().2,
                yaw_sigma_rad: robot.covariance.m66.sqrt(),
            });
        }
    }

    fn publish_tag(&self, name: &str, estimate: &Estimate, heard: &Heard) {
        self.tags.send(|| {
            let (tag, header) = (Pose::of_tag(estimate), header(estimate.stamp, &self.transforms.map_frame));
            Odometry {
                header,
                child_frame_id: text(name),
                pose: tag.message(),
                twist: tag.twist(estimate, heard.rate_covariance()),
            }
        });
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
