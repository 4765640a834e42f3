//! Publishers. All are reliable, and none ever waits for a slow subscriber.

use r2r::{Node, Publisher, QosProfile, WrappedTypesupport};

use super::Error;
use crate::sample::Stamp;

/// Messages kept for a subscriber that lags: a second of the fastest IMU.
const DEPTH: usize = 1000;

/// A stream of messages.
pub(super) struct Outlet<T: WrappedTypesupport>(Publisher<T>);

impl<T: WrappedTypesupport + 'static> Outlet<T> {
    pub fn new(node: &mut Node, topic: &str) -> Result<Self, Error> {
        Self::keeping(DEPTH, node, topic)
    }

    /// For messages that are large, or of which only the newest matter.
    pub fn keeping(depth: usize, node: &mut Node, topic: &str) -> Result<Self, Error> {
        Ok(Self(node.create_publisher(topic, QosProfile::default().keep_last(depth))?))
    }

    pub fn subscribers(&self) -> usize {
        self.0.get_inter_process_subscription_count().unwrap_or_default()
    }

    /// Makes and publishes a message, if anyone listens.
    pub fn send(&self, message: impl FnOnce() -> T) {
        if self.subscribers() > 0 {
            // It fails only once the node is gone.
            let _ = self.0.publish(&message());
        }
    }
}

/// A state, which a subscriber that comes later gets too.
pub(super) struct Latched<T: WrappedTypesupport> {
    publisher: Publisher<T>,
    last: Option<T>,
}

impl<T: WrappedTypesupport + PartialEq + 'static> Latched<T> {
    pub fn new(node: &mut Node, topic: &str) -> Result<Self, Error> {
        Ok(Self { publisher: node.create_publisher(topic, latched_qos(1))?, last: None })
    }

    /// Publishes the state if it is news.
    pub fn show(&mut self, message: T) {
        if self.last.as_ref() != Some(&message) {
            let _ = self.publisher.publish(&message);
            self.last = Some(message);
        }
    }
}

pub(super) fn latched_qos(depth: usize) -> QosProfile {
    QosProfile::default().keep_last(depth).transient_local()
}

/// Thins a stream by its own stamps, so that what passes does not depend on the speed of a replay.
pub(super) struct Throttle {
    period: f64,
    last: Option<Stamp>,
}

impl Throttle {
    pub fn new(period: f64) -> Self {
        Self { period, last: None }
    }

    pub fn is_due(&mut self, now: Stamp) -> bool {
        let due = self.last.is_none_or(|last| now.seconds_since(last).abs() >= self.period);
        if due {
            self.last = Some(now);
        }
        due
    }
}
