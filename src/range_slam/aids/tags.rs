//! How further tags on the body join the first, and how they are held against it.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix2, Vector2, Vector3};

use super::aid::{Aid, Joining, Observable};
use super::alignment::smoothed;
use super::imu::LEVER_ARM;
use crate::math::robust::scatter;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::factors::{Distance, Factor, RandomWalk, YawAcceleration};
use crate::range_slam::measurements::{Log, MAX_TAGS, Reading};
use crate::range_slam::model::{AidNoise, Curve, Fit, Key, Problem, Similarity};

/// The standard deviation of a link's offset before any data, in metres: antennas differ, and the body is in the way.
const LINK_OFFSET: f64 = 0.1;
/// A tag of unknown place is looked for within this many metres of the first.
const REACH: f64 = 3.0;
/// A tag is not on the body if its ranges scatter this many times as much as the first's, and by this many metres.
const APART: (f64, f64) = (2.5, 0.15);
/// The fewest readings by which a tag is judged.
const LEAST_READINGS: usize = 12;
/// The tags' own handedness is clear if the mirror image leaves this many times the squared misfit.
const CLEARLY: f64 = 1.3;

#[derive(Debug)]
pub(crate) struct TagsAid;

impl Aid for TagsAid {
    fn observable(&self, fit: &Fit) -> Observable {
        Observable { vertical: fit.map.upright, ..Observable::default() }
    }

    fn has_joined(&self, fit: &Fit) -> bool {
        fit.map.further_tags.contains(&true)
    }

    fn unknowns(&self, problem: &Problem, fit: &Fit) -> Vec<(Key, f64)> {
        let unplaced = used(fit).filter(|tag| problem.log.tags.lever_arm(*tag).is_none());
        let heard = problem.further.iter().filter(|it| fit.map.further_tags[it.tag] && fit.map.has(it.beacon));
        let links: std::collections::BTreeSet<_> =
            heard.map(|reading| Key::link(reading.beacon, reading.tag)).collect();
        let arms = unplaced.flat_map(Key::tag).map(|key| (key, LEVER_ARM.hypot(REACH / 3.0)));
        arms.chain(links.into_iter().map(|key| (key, LINK_OFFSET))).collect()
    }

    fn noises(&self) -> &'static [AidNoise] {
        &[AidNoise::BodyYaw]
    }

    fn measured_until(&self, log: &Log) -> Option<f64> {
        log.clock.filter(|_| log.tags.several).map(|clock| clock.time(clock.latest))
    }

    /// Their ranges enter with the first tag's. This is only the prior on a yaw that nothing else shows.
    fn factors<'a>(&self, _: &'a Log, fit: &Fit, segment: usize) -> Vec<Box<dyn Factor + 'a>> {
        if !fit.path.curves.contains_key(&Curve::BodyYaw) {
            return Vec::new();
        }
        let early =
            (1..3).filter(|_| segment == 0).map(|point| Box::new(RandomWalk { curve: Curve::BodyYaw, point }) as _);
        early.chain([Box::new(YawAcceleration { segment }) as _]).collect()
    }

    fn join(&self, problem: &Problem, fit: &mut Fit) -> Joining {
        let (tags, first) = (&problem.log.tags, fit.map.first_tag);
        let is_named = |tag: usize| {
            let names =
                |fault: &Diagnosis| matches!(fault, Diagnosis::TagsApart(names) if names.contains(&tags.all[tag].name));
            problem.set_aside.iter().any(names)
        };
        let (mut apart, mut unplaced) = (Vec::new(), Vec::new());
        for tag in tags.further().filter(|tag| readings_of(problem, *tag).count() >= LEAST_READINGS) {
            let arms = tags.lever_arm(tag).zip(tags.lever_arm(first));
            let reach = arms.map_or(REACH, |(own, first)| (own - first).norm());
            let residuals = readings_of(problem, tag).filter_map(|reading| fit.residual(reading));
            if tag == MAX_TAGS || (arms.is_none() && !fit.is_inertial()) {
                unplaced.push(tags.all[tag].name.clone());
            } else if is_named(tag) || scatter(residuals) > 1.5 * reach + allowed(problem, fit) {
                apart.push(tags.all[tag].name.clone());
            } else {
                fit.map.further_tags[tag] = true;
            }
        }
        for tag in used(fit).chain([first]).collect::<Vec<_>>() {
            tags.lever_arm(tag).iter().for_each(|arm| fit.map.set_vector(Key::tag(tag), arm));
        }
        if self.has_joined(fit) && !fit.is_oriented() {
            start_yaw(problem, fit);
        }
        match (apart.is_empty(), unplaced.is_empty()) {
            (false, _) => Joining::SetAside(Diagnosis::TagsApart(apart)),
            (_, false) => Joining::SetAside(Diagnosis::TagsUnplaced(unplaced)),
            _ if self.has_joined(fit) => Joining::Joined,
            _ => Joining::Waiting,
        }
    }

    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
        let misfit =
            |tag: usize| scatter(readings_of(problem, tag).filter_map(|it| fit.residual_on_body(it, problem.log)));
        let (worst, its) = used(fit).map(|tag| (tag, misfit(tag))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        (its > allowed(problem, fit)).then(|| Diagnosis::TagsApart(vec![problem.log.tags.all[worst].name.clone()]))
    }
}

fn used(fit: &Fit) -> impl Iterator<Item = usize> + '_ {
    (0..MAX_TAGS).filter(|tag| fit.map.further_tags[*tag])
}

fn readings_of<'a>(problem: &Problem<'a>, tag: usize) -> impl Iterator<Item = &'a Reading> {
    problem.further.iter().filter(move |reading| reading.tag == tag)
}

/// How far the ranges of a tag on the body may scatter about the fit, in metres.
fn allowed(problem: &Problem, fit: &Fit) -> f64 {
    let own = scatter(problem.readings.iter().filter_map(|reading| fit.residual(reading)));
    (APART.0 * own.min(2.0 * problem.snapshots.noise)).max(APART.1)
}

/// Gives the path the yaw that best explains by how much the further tags' ranges differ from the first's.
/// Three tags that are not in one line also tell whether the map is mirrored.
fn start_yaw(problem: &Problem, fit: &mut Fit) {
    let ([ours, mirrored], free) =
        ([1.0, -1.0].map(|side| yaws(problem, fit, side)), problem.fixed(&fit.map).is_empty());
    let mut yaws = ours.0;
    if free
        && !fit.map.spatial
        && !super::observable(fit).vertical
        && ours.1.max(mirrored.1) > CLEARLY * ours.1.min(mirrored.1)
    {
        if mirrored.1 < ours.1 {
            fit.transform(&Similarity::mirror(&Vector3::zeros(), &Vector3::y()));
            yaws = mirrored.0;
        }
        fit.map.upright = true;
    }
    fit.path.curves.insert(Curve::BodyYaw, yaws);
}

/// The yaw at each control point, and the sum of the squares that it leaves. With `side` −1, in the mirrored map.
fn yaws(problem: &Problem, fit: &Fit, side: f64) -> (Vec<f64>, f64) {
    let (Fit { path, map, .. }, points) = (fit, fit.path.points.len());
    let mut rows = Vec::new();
    let (mut information, mut pulls) = (vec![Matrix2::zeros(); points], vec![Vector2::zeros(); points]);
    for reading in problem.further.iter().filter(|reading| map.further_tags[reading.tag]) {
        let Some(residual) = fit.residual(reading) else { continue };
        let towards = Distance::new(&path.at(reading.time), &map.get(reading.beacon), map.spatial).by_tag;
        let arm = map.vector(Key::tag(reading.tag)) - map.vector(Key::tag(map.first_tag));
        // The range grows by `slope · (cos yaw, sin yaw)`.
        let towards = Vector2::new(towards.x, side * towards.y);
        let (slope, limit) = (Vector2::new(towards.dot(&arm.xy()), arm.xy().perp(&towards)), arm.norm() + APART.1);
        let ((first, share), residual) = (path.segment(reading.time), residual.clamp(-limit, limit));
        let point = first + 1 + share.round() as usize;
        information[point] += slope * slope.transpose();
        pulls[point] += slope * residual;
        rows.push((point, slope, residual));
    }
    let width = (problem.snapshots.period / path.spacing).max(0.5);
    let mut yaw = 0.0;
    let solved = smoothed(&information, width).into_iter().zip(smoothed(&pulls, width)).map(|(information, pull)| {
        let damped = information + Matrix2::identity() * 0.1 * information.trace();
        if let Some(facing) = damped.try_inverse().map(|inverse| inverse * pull).filter(|it| it.norm().is_normal()) {
            yaw += (facing.y.atan2(facing.x) - yaw + PI).rem_euclid(TAU) - PI;
        }
        yaw
    });
    let yaws: Vec<f64> = solved.collect();
    let left = |(point, slope, residual): &(usize, Vector2<f64>, f64)| {
        (residual - slope.dot(&Vector2::new(yaws[*point].cos(), yaws[*point].sin()))).powi(2)
    };
    let squares = rows.iter().map(left).sum();
    (yaws, squares)
}
