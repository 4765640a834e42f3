//! Notices a gyro that keeps disagreeing with the accelerometer: a wrong unit, scale or sign, or
//! saturation.
//!
//! The filter cannot state such an error, since it takes leaked gravity for acceleration. But true
//! horizontal acceleration leaves the vertical part of specific force at g, and a wrong tilt
//! shortens it, so that the body seems to sink ever faster. The *misfit* is as much of the force's
//! lean as that shortening bears out.

use nalgebra::Vector3;

use super::fault::Fault;
use crate::gravity::filter::{Filter, UNKNOWN_TILT, state::Motion, strapdown::Block};
use crate::math::gain;
use crate::sample::STANDARD_GRAVITY;

/// Seconds over which specific force is averaged, and over which all else is.
const MEMORIES: (f64, f64) = (1.0, 10.0);
/// Over seconds, specific force is shorter than the first of these many g only if gravity was taken out of it.
/// Beyond the second its peaks may be clipped, which shortens its mean as well.
const LENGTHS: (f64, f64) = (0.75, 1.5);
/// The vertical speed that a body may truly gain, in m/s: a hand, and a drone or a vehicle.
const TRUE_SINKS: (f64, f64) = (2.0, 10.0);
/// Those two keep specific force within about this many radians of one axis of their own.
const THRUST_SPREAD: f64 = 0.45;
/// A misfit counts above this many radians.
const CLEAR_MISFIT: f64 = 0.18;
/// The gyro is distrusted above the first of these seconds of misfit, until they are below the second.
const DISTRUST: (f64, f64) = (6.0, 2.0);
/// Seconds over which those fade.
const FADING: f64 = 20.0;

/// Recent means of specific force.
#[derive(Clone, Debug, Default)]
struct Force {
    /// Two in series in the level frame, so that the swing of an arm cancels, and the seconds since that began.
    smoothed: Vector3<f64>,
    level: Vector3<f64>,
    levelled: f64,
    /// Of its length and of its direction in sensor axes, and the seconds behind them.
    length: f64,
    direction: Vector3<f64>,
    age: f64,
    /// The downward speed that it has lately given, in m/s.
    sink: f64,
}

impl Force {
    fn update(&mut self, block: &Block, motion: &Motion) {
        let (seconds, read) = (block.seconds, &block.acceleration);
        let share = gain(seconds, MEMORIES.0.min(self.levelled));
        self.smoothed += (motion.force - self.smoothed) * share;
        self.level += (self.smoothed - self.level) * share;
        self.levelled += seconds;
        let share = gain(seconds, MEMORIES.1.min(self.age));
        self.length += ((read.mean.norm_squared() + read.variance).sqrt() - self.length) * share;
        self.direction += (read.mean.try_normalize(0.0).unwrap_or_default() - self.direction) * share;
        self.age += seconds;
        self.sink += (STANDARD_GRAVITY - motion.force.z) * seconds - self.sink * gain(seconds, MEMORIES.1);
    }

    /// In radians; zero where the body may truly be sinking, or the accelerometer be clipped.
    fn misfit(&self) -> f64 {
        let along_one_axis = 1.0 - self.direction.norm_squared() < THRUST_SPREAD.powi(2);
        let true_sink = if along_one_axis { TRUE_SINKS.1 } else { TRUE_SINKS.0 };
        if self.sink.abs() < true_sink || self.length > LENGTHS.1 * STANDARD_GRAVITY {
            return 0.0;
        }
        let lean = self.level.xy().norm().atan2(self.level.z);
        (self.level.z / STANDARD_GRAVITY).clamp(-1.0, 1.0).acos().min(lean)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct GyroCheck {
    force: Force,
    /// The mean square of the misfits that counted, and their fading sum of seconds.
    power: f64,
    fault_time: f64,
    distrusted: bool,
    /// The least standard deviation of tilt that may be stated, in radians.
    pub sigma: f64,
}

impl GyroCheck {
    /// Forgets the level frame, where tilt begins anew.
    pub fn interrupt(&mut self) {
        self.force.levelled = 0.0;
    }

    pub fn fault(&self) -> Option<Fault> {
        let weightless = self.force.age > MEMORIES.0 && self.force.length < LENGTHS.0 * STANDARD_GRAVITY;
        weightless.then_some(Fault::NoGravity).or(self.distrusted.then_some(Fault::Gyro))
    }

    /// Takes a step of an unaided filter.
    pub fn update(&mut self, block: &Block, filter: &Filter) {
        self.force.update(block, &filter.motion);
        // Acceleration from which gravity was removed is no fault of the gyro.
        let has_gravity = self.force.length > LENGTHS.0 * STANDARD_GRAVITY;
        let misfit = self.force.misfit();
        let clear = has_gravity && block.acceleration.clipped == 0.0 && misfit > CLEAR_MISFIT;
        self.fault_time *= 1.0 - gain(block.seconds, FADING);
        if clear {
            self.power += (misfit * misfit - self.power) * gain(block.seconds, MEMORIES.1.min(self.fault_time));
            self.fault_time += block.seconds;
        }
        self.distrusted = self.fault_time > if self.distrusted { DISTRUST.1 } else { DISTRUST.0 };
        let lasting = if self.fault().is_some() && !(filter.at_rest() && has_gravity) {
            self.power.sqrt().max(UNKNOWN_TILT)
        } else {
            0.0
        };
        self.sigma = lasting.max(if clear { misfit } else { 0.0 });
    }
}
