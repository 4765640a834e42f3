//! Rest detection, and its measurements: the gyro reads its bias, and the velocity is zero.
//!
//! Steady readings may also be a slow steady turn, a steady push or a smooth cruise. They count as
//! rest where they agree with what the filter believes, or have disagreed for too long to be those.

use nalgebra::Vector3;

use super::process_noise::add_speed_noise;
use super::state::{GYRO_BIAS, Motion, RECENT, States, TILT, TRAVEL, VELOCITY};
use super::strapdown::{Block, Readings};
use crate::math::gain;
use crate::sample::STANDARD_GRAVITY;

/// Seconds of steady readings before they count. Hands and roads do not stay steady so long.
const SETTLE: f64 = 1.5;
/// Readings seem still sooner: after this many steady seconds, with less than this rate beyond the
/// bias in rad/s, and this much acceleration beside and along the vertical in m/s².
const GLIMPSE: (f64, f64, f64) = (0.45, 0.02, 0.3);
/// How many times its noise a block's mean may stray, in power: noise alone passes 99 % of the time.
const NOISE_MARGIN: f64 = 5.0;
/// The most that acceleration may stray beyond that, and the most vibration (an idling engine), in m/s².
const ACCELERATION_LIMITS: (f64, f64) = (0.03, 0.6);
/// The same for angular rate, in rad/s.
const RATE_LIMITS: (f64, f64) = (0.002, 0.05);
/// A steady rate above this is a turn, in rad/s: cheap gyros are off by up to 0.08 on each axis.
const MAX_RATE: f64 = 0.15;

/// Readings agree with the filter up to this many times its variance (3.5 standard deviations),
const AGREEMENT: f64 = 12.0;
/// plus this much tilt in radians, rate in rad/s and speed in m/s.
const SLACK: (f64, f64, f64) = (0.01, 1e-3, 2.0);
/// Seconds that a push, a cruise or a turn may last before it is doubted.
const PATIENCE: f64 = 10.0;
/// A bias that was seen at rest does not change by more than this in one run, in rad/s.
const MAX_BIAS_CHANGE: f64 = 0.02;
/// How far a block at rest may be from no rate, in rad/s, and from no speed, in m/s. The speed is
/// loose, since a slow robot on a smooth floor cannot be told from one that stands.
const STILLNESS: (f64, f64) = (1e-3, 1.0);

/// The recent mean and noise of one sensor.
#[derive(Clone, Debug, Default)]
struct Baseline {
    mean: Vector3<f64>,
    roughness: f64,
}

impl Baseline {
    fn holds(&mut self, readings: &Readings, block: &Block, gain: f64, (stray, vibration): (f64, f64)) -> bool {
        let offset = readings.mean - self.mean;
        self.mean += offset * gain;
        self.roughness += (readings.roughness - self.roughness) * gain;
        offset.norm_squared() < stray * stray + NOISE_MARGIN * self.roughness / block.samples
            && readings.variance < vibration * vibration
    }

    /// The variance of a block's mean on each axis.
    fn noise(&self, block: &Block) -> f64 {
        self.roughness / 3.0 / block.samples
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Rest {
    acceleration: Baseline,
    rate: Baseline,
    /// Seconds for which the readings have been steady, and for which they have disagreed.
    steady: f64,
    disputed: f64,
    /// Whether the gyro's bias has been seen at rest.
    confirmed: bool,
    pub at_rest: bool,
    /// Whether the readings are those of rest, though perhaps not yet for long enough to count.
    pub seems_still: bool,
}

impl Rest {
    /// Starts the count again, after a gap or where an aid reports motion.
    pub fn interrupt(&mut self) {
        *self = Self { confirmed: self.confirmed, ..Self::default() };
    }

    /// Decides whether a block is rest. Where the readings overrule the states, those are widened.
    pub fn detect(&mut self, states: &mut States, block: &Block, motion: &Motion) {
        let disputed = std::mem::take(&mut self.disputed) + block.seconds;
        self.at_rest = false;
        let settled = self.is_steady(block);
        self.seems_still = self.steady > GLIMPSE.0
            && (self.rate.mean - states.vector(GYRO_BIAS)).norm() < GLIMPSE.1
            && (motion.force - Vector3::z() * STANDARD_GRAVITY).norm() < GLIMPSE.2;
        if !settled {
            return;
        }
        let lean = motion.acceleration.norm_squared() / STANDARD_GRAVITY.powi(2);
        let lean_variance = states.pair_variance(TILT) + self.acceleration.noise(block) / STANDARD_GRAVITY.powi(2);
        let speed = states.pair(TRAVEL).norm_squared();
        let stands = lean < SLACK.0.powi(2) + AGREEMENT * lean_variance
            && speed < SLACK.2.powi(2) + AGREEMENT * states.pair_variance(TRAVEL);
        let bias = states.vector(GYRO_BIAS);
        let turn = self.rate.mean - bias;
        let turn_variance = states.variance_along(GYRO_BIAS, &turn.try_normalize(0.0).unwrap_or_default());
        let still = turn.norm_squared() < SLACK.1.powi(2) + AGREEMENT * (turn_variance + self.rate.noise(block) / 2.0);

        if !(stands && still) {
            let of_push = if stands { 0.0 } else { PATIENCE };
            let of_turn = if still { 0.0 } else { self.patience_with(&turn, &bias) };
            if disputed <= of_push.max(of_turn) {
                self.disputed = disputed;
                return;
            }
            states.add_noise(TILT, 2, lean.min(1.0));
            states.add_noise(VELOCITY, 2, motion.acceleration.norm_squared());
            states.add_noise(GYRO_BIAS, 3, turn.norm_squared());
            add_speed_noise(states, speed);
        }
        (self.at_rest, self.confirmed) = (true, true);
    }

    /// Seconds for which a steady rate beyond the believed bias is taken as a real turn.
    fn patience_with(&self, turn: &Vector3<f64>, bias: &Vector3<f64>) -> f64 {
        // A turn that leaves acceleration steady is about the vertical. Any other is a bias, once it has settled.
        let tilting = turn.cross(&self.acceleration.mean).norm() > turn.dot(&self.acceleration.mean).abs() / 2.0;
        if tilting || self.rate.mean.norm() < bias.norm() / 2.0 {
            SETTLE
        } else if self.confirmed && turn.norm() > MAX_BIAS_CHANGE {
            f64::INFINITY
        } else {
            PATIENCE
        }
    }

    fn is_steady(&mut self, block: &Block) -> bool {
        let gain = gain(block.seconds, RECENT.min(self.steady + block.seconds));
        let steady = self.acceleration.holds(&block.acceleration, block, gain, ACCELERATION_LIMITS)
            && self.rate.holds(&block.rate, block, gain, RATE_LIMITS)
            && block.rate.mean.norm() < MAX_RATE;
        if steady {
            self.steady += block.seconds;
        } else {
            let baseline = |Readings { mean, roughness, .. }| Baseline { mean, roughness };
            (self.acceleration, self.rate, self.steady) = (baseline(block.acceleration), baseline(block.rate), 0.0);
        }
        self.steady >= SETTLE - 1e-9
    }

    /// Takes a block at rest into the states.
    pub fn update(&self, states: &mut States, block: &Block) {
        let noise = self.rate.noise(block) + STILLNESS.0.powi(2);
        (0..3).for_each(|axis| states.update_linear(&[(GYRO_BIAS + axis, 1.0)], block.rate.mean[axis], noise));
        // A speed that is too uncertain to rule out rest may still be a smooth cruise, and is left alone.
        if states.pair(TRAVEL).norm() < SLACK.2 {
            (0..2).for_each(|axis| states.update_linear(&[(TRAVEL + axis, 1.0)], 0.0, STILLNESS.1.powi(2)));
        }
    }
}
