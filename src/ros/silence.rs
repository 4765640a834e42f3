//! Which topics are silent, and why, as far as the ROS graph tells.

use std::time::{Duration, Instant};

use r2r::Node;
use r2r::qos::ReliabilityPolicy;

use super::inputs::Topic;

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
    pub cause: String,
    /// Whether the user has set up a source for it, so that it is no unused option.
    pub expected: bool,
}

pub(super) fn examine(node: &Node, topic: Topic, started: Instant, reliable: bool) -> Listening {
    let silent = topic.last_heard.unwrap_or(started).elapsed() > SILENCE;
    Listening { silence: silent.then(|| explain(node, &topic, reliable)), topic }
}

fn explain(node: &Node, topic: &Topic, reliable: bool) -> Silence {
    let publishers = node.get_publishers_info_by_topic(&topic.name, false).unwrap_or_default();
    let fitting: Vec<_> = publishers.iter().filter(|publisher| publisher.topic_type == topic.message_type).collect();
    let cause = match (publishers.first(), fitting.first()) {
        (None, _) => "nothing publishes it; start the driver or remap the topic".into(),
        (Some(other), None) => format!("it carries {}, and {} is needed", other.topic_type, topic.message_type),
        _ if reliable && fitting.iter().all(|one| one.qos_profile.reliability == ReliabilityPolicy::BestEffort) => {
            "its publisher is best effort, which `reliable: true` does not match".into()
        }
        _ => "its publisher sends nothing".into(),
    };
    Silence { cause, expected: topic.last_heard.is_some() || !publishers.is_empty() }
}
