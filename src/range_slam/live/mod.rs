//! The parts of the live estimator.

mod agility;
mod schedule;
mod tracker;
mod vehicle;

pub(super) use schedule::Schedule;
pub(super) use tracker::Tracker;
pub(super) use vehicle::vehicle;
