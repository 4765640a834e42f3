//! Where the ranges do not fit, tries what users get wrong: an antenna delay that was never set, and anchors that
//! were mistyped or swapped. An explanation is taken only if it makes the ranges fit.

use super::solution::Solution;
use super::solve::solve_with_prior;
use crate::math::least_squares::Termination;
use crate::math::robust::{quantile, scatter};
use crate::range_slam::diagnosis::{Diagnosis, is_wrong_unit};
use crate::range_slam::faults::UNSET_DELAY;
use crate::range_slam::graph::Graph;
use crate::range_slam::initialisation;
use crate::range_slam::measurements::{Reading, Snapshot};
use crate::range_slam::model::{Fit, Key, MapState, Problem, Shape, Window};
use crate::range_slam::publish::lifted;

/// Sound ranges scatter about a fit by up to this many times their roughness, and this many metres.
const SOUND: (f64, f64) = (1.5, 0.1);
/// An explanation leaves less than this share of the misfit, and no more than heavy multipath does.
const EXPLAINED: f64 = 0.5;
const TOLERABLE: f64 = 3.0;
/// Two explanations are as good if their misfits are within this factor.
const AS_GOOD: f64 = 1.25;
/// No multipath gives this misfit. More explanations are tried, and without one there is no answer.
const GROSS: f64 = 4.0;
/// The most anchors that are suspected of a small fault, and of being one of a pair; and the most that are solved for.
const SUSPECTS: (usize, usize) = (3, 8);
const TRIED: usize = 2;
/// Multipath alone moves a beacon by up to this many metres.
const LEAST_MISS: f64 = 0.4;
/// Multipath and a tilted floor put a height off by less than this many metres.
const WRONG_HEIGHT: f64 = 1.5;
/// A path that spreads over this share of the typical range both ways has seen the anchors from several sides.
const ROAMED: f64 = 0.1;
/// The snapshots on which the anchors are held against each other.
const SNAPSHOTS: usize = 12;

/// A solution that decides the map, with its worst misfit.
type Trial = (Solution, f64);

/// Solves a problem without a prior. Its `distrusted` anchors are those of the last solve, and are tried first.
pub(crate) fn solve(problem: &Problem) -> Result<Solution, Diagnosis> {
    let again = (!problem.distrusted.is_empty()).then(|| placing(problem).or_else(|| leaving_out(problem))).flatten();
    if let Some((solution, _)) = again.filter(|(_, misfit)| *misfit <= 1.0) {
        return Ok(solution);
    }
    let problem = &Problem { distrusted: &[], ..*problem };
    let outcome = solve_with_prior(problem);
    if problem.anchors_heard() < 3 {
        let undecided = outcome.as_ref().map_or(true, Solution::undecided);
        return undecided.then(|| blind_delay(problem)).flatten().map_or(outcome, Ok);
    }
    let Ok(Solution { fit, .. }) = &outcome else { return outcome };
    let misfit = worst(&misfits(problem, fit));
    // A fit can take up much of a delay in its offset and its scale.
    let strained = fit.map[Key::OFFSET].abs() > UNSET_DELAY || is_wrong_unit(problem.excess_gain(fit));
    let delayed = (misfit > 1.0 || strained).then(|| anchored_delay(problem)).flatten();
    let delayed = delayed.filter(|(_, left)| *left < if strained { TOLERABLE } else { allowed(misfit) });
    // From one place, multipath and an unknown height look like a small fault.
    let roamed = Shape::of(fit.path.points.iter().copied(), false).thickness() > ROAMED * problem.typical_range;
    let suspect = misfit > 1.0 && (roamed || (misfit > GROSS && no_point_fits(problem)));
    let blamed = || suspect.then(|| blame_anchors(problem, fit, misfit))?;
    let mended = delayed.or_else(blamed).or_else(|| roamed.then(|| wrong_height(problem, &fit.map))?);
    match (mended, outcome) {
        (Some((solution, _)), _) => Ok(solution),
        (None, Ok(solution)) if misfit > GROSS && !solution.undecided() => {
            Ok(Solution { diagnosis: Some(if suspect { Diagnosis::Survey } else { Diagnosis::Weak }), ..solution })
        }
        (None, outcome) => outcome,
    }
}

/// In planar motion an anchor's height gives way to its ranges, and leaves no misfit. Where several do, the tag left
/// its plane, or the survey has no heights.
fn wrong_height(problem: &Problem, map: &MapState) -> Option<Trial> {
    let off = |beacon: &usize| map.miss(*beacon, &problem.log.beacons[*beacon]) > Some(WRONG_HEIGHT);
    let distrusted = &map.beacons().filter(off).collect::<Vec<_>>();
    let plan = problem.log.beacons.iter().filter_map(|log| log.anchor).all(|anchor| anchor.z == 0.0);
    (distrusted.len() == 1 && !plan).then(|| placing(&Problem { distrusted, ..*problem }))?
}

/// Whether the anchors disagree on where the tag is even if it may be anywhere in space.
fn no_point_fits(problem: &Problem) -> bool {
    let snapshots = problem.snapshots.spread(4, SNAPSHOTS);
    let ranges: usize = snapshots.iter().map(|snapshot| snapshot.ranges.len()).sum();
    disagreement(&problem.known_map(true), &snapshots, sound(problem)) > ranges as f64
}

/// The misfit that an explanation may leave.
fn allowed(misfit: f64) -> f64 {
    (EXPLAINED * misfit).min(TOLERABLE)
}

/// The fewest anchors that account for the `misfit` of a fit. A quick test ranks them, and the best get a whole solve.
fn blame_anchors(problem: &Problem, fit: &Fit, misfit: f64) -> Option<Trial> {
    let best = |ranked: &[(Vec<usize>, f64)], trial: fn(&Problem) -> Option<Trial>| {
        let trials = ranked.iter().take(TRIED).filter_map(|(distrusted, _)| trial(&Problem { distrusted, ..*problem }));
        the_one(problem, trials.filter(|(_, left)| *left < allowed(misfit)).collect())
    };
    let anchors =
        (0..problem.counts.len()).filter(|beacon| problem.anchor(*beacon).is_some()).map(|beacon| vec![beacon]);
    if misfit <= GROSS {
        // A small fault leaves the fit in the right basin, so a few steps from it show what a suspect is worth.
        let misfits = misfits(problem, fit);
        let suspects = ranked(anchors, |set| -misfits[set[0]]).into_iter().take(SUSPECTS.0).map(|(set, _)| set);
        let mut suspects = ranked(suspects, |distrusted| relaxed(&Problem { distrusted, ..*problem }, fit));
        suspects.retain(|(_, left)| *left < EXPLAINED * misfit);
        return best(&suspects, placing);
    }
    let snapshots = problem.snapshots.spread(3, SNAPSHOTS.max(problem.anchors_heard()));
    let without = |distrusted: &[usize]| {
        let others = Problem { distrusted, ..*problem };
        disagreement(&others.known_map(others.anchors_heard() > 4), &snapshots, sound(problem))
    };
    let singles = ranked(anchors, without);
    best(&singles, placing).or_else(|| best(&singles, leaving_out)).or_else(|| {
        let suspects = &singles[..singles.len().min(SUSPECTS.1)];
        let pairs = (0..suspects.len()).flat_map(|b| (0..b).map(move |a| vec![suspects[a].0[0], suspects[b].0[0]]));
        best(&ranked(pairs, without), placing)
    })
}

/// The best explanation, unless another is as good, as in a mirrored world where other anchors are to blame.
fn the_one(problem: &Problem, mut trials: Vec<Trial>) -> Option<Trial> {
    let swapped = |(Solution { fit, .. }, _): &Trial| {
        let at_survey_of =
            |a: usize, b: usize| fit.map.miss(a, &problem.log.beacons[b]).is_some_and(|miss| miss < LEAST_MISS);
        matches!(fit.map.distrusted[..], [a, b] if at_survey_of(a, b) && at_survey_of(b, a))
    };
    trials.sort_by(|a, b| a.1.total_cmp(&b.1));
    let alone = trials.get(1).is_none_or(|second| second.1 > AS_GOOD * trials[0].1);
    let index = trials.iter().position(swapped).or(alone.then_some(0))?;
    trials.into_iter().nth(index)
}

/// Sets of anchors with their cost, the cheapest first.
fn ranked(sets: impl Iterator<Item = Vec<usize>>, cost: impl Fn(&[usize]) -> f64) -> Vec<(Vec<usize>, f64)> {
    let mut ranked: Vec<_> = sets.map(|set| (cost(&set), set)).map(|(cost, set)| (set, cost)).collect();
    ranked.sort_by(|a, b| a.1.total_cmp(&b.1));
    ranked
}

/// The cost of locating the tag at each snapshot on its own.
fn disagreement(map: &MapState, snapshots: &[Snapshot], noise: f64) -> f64 {
    snapshots.iter().filter_map(|snapshot| Some(initialisation::locate_tag(map, snapshot, 3, noise)?[0].cost)).sum()
}

/// How far sound ranges may scatter about a fit, in metres.
fn sound(problem: &Problem) -> f64 {
    (SOUND.0 * problem.snapshots.noise).hypot(SOUND.1)
}

fn worst(misfits: &[f64]) -> f64 {
    misfits.iter().copied().fold(0.0, f64::max)
}

fn relaxed(problem: &Problem, fit: &Fit) -> f64 {
    let mut fit = fit.clone();
    problem.distrusted.iter().for_each(|beacon| fit.map[Key::offset(*beacon)] = 0.0);
    Graph::optimise(problem, &mut fit, &[], Termination::ROUGH);
    worst(&misfits(problem, &fit))
}

/// For each beacon, how far its ranges are from the fit, over how far sound ones may be. Its own offset is no excuse.
fn misfits(problem: &Problem, fit: &Fit) -> Vec<f64> {
    let mut residuals = vec![Vec::new(); problem.counts.len()];
    for reading in problem.readings {
        residuals[reading.beacon]
            .extend(fit.residual(reading).map(|residual| residual + fit.map[Key::offset(reading.beacon)]));
    }
    let sound = sound(problem);
    residuals.into_iter().map(|own| if own.len() > 2 { scatter(own.into_iter()) / sound } else { 0.0 }).collect()
}

fn decided(problem: &Problem) -> Option<Trial> {
    let solution = solve_with_prior(problem).ok().filter(|solution| !solution.undecided())?;
    let misfit = worst(&misfits(problem, &solution.fit));
    Some((solution, misfit))
}

/// Solves with the distrusted anchors as unknown beacons. `None` unless they come out elsewhere.
fn placing(problem: &Problem) -> Option<Trial> {
    let (solution, misfit) = (problem.anchors_heard() >= 3).then(|| decided(problem))??;
    let (map, spare) = (&solution.fit.map, problem.anchors_heard().saturating_sub(solution.fit.map.axes()));
    // One that cannot be placed yet fits whatever the others say, so they must have another range to spare.
    let elsewhere = |beacon: &usize| {
        let miss = map.miss(*beacon, &problem.log.beacons[*beacon]).filter(|_| !solution.open[*beacon]);
        miss.map_or(spare > 1, |miss| spare > 0 && miss > LEAST_MISS)
    };
    problem.distrusted.iter().all(elsewhere).then_some((solution, misfit))
}

/// Solves without the ranges of the distrusted anchors, which may fit no place at all. `None` unless they are far off.
fn leaving_out(problem: &Problem) -> Option<Trial> {
    let others = |reading: Reading| (!problem.distrusted.contains(&reading.beacon)).then_some(reading);
    let (solution, misfit) = decided(&problem.over(&Window::edited(problem, others)?))?;
    let Fit { path, map, .. } = &solution.fit;
    let far_off = |beacon: &usize| {
        let survey = problem.log.beacons[*beacon].anchor.unwrap_or_default();
        let miss = |(time, range): &(f64, f64)| {
            map.distance(*beacon, *range) - (lifted(map, &path.at(time - solution.fit.range_delay())) - survey).norm()
        };
        scatter(problem.snapshots.series[*beacon].iter().map(miss)) > 2.0 * GROSS * sound(problem)
    };
    (problem.anchors_heard() > map.axes() + 1 && problem.distrusted.iter().all(far_off)).then_some((solution, misfit))
}

/// The shortest and the longest range, spikes aside.
fn span_of_ranges(problem: &Problem) -> (f64, f64) {
    let ranges: Vec<_> = problem.readings.iter().map(|reading| reading.range).collect();
    (quantile(ranges.clone(), 0.02), quantile(ranges, 0.98))
}

/// Starts from the offset under which the anchors best agree on where the tag is, as for GNSS pseudoranges.
fn anchored_delay(problem: &Problem) -> Option<Trial> {
    const STEPS: i32 = 8;
    let (mut map, snapshots) = (problem.known_map(false), problem.snapshots.spread(3, SNAPSHOTS));
    let size = Shape::of(problem.fixed(&map).into_iter(), false).length();
    let (mut delay, mut step) = (span_of_ranges(problem).0 - 2.0 * size, size / 4.0);
    for _ in 0..3 {
        let mut cost = |delay: f64| {
            map[Key::OFFSET] = delay;
            disagreement(&map, &snapshots, size)
        };
        let trials = (-STEPS..=STEPS).map(|index| delay + f64::from(index) * step);
        (delay, step) =
            (trials.map(|delay| (delay, cost(delay))).min_by(|a, b| a.1.total_cmp(&b.1))?.0, step / f64::from(STEPS));
    }
    // At rest, three anchors fit some delay whatever their ranges.
    let trial = (delay.abs() > UNSET_DELAY).then(|| without_delay(problem, delay))?;
    trial.filter(|(found, _)| problem.anchors_heard() > 3 || found.fit.has_moved())
}

/// Without anchors, a delay shows as ranges that are all far longer than they differ.
fn blind_delay(problem: &Problem) -> Option<Solution> {
    let (shortest, longest) = span_of_ranges(problem);
    let guess = (shortest > 3.0 * (longest - shortest)).then_some(shortest - (longest - shortest) / 4.0)?;
    without_delay(problem, guess).filter(|(_, misfit)| *misfit <= 1.0).map(|found| found.0)
}

/// Solves with `delay` taken off the ranges, and again with what is left of it, until that is next to nothing.
fn without_delay(problem: &Problem, mut delay: f64) -> Option<Trial> {
    const ROUNDS: usize = 5;
    for _ in 0..ROUNDS {
        let shortened =
            |reading: Reading| Some(Reading { range: reading.range - delay, ..reading }).filter(|it| it.range > 0.0);
        let (mut solution, misfit) = decided(&problem.over(&Window::edited(problem, shortened)?))?;
        let left = solution.fit.map[Key::OFFSET];
        delay += left;
        if left.abs() < SOUND.1 {
            (solution.fit.map[Key::OFFSET], solution.marginal.map[Key::OFFSET]) = (delay, delay);
            return Some((solution, misfit));
        }
    }
    None
}
