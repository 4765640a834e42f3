//! Finds the ranges of blocked links, so that the fit and its noise are those of the clear ones.
//!
//! A fit of all ranges lies between the clear and the blocked. It is first drawn down to the shortest ranges, and then
//! labelled and fitted in turns.

use std::collections::BTreeMap;

use crate::math::least_squares::Termination;
use crate::math::robust::scatter;
use crate::range_slam::graph::Graph;
use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{Blocking, Fit, Key, Problem, Shadow, Shadows, Shape};
use crate::range_slam::sensors::range::{self, MULTIPATH};

/// Blocking matters from this share of the ranges on.
pub(super) const LEAST_SHARE: f64 = 0.02;

/// Antenna patterns and echoes pass for an excess of up to this many metres, but not on as small a share as this.
const MULTIPATH_EXCESS: f64 = 0.35;
const RARE: f64 = 0.12;
/// The walls and racks of a site add less than this many metres to a typical blocked range of ultra-wideband.
const MOST_EXCESS: f64 = 2.0;

/// Each link's readings that the fit can predict, with their residuals.
fn links<'a>(problem: &Problem<'a>, fit: &Fit) -> BTreeMap<(usize, usize), Vec<(&'a Reading, f64)>> {
    let mut links = BTreeMap::<_, Vec<_>>::new();
    for reading in problem.readings.iter().chain(problem.further) {
        let residual = range::row(problem.data, fit, reading).map(|row| row.residual);
        for (beacon, sign) in reading.ends() {
            links.entry((beacon, reading.tag)).or_default().extend(residual.map(|residual| (reading, sign * residual)));
        }
    }
    links
}

fn decode(problem: &Problem, blocking: &Blocking, noise: f64, link: &[(&Reading, f64)]) -> Vec<bool> {
    let odds = |(reading, residual): &(&Reading, f64)| {
        (
            reading.time,
            range::odds_of_blocking(blocking, reading, *residual, noise / reading.weight(), problem.typical_range),
        )
    };
    blocking.decode(&Vec::from_iter(link.iter().map(odds)))
}

/// Whether the radios say that links are blocked.
pub(super) fn are_flagged(problem: &Problem) -> bool {
    let flagged = problem.readings.iter().filter(|reading| reading.odds > 1.0).count();
    flagged as f64 > LEAST_SHARE * problem.readings.len() as f64
}

/// Whether a fit of all ranges leaves far more runs of long ones than of short ones.
pub(super) fn are_likely(problem: &Problem, fit: &Fit) -> bool {
    let (mut links, mut counts) = (links(problem, fit), [0.0; 2]);
    let noise = scatter(links.values().flatten().map(|(reading, residual)| residual * reading.weight()));
    for (link, count) in links.values_mut().flat_map(|link| {
        let long = decode(problem, &Blocking::UNLABELLED, noise, link);
        link.iter_mut().for_each(|(_, residual)| *residual = -*residual);
        [(long, 0), (decode(problem, &Blocking::UNLABELLED, noise, link), 1)]
    }) {
        counts[count] += link.iter().filter(|is_blocked| **is_blocked).count() as f64;
    }
    // What lengthens a difference for one beacon shortens it for the other.
    counts[0]
        > f64::from(!problem.snapshots.is_relative) * 2.0 * counts[1]
            + LEAST_SHARE * (problem.readings.len() + problem.further.len()) as f64
}

/// Whether what a fit puts down to blocking is more than multipath. A fit of the shortest ranges takes any lasting error
/// for an excess, and with few ranges to spare it then follows the others' errors.
pub(super) fn are_credible(problem: &Problem, fit: &Fit) -> bool {
    fit.map.blocking.is_some_and(|Blocking { share, excess }| {
        // Among four beacons, more than one that is blocked leaves the others no say.
        let has_enough_clear = problem.snapshots.at_once >= 5.0 || share < 0.25;
        share < RARE || (has_enough_clear && excess > MULTIPATH_EXCESS + 3.0 * problem.snapshots.noise)
    })
}

/// Whether a fit puts more down to blocking than walls can add. Any wrong map or unit fits if most ranges may be long.
pub(super) fn are_excessive(problem: &Problem, fit: &Fit) -> bool {
    // Differences are bounded by how far their beacons are apart, and an excess cannot hide in all of them.
    !fit.map.is_relative
        && fit.map.blocking.is_some_and(|blocking| blocking.excess > MOST_EXCESS * problem.coarseness(fit))
}

/// Draws a fit of all ranges down to the clear ones.
pub(super) fn find(problem: &Problem, fit: &mut Fit, held: &[Key]) {
    // Offsets and gain would take up what blocking adds.
    let offsets = fit.map.beacons().map(Key::offset).chain([Key::OFFSET, Key::GAIN]);
    let nominal: Vec<_> = held.iter().copied().chain(offsets).collect();
    let per_range = fit.hyper.noise / problem.reading_noise(fit);
    let clear = (problem.snapshots.noise.hypot(MULTIPATH) * per_range).max(problem.least_noise()).min(fit.hyper.noise);
    let known = problem.known_map(fit.map.spatial);
    nominal.iter().for_each(|key| fit.map[*key] = known[*key]);
    fit.shadows = Shadows::Suspected;
    // Long ranges have pushed the path outward, perhaps through a wall of anchors. It comes back from the inside.
    let middle = Shape::of(problem.fixed(&fit.map).into_iter(), false).centre;
    for point in fit.path.points.iter_mut().filter(|_| problem.anchors_heard() > 3 && !fit.map.is_relative) {
        *point += ((middle - *point).xy() * 0.9).cap_magnitude(10.0 * fit.hyper.noise).push(0.0);
    }
    // A tag that rose to the ceiling would make all its ranges long, so it keeps its height until it is in place.
    let level = Problem { rise: Some(0.0), ..*problem };
    for (noise, problem) in [(fit.hyper.noise, &level), ((fit.hyper.noise * clear).sqrt(), &level), (clear, problem)] {
        fit.hyper.noise = problem.config.range_noise.unwrap_or(noise);
        Graph::optimise(problem, fit, &nominal, Termination::ROUGH);
    }
    fit.map.blocking = Some(Blocking::UNLABELLED);
    relabel(problem, fit, &nominal);
    relabel(problem, fit, held);
}

/// Labels the ranges of a fit that allows for blocking by their residuals, and fits again.
pub(super) fn relabel(problem: &Problem, fit: &mut Fit, held: &[Key]) {
    let Some(blocking) = fit.map.blocking else { return };
    let (mut shadows, mut excesses, mut count) = (vec![Vec::new(); fit.map.placed.len()], Vec::new(), 1);
    for ((beacon, tag), link) in links(problem, fit) {
        let labels = decode(problem, &blocking, fit.hyper.noise, &link);
        let labelled: Vec<_> = link.iter().zip(labels).collect();
        for run in labelled.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1) {
            let (from, to) = (run[0].0.0.time, run[run.len() - 1].0.0.time);
            shadows[beacon].push(Shadow { tag, from, to });
            excesses.extend(run.iter().map(|((_, residual), _)| *residual));
        }
        count += link.len();
    }
    fit.map.blocking =
        Some(Blocking { share: excesses.len() as f64 / count as f64, excess: scatter(excesses.into_iter()) });
    fit.shadows = Shadows::Known(shadows.into());

    Graph::optimise(problem, fit, held, Termination::ROUGH);
}
