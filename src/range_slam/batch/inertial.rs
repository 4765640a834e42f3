//! The start in space with an IMU.
//!
//! Ranges alone see height badly, and not at all where the tag crosses the beacons' plane. The IMU feels each climb.
//! So the planar fit is lifted too, with its beacons above the tag and below it, and all compete under the IMU.

use nalgebra::Vector3;

use crate::math::least_squares::Termination;
use crate::range_slam::aids::{self, Aid, ImuAid, Joining};
use crate::range_slam::graph::Graph;
use crate::range_slam::initialisation::{self, DECISIVE};
use crate::range_slam::model::{Fit, Hyperparameters, Key, MapState, Path, Problem, SAME, Similarity};

/// A lifted beacon starts at least this share of the typical range off the path's plane, where ranges have no slope.
const LIFT: f64 = 0.15;

/// The best fit in space, and the other maps with the amount by which their χ² is worse. `None` unless the IMU joins,
/// and tells up from down. `by_ranges` says that they alone call for the `spatial` fit.
pub(crate) fn in_space(
    problem: &Problem,
    planar: Option<&Fit>,
    spatial: Option<&Fit>,
    by_ranges: bool,
) -> Option<(Fit, Vec<(MapState, f64)>)> {
    // Where the ranges see height so well that the IMU agrees with them as they are, there is no other basin.
    if let Some(mut fit) = spatial.filter(|_| by_ranges && problem.anchors_heard() == 0).cloned()
        && ImuAid.join(problem, &mut fit) == Joining::Joined
    {
        return Some((fit, Vec::new()));
    }
    let joined = |fit: &Fit| {
        let mut fit = fit.clone();
        (aids::join_either_way_up(problem, &mut fit) == Joining::Joined).then_some(fit)
    };
    let lifts = planar.and_then(joined).into_iter().flat_map(|fit| [1.0, -1.0].map(|side| lifted(problem, &fit, side)));
    let starts: Vec<_> = spatial
        .and_then(joined)
        .into_iter()
        .flat_map(|fit| upside_down(problem, &fit).into_iter().chain([fit]))
        .chain(lifts)
        .collect();
    let hyper = Hyperparameters { vertical: 1.0, ..starts.first()?.hyper };
    let settled = |mut fit: Fit| {
        fit.hyper = hyper;
        let mut cost = Graph::optimise(problem, &mut fit, problem.held_at_first(), Termination::ROUGH);
        if initialisation::place_from_path(problem, &mut fit) {
            cost = Graph::optimise(problem, &mut fit, problem.held_at_first(), Termination::ROUGH);
        }
        (fit, cost)
    };
    let mut fits: Vec<_> = starts.into_iter().map(settled).collect();
    fits.sort_by(|a, b| a.1.total_cmp(&b.1));
    let (best, least) = fits.remove(0);
    fits.retain(|(fit, _)| fit.map.placed == best.map.placed);
    let margin = DECISIVE * best.hyper.persistence;
    let contests = |(fit, cost): &(Fit, f64)| *cost < least + margin && is_upside_down(problem, fit, &best);
    let alternatives = fits.iter().map(|(fit, cost)| (fit.map.clone(), cost - least)).collect();
    (!fits.iter().any(contests)).then_some((best, alternatives))
}

/// Whether the beacons stand on the other side of the path, on the whole.
fn is_upside_down(problem: &Problem, fit: &Fit, best: &Fit) -> bool {
    let heights = |fit: &Fit| -> Vec<f64> {
        fit.map.beacons().map(|beacon| fit.map.get(beacon).z - fit.path.centre().z).collect()
    };
    let (ours, theirs) = (heights(best), heights(fit));
    let apart = ours.iter().zip(&theirs).any(|(a, b)| (a - b).abs() > SAME * problem.typical_range);
    apart && ours.iter().zip(&theirs).map(|(a, b)| a * b).sum::<f64>() < 0.0
}

/// The same with path and beacons mirrored in the level plane, and the orientation as it is. `None` among anchors.
fn upside_down(problem: &Problem, fit: &Fit) -> Option<Fit> {
    let mut image = Fit { path: Path { turns: Vec::new(), ..fit.path.clone() }, ..fit.clone() };
    image.transform(&Similarity::mirror(&fit.path.centre(), &Vector3::z()));
    image.path.turns.clone_from(&fit.path.turns);
    (problem.anchors_heard() == 0).then_some(image)
}

/// A planar fit in space, with the beacons on one `side` of the path.
fn lifted(problem: &Problem, planar: &Fit, side: f64) -> Fit {
    let (mut fit, least) = (planar.clone(), LIFT * problem.typical_range);
    fit.map.spatial = true;
    let heights = |beacon: usize| side * planar.map.get(beacon).z.max(least * least).sqrt();
    planar.map.beacons().for_each(|beacon| fit.map[Key::height(beacon)] = heights(beacon));
    let anchors: Vec<_> = planar.map.beacons().filter_map(|beacon| Some((beacon, problem.anchor(beacon)?))).collect();
    let rise: f64 = anchors.iter().map(|(beacon, anchor)| anchor.z - heights(*beacon)).sum();
    let target = Vector3::z() * rise / anchors.len().max(1) as f64;
    fit.transform(&Similarity::about(&Vector3::zeros(), nalgebra::Matrix3::identity(), &target));
    anchors.iter().for_each(|(beacon, anchor)| fit.map.set(*beacon, anchor));
    fit
}
