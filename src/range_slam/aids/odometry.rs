//! How odometry joins the ranges, and how it is held against them.

use std::f64::consts::{PI, TAU};

use nalgebra::{Complex, Matrix3, Rotation3, Vector3};

use super::aid::{Aid, Joining, Observable};
use crate::math::robust::quantile;
use crate::range_slam::diagnosis::{Diagnosis, is_wrong_unit};
use crate::range_slam::factors::{ACROSS, Displacement, Factor, Increment, RandomWalk, YawDrift};
use crate::range_slam::measurements::{Log, Pose, pose_at};
use crate::range_slam::model::{
    AidNoise, Carried, Curve, Fit, Hyperparameters, Key, Path, Problem, Shape, Similarity, blend, yawed,
};

/// Odometry shows which way the vehicle faces once it has gone this many range errors.
pub(crate) const SETTING_OFF: f64 = 8.0;
/// Standard deviations before any data: of the scale, and of the lever arm in metres.
const SCALE: f64 = 0.1;
const LEVER_ARM: f64 = 1.0;
/// Of its delay, in seconds.
const DELAY: f64 = 0.1;
/// A cheap gyro in rad/s, unequal wheels in rad/m, and a wrong track width in rad/rad.
const DRIFTS: [f64; 3] = [0.01, 0.02, 0.05];
/// On a straight path both sides agree alike. The mirrored one must be better by this factor.
const CLEARLY: f64 = 1.01;
/// Two directions keep their angle if the mean of its double has this length, and do not if it has less than this.
const RIGID: (f64, f64) = (0.95, 0.75);
/// Sound odometry is at most this many times as noisy as is typical.
const WORST_NOISE: f64 = 3.0;
/// A path that follows its odometry goes as far as that does, to well within this share.
const OUT_OF_STEP: f64 = 0.04;

#[derive(Debug)]
pub(crate) struct OdometryAid;

impl Aid for OdometryAid {
    fn observable(&self, _: &Fit) -> Observable {
        Observable { scale: true, vertical: true, motion: true, ..Observable::default() }
    }

    fn curves(&self) -> &'static [Curve] {
        &[Curve::OdometryYaw]
    }

    fn unknowns(&self, problem: &Problem, _: &Fit) -> Vec<(Key, f64)> {
        let scaled = problem.config.range_scale.is_some() || problem.prior.is_some() || problem.anchors_heard() >= 2;
        let always = Key::YAW_DRIFT.into_iter().zip(DRIFTS).chain(Key::LEVER_ARM.map(|key| (key, LEVER_ARM)));
        always.chain([(Key::ODOMETRY_DELAY, DELAY)]).chain(scaled.then_some((Key::ODOMETRY_SCALE, SCALE))).collect()
    }

    fn noises(&self) -> &'static [AidNoise] {
        &[AidNoise::OdometryAhead, AidNoise::OdometryAcross, AidNoise::OdometryYaw]
    }

    fn measured_until(&self, log: &Log) -> Option<f64> {
        log.poses.last().map(|pose| pose.time)
    }

    fn covers(&self, log: &Log, fit: &Fit, segment: usize) -> bool {
        let end = fit.path.knot(segment + 1) + fit.map[Key::ODOMETRY_DELAY].max(0.0);
        self.measured_until(log).is_some_and(|newest| end <= newest)
    }

    fn factors<'a>(&self, log: &'a Log, fit: &Fit, segment: usize) -> Vec<Box<dyn Factor + 'a>> {
        let during = |segment| Increment::during(&log.poses, fit, segment);
        let (increment, mut factors) = (during(segment), Vec::<Box<dyn Factor>>::new());
        if let Some((before, increment)) = segment.checked_sub(1).and_then(during).zip(increment) {
            factors.push(Box::new(YawDrift { increments: [before, increment], segment }));
        } else {
            let points = if segment == 0 { 1 } else { segment + 3 }..=segment + 3;
            factors.extend(points.map(|point| Box::new(RandomWalk { curve: Curve::OdometryYaw, point }) as _));
        }
        let along = |axis| Some(Box::new(Displacement { increment: increment?, segment, axis }) as _);
        factors.extend((0..fit.map.axes()).filter_map(along));
        factors
    }

    fn join(&self, problem: &Problem, fit: &mut Fit) -> Joining {
        let increments = increments(&problem.log.poses, fit);
        let mut poses = problem.log.poses.iter().filter(|pose| pose.time >= problem.span.0);
        let Some(first) = poses.next().filter(|_| increments.iter().any(Option::is_some)) else {
            return Joining::Waiting;
        };
        if poses.all(|pose| (pose.position - first.position).xy().norm() < SETTING_OFF * fit.hyper.noise) {
            let carried = problem.carried.iter().find_map(|carried| match carried {
                Carried::Curve(Curve::OdometryYaw, yaw) => Some(*yaw),
                _ => None,
            });
            fit.path.curves.extend(carried.map(|yaw| (Curve::OdometryYaw, vec![yaw; fit.path.points.len()])));
            return carried.map_or(Joining::Waiting, |_| Joining::Joined);
        }
        if turns_against_itself(&increments) {
            return Joining::SetAside(Diagnosis::OdometrySign);
        }
        let (fixed, upright) = (problem.fixed(&fit.map), super::observable(fit).vertical);
        if fit.map.spatial && fixed.is_empty() && !upright {
            let turn = Rotation3::rotation_between(&upward(&fit.path, &increments), &Vector3::z());
            let turn = turn.map_or(-Matrix3::identity(), Rotation3::into_inner);
            fit.transform(&Similarity::about(&Vector3::zeros(), turn, &Vector3::zeros()));
        }
        if align_yaw(fit, &increments, -1.0).1 > CLEARLY * align_yaw(fit, &increments, 1.0).1 {
            let line = Shape::of(fixed.iter().map(|place| place.xy().push(0.0)), false);
            if upright || problem.prior.is_some() || line.thickness() > fit.hyper.noise {
                return Joining::SetAside(Diagnosis::Mirrored);
            }
            problem.transform_free(fit, &line.mirror());
        }
        start_yaw(fit, &problem.log.poses);
        Joining::Joined
    }

    fn is_blamed_by(&self, fault: &Diagnosis) -> bool {
        fault.doubts_aid()
    }

    fn is_basic(&self) -> bool {
        true
    }

    fn is_ready(&self, log: &Log, fit: &Fit, since: f64) -> bool {
        let [parked, .., newest] = &log.poses[log.poses.partition_point(|pose| pose.time < since)..] else {
            return false;
        };
        (newest.position - parked.position).xy().norm() > 2.0 * SETTING_OFF * fit.hyper.noise
    }

    fn frame(&self, log: &Log, Fit { path, map, .. }: &Fit) -> Option<Similarity> {
        let pose = log.poses.first()?;
        let yaw = path.curves[&Curve::OdometryYaw][path.segment(pose.time).0 + 3];
        let vehicle = path.at(pose.time) - yawed(yaw + pose.yaw) * map.lever_arm();
        Some(Similarity::about(&vehicle, yawed(-yaw), &map.flattened(pose.position)))
    }

    /// A wrong unit takes the scale far from 1, and odometry that is out of step shrinks the path to be nearer to it.
    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
        let ratio = distance_ratio(fit, &problem.log.poses, SETTING_OFF * problem.reading_noise(fit))?;
        let scale = problem.excess_gain(fit) * fit.map[Key::ODOMETRY_SCALE] * ratio;
        let out_of_step = ((ratio - 1.0).abs() > OUT_OF_STEP).then_some(Diagnosis::Odometry);
        is_wrong_unit(scale).then_some(Diagnosis::OdometryScale(scale)).or(out_of_step).or_else(|| jumps(problem, fit))
    }
}

/// One for each segment of the path.
fn increments(poses: &[Pose], fit: &Fit) -> Vec<Option<Increment>> {
    (0..fit.path.segments()).map(|segment| Increment::during(poses, fit, segment)).collect()
}

/// Whether the direction of travel keeps its angle to the yaw's mirror image, and not to the yaw.
/// Forward and backward count alike.
fn turns_against_itself(increments: &[Option<Increment>]) -> bool {
    let (mut along, mut against, mut way) = (Complex::<f64>::default(), Complex::<f64>::default(), 0.0);
    for Increment { shift, facing, .. } in
        increments.iter().flatten().filter(|increment| increment.shift.xy().norm() > 0.0)
    {
        let (course, facing, length) =
            (Complex::new(shift.x, shift.y), Complex::new(facing.x, facing.y), shift.xy().norm());
        along += (course * facing.conj()).powi(2) / length;
        against += (course * facing).powi(2) / length;
        way += length;
    }
    against.norm_sqr().sqrt() > RIGID.0 * way && along.norm_sqr().sqrt() < RIGID.1 * way
}

/// The most metres in a row by which the ranges overrule the odometry, if that is many.
fn jumps(problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
    // Tuning takes odometry that is often wrong for noisy.
    let aid_noise = std::array::from_fn(|kind| fit.hyper.aid_noise[kind].min(WORST_NOISE * AidNoise::TYPICAL[kind]));
    let (fit, mut run, mut most) =
        (Fit { hyper: Hyperparameters { aid_noise, ..fit.hyper }, ..fit.clone() }, 0.0, 0.0_f64);
    for segment in 0..fit.path.segments() {
        let overruled = OdometryAid.factors(problem.log, &fit, segment).into_iter().filter_map(|factor| {
            let (row, (loss, _)) = (factor.linearise(&fit), factor.robustness(&fit.hyper));
            (row.shrinks_with_map && (row.residual * row.precision).abs() > loss.knees.0).then_some(row.residual)
        });
        run = overruled.reduce(f64::hypot).map_or(0.0, |metres| run + metres.abs());
        most = most.max(run);
    }
    (most > SETTING_OFF * problem.reading_noise(&fit)).then_some(Diagnosis::OdometryJumps(most))
}

/// Gives the path the yaw that turns the odometry onto it.
pub(crate) fn start_yaw(fit: &mut Fit, poses: &[Pose]) {
    fit.path.curves.insert(Curve::OdometryYaw, align_yaw(fit, &increments(poses, fit), 1.0).0);
}

/// The yaw at each control point that best turns the nearby increments onto the path, and how well they
/// then agree. With `side` −1, onto the path's mirror image.
fn align_yaw(fit: &Fit, increments: &[Option<Increment>], side: f64) -> (Vec<f64>, f64) {
    /// The yaw is averaged over a distance of this many range errors, but not over more seconds than drift allows.
    const MEMORY: (f64, f64) = (30.0, 20.0);
    let mut agreements = Vec::new();
    for (segment, increment) in increments.iter().enumerate() {
        let moved = blend(&fit.path.points[segment..], ACROSS);
        let shift = increment.map_or(Vector3::zeros(), |increment| increment.shift);
        let product = Complex::new(moved.x, side * moved.y) * Complex::new(shift.x, -shift.y);
        // A jump of the odometry counts for no more than the tag moved.
        let trust = (moved.norm() / (shift.norm() + f64::EPSILON)).min(1.0);
        let faded = (moved.norm() / (MEMORY.0 * fit.hyper.noise)).min(0.2) + fit.path.spacing / MEMORY.1;
        agreements.push((product * trust, (-faded).exp()));
    }
    let fade = |sum: &mut Complex<f64>, (product, kept): &(Complex<f64>, f64)| {
        *sum = *sum * kept + product;
        Some(*sum)
    };
    let mut sums: Vec<_> = agreements.iter().scan(Complex::default(), fade).collect();
    let backward = agreements.iter().rev().scan(Complex::default(), fade);
    sums.iter_mut().rev().zip(backward).for_each(|(sum, later)| *sum += later);
    let mut yaws = vec![sums[0].im.atan2(sums[0].re); 3];
    for sum in &sums {
        let last = yaws[yaws.len() - 1];
        yaws.push(last + (sum.im.atan2(sum.re) - last + PI).rem_euclid(TAU) - PI);
    }
    (yaws, sums.iter().map(|sum| sum.norm_sqr().sqrt()).sum())
}

/// How far the vehicle went along the path over how far odometry says, typically, over stretches of
/// `length` metres. `None` without enough stretches.
fn distance_ratio(fit: &Fit, poses: &[Pose], length: f64) -> Option<f64> {
    const LEAST_STRETCHES: usize = 8;
    let (path, map) = (&fit.path, &fit.map);
    let places = path.curves[&Curve::OdometryYaw].iter().skip(3).enumerate().filter_map(|(segment, turn)| {
        let pose = pose_at(poses, path.knot(segment))?;
        let vehicle = path.at(pose.time) - yawed(turn + pose.yaw) * map.lever_arm();
        Some((vehicle, map.flattened(pose.position) * map[Key::ODOMETRY_SCALE]))
    });
    let (mut start, mut ratios) = (None, Vec::new());
    for (ours, theirs) in places {
        let from = *start.get_or_insert((ours, theirs));
        let (ours_went, theirs_went) = ((ours - from.0).norm(), (theirs - from.1).norm());
        if ours_went.min(theirs_went) > 0.0 && ours_went + theirs_went > 2.0 * length {
            ratios.push(ours_went / theirs_went);
            start = Some((ours, theirs));
        }
    }
    (ratios.len() >= LEAST_STRETCHES).then(|| quantile(ratios, 0.5))
}

/// The direction in a spatial path's frame along which it rises as the odometry does.
fn upward(path: &Path, increments: &[Option<Increment>]) -> Vector3<f64> {
    let climbs: Vec<_> = (increments.iter().enumerate())
        .filter_map(|(segment, increment)| Some((blend(&path.points[segment..], ACROSS), increment.as_ref()?.shift.z)))
        .collect();
    let moments: Matrix3<f64> = climbs.iter().map(|(moved, _)| moved * moved.transpose()).sum();
    let pull: Vector3<f64> = climbs.iter().map(|(moved, rise)| moved * *rise).sum();
    let normal = Shape::of(path.points.iter().copied(), true).normal();
    let fitted = moments.try_inverse().and_then(|inverse| (inverse * pull).try_normalize(1e-9));
    let misfit = |up: &Vector3<f64>| up.dot(&(moments * up)) - 2.0 * up.dot(&pull);
    [normal, -normal].into_iter().chain(fitted).min_by(|a, b| misfit(a).total_cmp(&misfit(b))).unwrap_or(normal)
}
