//! What `range_slam` puts on `/tf`: the map under the Earth, and under the map the odometry's frame, or else the robot's
//! and the tag's. It gives no frame a second parent.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use nalgebra::{Isometry3, Vector3};
use r2r::Node;
use r2r::geometry_msgs::msg::TransformStamped;
use r2r::tf2_msgs::msg::TFMessage;

use super::messages::Pose;
use crate::pipeline::options::RangeSlamOptions;
use crate::range_slam::Estimate;
use crate::ros::adapters::frames::{TF_PERIOD, frame, or};
use crate::ros::heard::Heard;
use crate::ros::outlet::Outlet;
use crate::ros::{Error, convert};
use crate::sample::Stamp;
use crate::sample::joints::Joints;
use crate::sample::message::{Sensor, plain_frame};

/// A frame is left to another publisher until that has been silent for this long.
const YIELD: Duration = Duration::from_secs(3);
/// How many of its own transforms it knows again when they come back, and how many frames of others it keeps.
const REMEMBERED: usize = 2000;

pub(super) struct Transforms {
    outlet: Option<Outlet<TFMessage>>,
    pub map_frame: String,
    pub tag_frame: String,
    /// Empty for none.
    earth_frame: String,
    tolerance: f64,
    /// The last stamp of each [`Child`]. TF refuses stamps that repeat, and ranges come out of order.
    last: [Option<Stamp>; 4],
    /// Why each is withheld, if it is.
    warnings: [Option<String>; 4],
    /// The translations that were sent, the newest first.
    sent: VecDeque<Vector3<f64>>,
    /// The frames that others publish on `/tf`, each with its parent and when it was last heard.
    taken: HashMap<String, (String, Instant)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Child {
    Map,
    Odometry,
    Robot,
    Tag,
}

impl Transforms {
    pub fn new(node: &mut Node, options: &RangeSlamOptions) -> Result<Self, Error> {
        Ok(Self {
            outlet: options.publish_tf.then(|| Outlet::new(node, "/tf")).transpose()?,
            map_frame: frame("map_frame", &options.map_frame)?,
            tag_frame: frame("tag_frame", &options.tag_frame)?,
            earth_frame: plain_frame(&options.earth_frame).into(),
            tolerance: options.transform_tolerance,
            last: [None; 4],
            warnings: Default::default(),
            sent: VecDeque::new(),
            taken: HashMap::new(),
        })
    }

    pub fn restart(&mut self) {
        self.last = [None; 4];
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.warnings.iter().flatten().cloned()
    }

    /// Notes a transform on `/tf`.
    pub fn overhear(&mut self, TransformStamped { header, child_frame_id, transform }: &TransformStamped) {
        let (parent, child) = (plain_frame(&header.frame_id), plain_frame(child_frame_id));
        let may_be_own = parent == self.map_frame || parent == self.earth_frame;
        if !(may_be_own && self.has_sent(&convert::vector_of(&transform.translation))) {
            if self.taken.len() >= REMEMBERED {
                self.taken.retain(|_, (_, heard)| heard.elapsed() < YIELD);
            }
            self.taken.insert(child.into(), (parent.into(), Instant::now()));
        }
    }

    pub fn has_sent(&self, translation: &Vector3<f64>) -> bool {
        self.sent.contains(translation)
    }

    /// Those that change slowly, dated ahead of `now`. Odometry keeps them coming while the ranges are silent.
    pub fn corrections(&mut self, now: Stamp, estimate: &Estimate, heard: &Heard, joints: &Joints) {
        let due = (now.plus_seconds(self.tolerance), TF_PERIOD);
        if let Some(vehicle) = estimate.vehicle {
            self.send(
                (Child::Odometry, or(heard.frame(Sensor::Odometry), "odom")),
                due,
                &vehicle.map_from_odom,
                joints,
            );
            // Another localiser is expected while the beacons are surveyed by its poses.
            self.warnings[Child::Odometry as usize].take_if(|_| heard.has(Sensor::Pose));
        }
        if let Some(earth) = estimate.earth.filter(|_| !self.earth_frame.is_empty()) {
            self.send((Child::Map, &self.map_frame.clone()), due, &earth.earth_from_map(), joints);
        }
    }

    /// For a robot without odometry: its whole tree, where `robot` gives its frame and its pose, and the tag's frame
    /// unless that is a part of the tree.
    pub fn body(&mut self, estimate: &Estimate, robot: Option<(&str, &Pose)>, joints: &Joints) {
        let has_imu = estimate.orientation.is_some_and(|body| body.angular_velocity.is_some());
        let (due, tag) = ((estimate.stamp, if has_imu { 0.0 } else { TF_PERIOD }), self.tag_frame.clone());
        if let Some((frame, pose)) = robot.filter(|(_, pose)| pose.knows_yaw()) {
            let (root, frame_from_root) = joints.root(frame);
            self.send((Child::Robot, root), due, &(pose.map_from_child * frame_from_root), joints);
        }
        if robot.is_some_and(|(frame, _)| joints.between(frame, &tag).is_some()) {
            self.warnings[Child::Tag as usize] = None;
        } else {
            self.send((Child::Tag, &tag), due, &Pose::of_tag(estimate).map_from_child, joints);
        }
    }

    fn send(
        &mut self,
        (which, child): (Child, &str),
        (stamp, period): (Stamp, f64),
        pose: &Isometry3<f64>,
        joints: &Joints,
    ) {
        let (parent, last) =
            (if which == Child::Map { &self.earth_frame } else { &self.map_frame }, &mut self.last[which as usize]);
        let due = last.is_none_or(|last| stamp > last && stamp.seconds_since(last) >= period);
        let Some(outlet) = self.outlet.as_ref().filter(|_| due && child != parent) else { return };
        *last = Some(stamp);
        let fixed = joints.parent(child).map(|other| format!("/tf_static gives it the parent `{other}`"));
        let taken = self.taken.get(child).filter(|(_, heard)| heard.elapsed() < YIELD);
        let cause = fixed.or(taken.map(|(other, _)| format!("another node publishes `{other}` → `{child}` on /tf")));
        if cause.is_none() {
            self.sent.truncate(REMEMBERED - 1);
            self.sent.push_front(pose.translation.vector);
            outlet.send(|| convert::transform(stamp, parent, child, pose));
        }
        self.warnings[which as usize] = cause.map(|cause| format!("`{child}` is not hung under `{parent}`: {cause}"));
    }
}
