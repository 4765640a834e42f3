//! What the aids have in common: their order, their loss, and small helpers.

use crate::math::robust::Loss;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::model::{Problem, Slot, is_contradicted};

/// Each aid's place in the list. Those that follow turns best come first.
pub(super) const IMU: Slot = Slot(0);
pub(super) const ODOMETRY: Slot = Slot(1);
pub(super) const FIX: Slot = Slot(2);
pub(super) const TAGS: Slot = Slot(3);
pub(super) const POSE: Slot = Slot(4);
pub(super) const HEIGHT: Slot = Slot(5);

/// The loss of every aid's rows. Their outliers are such as a wheel that spins or a frame that is reset.
pub(crate) const AID_LOSS: Loss = Loss { lower: 3.0, upper: 3.0, outlier: 6.0 };
/// A path shows which way the body goes once it is this many range errors long.
pub(super) const SETTING_OFF: f64 = 8.0;
/// The standard deviation of a lever arm along each axis before any data, in metres.
pub(crate) const LEVER_ARM: f64 = 0.3;

/// The standard deviation of the seconds by which a driver or a localiser stamps its poses late.
pub(super) const LATENCY: f64 = 0.1;
/// The fewest fixes or poses that can lay a path on their frame.
pub(super) const LEAST_PLACES: usize = 8;

/// The most seconds between knots that follow a vehicle's turns: a quarter, and up to two where the ranges are slow.
/// Live, the last segment has no odometry yet, and a long one would follow any echo.
pub(super) fn turning_spacing(problem: &Problem) -> f64 {
    (problem.snapshots.period / 2.0).clamp(0.25, if problem.live { 0.5 } else { 2.0 })
}

/// Keeps the items of a series, which is in order of `time`, from one time to another.
pub(super) fn retain_between<T>(series: &mut Vec<T>, time: fn(&T) -> f64, from: f64, to: f64) {
    series.truncate(series.partition_point(|item| time(item) <= to));
    series.drain(..series.partition_point(|item| time(item) < from));
}

/// The fault of a part whose estimated place is so many metres from a given one, if that is many.
pub(super) fn misplaced(what: &'static str, metres: Option<f64>) -> Option<Diagnosis> {
    metres.filter(|metres| is_contradicted(*metres)).map(|metres| Diagnosis::Misplaced { what, metres })
}
