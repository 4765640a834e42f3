//! Robust least squares whose unknowns are a long chain and a few shared values.

mod inverse;
mod system;
#[cfg(test)]
mod tests;

pub(super) use system::{Step, System};

/// A cost in units of χ², with its normal equations.
pub(super) trait Objective {
    type Point;

    /// The cost at `point`, and the equations whose solution lowers it.
    fn linearise(&self, point: &Self::Point) -> (f64, System);

    fn moved(&self, point: &Self::Point, step: &Step) -> Self::Point;
}

/// How hard to try.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    pub iterations: usize,
    /// Stops at a gain below this share of the cost.
    pub tolerance: f64,
}

impl Effort {
    /// Enough to compare starts, or to tune on.
    pub const ROUGH: Self = Self { iterations: 30, tolerance: 1e-3 };
    /// Enough that what is left is far below the uncertainty.
    pub const FINE: Self = Self { iterations: 50, tolerance: 2e-5 };
}

/// A gain in χ² that means nothing, however small the cost.
const NEGLIGIBLE: f64 = 1e-3;
/// The damping, as a share of the diagonal, at the start, after the first failure, and at which to give up.
const DAMPING: (f64, f64, f64) = (1e-7, 1e-5, 1e4);

/// Levenberg-Marquardt. Moves `point` downhill, however few the iterations, and returns its cost.
pub(super) fn minimise<O: Objective>(objective: &O, point: &mut O::Point, effort: Effort) -> f64 {
    let (mut cost, mut system) = objective.linearise(point);
    let mut damping = DAMPING.0;
    for _ in 0..effort.iterations {
        let enough = NEGLIGIBLE + effort.tolerance * cost;
        let squares = system.squares();
        system.damp(damping);
        if let Some(factor) = system.factor() {
            let trial = objective.moved(point, &factor.solve());
            let promised = squares - factor.squares();
            drop(factor);
            let (trial_cost, trial_system) = objective.linearise(&trial);
            if trial_cost <= cost {
                let gain = cost - trial_cost;
                (*point, cost, system) = (trial, trial_cost, trial_system);
                if gain.max(promised) < enough {
                    break;
                }
                damping *= if gain > 0.25 * promised { 0.2 } else { 3.0 };
                continue;
            }
            if promised < enough {
                break;
            }
        }
        damping = (damping * 10.0).max(DAMPING.1);
        if damping > DAMPING.2 {
            break;
        }
        system = objective.linearise(point).1;
    }
    cost
}

/// The cost of an error of `u` standard deviations, and the weight that it keeps.
///
/// Beyond `knee` the cost grows as a logarithm, so that the pull of an error falls as it grows.
#[inline]
pub(super) fn robust(u: f64, knee: f64) -> (f64, f64) {
    let (square, limit) = (u * u, knee * knee);
    if square <= limit { (square, 1.0) } else { (limit * (1.0 + (square / limit).ln()), limit / square) }
}

/// The value that the share `share` of `values` lies below; 0 if there are none.
pub(super) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f64 * share).round() as usize, f64::total_cmp).1
}

/// The standard deviation of the bulk of `errors`, whatever their outliers.
pub(super) fn scatter(errors: impl Iterator<Item = f64>) -> f64 {
    const SIGMA_PER_MEDIAN: f64 = 1.4826;
    SIGMA_PER_MEDIAN * quantile(errors.map(f64::abs).collect(), 0.5)
}
