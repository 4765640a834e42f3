//! Calibration from the shape of the readings alone: they lie on a sphere, or with soft iron on an
//! ellipsoid. This needs no IMU.

mod cloud;
mod ellipsoid;
mod sphere;
mod thinning;

use nalgebra::Vector3;

use super::config::{Config, OffsetMethod};
use super::iron::Iron;
pub(crate) use cloud::principal_axes;
use thinning::Thinning;

/// `fused` keeps a reading for each such share of the field's strength that it moves.
const SPACING: f64 = 0.15;
/// `fused` fits again after this many new readings: about a quarter of a circle.
const REFIT: usize = 10;
/// The offset has stepped once most of this many new readings miss the known surface.
const STEP_EVIDENCE: usize = 16;

#[derive(Clone, Debug)]
pub(super) struct ShapeFit {
    thinning: Thinning,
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

impl ShapeFit {
    pub fn new(iron: Iron) -> Self {
        Self { thinning: Thinning::new(), fresh: 0, misses: 0, suspended: None, iron, steps: 0 }
    }

    /// The variance of the sensor's noise on each axis.
    pub fn noise_variance(&self) -> f64 {
        self.thinning.noise_variance()
    }

    /// Forgets the readings, and takes `iron` for the calibration.
    pub fn start_from(&mut self, iron: Iron) {
        self.thinning.clear();
        (self.fresh, self.misses, self.suspended, self.iron) = (0, 0, None, iron);
    }

    /// Takes a reading, and says whether the calibration has changed.
    pub fn push(&mut self, reading: &Vector3<f64>, config: &Config) -> bool {
        let fused = config.offset_method == OffsetMethod::Fused;
        if self.iron.converged && self.iron.strength == 0.0 {
            self.iron.strength = self.iron.calibrate(reading).norm();
        }
        let strength = self.iron.converged.then_some(self.iron.strength);
        let Some(kept) = self.thinning.push(reading, if fused { SPACING } else { config.sphere.spacing }, strength)
        else {
            return false;
        };
        self.fresh += 1;
        if !fused {
            let due = self.fresh >= config.sphere.samples;
            if due {
                let points = self.thinning.latest(std::mem::take(&mut self.fresh));
                self.iron = sphere::update(&self.iron, points, self.noise_variance(), config).unwrap_or(self.iron);
            }
            return due;
        }
        let changed = self.watch_for_step(&kept, config.disturbance_threshold);
        if self.fresh < REFIT {
            return changed;
        }
        self.fresh = 0;
        let fitted =
            ellipsoid::fit(self.thinning.latest(usize::MAX), self.noise_variance(), &self.iron, config.two_axis);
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
        self.misses = self.misses << 1 | u16::from(known.is_off(kept, self.noise_variance(), threshold));
        if self.suspended.is_none() && self.misses.count_ones() as usize > STEP_EVIDENCE / 2 {
            self.suspended = Some(known);
            (self.iron.converged, self.iron.coverage) = (false, 0.0);
            self.thinning.keep_latest(1);
            return true;
        }
        if self.misses == 0 && self.suspended.take().is_some() {
            self.iron = known;
            self.thinning.keep_latest(STEP_EVIDENCE);
            return true;
        }
        false
    }
}
