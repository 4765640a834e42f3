//! Recorded messages as ROS messages again, with their faults left in. The code that writes bags encodes them.

use r2r::{Node, PublisherUntyped, QosProfile};

use super::twist::Differences;
use crate::recording::{Encoder, RANGES as RANGES_TYPE};
use crate::ros::Error;
use crate::ros::convert::text;
use crate::ros::inputs::{DEPTH, RANGES};
use crate::ros::names::prefixed;
use crate::sample::message::{Body, Message, Sensor, plain_frame};

/// A publisher for each sensor that the recording has, by its topic.
pub(super) struct Topics {
    publishers: Vec<(&'static str, PublisherUntyped)>,
    frame_prefix: String,
    twists: Differences,
    encoder: Encoder,
}

impl Topics {
    pub fn new(node: &mut Node, sensors: &[Sensor], frame_prefix: &str) -> Result<Self, Error> {
        let array = sensors.contains(&Sensor::Range).then_some((RANGES, RANGES_TYPE));
        let topics = sensors.iter().map(|sensor| (sensor.topic(), sensor.type_name())).chain(array);
        let publisher = |(topic, type_name)| {
            Ok((topic, node.create_publisher_untyped(topic, type_name, QosProfile::default().keep_last(DEPTH))?))
        };
        let publishers = topics.map(publisher).collect::<Result<_, Error>>()?;
        Ok(Self {
            publishers,
            frame_prefix: frame_prefix.into(),
            twists: Differences::default(),
            encoder: Encoder::default(),
        })
    }

    pub fn subscribers(&self) -> usize {
        self.publishers.iter().filter_map(|(_, publisher)| publisher.get_inter_process_subscription_count().ok()).sum()
    }

    pub fn publish(&mut self, message: &Message) -> Option<()> {
        let Self { publishers, frame_prefix, twists, encoder } = self;
        let frame = |recorded: &str| {
            text(&if frame_prefix.is_empty() { recorded.into() } else { prefixed(frame_prefix, plain_frame(recorded)) })
        };
        let mut topic = message.sensor().topic();
        match &message.body {
            // Only `sensor_msgs/Range` states limits or a variance.
            Body::Range { beacon, tag, range, min_range, max_range, rating }
                if tag.is_some() || (max_range <= min_range && rating.variance == 0.0) =>
            {
                topic = RANGES;
                encoder.range_of_tag(
                    message.stamp,
                    &tag.as_deref().map(frame).unwrap_or_default(),
                    &text(beacon),
                    *range,
                );
            }
            Body::Difference { beacon, reference, tag, difference } => {
                let (ends, tag) =
                    ([beacon, reference].map(|name| text(name).into()), tag.as_deref().map(|tag| frame(tag).into()));
                encoder
                    .message(&Message { body: Body::of_pair(Sensor::Tdoa, ends, tag, *difference), ..message.clone() });
            }
            Body::Odometry { child_frame, position, orientation, variance } => {
                let stamp = if message.stamp.nanos() == 0 { message.received } else { message.stamp };
                let (twist, variances) = twists.next(stamp, position, orientation);
                encoder.begin().header(message.stamp, &frame(&message.frame)).string(&frame(child_frame));
                encoder
                    .pose(position, orientation)
                    .floats(&[*variance])
                    .floats(&[0.0; 35])
                    .floats(twist.as_slice())
                    .diagonal(variances.as_slice());
            }
            _ => _ = encoder.message(&Message { frame: frame(&message.frame).into(), ..message.clone() }),
        }
        // It fails only once the node is gone.
        publishers.iter().find(|(name, _)| *name == topic)?.1.publish_raw(encoder.bytes()).ok()
    }
}
