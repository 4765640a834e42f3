//! What `range_slam` puts on `/tf`: the map under the Earth, and the odometry's frame or else the tag's under the map.

use nalgebra::Isometry3;
use r2r::Node;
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

pub(super) struct Transforms {
    outlet: Option<Outlet<TFMessage>>,
    pub map_frame: String,
    pub tag_frame: String,
    /// Empty for none.
    earth_frame: String,
    tolerance: f64,
    /// The last stamp of each [`Child`]. TF refuses stamps that repeat, and ranges come out of order.
    last: [Option<Stamp>; 3],
    /// Why one of them was last withheld.
    pub warning: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Child {
    Map,
    Odometry,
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
            last: [None; 3],
            warning: None,
        })
    }

    pub fn restart(&mut self) {
        self.last = [None; 3];
    }

    /// Those that change slowly, dated ahead of `now`. Odometry keeps them coming while the ranges are silent.
    pub fn corrections(&mut self, now: Stamp, estimate: &Estimate, heard: &Heard, joints: &Joints) {
        let stamp = now.plus_seconds(self.tolerance);
        if let Some(vehicle) = estimate.vehicle {
            self.send(Child::Odometry, (stamp, TF_PERIOD), &vehicle.map_from_odom, heard, joints);
        }
        if let Some(earth) = estimate.earth.filter(|_| !self.earth_frame.is_empty()) {
            self.send(Child::Map, (stamp, TF_PERIOD), &earth.earth_from_map(), heard, joints);
        }
    }

    /// The tag's, unless the robot has odometry, and so a tree in which the tag may have its parent.
    pub fn tag(&mut self, estimate: &Estimate, heard: &Heard, joints: &Joints) {
        if !heard.has(Sensor::Odometry) {
            let has_imu = estimate.orientation.is_some_and(|body| body.angular_velocity.is_some());
            let period = if has_imu { 0.0 } else { TF_PERIOD };
            self.send(Child::Tag, (estimate.stamp, period), &Pose::of_tag(estimate).map_from_child, heard, joints);
        }
    }

    fn send(
        &mut self,
        which: Child,
        (stamp, period): (Stamp, f64),
        pose: &Isometry3<f64>,
        heard: &Heard,
        joints: &Joints,
    ) {
        let (parent, child) = match which {
            Child::Map => (&*self.earth_frame, &*self.map_frame),
            Child::Odometry => (&*self.map_frame, or(heard.frame(Sensor::Odometry), "odom")),
            Child::Tag => (&*self.map_frame, &*self.tag_frame),
        };
        let last = &mut self.last[which as usize];
        let due = last.is_none_or(|last| stamp > last && stamp.seconds_since(last) >= period);
        let Some(outlet) = self.outlet.as_ref().filter(|_| due && child != parent) else { return };
        *last = Some(stamp);
        match joints.parent(child) {
            Some(other) => {
                self.warning =
                    Some(format!("`{child}` is not hung under `{parent}`: /tf_static gives it the parent `{other}`"));
            }
            None => outlet.send(|| convert::transform(stamp, parent, child, pose)),
        }
    }
}
