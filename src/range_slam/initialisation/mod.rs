//! The blind start: maps to begin from, found without any guess from outside, and a path through each.
//!
//! Several seeds are settled on a few snapshots, which is cheap however long the recording is. They
//! begin with the beacons that are heard together, and grow outward to those that are not.

mod beacons;
mod candidates;
mod dead_reckoning;
mod from_fixes;
mod multilateration;
mod seeds;

use nalgebra::Vector3;

pub(crate) use self::beacons::{DECISIVE, around, place_from_path, spheres_of_beacons};
pub(crate) use self::candidates::locate_tag;
use self::candidates::{Candidate, SnapshotProblem};
pub(crate) use self::dead_reckoning::dead_reckon;
pub(crate) use self::from_fixes::from_fixes;
use self::seeds::Seed;
use super::measurements::Snapshot;
use super::model::{Gauge, Key, LEAST_NOISE, MapState, Path, Problem, SAME, Shape, Similarity};

/// Snapshots to start with: this many, and this many more for each beacon.
const SNAPSHOTS: (usize, usize) = (32, 8);
/// What interpolation, multipath and a wrong scale add to a snapshot's error, as a share of the typical range.
const SNAPSHOT_ERROR: f64 = 0.01;
/// Scattered seeds, where snapshots are so few that the algebraic one is unsure, and otherwise.
const DRAWS: (u64, u64) = (10, 2);
/// The most maps that go on to the full problem.
const MOST_MAPS: usize = 4;
/// A map goes on if its cost is within this factor of the best, plus this much.
const CONTENDER: (f64, f64) = (1.5, 15.0);

fn snapshot_noise(problem: &Problem) -> f64 {
    problem.snapshots.noise.hypot(SNAPSHOT_ERROR * problem.typical_range).max(LEAST_NOISE * problem.typical_range)
}

/// Distinct maps that could explain the ranges, the best first, in the frame of what is known.
pub(crate) fn maps(problem: &Problem, spatial: bool) -> Vec<MapState> {
    let known = problem.known_map(spatial);
    let heard: Vec<_> = (0..known.placed.len()).filter(|beacon| problem.heard(*beacon)).collect();
    if heard.iter().all(|beacon| known.has(*beacon)) {
        return vec![known];
    }
    let most = SNAPSHOTS.0 + SNAPSHOTS.1 * heard.len();
    let snapshots = problem.snapshots.spread(known.axes() + 1, most);
    let framed = SnapshotProblem { problem, snapshots: &snapshots, noise: snapshot_noise(problem), framed: true };
    let fixed = heard.iter().filter(|beacon| known.has(**beacon)).count();
    let mut candidates = Vec::new();
    if fixed > known.axes() {
        candidates.push(framed.grow(framed.settle(known.clone())));
    }
    // A stored or frozen map is only ever added to. Whether it still holds is judged after the fit.
    if problem.prior.is_some() {
        return vec![candidates.pop().map_or(known, |candidate| candidate.map)];
    }
    let found = blind(&SnapshotProblem { framed: false, ..framed }, spatial, snapshots.len() < most);
    let onto_anchors = |candidate: Candidate| {
        if fixed == 0 { candidate } else { framed.settle(anchored(problem, candidate.map, &known)) }
    };
    candidates.extend(found.into_iter().map(onto_anchors));
    contenders(problem, candidates).into_iter().map(|candidate| candidate.map).collect()
}

fn blind(solver: &SnapshotProblem, spatial: bool, sparse: bool) -> Vec<Candidate> {
    let (problem, snapshots) = (solver.problem, solver.snapshots);
    let empty = MapState::new(spatial, problem.log.beacons.len(), problem.config.range_scale);
    let axes = empty.axes();
    let core = seeds::core(snapshots, problem.log.beacons.len(), axes);
    if core.len() <= axes {
        return Vec::new();
    }
    let settle = |seed: Seed| {
        let mut map = empty.clone();
        seed.iter().for_each(|(beacon, place)| map.set(*beacon, &(place / empty[Key::GAIN])));
        solver.settle(map)
    };
    let algebraic = seeds::factorisation(snapshots, &core, axes);
    let draws = (0..if sparse { DRAWS.0 } else { DRAWS.1 })
        .map(|draw| seeds::scattered(&core, axes, problem.typical_range, draw));
    let cores = contenders(problem, algebraic.into_iter().chain(draws).map(settle).collect());
    contenders(problem, cores.into_iter().map(|candidate| solver.grow(candidate)).collect())
}

fn contenders(problem: &Problem, mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    candidates.retain(|candidate| candidate.cost.is_finite());
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let mut kept: Vec<Candidate> = Vec::new();
    for candidate in candidates {
        let near = kept.first().is_none_or(|best| candidate.cost <= CONTENDER.0 * best.cost + CONTENDER.1);
        let same = |other: &Candidate| {
            candidate.map.differences(&other.map).iter().all(|(_, apart)| apart.norm() < SAME * problem.typical_range)
        };
        if near && kept.len() < MOST_MAPS && !kept.iter().any(same) {
            kept.push(candidate);
        }
    }
    kept
}

/// Moves a blind map onto the anchors.
fn anchored(problem: &Problem, mut map: MapState, known: &MapState) -> MapState {
    let scaled = problem.config.range_scale.is_none();
    map.transform(&Similarity::between(&map.pairs(known), Gauge::of_ranges(map.spatial), scaled));
    for beacon in known.beacons() {
        let height = if map.spatial || !map.has(beacon) { known.get(beacon).z } else { map.get(beacon).z };
        map.set(beacon, &known.get(beacon).xy().push(height));
    }
    map
}

/// A path through the tag's place at every snapshot; `None` if no snapshot hears enough beacons.
///
/// Where a snapshot leaves two mirrored places, the sequence with the least misfit and the shortest
/// way decides (Viterbi).
pub(crate) fn path(problem: &Problem, map: &MapState, spacing: f64) -> Option<Path> {
    let noise = snapshot_noise(problem);
    let located = |snapshot: &Snapshot| Some((snapshot.time, locate_tag(map, snapshot, map.axes(), noise)?));
    let places: Vec<_> = problem.snapshots.all.iter().filter_map(located).collect();
    let mut totals = places.first()?.1.map(|place| place.cost);
    let mut choices = Vec::with_capacity(places.len());
    for pair in places.windows(2) {
        let ways = pair[1].1.map(|to| {
            let via = |from: usize| totals[from] + (to.point - pair[0].1[from].point).norm() / noise;
            let from = usize::from(via(1) < via(0));
            (from, via(from) + to.cost)
        });
        choices.push(ways.map(|way| way.0));
        totals = ways.map(|way| way.1);
    }
    let mut side = usize::from(totals[1] < totals[0]);
    let mut points = vec![Vector3::zeros(); places.len()];
    for index in (0..places.len()).rev() {
        points[index] = places[index].1[side].point;
        side = index.checked_sub(1).map_or(side, |before| choices[before][side]);
    }
    let mut next = 0;
    let mut path = Path::over(problem.span, spacing, |time| {
        next += places[next..].iter().take_while(|place| place.0 < time).count();
        let (before, after) = (next.saturating_sub(1), next.min(places.len() - 1));
        let share =
            if before == after { 0.0 } else { (time - places[before].0) / (places[after].0 - places[before].0) };
        points[before].lerp(&points[after], share)
    });
    // Beacons in one level plane are taken to hang above the tag.
    let beacons = Shape::of(map.beacons().map(|beacon| map.place(beacon)), map.spatial);
    if map.spatial && beacons.thickness() < noise {
        let above =
            |point: &&mut Vector3<f64>| (**point - beacons.centre).dot(&beacons.normal()) * beacons.normal().z > 0.0;
        path.points.iter_mut().filter(above).for_each(|point| *point = beacons.mirror().apply(point));
    }
    Some(path)
}
