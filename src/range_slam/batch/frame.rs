//! The choice of the map frame.

use nalgebra::{Matrix3, Vector3};

use crate::math::robust::quantile;
use crate::range_slam::model::{Fit, MapState, Problem, Shape, Similarity};
use crate::range_slam::sensors::range::RANGE_LOSS;
use crate::range_slam::sensors::vehicle;

/// Without anchors or a map, the origin is where the path begins, x points to the first beacon heard,
/// the next lies to the left, and z is the axis along which the path spreads least, with the beacons above.
/// A map that is upright keeps its z and its handedness.
///
/// A path that has been published keeps its frame.
pub(crate) fn choose_frame(problem: &Problem, fit: &mut Fit) {
    if lay_over_published(problem, fit) || !problem.fixed(&fit.map).is_empty() {
        return;
    }
    let origin = fit.map.flattened(fit.path.at(problem.span.0));
    let beacons: Vec<_> = fit.map.beacons().map(|beacon| fit.map.place(beacon) - origin).collect();
    let facing = |axis: Vector3<f64>, towards: Vector3<f64>| if axis.dot(&towards) < 0.0 { -axis } else { axis };
    let path = Shape::of(fit.path.points.iter().copied(), fit.map.spatial);
    let upright = fit.map.upright;
    let up = if fit.map.spatial && !upright { facing(path.normal(), beacons.iter().sum()) } else { Vector3::z() };
    let level = beacons.first().and_then(|first| (first - up * up.dot(first)).try_normalize(1e-9));
    let ahead = level.unwrap_or(if upright { Vector3::x() } else { path.axes[0].0 });
    let left = facing(up.cross(&ahead), beacons.get(1).copied().filter(|_| !upright).unwrap_or_default());
    let turn = Matrix3::from_columns(&[ahead, left, up]).transpose();
    fit.transform(&Similarity::about(&origin, turn, &Vector3::zeros()));
}

/// Puts a finished fit into the frame that users know: that of a stored map which it replaces, of what was published
/// before, or of an aid that has one.
pub(crate) fn keep_frame(problem: &Problem, fit: &mut Fit) {
    if fit.shows.frame > 0 {
        return;
    }
    let is_free = problem.prior.is_none() && problem.fixed(&fit.map).is_empty();
    // A path that rests on odometry has been published in that frame, which a short path would not show again.
    let may_be_guided = is_free && (problem.published.is_none() || problem.rests_on_odometry(fit));
    let guided = problem.data.used(fit).filter(|_| may_be_guided).find_map(|aid| aid.guide()?.frame(problem.data, fit));
    match (problem.former.filter(|_| is_free), guided) {
        (Some(former), _) => lay_over_former(fit, former),
        (None, Some(change)) => fit.transform(&change),
        (None, None) if fit.map.upright => choose_frame(problem, fit),
        // Live, once a map is in use, the path that it is laid over vouches for its being upright.
        (None, None) => {
            fit.map.upright = lay_over_published(problem, fit)
                && problem.start.is_some()
                && problem.published.is_some_and(|it| it.upright)
        }
    }
}

/// Returns whether there is such a path, and the known beacons leave the frame to it.
fn lay_over_published(problem: &Problem, fit: &mut Fit) -> bool {
    let (fixed, flat) = (problem.fixed(&fit.map), |point| fit.map.flattened(point));
    let Some(published) = problem.published.filter(|_| problem.prior.is_none() && fixed.len() <= fit.map.axes()) else {
        return false;
    };
    let is_covered = |(time, _): &&(f64, Vector3<f64>)| *time >= fit.path.origin;
    let covered = published.path.iter().filter(is_covered);
    let mut pairs: Vec<_> = covered.map(|(time, point)| (flat(fit.path.at(*time)), flat(*point))).collect();
    // The first map takes the frame of the dead reckoning, and from then on its own path stands for that. A lever arm that was
    // unknown then may shift the frame, but must not turn it.
    if pairs.is_empty() {
        let covered = published.reckoned.iter().filter(is_covered);
        let arm = |time: f64| vehicle::found_arm(problem.data, fit, time);
        let mean = covered.clone().map(|(time, _)| arm(*time)).sum::<Vector3<f64>>() / covered.clone().count() as f64;
        pairs.extend(covered.map(|(time, point)| (flat(fit.path.at(*time) - arm(*time) + mean), flat(*point))));
    }
    let count = pairs.len();
    // A tag that has stood so far shows no turn of the frame, but beacons that have placed each other do.
    pairs.extend(problem.start.filter(|_| problem.has_survey()).iter().flat_map(|start| fit.map.pairs(start)));
    // Too few anchors to fix the frame still hold their own places.
    pairs.extend(fixed.iter().flat_map(|place| std::iter::repeat_n((*place, *place), count)));
    let change = Similarity::between(&pairs, fit.gauge(), false);
    problem.transform_free(fit, &change);
    true
}

/// Those beacons of the former map that have stayed carry its frame.
fn lay_over_former(fit: &mut Fit, former: &MapState) {
    let mut pairs = fit.map.pairs(former);
    loop {
        let change = Similarity::between(&pairs, fit.gauge(), false);
        let misses: Vec<_> = pairs.iter().map(|(new, old)| (change.apply(new) - old).norm()).collect();
        // A former map that is only a little too large or too small misses everywhere alike.
        let limit = (RANGE_LOSS.outlier * fit.hyper.noise).max(1.5 * quantile(misses.clone(), 0.5));
        match misses.into_iter().enumerate().max_by(|a, b| a.1.total_cmp(&b.1)) {
            Some((worst, miss)) if miss > limit && pairs.len() > fit.map.axes() + 1 => _ = pairs.remove(worst),
            _ => break fit.transform(&change),
        }
    }
    // The former map may have been made by a tag at another height.
    let map = &fit.map;
    let is_raised = |beacon: &usize| former.has(*beacon) && former.get(*beacon).z.min(map.get(*beacon).z) > 0.0;
    let rises: Vec<_> =
        map.beacons().filter(is_raised).map(|beacon| former.point(beacon).z - map.point(beacon).z).collect();
    if !(map.spatial || former.spatial) {
        fit.map.tag_height += quantile(rises, 0.5);
    }
}
