//! The solve over many ranges at once: the whole recording, or what the live estimator has kept.

mod frame;
mod model_selection;
mod solution;
mod solve;
mod stale;

pub(crate) use self::solution::Solution;
pub(crate) use self::solve::solve_with_prior;
use super::diagnosis::Diagnosis;
use super::model::Problem;

/// Path, map and hyperparameters from the data alone. Fails only where there is not even a doubtful answer.
pub(crate) fn solve(problem: &Problem) -> Result<Solution, Diagnosis> {
    match solve_with_prior(problem) {
        Err(Diagnosis::Stale(suspects)) => stale::replace(problem, suspects),
        outcome => outcome,
    }
}
