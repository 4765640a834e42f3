//! The solve over many ranges at once: the whole recording, or what the live estimator has kept.

mod frame;
mod inertial;
mod model_selection;
mod motion;
mod prior;
mod solution;
mod solve;
mod survey;

pub(crate) use self::prior::localise;
pub(crate) use self::solution::Solution;
use super::diagnosis::Diagnosis;
use super::faults;
use super::model::Problem;

/// Path, map and hyperparameters from the data alone. Fails only where there is not even a doubtful answer.
pub(crate) fn solve(problem: &Problem) -> Result<Solution, Diagnosis> {
    let mut solution = problem.prior.map_or_else(|| survey::solve(problem), |prior| prior::solve(problem, prior))?;
    if !solution.undecided() {
        let fault = faults::of_map(&solution.fit.map, &problem.log.beacons).into_iter().next();
        solution.diagnosis = fault.or(solution.diagnosis);
    }
    Ok(solution)
}
