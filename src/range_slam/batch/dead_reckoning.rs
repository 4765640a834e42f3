//! A start for too few beacons: the path is the odometry's, and the beacons are found from it.
//!
//! Odometry drifts, so the fit begins with a short stretch and is extended from its corrected end.

use super::{Draft, Given, SETTING_OFF, beacons, first_spacing, held_at_first};
use crate::range_slam::fit::{Fit, Path};
use crate::range_slam::frame::{Freedom, Similarity, yawed};
use crate::range_slam::kernel::Model;
use crate::range_slam::risk::Risk;
use crate::range_slam::site::Site;
use crate::range_slam::solver::Effort;
use crate::range_slam::{Motion, odometry, start, tuning};

/// Each stretch is this many typical ranges long, plus this share of the way so far.
const STRETCH: (f64, f64) = (3.0, 0.3);

pub(super) fn draft(given: &Given) -> Option<Draft> {
    let poses = &given.poses[given.poses.partition_point(|pose| pose.time < given.span.0)..];
    let noise = given.snapshots.noise.max(tuning::LEAST_NOISE * given.reach);
    let first = poses.first()?.position;
    poses.iter().find(|pose| (pose.position - first).norm() > SETTING_OFF * noise)?;
    let (mut ends, mut way, mut goal) = (Vec::new(), 0.0, STRETCH.0 * given.reach);
    for pair in poses.windows(2) {
        way += (pair[1].position - pair[0].position).norm().min(given.reach);
        if way > goal && pair[1].time < given.span.1 {
            goal = way * (1.0 + STRETCH.1) + STRETCH.0 * given.reach;
            ends.push(pair[1].time);
        }
    }
    ends.push(given.span.1);

    let spatial = given.belief.map_or(given.config.motion == Motion::Spatial, |belief| belief.site.spatial);
    let site = Site::new(spatial, given.sources.len(), given.config.range_scale);
    let reckoned =
        |time| site.flattened(poses[poses.partition_point(|pose| pose.time < time).min(poses.len() - 1)].position);
    let (spacing, held) = (first_spacing(given), held_at_first(given));
    let path = Path::over((given.span.0, ends[0]), spacing, reckoned);
    let mut fit = into_known_frame(given, Fit { path, site: site.clone(), model: Model { noise, ..Model::BLANK } })?;
    let mut reached = None;
    for end in ends {
        let readings = &given.readings[..given.readings.partition_point(|reading| reading.time <= end).max(1)];
        let so_far = Given { readings, span: (given.span.0, end), ..*given };
        if let Some((then, turn)) = reached {
            let onward = Similarity::about(&reckoned(then), yawed(turn), &fit.path.at(then));
            fit.path = Path::over(so_far.span, spacing, |time| {
                if time < then { fit.path.at(time) } else { onward.apply(&reckoned(time)) }
            });
        }
        beacons::place_from_path(given, &mut fit);
        fit.model = tuning::first_model(&so_far, &fit);
        fit.path.turns = odometry::match_turns(&fit, &odometry::strides(poses, &fit.path), 1.0).0;
        Risk::descend(&so_far, &mut fit, held, Effort::ROUGH);
        reached = Some(end).zip(fit.path.turns.last().copied());
    }
    let freedom = tuning::tune(given, &mut fit, held, false);
    Risk::descend(given, &mut fit, held, Effort::ROUGH);
    Some(Draft { fit, rivals: Vec::new(), freedom: Some(freedom) })
}

/// Places the beacons from the odometry's path, and moves both onto the beacons that are known.
fn into_known_frame(given: &Given, mut fit: Fit) -> Option<Fit> {
    beacons::place_all(given, &mut fit);
    let known = given.known_site(fit.site.spatial);
    let pairs = start::pairs(&fit.site, &known);
    if fit.site.beacons().count() == 0 || (given.belief.is_some() && pairs.len() < 2) {
        return None;
    }
    fit.transform(&Similarity::between(&pairs, Freedom::Yaw, false));
    let found = std::mem::replace(&mut fit.site, known);
    found.beacons().filter(|beacon| !given.fixes(*beacon)).for_each(|beacon| fit.site.set(beacon, &found.get(beacon)));
    Some(fit)
}
