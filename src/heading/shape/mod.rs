//! Calibration from the shape of the readings alone: they lie on a sphere, or with soft iron on an
//! ellipsoid. This needs no IMU.

mod ellipsoid;
mod spaced;
mod sphere;

use nalgebra::{Matrix3, Vector3};

use super::config::{Config, OffsetMethod};
use super::iron::Iron;
use spaced::Spaced;

/// `fused` keeps a reading for each such share of the field's strength that it moves.
const SPACING: f64 = 0.15;
/// `fused` fits again after this many new readings: about a quarter of a circle.
const REFIT: usize = 10;
/// The offset has stepped once most of this many new readings miss the known surface.
const STEP_EVIDENCE: usize = 16;

#[derive(Clone, Debug)]
pub(super) struct Shape {
    spaced: Spaced,
    /// Readings kept since the last fit.
    fresh: usize,
    /// One bit for each of the last readings kept, set where it missed the known surface.
    misses: u16,
    /// The calibration before a suspected step, to return to if it was a passing disturbance.
    suspended: Option<Iron>,
    pub iron: Iron,
    /// How many times the offset was found to have changed.
    pub steps: u32,
}

impl Shape {
    pub fn new(iron: Iron) -> Self {
        Self { spaced: Spaced::new(), fresh: 0, misses: 0, suspended: None, iron, steps: 0 }
    }

    /// The variance of the sensor's noise on each axis.
    pub fn noise_variance(&self) -> f64 {
        self.spaced.noise_variance()
    }

    /// Whether a reading is further off the known surface than noise and `threshold` allow.
    pub fn is_off(&self, iron: &Iron, reading: &Vector3<f64>, threshold: f64) -> bool {
        let miss = (iron.calibrate(reading).norm() - iron.strength).abs();
        iron.converged && iron.strength > 0.0 && miss > threshold * iron.strength + 3.0 * self.noise_variance().sqrt()
    }

    /// Takes a reading, and says whether the calibration has changed.
    pub fn push(&mut self, reading: &Vector3<f64>, config: &Config) -> bool {
        let fused = config.offset_method == OffsetMethod::Fused;
        if self.iron.converged && self.iron.strength == 0.0 {
            self.iron.strength = self.iron.calibrate(reading).norm();
        }
        let strength = self.iron.converged.then_some(self.iron.strength);
        let Some(kept) = self.spaced.push(reading, if fused { SPACING } else { config.sphere.spacing }, strength)
        else {
            return false;
        };
        self.fresh += 1;
        if !fused {
            let due = self.fresh >= config.sphere.samples;
            if due {
                let points = self.spaced.latest(std::mem::take(&mut self.fresh));
                self.iron = sphere::update(&self.iron, points, self.noise_variance(), config).unwrap_or(self.iron);
            }
            return due;
        }
        let changed = self.watch_for_step(&kept, config.disturbance_threshold);
        // A known calibration is not refitted to readings that may belong to another.
        if self.fresh < REFIT || (self.iron.converged && self.misses.count_ones() > 3) {
            return changed;
        }
        self.fresh = 0;
        let fitted = ellipsoid::fit(self.spaced.latest(usize::MAX), self.noise_variance(), &self.iron, config.two_axis);
        let Some(fitted) = fitted.filter(|fitted| fitted.converged || !self.iron.converged) else { return changed };
        if fitted.converged {
            let moved = |old: Iron| (old.offset - fitted.offset).norm() > config.disturbance_threshold * old.strength;
            self.steps += u32::from(self.suspended.take().is_some_and(moved));
            self.misses = 0;
        }
        if fitted.converged || self.suspended.is_none() {
            self.iron = fitted;
        }
        true
    }

    /// Withdraws the calibration when readings keep missing it, and restores it if they return.
    fn watch_for_step(&mut self, kept: &Vector3<f64>, threshold: f64) -> bool {
        let known = self.suspended.unwrap_or(self.iron);
        self.misses = self.misses << 1 | u16::from(self.is_off(&known, kept, threshold));
        if self.suspended.is_none() && self.misses.count_ones() as usize > STEP_EVIDENCE / 2 {
            self.suspended = Some(known);
            (self.iron.converged, self.iron.coverage) = (false, 0.0);
            self.spaced.keep_latest(1);
            return true;
        }
        if self.misses == 0 && self.suspended.take().is_some() {
            self.iron = known;
            self.spaced.keep_latest(STEP_EVIDENCE);
            return true;
        }
        false
    }
}

/// The eigenvalues of a symmetric matrix, falling, and its eigenvectors as columns in that order.
pub(crate) fn principal_axes(matrix: &Matrix3<f64>) -> (Vector3<f64>, Matrix3<f64>) {
    /// Far more than a finite matrix needs; one with a NaN would never finish.
    const ITERATIONS: usize = 200;
    let Some(eigen) = matrix.try_symmetric_eigen(f64::EPSILON, ITERATIONS) else {
        return (Vector3::zeros(), Matrix3::identity());
    };
    let mut order = [0, 1, 2];
    order.sort_unstable_by(|a, b| eigen.eigenvalues[*b].total_cmp(&eigen.eigenvalues[*a]));
    let values = Vector3::from_fn(|rank, _| eigen.eigenvalues[order[rank]].max(0.0));
    (values, Matrix3::from_fn(|row, rank| eigen.eigenvectors[(row, order[rank])]))
}

/// How a set of readings lies.
struct Cloud {
    mean: Vector3<f64>,
    /// The variances along `axes`, falling.
    variances: Vector3<f64>,
    axes: Matrix3<f64>,
}

impl Cloud {
    fn of(points: &[Vector3<f64>]) -> Self {
        let count = points.len() as f64;
        let mean = points.iter().sum::<Vector3<f64>>() / count;
        let scatter: Matrix3<f64> = points.iter().map(|point| (point - mean) * (point - mean).transpose()).sum();
        let (variances, axes) = principal_axes(&(scatter / count));
        Self { mean, variances, axes }
    }
}
