//! Solves with a stored or frozen map, and finds what takes its place where it does not serve.

use super::solution::Solution;
use super::solve::solve_with_prior;
use super::survey;
use crate::math::robust::quantile;
use crate::range_slam::aids;
use crate::range_slam::calibration::Unused;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::factors::RANGE_LOSS;
use crate::range_slam::model::{Key, MapMarginal, Problem, SAME, Similarity};

/// How many suspects are tried as the one beacon that was moved.
const SUSPECTS: usize = 3;
/// Ranges outgrow a loaded map if they hear this share of its beacons, and on their own leave less than this share of
/// its variance. It then adds little but the errors of its youth, which its stated variance does not cover.
const OUTGROWN: (f64, f64) = (0.75, 0.5);

pub(crate) fn solve(problem: &Problem, prior: &MapMarginal) -> Result<Solution, Diagnosis> {
    let heard = (0..problem.counts.len()).filter(|beacon| problem.heard(*beacon));
    let (mapped, others): (Vec<_>, Vec<_>) = heard.partition(|beacon| prior.map.has(*beacon));
    let outcome = if mapped.is_empty() { Err(Diagnosis::NeverTogether) } else { within(problem, prior, mended) };
    match outcome {
        Ok(solution) if !solution.undecided() => Ok(outgrown(problem, prior, &solution).unwrap_or(solution)),
        // A name or two may well recur at another site.
        outcome if mapped.len() <= prior.map.axes() && mapped.len() < others.len() => {
            let afresh = survey::solve(&Problem { prior: None, ..*problem });
            let afresh = afresh.map(|solution| Solution { unused_prior: Some(Unused::Elsewhere), ..solution });
            if mapped.is_empty() || afresh.as_ref().is_ok_and(|found| !found.undecided()) { afresh } else { outcome }
        }
        Err(Diagnosis::Stale(suspects)) => {
            let found = decided(&blind(problem)).ok_or(Diagnosis::Stale(suspects))?;
            Ok(Solution { unused_prior: Some(Unused::Contradicted), ..laid_over(problem, prior, found, true)? })
        }
        outcome => outcome,
    }
}

/// Finds the tag in a map. Fails where the ranges contradict that.
pub(crate) fn localise(problem: &Problem) -> Result<Solution, Diagnosis> {
    problem.prior.map_or(Err(Diagnosis::Silence), |prior| within(problem, prior, solve_with_prior))
}

/// Solves among the beacons of a large prior that are heard. The others stay as they are.
fn within(
    problem: &Problem,
    prior: &MapMarginal,
    solve: fn(&Problem) -> Result<Solution, Diagnosis>,
) -> Result<Solution, Diagnosis> {
    if !prior.map.is_large() {
        return solve(problem);
    }
    let mut part = prior.clone();
    part.forget(|beacon| problem.counts[beacon] == 0);
    part.separate();
    let mut solution = solve(&Problem { prior: Some(&part), ..*problem })?;
    solution.marginal.take_in(prior, prior.map.beacons().filter(|beacon| problem.counts[*beacon] == 0));
    solution.fit.map = solution.marginal.map.clone();
    Ok(solution)
}

fn decided(problem: &Problem) -> Option<Solution> {
    solve_with_prior(problem).ok().filter(|found| !found.undecided())
}

fn blind<'a>(problem: &Problem<'a>) -> Problem<'a> {
    Problem { prior: None, start: None, published: &[], ..*problem }
}

/// Solves with the prior, or else without those few of its beacons that were moved.
fn mended(problem: &Problem) -> Result<Solution, Diagnosis> {
    let outcome = solve_with_prior(problem);
    let (Err(Diagnosis::Stale(suspects)), Some(prior)) = (&outcome, problem.prior) else { return outcome };
    // The others must have a range to spare, or they would agree whichever beacon is left out.
    let spare = suspects.len().saturating_sub(prior.map.axes() + 1);
    let singles = suspects.chunks(1).take(if spare > 0 { SUSPECTS } else { 0 });
    let several = (1..).map(|power| 1 << power).take_while(|count| 2 * count <= spare).map(|count| &suspects[..count]);
    let without = |moved: &[usize]| {
        let mut rest = prior.clone();
        rest.forget(|beacon| moved.contains(&beacon));
        let mut start = problem.start.cloned();
        let placed = start.iter_mut().flat_map(|start| start.placed.iter_mut().enumerate());
        placed.for_each(|(beacon, placed)| *placed &= !moved.contains(&beacon));
        decided(&Problem { prior: Some(&rest), start: start.as_ref(), ..*problem })
    };
    singles.chain(several).find_map(without).map_or(outcome, Ok)
}

/// The map of the ranges alone, in the frame of a loaded one, if it knows all that this does and is far surer.
fn outgrown(problem: &Problem, prior: &MapMarginal, solution: &Solution) -> Option<Solution> {
    let free = || prior.map.beacons().filter(|beacon| prior.spread(*beacon) > 0.0);
    let left = |found: &Solution| {
        let sure = |beacon: usize| problem.counts[beacon] > 0 && found.fit.map.has(beacon) && !found.open[beacon];
        let share = |beacon| if sure(beacon) { found.marginal.spread(beacon) / prior.spread(beacon) } else { f64::MAX };
        quantile(free().map(share).collect(), OUTGROWN.0).powi(2)
    };
    // The frame keeps much of its variance under any ranges, so this only spares the hopeless a second solve.
    (prior.loaded && free().count() > 0 && left(solution) < OUTGROWN.1.sqrt()).then_some(())?;
    let found = decided(&Problem { start: Some(&solution.fit.map), ..blind(problem) })?;
    let (new, old) = (&found.fit.map, &prior.map);
    let scaled = found.marginal.keys.contains(&Key::GAIN) || (new[Key::GAIN] - old[Key::GAIN]).abs() < 1e-9;
    let knows_all = scaled && new.upright >= old.upright && new.tie.is_some() >= old.tie.is_some();
    let found = laid_over(problem, prior, (knows_all && left(&found) < OUTGROWN.1).then_some(found)?, false).ok()?;
    let misses = found.fit.map.pairs(old).iter().map(|(new, old)| (new - old).norm()).collect();
    let same_frame = quantile(misses, 0.5) < 2.0 * SAME * problem.typical_range;
    (same_frame && !found.undecided()).then_some(Solution { unused_prior: Some(Unused::Outgrown), ..found })
}

/// Moves a blind solution into the frame of the prior. If some beacons have `moved`, those that stayed carry it.
fn laid_over(problem: &Problem, prior: &MapMarginal, solution: Solution, moved: bool) -> Result<Solution, Diagnosis> {
    if problem.anchors_heard() > 0 {
        return Ok(solution);
    }
    let Solution { mut fit, held, joinings, .. } = solution;
    let mut pairs = fit.map.pairs(&prior.map);
    loop {
        let change = Similarity::between(&pairs, aids::gauge(&fit), false);
        let misses = pairs.iter().map(|(new, old)| (change.apply(new) - old).norm()).enumerate();
        match misses.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| moved) {
            Some((worst, miss)) if miss > RANGE_LOSS.outlier * fit.hyper.noise && pairs.len() > fit.map.axes() + 1 => {
                pairs.remove(worst);
            }
            _ => break fit.transform(&change),
        }
    }
    Solution::new(&blind(problem), fit, held, &[], joinings)
}
