//! Further tags on the body. Their ranges enter with the first tag's, at their lever arms, and show the yaw.

use nalgebra::Vector3;

use super::shared::{LEVER_ARM, TAGS as SLOT, turning_spacing};
use super::{range, vehicle};
use crate::math::robust::scatter;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::measurements::{MAX_TAGS, Reading};
use crate::range_slam::model::{Aid, Data, Fit, Key, Observable, Problem, Row, Samples, Shape, Unknown, twist};

/// A tag of unknown place is looked for within this many metres of the first.
const REACH: f64 = 3.0;
/// A tag is not on the body if its ranges scatter this many times as much as the first tag's.
const APART: f64 = 2.5;
/// The typical change of a trolley's turn rate over a second, in rad/s.
const YAW_AGILITY: f64 = 0.5;

#[derive(Debug)]
pub(super) struct TagsAid;

/// Their samples are in the log of the ranges.
impl Samples for TagsAid {}

impl Aid for TagsAid {
    fn boxed(&self) -> Box<dyn Aid> {
        Box::new(Self)
    }

    /// Three tags that are not in one line also tell a map from its mirror image.
    fn observable(&self, fit: &Fit, _: Observable) -> Observable {
        let arms = used(fit).chain([fit.map.first_tag]).map(|tag| fit.map.vector(Key::tag(tag)));
        let vertical = fit.map.upright || Shape::of(arms, false).thickness() > fit.hyper.noise;
        Observable { yaw: true, vertical, ..Observable::default() }
    }

    fn unknowns(&self, data: &Data, fit: &Fit) -> Vec<Unknown> {
        let unplaced = used(fit).filter(|tag| data.log.tags.lever_arm(*tag).is_none());
        unplaced.flat_map(|tag| Unknown::vector(Key::tag(tag), LEVER_ARM.hypot(REACH / 3.0))).collect()
    }

    /// Where no aid leads, these rows say that the body is level and that its yaw is smooth.
    fn rows(&self, _: &Data, fit: &Fit, segment: usize, rows: &mut Vec<Row>) {
        if fit.lead.is_some() {
            return;
        }
        let turns = &fit.path.turns[segment..];
        for (point, turn) in turns[..4].iter().enumerate().skip(if segment == 0 { 0 } else { 3 }) {
            let up = turn * Vector3::z();
            for axis in [Vector3::x(), Vector3::y()] {
                let mut row = Row { residual: -axis.dot(&up), precision: 100.0, first: segment, ..Row::default() };
                row.by_turn[point] = up.cross(&axis);
                rows.push(row);
            }
        }
        let change = |point: usize| twist(&(turns[point + 1] * turns[point].inverse()));
        rows.push(Row {
            residual: change(1) - change(2),
            precision: 1.0 / (YAW_AGILITY * fit.path.spacing.powf(1.5)),
            noise: Some(SLOT.noise(0)),
            first: segment,
            by_turn: [0.0, 1.0, -2.0, 1.0].map(|tap| Vector3::z() * tap),
            ..Row::default()
        });
    }

    fn spacing(&self, problem: &Problem, wanted: f64) -> f64 {
        if problem.further.is_empty() { wanted } else { wanted.min(turning_spacing(problem)) }
    }

    fn covers(&self, _: &Data, _: &Fit, _: usize) -> bool {
        true
    }

    /// Leaves out the tags that are nowhere near the first, and those that have no place on the body.
    fn screen(&self, problem: &Problem, fit: &mut Fit) -> Option<Diagnosis> {
        let (tags, first) = (&problem.log.tags, fit.map.first_tag);
        let is_named =
            |tag: usize| Diagnosis::names_tag(problem.set_aside.iter().map(|(_, fault)| fault), &tags.all[tag].name);
        let mut apart = Vec::new();
        // Fewer readings than two rounds of a few beacons say nothing of a tag.
        for tag in tags.further().filter(|tag| readings_of(problem, *tag).nth(11).is_some()) {
            let arms = tags.lever_arm(tag).zip(tags.lever_arm(first));
            let reach = arms.map_or(REACH, |(own, first)| (own - first).norm());
            let residuals = readings_of(problem, tag).filter_map(|reading| fit.residual(reading));
            if tag == MAX_TAGS || (arms.is_none() && !fit.shows.tilt) {
                continue;
            } else if is_named(tag) || scatter(residuals) > 1.5 * reach + allowed(problem, fit) {
                apart.push(tags.all[tag].name.clone());
            } else {
                fit.map.further_tags[tag] = true;
            }
        }
        (!apart.is_empty()).then_some(Diagnosis::TagsApart(apart))
    }

    fn enter(&self, data: &Data, fit: &mut Fit, _: f64) -> bool {
        let first = used(fit).next().map(|_| fit.map.first_tag);
        for tag in used(fit).chain(first).collect::<Vec<_>>() {
            let on_vehicle = data.log.tags.on_vehicle(tag).filter(|_| vehicle::is_body(fit));
            on_vehicle.or(data.log.tags.lever_arm(tag)).iter().for_each(|arm| fit.map.set_vector(Key::tag(tag), arm));
        }
        first.is_some()
    }

    fn check(&self, problem: &Problem, fit: &Fit) -> Option<Diagnosis> {
        let residual = |reading: &Reading| Some(range::row(problem.data, fit, reading)?.residual);
        let misfits = used(fit).map(|tag| (tag, scatter(readings_of(problem, tag).filter_map(residual))));
        let (worst, misfit) = misfits.max_by(|a, b| a.1.total_cmp(&b.1))?;
        (misfit > allowed(problem, fit)).then(|| Diagnosis::TagsApart(vec![problem.log.tags.all[worst].name.clone()]))
    }

    fn blame(&self, _: bool) -> Diagnosis {
        Diagnosis::TagsMirrored
    }
}

fn used(fit: &Fit) -> impl Iterator<Item = usize> + Clone + '_ {
    (0..MAX_TAGS).filter(|tag| fit.map.further_tags[*tag])
}

fn readings_of<'a>(problem: &Problem<'a>, tag: usize) -> impl Iterator<Item = &'a Reading> {
    problem.further.iter().filter(move |reading| reading.tag == tag)
}

/// How far the ranges of a tag on the body may scatter about the fit, in metres.
fn allowed(problem: &Problem, fit: &Fit) -> f64 {
    let own = scatter(problem.readings.iter().filter_map(|reading| fit.residual(reading)));
    // Antennas on one body share their errors, however far those exceed the noise.
    (APART * own.min(2.0 * problem.snapshots.noise).max(1.2 * range::LINK_OFFSET.calibrated))
        .max((APART * own).min(REACH / 4.0))
}
