//! The path and the map from a whole recording.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::calibration::{Calibration, Unused};
use super::config::Config;
use super::diagnosis::Diagnosis;
use super::estimate::{Fate, Map, Residuals};
use super::measurements::{ClockSpan, MAX_TAGS, Reading};
use super::model::{Data, MapMarginal, Problem, Published, Window};
use super::trajectory::Trajectory;
use super::{RangeSlam, batch, faults, publish, sensors};
use crate::parameters::ParameterError;
use crate::sample::lever_arms::Mounts;
use crate::sample::{Anchor, Fix, Imu, Odometry, Range, Sample, Stamp, Tag};

/// Keeps every sample, and solves for all of them at once. Time and memory grow in proportion.
#[derive(Clone, Debug)]
pub struct Smoother {
    pub(crate) config: Config,
    pub(crate) data: Data,
    /// The live path, whose frame it takes.
    published: Option<Published>,
    stored: Option<Calibration>,
    clocks: Vec<ClockSpan>,
    /// Each range with its clock span, its stamp, and whether it repeats the one before.
    ranges: Vec<(usize, Stamp, Reading, bool)>,
    /// Where there are several tags, each on its own, in case it is not on the body.
    others: BTreeMap<Arc<str>, Smoother>,
}

/// What a [`Smoother`] found. An answer that is in doubt is still given, with a wider covariance.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Smoothed {
    /// The path: one curve, and one more after each jump of the clock and each silence of two minutes.
    pub trajectories: Vec<Trajectory>,
    /// `None` if the ranges allow not even a doubtful one.
    pub map: Option<Map>,
    /// What the geometry leaves open, if anything.
    pub ambiguous: Option<String>,
    /// Why the path should not be trusted, if so.
    pub undecided: Option<String>,
    /// The map in the form that is stored, if it is good enough to keep.
    pub calibration: Option<Calibration>,
    /// The name of the tag that the path is of. It is empty where the ranges name none.
    pub tag: Arc<str>,
    /// The tags that are not on its body, in the order of their names. Their paths are in the same map.
    pub other_tags: Vec<(Arc<str>, Smoothed)>,
    /// The faults of sensors and survey, a sentence each.
    pub(crate) warnings: Vec<String>,
    /// Every range that was taken.
    pub(crate) ranges: Vec<Fitted>,
    /// For each tag, whether it was used as a part of the body.
    further_tags: [bool; MAX_TAGS + 1],
    unused_prior: Option<Unused>,
}

/// A range beside the path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fitted {
    /// The index of its curve.
    pub trajectory: usize,
    pub stamp: Stamp,
    /// The index of its beacon among those of the map, measured minus predicted, and its fate, unless it was skipped.
    pub residual: Option<(usize, f64, Fate)>,
}

impl Smoother {
    /// A smoother without samples.
    ///
    /// # Errors
    /// If a parameter lies outside its valid range.
    pub fn new(config: Config) -> Result<Self, ParameterError> {
        config.check()?;
        Ok(Self::blank(config))
    }

    fn blank(config: Config) -> Self {
        Self {
            data: sensors::data(&config),
            config,
            published: None,
            stored: None,
            clocks: Vec::new(),
            ranges: Vec::new(),
            others: BTreeMap::new(),
        }
    }

    /// Gives surveyed beacons, which fix the map frame.
    pub fn set_anchors(&mut self, anchors: &[Anchor]) {
        self.data.log.set_anchors(anchors);
    }

    /// Gives the lever arms of the body's tags. The path is that of the first.
    pub fn set_tags(&mut self, tags: &[Tag]) {
        self.data.log.tags.set(tags);
    }

    /// Gives what the URDF says.
    pub(crate) fn set_mounts(&mut self, mounts: &Mounts) {
        self.data.log.tags.mounts = mounts.clone();
    }

    /// Starts from a stored map, and keeps its frame.
    pub fn load(&mut self, calibration: Calibration) {
        self.stored = Some(calibration);
    }

    /// Takes a sample of any sensor, and ignores those that it has no use for.
    pub fn update(&mut self, sample: &Sample) {
        if !sample.is_radio() {
            self.data.push(sample);
        } else if let Some(entry) = self.data.push_radio(sample) {
            if !entry.restarts_clock {
                self.clocks.pop();
            }
            self.ranges.push((self.clocks.len(), sample.stamp(), entry.reading, entry.repeated));
            self.clocks.extend(self.data.log.clock);
        }
        if let Some(name) = sample.tag().filter(|_| self.data.log.tags.several) {
            let blank = || Self::blank(self.config.clone());
            self.others.entry(name.clone()).or_insert_with(blank).update(&sample.untagged());
        }
    }

    /// Takes a range.
    pub fn update_range(&mut self, range: &Range) {
        self.update(&Sample::Range(range.clone()));
    }

    /// Takes a pose of the vehicle that carries the tag.
    pub fn update_odometry(&mut self, odometry: &Odometry) {
        self.update(&Sample::Odometry(*odometry));
    }

    /// Takes a sample of an IMU on the tag's body, mounted any way round.
    pub fn update_imu(&mut self, imu: &Imu) {
        self.update(&Sample::Imu(*imu));
    }

    /// Takes a fix of a receiver on the tag's body.
    pub fn update_fix(&mut self, fix: &Fix) {
        self.update(&Sample::Fix(*fix));
    }

    /// Says that the clock has jumped back, so that what follows is another path among the same beacons.
    pub fn restart(&mut self) {
        self.data.log.interrupt();
        self.others.values_mut().for_each(Self::restart);
    }

    /// Takes the frame of a live estimator that has had the same samples. If only the smoother finds out which way is
    /// up, it keeps that, and takes the nearest upright frame.
    pub(crate) fn share_frame(&mut self, live: &RangeSlam) {
        self.published = live.published().map(|published| Published { upright: true, ..published.clone() });
    }

    /// Solves for all samples so far.
    pub fn solve(mut self) -> Smoothed {
        if let Some(survey) = self.data.survey().filter(|_| self.ranges.is_empty()) {
            let ambiguous = survey.diagnosis.as_ref().map(Diagnosis::to_string);
            return Smoothed {
                map: publish::surveyed(&self.data),
                undecided: ambiguous.clone().filter(|_| !survey.is_decided()),
                ambiguous,
                calibration: Calibration::of_survey(&self.data, &self.config),
                ..Smoothed::default()
            };
        }
        let prior = self.stored.as_ref().map(|stored| stored.marginal(&self.config, &mut self.data.log)).transpose();
        let mut found = self.try_solve(prior.as_ref().ok().and_then(Option::as_ref)).unwrap_or_else(|diagnosis| {
            let reason = Some(diagnosis.to_string());
            let warnings = faults::warnings(&self.data, None, &[], f64::MIN);
            Smoothed { ambiguous: reason.clone(), undecided: reason, warnings, ..Smoothed::default() }
        });
        found.warnings.extend(prior.err().and_then(Unused::warning));
        found.tag = self.data.log.tags.first_name().into();
        self.solve_others(&mut found);
        found
    }

    /// Localises each tag that is apart among the anchors, or else in the map that the first tag has made or loaded.
    fn solve_others(self, found: &mut Smoothed) {
        let Data { log, .. } = &self.data;
        let anchors: Vec<_> =
            log.beacons.iter().filter_map(|it| Some(Anchor::new(it.name.clone(), it.anchor?))).collect();
        let map = found.calibration.clone().filter(|_| anchors.len() < 3).or(self.stored);
        let is_apart = |name: &str| log.tags.is_apart(name, |tag| found.further_tags[tag], found.undecided.is_none());
        let solve = |(name, mut other): (Arc<str>, Self)| {
            other.set_anchors(&anchors);
            other.stored.clone_from(&map);
            let own = if anchors.len() >= 3 || map.is_some() { other.solve() } else { Smoothed::default() };
            let is_in_map = own.unused_prior.is_none_or(Unused::keeps_frame) && !own.trajectories.is_empty();
            let undecided = || {
                own.undecided
                    .clone()
                    .or(found.undecided.clone())
                    .or(Some(Diagnosis::TagsElsewhere(vec![name.clone()]).to_string()))
            };
            let own = if is_in_map { own } else { Smoothed { undecided: undecided(), ..Smoothed::default() } };
            (name, own)
        };
        found.other_tags = self.others.into_par_iter().filter(|(name, _)| is_apart(name)).map(solve).collect();
    }

    fn try_solve(&self, prior: Option<&MapMarginal>) -> Result<Smoothed, Diagnosis> {
        let (window, first) = (Window::new(&self.data, f64::MIN)?, self.clocks.first().ok_or(Diagnosis::Silence)?);
        let window = window.reaching_back_to(first.time(first.earliest));
        let problem = Problem { published: self.published.as_ref(), ..window.problem(&self.config, &self.data, prior) };
        let solution = batch::solve(&problem)?;
        let fit = &solution.fit;
        let mut tallies = vec![Residuals::default(); self.data.log.beacons.len()];
        let placed: Vec<_> = fit.map.beacons().collect();
        let fitted = |&(trajectory, stamp, reading, repeated): &(usize, Stamp, Reading, bool)| {
            let residual = sensors::range::row(&self.data, fit, &reading).filter(|_| !repeated).map(|row| row.residual);
            let judged = residual.map(|residual| (residual, fit.fate(&reading, residual)));
            judged.iter().for_each(|(residual, fate)| sensors::range::tally(&mut tallies, &reading, *residual, *fate));
            // A difference that is short is drawn for its reference.
            let blamed = reading.reference.filter(|_| residual < Some(0.0)).unwrap_or(reading.beacon);
            let index = placed.partition_point(|beacon| *beacon < blamed);
            Fitted { trajectory, stamp, residual: judged.map(|(residual, fate)| (index, residual, fate)) }
        };
        let ranges = self.ranges.iter().map(fitted).collect();
        let (knot, turn) = (|knot: usize| solution.knots[knot], |knot: usize| solution.turns[knot]);
        let curve = |clock| publish::trajectory(fit, (&self.data, clock), f64::MIN, knot, turn);
        let ambiguous = solution.diagnosis.as_ref().map(Diagnosis::to_string);
        let sound = !solution.undecided() && solution.faults.iter().all(|(_, fault)| fault.spares_map());
        let calibration = Calibration::of(&solution.certain().0, &self.config, problem.log).filter(|_| sound);
        let mut warnings = faults::warnings(&self.data, Some(&fit.map), &solution.faults, f64::MIN);
        warnings.extend(solution.unused_prior.and_then(Unused::warning));
        Ok(Smoothed {
            trajectories: self.clocks.iter().map(curve).collect(),
            map: Some(solution.map(&problem, &tallies)),
            undecided: ambiguous.clone().filter(|_| solution.undecided()),
            ambiguous,
            calibration: calibration.map(|new| new.carrying_on(self.stored.as_ref(), solution.unused_prior)),
            warnings,
            ranges,
            further_tags: fit.map.further_tags,
            unused_prior: solution.unused_prior,
            ..Smoothed::default()
        })
    }
}
