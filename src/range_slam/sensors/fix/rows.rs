//! The rows of the fixes: the antenna's place, and the wander of their slow error.

use nalgebra::Vector3;

use super::{BEST_ERROR, FixAid, OWN, SOUND, axes};
use crate::range_slam::model::{Data, Fit, Key, Row, blend, yawed};

/// Seconds over which the errors of ionosphere, orbits and multipath change.
const CORRELATION_TIME: f64 = 60.0;

pub(super) fn over(aid: &FixAid, data: &Data, fit: &Fit, segment: usize, rows: &mut Vec<Row>) {
    let (Some(tie), path) = (fit.map.tie, &fit.path) else { return };
    let sigma = |point: usize| {
        let next = aid.fixes.partition_point(|fix| fix.time < path.knot(point) - 2.0 * path.spacing);
        aid.fixes
            .get(next.saturating_sub(1))
            .and_then(|fix| fix.sigma)
            .unwrap_or(tie.wander)
            .max(BEST_ERROR)
            .max(tie.strayed)
    };
    for point in if segment == 0 { 0 } else { segment + 3 }..=segment + 3 {
        rows.extend((0..axes(fit)).map(|axis| wander(fit, point, point.checked_sub(1).map(sigma), sigma(point), axis)));
    }
    for fix in aid.during((path.knot(segment), path.knot(segment + 1))) {
        let (offset, scatter) = (fix.place.offset_from(&tie.datum), tie.scatter.max(fix.sigma.unwrap_or(0.0) / SOUND));
        let measured = (0..axes(fit)).filter(|axis| *axis < 2 || fix.place.altitude.is_some());
        rows.extend(measured.map(|axis| position(data, fit, fix.time, offset[axis], scatter, axis)));
    }
}

/// How far a fix is from the antenna along the ground, with its slow error left in.
pub(super) fn miss(data: &Data, fit: &Fit, time: f64, offset: &Vector3<f64>) -> f64 {
    let (Fit { path, map, .. }, time) = (fit, time - fit.map[OWN.delay]);
    let arm = fit.facing(data, time).map(|facing| facing.map_from_body * map.vector(OWN.antenna));
    let antenna = yawed(map[Key::EARTH_YAW]) * (path.at(time) + arm.unwrap_or_default());
    (offset - antenna - map.vector(Key::EARTH_SHIFT)).xy().norm()
}

/// An altitude errs twice as much as a latitude.
fn weight(axis: usize) -> f64 {
    if axis == 2 { 0.5 } else { 1.0 }
}

/// `fix = R(yaw) (x(t − delay) + R(t − delay) antenna) + shift + error(t)`, along east, north or up.
fn position(data: &Data, fit: &Fit, time: f64, measured: f64, scatter: f64, axis: usize) -> Row {
    let (Fit { path, map, .. }, curve, time) = (fit, OWN.errors[axis], time - fit.map[OWN.delay]);
    let ((first, weights, pace), facing) = (path.basis(time), fit.facing(data, time));
    let arm = facing.map_or(Vector3::zeros(), |facing| facing.map_from_body * map.vector(OWN.antenna));
    let along = yawed(-map[Key::EARTH_YAW]).column(axis).into_owned();
    let antenna = blend(&path.points[first..], weights) + arm;
    let error = |weights: [f64; 4]| path.curves[&curve][first..].iter().zip(weights).map(|(a, b)| a * b).sum::<f64>();
    let mut row = Row { first, weights, by_position: along, by_curve: Some((curve, weights)), ..Row::default() };
    row.residual = measured - along.dot(&antenna) - map[Key::EARTH_SHIFT[axis]] - error(weights);
    (row.precision, row.noise) = (weight(axis) / scatter, Some(OWN.quick_noise));
    row.by_key.push(Key::EARTH_SHIFT[axis], 1.0);
    row.by_key.push(Key::EARTH_YAW, along.dot(&Vector3::z().cross(&antenna)));
    let mut velocity = blend(&path.points[first..], pace);
    if let Some(facing) = facing {
        row.turn_with(&facing, arm.cross(&along));
        row.by_key.push_vector(OWN.antenna, facing.map_from_body.inverse_transform_vector(&along));
        velocity += facing.rate.cross(&arm);
    }
    row.by_key.push(OWN.delay, -along.dot(&velocity) - error(pace));
    row
}

/// `0 = error[point] − ρ error[point − 1]`: a Gauss-Markov process whose standard deviation follows the receiver's.
/// That is `sigma` at this point, and `before` at the one before, if there is one.
fn wander(Fit { path, .. }: &Fit, point: usize, before: Option<f64>, sigma: f64, axis: usize) -> Row {
    let (errors, first) = (&path.curves[&OWN.errors[axis]], point.saturating_sub(3));
    let (mut residual, mut variance, mut slopes) = (-errors[point], sigma * sigma, [0.0; 4]);
    slopes[point - first] = 1.0;
    if let Some(before) = before {
        // A receiver that changes its mode keeps little of its error.
        let kept = (-path.spacing / CORRELATION_TIME).exp() * (sigma / before).powi(2).min(1.0);
        slopes[point - first - 1] = -kept;
        residual += kept * errors[point - 1];
        variance -= (kept * before).powi(2);
    }
    let (precision, by_curve) = (weight(axis) / variance.sqrt(), Some((OWN.errors[axis], slopes)));
    Row { residual, precision, noise: Some(OWN.slow_noise), first, by_curve, ..Row::default() }
}
