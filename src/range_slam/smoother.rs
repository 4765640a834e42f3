//! The path and the map from a whole recording.

use super::batch::{self, Doubt, Excerpt};
use super::log::{Log, Reading, Stint};
use super::{Calibration, Config, Map, Trajectory, publish};
use crate::ParameterError;
use crate::sample::{Anchor, Odometry, Range, Sample, Stamp};

/// Keeps every sample, and solves for all of them at once. Time and memory grow in proportion.
#[derive(Clone, Debug)]
pub struct Smoother {
    pub(super) config: Config,
    pub(super) log: Log,
    stored: Option<Calibration>,
    stints: Vec<Stint>,
    /// Each range with its stint, its stamp, and whether it repeats the one before.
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
    /// Every range that was taken.
    pub(crate) ranges: Vec<Fitted>,
}

/// A range beside the path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fitted {
    /// The index of its curve.
    pub trajectory: usize,
    pub stamp: Stamp,
    /// Measured minus predicted and whether that is too much, unless it was skipped.
    pub residual: Option<(f64, bool)>,
}

impl Smoother {
    /// A smoother without samples.
    ///
    /// # Errors
    /// If a parameter lies outside its valid range.
    pub fn new(config: Config) -> Result<Self, ParameterError> {
        config.check()?;
        Ok(Self { config, log: Log::default(), stored: None, stints: Vec::new(), ranges: Vec::new() })
    }

    /// Gives surveyed beacons, which fix the map frame.
    pub fn set_anchors(&mut self, anchors: &[Anchor]) {
        self.log.set_anchors(anchors);
    }

    /// Starts from a stored map, and keeps its frame.
    pub fn load(&mut self, calibration: Calibration) {
        self.stored = Some(calibration);
    }

    /// Takes a sample of any sensor, and ignores those that it has no use for.
    pub fn update(&mut self, sample: &Sample) {
        match sample {
            Sample::Range(range) => self.update_range(range),
            Sample::Odometry(odometry) => self.update_odometry(odometry),
            _ => {}
        }
    }

    /// Takes a range.
    pub fn update_range(&mut self, range: &Range) {
        if let Some(entry) = self.log.push_range(range) {
            if !entry.begins_stint {
                self.stints.pop();
            }
            self.ranges.push((self.stints.len(), range.stamp, entry.reading, entry.repeated));
            self.stints.extend(self.log.stint);
        }
    }

    /// Takes a pose of the vehicle that carries the tag.
    pub fn update_odometry(&mut self, odometry: &Odometry) {
        self.log.push_odometry(odometry);
    }

    /// Says that the clock has jumped back, so that what follows is another path among the same beacons.
    pub fn restart(&mut self) {
        self.log.interrupt();
    }

    /// Solves for all samples so far.
    pub fn solve(mut self) -> Smoothed {
        self.try_solve().unwrap_or_else(|doubt| {
            let reason = Some(doubt.to_string());
            Smoothed { ambiguous: reason.clone(), undecided: reason, ..Smoothed::default() }
        })
    }

    fn try_solve(&mut self) -> Result<Smoothed, Doubt> {
        let belief = self.stored.as_ref().and_then(|stored| stored.belief(&self.config, &mut self.log));
        let (excerpt, first) = Excerpt::new(&self.log, f64::MIN).zip(self.stints.first()).ok_or(Doubt::Silence)?;
        let excerpt = excerpt.reaching_back_to(first.time(first.earliest));
        let given = excerpt.given(&self.config, &self.log, belief.as_ref());
        let solution = batch::solve(&given)?;
        let fit = &solution.fit;
        let mut tallies = vec![super::Residuals::default(); self.log.sources.len()];
        let fitted = |&(trajectory, stamp, reading, repeated): &(usize, Stamp, Reading, bool)| {
            let residual = fit
                .residual(&reading)
                .filter(|_| !repeated)
                .map(|residual| (residual, fit.rejects(&reading, residual)));
            residual.iter().for_each(|(residual, rejected)| tallies[reading.beacon].add(*residual, 1.0, *rejected));
            Fitted { trajectory, stamp, residual }
        };
        let ranges = self.ranges.iter().map(fitted).collect();
        let curve = |stint| publish::trajectory(&fit.path, &fit.site, stint, f64::MIN, |knot| solution.knots[knot]);
        let ambiguous = solution.doubt.as_ref().map(Doubt::to_string);
        Ok(Smoothed {
            trajectories: self.stints.iter().map(curve).collect(),
            map: Some(solution.map(&given, &tallies)),
            undecided: ambiguous.clone().filter(|_| solution.undecided()),
            ambiguous,
            calibration: Calibration::of(&solution.certain().0, given.sources).filter(|_| !solution.undecided()),
            ranges,
        })
    }
}
