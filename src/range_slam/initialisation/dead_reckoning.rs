//! A start for too few beacons: the path is the odometry's, and the beacons are found from it.
//!
//! Odometry drifts, so the fit begins with a short stretch and is extended from its corrected end.

use super::beacons;
use crate::math::least_squares::Termination;
use crate::range_slam::aids::{self, SETTING_OFF};
use crate::range_slam::config::Motion;
use crate::range_slam::graph::Graph;
use crate::range_slam::model::{
    Curve, Fit, Gauge, Hyperparameters, LEAST_NOISE, MapState, Path, Problem, Shape, Similarity, yawed,
};
use crate::range_slam::tuning;

/// Each stretch is this many typical ranges long, plus this share of the way so far.
const STRETCH: (f64, f64) = (3.0, 0.3);
/// Odometry that spreads over this many range errors about every plane is that of a body in space.
const CLIMBS: f64 = 4.0;

/// The tuned fit, and the path's degrees of freedom. `None` without odometry that shows such a motion.
pub(crate) fn dead_reckon(problem: &Problem, spatial: bool) -> Option<(Fit, f64)> {
    let poses = &problem.log.poses[problem.log.poses.partition_point(|pose| pose.time < problem.span.0)..];
    let noise = problem.snapshots.noise.max(LEAST_NOISE * problem.typical_range);
    let first = poses.first()?.position;
    poses.iter().find(|pose| (pose.position - first).norm() > SETTING_OFF * noise)?;
    let (mut ends, mut way, mut goal) = (Vec::new(), 0.0, STRETCH.0 * problem.typical_range);
    for pair in poses.windows(2) {
        way += (pair[1].position - pair[0].position).norm().min(problem.typical_range);
        if way > goal && pair[1].time < problem.span.1 {
            goal = way * (1.0 + STRETCH.1) + STRETCH.0 * problem.typical_range;
            ends.push(pair[1].time);
        }
    }
    ends.push(problem.span.1);

    let thickness = Shape::of(poses.iter().map(|pose| pose.position), true).thickness();
    if spatial && problem.prior.is_none() && problem.config.motion == Motion::Auto && thickness < CLIMBS * noise {
        return None;
    }
    let map = MapState::new(spatial, problem.log.beacons.len(), problem.config.range_scale);
    let reckoned =
        |time| map.flattened(poses[poses.partition_point(|pose| pose.time < time).min(poses.len() - 1)].position);
    let (spacing, held) = (problem.first_spacing(), problem.held_at_first());
    let path = Path::over((problem.span.0, ends[0]), spacing, reckoned);
    let hyper = Hyperparameters { noise, ..Hyperparameters::PLACEHOLDER };
    let mut fit = into_known_frame(problem, Fit { path, map: map.clone(), hyper })?;
    let mut reached = None;
    for end in ends {
        let readings = &problem.readings[..problem.readings.partition_point(|reading| reading.time <= end).max(1)];
        let so_far = Problem { readings, span: (problem.span.0, end), ..*problem };
        if let Some((then, turn)) = reached {
            let onward = Similarity::about(&reckoned(then), yawed(turn), &fit.path.at(then));
            fit.path = Path::over(so_far.span, spacing, |time| {
                if time < then { fit.path.at(time) } else { onward.apply(&reckoned(time)) }
            });
        }
        beacons::place_from_path(problem, &mut fit);
        fit.hyper = tuning::first_guess(&so_far, &fit);
        aids::start_yaw(&mut fit, poses);
        Graph::optimise(&so_far, &mut fit, held, Termination::ROUGH);
        reached = Some(end).zip(fit.path.curves[&Curve::OdometryYaw].last().copied());
    }
    let freedom = tuning::tune(problem, &mut fit, held, false);
    Graph::optimise(problem, &mut fit, held, Termination::ROUGH);
    Some((fit, freedom))
}

/// Places the beacons from the odometry's path, and moves both onto the beacons that are known.
fn into_known_frame(problem: &Problem, mut fit: Fit) -> Option<Fit> {
    beacons::place_all(problem, &mut fit);
    let known = problem.known_map(fit.map.spatial);
    let pairs = fit.map.pairs(&known);
    if fit.map.beacons().count() == 0 || (problem.prior.is_some() && pairs.len() < 2) {
        return None;
    }
    fit.transform(&Similarity::between(&pairs, Gauge::Yaw, false));
    let found = std::mem::replace(&mut fit.map, known);
    found.beacons().filter(|beacon| !problem.fixes(*beacon)).for_each(|beacon| fit.map.set(beacon, &found.get(beacon)));
    Some(fit)
}
