//! On which side of a line of anchors the tag drives, as in a tunnel.
//!
//! The ranges hardly tell, and odometry only adds the bends of the path. So the path is tried on each side.

use crate::math::least_squares::Termination;
use crate::math::robust::quantile;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{DECISIVE, Fit, MapState, Problem, SAME, Shape, Spread};

/// Seconds to each side over which the distance from the line is averaged, so that the bends stay as they are.
const BENDS: f64 = 30.0;

/// Whether all beacons of a flat map are known, and lie along one line.
pub(super) fn are_open(problem: &Problem, map: &MapState) -> bool {
    !map.spatial && map.beacons().count() > 2 && map.is_lined_up() && map.beacons().all(|beacon| problem.fixes(beacon))
}

/// The fit on the side with the least cost, and whether the other side does about as well.
pub(super) fn compete(problem: &Problem, fit: Fit) -> (Fit, bool) {
    let (line, reach) = (Shape::of(problem.fixed(&fit.map).into_iter(), false), (BENDS / fit.path.spacing) as usize);
    let offsets: Vec<_> = fit.path.points.iter().map(|point| (point - line.centre).dot(&line.normal())).collect();
    let on_side = |side: f64| {
        let mut fit = fit.clone();
        for (index, point) in fit.path.points.iter_mut().enumerate() {
            let around = &offsets[index.saturating_sub(reach)..offsets.len().min(index + reach + 1)];
            let offset = around.iter().sum::<f64>() / around.len() as f64;
            *point += line.normal() * (side * offset.abs().max(SAME / 2.0 * problem.typical_range) - offset);
        }
        (Graph::optimise(problem, &mut fit, problem.held_at_first(), Termination::FINE), fit)
    };
    let mut fits = [1.0, -1.0].map(on_side);
    fits.sort_by(|a, b| a.0.total_cmp(&b.0));
    let [(least, best), (cost, other)] = fits;
    let mut apart = other.path.points.iter().zip(&best.path.points).map(|(a, b)| (a - b).xy().norm());
    // Live the question is asked again and again, and one wrong answer sends the tracker through the wall.
    let margin = DECISIVE * if problem.live { 8.0 } else { 2.0 };
    let is_contested = cost < least + margin && apart.any(|apart| apart > SAME / 2.0 * problem.typical_range);
    // Only anchors that the tag has passed show its side, by how far each is off their line.
    let is_short = Shape::of(best.path.points.iter().copied(), false).length() < problem.typical_range;
    (best, is_contested || (is_short && problem.live))
}

/// Lets the covariance cover the whole circle about the line, which is all that ranges to it show.
pub(super) fn leave_open(problem: &Problem, fit: &mut Fit) {
    let line = Shape::of(problem.fixed(&fit.map).into_iter(), false);
    let across = Spread::of(fit.path.points.iter().map(|point| (point - line.centre).dot(&line.normal()).abs()));
    let square = quantile(fit.map.beacons().map(|beacon| fit.map.get(beacon).z).collect(), 0.5).max(0.0);
    fit.map.open_side = line.normal() * 2.0 * (across.mean.powi(2) + square).sqrt();
}
