//! One subscription, and the messages that it has brought.

use std::collections::VecDeque;
use std::time::Instant;

use futures::{FutureExt, Stream, StreamExt};

use crate::recording::Decoder;
use crate::ros::session::Clock;
use crate::sample::message::{Message, Sensor};

/// A subscription, as others see it.
#[derive(Clone)]
pub(in crate::ros) struct Topic {
    pub sensor: Sensor,
    /// After remapping.
    pub name: String,
    /// `None` for one of `sources`, which may have any.
    pub message_type: Option<&'static str>,
    pub last_heard: Option<Instant>,
    /// Why its messages cannot be used.
    pub trouble: Option<String>,
}

impl Topic {
    pub(super) fn new(sensor: Sensor, name: String, message_type: Option<&'static str>) -> Self {
        Self { sensor, name, message_type, last_heard: None, trouble: None }
    }
}

/// Appends what a ROS message holds that r2r has taken from DDS, or says what is wrong with it. `None` if there is none.
pub(super) type Take = Box<dyn FnMut(&Clock, &mut VecDeque<Message>) -> Option<Result<(), &'static str>> + Send>;

/// Takes serialised messages from a stream.
pub(super) fn decoding(mut decoder: Decoder, mut stream: impl Stream<Item = Vec<u8>> + Unpin + Send + 'static) -> Take {
    let (mut decoded, mut any_valid) = (Vec::new(), false);
    Box::new(move |clock, waiting| {
        let bytes = stream.next().now_or_never().flatten()?;
        let fits = decoder.decode(&bytes, clock.now(), &mut decoded).is_some();
        any_valid |= !decoded.is_empty();
        waiting.extend(decoded.drain(..));
        Some(match fits {
            false => Err("its messages do not fit the fields that were taken for it"),
            true if !any_valid && decoder.invalid > 0 => Err("all its measurements are flagged as invalid"),
            true => Ok(()),
        })
    })
}

pub(super) struct Feed {
    pub topic: Topic,
    take: Take,
    pub waiting: VecDeque<Message>,
    /// Whether the last spin found nothing.
    pub drained: bool,
}

impl Feed {
    pub fn new(topic: Topic, take: Take) -> Self {
        Self { topic, take, waiting: VecDeque::new(), drained: true }
    }

    /// Takes what the last spin has found.
    pub fn poll(&mut self, clock: &Clock) {
        let taken = (self.take)(clock, &mut self.waiting);
        self.drained = taken.is_none();
        if let Some(outcome) = taken {
            (self.topic.last_heard, self.topic.trouble) = (Some(Instant::now()), outcome.err().map(String::from));
        }
    }
}
