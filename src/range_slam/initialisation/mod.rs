//! The blind start: maps to begin from, found without any guess from outside, and a path through each.
//!
//! Several seeds are settled on a few snapshots, which is cheap however long the recording is. They
//! begin with the beacons that are heard together, and grow outward to those that are not.

mod beacons;
mod candidates;
mod growth;
mod guided;
mod level;

mod seeds;

use nalgebra::Vector3;

pub(crate) use self::beacons::{MOST_READINGS, around, place_from_path, spheres, spheres_of_beacons};
pub(crate) use self::candidates::locate_tag;
use self::candidates::{Candidate, SnapshotProblem};
pub(crate) use self::guided::guided;
pub(crate) use self::level::{on_floors, tag_height};

use self::seeds::Seed;
use super::measurements::{FEW_BEACONS, Snapshot};
use super::model::{DECISIVE, Gauge, Key, MapState, Path, Problem, SAME, Shape, Similarity, Uncalibrated};

/// Snapshots to start with. Each beacon adds a quarter as many.
const SNAPSHOTS: usize = 32;
/// In a large map, each beacon is in about this many.
const SNAPSHOTS_OF_BEACON: f64 = 60.0;
/// How often a start is mended, or begun on another patch of a large map, before it is taken as it is.
const TRIES: usize = 3;
/// What interpolation, multipath and a wrong scale add to a snapshot's error, as a share of the typical range.
const SNAPSHOT_ERROR: f64 = 0.01;
/// Scattered seeds, where snapshots are so few that the algebraic one is unsure. Otherwise a fifth of them do.
const DRAWS: u64 = 10;
/// The most maps that go on to the full problem.
const MOST_MAPS: usize = 4;

pub(crate) fn snapshot_noise(problem: &Problem) -> f64 {
    problem.snapshots.noise.hypot(SNAPSHOT_ERROR * problem.typical_range).max(problem.least_noise())
}

/// Distinct maps that could explain the ranges, the best first, in the frame of what is known.
pub(crate) fn maps(problem: &Problem, spatial: bool) -> Vec<MapState> {
    // A large map does not leave its plane, and finding that out anew would cost as much as all the rest.
    if spatial && problem.resumes().is_some_and(|start| start.is_large() && !start.spatial) {
        return Vec::new();
    }
    let known = problem.known_map(spatial);
    let heard: Vec<_> = (0..known.placed.len()).filter(|beacon| problem.heard(*beacon)).collect();
    let large = heard.len() > FEW_BEACONS;
    let resumed = problem
        .resumes()
        .filter(|start| start.spatial == spatial)
        .map(|start| resumed(problem, start, &known))
        .or_else(|| surveyed(problem, &known));
    if heard.iter().all(|beacon| resumed.as_ref().unwrap_or(&known).has(*beacon)) {
        return vec![resumed.unwrap_or(known)];
    }
    let each = if large { SNAPSHOTS_OF_BEACON / problem.snapshots.at_once.max(3.0) } else { SNAPSHOTS as f64 / 4.0 };
    let most = SNAPSHOTS + (each * heard.len() as f64) as usize;
    let snapshots = problem.snapshots.spread(known.axes() + 1, most);
    let framed = SnapshotProblem { problem, snapshots: &snapshots, noise: snapshot_noise(problem), framed: true };
    if let Some(map) = resumed {
        return vec![growth::extend(&framed, map)];
    }
    let fixed = heard.iter().filter(|beacon| known.has(**beacon)).count();
    let mut candidates = Vec::new();
    if fixed > known.axes() {
        candidates.push(if large {
            growth::grow(&framed, known.clone())
        } else {
            framed.grow(framed.settle(known.clone()))
        });
    }
    // A stored or frozen map is only ever added to. Whether it still holds is judged after the fit.
    if problem.prior.is_some() {
        return vec![candidates.pop().map_or(known, |candidate| candidate.map)];
    }
    let free = SnapshotProblem { framed: false, ..framed };
    let found = if !large {
        blind(&free, spatial, snapshots.len() < most)
    } else if candidates.iter().any(|candidate| growth::is_sound(&framed, candidate)) {
        Vec::new()
    } else {
        from_patches(&free, spatial)
    };
    let onto_anchors = |candidate: Candidate| {
        if fixed == 0 { candidate } else { framed.settle(anchored(problem, candidate.map, &known)) }
    };
    candidates.extend(found.into_iter().map(onto_anchors));
    contenders(problem, candidates).into_iter().map(|candidate| candidate.map).collect()
}

/// The map that is known beforehand, with what an earlier solve has added to it.
fn resumed(problem: &Problem, start: &MapState, known: &MapState) -> MapState {
    let mut map = known.clone();
    if problem.prior.is_none() {
        (map[Key::GAIN], map[Key::OFFSET]) = (start[Key::GAIN], start[Key::OFFSET]);
    }
    for beacon in start.beacons().filter(|beacon| problem.heard(*beacon) && !problem.is_mapped(*beacon)) {
        match problem.anchor(beacon) {
            None => map.set(beacon, &start.get(beacon)),
            Some(_) if !map.spatial && !problem.knows_heights() => {
                map[Key::height(beacon)] = start[Key::height(beacon)]
            }
            Some(_) => {}
        }
    }
    map
}

/// The beacons that have placed each other, in the frame of what is known.
fn surveyed(problem: &Problem, known: &MapState) -> Option<MapState> {
    let survey = problem.data.survey().filter(|_| problem.prior.is_none() && problem.has_survey())?;
    let mut map = MapState { placed: vec![false; known.placed.len()], ..known.clone() };
    // Ranges have no slope by a height of zero, so each beacon starts well above the tag.
    for beacon in (0..map.placed.len()).filter(|beacon| survey.holds(*beacon)) {
        let place = survey.map.get(beacon);
        map.set(
            beacon,
            &if map.spatial { place } else { place.xy().push((1.5 * SAME * problem.typical_range).powi(2)) },
        );
    }
    Some(if known.beacons().next().is_some() { anchored(problem, map, known) } else { map })
}

/// Starts blind on a patch of a large map, and grows the rest from it. Other patches follow until that fits.
fn from_patches(solver: &SnapshotProblem, spatial: bool) -> Vec<Candidate> {
    let (mut tried, mut candidates) = (vec![false; solver.problem.counts.len()], Vec::new());
    for _ in 0..TRIES {
        let snapshots = &growth::patch(solver.snapshots, &mut tried, SNAPSHOTS + SNAPSHOTS / 4 * growth::PATCH);
        let seed = blind(&SnapshotProblem { snapshots, ..*solver }, spatial, true).into_iter().next();
        candidates.extend(seed.map(|seed| growth::grow(solver, seed.map)));
        if candidates.last().is_some_and(|candidate| growth::is_sound(solver, candidate)) {
            break;
        }
    }
    candidates
}

fn blind(solver: &SnapshotProblem, spatial: bool, sparse: bool) -> Vec<Candidate> {
    let (problem, snapshots) = (solver.problem, solver.snapshots);
    let empty = MapState {
        uncalibrated: Uncalibrated::ALL,
        ..MapState::new(spatial, problem.log.beacons.len(), problem.config.range_scale)
    };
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
    let draws = (0..if sparse { DRAWS } else { DRAWS / 5 })
        .map(|draw| seeds::scattered(&core, axes, problem.typical_range, draw));
    let cores = contenders(problem, algebraic.into_iter().chain(draws).map(settle).collect());
    contenders(problem, cores.into_iter().map(|candidate| solver.grow(candidate)).collect())
}

fn contenders(problem: &Problem, mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    candidates.retain(|candidate| candidate.cost.is_finite());
    candidates.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let mut kept: Vec<Candidate> = Vec::new();
    for candidate in candidates {
        // A map goes on if it costs at most half as much again as the best, and that is not decisive.
        let near = kept.first().is_none_or(|best| candidate.cost <= 1.5 * best.cost + DECISIVE);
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
        let height = if map.spatial || problem.knows_heights() || !map.has(beacon) {
            known.get(beacon).z
        } else {
            map.get(beacon).z
        };
        map.set(beacon, &known.get(beacon).xy().push(height));
    }
    (map.tag_height, map.below) = (known.tag_height, known.below.clone());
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
    if map.spatial && (beacons.thickness() < noise || (problem.has_ceiling() && beacons.normal().z.abs() > 0.9)) {
        let above =
            |point: &&mut Vector3<f64>| (**point - beacons.centre).dot(&beacons.normal()) * beacons.normal().z > 0.0;
        path.points.iter_mut().filter(above).for_each(|point| *point = beacons.mirror().apply(point));
    }
    Some(path)
}
