//! The measurement that holds tilt: velocity is the velocity of travel, plus jitter of zero mean.

use super::motion_model::MotionModel;
use super::state::{States, TRAVEL, VELOCITY};
use crate::math::gain;

/// Seconds for which jitter keeps its sign: on wheels, and carried or flying.
const JITTER_TIME: (f64, f64) = (0.1, 0.5);
/// The least jitter, in m/s·√s.
const MIN_JITTER: f64 = 0.04;
/// The power of jitter that is assumed at the start, in (m/s)², and the seconds it is averaged over.
pub(super) const JITTER: (f64, f64) = (0.1, 2.5);

/// Takes a step of `seconds` into the states, and into `power`, that of the jitter on each axis.
pub(super) fn update(states: &mut States, power: &mut f64, model: &MotionModel, seconds: f64) {
    *power += ((states.pair(VELOCITY) - states.pair(TRAVEL)).norm_squared() / 2.0 - *power) * gain(seconds, JITTER.1);
    let variance = (MIN_JITTER.powi(2) + model.between(JITTER_TIME) * *power) / seconds;
    (0..2).for_each(|axis| states.update_linear(&[(VELOCITY + axis, 1.0), (TRAVEL + axis, -1.0)], 0.0, variance));
}
