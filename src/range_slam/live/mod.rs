//! The live estimator and its parts.

mod aiding;
mod bridge;
mod estimator;
mod nearby;
mod newcomers;
mod process_noise;
mod schedule;
mod solve;
mod state;
mod strapdown;
mod tracker;
mod vehicle;

pub use self::estimator::RangeSlam;
#[cfg(test)]
pub(crate) use self::schedule::EPOCH;
