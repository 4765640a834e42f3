//! Quick tests for what users get wrong in a survey: an antenna delay that was never set, and anchors that were
//! mistyped or swapped. They only propose; the [search](super::search) decides.

use nalgebra::Vector3;

use super::solution::Solution;
use crate::math::least_squares::Termination;
use crate::math::robust::{quantile, scatter};
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::faults::UNSET_DELAY;
use crate::range_slam::graph::Graph;
use crate::range_slam::initialisation;
use crate::range_slam::measurements::Snapshot;
use crate::range_slam::model::{Fit, Key, MapState, Problem, SAME, Shape};

/// No multipath gives this [`misfit`]. Without an explanation for it there is no answer.
pub(super) const GROSS: f64 = 4.0;
/// Multipath alone moves a beacon by up to this many metres.
const LEAST_MISS: f64 = 0.4;
/// No link is blocked for more than this share of a way through the site.
const EVERYWHERE: f64 = 0.9;
/// The snapshots on which the anchors are held against each other.
const SNAPSHOTS: usize = 12;
/// How many sets of suspects get a whole solve.
const TRIED: usize = 2;

/// How far sound ranges may scatter about a fit, in metres: their roughness with a margin, and a decimetre of multipath.
pub(super) fn sound(problem: &Problem) -> f64 {
    (1.5 * problem.snapshots.noise).hypot(0.1)
}

/// The part of a beacon's own offset that counts as misfit. Only radios that are coarse have large ones.
pub(super) fn unexcused(problem: &Problem, fit: &Fit, beacon: usize) -> f64 {
    fit.map[Key::offset(beacon)] / problem.coarseness(fit)
}

/// For each beacon, how far its ranges are from the fit, over how far sound ones may be. Blocking excuses up to the
/// share `excused` of its ranges.
fn misfits(problem: &Problem, fit: &Fit, excused: f64) -> Vec<f64> {
    let mut residuals = vec![Vec::new(); problem.counts.len()];
    let tallies = fit.map.blocking.map(|_| fit.tally(problem.readings));
    for reading in problem.readings.iter().filter(|it| !fit.map.changes.iter().any(|change| change.voids(it))) {
        let is_excused =
            |(beacon, _): (usize, f64)| tallies.as_ref().is_some_and(|tallies| tallies[beacon].shadowed() <= excused);
        let residual = if reading.ends().all(is_excused) { fit.residual(reading) } else { fit.miss(reading) };
        for (beacon, sign) in reading.ends() {
            residuals[beacon].extend(residual.map(|residual| {
                (sign * residual + unexcused(problem, fit, beacon)) / (reading.ends().count() as f64).sqrt()
            }));
        }
    }
    let sound = sound(problem);
    residuals.into_iter().map(|own| if own.len() > 2 { scatter(own.into_iter()) / sound } else { 0.0 }).collect()
}

/// The worst of the beacons' misfits.
pub(super) fn misfit(problem: &Problem, fit: &Fit) -> f64 {
    misfits(problem, fit, EVERYWHERE).into_iter().fold(0.0, f64::max)
}

/// Whether some places of the tag spread over an area, and not only along a line.
pub(super) fn has_roamed(problem: &Problem, places: impl Iterator<Item = Vector3<f64>> + Clone) -> bool {
    Shape::of(places, false).thickness() > SAME * problem.typical_range
}

/// Whether a misfit can be laid at the survey's door. From one place, multipath and an unknown height look like a
/// small fault.
pub(super) fn is_suspect(problem: &Problem, fit: &Fit, misfit: f64) -> bool {
    let no_point_fits = || {
        let snapshots = problem.snapshots.spread(4, SNAPSHOTS);
        let ranges: usize = snapshots.iter().map(|snapshot| snapshot.ranges.len()).sum();
        disagreement(&problem.known_map(true), &snapshots, sound(problem)) > ranges as f64
    };
    // From one place, a blocked link looks like an anchor that is further off.
    let may_be_blocked = fit.map.blocking.is_some();
    misfit > 1.0
        && (has_roamed(problem, fit.path.points.iter().copied())
            || (misfit > GROSS && !may_be_blocked && no_point_fits()))
}

/// Why there is no answer, if a gross misfit is left unexplained.
pub(super) fn verdict(problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
    // A link that is always long is named as blocked, and costs the answer nothing.
    let misfit = Some(misfits(problem, fit, 1.0).into_iter().fold(0.0, f64::max)).filter(|misfit| *misfit > GROSS)?;
    Some(if is_suspect(problem, fit, misfit) { Diagnosis::Survey } else { Diagnosis::Weak })
}

/// The likeliest single anchors behind a small misfit. Such a fault leaves the fit in the right basin, so a few steps
/// from it show what a suspect is worth.
pub(super) fn slightly_off(problem: &Problem, fit: &Fit, misfit: f64) -> Vec<Vec<usize>> {
    let misfits = misfits(problem, fit, EVERYWHERE);
    let relaxed = |distrusted: &[usize]| {
        let (problem, mut fit) = (Problem { distrusted, ..*problem }, fit.clone());
        fit.map[Key::offset(distrusted[0])] = 0.0;
        Graph::optimise(&problem, &mut fit, &[], Termination::ROUGH);
        self::misfit(&problem, &fit)
    };
    let worst = ranked(singles(problem), |set| -misfits[set[0]]).into_iter().take(TRIED + 1).map(|(set, _)| set);
    ranked(worst, relaxed).into_iter().filter(|(_, left)| 2.0 * left < misfit).take(TRIED).map(|(set, _)| set).collect()
}

/// The likeliest sets of one or two anchors behind a gross misfit: those without which the others agree best.
pub(super) fn far_off(problem: &Problem, size: usize) -> Vec<Vec<usize>> {
    let snapshots = problem.snapshots.spread(3, SNAPSHOTS.max(problem.anchors_heard()));
    let without = |distrusted: &[usize]| {
        let others = Problem { distrusted, ..*problem };
        let others = Problem { tag_height: initialisation::tag_height(&others), ..others };
        disagreement(&others.known_map(others.anchors_heard() > 4), &snapshots, sound(problem))
    };
    let mut sets = ranked(singles(problem), without);
    if size == 2 {
        let worst: Vec<_> = sets.iter().take(4 * TRIED).map(|(set, _)| set[0]).collect();
        sets = ranked(
            (0..worst.len()).flat_map(|b| (0..b).map(move |a| [a, b])).map(|pair| pair.map(|at| worst[at]).into()),
            without,
        );
    }
    // Where many links are blocked, no few anchors account for the disagreement.
    let of_all = without(&[]);
    sets.into_iter()
        .filter(|(_, left)| problem.anchors_heard() < 7 || 1.5 * left < of_all)
        .take(TRIED)
        .map(|(set, _)| set)
        .collect()
}

fn singles<'a>(problem: &'a Problem) -> impl Iterator<Item = Vec<usize>> + 'a {
    (0..problem.counts.len()).filter(|beacon| problem.anchor(*beacon).is_some()).map(|beacon| vec![beacon])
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

/// Whether each of two distrusted anchors has come out where the other was surveyed.
pub(super) fn are_swapped(problem: &Problem, fit: &Fit) -> bool {
    let at_survey_of =
        |a: usize, b: usize| fit.map.miss(a, &problem.log.beacons[b]).is_some_and(|miss| miss < LEAST_MISS);
    matches!(fit.map.distrusted[..], [a, b] if at_survey_of(a, b) && at_survey_of(b, a))
}

/// Whether a solution that distrusts an anchor bears that out. The anchor was placed by its ranges, or else `ignored`.
pub(super) fn is_elsewhere(
    problem: &Problem,
    Solution { fit, open, .. }: &Solution,
    beacon: usize,
    ignored: bool,
) -> bool {
    let (Fit { path, map, .. }, log) = (fit, &problem.log.beacons[beacon]);
    let spare = problem.anchors_heard().saturating_sub(map.axes());
    if ignored {
        let miss = |(time, range): &(f64, f64)| {
            map.distance(beacon, *range)
                - (map.lifted(&path.at(time - fit.range_delay())) - log.anchor.unwrap_or_default()).norm()
        };
        return spare > 1 && scatter(problem.snapshots.series[beacon].iter().map(miss)) > 2.0 * GROSS * sound(problem);
    }
    // One that cannot be placed yet fits whatever the others say, so they must have another range to spare.
    map.miss(beacon, log).filter(|_| !open[beacon]).map_or(spare > 1, |miss| spare > 0 && miss > LEAST_MISS)
}

/// The shortest and the longest range, spikes aside.
fn span_of_ranges(problem: &Problem) -> [f64; 2] {
    [0.02, 0.98]
        .map(|share| quantile(problem.snapshots.series.iter().flatten().map(|(_, range)| *range).collect(), share))
}

/// The offset under which the anchors best agree on where the tag is, as for GNSS pseudoranges, if that is large.
pub(super) fn anchored_delay(problem: &Problem) -> Option<f64> {
    let (mut map, snapshots) = (
        problem.known_map(problem.knows_heights() && problem.anchors_heard() > 4),
        problem.snapshots.spread(3, SNAPSHOTS),
    );
    let size = Shape::of(problem.fixed(&map).into_iter(), false).length();
    let (mut delay, mut step) = (span_of_ranges(problem)[0] - 2.0 * size, size / 4.0);
    // Three grids, each eight times as fine as the last.
    for _ in 0..3 {
        let mut cost = |delay: f64| {
            map[Key::OFFSET] = delay;
            disagreement(&map, &snapshots, size)
        };
        let trials = (-8..=8).map(|index| delay + f64::from(index) * step);
        (delay, step) = (trials.map(|delay| (delay, cost(delay))).min_by(|a, b| a.1.total_cmp(&b.1))?.0, step / 8.0);
    }
    (delay.abs() > UNSET_DELAY).then_some(delay)
}

/// Without anchors, a delay shows as ranges that are all far longer than they differ.
pub(super) fn blind_delay(problem: &Problem) -> Option<f64> {
    let [shortest, longest] = span_of_ranges(problem);
    (shortest > 3.0 * (longest - shortest)).then_some(shortest - (longest - shortest) / 4.0)
}
