//! How satellite fixes join the ranges, and how they are held against them.

use nalgebra::{Matrix3, Vector3};

use super::aid::{Aid, Joining, Observable};
use crate::math::robust::{quantile, scatter};
use crate::range_slam::diagnosis::{Diagnosis, is_wrong_unit};
use crate::range_slam::earth::Geodetic;
use crate::range_slam::factors::{Factor, FixPosition, FixWander};
use crate::range_slam::measurements::{Log, LoggedFix};
use crate::range_slam::model::{AidNoise, Curve, Fit, Gauge, Key, Problem, Shape, Similarity, Tie, yawed};

/// Standard deviations before any data: of the receiver's delay in seconds, and of its antenna's place in metres.
const DELAY: f64 = 0.5;
const ANTENNA: f64 = 0.5;
/// No fix is taken to be better than this many metres, and none that states nothing to be worse.
const ERRORS: (f64, f64) = (0.02, 5.0);
/// The fewest fixes that can tie a map.
const LEAST_FIXES: usize = 8;
/// A path shows the yaw once it spreads over this many errors of a fix, and the handedness once it is as thick.
const SPREAD: f64 = 3.0;
/// A sound receiver is within this many of its errors of the path.
const SOUND: f64 = 5.0;
/// Most radios are within this share of their scale.
const SCALE: f64 = 0.02;
/// The whole error of a receiver that states none is taken for this many times what shows of it along one path.
const UNSEEN: f64 = 3.0;

#[derive(Debug)]
pub(crate) struct FixAid;

impl Aid for FixAid {
    fn observable(&self, fit: &Fit) -> Observable {
        let scale = fit.map.tie.is_some_and(|tie| tie.scales);
        Observable { scale, vertical: true, place: true, ..Observable::default() }
    }

    fn curves(&self) -> &'static [Curve] {
        &[Curve::FixEast, Curve::FixNorth]
    }

    fn unknowns(&self, _: &Problem, fit: &Fit) -> Vec<(Key, f64)> {
        let tie = Key::EARTH_SHIFT[..axes(fit)].iter().chain(&[Key::EARTH_YAW]).map(|key| (*key, f64::INFINITY));
        let antenna = Key::ANTENNA.into_iter().filter(|_| fit.is_oriented()).map(|key| (key, ANTENNA));
        tie.chain(antenna).chain([(Key::FIX_DELAY, DELAY)]).collect()
    }

    fn noises(&self) -> &'static [AidNoise] {
        &[AidNoise::FixScatter, AidNoise::FixWander]
    }

    fn measured_until(&self, log: &Log) -> Option<f64> {
        log.fixes.last().map(|fix| fix.time)
    }

    /// The next fix may be long in coming, so a segment makes do with its first.
    fn covers(&self, log: &Log, fit: &Fit, segment: usize) -> bool {
        self.measured_until(log).is_some_and(|newest| fit.path.knot(segment) <= newest)
    }

    fn factors<'a>(&self, log: &'a Log, fit: &Fit, segment: usize) -> Vec<Box<dyn Factor + 'a>> {
        let (path, mut factors) = (&fit.path, Vec::<Box<dyn Factor>>::new());
        let Some(tie) = fit.map.tie else { return factors };
        let sigma = |point: usize| {
            let next = log.fixes.partition_point(|fix| fix.time < path.knot(point) - 2.0 * path.spacing);
            log.fixes.get(next.saturating_sub(1)).and_then(|fix| fix.sigma).unwrap_or(tie.wander).max(ERRORS.0)
        };
        for axis in 0..axes(fit) {
            for point in if segment == 0 { 0 } else { segment + 3 }..=segment + 3 {
                factors.push(Box::new(FixWander {
                    point,
                    sigmas: (point.checked_sub(1).map(sigma), sigma(point)),
                    axis,
                }));
            }
        }
        for fix in during(log, (path.knot(segment), path.knot(segment + 1))) {
            let offset = fix.place.offset_from(&tie.datum);
            let scatter = tie.scatter.max(fix.sigma.unwrap_or(0.0) / SOUND);
            for axis in (0..axes(fit)).filter(|axis| *axis < 2 || fix.place.altitude.is_some()) {
                factors.push(Box::new(FixPosition { log, time: fix.time, measured: offset[axis], scatter, axis }));
            }
        }
        factors
    }

    fn join(&self, problem: &Problem, fit: &mut Fit) -> Joining {
        if fit.path.curves.contains_key(&Curve::FixEast) {
            return Joining::Joined;
        }
        let fixes = during(problem.log, problem.span);
        let Some(datum) = fit.map.tie.map(|tie| tie.datum).or_else(|| datum(fixes)) else { return Joining::Waiting };
        if fixes.is_empty() {
            return Joining::Waiting;
        }
        let joining = if fit.map.tie.is_some() { confirm(fixes, fit) } else { tie(problem, fixes, datum, fit) };
        if joining == Joining::Joined {
            let zeros = |curve: &Curve| (*curve, vec![0.0; fit.path.points.len()]);
            let curves: Vec<_> = Curve::FIX_ERROR[..axes(fit)].iter().map(zeros).collect();
            fit.path.curves.extend(curves);
        }
        joining
    }

    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
        let fixes = during(problem.log, problem.span);
        let wrong_scale =
            problem.anchors_heard() < 2 && self.observable(fit).scale && is_wrong_unit(problem.excess_gain(fit));
        (wrong_scale || miss(fixes, fit) > SOUND * allowed(fixes, fit)).then_some(Diagnosis::Fixes)
    }

    fn is_blamed_by(&self, fault: &Diagnosis) -> bool {
        matches!(fault, Diagnosis::Fixes | Diagnosis::FixesMirrored)
    }
}

/// Altitudes count where the tag can climb.
fn axes(Fit { map, .. }: &Fit) -> usize {
    if map.spatial && map.tie.is_some_and(|tie| tie.datum.altitude.is_some()) { 3 } else { 2 }
}

pub(crate) fn during(log: &Log, (from, to): (f64, f64)) -> &[LoggedFix] {
    let index = |time: f64| log.fixes.partition_point(|fix| fix.time < time);
    &log.fixes[index(from)..index(to).max(index(from))]
}

/// The middle of the fixes, which a few wild ones do not move. `None` if they are too few.
pub(crate) fn datum(fixes: &[LoggedFix]) -> Option<Geodetic> {
    let median = |of: fn(&Geodetic) -> Option<f64>| {
        let values: Vec<_> = fixes.iter().filter_map(|fix| of(&fix.place)).collect();
        (2 * values.len() > fixes.len().max(2 * LEAST_FIXES - 1)).then(|| quantile(values, 0.5))
    };
    let (latitude, longitude) = (median(|place| Some(place.latitude))?, median(|place| Some(place.longitude))?);
    Some(Geodetic { latitude, longitude, altitude: median(|place| place.altitude) })
}

/// The error that the receiver states, typically.
fn stated(fixes: &[LoggedFix]) -> Option<f64> {
    let sigmas: Vec<_> = fixes.iter().filter_map(|fix| fix.sigma).collect();
    (!sigmas.is_empty()).then(|| quantile(sigmas, 0.5).max(ERRORS.0))
}

/// The error that a sound receiver may have against a path from ranges, in metres.
fn allowed(fixes: &[LoggedFix], fit: &Fit) -> f64 {
    let length = Shape::of(fit.path.points.iter().copied(), false).length();
    stated(fixes).unwrap_or(ERRORS.1 / 2.0).hypot(ANTENNA).hypot(SCALE * length)
}

/// How far the fixes typically lie from the path, under the fit's tie.
fn miss(fixes: &[LoggedFix], Fit { path, map, .. }: &Fit) -> f64 {
    let datum = map.tie.map(|tie| tie.datum).unwrap_or_default();
    let ours = |fix: &LoggedFix| yawed(map[Key::EARTH_YAW]) * path.at(fix.time - map[Key::FIX_DELAY]);
    let miss = |fix: &LoggedFix| (fix.place.offset_from(&datum) - ours(fix) - map.vector(Key::EARTH_SHIFT)).xy().norm();
    quantile(fixes.iter().map(miss).collect(), 0.5)
}

/// The quick error of the fixes: what a smooth motion does not explain of five in a row.
pub(crate) fn roughness(fixes: &[LoggedFix], datum: &Geodetic) -> f64 {
    let places: Vec<_> = fixes.iter().map(|fix| fix.place.offset_from(datum).xy()).collect();
    let bends = places.windows(5).map(|it| (it[0] - 4.0 * it[1] + 6.0 * it[2] - 4.0 * it[3] + it[4]) / 70f64.sqrt());
    scatter(bends.flat_map(|bend| [bend.x, bend.y])).max(ERRORS.0)
}

/// Holds the fixes against a tie that is known beforehand.
fn confirm(fixes: &[LoggedFix], fit: &mut Fit) -> Joining {
    let (miss, allowed) = (miss(fixes, fit), allowed(fixes, fit));
    if miss > SOUND * allowed {
        return if fixes.len() < LEAST_FIXES { Joining::Waiting } else { Joining::SetAside(Diagnosis::Fixes) };
    }
    // Today's receiver may be another than the one that made the tie.
    if let Some(tie) = &mut fit.map.tie {
        tie.scatter = if fixes.len() < LEAST_FIXES { tie.scatter } else { roughness(fixes, &tie.datum) };
        tie.wander = stated(fixes).unwrap_or(tie.wander.max(miss));
        tie.bias = stated(fixes).unwrap_or(tie.wander);
    }
    Joining::Joined
}

/// Lays the path on the fixes. Where the map's frame is free, it is mirrored and levelled to suit them.
fn tie(problem: &Problem, fixes: &[LoggedFix], datum: Geodetic, fit: &mut Fit) -> Joining {
    let places: Vec<_> = fixes.iter().map(|fix| fix.place.offset_from(&datum)).collect();
    let (fixed, vertical) = (problem.fixed(&fit.map), super::observable(fit).vertical);
    let laid = |frame: Matrix3<f64>, gauge: Gauge, delay: f64| {
        let ours = fixes.iter().map(|fix| frame * fit.path.at(fix.time - delay));
        let mut pairs: Vec<_> = ours.zip(places.iter().map(|place| fit.map.flattened(*place))).collect();
        let misses = |change: &Similarity, pairs: &[(Vector3<f64>, Vector3<f64>)]| -> Vec<f64> {
            pairs.iter().map(|(ours, theirs)| (change.apply(ours) - theirs).xy().norm()).collect()
        };
        let mut change = Similarity::between(&pairs, gauge, true);
        // Wild fixes, as at a door, are left out.
        for _ in 0..3 {
            let mut misses = misses(&change, &pairs).into_iter();
            let limit = SOUND * quantile(misses.clone().collect(), 0.5);
            pairs.retain(|_| misses.next().is_some_and(|miss| miss <= limit));
            change = Similarity::between(&pairs, gauge, true);
        }
        let squares: f64 = misses(&change, &pairs).iter().map(|miss| miss * miss).sum();
        (change, (squares / (2 * pairs.len()).max(1) as f64).sqrt())
    };
    let free = problem.prior.is_none() && !vertical && fixed.is_empty();
    let gauge = if free { Gauge::of_ranges(fit.map.spatial) } else { Gauge::Yaw };
    let trials = (-2..=8)
        .map(|step| f64::from(step) * DELAY / 3.0)
        .map(|delay| (delay, laid(Matrix3::identity(), gauge, delay)));
    let Some((delay, (change, miss))) = trials.min_by(|a, b| a.1.1.total_cmp(&b.1.1)) else { return Joining::Waiting };

    let seen = Shape::of(fixes.iter().map(|fix| change.apply(&fit.path.at(fix.time - delay)).xy().push(0.0)), false);
    let (error, allowed) = (miss.max(stated(fixes).unwrap_or(0.0) / 2.0).max(ERRORS.0), allowed(fixes, fit));
    let mirror = Similarity::mirror(&Vector3::zeros(), &Vector3::y()).turn;
    let mirrored = laid(mirror, Gauge::Yaw, delay).1;
    if !free && SPREAD * mirrored < miss && seen.thickness() > SPREAD * mirrored {
        return Joining::SetAside(Diagnosis::FixesMirrored);
    }
    let stretched = (change.scale - 1.0).abs() * seen.length() / change.scale;
    if miss > allowed.max(seen.length() / SPREAD) || (is_wrong_unit(change.scale) && stretched > allowed) {
        return Joining::SetAside(Diagnosis::Fixes);
    }
    let handed = vertical || fit.map.upright || problem.anchors_heard() >= 3;
    let extent = if handed { seen.length() } else { seen.thickness() };
    if extent < SPREAD * error || is_wrong_unit(change.scale) || (free && fit.map.spatial && datum.altitude.is_none()) {
        return Joining::Waiting;
    }
    // The fixes may correct the scale if they know it better than radios usually do, or show that these do not.
    let scales = SPREAD * error / seen.length() < SCALE.max((change.scale - 1.0).abs());
    let mut change = Similarity::about(&fit.path.centre(), change.turn, &change.apply(&fit.path.centre()));
    if free {
        fit.transform(&change);
        change = Similarity::about(&Vector3::zeros(), Matrix3::identity(), &Vector3::zeros());
    }
    fit.map.upright |= free || !fit.map.spatial;
    fit.map.tie = Some(Tie { scales, ..new_tie(fixes, datum, miss) });
    (fit.map[Key::EARTH_YAW], fit.map[Key::FIX_DELAY]) = (change.yaw(), delay);
    fit.map.set_vector(Key::EARTH_SHIFT, &change.shift);
    Joining::Joined
}

/// For fixes that miss the path by so many metres along each axis.
pub(crate) fn new_tie(fixes: &[LoggedFix], datum: Geodetic, miss: f64) -> Tie {
    let wander = stated(fixes).unwrap_or(miss.clamp(ERRORS.0, ERRORS.1));
    let heights = scatter(fixes.iter().filter_map(|fix| Some(fix.place.altitude? - datum.altitude?)));
    let (bias, scatter) = (stated(fixes).unwrap_or(UNSEEN * wander), roughness(fixes, &datum));
    let length = Shape::of(fixes.iter().map(|fix| fix.place.offset_from(&datum).xy().push(0.0)), false).length();
    Tie { datum, altitude_variance: heights.powi(2), scatter, wander, bias, scales: SPREAD * wander < SCALE * length }
}
