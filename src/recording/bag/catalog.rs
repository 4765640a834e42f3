//! The topics of a bag, over all its files.

use std::collections::HashMap;
use std::sync::Arc;

use super::source::Trouble;
use crate::recording::error::excerpt;
use crate::recording::limits;
use crate::recording::options::Options;
use crate::recording::ros_types::{Described, Layout, Wire};
use crate::sample::message::Sensor;

#[derive(Clone, Debug)]
pub(super) struct Topic {
    pub name: String,
    /// `package/msg/Type`, for ROS 1 too.
    pub type_name: String,
    pub wire: Wire,
    pub definition: Option<Arc<str>>,
    pub count: u64,
    /// Whether its container knows that it holds no measurements, whatever its fields are called.
    pub is_no_sensor: bool,
}

impl Topic {
    pub fn new(name: String, type_name: &str, wire: Wire, definition: Option<Arc<str>>) -> Self {
        let type_name = match type_name.split_once('/') {
            Some((package, name)) if !name.contains('/') => format!("{package}/msg/{name}"),
            _ => type_name.into(),
        };
        Self { name, type_name, wire, definition, count: 0, is_no_sensor: false }
    }

    /// Nothing if its messages cannot be decoded.
    pub fn described(&self) -> Option<Described<'_>> {
        let definition = self.definition.as_deref();
        (self.wire != Wire::Other).then_some(Described { name: &self.name, type_name: &self.type_name, definition })
    }

    pub fn is_typed_as(&self, sensor: Sensor) -> bool {
        self.described().is_some_and(|topic| topic.is_typed_as(sensor))
    }

    pub fn holds_joints(&self) -> bool {
        self.count > 0
            && self.type_name == "tf2_msgs/msg/TFMessage"
            && self.name.rsplit('/').next() == Some("tf_static")
    }

    pub fn layout(&self, sensor: Sensor, options: &Options) -> Result<(Layout, Option<String>), String> {
        let other = || format!("{} is not serialised as ROS 1 or ROS 2 messages are", excerpt(&self.name));
        self.described().ok_or_else(other)?.layout(sensor, options)
    }
}

#[derive(Default)]
pub(super) struct Catalog {
    pub topics: Vec<Topic>,
    places: HashMap<(String, String, Wire), usize>,
    bytes: usize,
}

impl Catalog {
    /// The place of a topic, which is added if it is new.
    pub fn add(&mut self, topic: Topic) -> Result<usize, Trouble> {
        let key = (topic.name.clone(), topic.type_name.clone(), topic.wire);
        if let Some(place) = self.places.get(&key) {
            return Ok(*place);
        }
        self.bytes += 2 * (key.0.len() + key.1.len()) + topic.definition.as_deref().map_or(0, str::len);
        check_size(self.topics.len(), self.bytes)?;
        self.places.insert(key, self.topics.len());
        self.topics.push(topic);
        Ok(self.topics.len() - 1)
    }
}

/// Refuses one more description where there are `count` already, or all take `bytes`.
pub(super) fn check_size(count: usize, bytes: usize) -> Result<(), Trouble> {
    if count >= limits::TOPICS {
        Err(Trouble::Refused(format!("it has more than the limit of {} topics or types", limits::TOPICS)))
    } else if bytes > limits::CATALOG_BYTES {
        Err(Trouble::too_large("the description of its topics", bytes as u64, limits::CATALOG_BYTES as u64))
    } else {
        Ok(())
    }
}

/// The wire format that MCAP or rosbag2 calls `encoding`.
pub(super) fn wire_named(encoding: &str) -> Wire {
    match encoding {
        "cdr" => Wire::Cdr,
        "ros1" => Wire::Ros1,
        _ => Wire::Other,
    }
}

/// The names of the topics at `places`.
pub(super) fn list(topics: &[Topic], places: &[usize]) -> String {
    const MOST: usize = 16;
    let names: Vec<_> = places.iter().take(MOST).map(|place| excerpt(&topics[*place].name)).collect();
    names.join(", ") + if places.len() > MOST { ", …" } else { "" }
}
