//! The solve over many ranges at once: the whole recording, or what the live estimator has kept.

mod frame;
mod inertial;
mod model_selection;
mod motion;
mod solution;
mod solve;
mod stale;
mod survey;

pub(crate) use self::solution::Solution;
pub(crate) use self::solve::solve_with_prior;
use super::diagnosis::Diagnosis;
use super::faults;
use super::model::Problem;

/// Path, map and hyperparameters from the data alone. Fails only where there is not even a doubtful answer.
pub(crate) fn solve(problem: &Problem) -> Result<Solution, Diagnosis> {
    let mut solution = match problem.prior.map(|_| solve_with_prior(problem)) {
        None => survey::solve(problem),
        Some(Err(Diagnosis::Stale(suspects))) => stale::replace(problem, suspects),
        Some(outcome) => outcome,
    }?;
    if !solution.undecided() {
        let fault = faults::of_map(&solution.fit.map, &problem.log.beacons).into_iter().next();
        solution.diagnosis = fault.or(solution.diagnosis);
    }
    Ok(solution)
}
