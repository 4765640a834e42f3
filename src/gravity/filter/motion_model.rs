//! How freely the body's velocity changes, learnt from the last seconds of motion.
//!
//! This is what lets one filter serve all carriers. In a hand, acceleration averages out within a
//! second, so the velocity of travel is held nearly constant and tilt is corrected briskly. A car
//! accelerates for many seconds, but only along one axis of its body, so travel is left free along
//! that axis and held across it. A drone is free in both.

use nalgebra::{Matrix2, Matrix3, Vector2, Vector3};

use super::state::{Change, Motion, States, TILT};
use crate::math::gain;

/// The rate about horizontal axes that parts wheels from hands, legs and rotors, in rad/s. Cars have
/// about a third of it, and walkers three times it.
const SWAY: f64 = 0.06;
/// Seconds over which sway is averaged.
const SWAY_MEMORY: f64 = 3.0;
/// The variance of a road's slope, by which a turn about its normal has a horizontal rate, in rad².
const SLOPE_VARIANCE: f64 = 0.002;

// These pairs hold a value for a body on wheels, and one for a body that is carried or flies.

/// Seconds of smoothing that take what averages out from acceleration.
const SMOOTHING: (f64, f64) = (0.2, 1.7);
/// Seconds over which a peak of sustained acceleration is forgotten. A car that has cruised for a
/// minute may still brake.
const PEAK_MEMORY: (f64, f64) = (100.0, 5.0);
/// The same for the peak that is assumed at the start.
const PRIOR_MEMORY: (f64, f64) = (100.0, 1.0);
/// The largest squared peak that counts, in (m/s²)².
const MAX_PEAK: (f64, f64) = (2.2, 25.0);
/// Below this squared peak, in (m/s²)², ever more of it is what the smoothing left of jitter.
const CLEAR_PEAK: (f64, f64) = (0.2, 1.0);
/// The share of the freedom of travel that lies across its axis.
const ACROSS: (f64, f64) = (0.005, 0.5);

/// Acceleration that stays for longer than this many seconds is taken for a wrong tilt, which must
/// not loosen the filter that is to mend it.
const LONGEST_PUSH: f64 = 6.0;
/// Seconds that turn a squared peak of acceleration into a spectral density.
const PUSH_TIME: f64 = 2.0;
/// The least random walk of travel, in m/s/√s.
const MIN_WALK: f64 = 0.02;
/// The same at rest.
const REST_WALK: f64 = 0.01;

/// Seconds of the short and the long mean whose difference is the evidence for the axis of travel.
const AXIS_BAND: (f64, f64) = (0.4, 1.4);
/// The road is straight below about this change of yaw rate, and this yaw rate, in rad/s.
const STRAIGHT: (f64, f64) = (0.01, 0.05);
/// The evidence that is assumed for every direction, in (m/s²)² s: about one gentle start.
const AXIS_PRIOR: f64 = 0.1;

#[derive(Clone, Debug, Default)]
pub(super) struct MotionModel {
    mean_rate: Vector2<f64>,
    /// The power of the rate about horizontal axes, in (rad/s)².
    sway: f64,
    smoothed: Vector2<f64>,
    sustained: Change<Vector2<f64>>,
    /// The recent peak of sustained acceleration, squared, and what is left of the assumed one.
    peak: f64,
    prior: f64,
    push: Change<Vector3<f64>>,
    steering: Change<f64>,
    /// The scatter of evidence for the axis of travel, in sensor axes.
    scatter: Matrix3<f64>,
}

impl MotionModel {
    /// A car's: too much freedom costs a few seconds, and too little a wrong answer.
    pub fn prior() -> Self {
        Self { prior: MAX_PEAK.0, ..Self::default() }
    }

    /// Takes a step that begins `age` seconds from the start.
    pub fn update(&mut self, motion: &Motion, states: &States, age: f64) {
        let share = |memory: f64| gain(motion.seconds, memory.min(age));
        self.mean_rate += (motion.rate.xy() - self.mean_rate) * share(SWAY_MEMORY);
        let of_turning = 2.0 * (states.pair_variance(TILT) + SLOPE_VARIANCE) * motion.rate.z.powi(2);
        let sway = (motion.rate.xy() - self.mean_rate).norm_squared() - of_turning;
        self.sway += (sway.max(0.0) - self.sway) * share(SWAY_MEMORY);

        let smoothing = share(self.between(SMOOTHING));
        self.smoothed += (motion.unexplained - self.smoothed) * smoothing;
        let sustained = self.sustained.update(self.smoothed, [smoothing, share(LONGEST_PUSH)]);
        let [fading, prior_fading] = [PEAK_MEMORY, PRIOR_MEMORY]
            .map(|(wheeled, carried)| 1.0 + motion.seconds * self.between((1.0 / wheeled, 1.0 / carried)));
        self.peak = sustained.norm_squared().max(self.peak / fading).min(self.between(MAX_PEAK));
        self.prior /= prior_fading;

        // On a straight, acceleration changes along the axis of travel alone.
        let band = [share(AXIS_BAND.0), share(AXIS_BAND.1)];
        let push = self.push.update(motion.axes.tr_mul(&motion.acceleration.push(0.0)), band);
        let steering = self.steering.update(motion.rate.z, band);
        let straight = 1.0 / (1.0 + (steering / STRAIGHT.0).powi(2) + (motion.rate.z / STRAIGHT.1).powi(2));
        // The axis fades as the peak does, so that a moved sensor is followed.
        self.scatter *= 1.0 - gain(motion.seconds, PEAK_MEMORY.0);
        self.scatter += push * push.transpose() * (straight * motion.seconds);
    }

    /// From 0 for a body on wheels, which hardly tilts, to 1 for one that is carried or flies.
    pub fn carried(&self) -> f64 {
        let ratio = (self.sway / SWAY.powi(2)).powi(2);
        ratio / (1.0 + ratio)
    }

    pub fn between(&self, (wheeled, carried): (f64, f64)) -> f64 {
        wheeled + (carried - wheeled) * self.carried()
    }

    /// The spectral density of the acceleration of travel in the level frame, in (m/s)²/s.
    pub fn travel_noise(&self, motion: &Motion, at_rest: bool) -> Matrix2<f64> {
        if at_rest {
            return Matrix2::identity() * REST_WALK.powi(2);
        }
        let level = motion.axes.fixed_rows::<2>(0);
        let scatter = level * self.scatter * level.transpose() + Matrix2::identity() * AXIS_PRIOR;
        // Squaring keeps the axes, and trusts a clear one more than its scatter alone would.
        let sharpened = scatter * scatter;
        let shape = sharpened / sharpened.trace() + Matrix2::identity() * self.between(ACROSS);
        let peak = self.peak.max(self.prior);
        shape * (PUSH_TIME * peak * (peak / self.between(CLEAR_PEAK)).min(1.0)) + Matrix2::identity() * MIN_WALK.powi(2)
    }
}
