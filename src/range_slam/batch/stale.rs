//! What replaces a stored or frozen map that the ranges contradict.

use super::solution::Solution;
use super::solve::solve_with_prior;
use crate::range_slam::aids;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::factors::RANGE_LOSS;
use crate::range_slam::model::{Problem, Similarity};

/// How many suspects are tried as the one beacon that was moved.
const SUSPECTS: usize = 3;

/// Solves without the one beacon that was moved, or else without the prior, but still in its frame.
pub(crate) fn replace(problem: &Problem, suspects: Vec<usize>) -> Result<Solution, Diagnosis> {
    let Some(prior) = problem.prior else { return Err(Diagnosis::Stale(suspects)) };
    let decided = |problem: &Problem| solve_with_prior(problem).ok().filter(|found| !found.undecided());
    // The others must have a range to spare, or they would agree whichever beacon is left out.
    if suspects.len() > prior.map.axes() + 1 {
        for suspect in suspects.iter().take(SUSPECTS) {
            let mut rest = prior.clone();
            rest.forget(*suspect);
            if let Some(solution) = decided(&Problem { prior: Some(&rest), ..*problem }) {
                return Ok(solution);
            }
        }
    }
    let blind = Problem { prior: None, published: &[], ..*problem };
    let solution = decided(&blind).ok_or(Diagnosis::Stale(suspects))?;
    if problem.anchors_heard() > 0 {
        return Ok(Solution { replaces_prior: true, ..solution });
    }
    let Solution { mut fit, held, joinings, .. } = solution;

    let mut pairs = fit.map.pairs(&prior.map);
    // The beacons that stayed carry the frame.
    loop {
        let change = Similarity::between(&pairs, aids::gauge(&fit), false);
        let misses = pairs.iter().map(|(new, old)| (change.apply(new) - old).norm()).enumerate();
        match misses.max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((worst, miss)) if miss > RANGE_LOSS.outlier * fit.hyper.noise && pairs.len() > fit.map.axes() + 1 => {
                pairs.remove(worst);
            }
            _ => break fit.transform(&change),
        }
    }
    Ok(Solution { replaces_prior: true, ..Solution::new(&blind, fit, held, &[], joinings)? })
}
