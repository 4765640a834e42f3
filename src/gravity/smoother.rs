//! The smoothed pass: every sample's gravity from what came before and after it.
//!
//! The default method runs a Rauch-Tung-Striebel smoother back over the filter's steps. Memory is
//! bounded by giving out the oldest samples once minutes of later ones are known, beyond which
//! nothing bears on them.

use nalgebra::{UnitQuaternion, Vector3};

use super::config::{Config, Method};
use super::estimate::Attitude;
use super::filter::consistency::Inflation;
use super::filter::state::{Covariance, State, TILT};
use super::filter::{Step, strapdown::rotation};
use super::gyroless::Gyroless;
use super::keypoints::{Window, interpolation, widened};
use crate::math::gain;
use crate::sample::{Imu, STANDARD_GRAVITY, Stamp};

/// When this many samples or steps are held, the older half is given out: 30 MB of the one, and a
/// quarter of an hour of the other.
const HELD: (usize, usize) = (300_000, 3_600);
/// Seconds over which the evidence on the variance of tilt is averaged backward.
const EVIDENCE_MEMORY: f64 = 30.0;
/// The most radians of it that reach back, so that a crash does not withdraw the flight before it.
const MAX_SHARED: f64 = 0.07;
/// The share of a live variance that is left once as much is known of the time after.
const SMOOTHED_SHARE: f64 = 0.5;

/// What one sample did to the estimator.
#[derive(Debug, Default)]
pub(super) struct Trace {
    /// The filter's step, and the seconds of its block.
    pub step: Option<Step>,
    pub block_seconds: f64,
    pub window: Option<Window>,
    /// Whether the filter and the windows began anew before this sample.
    pub restarted: bool,
    /// Whether the filter began anew after it, or was replaced.
    pub lost: bool,
    /// The least standard deviation of tilt at this sample, and at all that are held.
    pub sigma_floor: f64,
    pub sign_floor: f64,
}

/// Gravity at one sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Smoothed {
    pub stamp: Stamp,
    pub gravity: Vector3<f64>,
    pub tilt_sigma: f64,
}

/// How the keypoints fared when they were interpolated from both ends.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Quality {
    pub dropped: u64,
    /// Windows between two keypoints, and the sum of the squared angles between their two estimates.
    interpolated: u64,
    squared_disagreement: f64,
}

impl Quality {
    /// The root mean square of that angle, in radians.
    pub fn disagreement(&self) -> Option<f64> {
        (self.interpolated > 0).then(|| (self.squared_disagreement / self.interpolated as f64).sqrt())
    }
}

#[derive(Clone, Debug)]
struct Held {
    live: Smoothed,
    acceleration: Vector3<f64>,
    gyro_from_sensor: UnitQuaternion<f64>,
    has_gyro: bool,
    /// The standard deviation of tilt that the filter did not know of, and smoothing does not mend.
    sigma_floor: f64,
    /// Counts the gaps before it. Nothing is interpolated across one.
    stretch: u32,
}

/// Something known of the moment `stamp`.
#[derive(Clone, Debug)]
struct Knot<T> {
    stamp: Stamp,
    stretch: u32,
    value: T,
}

/// Keeps what it takes to smooth the samples of an estimator.
#[derive(Debug, Default)]
pub(crate) struct Smoother {
    samples: Vec<Held>,
    steps: Vec<Knot<Step>>,
    windows: Vec<Knot<Window>>,
    /// How many of the windows are kept only as neighbours, and have been counted.
    counted: usize,
    stretch: u32,
    /// The latest [`Trace::sign_floor`].
    sign_floor: f64,
    pub quality: Quality,
}

impl Smoother {
    /// Takes the live result at a sample, and appends to `out` the samples that are now final.
    pub(super) fn push(&mut self, config: &Config, imu: &Imu, live: &Attitude, trace: Trace, out: &mut Vec<Smoothed>) {
        if trace.restarted {
            self.give_all(config, out);
        }
        self.sign_floor = trace.sign_floor;
        self.stretch = self.stretch.wrapping_add(live.crossed_gap.into());
        let (stamp, acceleration, stretch) = (imu.stamp, imu.acceleration, self.stretch);
        let middle = |seconds: f64| stamp.plus_seconds(-seconds / 2.0);
        self.steps.extend(trace.step.map(|value| Knot { stamp: middle(trace.block_seconds), stretch, value }));
        self.windows.extend(trace.window.map(|value| Knot { stamp: middle(value.seconds), stretch, value }));
        let Attitude { level_from_sensor, gyro_from_sensor, tilt_sigma, has_gyro, .. } = *live;
        let gravity = -level_from_sensor.inverse_transform_vector(&Vector3::z()) * STANDARD_GRAVITY;
        let (live, sigma_floor) = (Smoothed { stamp, gravity, tilt_sigma }, trace.sigma_floor);
        self.samples.push(Held { live, acceleration, gyro_from_sensor, has_gyro, sigma_floor, stretch });
        if trace.lost {
            self.give_all(config, out);
        } else if self.samples.len() >= HELD.0 || self.steps.len() >= HELD.1 {
            self.give(config, self.samples.len() / 2, out);
        }
    }

    /// Appends to `out` every sample that is still held.
    pub(super) fn give_all(&mut self, config: &Config, out: &mut Vec<Smoothed>) {
        self.give(config, self.samples.len(), out);
        self.steps.clear();
        self.windows.clear();
        self.counted = 0;
    }

    /// Appends the oldest `count` samples to `out`, and forgets what only they needed.
    fn give(&mut self, config: &Config, count: usize, out: &mut Vec<Smoothed>) {
        let first = out.len();
        out.extend(self.samples[..count].iter().map(|held| held.live));
        let out = &mut out[first..];
        self.smooth_filter(out);
        self.smooth_gyroless(out);
        let cut = self.samples.get(count).map(|held| held.live.stamp);
        let is_given = |stamp: Stamp| cut.is_none_or(|cut| stamp < cut);
        let given = self.windows.partition_point(|knot| is_given(knot.stamp));
        if config.method == Method::Keypoints {
            self.smooth_keypoints(config, given, out);
        }
        out.iter_mut().for_each(|sample| sample.tilt_sigma = sample.tilt_sigma.max(self.sign_floor));
        // Two keypoints stay: one to interpolate from, and one to hold it against.
        let kept = (0..given).rev().filter(|index| self.windows[*index].value.keypoint).nth(1).unwrap_or(0);
        let kept = kept.max(given.saturating_sub(HELD.1));
        self.windows.drain(..kept);
        self.counted = given - kept;
        self.steps.drain(..self.steps.partition_point(|knot| is_given(knot.stamp)).saturating_sub(1));
        self.samples.drain(..count);
    }

    fn smooth_filter(&self, out: &mut [Smoothed]) {
        let Some(last) = self.steps.last() else { return };
        let (mut shift, mut covariance) = (State::zeros(), last.value.corrected);
        let mut inflation = last.value.inflation;
        inflation.expected = inflation.expected.min(MAX_SHARED.powi(2));
        let mut knots = Vec::with_capacity(self.steps.len());
        for (index, Knot { stamp, stretch, value: step }) in self.steps.iter().enumerate().rev() {
            if let Some(next) = self.steps.get(index + 1) {
                (shift, covariance) = step_back(step, &next.value, &shift, &covariance);
                // The live evidence trails the motion. Averaging it backward in time centres it.
                let share = gain(next.stamp.seconds_since(*stamp).abs(), EVIDENCE_MEMORY);
                inflation.factor += (step.inflation.factor - inflation.factor) * share;
                inflation.expected += (step.inflation.expected.min(MAX_SHARED.powi(2)) - inflation.expected) * share;
            }
            let level_from_gyro = rotation(&Vector3::new(shift[TILT], shift[TILT + 1], 0.0)) * step.level_from_gyro;
            let variance =
                |covariance: &Covariance| (covariance[(TILT, TILT)] + covariance[(TILT + 1, TILT + 1)]) / 2.0;
            let smoothed = Some(variance(&covariance)).filter(|variance| *variance > 0.0);
            let (expected, offset) = (inflation.expected * SMOOTHED_SHARE, step.inflation.offset);
            let sigma =
                Inflation { expected, offset, ..inflation }.tilt_sigma(smoothed.unwrap_or(variance(&step.corrected)));
            knots.push(Knot {
                stamp: *stamp,
                stretch: *stretch,
                value: (level_from_gyro.inverse() * Vector3::z(), sigma),
            });
        }
        knots.reverse();
        for (held, out) in self.samples.iter().zip(out).filter(|(held, _)| held.has_gyro) {
            if let Some((before, after, share)) = neighbours(&knots, held) {
                out.point(&held.gyro_from_sensor.inverse_transform_vector(&before.0.lerp(&after.0, share)));
                out.tilt_sigma = held.sigma_floor.max(before.1 + (after.1 - before.1) * share);
            }
        }
    }

    /// Without a gyro, the same means are taken forward and backward in time, and joined.
    fn smooth_gyroless(&self, out: &mut [Smoothed]) {
        let mut first = 0;
        for run in self.samples.chunk_by(|a, b| a.stretch == b.stretch && a.has_gyro == b.has_gyro) {
            if !run[0].has_gyro {
                let (forward, backward) = (gyroless_pass(run.iter()), gyroless_pass(run.iter().rev()));
                for ((forward, backward), out) in
                    forward.iter().zip(backward.iter().rev()).zip(out.iter_mut().skip(first))
                {
                    let share = forward.1 / (forward.1 + backward.1);
                    out.point(&forward.0.lerp(&backward.0, share));
                    out.tilt_sigma = (backward.1 * share).sqrt();
                }
            }
            first += run.len();
        }
    }

    /// Replaces the filter's result. Its distance from that result widens the uncertainty.
    fn smooth_keypoints(&mut self, config: &Config, given: usize, out: &mut [Smoothed]) {
        let windows: Vec<Window> = self.windows.iter().map(|knot| knot.value).collect();
        let interpolated = interpolation::interpolate(&windows, config.outlier_angle.to_radians());
        for window in interpolated.iter().take(given).skip(self.counted) {
            self.quality.dropped += u64::from(window.dropped);
            self.quality.interpolated += u64::from(window.disagreement.is_some());
            self.quality.squared_disagreement += window.disagreement.unwrap_or(0.0).powi(2);
        }
        let join = |(knot, found): (&Knot<Window>, interpolation::Interpolated)| Knot {
            stamp: knot.stamp,
            stretch: knot.stretch,
            value: (knot.value, found.up),
        };
        let knots: Vec<_> = self.windows.iter().zip(interpolated).map(join).collect();
        for (held, out) in self.samples.iter().zip(out) {
            let Some((before, after, share)) = neighbours(&knots, held) else {
                *out = held.live;
                continue;
            };
            let carry =
                |(window, up): &(Window, Vector3<f64>)| window.carry(up, &held.gyro_from_sensor, &held.acceleration);
            let filtered = out.gravity;
            out.point(&carry(before).lerp(&carry(after), share));
            out.tilt_sigma = widened(out.tilt_sigma, &filtered, &out.gravity);
        }
    }
}

impl Smoothed {
    /// Points gravity against `up`, unless that has no direction.
    fn point(&mut self, up: &Vector3<f64>) {
        if let Some(up) = up.try_normalize(1e-9).filter(|up| up.x.is_finite()) {
            self.gravity = -STANDARD_GRAVITY * up;
        }
    }
}

/// The smoothed state less the filtered one at `step`, and its covariance, from those at `next`.
fn step_back(step: &Step, next: &Step, shift: &State, covariance: &Covariance) -> (State, Covariance) {
    let Some(predicted) = next.predicted.cholesky() else { return (State::zeros(), step.corrected) };
    let gain = predicted.solve(&next.transition.after(&step.corrected).transpose()).transpose();
    (gain * (shift + next.correction), step.corrected + gain * (covariance - next.predicted) * gain.transpose())
}

/// The specific force at rest and its variance at each of these samples, from those before it.
fn gyroless_pass<'a>(samples: impl Iterator<Item = &'a Held>) -> Vec<(Vector3<f64>, f64)> {
    let mut state: Option<(Gyroless, Stamp)> = None;
    let estimate = |held: &Held| {
        let stamp = held.live.stamp;
        let (gyroless, last) = state.get_or_insert_with(|| (Gyroless::from_reading(&held.acceleration), stamp));
        gyroless.update(&held.acceleration, stamp.seconds_since(std::mem::replace(last, stamp)).abs());
        (gyroless.up(), gyroless.sigma().powi(2))
    };
    samples.map(estimate).collect()
}

/// The knots of its stretch on either side of a sample, and how far it is from the one to the other.
fn neighbours<'a, T>(knots: &'a [Knot<T>], held: &Held) -> Option<(&'a T, &'a T, f64)> {
    let next = knots.partition_point(|knot| (knot.stretch, knot.stamp) <= (held.stretch, held.live.stamp));
    let near = |index: usize| knots.get(index).filter(|knot| knot.stretch == held.stretch);
    match (near(next.wrapping_sub(1)), near(next)) {
        (Some(before), Some(after)) => {
            let share = held.live.stamp.seconds_since(before.stamp) / after.stamp.seconds_since(before.stamp);
            Some((&before.value, &after.value, share))
        }
        (Some(only), None) | (None, Some(only)) => Some((&only.value, &only.value, 0.0)),
        (None, None) => None,
    }
}
