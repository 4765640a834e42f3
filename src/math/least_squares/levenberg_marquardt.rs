//! Levenberg-Marquardt over any cost that can give its normal equations.

use super::{NormalEquations, Step};
use crate::math::progress;

/// A cost in units of χ², with its normal equations.
pub(crate) trait Objective {
    type Point;

    /// The cost at `point`, and the equations whose solution lowers it.
    fn linearise(&self, point: &Self::Point) -> (f64, NormalEquations);

    fn moved(&self, point: &Self::Point, step: &Step) -> Self::Point;
}

/// When to stop.
#[derive(Clone, Copy)]
pub(crate) struct Termination {
    pub iterations: usize,
    /// Stops at a gain below this share of the cost.
    pub tolerance: f64,
}

impl Termination {
    /// Enough to compare starts, or to tune on.
    pub const ROUGH: Self = Self { iterations: 30, tolerance: 1e-3 };
    /// Enough that what is left is far below the uncertainty.
    pub const FINE: Self = Self { iterations: 50, tolerance: 2e-5 };
}

/// A gain in χ² that means nothing, however small the cost.
const NEGLIGIBLE: f64 = 0.02;
/// The damping, as a share of the diagonal, at the start, after the first failure, and at which to give up.
const DAMPING: (f64, f64, f64) = (1e-7, 1e-5, 1e4);

/// Levenberg-Marquardt. Moves `point` downhill, however few the iterations, and returns its cost.
pub(crate) fn minimise<O: Objective>(objective: &O, point: &mut O::Point, termination: Termination) -> f64 {
    let (mut cost, mut equations) = objective.linearise(point);
    let (mut damping, mut plan) = (DAMPING.0, None);
    for iteration in 1..=termination.iterations {
        if equations.is_sparse() {
            progress::report(|| format!("solving: step {iteration}, χ² {cost:.0}"));
        }
        let enough = NEGLIGIBLE + termination.tolerance * cost;
        let squares = equations.squares();
        equations.damp(damping);
        if let Some(factor) = equations.factorise_by(&mut plan) {
            let trial = objective.moved(point, &factor.solve());
            let promised = squares - factor.squares();
            drop(factor);
            let (trial_cost, trial_system) = objective.linearise(&trial);
            if trial_cost <= cost {
                let gain = cost - trial_cost;
                (*point, cost, equations) = (trial, trial_cost, trial_system);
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
        equations = objective.linearise(point).1;
    }
    cost
}
