//! Which topics are silent, and why, as far as the ROS graph tells.

use std::time::{Duration, Instant};

use r2r::Node;
use r2r::qos::ReliabilityPolicy;

use super::inputs::Topic;
use crate::sample::message::Sensor;

/// A topic is silent after this long: discovery takes a second or two, and receivers send at 1 Hz.
const SILENCE: Duration = Duration::from_secs(3);

/// A subscription at one moment.
#[derive(Clone)]
pub(super) struct Listening {
    pub topic: Topic,
    pub silence: Option<Silence>,
}

#[derive(Clone)]
pub(super) struct Silence {
    /// The topic and the cause.
    pub text: String,
    /// Whether the user has set up a source for it, so that it is no unused option.
    pub expected: bool,
}

pub(super) fn examine(node: &Node, topic: Topic, started: Instant, reliable: bool) -> Listening {
    let silent = topic.last_heard.unwrap_or(started).elapsed() > SILENCE;
    let trouble = topic.trouble.as_ref().map(|cause| format!("{} is not read: {cause}", topic.name));
    let silence = trouble.map(|text| Silence { text, expected: true });
    Listening { silence: silence.or_else(|| silent.then(|| explain(node, &topic, reliable))), topic }
}

fn explain(node: &Node, topic: &Topic, reliable: bool) -> Silence {
    let publishers = node.get_publishers_info_by_topic(&topic.name, false).unwrap_or_default();
    // Empty for one of `sources`.
    let needed = topic.message_type.unwrap_or_default();
    let fitting: Vec<_> = publishers.iter().filter(|one| needed.is_empty() || one.topic_type == needed).collect();
    let cause = match (publishers.first(), fitting.first()) {
        (None, _) if needed.is_empty() => "nothing publishes it; start the driver or mend `sources`".into(),
        (None, _) => "nothing publishes it; start the driver or remap the topic".into(),
        (Some(other), None) => format!(
            "it carries {}, and {needed} is needed; other types are read with sources:={}={}",
            other.topic_type,
            topic.sensor.role(),
            topic.name
        ),
        _ if reliable && fitting.iter().all(|one| one.qos_profile.reliability == ReliabilityPolicy::BestEffort) => {
            "its publisher is best effort, which `reliable: true` does not match".into()
        }
        _ => "its publisher sends nothing".into(),
    };
    let has_source = topic.last_heard.is_some() || !publishers.is_empty();
    // A localiser is silent while the robot stands, and is stopped once the beacons are surveyed. So are links.
    let expected = if has_source { ![Sensor::Pose, Sensor::Link].contains(&topic.sensor) } else { needed.is_empty() };
    Silence { text: format!("{} is silent: {cause}", topic.name), expected }
}
