//! The choice of the map frame.

use nalgebra::{Matrix3, Vector3};

use crate::range_slam::aids;
use crate::range_slam::model::{Fit, Problem, Shape, Similarity};

/// Without anchors or a map, the origin is where the path begins, x points to the first beacon heard,
/// the next lies to the left, and z is the axis along which the path spreads least, with the beacons above.
/// A map that is upright keeps its z and its handedness.
pub(crate) fn choose_frame(problem: &Problem, fit: &mut Fit) {
    if !problem.fixed(&fit.map).is_empty() {
        return;
    }
    let origin = fit.path.at(problem.span.0);
    let beacons: Vec<_> = fit.map.beacons().map(|beacon| fit.map.place(beacon) - origin).collect();
    let facing = |axis: Vector3<f64>, towards: Vector3<f64>| if axis.dot(&towards) < 0.0 { -axis } else { axis };
    let path = Shape::of(fit.path.points.iter().copied(), fit.map.spatial);
    let upright = aids::observable(fit).vertical;
    let up = if fit.map.spatial && !upright { facing(path.normal(), beacons.iter().sum()) } else { Vector3::z() };
    let level = beacons.first().and_then(|first| (first - up * up.dot(first)).try_normalize(1e-9));
    let ahead = level.unwrap_or(if upright { Vector3::x() } else { path.axes[0].0 });
    let left = facing(up.cross(&ahead), beacons.get(1).copied().filter(|_| !upright).unwrap_or_default());
    let turn = Matrix3::from_columns(&[ahead, left, up]).transpose();
    fit.transform(&Similarity::about(&origin, turn, &Vector3::zeros()));
}

/// Lays the path over what was published before. The first time, a map takes the frame of an aid that has one.
pub(crate) fn keep_frame(problem: &Problem, fit: &mut Fit) {
    let fixed = problem.fixed(&fit.map);
    if problem.prior.is_some() || fixed.len() > fit.map.axes() {
        return;
    }
    let flat = |point| fit.map.flattened(point);
    let mut pairs: Vec<_> = problem.published.iter().map(|(time, point)| (fit.path.at(*time), flat(*point))).collect();
    if !pairs.is_empty() {
        // Too few anchors to fix the frame still hold their own places.
        pairs.extend(fixed.iter().flat_map(|place| std::iter::repeat_n((*place, *place), problem.published.len())));
        problem.transform_free(fit, &Similarity::between(&pairs, aids::gauge(fit), false));
    } else if fixed.is_empty() {
        let change = aids::joined(fit).find_map(|aid| aid.frame(problem.log, fit));
        match change {
            Some(change) => fit.transform(&change),
            None if aids::observable(fit).vertical => choose_frame(problem, fit),
            None => {}
        }
    }
}
