//! A start for beacons that are few or close together: the path is that of the fixes, and they are found from it.

use nalgebra::Vector3;

use super::beacons;
use crate::math::least_squares::Termination;
use crate::math::robust::scatter;
use crate::range_slam::aids::{self, Aid, FixAid, Joining};
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{Fit, Hyperparameters, LEAST_NOISE, MapState, Path, Problem, Window};
use crate::range_slam::tuning;

/// Fixes further apart than this many seconds say nothing of the path between them.
const LONGEST_GAP: f64 = 2.5;

/// The tuned fit, and the path's degrees of freedom. `None` without fixes, or with beacons that are known beforehand.
pub(crate) fn from_fixes(problem: &Problem, spatial: bool) -> Option<(Fit, f64)> {
    let fixes = aids::fixes_during(problem.log, problem.span);
    let datum = aids::datum(fixes).filter(|datum| !spatial || datum.altitude.is_some())?;
    if problem.prior.is_some() || problem.anchors_heard() > 0 {
        return None;
    }
    let mut map = problem.known_map(spatial);
    let places: Vec<_> = fixes.iter().map(|fix| map.flattened(fix.place.offset_from(&datum))).collect();
    let fixed = |time: f64| -> Option<Vector3<f64>> {
        let next = fixes.partition_point(|fix| fix.time < time).max(1);
        let (before, after) = (fixes[next - 1].time, fixes.get(next)?.time);
        let share = ((time - before) / (after - before)).max(0.0);
        (after - before.min(time) < LONGEST_GAP).then(|| places[next - 1].lerp(&places[next], share))
    };
    let spacing = problem.first_spacing();
    let noise = problem.snapshots.noise.max(LEAST_NOISE * problem.typical_range);
    let hyper = Hyperparameters { noise, ..Hyperparameters::PLACEHOLDER };

    // The beacons come from the ranges under the sky, and the rest of the path from the beacons.
    let window = Window::edited(problem, |reading| fixed(reading.time).map(|_| reading))?;
    let under_sky = problem.over(&window);
    let nearest = |time: f64| places[fixes.partition_point(|fix| fix.time < time).min(places.len() - 1)];
    let path = Path::over(problem.span, spacing, |time| fixed(time).unwrap_or_else(|| nearest(time)));
    let mut fit = Fit { path, map: map.clone(), hyper };
    beacons::place_all(&under_sky, &mut fit);
    fit.map.beacons().next()?;
    let misfit = scatter(under_sky.readings.iter().filter_map(|reading| fit.residual(reading)));
    map = MapState { upright: true, tie: Some(aids::new_tie(fixes, datum, misfit)), ..fit.map };
    let path = match super::path(problem, &map, spacing) {
        Some(ranged) => Path::over(problem.span, spacing, |time| fixed(time).unwrap_or_else(|| ranged.at(time))),
        None => fit.path,
    };
    let mut fit = Fit { path, map, hyper };
    fit.hyper = tuning::first_guess(problem, &fit);
    (FixAid.join(problem, &mut fit) == Joining::Joined).then_some(())?;
    let held = problem.held_at_first();
    Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    if beacons::place_from_path(problem, &mut fit) {
        Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    }
    let freedom = tuning::tune(problem, &mut fit, held, false);
    Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    Some((fit, freedom))
}
