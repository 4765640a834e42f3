//! Beacons that do not stay put: one that was nudged or moved, and one whose ranges fit no place at all. These tests
//! only propose and confirm; the [search](super::search) decides.

use nalgebra::{Matrix2, Vector2};

use super::solution::Solution;
use super::suspects::{GROSS, has_roamed, sound};
use crate::math::robust::scatter;
use crate::range_slam::initialisation::{around, spheres};
use crate::range_slam::measurements::Reading;
use crate::range_slam::model::{Change, Fit, MapState, Problem};
use crate::range_slam::sensors::range::{self, MULTIPATH};

/// A beacon is a suspect if more than this share of its ranges misfits. A move parts the ranges that misfit from those
/// that do not, to within as much.
const SUSPECT: f64 = 0.2;
/// Multipath alone lets a shift of the beacon explain less than this share of its squared residuals.
const NUDGED: f64 = 0.35;
/// The fewest readings that show a nudge.
const LEAST_READINGS: usize = 60;

/// A reading's time, its residual, and the level direction from the tag to the beacon.
type Sighting = (f64, f64, Vector2<f64>);

fn readings_of<'a>(problem: &Problem<'a>, beacon: usize) -> impl Iterator<Item = &'a Reading> + Clone + use<'a> {
    problem.readings.iter().filter(move |reading| reading.beacon == beacon && reading.reference.is_none())
}

/// What may have happened to the beacon that fits worst.
pub(super) fn proposals(problem: &Problem, fit: &Fit) -> Vec<Change> {
    let (mut sightings, delay) = (vec![Vec::new(); problem.counts.len()], fit.range_delay());
    for reading in
        problem.readings.iter().filter(|it| it.reference.is_none() && fit.map.has(it.beacon) && !fit.shadows.cover(it))
    {
        let row = range::undelayed(fit, &Reading { time: reading.time - delay, ..*reading });
        sightings[reading.beacon].push((reading.time, row.residual, -row.by_position.xy()));
    }
    let gross = of_gross_misfit(problem, &sightings);
    // A nudge shows only while the other beacons fit.
    let is_sound = problem.reading_noise(fit) < sound(problem);
    if gross.is_empty() && is_sound { Vec::from_iter(nudge(problem, &sightings)) } else { gross }
}

fn of_gross_misfit(problem: &Problem, sightings: &[Vec<Sighting>]) -> Vec<Change> {
    let limit = GROSS * sound(problem);
    let misfits = |(_, residual, _): &Sighting| f64::from(residual.abs() > limit);
    let unknown = sightings.iter().enumerate().filter(|(beacon, _)| problem.heard(*beacon) && !problem.fixes(*beacon));
    let shares = unknown.map(|(beacon, own)| (beacon, own.iter().map(misfits).sum::<f64>() / own.len() as f64));
    let Some((beacon, share)) = shares.filter(|(_, share)| *share > SUSPECT).max_by(|a, b| a.1.total_cmp(&b.1)) else {
        return Vec::new();
    };
    // The cumulative sum of the misfits less their mean peaks at a move. A clean split gives it `misfits · (1 − share)`.
    let sums = sightings[beacon].iter().scan(0.0, |sum, sighting| {
        *sum += misfits(sighting) - share;
        Some((f64::abs(*sum), sighting.0))
    });
    let clean = (1.0 - 2.0 * SUSPECT) * sightings[beacon].len() as f64 * share * (1.0 - share);
    let moved = sums.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|(peak, _)| *peak > clean).map(|(_, time)| time);
    moved.into_iter().chain([f64::INFINITY]).map(|settled| Change { beacon, settled }).collect()
}

/// The level shift of one beacon, from some time on, that explains most of its residuals (a score test). One of a stored
/// map may have been nudged before the log began.
fn nudge(problem: &Problem, sightings: &[Vec<Sighting>]) -> Option<Change> {
    let limit = GROSS * sound(problem);
    let of_beacon = |(beacon, own): (usize, &Vec<Sighting>)| {
        let terms = |(_, residual, way): &Sighting| (way * way.transpose(), way * residual.clamp(-limit, limit));
        let explained = |(matrix, pull): (Matrix2<f64>, Vector2<f64>)| {
            (matrix + Matrix2::identity()).try_inverse().map_or(0.0, |inverse| pull.dot(&(inverse * pull)))
        };
        let all =
            own.iter().map(terms).reduce(|a, b| (a.0 + b.0, a.1 + b.1)).filter(|_| own.len() >= LEAST_READINGS)?;
        let splits = own.iter().scan((Matrix2::zeros(), Vector2::zeros()), |before, sighting| {
            let (matrix, pull) = terms(sighting);
            *before = (before.0 + matrix, before.1 + pull);
            Some((explained(*before) + explained((all.0 - before.0, all.1 - before.1)) - explained(all), sighting.0))
        });
        let throughout =
            (problem.is_mapped(beacon) && problem.anchor(beacon).is_none()).then(|| (explained(all), f64::MIN));
        let (gain, settled) = splits.chain(throughout).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let squares: f64 = own.iter().map(|(_, residual, _)| residual.abs().min(limit).powi(2)).sum();
        let is_clear = gain > (NUDGED * squares).max(own.len() as f64 * MULTIPATH.powi(2));
        is_clear.then_some((gain, Change { beacon, settled }))
    };
    sightings.iter().enumerate().filter_map(of_beacon).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, change)| change)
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
    let (own, beacon, sound) = (readings_of(problem, change.beacon), change.beacon, sound(problem));
    let has_roamed = |is_earlier: bool| {
        has_roamed(problem, own.clone().filter(move |it| change.voids(it) == is_earlier).map(|it| fit.path.at(it.time)))
    };
    let has_left = |former: &MapState, least: f64| {
        fit.map.has(beacon)
            && !open[beacon]
            && (fit.map.get(beacon) - former.get(beacon)).xy().norm() > least.max(1.5 * sound)
            && has_roamed(false)
    };
    let has_spare = fit.map.beacons().filter(|other| *other != beacon).count() > fit.map.axes() + 1;
    let Some(former) = before(problem, fit, change) else {
        return has_spare && problem.prior.is_some_and(|prior| has_left(&prior.map, GROSS * prior.spread(beacon)));
    };
    let misfit = scatter(own.clone().filter(|it| change.voids(it)).filter_map(|it| former.residual(it))) / sound;
    has_spare
        && if change.is_move() {
            misfit < 1.0 && has_left(&former.map, 0.0) && has_roamed(true)
        } else {
            misfit > 2.0 * GROSS
        }
}
