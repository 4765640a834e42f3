//! One module for each kind of measurement. Code outside of this folder asks what is observable, and never which
//! sensors there are.

mod fix;
mod imu;
mod odometry;
mod pose;
pub(crate) mod range;
mod rest;
mod tags;
#[cfg(test)]
pub(crate) mod tests;
pub(crate) mod vehicle;

use super::config::Config;
use super::diagnosis::Diagnosis;
use super::measurements::Log;
use super::model::{Data, Problem, is_contradicted};
use crate::math::robust::Loss;

/// The loss of every aid's rows. Their outliers are such as a wheel that spins or a frame that is reset.
pub(crate) const AID_LOSS: Loss = Loss { lower: 3.0, upper: 3.0, outlier: 6.0 };
/// A path shows which way the body goes once it is this many range errors long.
const SETTING_OFF: f64 = 8.0;
/// The standard deviation of a lever arm along each axis before any data, in metres.
pub(crate) const LEVER_ARM: f64 = 0.3;

/// An empty log with every aid, in the order of their slots. Aids that follow turns best come first.
pub(crate) fn data(config: &Config) -> Data {
    Data {
        log: Log::default(),
        aids: vec![
            Box::new(imu::ImuAid::new(config)),
            Box::new(odometry::OdometryAid::new(config)),
            Box::new(fix::FixAid::new(config)),
            Box::new(tags::TagsAid),
            Box::new(pose::PoseAid::new(config)),
        ],
    }
}

/// The most seconds between knots that follow a vehicle's turns: a quarter, unless the ranges are slower still.
fn turning_spacing(problem: &Problem) -> f64 {
    (problem.snapshots.period / 2.0).max(0.25)
}

/// Keeps the items of a series, which is in order of `time`, from one time to another.
fn retain_between<T>(series: &mut Vec<T>, time: fn(&T) -> f64, from: f64, to: f64) {
    series.truncate(series.partition_point(|item| time(item) <= to));
    series.drain(..series.partition_point(|item| time(item) < from));
}

/// The fault of a part whose estimated place is so many metres from a given one, if that is many.
fn misplaced(what: &'static str, metres: Option<f64>) -> Option<Diagnosis> {
    metres.filter(|metres| is_contradicted(*metres)).map(|metres| Diagnosis::Misplaced { what, metres })
}
