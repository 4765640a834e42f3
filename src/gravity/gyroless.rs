//! Gravity from an accelerometer alone.
//!
//! Without a gyro a tilt cannot be told from a push. The estimate is a long mean of acceleration,
//! which gives way to a short one where the two have parted by more than vehicles accelerate, or
//! where the reading is steady. What the estimate leaves out counts as its uncertainty.

use nalgebra::Vector3;

use super::filter::{UNKNOWN_TILT, process_noise::ACCEL_BIAS_SIGMA};
use crate::math::gain;
use crate::sample::STANDARD_GRAVITY;

/// Seconds of the long mean: longer than a vehicle speeds up, and shorter than a hill.
const LONG: f64 = 20.0;
/// Seconds of the short mean, and how many are added for each g of shaking.
const SHORT: (f64, f64) = (0.02, 0.5);
/// Seconds of the mean that takes out noise and vibration alone, and over which the estimate settles at rest.
const QUIET: f64 = 0.3;
/// Seconds over which shaking, a parting of the means and the uncertainty are forgotten.
const MEMORIES: (f64, f64, f64) = (2.0, 10.0, 5.0);
/// Means that part by more than this, in g, are a turned sensor: road vehicles seldom reach it.
const TURNED: f64 = 0.45;
/// A reading that stays within this many g for this many seconds is rest. A third of the seconds
/// will do where it has never moved.
const REST: (f64, f64) = (0.01, 3.0);
/// The share of the squared acceleration that the estimate leaves out, which may as well be tilt
/// about one axis: half of it, on either of two axes.
const TILT_SHARE: f64 = 0.25;
/// The rate at which the sensor is taken to tilt during a gap, in rad/s.
const HIDDEN_RATE: f64 = 0.05;

/// Vectors are specific force in g, so that their differences are about angles.
#[derive(Clone, Debug)]
pub(super) struct Gyroless {
    long: Vector3<f64>,
    short: Vector3<f64>,
    quiet: Vector3<f64>,
    /// The mean square by which the length of acceleration is not gravity's.
    shaking: f64,
    /// The recent peak of the squared distance between the quiet and the long mean.
    parted: f64,
    /// The variance of the estimate about each horizontal axis.
    variance: f64,
    /// The quiet mean when it last moved, and the seconds since.
    anchor: Vector3<f64>,
    steady: f64,
    /// The seconds of samples that the means are worth.
    age: f64,
}

impl Gyroless {
    /// Starts from one reading.
    pub fn from_reading(acceleration: &Vector3<f64>) -> Self {
        Self { age: 0.0, ..Self::from_estimate(acceleration / STANDARD_GRAVITY, UNKNOWN_TILT) }
    }

    /// Starts from a unit vector that is good to `sigma` radians.
    pub fn from_estimate(up: Vector3<f64>, sigma: f64) -> Self {
        let variance = sigma * sigma;
        Self { long: up, short: up, quiet: up, shaking: 0.0, parted: 0.0, variance, anchor: up, steady: 0.0, age: LONG }
    }

    pub fn update(&mut self, acceleration: &Vector3<f64>, step: f64) {
        if step <= 0.0 {
            return;
        }
        self.age += step;
        let (force, age) = (acceleration / STANDARD_GRAVITY, self.age);
        let share = |memory: f64| gain(step, memory.min(age));
        self.quiet += (force - self.quiet) * share(QUIET);
        self.steady += step;
        if (self.quiet - self.anchor).norm() > REST.0 {
            (self.anchor, self.steady) = (self.quiet, 0.0);
        }
        self.shaking += ((force.norm() - 1.0).powi(2) - self.shaking) * share(MEMORIES.0);
        self.short += (force - self.short) * share(SHORT.0 + SHORT.1 * self.shaking.sqrt().min(1.0));
        let at_rest = self.at_rest();
        self.long += (force - self.long) * share(if at_rest { QUIET } else { LONG });
        let distance = (self.quiet - self.long).norm_squared();
        self.parted = distance.max(self.parted * (1.0 - gain(step, MEMORIES.1)));

        let handled = self.handled();
        let left_out = (1.0 - handled) * distance + handled * (force - self.short).norm_squared();
        // A length that is not gravity's shows an acceleration that no mean has taken out.
        let variance = (TILT_SHARE * (left_out + (self.quiet.norm() - 1.0).powi(2))).min(1.0);
        self.variance += (variance - self.variance) * share(if at_rest { QUIET } else { MEMORIES.2 });
    }

    /// Notes a short gap.
    pub fn bridge(&mut self, seconds: f64) {
        self.variance += (seconds * HIDDEN_RATE).powi(2);
        self.steady = 0.0;
    }

    /// From 0 for a sensor that keeps its tilt to 1 for one that is turned about.
    fn handled(&self) -> f64 {
        let ratio = (self.parted / TURNED.powi(2)).powi(4);
        ratio / (1.0 + ratio)
    }

    /// The direction against gravity; of any length.
    pub fn up(&self) -> Vector3<f64> {
        self.long.lerp(&self.short, self.handled())
    }

    pub fn at_rest(&self) -> bool {
        self.steady > (self.age - QUIET).clamp(REST.1 / 3.0, REST.1)
    }

    pub fn sigma(&self) -> f64 {
        (self.variance + (ACCEL_BIAS_SIGMA / STANDARD_GRAVITY).powi(2)).sqrt()
    }
}
