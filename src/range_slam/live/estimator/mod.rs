//! The live estimator: solves until the ranges decide a map, tracks in it, and relocalises when the tag is lost.

mod mapping;

use std::collections::BTreeSet;

use nalgebra::{Matrix3, Vector3};

use super::bridge::Bridge;
use super::newcomers::Newcomers;
use super::schedule::{Schedule, Search};
use super::solve::Solve;
use super::state::{Mode, SolvedMap};
use super::strapdown;
use super::tracker::Tracker;
use super::vehicle::vehicle;
use crate::calibration::Stored;
use crate::estimator::{Estimator, Wired};
use crate::parameters::ParameterError;
use crate::range_slam::aids::Aid;
use crate::range_slam::calibration::{Calibration, Unused};
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Estimate, Map, Orientation, Residuals};
use crate::range_slam::measurements::{Log, Step, Tags};
use crate::range_slam::model::MapMarginal;
use crate::range_slam::trajectory::Trajectory;
use crate::range_slam::{faults, publish};
use crate::sample::message::Sensor;
use crate::sample::{Anchor, Fix, Imu, Odometry, Range, Sample, Stamp, Tag};
use crate::sealed::Sealed;

/// The live estimator. Now and then it solves for the whole log, on a thread of its own unless that is short. An update
/// waits for that only if samples come much faster than their stamps; the results are the same either way.
#[derive(Clone, Debug)]
pub struct RangeSlam {
    config: Config,
    anchors: Vec<Anchor>,
    /// The loaded map as it came, in case anchors follow.
    stored: Option<Calibration>,
    /// Why that is not used, if it is not.
    unused: Option<Unused>,
    pub(in crate::range_slam) log: Log,
    mode: Mode,
    newcomers: Newcomers,
    bridge: Bridge,
    schedule: Schedule,
    solve: Option<Solve>,
    /// What the ranges before the log have shown, or the loaded map.
    pub(in crate::range_slam) frozen: Option<MapMarginal>,
    /// Whether the tag has moved since then.
    has_moved: bool,
    /// Of the last solve.
    diagnosis: Option<Diagnosis>,
    aid_faults: Vec<Diagnosis>,
    /// An aid that the tracker has dropped, and why, until it has joined anew.
    overruled: Option<(&'static dyn Aid, Diagnosis)>,
    /// The path as it was published while no prior gave the frame, which later solves are laid over.
    pub(in crate::range_slam) published: Vec<(f64, Vector3<f64>)>,
    tallies: Vec<Residuals>,
}

impl RangeSlam {
    /// Gives surveyed beacons, which fix the map frame and outlast `reset`. What was learnt from
    /// ranges before is forgotten, and so is a loaded map that was not made with these anchors.
    pub fn set_anchors(&mut self, anchors: &[Anchor]) {
        *self = Self::blank(self.config.clone(), anchors.to_vec(), self.log.tags.unheard(), self.stored.take());
    }

    /// Gives the lever arms of the body's tags, which outlast `reset`. The path is that of the first.
    pub fn set_tags(&mut self, tags: &[Tag]) {
        self.log.tags.set(tags);
    }

    /// Takes a range.
    pub fn update_range(&mut self, range: &Range) {
        let Some(entry) = self.log.push_range(range) else { return };
        let reading = entry.reading;
        self.tallies.resize(self.log.beacons.len(), Residuals::default());
        if entry.restarts_clock {
            self.lose_tag();
        }
        let (aided, tracked) = (self.log.tags.several.then_some(f64::MAX), self.mode.tracker().is_some());
        let outcome = self.mode.follow(&entry, &self.log, aided, &mut self.newcomers);
        self.solve.iter_mut().for_each(|solve| solve.since.push(entry));
        if tracked && self.mode.tracker().is_none() {
            self.search_at_once(reading.time);
        }
        if entry.repeated || (outcome.is_none() && self.log.tags.is_further(reading.tag)) {
            return;
        }
        if let Some(((residual, rejected), tracker)) = outcome.zip(self.mode.tracker()) {
            self.schedule.observe(residual / tracker.fit.hyper.noise);
            self.tallies[reading.beacon].add(residual, 1.0, rejected);
        }
        if let Some((tracker, last)) = self.mode.tracker().zip(self.published.last())
            && reading.time >= last.0 + tracker.fit.path.spacing
        {
            self.published.push((reading.time, tracker.fit.path.at(reading.time)));
        }
        self.keep_map(&reading, outcome.map(|(_, rejected)| rejected));
        self.mode.tracker().iter().for_each(|tracker| self.bridge.follow(tracker, &self.log));
    }

    /// Takes a pose of the vehicle that carries the tag.
    pub fn update_odometry(&mut self, odometry: &Odometry) {
        if self.log.push_odometry(odometry) {
            self.mode.track(|tracker| tracker.correct_by_aids(&self.log, f64::MAX));
        }
    }

    /// Takes a sample of an IMU on the tag's body, mounted any way round.
    pub fn update_imu(&mut self, imu: &Imu) {
        if self.config.use_imu && self.log.push_imu(imu) {
            self.mode.track(|tracker| tracker.correct_by_aids(&self.log, f64::MAX));
        }
    }

    /// Takes a fix of a receiver on the tag's body.
    pub fn update_fix(&mut self, fix: &Fix) {
        if self.config.use_fix && self.log.push_fix(fix) {
            self.mode.track(|tracker| tracker.correct_by_aids(&self.log, f64::MAX));
        }
    }

    /// The tag at the newest range, or as far beyond it as aids reach; `None` until the data decides the map, and
    /// while the tag is lost.
    pub fn estimate(&self) -> Option<Estimate> {
        let (tracker, clock) = self.mode.tracker().zip(self.log.clock)?;
        let (ranged, aided) = (clock.time(clock.latest), tracker.aided_until(&self.log));
        let (stamp, time) = if aided > ranged { (clock.stamp(aided), aided) } else { (clock.latest, ranged) };
        if let Some((motion, covariances, orientation)) = strapdown::reckon_to(tracker, &self.log, time) {
            return Some(self.estimate_of(tracker, (stamp, time), motion, covariances, Some(orientation)));
        }
        let (motion, covariances) = tracker.motion(time);
        Some(self.estimate_of(tracker, (stamp, time), motion, covariances, tracker.orientation(&self.log, time)))
    }

    /// The estimate at the last of some samples of the IMU that it has not been given yet. `None` without an IMU in use.
    #[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "only the node must not wait for the gate"))]
    pub(crate) fn extrapolate<'a>(&self, samples: impl Iterator<Item = &'a Imu>) -> Option<Estimate> {
        let (tracker, inertial) = (self.mode.tracker()?, &self.log.inertial);
        let (mut before, mut attitude, mut steps) =
            (inertial.newest?, inertial.steps.last()?.gyro_from_body, Vec::new());
        for imu in samples {
            let after = (self.log.time_of(imu.stamp)?, *imu);
            if after.0 > before.0 {
                steps.push(Step::between(attitude, &before, &after)?);
                (before, attitude) = (after, steps[steps.len() - 1].gyro_from_body);
            }
        }
        let (motion, covariances, orientation) = strapdown::reckon(tracker, &self.log, &steps)?;
        Some(self.estimate_of(tracker, (before.1.stamp, before.0), motion, covariances, Some(orientation)))
    }

    fn estimate_of(
        &self,
        tracker: &Tracker,
        (stamp, time): (Stamp, f64),
        [position, velocity]: [Vector3<f64>; 2],
        [covariance, velocity_covariance]: [Matrix3<f64>; 2],
        orientation: Option<Orientation>,
    ) -> Estimate {
        let (position, covariance) = (publish::lifted(&tracker.fit.map, &position), tracker.widened(time, covariance));
        // Odometry with a wrong sign has no yaw in the map.
        let turns =
            || !self.aid_faults.iter().any(|fault| matches!(fault, Diagnosis::Mirrored | Diagnosis::OdometrySign));
        let bridged = || self.bridge.vehicle(tracker, &self.log, time, &position).filter(|_| turns());
        let (vehicle, earth) = (vehicle(tracker, &self.log, time, &position).or_else(bridged), tracker.earth());
        Estimate { stamp, position, velocity, covariance, velocity_covariance, vehicle, orientation, earth }
    }

    /// The path over the last [`Config::path_duration`] at most, whenever there is an estimate.
    pub fn trajectory(&self) -> Option<Trajectory> {
        self.mode.tracker()?.trajectory(&self.log, self.config.path_duration)
    }

    /// The map, once it is decided or loaded.
    pub fn map(&self) -> Option<Map> {
        let SolvedMap { open, inflation, .. } = &**self.mode.map()?;
        let mut map = publish::map(&self.mode.marginal()?, &self.log, &self.tallies);
        map.beacons.iter_mut().for_each(|beacon| beacon.covariance *= *inflation);
        let mut unplaced: BTreeSet<_> = map.unplaced.iter().cloned().collect();
        map.beacons.extend(open.iter().filter(|beacon| unplaced.remove(&beacon.name)).cloned());
        map.unplaced.retain(|name| unplaced.contains(name));
        Some(map)
    }

    /// What the geometry left open at the last solve, if anything. An estimate that is already
    /// being given goes on; [`Estimator::undecided`] says when there is none.
    pub fn ambiguous(&self) -> Option<String> {
        self.diagnosis.as_ref().map(Diagnosis::to_string)
    }

    fn blank(config: Config, anchors: Vec<Anchor>, tags: Tags, stored: Option<Calibration>) -> Self {
        let mut log = Log::default();
        log.tags = tags;
        log.set_anchors(&anchors);
        let loaded = stored.as_ref().map(|stored| stored.marginal(&config, &mut log)).transpose();
        let (unused, frozen) = (loaded.as_ref().err().copied(), loaded.ok().flatten());
        let mode = frozen.clone().map_or(Mode::Mapping { decided_once: false }, |marginal| Mode::Relocalising {
            map: SolvedMap { marginal, open: Vec::new(), inflation: 1.0 }.into(),
            search: Search::default(),
        });
        let diagnosis = frozen.is_none().then_some(Diagnosis::Silence);
        let (newcomers, schedule, solve, has_moved, aid_faults, published, tallies) = Default::default();
        Self {
            config,
            anchors,
            stored,
            unused,
            log,
            mode,
            newcomers,
            bridge: Bridge::default(),
            schedule,
            solve,
            frozen,
            has_moved,
            diagnosis,
            aid_faults,
            overruled: None,
            published,
            tallies,
        }
    }
}

impl Estimator for RangeSlam {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.check()?;
        Ok(Self::blank(config, Vec::new(), Tags::default(), None))
    }

    fn update(&mut self, sample: &Sample) {
        match sample {
            Sample::Range(range) => self.update_range(range),
            Sample::Odometry(odometry) => self.update_odometry(odometry),
            Sample::Imu(imu) => self.update_imu(imu),
            Sample::Fix(fix) => self.update_fix(fix),
            _ => {}
        }
    }

    fn undecided(&self) -> Option<String> {
        let diagnosis = self.diagnosis.as_ref().filter(|diagnosis| diagnosis.blocks());
        let reason = || diagnosis.map_or("looking for the tag in the map".into(), Diagnosis::to_string);
        self.mode.tracker().is_none().then(reason)
    }

    fn restart(&mut self) {
        self.lose_tag();
        self.log.interrupt();
    }

    fn reset(&mut self) {
        *self = Self::blank(self.config.clone(), std::mem::take(&mut self.anchors), self.log.tags.unheard(), None);
    }

    fn calibration(&self) -> Option<Calibration> {
        // Ranges from one place would only press that place's multipath into the map.
        let marginal = self.frozen.clone().filter(|_| !self.has_moved).or_else(|| self.mode.marginal())?;
        let sound = self.aid_faults.iter().all(Diagnosis::sets_aid_aside);
        let learnt = Calibration::of(&marginal, &self.config, &self.log).filter(|_| sound)?;
        Some(learnt.carrying_on(self.stored.as_ref(), self.unused))
    }

    /// Replaces all that was learnt. A map of another `motion`, or one that was not made with the
    /// present anchors, is not used.
    fn load(&mut self, calibration: Calibration) {
        *self = Self::blank(
            self.config.clone(),
            std::mem::take(&mut self.anchors),
            self.log.tags.unheard(),
            Some(calibration),
        );
    }
}

impl Sealed for RangeSlam {}

impl Wired for RangeSlam {
    const NAME: &'static str = Calibration::KIND;
    const LEAD: Sensor = Sensor::Range;
    const AIDS: &'static [Sensor] = &[Sensor::Odometry, Sensor::Imu, Sensor::Fix];

    fn warnings(&self) -> Vec<String> {
        let mut warnings =
            faults::warnings(&self.log, self.mode.map().map(|solved| &solved.marginal.map), &self.aid_faults);
        let overruled = self.overruled.iter().filter(|(_, why)| !self.aid_faults.contains(why));
        warnings.extend(overruled.map(|(_, why)| why.to_string()));
        warnings.extend(self.unused.and_then(Unused::warning));
        if self.mode.tracker().is_some_and(Tracker::is_lost) {
            warnings.push("the ranges have lost the tag, so it is dead-reckoned; drive among the beacons".into());
        }
        warnings
    }
}
