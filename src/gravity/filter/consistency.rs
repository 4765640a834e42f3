//! Holds the corrections that the filter makes against those that it expects to make.
//!
//! A correction's expected square is the variance that it removes, and corrections are independent.
//! So where their sum outgrows the removed variance, the filter is more sure than it should be, and
//! where it stays below, less.

use nalgebra::Vector3;

use crate::math::gain;

/// Seconds over which corrections are summed: longer than a step or a wave of the hand, whose
/// corrections cancel.
const MEMORY: f64 = 10.0;
/// Seconds over which the variance factor is averaged.
const FACTOR_MEMORY: f64 = 4.0;
/// A standard deviation of tilt above this many radians comes from a start, a gap or a poor gyro, and
/// not from cautious process noise. Small corrections do not shrink it.
const LARGE_TILT: f64 = 0.018;
/// A squared sum of bias corrections that is this many times its variance is no chance.
const SIGNIFICANT: f64 = 10.0;
/// The share of that excess by which the bias is widened in a second.
const REOPENING: f64 = 2.0;

/// A fading sum of corrections, and its expected square.
#[derive(Clone, Debug, Default)]
struct Corrections {
    sum: Vector3<f64>,
    expected: f64,
}

impl Corrections {
    fn add(&mut self, (correction, removed): (Vector3<f64>, f64), seconds: f64) {
        let kept = 1.0 - gain(seconds, MEMORY);
        self.sum = self.sum * kept + correction;
        self.expected = self.expected * kept * kept + removed.max(0.0);
    }
}

/// What the sensors have shown of the variance of tilt, beyond the filter's covariance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Inflation {
    /// Multiplies the filter's variance into one that fits this sensor and this motion.
    pub factor: f64,
    /// The variance that the bank of [`gyro_noise`](super::gyro_noise) expects.
    pub expected: f64,
    /// The variance from the accelerometer's offset.
    pub offset: f64,
}

impl Inflation {
    /// The standard deviation of tilt to state for the filter's `variance`.
    pub fn tilt_sigma(&self, variance: f64) -> f64 {
        let least = |variance: f64| variance.powi(3) / (variance.powi(2) + LARGE_TILT.powi(4));
        ((variance * self.factor).max(least(variance.max(self.expected))) + self.offset).sqrt()
    }
}

#[derive(Clone, Debug)]
pub(super) struct Consistency {
    tilt: Corrections,
    bias: Corrections,
    pub factor: f64,
}

impl Default for Consistency {
    fn default() -> Self {
        Self { tilt: Corrections::default(), bias: Corrections::default(), factor: 1.0 }
    }
}

impl Consistency {
    /// Takes a step's corrections of tilt and gyro bias, each with the variance that it removed.
    pub fn update(&mut self, tilt: (Vector3<f64>, f64), bias: (Vector3<f64>, f64), at_rest: bool, seconds: f64) {
        // Normalised, or the large corrections of the start would outweigh half a minute of others.
        if tilt.1 > 0.0 {
            self.tilt.add((tilt.0 / tilt.1.sqrt(), 1.0), seconds);
        }
        self.bias.add(bias, seconds);
        // At rest the error is the accelerometer's bias, which no correction shows.
        let informative = !at_rest && self.tilt.expected > 0.0;
        let ratio = if informative { self.tilt.sum.norm_squared() / self.tilt.expected } else { 1.0 };
        self.factor += (ratio - self.factor) * gain(seconds, FACTOR_MEMORY);
    }

    /// The variance per second to add to the gyro's bias, where it is not what the filter believed:
    /// a stale file, a change of temperature, or an unusually poor part.
    pub fn bias_noise(&self) -> f64 {
        REOPENING * (self.bias.sum.norm_squared() - SIGNIFICANT * self.bias.expected).max(0.0)
    }
}
