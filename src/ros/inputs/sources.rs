//! The topics that the parameter `sources` names. They may be of any type, and are read by the code that reads bags.
//!
//! A type is known only once something publishes it, so these subscriptions are made while the node runs.

use r2r::{Node, QosProfile};

use super::beacons::BeaconNames;
use super::feed::{Feed, Take, Topic, decoding};

use crate::pipeline::options::Common;
use crate::recording::{Decoder, Options, half_named, matches};
use crate::ros::log::Log;
use crate::ros::session::Session;
use crate::ros::{Error, installed};
use crate::sample::imu_pairing::{Half, ImuPairing};
use crate::sample::message::{ABSENT, Body, Message, Sensor};
use crate::sample::{Anchor, gate};

pub(super) struct Sources {
    options: Options,
    /// Each sensor's topics as resolved. `*` stands for any text.
    patterns: Vec<(Sensor, String)>,
    /// Whether poses come on their usual topic. It has any of three types, and so is found as those are.
    has_usual_pose: bool,
    /// Those that have been subscribed to.
    taken: Vec<(Sensor, String)>,
    /// Those that cannot be read.
    refused: Vec<Topic>,
    beacons: BeaconNames,
    pairing: ImuPairing,
    paired: Vec<Message>,
    log: Log,
}

impl Sources {
    /// Those of `sensors`. A launch file gives the same `sources` to all its nodes.
    pub fn new(
        session: &Session,
        sensors: &[Sensor],
        common: &Common,
        input: &gate::Config,
        anchors: &[Anchor],
    ) -> Result<Self, Error> {
        let words: Vec<_> = common.sources.split([' ', ',']).map(String::from).collect();
        let blame = |name| move |cause| Error::Usage(format!("parameter `{name}`: {cause}"));
        let mut options = Options::from_strings(&words, "", "").map_err(blame("sources"))?;
        let named = options.topics().iter().filter(|(sensor, name)| sensors.contains(sensor) && name != "none");
        let mut patterns: Vec<_> = named.map(|(sensor, name)| (*sensor, session.names.resolve(name))).collect();
        if !patterns.is_empty() {
            options = options.with_fields(&common.fields).map_err(blame("fields"))?;
            options.heed(input);
        }
        let has_usual_pose =
            sensors.contains(&Sensor::Pose) && options.topics().iter().all(|(named, _)| *named != Sensor::Pose);
        patterns.extend(has_usual_pose.then(|| (Sensor::Pose, session.names.resolve(Sensor::Pose.topic()))));
        let (taken, refused, pairing, paired) = Default::default();
        let (beacons, log) = (BeaconNames::new(anchors), session.log.clone());
        Ok(Self { options, patterns, has_usual_pose, taken, refused, beacons, pairing, paired, log })
    }

    /// Whether the sensor's usual topic is to be left alone.
    pub fn replaces(&self, sensor: Sensor) -> bool {
        self.options.topics().iter().any(|(named, _)| *named == sensor)
    }

    /// What is named and has no subscription. A wildcard may match other topics too, as long as one serves.
    pub fn missing(&self) -> Vec<Topic> {
        let open = self.patterns.iter().filter(|(sensor, pattern)| {
            !self.is_usual(*sensor) && !self.taken.iter().any(|(taken, name)| taken == sensor && matches(pattern, name))
        });
        let topic = |(sensor, pattern): &(Sensor, String)| {
            let refused = self.refused.iter().find(|topic| topic.sensor == *sensor && matches(pattern, &topic.name));
            refused.cloned().unwrap_or_else(|| Topic::new(*sensor, pattern.clone(), None))
        };
        open.map(topic).collect()
    }

    /// Subscribes to what has been published of `sensors` since the last look.
    pub fn discover(&mut self, node: &mut Node, sensors: &[Sensor], qos: &QosProfile) -> Vec<Feed> {
        if self.patterns.is_empty() {
            return Vec::new();
        }
        let mut names: Vec<_> = node.get_topic_names_and_types().unwrap_or_default().into_keys().collect();
        names.sort();
        let mut feeds = Vec::new();
        for (name, sensor) in names.iter().flat_map(|name| sensors.iter().map(move |sensor| (name, *sensor))) {
            let is_named = self.patterns_of(sensor).any(|pattern| matches(pattern, name));
            let is_refused = self.refused.iter().any(|topic| (topic.sensor, &topic.name) == (sensor, name));
            if !is_named || is_refused || self.taken_of(sensor).any(|taken| taken == name) {
                continue;
            }
            let publishers = node.get_publishers_info_by_topic(name, false).unwrap_or_default();
            let Some(publisher) = publishers.first() else { continue };
            let topic = Topic::new(sensor, name.clone(), None);
            match self.subscribe(node, &topic, &publisher.topic_type, qos) {
                Ok(take) => {
                    self.taken.push((sensor, name.clone()));
                    feeds.push(Feed::new(topic, take));
                }
                Err(cause) => {
                    self.log.info(&format!("{name} is not taken for the {}: {cause}", sensor.role()));
                    self.refused.push(Topic { trouble: Some(cause), ..topic });
                }
            }
        }
        feeds
    }

    /// Delivers a message of any topic, with its beacon named or its half of the IMU paired.
    pub fn pass(&mut self, topic: &mut Topic, mut message: Message, deliver: &mut impl FnMut(Message)) {
        let sensor = topic.sensor;
        if !self.may_be_several(sensor) {
            return deliver(message);
        }
        match &mut message.body {
            Body::Range { beacon, .. } => {
                if let Some(name) = self.beacons.of(&topic.name, beacon) {
                    *beacon = name;
                    deliver(message);
                }
            }
            Body::Imu { acceleration_variance, angular_velocity_variance, .. } => {
                let half = match (*acceleration_variance == ABSENT, *angular_velocity_variance == ABSENT) {
                    (false, true) => Some(Half::Accelerometer),
                    (true, false) => Some(Half::Gyro),
                    _ => half_named(&topic.name),
                };
                match half {
                    Some(half) => self.pairing.push(half, &message, &mut self.paired),
                    None if self.taken_of(sensor).count() == 1 => deliver(message),
                    None => {
                        topic.trouble = Some("of two IMU topics, one's name must say accel and the other's gyro".into())
                    }
                }
                self.paired.drain(..).for_each(deliver);
            }
            _ => deliver(message),
        }
    }

    fn is_usual(&self, sensor: Sensor) -> bool {
        sensor == Sensor::Pose && self.has_usual_pose
    }

    fn patterns_of(&self, sensor: Sensor) -> impl Iterator<Item = &str> {
        self.patterns.iter().filter(move |(named, _)| *named == sensor).map(|(_, pattern)| &**pattern)
    }

    fn taken_of(&self, sensor: Sensor) -> impl Iterator<Item = &str> {
        self.taken.iter().filter(move |(taken, _)| *taken == sensor).map(|(_, name)| &**name)
    }

    fn may_be_several(&self, sensor: Sensor) -> bool {
        self.patterns_of(sensor).enumerate().any(|(index, pattern)| index > 0 || pattern.contains('*'))
    }

    fn subscribe(&mut self, node: &mut Node, topic: &Topic, type_name: &str, qos: &QosProfile) -> Result<Take, String> {
        let Topic { sensor, name, .. } = topic;
        if self.is_usual(*sensor)
            && !["geometry_msgs/", "nav_msgs/"].iter().any(|package| type_name.starts_with(package))
        {
            return Err(format!("it carries {type_name}, which is only read if `sources` names the topic"));
        }
        let definition = installed::definition(type_name)?;
        let (decoder, note) = Decoder::for_topic(*sensor, name, type_name, &definition, &self.options)?;
        let taken: Vec<_> = self.taken_of(*sensor).collect();
        if *sensor != Sensor::Range && taken.len() > usize::from(*sensor == Sensor::Imu) {
            return Err(format!("the {} already comes from {}", sensor.role(), taken.join(" and ")));
        }
        let stream = installed::subscribe(node, name, type_name, qos.clone())?;
        self.log.info(&note.unwrap_or_else(|| format!("{name}: read for the {} as {type_name}", sensor.role())));
        if *sensor == Sensor::Range {
            self.beacons.add(name);
        }
        Ok(decoding(decoder, stream))
    }
}
