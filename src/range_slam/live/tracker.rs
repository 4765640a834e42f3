//! The sliding phase: each range brings a prediction and a correction, over the beacons and the few control points
//! that still affect the present. Older points are frozen.

use std::collections::BTreeMap;

use nalgebra::{Isometry3, Matrix3};

use super::nearby::Nearby;
use super::newcomers::Newcomers;
use crate::range_slam::batch::Solution;
use crate::range_slam::config::Config;
use crate::range_slam::estimate::Fate;
use crate::range_slam::filter::{Bank, Filter};
use crate::range_slam::live::schedule::MEMORY;
use crate::range_slam::measurements::{Reading, Recent, is_impossible};
use crate::range_slam::model::{
    Aid, Blocking, Data, FEW_READINGS, FIRST_SPACING, FRESH, Fit, Hyperparameters, KNOWN_ANGLE, Key, LinkState,
    MapMarginal, MapState, Path, Problem, Slot, USUAL_NOISE, weights,
};
use crate::range_slam::publish;
use crate::range_slam::sensors::range::{self, BLOCKED_LOSS, MULTIPATH, RANGE_LOSS};
use crate::range_slam::sensors::vehicle;

/// The most knots that are predicted at once. After a longer silence the tag is looked for anew.
const LONGEST_LEAP: f64 = 200.0;
/// Ranges stop being linear in the position once its standard deviation is this share of the typical range.
const ADRIFT: f64 = 0.3;
/// The tag is lost when more than this share of the last ranges is rejected.
const LOST: f64 = 0.45;

#[derive(Clone, Debug)]
pub(crate) struct Tracker {
    pub bank: Bank,
    pub(super) nearby: Nearby,
    pub newcomers: Newcomers,
    /// The covariance of the position at the knot that begins with each frozen point.
    pub(super) frozen: Vec<Matrix3<f64>>,
    /// How many frozen points the published path needs.
    kept: usize,
    /// Infinite while there is no map.
    pub typical_range: f64,
    /// The share of the last ranges that was rejected, and the mean square of their residuals in m².
    outlier_rate: f64,
    misfit: f64,
    /// How many ranges in a row were to beacons without a place.
    strangers: f64,
    /// Whether the position is too vague for the ranges to be linear in it.
    pub adrift: bool,
    /// Whether the yaw was lost with the tag, and had not been found again at the last solve.
    pub has_lost_yaw: bool,
    pub(super) heard: Recent,
    /// For each beacon and tag.
    links: BTreeMap<(usize, usize), LinkState>,
    /// The time of the last range that was not blocked.
    clear_at: f64,
    /// The share of the last ranges that was blocked.
    blocked_rate: f64,
}

/// A solve's noise levels as the filter needs them. They were tuned on the past, and must now hold for the future.
fn cautious(Solution { fit, .. }: &Solution, problem: &Problem) -> Hyperparameters {
    let mut hyper = fit.hyper;
    hyper.aid_noise = hyper.aid_noise.map(|factor| 1.4 * factor.max(0.5));
    // Errors that belong to the place show only once the tag has seen many places, and then only in part.
    let is_young = problem.prior.is_none() && (problem.readings.len() < FEW_READINGS || !fit.has_moved());
    let least = hyper.noise.min(MULTIPATH * if is_young { 1.5 } else { 1.0 });
    hyper.lasting = 1.3 * if is_young { least } else { hyper.lasting.max(least) };
    // Without a range to spare, a young map hides most of them in the beacons' places.
    if problem.rests_on_odometry(fit) {
        (hyper.noise, hyper.persistence) = (hyper.noise.max(2.0 * USUAL_NOISE), 4.0 * hyper.persistence);
    }
    hyper.overridden_by(problem.config)
}

impl Tracker {
    fn new(config: &Config, data: &Data, filter: Filter, nearby: Nearby, typical_range: f64) -> Self {
        let (kept, frozen) = ((config.path_duration / filter.fit.path.spacing) as usize + 1, Vec::new());
        let (bank, newcomers, heard) =
            (Bank::new(config, data, filter, vec![range::shared_error()]), Newcomers::default(), Recent::default());
        Self {
            bank,
            nearby,
            newcomers,
            frozen,
            kept,
            typical_range,
            outlier_rate: 0.0,
            misfit: 0.0,
            strangers: 0.0,
            adrift: false,
            has_lost_yaw: false,
            heard,
            links: BTreeMap::new(),
            clear_at: f64::INFINITY,
            blocked_rate: 0.0,
        }
    }

    /// Goes on from the end of a solution, with the beacons that are certain.
    pub fn after(solution: &Solution, problem: &Problem) -> Self {
        let (mut marginal, covariance) = solution.certain();
        let nearby = Nearby::take(&mut marginal);
        let fit = Fit { map: marginal.map, hyper: cautious(solution, problem), ..solution.fit.clone() };
        let mut filter = Filter::new(fit, marginal.keys, covariance);
        // A scale that an aid has lent stays as it is. The filter would shrink the map to save on the aid's errors.
        if std::mem::take(&mut filter.fit.map.takes_scale) {
            filter.hold(Key::GAIN);
        }
        // A solve knows nothing of the multipath at the place where it ends.
        let variance = (filter.fit.hyper.lasting.max(filter.fit.hyper.noise / 2.0)).powi(2);
        (0..2).for_each(|axis| filter.loosen(0, axis, variance));
        // A few ranges do not show the motion, whatever the kernel makes of them.
        if problem.readings.len() < FEW_READINGS / 4 {
            filter.loosen_motion(1.0);
        }
        // Nor does it know that a sensor's errors drift. They may have left their mean, and have taken the yaw with them.
        let seconds = (problem.span.1 - problem.span.0) / 3.0;
        for unknown in problem.data.used(&solution.fit).flat_map(|aid| aid.unknowns(problem.data, &solution.fit)) {
            filter.loosen_key(unknown.key, unknown.drift.powi(2) * seconds);
        }
        if let Some(turn) = solution.turns.get(filter.frozen()) {
            filter.loosen(0, filter.fit.channels() - 1, turn.m33.min(KNOWN_ANGLE.powi(2)));
        }
        let frozen = solution.knots[..filter.frozen()].to_vec();
        let mut tracker =
            Self { frozen, ..Self::new(problem.config, problem.data, filter, nearby, solution.typical_range) };
        let last =
            &problem.readings[problem.readings.partition_point(|reading| reading.time < problem.span.1 - FRESH)..];
        for (reading, (beacon, _)) in last.iter().flat_map(|reading| reading.ends().map(move |end| (reading, end))) {
            tracker.heard.hear(beacon, reading.time);
            let chance = f64::from(solution.fit.shadows.cover_link(beacon, reading.tag, reading.time));
            tracker.links.insert((beacon, reading.tag), LinkState { chance, time: reading.time });
        }
        tracker.newcomers = Newcomers::of(solution, problem);
        // Such a solve has no range to spare for finding blocked links, but the odometry shows them to the filter.
        if problem.rests_on_odometry(&solution.fit) {
            tracker.bank.filters_mut().for_each(|filter| filter.fit.map.blocking = Some(Blocking::UNLABELLED));
        }
        tracker
    }

    /// Starts with these aids at a time and a pose of the vehicle, before there is a map.
    pub fn guided_by(config: &Config, data: &Data, slots: &[Slot], (time, pose): (f64, Isometry3<f64>)) -> Self {
        let mut map = MapState::new(false, 0, config.range_scale);
        (map.upright, map.level_share, map.first_tag) = (true, 1.0, data.log.tags.first());
        map.tag_height = pose.translation.z + data.log.tags.on_vehicle(map.first_tag).map_or(0.0, |arm| arm.z);
        let hyper = Hyperparameters { noise: USUAL_NOISE, ..Hyperparameters::default() };
        let start = map.flattened(pose.translation.vector);
        let fit = Fit::new(Path::over((time, time), FIRST_SPACING, |_| start), map, hyper);
        let mut tracker = Self::new(config, data, Filter::roughly(fit, 10.0, 1.0), Nearby::default(), f64::INFINITY);
        tracker.bank.use_aids(data, slots, time);
        tracker.bank.impose(|fit| vehicle::origin_rows(data, fit, &pose));
        tracker
    }

    pub fn fit(&self) -> &Fit {
        &self.bank.best().fit
    }

    /// Takes the noise levels of a tracker that a newer solve has made.
    pub fn retune(&mut self, newer: &Self) {
        let (hyper, map) = (newer.fit().hyper, &newer.fit().map);
        for Filter { fit, .. } in self.bank.filters_mut() {
            (fit.hyper, fit.map.level_share, fit.map.tag_height_variance) =
                (hyper, map.level_share, map.tag_height_variance);
            (fit.map.blocking, fit.map.open_side) = (map.blocking, map.open_side);
        }
        self.typical_range = newer.typical_range;
        self.bank.reconsider();
    }

    /// Lets an aid enter that needs no solve, if the map is known to be upright. Any other waits for a solve.
    pub fn admit(&mut self, data: &Data, slot: Slot) {
        let (fit, aid) = (self.fit(), data.aid(slot));
        let may_enter = !fit.aids.contains(&slot) && fit.map.upright && aid.needs_no_solve();
        if let Some(time) =
            aid.newest().filter(|newest| may_enter && *newest > fit.path.knot(fit.path.segments()) - FRESH)
        {
            let mut slots: Vec<_> = fit.aids.iter().copied().chain([slot]).collect();
            slots.sort();
            self.bank.use_aids(data, &slots, time);
        }
    }

    pub fn dismiss(&mut self, data: &Data, slot: Slot) {
        let slots: Vec<_> = self.fit().aids.iter().copied().filter(|other| *other != slot).collect();
        self.bank.use_aids(data, &slots, data.log.now());
    }

    /// Takes over from an earlier tracker in the same frame the aids that it lacks, and the headings if those still hold.
    pub fn succeed(&mut self, data: &Data, earlier: &Self, barred: impl Fn(Slot) -> bool, keeps_headings: bool) {
        let (ours, theirs) = (self.fit().aids.clone(), earlier.fit());
        let mut slots: Vec<_> =
            theirs.aids.iter().copied().filter(|slot| !barred(*slot) && !ours.contains(slot)).collect();
        if !slots.is_empty() && self.fit().map.upright >= theirs.map.upright {
            slots.extend(ours);
            slots.sort();
            if !self.fit().map.further_tags.contains(&true) {
                self.bank.filters_mut().for_each(|filter| filter.fit.map.further_tags = theirs.map.further_tags);
            }
            let newest = slots.iter().filter_map(|slot| data.aid(*slot).newest()).fold(data.log.now(), f64::min);
            self.bank.use_aids(data, &slots, newest.max(data.log.now() - FRESH / 4.0));
        }
        if keeps_headings {
            self.bank.inherit(data, &earlier.bank.headings(data));
        }
    }

    /// Takes the path on to `time`, with all that the aids have measured. Returns false if the tag is lost, and no aid
    /// carries it on.
    pub fn reach(&mut self, data: &Data, time: f64) -> bool {
        let path = &self.fit().path;
        let (end, spacing) = (path.knot(path.segments()), path.spacing);
        if time - end > LONGEST_LEAP * spacing {
            return false;
        }
        let (widening, frozen) = ((time >= end).then(|| self.widening()), &mut self.frozen);
        self.bank.reach(data, time, |bank, count| {
            let at_knot = |knot: usize| bank.best().blended(knot, weights(0.0)) + widening.unwrap_or_default();
            frozen.extend((frozen.len()..count).map(at_knot));
        });
        if time >= end {
            let (first, share) = self.fit().path.segment(time);
            let spread = self.bank.best().blended(first, weights(share)).trace().sqrt();
            let has_left = self.strangers > 2.0 * MEMORY && !self.fit().shows.motion;
            self.adrift = has_left || spread.is_nan() || spread >= ADRIFT * self.typical_range;
            if self.frozen.len() > 2 * self.kept {
                let count = self.frozen.drain(..self.frozen.len() - self.kept).len();
                self.bank.drop_oldest(count);
            }
        }
        let fit = self.fit();
        let is_fresh = |aid: &&dyn Aid| aid.newest().is_some_and(|newest| newest > time - FRESH);
        let is_carried = || data.used(fit).filter(is_fresh).any(|aid| aid.observable(fit, fit.shows).joins_places());
        let is_finite =
            || fit.path.at(time).norm().is_finite() && self.frozen.last().is_none_or(|last| last.trace().is_finite());
        if self.is_lost() || !self.has_map() { is_carried() && is_finite() } else { true }
    }

    pub fn has_map(&self) -> bool {
        self.typical_range.is_finite()
    }

    /// Whether the ranges no longer hold the tag.
    pub fn is_lost(&self) -> bool {
        self.adrift || self.outlier_rate > LOST
    }

    /// Corrects by a range. Returns its residual and its fate; `None` if its beacon or its tag has no
    /// place yet.
    pub fn correct(&mut self, data: &Data, reading: &Reading) -> Option<(f64, Fate)> {
        self.strangers = if self.fit().map.has_ends(reading) { 0.0 } else { self.strangers + 1.0 };
        for (beacon, _) in reading.ends() {
            if self.has_map()
                && !self.fit().map.has(beacon)
                && !self.is_lost()
                && !data.log.tags.is_further(reading.tag)
            {
                self.meet(data, reading, beacon);
            }
        }
        (self.fit().map.has_ends(reading) && reading.time >= self.fit().path.origin).then_some(())?;
        (!is_impossible(reading, |beacon| data.log.place(beacon))).then_some(())?;
        reading.ends().for_each(|(beacon, _)| self.bring_near(beacon));
        // The multipath states take up half of what makes the errors persist.
        let persistence = (self.fit().hyper.persistence / 2.0).max(1.0);
        let is_blocked = self.is_blocked(data, reading);
        let loss = range::loss_of(reading, if is_blocked { BLOCKED_LOSS } else { RANGE_LOSS });
        let seen = self
            .bank
            .update((loss, persistence), false, |filter, rows| rows.extend(range::row(data, &filter.fit, reading)))
            .pop()?;
        reading.ends().for_each(|(beacon, _)| self.heard.hear(beacon, reading.time));
        // Half of a lost tag's ranges are short, and the long half passes for blocked. All links may be blocked for seconds.
        self.clear_at = if is_blocked { self.clear_at.min(reading.time) } else { reading.time };
        let (fate, sign_of_loss) = match seen.u {
            u if is_blocked && (u > -RANGE_LOSS.outlier || reading.reference.is_some()) => {
                (Fate::Blocked, f64::from(reading.time > self.clear_at + 4.0 * FRESH))
            }
            // A third of the differences may be gross while the tag is followed well.
            u if u.abs() > RANGE_LOSS.outlier && reading.reference.is_some() => (Fate::Rejected, 1.5 * LOST),
            u if u < -RANGE_LOSS.outlier && self.fit().map.blocking.is_some() => (Fate::Rejected, 2.0),
            u if u.abs() > RANGE_LOSS.outlier => (Fate::Rejected, 1.0),
            _ => (Fate::Used, 0.0),
        };
        let misfit = if is_blocked { 0.0 } else { seen.residual.abs().min(self.typical_range) };
        self.misfit += (misfit * misfit - self.misfit) / MEMORY;
        self.blocked_rate += (f64::from(is_blocked) - self.blocked_rate) / MEMORY;
        self.outlier_rate += (sign_of_loss - self.outlier_rate) / MEMORY;
        Some((seen.residual, fate))
    }

    /// Follows the state of a range's link, at a site where links are blocked.
    fn is_blocked(&mut self, data: &Data, reading: &Reading) -> bool {
        let best = self.bank.best();
        let Some((blocking, row)) =
            best.fit.map.blocking.and_then(|it| Some((it, range::row(data, &best.fit, reading)?)))
        else {
            return false;
        };
        let sigma = (best.variance(&row) + row.precision.powi(-2)).sqrt();
        let follow = |(beacon, sign): (usize, f64)| {
            let link = self.links.entry((beacon, reading.tag)).or_default();
            blocking.follow(
                link,
                reading.time,
                range::odds_of_blocking(&blocking, reading, sign * row.residual, sigma, self.typical_range),
            );
            link.chance
        };
        reading.ends().map(follow).fold(0.0, f64::max) > 0.5
    }

    /// What the filters' own covariance of the position leaves out.
    pub(super) fn widening(&self) -> Matrix3<f64> {
        let Fit { map, hyper, aids, .. } = self.fit();
        // A tag whose ranges are rejected may be as far off as they are.
        let usual = if map.blocking.is_some() { LOST } else { LOST / 2.0 };
        let astray = if self.outlier_rate > usual && !aids.is_empty() { self.misfit } else { 0.0 };
        // The antenna's pattern moves the point that is ranged, and no motion averages that out.
        // The more links are blocked at present, the likelier it is that one of them passes for clear.
        let unnoticed =
            map.blocking.map_or(0.0, |blocking| 0.25 * self.blocked_rate * blocking.excess.min(10.0 * hyper.noise));
        let level = self.nearby.shared + astray + unnoticed * unnoticed + hyper.lasting.powi(2) * 0.3;
        publish::level(level) + map.open_places()
    }

    /// What it knows of the map.
    pub fn marginal(&self) -> MapMarginal {
        self.nearby.marginal(self.bank.best())
    }
}
