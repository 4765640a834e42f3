//! The live estimator and its parts.

mod estimator;
mod process_noise;
mod schedule;
mod state;
mod strapdown;
mod tracker;
mod vehicle;

#[cfg(test)]
pub(crate) use self::estimator::EPOCH;
pub use self::estimator::RangeSlam;
