//! The live estimator and its parts.

mod estimator;
mod guess;
mod nearby;
mod newcomers;
mod pose;
mod schedule;
mod solve;
mod tracker;

pub use self::estimator::RangeSlam;
pub(crate) use self::guess::Guess;
#[cfg(test)]
pub(crate) use self::schedule::EPOCH;
