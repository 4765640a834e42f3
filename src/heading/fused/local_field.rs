//! The local field d: what steel nearby adds to the Earth's field. It comes and goes within seconds,
//! and how large it is, from next to nothing outdoors to several percent indoors, is learnt.

use nalgebra::Matrix3;

use super::state::{LOCAL, State};

/// Seconds in which d forgets itself, and radians of turning that do the same: a sensor that turns
/// is also being moved.
const LIFE: (f64, f64) = (1.5, 20.0);
/// Its standard deviation as a share of the strength: at first, and at least.
const FIRST: f64 = 0.02;
const LEAST: f64 = 0.0015;
/// The same at most. Beyond the first it is a disturbance; while the iron is unknown, that may cause more.
const MOST_SETTLED: f64 = 0.06;
const MOST: f64 = 0.3;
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
/// The χ² of three axes from which d is unusually large.
const UNUSUAL: f64 = 4.0;
/// The share of the tilt's error that comes and goes as fast as d.
const PASSING_TILT: f64 = 0.5;

#[derive(Clone, Debug)]
pub(super) struct LocalField {
    /// The variance of d on each axis, over the squared strength.
    pub roughness: f64,
    /// The variance in the field's unit. An error of tilt moves the levelled field just as d does,
    /// so it is no less than that.
    pub variance: f64,
    /// The variance that the filter would give d if there were no readings.
    unobserved_variance: f64,
    /// The seconds of motion that `roughness` rests on.
    averaged_time: f64,
    /// Radians turned while blocks fitted, less those turned while they did not.
    pub turned_fitting: f64,
}

impl LocalField {
    pub fn new() -> Self {
        Self {
            roughness: FIRST * FIRST,
            variance: 0.0,
            unobserved_variance: 0.0,
            averaged_time: 0.0,
            turned_fitting: 0.0,
        }
    }

    pub fn resize(&mut self, scale: f64, tilt_sigma: f64) {
        self.variance = self.roughness.max((PASSING_TILT * tilt_sigma).powi(2)) * scale * scale;
    }

    pub fn start(&mut self, states: &mut State) {
        self.unobserved_variance = self.variance;
        states.reset(LOCAL, &[0.0; 3], self.variance);
    }

    pub fn predict(&mut self, states: &mut State, step: f64, turned: f64) {
        let kept = (-step / LIFE.0 - turned / LIFE.1).exp();
        let renewed = 1.0 - kept * kept;
        states.predict_decay::<3>(LOCAL, kept, renewed * self.variance);
        self.unobserved_variance += renewed * (self.variance - self.unobserved_variance);
    }

    /// Where d is unusually large it also changes faster, and it must take up the variance `unfitted`
    /// as well. Returns whether the states were widened.
    pub fn inflate(&mut self, states: &mut State, chi_square: f64, unfitted: f64, step: f64) -> bool {
        let excess = (3.0 * self.variance * (chi_square / UNUSUAL - 1.0).max(0.0) + unfitted) * step / LIFE.0;
        if excess > 0.0 {
            states.add_noise_block(LOCAL, &(Matrix3::identity() * excess));
            self.unobserved_variance += excess;
        }
        excess > 0.0
    }

    /// Follows the mean square of d, allowing for the share of it that the filter cannot see.
    pub fn learn(&mut self, states: &State, scale: f64, step: f64, turned: f64, settled: bool) {
        let seen = (1.0 - states.block(LOCAL, LOCAL).trace() / (3.0 * self.unobserved_variance)).max(0.05);
        let square = states.vector(LOCAL).norm_squared() / (3.0 * scale * scale * seen);
        self.average(square, seen * weight(step, turned), settled);
        self.turned_fitting = turned + if settled { self.turned_fitting } else { self.turned_fitting.max(0.0) };
    }

    /// A filter that has misfitted through more turning than it has fitted expects too much.
    pub fn learn_from_outlier(&mut self, step: f64, turned: f64, settled: bool) {
        self.turned_fitting -= turned;
        if !settled && self.turned_fitting < 0.0 {
            self.average(f64::INFINITY, weight(step, turned), settled);
        }
    }

    /// Lets the next blocks decide the roughness.
    pub fn forget(&mut self) {
        self.averaged_time = 0.0;
    }

    fn average(&mut self, square: f64, weight: f64, settled: bool) {
        self.averaged_time = (self.averaged_time + weight).min(MEMORY);
        let change = square.min(MOST_RATIO * self.roughness) - self.roughness;
        let most = if settled { MOST_SETTLED } else { MOST };
        let haste = if square * MOST_RATIO < self.roughness { HASTE } else { 1.0 };
        let share = (haste * weight / (self.averaged_time + FIRST_WEIGHT)).min(0.5);
        self.roughness = (self.roughness + change * share).clamp(LEAST * LEAST, most * most);
    }
}

/// The seconds of motion that a block counts for.
fn weight(step: f64, turned: f64) -> f64 {
    (turned / FULL_RATE).clamp(REST_WEIGHT * step, step)
}
