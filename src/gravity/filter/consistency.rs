//! Holds the corrections that the filter makes against those that it expects to make.
//!
//! A correction's expected square is the variance that it removes, and corrections are independent.
//! So where their sum outgrows the removed variance, the filter is more sure than it should be.

use nalgebra::Vector3;

use crate::math::gain;

/// Seconds over which corrections are summed: longer than a step or a wave of the hand, whose
/// corrections cancel.
const MEMORY: f64 = 10.0;
/// Seconds over which the variance factor is averaged.
pub(crate) const FACTOR_MEMORY: f64 = 10.0;
/// The range of the variance factor: a quarter to three times the filter's own standard deviation.
const FACTORS: (f64, f64) = (0.0625, 9.0);
/// The error of tilt that no correction shows, in radians: the two sensors are never quite aligned
/// or simultaneous.
const UNSEEN_TILT: f64 = 4e-4;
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

/// The standard deviation of tilt to publish for the filter's variance and a [`Consistency::factor`].
pub(crate) fn tilt_sigma(variance: f64, factor: f64) -> f64 {
    (variance * factor + UNSEEN_TILT.powi(2)).sqrt()
}

#[derive(Clone, Debug)]
pub(crate) struct Consistency {
    tilt: Corrections,
    bias: Corrections,
    /// Multiplies the filter's variance of tilt into one that fits this sensor and this motion.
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
        self.tilt.add(tilt, seconds);
        self.bias.add(bias, seconds);
        // At rest the error is the accelerometer's bias, which no correction shows.
        let informative = !at_rest && self.tilt.expected > 0.0;
        let ratio = if informative { self.tilt.sum.norm_squared() / self.tilt.expected } else { 1.0 };
        self.factor += (ratio.clamp(FACTORS.0, FACTORS.1) - self.factor) * gain(seconds, FACTOR_MEMORY);
    }

    /// The variance per second to add to the gyro's bias, where it is not what the filter believed:
    /// a stale file, a change of temperature, or an unusually poor part.
    pub fn bias_noise(&self) -> f64 {
        REOPENING * (self.bias.sum.norm_squared() - SIGNIFICANT * self.bias.expected).max(0.0)
    }
}
