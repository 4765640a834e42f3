//! Subscriptions to each sensor's usual topic, in its usual type.

use futures::{FutureExt, StreamExt};
use nalgebra::Vector3;
use r2r::geometry_msgs::msg::TwistStamped;
use r2r::nav_msgs::msg::Odometry;
use r2r::plumbline::msg::Ranges;
use r2r::sensor_msgs::msg::{Imu, MagneticField, NavSatFix, Range};
use r2r::std_msgs::msg::Header;
use r2r::{Node, QosProfile, WrappedTypesupport};

use super::feed::{Feed, Take, Topic};
use crate::ros::Error;
use crate::ros::convert::{quaternion_of, stamp_of, vector_of};
use crate::ros::names::Names;
use crate::sample::message::{Body, Message, Sensor, tag_of_frame};

/// The topic of our array of ranges.
pub(in crate::ros) const RANGES: &str = "ranges";

pub(super) fn subscribe(node: &mut Node, names: &Names, sensor: Sensor, qos: &QosProfile) -> Result<Vec<Feed>, Error> {
    let usual = match sensor {
        Sensor::Imu => feed::<Imu>,
        Sensor::Mag => feed::<MagneticField>,
        Sensor::Fix => feed::<NavSatFix>,
        Sensor::Velocity => feed::<TwistStamped>,
        Sensor::Odometry => feed::<Odometry>,
        Sensor::Range => feed::<Range>,
    };
    let mut feeds = vec![usual(node, names, sensor, sensor.topic(), qos)?];
    if sensor == Sensor::Range {
        feeds.push(feed::<Ranges>(node, names, sensor, RANGES, qos)?);
    }
    Ok(feeds)
}

fn feed<T: Reading>(
    node: &mut Node,
    names: &Names,
    sensor: Sensor,
    topic: &str,
    qos: &QosProfile,
) -> Result<Feed, Error> {
    let mut stream = node.subscribe::<T>(topic, qos.clone())?;
    let take: Take = Box::new(move |clock, waiting| {
        let reading = stream.next().now_or_never().flatten()?;
        let (header, received) = (reading.header(), clock.now());
        let message =
            |body| Message { stamp: stamp_of(&header.stamp), received, frame: (*header.frame_id).into(), body };
        waiting.extend(reading.bodies().into_iter().map(message));
        Some(Ok(()))
    });
    Ok(Feed::new(Topic::new(sensor, names.resolve(topic), Some(T::TYPE)), take))
}

/// A sensor's ROS message. Its fields are only copied: judging them is for the gate.
trait Reading: WrappedTypesupport + Send + 'static {
    const TYPE: &'static str;

    fn header(&self) -> &Header;

    fn bodies(&self) -> impl IntoIterator<Item = Body>;
}

macro_rules! reading {
    ($type:ty, $name:literal, |$message:ident| $bodies:expr) => {
        impl Reading for $type {
            const TYPE: &'static str = $name;

            fn header(&self) -> &Header {
                &self.header
            }

            fn bodies(&self) -> impl IntoIterator<Item = Body> {
                let $message = self;
                $bodies
            }
        }
    };
}

reading!(Imu, "sensor_msgs/msg/Imu", |imu| [Body::Imu {
    acceleration: vector_of(&imu.linear_acceleration),
    angular_velocity: vector_of(&imu.angular_velocity),
    acceleration_variance: imu.linear_acceleration_covariance[0],
    angular_velocity_variance: imu.angular_velocity_covariance[0],
}]);

reading!(MagneticField, "sensor_msgs/msg/MagneticField", |mag| [Body::Mag { field: vector_of(&mag.magnetic_field) }]);

reading!(NavSatFix, "sensor_msgs/msg/NavSatFix", |fix| [Body::Fix {
    utc: None,
    status: fix.status.status,
    latitude: fix.latitude,
    longitude: fix.longitude,
    altitude: fix.altitude,
    variance: Vector3::from_fn(|axis, _| fix.position_covariance[4 * axis]),
}]);

reading!(TwistStamped, "geometry_msgs/msg/TwistStamped", |velocity| [Body::Velocity {
    enu: vector_of(&velocity.twist.linear)
}]);

reading!(Odometry, "nav_msgs/msg/Odometry", |odometry| {
    let pose = &odometry.pose.pose;
    [Body::Odometry {
        child_frame: (*odometry.child_frame_id).into(),
        position: Vector3::new(pose.position.x, pose.position.y, pose.position.z),
        orientation: quaternion_of(&pose.orientation),
    }]
});

reading!(Range, "sensor_msgs/msg/Range", |range| [Body::Range {
    beacon: (*range.header.frame_id).into(),
    tag: None,
    range: range.range.into(),
    min_range: range.min_range.into(),
    max_range: range.max_range.into(),
}]);

reading!(Ranges, "plumbline/msg/Ranges", |round| {
    let frame = (*round.header.frame_id).into();
    round.ranges.iter().map(move |range| {
        Body::range(&*range.beacon, tag_of_frame(&frame, &range.beacon, round.ranges.len() == 1), range.range)
    })
});
