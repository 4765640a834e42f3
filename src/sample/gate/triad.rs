//! What the readings of one three-axis sensor show of its health: an axis that freezes or clips, and spikes.
//!
//! A repeated value is a fault only in a sensor that has noise. Noise-free simulations, and sensors whose
//! resolution is coarser than their noise, repeat themselves whenever they rest.

use nalgebra::Vector3;
use wide::{CmpEq, CmpGe, CmpGt, CmpLt, f64x4};

use super::larger;
use crate::sample::Stamp;

/// A value has frozen after so many seconds, and so many of the sensor's usual intervals between new readings.
const FROZEN_AFTER: (f64, f64) = (0.5, 20.0);
/// The weight of one reading in what is remembered of the last few.
const FORGETTING: f64 = 1.0 / 16.0;
/// An axis has noise if its second difference changes sign at this share of its readings. White noise gives 0.7.
const NOISY: f64 = 0.25;
/// A spike is this many times the largest of the recent changes.
const SPIKE: f64 = 10.0;
/// Readings within this share of an axis's extreme lie at it.
const AT_EXTREME: f64 = 1e-4;
/// A run of them shows the full scale if it begins with a step of this share and of several counts, as no smooth peak does.
const KINK: f64 = 5e-3;

/// What holds for every sensor of a kind, in its unit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// Less than the noise of any such sensor on a robot, and more than the rounding of a simulation.
    pub least_noise: f64,
    /// Smaller leaps are no spikes.
    pub least_spike: f64,
    /// The narrowest range that such sensors can be set to.
    pub least_full_scale: f64,
    /// So many readings in a row at an axis's extreme show its full scale.
    pub least_run: u32,
    /// Drivers may report a smaller reading as exactly zero.
    pub dead_band: f64,
}

/// A bit for each of x, y and z.
type AxisSet = i32;
const ALL_AXES: AxisSet = 0b111;

/// The axes are the first three lanes of each `f64x4`: one after the other they would take longer than gravity's filter.
#[derive(Clone, Debug, Default)]
pub(super) struct Triad {
    last: Option<Vector3<f64>>,
    /// How many readings have followed the first, how many of them have differed from the one before, and how many have
    /// come since the last that did.
    readings: u64,
    changes: u32,
    repeats: u32,
    /// The usual number of readings from one change to the next. Drivers poll faster than their sensors measure.
    interval: f64,
    /// The largest of the recent changes, fading.
    largest_change: f64,
    noise: Noise,
    /// When each axis last changed, and at which reading.
    changed: [(Stamp, u64); 3],
    /// The axes that did so in the midst of noise and outside the dead band, and those that have held their value since.
    lively: AxisSet,
    held: AxisSet,
    extremes: Extremes,
}

#[derive(Clone, Debug, Default)]
struct Noise {
    /// The last first and second differences.
    differences: (f64x4, f64x4),
    /// The smallest change; zero before the first.
    resolution: f64x4,
    /// The recent share of readings at which the second difference changed sign by more than rounding explains.
    roughness: f64x4,
}

#[derive(Clone, Debug, Default)]
struct Extremes {
    /// The lowest values negated, and the highest.
    sizes: [f64x4; 2],
    /// The axes that lie at one of them.
    reached: AxisSet,
    runs: [Run; 3],
}

/// The readings in a row at an axis's extremes.
#[derive(Clone, Copy, Debug, Default)]
struct Run {
    /// The present ones, and whether the first came with a kink.
    length: u32,
    kinked: bool,
    /// The most so far that did, at the lowest and at the highest value.
    longest: [u32; 2],
}

impl Triad {
    /// Whether a reading lies too far from the last to be motion, going by the readings before.
    #[inline(always)]
    pub fn leaps(&self, reading: &Vector3<f64>, limits: &Limits) -> bool {
        let reach = larger(limits.least_spike, SPIKE * self.largest_change);
        self.last.is_some_and(|last| largest(&(reading - last)) > reach) && f64::from(self.changes) * FORGETTING >= 1.0
    }

    /// Halfway between the last reading and `next`, if `next` has come most of the way back from `leap`.
    pub fn bridge(&self, leap: &Vector3<f64>, next: &Vector3<f64>) -> Option<Vector3<f64>> {
        let last = self.last?;
        (SPIKE / 2.0 * (next - last).amax() < (leap - last).amax()).then(|| (last + next) / 2.0)
    }

    #[inline(always)]
    pub fn add(&mut self, reading: &Vector3<f64>, stamp: Stamp, limits: &Limits) {
        let Some(last) = self.last.replace(*reading) else { return };
        let (value, before) = (lanes(reading), lanes(&last));
        self.readings += 1;
        self.repeats = self.repeats.saturating_add(1);
        self.held = axes(value.cmp_eq(before));
        if self.held == ALL_AXES {
            return;
        }
        self.changes = self.changes.saturating_add(1);
        let repeats = f64::from(std::mem::take(&mut self.repeats));
        if repeats != self.interval {
            self.learn_interval(repeats);
        }
        self.largest_change = larger(largest(&(reading - last)), (1.0 - FORGETTING) * self.largest_change);
        let least = self.noise.add(value - before, limits);

        let at_rest = value.cmp_eq(f64x4::ZERO) & before.abs().cmp_lt(f64x4::splat(limits.dead_band));
        self.lively = (self.lively & self.held) | (self.noise.noisy() & !axes(at_rest) & !self.held);
        for (axis, changed) in self.changed.iter_mut().enumerate() {
            if !has(self.held, axis) {
                *changed = (stamp, self.readings);
            }
        }
        self.extremes.add(value, value - before, least);
    }

    /// Whether the whole sensor has stopped, or one axis while the noise of another goes on.
    #[inline(always)]
    pub fn is_frozen(&self, now: Stamp) -> bool {
        let stopped = self.lively & self.held;
        let long = |axis: usize| {
            let (since, reading) = self.changed[axis];
            (self.readings - reading) as f64 > self.patience() && now.seconds_since(since) > FROZEN_AFTER.0
        };
        stopped != 0 && (0..3).any(|axis| has(stopped, axis) && long(axis)) && self.noise.noisy() != 0
    }

    /// Whether the last reading lies at the end of an axis's range.
    #[inline(always)]
    pub fn is_clipped(&self, limits: &Limits) -> bool {
        let Extremes { reached, runs, .. } = &self.extremes;
        let clips = |axis: usize, value: f64| {
            runs[axis].longest[usize::from(value > 0.0)] >= limits.least_run && value.abs() >= limits.least_full_scale
        };
        *reached != 0 && self.last.is_some_and(|last| (0..3).any(|axis| has(*reached, axis) && clips(axis, last[axis])))
    }

    /// Takes the number of readings that a change took.
    fn learn_interval(&mut self, readings: f64) {
        // The end of a freeze must not pass for the usual interval.
        let interval = readings.min(self.patience());
        self.interval += FORGETTING.max(1.0 / f64::from(self.changes)) * (interval - self.interval);
        // Readings that were due and did not differ were smooth ones.
        if interval > self.interval {
            self.noise.roughness /= f64x4::splat(1.0 + FORGETTING * (interval / self.interval - 1.0));
        }
    }

    /// The readings after which a value that is held has frozen.
    fn patience(&self) -> f64 {
        FROZEN_AFTER.1 * self.interval.max(1.0)
    }
}

impl Noise {
    /// Takes a first difference, and gives the least second difference that rounding does not explain.
    #[inline(always)]
    fn add(&mut self, step: f64x4, limits: &Limits) -> f64x4 {
        let (size, bend, earlier) = (step.abs(), step - self.differences.0, self.differences.1);
        let finer = size.cmp_gt(f64x4::ZERO) & (self.resolution.cmp_eq(f64x4::ZERO) | size.cmp_lt(self.resolution));
        self.resolution = finer.blend(size, self.resolution);
        // A value that flickers by one count gives second differences of one count and two.
        let least = (1.5 * self.resolution).fast_max(f64x4::splat(limits.least_noise));
        let rough = (bend * earlier).cmp_lt(f64x4::ZERO) & bend.abs().fast_min(earlier.abs()).cmp_gt(least);
        self.roughness += FORGETTING * ((rough & f64x4::ONE) - self.roughness);
        self.differences = (step, bend);
        least
    }

    #[inline(always)]
    fn noisy(&self) -> AxisSet {
        axes(self.roughness.cmp_gt(f64x4::splat(NOISY)))
    }
}

impl Extremes {
    /// Takes a value that came with this `step`. `least` is what [`Noise::add`] gave.
    #[inline(always)]
    fn add(&mut self, value: f64x4, step: f64x4, least: f64x4) {
        let extreme = value.cmp_gt(f64x4::ZERO).blend(self.sizes[1], self.sizes[0]);
        let reached = axes(value.abs().cmp_ge(extreme * (1.0 - AT_EXTREME)));
        let before = std::mem::replace(&mut self.reached, reached);
        if reached != 0 {
            self.extend_runs(before, [value, step, least].map(f64x4::to_array));
        }
    }

    #[cold]
    fn extend_runs(&mut self, reached_before: AxisSet, [values, steps, least]: [[f64; 4]; 3]) {
        for (axis, run) in self.runs.iter_mut().enumerate().filter(|(axis, _)| has(self.reached, *axis)) {
            let (side, size) = (usize::from(values[axis] > 0.0), values[axis].abs());
            let extreme = &mut self.sizes[side].as_array_mut()[axis];
            let is_new = size > *extreme * (1.0 + AT_EXTREME);
            if is_new {
                (*extreme, run.longest[side]) = (size, 0);
            }
            if is_new || !has(reached_before, axis) {
                (run.length, run.kinked) = (0, steps[axis].abs() > (KINK * size).max(2.0 * least[axis]));
            }
            run.length = run.length.saturating_add(1);
            if run.kinked {
                run.longest[side] = run.length.max(run.longest[side]);
            }
        }
    }
}

#[inline(always)]
fn lanes(vector: &Vector3<f64>) -> f64x4 {
    f64x4::new([vector.x, vector.y, vector.z, 0.0])
}

/// The axes on which a comparison holds.
#[inline(always)]
fn axes(comparison: f64x4) -> AxisSet {
    comparison.move_mask() & ALL_AXES
}

fn has(set: AxisSet, axis: usize) -> bool {
    set >> axis & 1 == 1
}

fn largest(vector: &Vector3<f64>) -> f64 {
    larger(larger(vector.x.abs(), vector.y.abs()), vector.z.abs())
}
