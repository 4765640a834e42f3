//! Steps 2 and 3: from the sums over some walking to the three axes, their sign and their uncertainty.
//!
//! In a symmetrical gait the part of the [`Rhythm`] that repeats lies in the plane of forward and up, and
//! the part that reverses lies along the sideways axis. Their difference is the covariance at one step's
//! lag, whose lowest eigenvector is the published answer.

use std::ops::{Range, RangeInclusive};

use nalgebra::{Matrix3, UnitQuaternion, Vector3};

use super::lateral::{Level, by_descent};
use super::signal::{RATE, Rhythm, Signal, along, harmonic, mean};
use super::{Config, Method};
use crate::mounting::blocks::{self, Block};
use crate::mounting::{Mounting, UNKNOWN_ANGLE, rotation_from};
use crate::sample::STANDARD_GRAVITY;

/// How far posture and an accelerometer's bias leave up from the body's axis, in radians (1.5°).
const POSTURE: f64 = 0.026;
/// How far a healthy gait's sway is from the body's axis, in radians (4°).
const ASYMMETRY: f64 = 0.07;
/// The further error of a limp, in radians, when as much forward motion reverses as repeats. A gait
/// with twice that was measured 45° off, and those with a third of it within 5°.
const LIMP: f64 = 0.3;
/// Sway and surge should be square to each other. The answer lies between what the two say, and its error is
/// about this share of their disagreement.
const SKEW: f64 = 0.4;
/// A limp can turn the sway and leave it on one line, so the surge always keeps this much of its weight.
const LEAST_SURGE_WEIGHT: f64 = 0.3;
/// A trunk that walks has less reversing acceleration than this, as a root mean square in m/s², since its
/// feet are close together. A thigh or an arm has more, and along the forward axis.
const LIMB: f64 = 1.8;
/// The step frequencies of human walking, in hertz. Only there is the rule for the sign known to hold.
const HUMAN_WALK: RangeInclusive<f64> = 1.2..=2.4;
/// A bounce with this share of gravity as its amplitude has a phase of flight. Brisk walking has half.
const FLIGHT: f64 = 0.8;
/// The least correlation of forward acceleration with the rate of vertical acceleration that decides the sign.
const CLEAR_SIGN: f64 = 0.4;

/// Integrals over some seconds of walking.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Walk {
    seconds: f64,
    steps: f64,
    acceleration: Vector3<f64>,
    covariance: Matrix3<f64>,
    repeating: Matrix3<f64>,
    reversing: Matrix3<f64>,
    /// The same two without the impacts of the feet, which differ between left and right in any gait.
    smooth_repeating: Matrix3<f64>,
    smooth_reversing: Matrix3<f64>,
    /// The covariance of the harmonic at half the step frequency.
    half_step: Matrix3<f64>,
    /// Of the harmonic at the step frequency: its covariance, and that with its own rate of change per radian.
    step: Matrix3<f64>,
    step_with_rate: Matrix3<f64>,
}

impl Block for Walk {
    fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.seconds += factor * other.seconds;
        self.steps += factor * other.steps;
        self.acceleration += factor * other.acceleration;
        self.covariance += factor * other.covariance;
        self.repeating += factor * other.repeating;
        self.reversing += factor * other.reversing;
        self.smooth_repeating += factor * other.smooth_repeating;
        self.smooth_reversing += factor * other.smooth_reversing;
        self.half_step += factor * other.half_step;
        self.step += factor * other.step;
        self.step_with_rate += factor * other.step_with_rate;
    }

    fn seconds(&self) -> f64 {
        self.seconds
    }
}

impl Walk {
    /// Adds the samples of `range`, which starts at least a stride into the signal.
    pub fn add(&mut self, signal: &Signal, range: Range<usize>, stride: f64) {
        let [motion, smooth] = [&signal.motion, &signal.smooth].map(|samples| Rhythm::of(samples, &range, stride));
        let strides = if range.end as f64 >= 2.0 * stride + 1.0 { 2.0 } else { 1.0 };
        let whole_strides = range.end - (strides * stride).round() as usize..range.end;
        let power = |[cosine, sine]: [Vector3<f64>; 2]| (cosine * cosine.transpose() + sine * sine.transpose()) / 2.0;
        let [cosine, sine] = harmonic(&signal.motion[whole_strides.clone()], stride / 2.0);
        let one_second = Self {
            seconds: 1.0,
            steps: 2.0 * RATE / stride,
            acceleration: mean(&signal.raw[whole_strides.clone()]),
            covariance: motion.covariance,
            repeating: motion.repeating,
            reversing: motion.reversing,
            smooth_repeating: smooth.repeating,
            smooth_reversing: smooth.reversing,
            half_step: power(harmonic(&signal.motion[whole_strides], stride)),
            step: power([cosine, sine]),
            step_with_rate: (cosine * sine.transpose() - sine * cosine.transpose()) / 2.0,
        };
        self.add_scaled(&one_second, range.len() as f64 / RATE);
    }

    /// The matrix that is least along the sideways axis. It is C(step) unless the sway is favoured.
    fn sideways_least(&self, up: &Vector3<f64>, favour_sway: bool) -> Matrix3<f64> {
        let sway = Level::of(&self.reversing, up);
        let stray = sway.least.max(0.0) + along(&self.reversing, up).max(0.0);
        let surge_weight =
            if favour_sway && stray < sway.most { (stray / sway.most).max(LEAST_SURGE_WEIGHT) } else { 1.0 };
        surge_weight * self.repeating - self.reversing
    }

    /// The frame, facing either way.
    fn rotation(&self, method: Method, favour_sway: bool) -> Option<UnitQuaternion<f64>> {
        let up = (self.acceleration / self.seconds).try_normalize(1e-9).filter(|_| self.seconds > 1e-6)?;
        let left = match method {
            Method::Autocorrelation => Level::of(&self.sideways_least(&up, favour_sway), &up).axis,
            Method::Descent => by_descent(&self.sideways_least(&up, favour_sway), &up),
            Method::Spectrum => Level::of(&-self.half_step, &up).axis,
        };
        Some(rotation_from(&left.cross(&up), &up))
    }

    /// The trunk is slowest where it is highest, so forward acceleration goes with the rate of vertical
    /// acceleration. This is their correlation at the step frequency.
    fn sign(&self, forward: &Vector3<f64>, up: &Vector3<f64>) -> f64 {
        let most = (along(&self.step, forward) * along(&self.step, up)).max(f64::MIN_POSITIVE).sqrt();
        forward.dot(&(self.step_with_rate * up)) / most
    }
}

/// How far sway and surge are from square, in radians. It fades where either has no clear direction.
fn skew(repeating: &Matrix3<f64>, reversing: &Matrix3<f64>, up: &Vector3<f64>) -> f64 {
    let (surge, sway) = (Level::of(repeating, up), Level::of(reversing, up));
    let (first, second) = (surge.most - surge.least, sway.most - sway.least);
    let balance = 2.0 * (first * second).sqrt() / (first + second).max(f64::MIN_POSITIVE);
    balance * surge.axis.dot(&sway.axis).abs().min(1.0).asin()
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Frame {
    pub mounting: Mounting,
    /// Of the walking that it rests on.
    pub seconds: f64,
    pub flaw: Flaw,
}

/// The largest part of a frame's uncertainty.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Flaw {
    FewSteps,
    Limp,
    Limb,
}

pub(super) fn solve(walks: &[Walk], config: &Config) -> Option<Frame> {
    let total = blocks::total(walks)?;
    let frame = |walk: &Walk, method| {
        Some(Mounting::tentative(walk.rotation(method, config.favour_sway)?, Vector3::zeros(), 0.0))
    };
    let either = frame(&total, config.method)?;
    let sign = total.sign(&either.forward(), &either.up());
    let found = if sign < 0.0 { either.turned_round() } else { either };
    let (forward, left) = (found.forward(), found.left());

    // The descent finds the eigenvector, so the quicker way to it serves for the scatter.
    let quick = if config.method == Method::Descent { Method::Autocorrelation } else { config.method };
    let without = |rest: &Walk| Some(frame(rest, quick)?.facing_like(&found).body_from_sensor);
    let few_blocks = blocks::few_blocks_factor(blocks::effective_count(walks.iter().map(Block::seconds)));
    let scatter = blocks::jackknife(walks, &total, &found.body_from_sensor, without) * few_blocks;

    let (repeating, reversing) = (total.smooth_repeating / total.seconds, total.smooth_reversing / total.seconds);
    let surge = along(&repeating, &forward).max(0.0);
    let limp = LIMP * few_blocks.sqrt() * along(&reversing, &forward).max(0.0) / surge.max(f64::MIN_POSITIVE);
    let dissent = frame(&total, Method::Autocorrelation)?.facing_like(&found).angle_to(&found);
    let step_hz = total.steps / total.seconds;
    // Runners and jumpers fall freely at the top of each step, and have no such rule for the sign.
    let leaves_ground = 2.0 * along(&total.step, &found.up()) / total.seconds > (FLIGHT * STANDARD_GRAVITY).powi(2);
    let on_limb = step_hz <= *HUMAN_WALK.end() && along(&reversing, &left) > LIMB * LIMB;
    let (flaw, lasting) = match Vector3::new(limp, SKEW * skew(&repeating, &reversing, &found.up()), dissent).norm() {
        _ if on_limb => (Flaw::Limb, UNKNOWN_ANGLE),
        lasting => (if lasting > scatter.z { Flaw::Limp } else { Flaw::FewSteps }, lasting),
    };
    let sigma =
        Vector3::new(scatter.x.hypot(POSTURE), scatter.y.hypot(POSTURE), scatter.z.hypot(lasting).hypot(ASYMMETRY));
    let reversal =
        along(&(total.reversing - total.repeating), &left) / along(&total.covariance, &left).max(f64::MIN_POSITIVE);
    let mounting = Mounting::tentative(found.body_from_sensor, sigma, reversal.clamp(0.0, 1.0));
    let mounting = Mounting {
        converged: mounting.uncertainty().to_degrees() <= config.max_uncertainty,
        sign_is_guess: sign.abs() < CLEAR_SIGN || !HUMAN_WALK.contains(&step_hz) || leaves_ground,
        ..mounting
    };
    Some(Frame { mounting, seconds: total.seconds, flaw })
}
