//! The live estimator and its parts.

mod estimator;
mod nearby;
mod newcomers;
mod pose;
mod schedule;
mod solve;
mod tracker;

pub use self::estimator::RangeSlam;
#[cfg(test)]
pub(crate) use self::schedule::EPOCH;
