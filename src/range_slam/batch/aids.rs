//! The choice of the map frame, and how odometry comes to join a fit.

use nalgebra::{Matrix3, Rotation3, Vector3};

use super::Given;
use crate::range_slam::fit::Fit;
use crate::range_slam::frame::{Freedom, Shape, Similarity, yawed};
use crate::range_slam::odometry;
use crate::range_slam::site::Site;

/// Odometry shows which way the vehicle faces once it has gone this many range errors.
pub(in crate::range_slam) const SETTING_OFF: f64 = 8.0;

/// The places of the beacons that are known beforehand.
pub(super) fn fixed(given: &Given, site: &Site) -> Vec<Vector3<f64>> {
    site.beacons().filter(|beacon| given.fixes(*beacon)).map(|beacon| site.place(beacon)).collect()
}

/// Without anchors or a map, the origin is where the path begins, x points to the first beacon heard,
/// the next lies to the left, and z is the axis along which the path spreads least, with the beacons above.
pub(super) fn choose_frame(given: &Given, fit: &mut Fit) {
    if !fixed(given, &fit.site).is_empty() {
        return;
    }
    let origin = fit.path.at(given.span.0);
    let beacons: Vec<_> = fit.site.beacons().map(|beacon| fit.site.place(beacon) - origin).collect();
    let facing = |axis: Vector3<f64>, towards: Vector3<f64>| if axis.dot(&towards) < 0.0 { -axis } else { axis };
    let path = Shape::of(fit.path.points.iter().copied(), fit.site.spatial);
    let up = if fit.site.spatial { facing(path.normal(), beacons.iter().sum()) } else { Vector3::z() };
    let level = beacons.first().and_then(|first| (first - up * up.dot(first)).try_normalize(1e-9));
    let ahead = level.unwrap_or(path.axes[0].0);
    let left = facing(up.cross(&ahead), beacons.get(1).copied().unwrap_or_default());
    fit.transform(&Similarity::about(
        &origin,
        Matrix3::from_columns(&[ahead, left, up]).transpose(),
        &Vector3::zeros(),
    ));
}

/// Lays the path over what was published before. The first time, a map with odometry takes the odometry's frame.
pub(super) fn keep_frame(given: &Given, fit: &mut Fit) {
    let fixed = fixed(given, &fit.site);
    if given.belief.is_some() || fixed.len() > fit.site.axes() {
        return;
    }
    let flat = |point| fit.site.flattened(point);
    let mut pairs: Vec<_> = given.footprints.iter().map(|(time, point)| (fit.path.at(*time), flat(*point))).collect();
    let freedom = if fit.path.turns.is_empty() { Freedom::of_ranges(fit.site.spatial) } else { Freedom::Yaw };
    if !pairs.is_empty() {
        // Too few anchors to fix the frame still hold their own places.
        pairs.extend(fixed.iter().flat_map(|place| std::iter::repeat_n((*place, *place), given.footprints.len())));
        let before = fit.site.clone();
        fit.transform(&Similarity::between(&pairs, freedom, false));
        before
            .beacons()
            .filter(|beacon| given.fixes(*beacon))
            .for_each(|beacon| fit.site.set(beacon, &before.get(beacon)));
    } else if let Some(pose) = given.poses.first().filter(|_| freedom == Freedom::Yaw && fixed.is_empty()) {
        let turn = fit.path.turns[fit.path.segment(pose.time).0 + 3];
        let vehicle = fit.path.at(pose.time) - yawed(turn + pose.yaw) * fit.site.lever_arm();
        fit.transform(&Similarity::about(&vehicle, yawed(-turn), &flat(pose.position)));
    }
}

/// What became of the odometry.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Joining {
    Joined,
    /// There is none, or it has yet to move.
    Waiting,
    /// The frame is the mirror image of the odometry's, and cannot be changed.
    Mirrored,
}

/// Gives the fit the odometry's yaw, and its vertical and handedness where those are free.
pub(super) fn join_odometry(given: &Given, fit: &mut Fit) -> Joining {
    let strides = odometry::strides(given.poses, &fit.path);
    let mut poses = given.poses.iter().filter(|pose| pose.time >= given.span.0);
    let Some(first) = poses.next().filter(|_| strides.iter().any(Option::is_some)) else { return Joining::Waiting };
    if poses.all(|pose| (pose.position - first.position).xy().norm() < SETTING_OFF * fit.model.noise) {
        fit.path.turns = given.yaw.map_or(Vec::new(), |yaw| vec![yaw; fit.path.points.len()]);
        return given.yaw.map_or(Joining::Waiting, |_| Joining::Joined);
    }
    let fixed = fixed(given, &fit.site);
    if fit.site.spatial && fixed.is_empty() {
        let up = odometry::upward(&fit.path, &strides);
        let turn = Rotation3::rotation_between(&up, &Vector3::z()).map_or(-Matrix3::identity(), Rotation3::into_inner);
        fit.transform(&Similarity::about(&Vector3::zeros(), turn, &Vector3::zeros()));
    }
    /// On a straight path both sides agree alike. The mirrored one must be better by this factor.
    const CLEARLY: f64 = 1.01;
    if odometry::match_turns(fit, &strides, -1.0).1 > CLEARLY * odometry::match_turns(fit, &strides, 1.0).1 {
        let line = Shape::of(fixed.iter().map(|place| place.xy().push(0.0)), false);
        if given.belief.is_some() || line.thickness() > fit.model.noise {
            return Joining::Mirrored;
        }
        let before = fit.site.clone();
        fit.transform(&line.mirror());
        before
            .beacons()
            .filter(|beacon| given.fixes(*beacon))
            .for_each(|beacon| fit.site.set(beacon, &before.get(beacon)));
    }
    fit.path.turns = odometry::match_turns(fit, &strides, 1.0).0;
    Joining::Joined
}
