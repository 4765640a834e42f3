//! The topics of a bag, over all its files.

use std::collections::HashMap;
use std::sync::Arc;

use super::source::Trouble;
use crate::recording::limits;
use crate::recording::ros_types::Wire;

#[derive(Clone, Debug)]
pub(super) struct Topic {
    pub name: String,
    /// `package/msg/Type`, for ROS 1 too.
    pub type_name: String,
    pub wire: Wire,
    pub definition: Option<Arc<str>>,
    pub count: u64,
}

impl Topic {
    pub fn new(name: String, type_name: &str, wire: Wire, definition: Option<Arc<str>>) -> Self {
        let type_name = match type_name.split_once('/') {
            Some((package, name)) if !name.contains('/') => format!("{package}/msg/{name}"),
            _ => type_name.into(),
        };
        Self { name, type_name, wire, definition, count: 0 }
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
