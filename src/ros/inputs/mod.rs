//! A node's subscriptions, merged into one stream in the order of their stamps.
//!
//! r2r takes one message per topic and spin, so a backlog would come out with the slow topics far
//! ahead of the fast ones. A message is therefore passed on only when every other topic is known to
//! be empty or to hold a later one. With no backlog that is at once.

mod beacons;
mod feed;

mod sources;
mod standard;

use std::time::Duration;

use r2r::{Node, QosProfile};

use super::Error;
use super::names::Names;
use super::session::{Clock, SPIN_TIMEOUT, Session};
use crate::pipeline::options::Hosted;
use crate::pipeline::{Pipeline, Settings};
use crate::sample::Anchor;
use crate::sample::message::{Message, Sensor};
use feed::Feed;
pub(super) use feed::Topic;
use sources::Sources;
pub(super) use standard::RANGES;

/// Messages that DDS holds for each subscription: four seconds of the fastest IMU.
pub(super) const DEPTH: usize = 4000;

pub(super) struct Inputs {
    feeds: Vec<Feed>,
    sources: Sources,
    /// The sensors that are subscribed to. One that is switched off later stays among them.
    sensors: Vec<Sensor>,
    names: Names,
    qos: QosProfile,
    clock: Clock,
}

impl Inputs {
    /// The lead sensor comes first. DDS is asked in this order, so that whatever arrived before a
    /// message of the lead is seen with it.
    pub fn new<E: Hosted>(session: &mut Session, settings: &Settings<E>, anchors: &[Anchor]) -> Result<Self, Error> {
        let qos = QosProfile::default().keep_last(DEPTH);
        let qos = if settings.common.reliable { qos.reliable() } else { qos.best_effort() };
        let sensors: Vec<_> = Pipeline::<E>::sensors().collect();
        let sources = Sources::new(session, &sensors, &settings.common, settings.input(), anchors)?;
        let (names, clock) = (session.names.clone(), session.clock.clone());
        let mut inputs = Self { feeds: Vec::new(), sources, sensors: Vec::new(), names, qos, clock };
        inputs.add(&mut session.node, &used(settings))?;
        Ok(inputs)
    }

    /// Subscribes to those of these sensors that are new.
    pub fn add(&mut self, node: &mut Node, sensors: &[Sensor]) -> Result<(), Error> {
        for sensor in sensors.iter().copied() {
            if !self.sensors.contains(&sensor) {
                self.sensors.push(sensor);
                if !self.sources.replaces(sensor) && sensor != Sensor::Pose {
                    self.feeds.extend(standard::subscribe(node, &self.names, sensor, &self.qos)?);
                }
            }
        }
        Ok(())
    }

    /// Subscribes to the `sources` that have appeared, and gives all topics, those that it waits for too.
    pub fn look(&mut self, node: &mut Node) -> Vec<Topic> {
        self.feeds.extend(self.sources.discover(node, &self.sensors, &self.qos));
        let missing = self.sources.missing().into_iter().filter(|topic| self.sensors.contains(&topic.sensor));
        self.feeds.iter().map(|feed| feed.topic.clone()).chain(missing).collect()
    }

    /// Spins once, and hands `deliver` every message whose turn has come.
    pub fn spin(&mut self, node: &mut Node, mut deliver: impl FnMut(Message)) {
        let idle = self.feeds.iter().all(|feed| feed.waiting.is_empty());
        node.spin_once(if idle { SPIN_TIMEOUT } else { Duration::ZERO });
        self.feeds.iter_mut().for_each(|feed| feed.poll(&self.clock));
        while let Some((topic, message)) = next(&mut self.feeds) {
            self.sources.pass(topic, message, &mut deliver);
        }
    }
}

/// The sensors that are switched on, the lead first.
pub(super) fn used<E: Hosted>(settings: &Settings<E>) -> Vec<Sensor> {
    Pipeline::<E>::sensors().filter(|sensor| E::uses(&settings.estimator, *sensor)).collect()
}

fn next(feeds: &mut [Feed]) -> Option<(&mut Topic, Message)> {
    let undecided = feeds.iter().any(|feed| feed.waiting.is_empty() && !feed.drained);
    // A topic that never runs dry, on a clock far behind, must not hold up the others for ever.
    if undecided && feeds.iter().all(|feed| feed.waiting.len() < DEPTH) {
        return None;
    }
    let turn = |first: &Message| (if first.stamp.nanos() == 0 { first.received } else { first.stamp }, first.sensor());
    let feed = feeds.iter_mut().filter(|feed| !feed.waiting.is_empty()).min_by_key(|feed| turn(&feed.waiting[0]))?;
    Some((&mut feed.topic, feed.waiting.pop_front()?))
}
