//! What can be wrong with odometry: a sign, a unit, its clock, or a jump.

use nalgebra::{Complex, Vector3};

use super::poses::Poses;
use super::{OWN, rows};
use crate::math::robust::quantile;
use crate::range_slam::diagnosis::{Diagnosis, is_wrong_unit};
use crate::range_slam::model::{FRESH, Fit, Problem};
use crate::range_slam::sensors::shared::{AID_LOSS, SETTING_OFF};
use crate::range_slam::sensors::vehicle::ARM;

/// A path that follows its odometry goes as far as that does, to well within this share.
const OUT_OF_STEP: f64 = 0.04;
/// Sound odometry is at most this many times as noisy as is typical.
const WORST_NOISE: f64 = 3.0;

/// A wrong sign makes the direction of travel keep its angle to the yaw's mirror image, and not to the yaw.
///
/// Forward and backward count alike, so the angles are doubled. Their mean on the unit circle is nearly 1 long if the
/// angle is kept.
pub(super) fn of_sign(poses: &Poses, Fit { path, .. }: &Fit) -> Option<Diagnosis> {
    let (mut along, mut against, mut way) = (Complex::<f64>::default(), Complex::<f64>::default(), 0.0);
    for increment in (0..path.segments()).filter_map(|segment| poses.between(path.knot(segment), path.spacing)) {
        let [course, facing] =
            [increment.shift(), increment.halfway() * Vector3::x()].map(|it| Complex::new(it.x, it.y));
        let length = course.norm_sqr().sqrt().max(f64::MIN_POSITIVE);
        along += (course * facing.conj()).powi(2) / length;
        against += (course * facing).powi(2) / length;
        way += length;
    }
    (against.norm_sqr().sqrt() > 0.95 * way && along.norm_sqr().sqrt() < 0.75 * way).then_some(Diagnosis::OdometrySign)
}

/// A wrong unit shows against the path of the ranges alone, and on every stretch. A wrong clock shows only on some.
pub(super) fn of_unit(poses: &Poses, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
    poses.all.first()?;
    let ratios = distance_ratios(poses, problem, fit, 3).unwrap_or([1.0; 3]);
    let [low, scale, high] = ratios.map(|ratio| problem.excess_gain(fit) * ratio);
    let is_steady = high / low < scale.max(1.0 / scale);
    is_wrong_unit(scale).then_some(if is_steady { Diagnosis::OdometryScale(scale) } else { Diagnosis::Odometry })
}

/// Odometry that is out of step with the ranges shrinks the path that is fitted to both, or shows as a delay that no filter
/// could wait for.
pub(super) fn of_fit(poses: &Poses, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
    let ratio = distance_ratios(poses, problem, fit, 8).map_or(1.0, |[_, ratio, _]| ratio / (1.0 + fit.map[OWN.scale]));
    let out_of_step =
        ((ratio - 1.0).abs() > OUT_OF_STEP || fit.map[OWN.delay].abs() > FRESH / 2.0).then_some(Diagnosis::Odometry);
    of_unit(poses, problem, fit).or(out_of_step).or_else(|| jumps(poses, problem, fit))
}

/// The most metres in a row by which the ranges overrule the odometry, if that is many.
fn jumps(poses: &Poses, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
    let (mut own, mut run, mut jumps) = (Vec::new(), 0.0, None);
    let least = SETTING_OFF * problem.reading_noise(fit);
    for segment in 0..fit.path.segments() {
        rows::over(poses, problem.data, fit, segment, &mut own);
        // Tuning takes odometry that is often wrong for noisy.
        let overruled = own.drain(..).filter(|row| {
            row.shrinks_with_map
                && row.residual.abs() * row.precision > AID_LOSS.upper * fit.hyper.factor(row.noise).min(WORST_NOISE)
        });
        run = overruled.map(|row| row.residual).reduce(f64::hypot).map_or(0.0, |metres| run + metres.abs());
        if run > least {
            jumps = Some((jumps.map_or(run, |(most, _)| run.max(most)), fit.path.knot(segment)));
        }
    }
    jumps.map(|(metres, last)| Diagnosis::OdometryJumps { metres, last })
}

/// The quartiles of how far the tag went along the path, over how far the odometry says. `None` with fewer than the
/// `least` stretches that are long enough to tell.
fn distance_ratios(poses: &Poses, problem: &Problem, fit: &Fit, least: usize) -> Option<[f64; 3]> {
    let (Fit { path, map, .. }, length) = (fit, SETTING_OFF * problem.reading_noise(fit));
    let places = (0..path.segments()).filter_map(|knot| {
        let pose = poses.at(path.knot(knot) + map[OWN.delay])?;
        Some([path.at(path.knot(knot)), pose.position + pose.rotation * map.vector(ARM)].map(|it| map.flattened(it)))
    });
    let (mut start, mut ratios) = (None, Vec::new());
    for [ours, theirs] in places {
        let from = *start.get_or_insert([ours, theirs]);
        let (ours_went, theirs_went) = ((ours - from[0]).norm(), (theirs - from[1]).norm());
        if ours_went.min(theirs_went) > 0.0 && ours_went + theirs_went > 2.0 * length {
            ratios.push(ours_went / theirs_went);
            start = Some([ours, theirs]);
        }
    }
    (ratios.len() >= least).then(|| [0.25, 0.5, 0.75].map(|share| quantile(ratios.clone(), share)))
}
