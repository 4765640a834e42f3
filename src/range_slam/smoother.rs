//! The path and the map from a whole recording.

use super::calibration::{Calibration, Unused};
use super::config::Config;
use super::diagnosis::Diagnosis;
use super::estimate::{Fate, Map, Residuals};
use super::measurements::{ClockSpan, Reading};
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
    /// The faults of sensors and survey, a sentence each.
    pub(crate) warnings: Vec<String>,
    /// Every range that was taken.
    pub(crate) ranges: Vec<Fitted>,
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
        Ok(Self {
            data: sensors::data(&config),
            config,
            published: None,
            stored: None,
            clocks: Vec::new(),
            ranges: Vec::new(),
        })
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
        if let Sample::Range(range) = sample {
            self.update_range(range)
        } else {
            self.data.push(sample);
        }
    }

    /// Takes a range.
    pub fn update_range(&mut self, range: &Range) {
        if let Some(entry) = self.data.push_range(range) {
            if !entry.restarts_clock {
                self.clocks.pop();
            }
            self.ranges.push((self.clocks.len(), range.stamp, entry.reading, entry.repeated));
            self.clocks.extend(self.data.log.clock);
        }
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
    }

    /// Takes the frame of a live estimator that has had the same samples. If only the smoother finds out which way is
    /// up, it keeps that, and takes the nearest upright frame.
    pub(crate) fn share_frame(&mut self, live: &RangeSlam) {
        self.published = live.published().map(|published| Published { upright: true, ..published.clone() });
    }

    /// Solves for all samples so far.
    pub fn solve(mut self) -> Smoothed {
        let prior = self.stored.as_ref().map(|stored| stored.marginal(&self.config, &mut self.data.log)).transpose();
        let mut found = self.try_solve(prior.as_ref().ok().and_then(Option::as_ref)).unwrap_or_else(|diagnosis| {
            let reason = Some(diagnosis.to_string());
            let warnings = faults::warnings(&self.data.log, None, &[], f64::MIN);
            Smoothed { ambiguous: reason.clone(), undecided: reason, warnings, ..Smoothed::default() }
        });
        found.warnings.extend(prior.err().and_then(Unused::warning));
        found
    }

    fn try_solve(&self, prior: Option<&MapMarginal>) -> Result<Smoothed, Diagnosis> {
        let (window, first) =
            Window::new(&self.data.log, f64::MIN).zip(self.clocks.first()).ok_or(Diagnosis::Silence)?;
        let window = window.reaching_back_to(first.time(first.earliest));
        let problem = Problem { published: self.published.as_ref(), ..window.problem(&self.config, &self.data, prior) };
        let solution = batch::solve(&problem)?;
        let fit = &solution.fit;
        let mut tallies = vec![Residuals::default(); self.data.log.beacons.len()];
        let placed: Vec<_> = fit.map.beacons().collect();
        let fitted = |&(trajectory, stamp, reading, repeated): &(usize, Stamp, Reading, bool)| {
            let residual = sensors::range::row(&self.data, fit, &reading).filter(|_| !repeated).map(|row| row.residual);
            let judged = residual.map(|residual| (residual, fit.fate(&reading, residual)));
            judged.iter().for_each(|(residual, fate)| tallies[reading.beacon].add(*residual, 1.0, *fate));
            let index = placed.partition_point(|beacon| *beacon < reading.beacon);
            Fitted { trajectory, stamp, residual: judged.map(|(residual, fate)| (index, residual, fate)) }
        };
        let ranges = self.ranges.iter().map(fitted).collect();
        let (knot, turn) = (|knot: usize| solution.knots[knot], |knot: usize| solution.turns[knot]);
        let curve = |clock| publish::trajectory(fit, (&self.data, clock), f64::MIN, knot, turn);
        let ambiguous = solution.diagnosis.as_ref().map(Diagnosis::to_string);
        let sound = !solution.undecided() && solution.faults.iter().all(|(_, fault)| fault.spares_map());
        let calibration = Calibration::of(&solution.certain().0, &self.config, problem.log).filter(|_| sound);
        let mut warnings = faults::warnings(&self.data.log, Some(&fit.map), &solution.faults, f64::MIN);
        warnings.extend(solution.unused_prior.and_then(Unused::warning));
        Ok(Smoothed {
            trajectories: self.clocks.iter().map(curve).collect(),
            map: Some(solution.map(&problem, &tallies)),
            undecided: ambiguous.clone().filter(|_| solution.undecided()),
            ambiguous,
            calibration: calibration.map(|new| new.carrying_on(self.stored.as_ref(), solution.unused_prior)),
            warnings,
            ranges,
        })
    }
}
