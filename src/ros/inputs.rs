//! A node's subscriptions, merged into one stream in the order of their stamps.
//!
//! r2r takes one message per topic and spin, so a backlog would come out with the slow topics far
//! ahead of the fast ones. A message is therefore passed on only when every other topic is known to
//! be empty or to hold a later one. With no backlog that is at once.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use futures::{FutureExt, StreamExt};
use nalgebra::Vector3;
use r2r::geometry_msgs::msg::TwistStamped;
use r2r::nav_msgs::msg::Odometry;
use r2r::plumbline::msg::Ranges;
use r2r::sensor_msgs::msg::{Imu, MagneticField, NavSatFix, Range};
use r2r::std_msgs::msg::Header;
use r2r::{Node, QosProfile, WrappedTypesupport};

use super::Error;
use super::convert::{quaternion_of, stamp_of, vector_of};
use super::session::{Clock, SPIN_TIMEOUT, Session};
use crate::sample::message::{Body, Message, Sensor};

/// Messages that DDS holds for each subscription: four seconds of the fastest IMU.
pub(super) const DEPTH: usize = 4000;
/// The topic of our array of ranges.
pub(super) const RANGES: &str = "ranges";

/// One subscription, as others see it.
#[derive(Clone)]
pub(super) struct Topic {
    pub sensor: Sensor,
    /// After remapping.
    pub name: String,
    pub message_type: &'static str,
    pub last_heard: Option<Instant>,
}

/// Appends what r2r has taken from DDS, and tells whether there was anything.
type Take = Box<dyn FnMut(&Clock, &mut VecDeque<Message>) -> bool + Send>;

struct Feed {
    topic: Topic,
    take: Take,
    waiting: VecDeque<Message>,
    /// Whether the last spin found nothing.
    drained: bool,
}

pub(super) struct Inputs {
    feeds: Vec<Feed>,
    clock: Clock,
}

impl Inputs {
    /// The lead sensor must come first. DDS is asked in this order, so that whatever arrived before a
    /// message of the lead is seen with it.
    pub fn new(session: &mut Session, sensors: impl Iterator<Item = Sensor>, reliable: bool) -> Result<Self, Error> {
        let qos = QosProfile::default().keep_last(DEPTH);
        let qos = if reliable { qos.reliable() } else { qos.best_effort() };
        let mut feeds = Vec::new();
        for sensor in sensors {
            let subscribe = match sensor {
                Sensor::Imu => Feed::of::<Imu>,
                Sensor::Mag => Feed::of::<MagneticField>,
                Sensor::Fix => Feed::of::<NavSatFix>,
                Sensor::Velocity => Feed::of::<TwistStamped>,
                Sensor::Odometry => Feed::of::<Odometry>,
                Sensor::Range => Feed::of::<Range>,
            };
            feeds.push(subscribe(session, sensor, sensor.topic(), &qos)?);
            if sensor == Sensor::Range {
                feeds.push(Feed::of::<Ranges>(session, sensor, RANGES, &qos)?);
            }
        }
        Ok(Self { feeds, clock: session.clock.clone() })
    }

    pub fn topics(&self) -> Vec<Topic> {
        self.feeds.iter().map(|feed| feed.topic.clone()).collect()
    }

    /// Spins once, and hands `deliver` every message whose turn has come.
    pub fn spin(&mut self, node: &mut Node, mut deliver: impl FnMut(Message)) {
        let idle = self.feeds.iter().all(|feed| feed.waiting.is_empty());
        node.spin_once(if idle { SPIN_TIMEOUT } else { Duration::ZERO });
        for feed in &mut self.feeds {
            feed.drained = !(feed.take)(&self.clock, &mut feed.waiting);
            if !feed.drained {
                feed.topic.last_heard = Some(Instant::now());
            }
        }
        while let Some(message) = self.next() {
            deliver(message);
        }
    }

    fn next(&mut self) -> Option<Message> {
        let undecided = self.feeds.iter().any(|feed| feed.waiting.is_empty() && !feed.drained);
        // A topic that never runs dry, on a clock far behind, must not hold up the others for ever.
        if undecided && self.feeds.iter().all(|feed| feed.waiting.len() < DEPTH) {
            return None;
        }
        let turn =
            |first: &Message| (if first.stamp.nanos() == 0 { first.received } else { first.stamp }, first.sensor());
        let holding = self.feeds.iter_mut().filter(|feed| !feed.waiting.is_empty());
        holding.min_by_key(|feed| turn(&feed.waiting[0]))?.waiting.pop_front()
    }
}

impl Feed {
    fn of<T: Reading>(session: &mut Session, sensor: Sensor, topic: &str, qos: &QosProfile) -> Result<Self, Error> {
        let mut stream = session.node.subscribe::<T>(topic, qos.clone())?;
        let take: Take = Box::new(move |clock, waiting| {
            let Some(reading) = stream.next().now_or_never().flatten() else { return false };
            let (header, received) = (reading.header(), clock.now());
            let message =
                |body| Message { stamp: stamp_of(&header.stamp), received, frame: (*header.frame_id).into(), body };
            waiting.extend(reading.bodies().into_iter().map(message));
            true
        });
        let topic = Topic { sensor, name: session.names.resolve(topic), message_type: T::TYPE, last_heard: None };
        Ok(Self { topic, take, waiting: VecDeque::new(), drained: true })
    }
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
    range: range.range.into(),
    min_range: range.min_range.into(),
    max_range: range.max_range.into(),
}]);

reading!(Ranges, "plumbline/msg/Ranges", |round| round.ranges.iter().map(|range| Body::Range {
    beacon: (*range.beacon).into(),
    range: range.range,
    min_range: 0.0,
    max_range: 0.0,
}));
