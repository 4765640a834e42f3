//! What differs from node to node: the topics that an estimator's answers go to.

use r2r::Node;

use super::Error;
use super::heard::Heard;
use super::host::Shared;
use super::session::Session;
use super::store::Store;
use crate::pipeline::Settings;
use crate::pipeline::options::Hosted;
use crate::sample::gate::Gate;
use crate::sample::message::{Message, Sensor};
use crate::sample::{Anchor, Sample};

type Options<A> = <<A as Adapter>::Estimator as Hosted>::Options;

/// What an adapter publishes from.
pub(super) struct View<'a, E> {
    pub estimator: &'a E,
    pub heard: &'a Heard,
}

pub(super) trait Adapter: Sized + Send + 'static {
    type Estimator: Hosted;

    /// Whether one sample can keep the estimator busy for long. It then gets a thread of its own.
    const SOLVES_LONG: bool = false;

    /// Makes the publishers.
    fn new(node: &mut Node, options: &Options<Self>) -> Result<Self, Error>;

    /// Adds the services and subscriptions that only this node has.
    fn extend(_: &mut Session, _: &Options<Self>, _: &Shared<Self>, _: &Store) -> Result<(), Error> {
        Ok(())
    }

    /// The surveyed beacons, after which those on a topic of their own are named.
    fn anchors(&self) -> &[Anchor] {
        &[]
    }

    /// Gives a new estimator what it needs beyond its config.
    fn prepare(&self, _: &mut Self::Estimator) {}

    /// Whether a message is one that it has published itself, which must not count as a measurement.
    fn is_own(&self, _: &Message) -> bool {
        false
    }

    /// Sees each message before the gate does, and so with its frames.
    fn hear(&mut self, _: &Message, _: &mut Self::Estimator, _: &Settings<Self::Estimator>) {}

    /// Publishes what follows from a message of this sensor, which the gate may still be holding back.
    fn anticipate(&mut self, _: Sensor, _: &Gate, _: &View<'_, Self::Estimator>) {}

    /// Publishes what follows from a sample that the estimator has just taken.
    fn publish(&mut self, sample: &Sample, view: &View<'_, Self::Estimator>);

    /// Brings the latched topics up to date: at the start, after a service, and once a second.
    fn show(&mut self, _: &View<'_, Self::Estimator>) {}

    /// The estimator has started afresh, perhaps at an earlier time.
    fn restart(&mut self) {}

    /// The node is about to end.
    fn close(&mut self) {}

    /// For a localiser: whether its transform is valid, and else what is missing although the estimator has converged.
    fn validity(&self) -> Option<(bool, Option<&'static str>)> {
        None
    }

    /// What the user should know of the node, beyond the estimator's own warnings.
    fn warning(&self, _: &View<'_, Self::Estimator>) -> Option<String> {
        None
    }
}
