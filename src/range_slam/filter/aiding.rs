//! The aids in a bank: how they enter and leave, and their updates, which trail those of the ranges.

use std::f64::consts::{PI, TAU};

use nalgebra::{UnitQuaternion, Vector3};

use super::bank::Bank;
use super::covariance::Origin;
use super::kalman::Filter;
use crate::math::robust::Loss;
use crate::mounting::UNKNOWN_ANGLE;
use crate::range_slam::model::{DECISIVE, Data, Fit, KNOWN_ANGLE, Key, Observable, Row, Slot, twist};
use crate::range_slam::priors::{CURVE_START, UNMEASURED_STEP};
use crate::range_slam::sensors::AID_LOSS;
use crate::sample::STANDARD_GRAVITY;

/// Seconds for which a segment waits for an aid's samples. An aid that carries the state may misfit for as long, since
/// a knock or a landing is over sooner.
const PATIENCE: f64 = 1.0;

/// How far an aid has been used.
#[derive(Clone, Copy, Debug)]
pub(super) struct Progress {
    slot: Slot,
    /// The first segment whose rows have not been used.
    pub next: usize,
    /// By how many seconds the segments that it has misfitted lately exceed the others.
    misfit_for: f64,
}

impl Progress {
    pub fn after_solve(data: &Data, fit: &Fit, slot: Slot) -> Self {
        let last = (0..fit.path.segments()).rfind(|segment| data.aid(slot).covers(data, fit, *segment));
        Self { slot, next: last.map_or(0, |last| last + 1), misfit_for: 0.0 }
    }
}

/// The yaw of an orienting aid's frame in the map.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Heading {
    pub slot: Slot,
    pub yaw: f64,
    pub variance: f64,
}

impl Bank {
    /// The last knot that an aid has measured, while it is in use.
    pub fn measured_knot(&self, slot: Slot) -> Option<usize> {
        let progress = self.progress.iter().find(|progress| progress.slot == slot)?;
        let first = &self.hypotheses[0][0];
        Some(progress.next.max(first.frozen()).min(first.fit.path.segments()))
    }

    /// Whether the leading aid has misfitted lately, so that it must not dead-reckon.
    pub fn doubts_lead(&self) -> bool {
        let lead = self.hypotheses[0][0].fit.lead;
        self.progress.iter().any(|progress| Some(progress.slot) == lead && progress.misfit_for > 0.0)
    }

    /// The last knot at which the turn is measured.
    pub fn oriented_knot(&self) -> usize {
        let fit = &self.hypotheses[0][0].fit;
        fit.lead.and_then(|lead| self.measured_knot(lead)).unwrap_or(fit.path.segments() - 1)
    }

    /// An orienting aid's heading in the likeliest filter. Its variance covers the others.
    pub fn heading(&self, data: &Data, slot: Slot) -> Option<Heading> {
        let (aid, knot) = (data.aid(slot).orienting()?, self.measured_knot(slot)?);
        let row = |filter: &Filter| aid.heading(data, &filter.fit, knot);
        let best = row(self.best());
        let apart = |(share, filter): &(f64, &Filter)| share * wrapped(row(filter).residual - best.residual).powi(2);
        let spread: f64 = if self.hypotheses.len() > 1 { self.weighted().iter().map(apart).sum() } else { 0.0 };
        Some(Heading { slot, yaw: -best.residual, variance: self.best().variance(&best) + spread })
    }

    pub fn headings(&self, data: &Data) -> Vec<Heading> {
        self.progress.iter().filter_map(|progress| self.heading(data, progress.slot)).collect()
    }

    /// Takes over those headings of an earlier bank in the same frame that are known there, and far less well here.
    pub fn inherit(&mut self, data: &Data, headings: &[Heading]) {
        let is_known = |heading: &Heading| heading.variance < KNOWN_ANGLE.powi(2);
        for theirs in headings.iter().filter(|heading| is_known(heading)) {
            let unknown_here = self.heading(data, theirs.slot).is_some_and(|ours| {
                let agree = wrapped(ours.yaw - theirs.yaw).powi(2) < 9.0 * ours.variance;
                !is_known(&ours) || (agree && ours.variance > 4.0 * theirs.variance)
            });
            let (aid, knot) = (data.aid(theirs.slot).orienting(), self.measured_knot(theirs.slot));
            let Some((aid, knot)) = aid.zip(knot).filter(|_| unknown_here) else { continue };
            self.impose(|fit| {
                let row = aid.heading(data, fit, knot);
                vec![Row {
                    residual: wrapped(theirs.yaw + row.residual),
                    precision: 1.0 / theirs.variance.max(1e-6).sqrt(),
                    ..row
                }]
            });
        }
    }

    /// Applies rows that are linear however large their residuals, and that are no outliers.
    pub fn impose(&mut self, rows_of: impl Fn(&Fit) -> Vec<Row>) {
        let exact = Loss { lower: f64::INFINITY, upper: f64::INFINITY, ..AID_LOSS };
        for filter in self.filters_mut() {
            let before = filter.fit.path.turns.last().copied();
            filter.update(&rows_of(&filter.fit), exact, 1.0, |_, _| ());
            if let Some((after, before)) = filter.fit.path.turns.last().zip(before) {
                filter.turn_tilt_errors(twist(&(after * before.inverse())));
            }
        }
    }

    /// Uses those of these aids that can enter at `time`, and no others. The headings of those that stay are kept.
    pub fn use_aids(&mut self, data: &Data, slots: &[Slot], time: f64) {
        let headings = self.headings(data);
        if slots.first() != self.best().fit.aids.first() {
            self.hypotheses.truncate(1);
        }
        self.filters_mut().for_each(|filter| filter.use_aids(data, slots, time));
        let Fit { path, aids, .. } = &self.hypotheses[0][0].fit;
        let next = ((time - path.origin) / path.spacing).ceil() as usize;
        let before = |slot: &Slot| self.progress.iter().find(|progress| progress.slot == *slot).copied();
        self.progress =
            aids.iter().map(|slot| before(slot).unwrap_or(Progress { slot: *slot, next, misfit_for: 0.0 })).collect();
        self.add_unknowns(data);
        self.inherit(data, &headings);
    }

    /// Lets the filters estimate every unknown that the aids in use have.
    pub(super) fn add_unknowns(&mut self, data: &Data) {
        let fit = &self.hypotheses[0][0].fit;
        let mut unknowns: Vec<_> = data.used(fit).flat_map(|aid| aid.unknowns(data, fit)).collect();
        unknowns.iter_mut().for_each(|unknown| unknown.given = unknown.given.filter(|_| self.heeds_given));
        self.unknowns.retain(|ours| !ours.is_yaw && unknowns.iter().all(|theirs| theirs.key != ours.key));
        unknowns.append(&mut self.unknowns);
        self.filters_mut().for_each(|filter| filter.add_keys(None, &unknowns));
        self.unknowns = unknowns.into_iter().filter(|unknown| unknown.is_yaw || unknown.drift > 0.0).collect();
    }

    /// Uses every segment that the aids cover, or that has waited long enough for them. No aid passes the lead.
    pub(super) fn correct_by_aids(&mut self, data: &Data, now: f64) {
        for index in 0..self.progress.len() {
            let (slot, aid) = (self.progress[index].slot, data.aid(self.progress[index].slot));
            let is_silent = aid.newest().is_some_and(|newest| newest < now - PATIENCE);
            loop {
                let (fit, segment) = (&self.hypotheses[0][0].fit, self.progress[index].next);
                let lead =
                    self.progress.iter().find(|progress| fit.lead == Some(progress.slot) && progress.slot != slot);
                if segment >= lead.map_or(usize::MAX, |lead| lead.next).min(fit.path.segments()) {
                    break;
                }
                let end = fit.path.knot(segment + 1);
                if !(aid.covers(data, fit, segment) || end < now - if is_silent { 0.0 } else { PATIENCE }) {
                    break;
                }
                self.correct_by_aid(data, index, segment);
            }
        }
    }

    fn correct_by_aid(&mut self, data: &Data, index: usize, segment: usize) {
        let (slot, fit) = (self.progress[index].slot, &self.hypotheses[0][0].fit);
        let (aid, spacing) = (data.aid(slot), fit.path.spacing);

        let predicts = aid.observable(fit, Observable::default()).acceleration;
        if fit.lead == Some(slot) {
            self.filters_mut().for_each(|filter| filter.open_turn(data, segment));
        }
        if aid.is_still(&self.hypotheses[0][0].fit, segment) == Some(false) {
            self.split(|_| true);
        }
        let innovations = self.update((AID_LOSS, 1.0), predicts, |filter, rows| {
            aid.rows(data, &filter.fit, segment, rows);
            rows.iter_mut().filter(|_| predicts).for_each(|row| filter.doubt_yaw(row));
        });

        let misfits = innovations.iter().map(|it| it.u * it.u).sum::<f64>() > DECISIVE;
        let Progress { next, misfit_for, .. } = &mut self.progress[index];
        (*next, *misfit_for) = (segment + 1, (*misfit_for + if misfits { spacing } else { -spacing }).max(0.0));
        self.overruled = self.overruled.or((predicts && *misfit_for > PATIENCE).then_some(slot));
    }
}

fn wrapped(angle: f64) -> f64 {
    (angle + PI).rem_euclid(TAU) - PI
}

impl Filter {
    /// A felt acceleration shows the yaw only as far as it exceeds what noise and errors of tilt and bias make of it.
    /// Taken at face value, those errors would seem to show the yaw of a body that stands.
    fn doubt_yaw(&self, row: &mut Row) {
        let slope: f64 = row.by_turn.iter().map(|slope| slope.z).sum();
        let felt = Row { weights: [0.0; 4], by_turn: row.by_turn.map(|slope| slope.xy().push(0.0)), ..*row };
        if slope != 0.0 && row.weights != felt.weights {
            let doubt = 4.0 * self.variance(&felt) + (self.fit.hyper.factor(row.noise) / row.precision).powi(2);
            row.by_turn.iter_mut().for_each(|by_turn| by_turn.z *= (1.0 - doubt / (slope * slope)).max(0.0));
        }
    }

    /// Frees the turn at the end of a segment for the lead to measure. A tilt that has been lost is levelled anew.
    fn open_turn(&mut self, data: &Data, segment: usize) {
        let (covariance, channels) = (self.turn_covariance(segment), self.fit.channels());
        let is_lost = covariance.m11.max(covariance.m22) > KNOWN_ANGLE.powi(2);
        let level = data
            .lead(&self.fit)
            .filter(|_| is_lost)
            .and_then(|lead| lead.level(&self.fit, self.fit.path.knot(segment + 1)));
        if let Some(level) = level {
            let (turns, up) = (
                &mut self.fit.path.turns[segment + 1..],
                Vector3::z() * STANDARD_GRAVITY + self.fit.map.vector(Key::GRAVITY),
            );
            let tilt = UnitQuaternion::rotation_between(&(turns[0] * level.inverse() * Vector3::z()), &up);
            turns.fill(tilt.map_or(level, |tilt| tilt * turns[0]));
        }
        (channels - 3..channels).for_each(|channel| self.loosen(segment + 2, channel, UNMEASURED_STEP.powi(2)));
    }

    fn use_aids(&mut self, data: &Data, slots: &[Slot], time: f64) {
        let (lead, was_oriented, channels) = (self.fit.lead, self.fit.is_oriented(), self.fit.channels());
        data.use_aids(&mut self.fit, slots, time);
        let curves: Vec<_> = self.fit.path.curves.keys().copied().collect();
        // For each new channel, the old one, or else its standard deviation.
        let of_curve = |curve| self.curves.iter().position(|old| old == curve).map(|old| 3 + old).ok_or(CURVE_START);
        let of_turn = |axis: usize| match axis {
            _ if was_oriented && self.fit.lead == lead => Ok(channels - 3 + axis),
            2 => Err(UNKNOWN_ANGLE),
            _ => Err(data.lead(&self.fit).map_or(KNOWN_ANGLE / 10.0, |lead| lead.level_sigma(time))),
        };
        let turns = (0..3).filter(|_| self.fit.is_oriented()).map(of_turn);
        let sources: Vec<_> = (0..3).map(Ok).chain(curves.iter().map(of_curve)).chain(turns).collect();
        let path = (0..self.open)
            .flat_map(|point| sources.iter().map(move |source| source.ok().map(|old| point * channels + old).into()));
        let origins: Vec<_> = path.chain((self.open * channels..self.covariance.size()).map(Origin::Same)).collect();
        self.covariance.map(&origins);
        self.curves = curves;
        for (channel, sigma) in
            sources.iter().enumerate().filter_map(|(channel, source)| Some((channel, source.err()?)))
        {
            self.loosen(0, channel, sigma * sigma);
        }
    }
}
