//! One adapter per node. Each only copies an estimator's answers into messages.

mod gait_frame;
mod gravity;
mod heading;
mod heard;
mod markers;
mod mounting;
mod range_slam;
mod vehicle_frame;

use r2r::Node;

use super::Error;
use super::host::Shared;
use super::session::Session;
use super::store::Store;
use crate::parameters::nodes::Hosted;
use crate::sample::Sample;
use crate::sample::message::plain_frame;
pub(super) use gait_frame::GaitFrameAdapter;
pub(super) use gravity::GravityAdapter;
pub(super) use heading::HeadingAdapter;
pub(super) use heard::Heard;
pub(super) use range_slam::RangeSlamAdapter;
pub(super) use vehicle_frame::VehicleFrameAdapter;

/// Seconds between transforms on `/tf`: 50 Hz, as odometry is commonly sent.
const TF_PERIOD: f64 = 0.02;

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

    /// Gives a new estimator what it needs beyond its config.
    fn prepare(&self, _: &mut Self::Estimator) {}

    /// Publishes what follows from a sample that the estimator has just taken.
    fn publish(&mut self, sample: &Sample, view: &View<'_, Self::Estimator>);

    /// Brings the latched topics up to date: at the start, after a service, and once a second.
    fn show(&mut self, _: &View<'_, Self::Estimator>) {}

    /// The estimator has started afresh, perhaps at an earlier time.
    fn restart(&mut self) {}

    /// What the user should know although the estimator has converged.
    fn warning(&self, _: &View<'_, Self::Estimator>) -> Option<String> {
        None
    }
}

/// The frame that the parameter `name` gives.
fn frame(name: &str, value: &str) -> Result<String, Error> {
    match plain_frame(value) {
        "" => Err(Error::Usage(format!("parameter `{name}` cannot be empty: it takes the name of a frame"))),
        frame => Ok(frame.into()),
    }
}

/// A message's frame, or the usual one if it names none.
fn or<'a>(frame: &'a str, usual: &'a str) -> &'a str {
    if frame.is_empty() { usual } else { frame }
}
