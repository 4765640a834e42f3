//! Lays a path of the ranges on the poses. A localiser that is lost gives poses that agree among themselves in a wrong
//! frame, so each stretch proposes a frame, and the one that most poses agree with is taken.

use nalgebra::{Matrix3, Vector3};

use super::Logged;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::model::{Fit, Gauge, Problem, Similarity};
use crate::range_slam::sensors::shared::{AID_LOSS, LEAST_PLACES, LEVER_ARM};
use crate::range_slam::sensors::vehicle;

/// The least share of the poses that must agree with the ranges.
pub(super) const LEAST_SUPPORT: f64 = 0.3;

/// Moves the fit into the poses' frame, if its own is free. Returns why the poses cannot be used.
pub(super) fn take(problem: &Problem, poses: &[&Logged], is_spatial: bool, fit: &mut Fit) -> Option<Diagnosis> {
    let has_heights = is_spatial && fit.map.spatial;
    let seen = |point: Vector3<f64>| if has_heights { point } else { point.xy().push(0.0) };
    let pair = |pose: &&Logged| (seen(vehicle::position(problem.data, fit, pose.time)), seen(pose.position));
    let pairs: Vec<_> = poses.iter().map(pair).collect();
    let gauge = if fit.map.upright { Gauge::Yaw } else { Gauge::of_ranges(has_heights) };
    // The lever arm may still be unknown.
    let slack = 2.0 * LEVER_ARM;
    let supporters = |change: &Similarity| -> Vec<_> {
        let is_near = |(pose, (ours, theirs)): &(&&Logged, &(Vector3<f64>, Vector3<f64>))| {
            (change.apply(ours) - theirs).norm() < slack.max(AID_LOSS.upper * pose.position_sigma)
        };
        poses.iter().zip(&pairs).filter(is_near).map(|(_, pair)| *pair).collect()
    };
    let refined = |change: Similarity| {
        let change = (0..3).fold(change, |change, _| Similarity::between(&supporters(&change), gauge, false));
        (supporters(&change).len(), change)
    };
    let stretches = pairs.chunks((pairs.len() / LEAST_PLACES).max(LEAST_PLACES)).chain([&pairs[..]]);
    let proposed = stretches.rev().map(|stretch| refined(Similarity::between(stretch, gauge, false)));
    let (support, best) = proposed.max_by_key(|(support, _)| *support)?;
    let present = Similarity::about(&Vector3::zeros(), Matrix3::identity(), &Vector3::zeros());
    let is_enough = |support: usize| support as f64 >= LEAST_SUPPORT * poses.len() as f64;

    let keeps = |place: &Vector3<f64>| (best.apply(place) - place).norm() < slack;
    let is_free = problem.prior.is_none() && problem.fixed(&fit.map).iter().all(keeps);
    // A frame that has been published stays for as long as enough poses bear it out.
    if is_enough(supporters(&present).len()) && (!is_free || problem.published.is_some()) {
        fit.map.upright |= has_heights || !fit.map.spatial;
        None
    } else if !is_enough(support) {
        Some(Diagnosis::Pose)
    } else if is_free {
        problem.transform_free(fit, &best);
        fit.map.upright |= has_heights || !fit.map.spatial;
        None
    } else {
        Some(Diagnosis::PoseFrame)
    }
}
