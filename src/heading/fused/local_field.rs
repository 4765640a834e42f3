//! The local field d: what steel nearby adds to the Earth's field. It comes and goes within seconds,
//! and how large it is, from next to nothing outdoors to several percent indoors, is learnt.

use nalgebra::Vector3;

use super::state::{LOCAL, State};

/// Seconds in which d forgets itself, and radians of turning that do the same: a sensor that turns
/// is also being moved.
const LIFE: (f64, f64) = (1.5, 10.0);
/// Its standard deviation as a share of the strength, at first.
const FIRST: f64 = 0.02;
/// The same at least. No averaging brings the noise of a block below it either.
pub(super) const LEAST: f64 = 0.0015;
/// The same at most.
const MOST: f64 = 0.3;
/// The variance grows by this power of the time that blocks were rejected, over the time that they fitted.
const REJECTED_GAIN: f64 = 2.0;
/// Seconds of motion that its size is averaged over, and that the first guess counts for.
const MEMORY: f64 = 6.0;
const FIRST_WEIGHT: f64 = 0.2;
/// A field seems smooth to a sensor at rest. So time counts in full only from this rate of turning,
/// in rad/s, and by this share at rest.
const FULL_RATE: f64 = 0.3;
const REST_WEIGHT: f64 = 0.2;
/// One block counts as this many times the variance at most, so that the edge of a disturbance does
/// not widen the gate for the rest of it.
const MOST_RATIO: f64 = 6.0;
/// A block that many times below the variance counts this much more, so that a field that has
/// become smooth is trusted within seconds.
const HASTE: f64 = 3.0;
/// Seconds over which d is averaged to see what persists of it.
const MEAN_TIME: f64 = 4.0;
/// Seconds of motion over which the square of that mean is averaged in turn.
const LONG_MEMORY: f64 = 60.0;
/// That mean leans once its square across north is so many times that on either other axis: two sigma.
const LEAN_RATIO: f64 = 4.0;
/// The share of the tilt's error that comes and goes as fast as d.
const PASSING_TILT: f64 = 0.5;

#[derive(Clone, Debug)]
pub(super) struct LocalField {
    /// The variance of d on each axis, over the squared strength.
    pub roughness: f64,
    /// The variance in the field's unit. An error of tilt moves the levelled field just as d does,
    /// so it is no less than that.
    pub variance: f64,
    /// The mean of d over the last seconds.
    mean: Vector3<f64>,
    /// By how much that mean varies more than [`LIFE`] allows, on the axes that no error of the yaw reaches: the
    /// part of d that the filter cannot average away. It may be negative.
    pub persistent_variance: f64,
    /// The variance that the filter would give d if there were no readings.
    unobserved_variance: f64,
    /// The seconds of motion that `roughness` rests on.
    averaged_time: f64,
    /// The seconds of motion for which blocks have fitted.
    fitted_time: f64,
}

impl LocalField {
    pub fn new() -> Self {
        Self {
            roughness: FIRST * FIRST,
            variance: 0.0,
            unobserved_variance: 0.0,
            averaged_time: 0.0,
            fitted_time: 0.0,
            mean: Vector3::zeros(),
            persistent_variance: 0.0,
        }
    }

    pub fn resize(&mut self, scale: f64, tilt_sigma: f64) {
        self.variance = self.roughness.max((PASSING_TILT * tilt_sigma).powi(2)) * scale * scale;
    }

    pub fn start(&mut self, states: &mut State) {
        (self.unobserved_variance, self.mean) = (self.variance, Vector3::zeros());
        states.reset(LOCAL, &[0.0; 3], self.variance);
    }

    pub fn predict(&mut self, states: &mut State, step: f64, turned: f64) {
        let kept = (-step / LIFE.0 - turned / LIFE.1).exp();
        let renewed = 1.0 - kept * kept;
        states.predict_decay::<3>(LOCAL, kept, renewed * self.variance);
        self.unobserved_variance += renewed * (self.variance - self.unobserved_variance);
    }

    /// Splits the mean of d. Along `north` and the vertical it is a local field that persists. That has no favourite
    /// direction, so what stands out across north is the gyro's error. Gives the square of this excess.
    pub fn lean(&mut self, states: &State, step: f64, turned: f64, north: &Vector3<f64>) -> f64 {
        self.mean += (states.vector(LOCAL) - self.mean) * (step / (MEAN_TIME + step));
        let sideways = self.mean.dot(&Vector3::z().cross(north)).powi(2);
        let others = (self.mean.norm_squared() - sideways) / 2.0;
        let share = weight(step, turned) / (self.fitted_time.min(LONG_MEMORY) + 1.0);
        self.persistent_variance +=
            (others - self.variance * LIFE.0 / (LIFE.0 + MEAN_TIME) - self.persistent_variance) * share;
        (sideways - LEAN_RATIO * others).max(0.0)
    }

    /// Lets d take up a further `variance` for this step.
    pub fn inflate(&mut self, states: &mut State, variance: f64, step: f64) {
        states.add_noise(LOCAL, 3, variance * step / LIFE.0);
        self.unobserved_variance += variance * step / LIFE.0;
    }

    /// Follows the mean square of d, allowing for the share of it that the filter cannot see.
    pub fn learn(&mut self, states: &State, scale: f64, step: f64, turned: f64) {
        let seen = (1.0 - states.block(LOCAL, LOCAL).trace() / (3.0 * self.unobserved_variance)).max(0.05);
        let square = states.vector(LOCAL).norm_squared() / (3.0 * scale * scale * seen);
        self.fitted_time += weight(step, turned);
        let weight = seen * weight(step, turned);
        self.averaged_time = (self.averaged_time + weight).min(MEMORY);
        let change = square.min(MOST_RATIO * self.roughness) - self.roughness;
        let haste = if square * MOST_RATIO < self.roughness { HASTE } else { 1.0 };
        let share = (haste * weight / (self.averaged_time + FIRST_WEIGHT)).min(0.5);
        self.roughness = (self.roughness + change * share).clamp(LEAST * LEAST, MOST * MOST);
    }

    /// What is rejected for as long as the rest has fitted is no exception, but what the field is like here.
    pub fn learn_from_outlier(&mut self, step: f64, turned: f64) {
        let growth = REJECTED_GAIN * weight(step, turned) / (self.fitted_time + 1.0);
        self.roughness = (self.roughness * (1.0 + growth)).min(MOST * MOST);
    }

    /// Lets the next blocks decide the roughness.
    pub fn forget(&mut self) {
        self.averaged_time = 0.0;
    }
}

/// The seconds of motion that a block counts for.
fn weight(step: f64, turned: f64) -> f64 {
    (turned / FULL_RATE).clamp(REST_WEIGHT * step, step)
}
