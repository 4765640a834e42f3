//! What the readings of one three-axis sensor show of its health: an axis that freezes or clips, and spikes.
//!
//! A repeated value is a fault only in a sensor that has noise. Noise-free simulations, and sensors whose
//! resolution is coarser than their noise, repeat themselves whenever they rest.

use nalgebra::Vector3;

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

#[derive(Clone, Debug, Default)]
pub(super) struct Triad {
    axes: [Axis; 3],
    last: Option<Vector3<f64>>,
    /// How many readings have differed from the one before, and how many have come since the last that did.
    changes: u32,
    repeats: u32,
    /// The usual number of readings from one change to the next. Drivers poll faster than their sensors measure.
    interval: f64,
    /// The largest of the recent changes, fading.
    largest_change: f64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Axis {
    /// Its last first and second differences.
    differences: (f64, f64),
    /// Its smallest change.
    resolution: Option<f64>,
    /// The recent share of readings at which its second difference changed sign by more than rounding explains.
    roughness: f64,
    /// Since when it has held its value, and for how many readings, if it stopped in the midst of noise and outside
    /// the dead band.
    held: Option<(Stamp, u32)>,
    /// Its lowest and its highest value, negated and plain, and the most readings in a row at each.
    extremes: [(f64, u32); 2],
    /// The readings in a row at one of them, and whether the first came with a kink.
    at_extreme: u32,
    kinked: bool,
}

impl Triad {
    /// Whether a reading lies too far from the last to be motion, going by the readings before.
    pub fn leaps(&self, reading: &Vector3<f64>, limits: &Limits) -> bool {
        let reach = limits.least_spike.max(SPIKE * self.largest_change);
        f64::from(self.changes) * FORGETTING >= 1.0 && self.last.is_some_and(|last| largest(&(reading - last)) > reach)
    }

    /// Halfway between the last reading and `next`, if `next` has come most of the way back from `leap`.
    pub fn bridge(&self, leap: &Vector3<f64>, next: &Vector3<f64>) -> Option<Vector3<f64>> {
        let last = self.last?;
        (SPIKE / 2.0 * (next - last).amax() < (leap - last).amax()).then(|| (last + next) / 2.0)
    }

    pub fn add(&mut self, reading: &Vector3<f64>, stamp: Stamp, limits: &Limits) {
        let Some(last) = self.last.replace(*reading) else { return };
        self.repeats = self.repeats.saturating_add(1);
        self.axes.iter_mut().flat_map(|axis| &mut axis.held).for_each(|(_, count)| *count = count.saturating_add(1));
        if *reading == last {
            return;
        }
        self.changes = self.changes.saturating_add(1);
        // The end of a freeze must not pass for the usual interval.
        let interval = f64::from(std::mem::take(&mut self.repeats)).min(self.patience());
        if interval != self.interval {
            self.interval += FORGETTING.max(1.0 / f64::from(self.changes)) * (interval - self.interval);
        }
        self.largest_change = larger(largest(&(reading - last)), (1.0 - FORGETTING) * self.largest_change);
        // Readings that were due and did not differ were smooth ones.
        if interval > self.interval {
            let smoothing = 1.0 + FORGETTING * (interval / self.interval - 1.0);
            self.axes.iter_mut().for_each(|axis| axis.roughness /= smoothing);
        }
        for (index, axis) in self.axes.iter_mut().enumerate() {
            axis.add(reading[index], last[index], stamp, limits);
        }
    }

    /// Whether the whole sensor has stopped, or one axis while the noise of another goes on.
    pub fn is_frozen(&self, now: Stamp) -> bool {
        let long = |(since, count): (Stamp, u32)| {
            f64::from(count) > self.patience() && now.seconds_since(since) > FROZEN_AFTER.0
        };
        self.axes.iter().any(|axis| axis.held.is_some_and(long)) && self.axes.iter().any(|axis| axis.roughness > NOISY)
    }

    /// Whether the last reading lies at the end of an axis's range.
    pub fn is_clipped(&self, limits: &Limits) -> bool {
        let clips = |(axis, value): (&Axis, &f64)| {
            let run = || axis.extremes[usize::from(*value > 0.0)].1;
            axis.at_extreme > 0 && run() >= limits.least_run && value.abs() >= limits.least_full_scale
        };
        self.last.is_some_and(|last| self.axes.iter().zip(&last).any(clips))
    }

    /// The readings after which a value that is held has frozen.
    fn patience(&self) -> f64 {
        FROZEN_AFTER.1 * self.interval.max(1.0)
    }
}

/// Readings are finite, so this need not be as careful of NaN as `f64::max`, which takes several times as long.
fn larger(one: f64, other: f64) -> f64 {
    if one > other { one } else { other }
}

fn largest(vector: &Vector3<f64>) -> f64 {
    larger(larger(vector.x.abs(), vector.y.abs()), vector.z.abs())
}

impl Axis {
    #[inline(always)]
    fn add(&mut self, value: f64, last: f64, stamp: Stamp, limits: &Limits) {
        let step = value - last;
        if step != 0.0 && self.resolution.is_none_or(|least| step.abs() < least) {
            self.resolution = Some(step.abs());
        }
        let (bend, earlier) = (step - self.differences.0, self.differences.1);
        // A value that flickers by one count gives second differences of one count and two.
        let least = larger(limits.least_noise, 1.5 * self.resolution.unwrap_or_default());
        // Noise decides these, so no branch could be predicted.
        let rough = (bend * earlier < 0.0) & (bend.abs() > least) & (earlier.abs() > least);
        self.roughness += FORGETTING * ([0.0, 1.0][usize::from(rough)] - self.roughness);
        self.differences = (step, bend);
        if step != 0.0 {
            let at_rest = value == 0.0 && last.abs() < limits.dead_band;
            self.held = (self.roughness > NOISY && !at_rest).then_some((stamp, 0));
        }

        let ((extreme, run), size) = (&mut self.extremes[usize::from(value > 0.0)], value.abs());
        if size < *extreme * (1.0 - AT_EXTREME) {
            self.at_extreme = 0;
            return;
        }
        if size > *extreme * (1.0 + AT_EXTREME) {
            (*extreme, *run, self.at_extreme) = (size, 0, 0);
        }
        self.at_extreme = self.at_extreme.saturating_add(1);
        self.kinked = if self.at_extreme == 1 { step.abs() > (KINK * size).max(2.0 * least) } else { self.kinked };
        *run = if self.kinked { self.at_extreme.max(*run) } else { *run };
    }
}
