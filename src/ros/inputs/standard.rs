//! Subscriptions to each sensor's usual topic, in its usual type. The code that reads bags reads their messages.

use r2r::{Node, QosProfile};

use super::feed::{Feed, Topic, decoding};
use crate::recording::{Decoder, Options, RANGES as RANGES_TYPE};
use crate::ros::Error;
use crate::ros::names::Names;
use crate::sample::message::Sensor;

/// The topic of our array of ranges.
pub(in crate::ros) const RANGES: &str = "ranges";

pub(super) fn subscribe(node: &mut Node, names: &Names, sensor: Sensor, qos: &QosProfile) -> Result<Vec<Feed>, Error> {
    let array = (sensor == Sensor::Range).then_some((RANGES, RANGES_TYPE));
    let feed = |(topic, type_name): (&str, &'static str)| {
        // All beacons share these topics, so none is named after its topic.
        let (decoder, _) = Decoder::for_topic(sensor, "", type_name, "", &Options::default()).map_err(Error::Usage)?;
        let take = decoding(decoder, node.subscribe_raw(topic, type_name, qos.clone())?);
        Ok(Feed::new(Topic::new(sensor, names.resolve(topic), Some(type_name)), take))
    };
    [(sensor.topic(), sensor.type_name())].into_iter().chain(array).map(feed).collect()
}
