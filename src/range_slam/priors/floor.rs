//! A tag under a ceiling of anchors is not below the floor, which is at z = 0.
//!
//! That matters only where the ranges hardly show the height. Their lasting errors could then put it anywhere.

use crate::math::least_squares::NormalEquations;
use crate::range_slam::model::{CEILING, Fit, GIVEN, Problem};

/// Returns its cost.
pub(crate) fn add(problem: &Problem, fit: &Fit, equations: &mut NormalEquations) -> f64 {
    let (Fit { path, map, .. }, channels) = (fit, fit.channels());
    if map.spatial || !problem.knows_heights() || map.shows_climb() || !problem.has_ceiling() {
        return 0.0;
    }
    let before = equations.squares();
    // Differences show it least of all, and drift up to the anchors, where no error has any slope by it.
    let top = if map.is_relative { CEILING / 2.0 } else { f64::MAX };
    let beyond = |point| map.lifted(point).z.clamp(0.0, top) - map.lifted(point).z;
    for (index, depth) in path.points.iter().map(beyond).enumerate().filter(|(_, depth)| *depth != 0.0) {
        equations.add_taps((index * channels + 2, 1, &[1.0]), depth, path.spacing / (GIVEN * GIVEN));
    }
    equations.squares() - before
}
