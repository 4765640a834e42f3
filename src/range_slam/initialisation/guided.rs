//! A start for beacons that are too few or too close together: an aid gives the path, and they are found from it.
//!
//! A path that is dead-reckoned drifts, so its fit begins with a short stretch and is extended from the corrected end.

use nalgebra::Vector3;

use super::beacons;
use crate::math::least_squares::Termination;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{
    Fit, Gauge, Hyperparameters, LEAST_READINGS, MapState, Path, Problem, SAME, Similarity, Slot, Spread, Window,
    about_z,
};
use crate::range_slam::tuning;

/// Each stretch is this many typical ranges long, plus a third of the way so far. A camera drifts a tenth as much.
const STRETCH: f64 = 3.0;

/// The tuned fit, and the path's degrees of freedom. `None` unless the aid shows such a motion.
pub(crate) fn guided(problem: &Problem, slot: Slot, spatial: bool) -> Option<(Fit, f64)> {
    let (data, aid, spacing) = (problem.data, problem.data.aid(slot), problem.first_spacing());
    let (guide, map) = (aid.guide()?, MapState::new(spatial, problem.log.beacons.len(), problem.config.range_scale));
    // A few readings fit a path in many places.
    let place = guide.path(problem, spatial).filter(|_| problem.readings.len() >= 4 * LEAST_READINGS)?;
    let mut last = problem.readings.iter().find_map(|reading| place(reading.time))?;
    let path = Path::over(problem.span, spacing, |time| {
        last = place(time).unwrap_or(last);
        map.flattened(last)
    });
    let hyper = Hyperparameters { noise: super::snapshot_noise(problem), ..Hyperparameters::default() };
    let mut fit = Fit::new(path.clone().with_level(!spatial), map, hyper);
    let drifts = aid.observable(&fit, fit.shows).motion;
    let ends = if drifts {
        stretch_ends(problem, &path, STRETCH * if guide.flies() { 10.0 } else { 1.0 })
    } else {
        vec![path.points.len()]
    };

    // The beacons come from the ranges that the guide covers, and the rest of the path from the beacons.
    let first_end = path.knot(ends[0] - 3);
    let window =
        Window::edited(problem, |reading| place(reading.time).filter(|_| reading.time <= first_end).map(|_| reading))?;
    let covered = problem.over(&window);
    beacons::place_all(&covered, &mut fit);
    let into_map = into_known_frame(problem, &mut fit)?;
    guide.lead_off(&covered, &mut fit);
    if let Some(ranged) = (!drifts).then(|| super::path(problem, &fit.map, spacing)).flatten() {
        let uncovered = (0..path.points.len()).filter(|point| place(path.knot(*point) - spacing).is_none());
        uncovered.for_each(|point| fit.path.points[point] = ranged.points[point]);
    }
    data.use_aids(&mut fit, &[slot], problem.span.0);
    fit.map.takes_scale = problem.takes_scale(&fit);
    fit.path.turns.fill(about_z(into_map.yaw()));

    // The noise is not known yet, so the ranges must not overrule what the user has given.
    let given =
        aid.unknowns(data, &fit).into_iter().filter(|unknown| unknown.given.is_some()).map(|unknown| unknown.key);
    let (held, mut reached) = (&Vec::from_iter(problem.held_at_first().iter().copied().chain(given)), ends[0]);
    for end in ends {
        let turn = fit.path.turns.get(reached - 3).copied();
        let onward = |point: usize| {
            fit.path.points[reached - 3] + turn.unwrap_or_default() * (path.points[point] - path.points[reached - 3])
        };
        let points: Vec<Vector3<f64>> = (0..end)
            .map(|point| if point < reached - 3 || !drifts { fit.path.points[point] } else { onward(point) })
            .collect();
        (fit.path.points, fit.path.level) = (points, vec![!spatial; end]);
        fit.path.turns.truncate(reached - 3);
        fit.path.turns.extend(turn.iter().cycle().take(end + 3 - reached));
        let until = fit.path.knot(end - 3).min(problem.span.1);
        let readings = &problem.readings[..problem.readings.partition_point(|reading| reading.time <= until).max(1)];
        let so_far = Problem { readings, span: (problem.span.0, until), ..*problem };
        beacons::place_from_path(problem, &mut fit);
        fit.hyper = tuning::first_guess(&so_far, &fit);
        Graph::optimise(&so_far, &mut fit, held, Termination::ROUGH);
        reached = end;
    }
    if beacons::place_from_path(problem, &mut fit) {
        Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    }
    // Taken for independent, lasting errors of the ranges would pass for the guide's drift.
    let freedom = if problem.rests_on_odometry(&fit) {
        tuning::allow_for_persistence(problem, &mut fit);
        f64::MAX
    } else {
        // Echoes must be known for what they are before the guide's noise is tuned, or the path would be freed to reach them.
        for _ in 0..2 {
            fit.hyper.noise = tuning::first_guess(problem, &fit).noise;
            Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
        }
        tuning::tune(problem, &mut fit, held, false);
        Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
        tuning::tune(problem, &mut fit, held, false)
    };
    let cost = Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    if let Some(level) = level_of_known(problem, &fit.map) {
        let mut beyond = fit.clone();
        beyond.path.points.iter_mut().for_each(|point| point.z += 2.0 * (level - fit.path.centre().z));
        if Graph::optimise(problem, &mut beyond, held, Termination::ROUGH) < cost {
            fit = beyond;
        }
    }
    Some((fit, freedom))
}

/// The height of the known beacons of a map in space, if they are about level. The path may be above them or below.
fn level_of_known(problem: &Problem, map: &MapState) -> Option<f64> {
    let heights = Spread::of(problem.fixed(map).into_iter().map(|place| place.z));
    (map.spatial && problem.anchors_heard() > 2 && heights.sigma < SAME / 2.0 * problem.typical_range)
        .then_some(heights.mean)
}

/// The number of control points at the end of each stretch.
fn stretch_ends(problem: &Problem, path: &Path, stretch: f64) -> Vec<usize> {
    let (mut ends, mut way, mut goal) = (Vec::new(), 0.0, stretch * problem.typical_range);
    for point in 4..path.points.len() {
        way += (path.points[point] - path.points[point - 1]).norm().min(problem.typical_range);
        if way > goal {
            goal = way * 4.0 / 3.0 + stretch * problem.typical_range;
            ends.push(point);
        }
    }
    ends.push(path.points.len());
    ends
}

/// Moves path and beacons onto the beacons that are known, and returns that move.
fn into_known_frame(problem: &Problem, fit: &mut Fit) -> Option<Similarity> {
    let known = problem.known_map(fit.map.spatial);
    let mut pairs = fit.map.pairs(&known);
    // Each beacon has found its side of the path on its own. Level ones are all tried above it first.
    if level_of_known(problem, &known).is_some() {
        let middle = fit.path.centre().z;
        pairs.iter_mut().for_each(|(found, _)| found.z = middle + (found.z - middle).abs());
    }
    if fit.map.beacons().count() == 0 || (problem.prior.is_some() && pairs.len() < 2) {
        return None;
    }
    let change = Similarity::between(&pairs, Gauge::Yaw, false);
    fit.transform(&change);
    let found = std::mem::replace(&mut fit.map, known);
    found.beacons().filter(|beacon| !problem.fixes(*beacon)).for_each(|beacon| fit.map.set(beacon, &found.get(beacon)));
    fit.map.upright |= problem.prior.is_none();
    Some(change)
}
