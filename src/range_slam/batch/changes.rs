//! Beacons that do not stay put: one that was moved during the log, and one whose ranges fit no place at all. These
//! tests only propose and confirm; the [search](super::search) decides.

use super::solution::Solution;
use super::suspects::{GROSS, has_roamed, sound};
use crate::math::robust::scatter;
use crate::range_slam::initialisation::{around, spheres};
use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{Change, Fit, Problem};

/// A beacon is a suspect if more than this share of its ranges misfits. A move parts the ranges that misfit from those
/// that do not, to within as much.
const SUSPECT: f64 = 0.2;

fn readings_of<'a>(problem: &Problem<'a>, beacon: usize) -> impl Iterator<Item = &'a Reading> + Clone + use<'a> {
    problem.readings.iter().filter(move |reading| reading.beacon == beacon)
}

/// What may have happened to the unknown beacon that misfits most often.
pub(super) fn proposals(problem: &Problem, fit: &Fit) -> Vec<Change> {
    let limit = GROSS * sound(problem);
    let misfits = |reading: &Reading| fit.residual(reading).is_some_and(|it| it.abs() > limit);
    let mut counts = vec![0.0; problem.counts.len()];
    problem.readings.iter().for_each(|reading| counts[reading.beacon] += f64::from(misfits(reading)));
    let shares = fit.map.beacons().filter(|beacon| problem.heard(*beacon) && !problem.fixes(*beacon));
    let shares = shares.map(|beacon| (beacon, counts[beacon] / problem.counts[beacon] as f64));
    let Some((beacon, share)) = shares.filter(|(_, share)| *share > SUSPECT).max_by(|a, b| a.1.total_cmp(&b.1)) else {
        return Vec::new();
    };
    // The cumulative sum of the misfits less their mean peaks at a move. A clean split gives it `counts · (1 − share)`.
    let sums = readings_of(problem, beacon).scan(0.0, |sum, reading| {
        *sum += f64::from(misfits(reading)) - share;
        Some((f64::abs(*sum), reading.time))
    });
    let is_clean = |(peak, _): &(f64, f64)| *peak > (1.0 - 2.0 * SUSPECT) * counts[beacon] * (1.0 - share);
    let moved = sums.max_by(|a, b| a.0.total_cmp(&b.0)).filter(is_clean).map(|(_, time)| time);
    moved.into_iter().chain([f64::INFINITY]).map(|settled| Change { beacon, settled }).collect()
}

/// The fit with a changed beacon where its ranges from before the change put it. `None` without such ranges.
pub(super) fn before(problem: &Problem, fit: &Fit, change: &Change) -> Option<Fit> {
    let earlier = readings_of(problem, change.beacon).filter(|reading| change.voids(reading));
    let spheres = spheres(fit, change.beacon, &Vec::from_iter(earlier.map(|reading| (reading.time, reading.range))));
    spheres.first()?;
    let mut fit = fit.clone();
    let place = around(&fit, &spheres, fit.hyper.noise).locate()[0].point;
    fit.map.set(change.beacon, &place);
    Some(fit)
}

/// Whether a solution without the ranges from before a change bears it out. A blocked link can pass for another place
/// as seen from a small area, so the tag must have roamed on both sides of a move.
pub(super) fn is_borne_out(problem: &Problem, Solution { fit, open, .. }: &Solution, change: &Change) -> bool {
    let Some(former) = before(problem, fit, change) else { return false };
    let (own, beacon) = (readings_of(problem, change.beacon), change.beacon);
    let misfit =
        scatter(own.clone().filter(|it| change.voids(it)).filter_map(|it| former.residual(it))) / sound(problem);
    let places =
        |is_earlier: bool| own.clone().filter(move |it| change.voids(it) == is_earlier).map(|it| fit.path.at(it.time));
    let has_spare = fit.map.beacons().filter(|other| *other != beacon).count() > fit.map.axes() + 1;
    has_spare
        && if change.is_move() {
            let apart = fit.map.flattened(fit.map.get(beacon) - former.map.get(beacon)).norm() / sound(problem);
            fit.map.has(beacon)
                && !open[beacon]
                && misfit < 1.0
                && apart > GROSS
                && has_roamed(problem, places(true))
                && has_roamed(problem, places(false))
        } else {
            misfit > 2.0 * GROSS
        }
}
