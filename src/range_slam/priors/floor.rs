//! Differences to a few level anchors hardly show the tag's height, and their lasting errors could put it anywhere. Under a
//! ceiling it is then taken to be near the floor, which is at z = 0.

use crate::math::least_squares::NormalEquations;
use crate::range_slam::model::{CEILING, Fit, GIVEN, Problem};

/// Returns its cost.
pub(crate) fn add(problem: &Problem, fit: &Fit, equations: &mut NormalEquations) -> f64 {
    let (Fit { path, map, .. }, channels) = (fit, fit.channels());
    if !map.is_relative || map.spatial || map.shows_climb() || !(problem.knows_heights() && problem.has_ceiling()) {
        return 0.0;
    }
    let before = equations.squares();
    let beyond = |point| map.lifted(point).z.clamp(0.0, CEILING / 2.0) - map.lifted(point).z;
    for (index, miss) in path.points.iter().map(beyond).enumerate().filter(|(_, miss)| *miss != 0.0) {
        equations.add_taps((index * channels + 2, 1, &[1.0]), miss, path.spacing / (GIVEN * GIVEN));
    }
    equations.squares() - before
}
