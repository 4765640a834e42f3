//! The ways in which the body may be moving, and how it passes between them.
//!
//! A robot goes straight for long and then turns briskly; it keeps its height until it meets a ramp. No one prior suits
//! both, so each has a filter, and the filters interact (the IMM method of Blom and Bar-Shalom).

use super::kalman::Filter;
use crate::range_slam::config::{Config, Kernel, Motion};
use crate::range_slam::model::{Fit, Observable};
use crate::range_slam::priors::{KernelPrior, Prediction};

/// Spectral densities of acceleration, in m²/s³, of a body that glides, that steers, and that darts.
const AGILITIES: [f64; 3] = [0.005, 0.12, 1.5];
/// How often in a second a body changes from one agility to a given other.
const AGILITY_CHANGES: f64 = 0.1;
/// How often in a second it begins to climb, or to keep its height.
const CLIMB_CHANGES: f64 = 0.01;

/// A body that has kept its height for less than this share of its path flies. The ranges cannot tell its slow climbs
/// from a level floor.
const FLYING: f64 = 0.4;

#[derive(Clone, Debug)]
pub(super) struct Regime {
    across: Prediction,
    up: Prediction,
    pub is_level: bool,
}

impl Regime {
    pub fn along(&self, axis: usize) -> &Prediction {
        if axis < 2 { &self.across } else { &self.up }
    }

    /// The regimes that the data must choose among, while the aids show this much.
    pub fn all(config: &Config, fit: &Fit, shows: Observable) -> Vec<Self> {
        let ([glides, steers, darts], spacing) = (AGILITIES, fit.path.spacing);
        let is_set = config.kernel != Kernel::Auto || config.kernel_width.or(config.regularisation).is_some();
        let kernel = is_set.then(|| KernelPrior::new(&fit.hyper, config, fit));
        // A kernel that the user has chosen takes the place of the middle agility.
        let prediction = |agility: f64| match &kernel {
            Some(kernel) => {
                let Prediction { taps, variance } = kernel.prediction(usize::MAX).clone();
                Prediction { taps, variance: variance * kernel.variances[0] * agility / steers }
            }
            None => Prediction::coasting(agility, spacing),
        };
        // What an aid measures needs no prior but a loose one.
        let (loose, flies) = (4.0 * darts, fit.map.level_share < FLYING);
        let levels: &[f64] = if shows.joins_places() { &[loose] } else { &AGILITIES };
        // Agilities along the floor and upward. Bodies climb more gently than they steer.
        let climbs = [(glides, glides / 2.0), (steers, steers / 6.0), (darts, darts / 2.0)];
        let climbs: &[(f64, f64)] = match (shows.joins_places(), shows.climb || shows.acceleration) {
            // Ranges reach the curve's end before the aids do, and blocked ones must not lift a vehicle off its wheels.
            (_, true) if shows.motion && !shows.flight => &[(loose, steers)],
            (_, true) => &[(loose, loose)],
            (true, false) => &[(loose, steers / 3.0)],
            (false, false) => &climbs[usize::from(!flies)..],
        };
        // Among beacons that are level with it, nothing would ever bring a climbing tag back.
        // While it explores a large site blind, the heights of new beacons would follow it.
        let is_exploring = fit.map.is_large() && !fit.map.upright;
        let is_bounded = fit.map.spatial || (fit.map.shows_climb() && !is_exploring) || shows.height;
        let may_climb = config.motion != Motion::Planar && (is_bounded || shows.climb);
        let has_earned_level = if shows.climb {
            // On a ramp a level prior would twist the aid's mounting, so it serves only where nothing else holds the height.
            !is_bounded && !shows.flight
        } else {
            // A felt acceleration shows a take-off only briefly, so level motion must have been seen first.
            !flies && (fit.map.has_moved || !shows.acceleration)
        };
        let may_keep_level = !may_climb || (config.motion == Motion::Auto && has_earned_level);
        let level = |across: &f64| Self { across: prediction(*across), up: Prediction::level(spacing), is_level: true };
        let climbing =
            |(across, up): &(f64, f64)| Self { across: prediction(*across), up: prediction(*up), is_level: false };
        levels
            .iter()
            .filter(|_| may_keep_level)
            .map(level)
            .chain(climbs.iter().filter(|_| may_climb).map(climbing))
            .collect()
    }

    /// The chance of passing to another regime within so many seconds.
    fn chance(&self, other: &Self, seconds: f64) -> f64 {
        let rate = if self.is_level == other.is_level { AGILITY_CHANGES } else { CLIMB_CHANGES };
        (rate * seconds).min(0.1)
    }
}

/// Lets each regime's filter start the next segment from the mixture of all that may have passed into it.
pub(super) fn interact(regimes: &[Regime], filters: &mut [Filter]) {
    if filters.len() < 2 {
        return;
    }
    let (spacing, most) = (filters[0].fit.path.spacing, filters.iter().map(|it| it.evidence).fold(f64::MIN, f64::max));
    let steps: Vec<_> = filters.iter().map(|filter| filters[0].step_to(filter)).collect();
    let before: Vec<_> =
        filters.iter_mut().map(|it| ((it.evidence - most).exp(), it.covariance.settled().clone())).collect();
    let chance = |from: usize, to: usize| {
        let to_other = |other: usize| f64::from(other != from) * regimes[from].chance(&regimes[other], spacing);
        if from == to { 1.0 - (0..regimes.len()).map(to_other).sum::<f64>() } else { to_other(to) }
    };
    for (to, filter) in filters.iter_mut().enumerate() {
        let shares: Vec<_> = (0..before.len()).map(|from| before[from].0 * chance(from, to)).collect();
        let total: f64 = shares.iter().sum();
        let mean = steps.iter().zip(&shares).fold(&steps[0] * 0.0, |mean, (step, share)| mean + step * (share / total));
        let covariance = filter.covariance.settled();
        covariance.fill(0.0);
        let mut spread = 0.0;
        // A share below a thousandth changes nothing, and is not worth its matrix.
        for (from, share) in shares.iter().map(|share| share / total).enumerate().filter(|(_, share)| *share > 1e-3) {
            let apart = &steps[from] - &mean;
            let columns = covariance.as_mut_slice().chunks_exact_mut(apart.len());
            for ((ours, theirs), factor) in columns.zip(before[from].1.as_slice().chunks_exact(apart.len())).zip(&apart)
            {
                let terms = theirs.iter().zip(apart.as_slice());
                ours.iter_mut().zip(terms).for_each(|(sum, (entry, apart))| *sum += share * (entry + factor * apart));
            }
            spread += share;
        }
        *covariance /= spread;
        filter.advance(&(mean - &steps[to]));
        filter.evidence = most + total.ln();
    }
}
