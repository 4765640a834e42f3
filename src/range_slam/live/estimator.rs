//! The live estimator: solves until the ranges decide a map, tracks in it, and relocalises when the tag is lost.

use nalgebra::{Matrix3, Vector3};

use super::schedule::{Schedule, Search};
use super::state::{Mode, SolvedMap};
use super::strapdown;
use super::tracker::Tracker;
use super::vehicle::vehicle;
use crate::calibration::Stored;
use crate::estimator::{Estimator, Wired};
use crate::parameters::ParameterError;
use crate::range_slam::calibration::Calibration;
use crate::range_slam::config::Config;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::estimate::{Estimate, Map, Orientation, Residuals};
use crate::range_slam::measurements::{Log, Step, Tags};
use crate::range_slam::model::{MapMarginal, Problem, Window};
use crate::range_slam::trajectory::Trajectory;
use crate::range_slam::{batch, faults, publish};
use crate::sample::message::Sensor;
use crate::sample::{Anchor, Fix, Imu, Odometry, Range, Sample, Stamp, Tag};
use crate::sealed::Sealed;

/// The readings that the log holds before it is frozen into the prior. This bounds memory and the
/// longest solve, and is six minutes of eight beacons at 10 Hz or more each.
pub(crate) const EPOCH: usize = 30_000;
/// A doubtful track is checked against about this many readings of each beacon.
const CHECKED_ROUNDS: usize = 8;

/// The live estimator. Now and then an update solves for the whole log, which can take some tenths of a second.
#[derive(Clone, Debug)]
pub struct RangeSlam {
    config: Config,
    anchors: Vec<Anchor>,
    /// The loaded map as it came, in case anchors follow.
    stored: Option<Calibration>,
    pub(in crate::range_slam) log: Log,
    mode: Mode,
    schedule: Schedule,
    /// What the ranges before the log have shown, or the loaded map.
    pub(in crate::range_slam) frozen: Option<MapMarginal>,
    /// Of the last solve.
    diagnosis: Option<Diagnosis>,
    aid_faults: Vec<Diagnosis>,
    /// The path as it was published while nothing was frozen, which later solves are laid over.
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
            self.mode.lose_tag();
        }
        let mut outcome = None;
        self.mode.track(|tracker| {
            let found = tracker.predict(reading.time);
            outcome = (found && !entry.repeated).then(|| tracker.correct(&reading, &self.log)).flatten();
            found && (!self.log.tags.several || tracker.correct_by_aids(&self.log))
        });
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

        self.schedule.count(reading.beacon, outcome.map(|(_, rejected)| rejected));
        let mapped = self.mode.map().is_some();
        let young = self.frozen.is_none() && self.schedule.has_grown(self.log.size(), mapped);
        if self.log.size() >= EPOCH {
            self.solve();
            self.freeze();
        } else if young || (mapped && self.schedule.is_troubled(reading.beacon)) || self.mode.aid_is_ready(&self.log) {
            self.solve();
        } else if self.schedule.wants_check(reading.beacon, self.log.size()) {
            self.check(reading.time);
        }
        self.search(reading.time);
    }

    /// Takes a pose of the vehicle that carries the tag.
    pub fn update_odometry(&mut self, odometry: &Odometry) {
        if self.log.push_odometry(odometry) {
            self.mode.track(|tracker| tracker.correct_by_aids(&self.log));
        }
    }

    /// Takes a sample of an IMU on the tag's body, mounted any way round.
    pub fn update_imu(&mut self, imu: &Imu) {
        if self.config.use_imu && self.log.push_imu(imu) {
            self.mode.track(|tracker| tracker.correct_by_aids(&self.log));
        }
    }

    /// Takes a fix of a receiver on the tag's body.
    pub fn update_fix(&mut self, fix: &Fix) {
        if self.config.use_fix && self.log.push_fix(fix) {
            self.mode.track(|tracker| tracker.correct_by_aids(&self.log));
        }
    }

    /// Solves for the whole log and, if that decides the map, tracks on from its end.
    fn solve(&mut self) {
        self.schedule.solved(self.log.size());
        let unconfirmed = matches!(self.mode, Mode::Mapping { decided_once: false });
        match &mut self.mode {
            Mode::Mapping { decided_once } => *decided_once = false,
            Mode::Tracking { waiting, .. } => waiting.clear(),
            Mode::Relocalising { .. } => {}
        }
        let Some(window) = Window::new(&self.log, f64::MIN) else { return };
        let carried = &self.mode.tracker().map_or(Vec::new(), Tracker::carried);
        let problem = window.problem(&self.config, &self.log, self.frozen.as_ref());
        let distrusted = self.mode.map().map_or(&[][..], |solved| &solved.marginal.map.distrusted);
        let problem = Problem { published: &self.published, carried, distrusted, live: true, ..problem };
        let solution = match batch::solve(&problem) {
            Ok(solution) => solution,
            Err(diagnosis) => return self.diagnosis = Some(diagnosis),
        };
        (self.diagnosis, self.aid_faults) = (solution.diagnosis.clone(), solution.aid_faults(&problem));
        let spatial = solution.fit.map.spatial;
        if solution.undecided() {
            // More ranges can show that a young map was wrong, or that the tag has left its plane.
            let left_plane = spatial && self.mode.map().is_some_and(|solved| !solved.marginal.map.spatial);
            if self.frozen.is_none() && (left_plane || solution.diagnosis.is_some_and(|why| why.refutes_map())) {
                self.mode = Mode::Mapping { decided_once: false };
            }
            return;
        }
        // A short path in space bends to fit many maps, so the first one waits for a second solve.
        if unconfirmed && spatial && problem.anchors_heard() == 0 {
            return (self.mode, self.diagnosis) = (Mode::Mapping { decided_once: true }, Some(Diagnosis::Weak));
        }
        for (ours, theirs) in self.tallies.iter_mut().zip(solution.fit.tally(problem.readings)) {
            *ours = if ours.used == 0 { theirs } else { *ours };
        }
        let open =
            solution.map(&problem, &self.tallies).beacons.into_iter().filter(|beacon| beacon.ambiguous).collect();
        let map = SolvedMap { marginal: solution.certain().0, open, inflation: solution.inflation };
        self.mode = Mode::tracking(map.into(), &solution, &problem);
        self.frozen.take_if(|_| solution.replaces_prior);
        self.log.tags.pin();
        if self.published.is_empty() && self.frozen.is_none() {
            let path = &solution.fit.path;
            self.published = (0..path.segments()).map(|knot| (path.knot(knot), path.at(path.knot(knot)))).collect();
        }
    }

    /// Lets the map's marginal stand for the log. A log that has decided nothing only loses its older half.
    fn freeze(&mut self) {
        // Hours of ranges from one place would only press that place's multipath into the map.
        if self.frozen.is_none() || self.mode.tracker().is_none_or(|tracker| tracker.fit.has_moved()) {
            self.frozen = self.marginal().map(MapMarginal::aged);
        }
        self.log.forget(if self.frozen.is_some() { 1.0 } else { 0.5 });
        self.published = Vec::new();
        self.schedule.forgot(self.log.size());
    }

    /// Finds the tag in the map from the ranges since `time`, whatever the tracker holds.
    fn relocalise(&self, time: f64) -> Result<Mode, Diagnosis> {
        let (map, window) = self.mode.map().zip(Window::new(&self.log, time)).ok_or(Diagnosis::Silence)?;
        let problem = Problem { live: true, ..window.problem(&self.config, &self.log, Some(&map.marginal)) };
        let solution = batch::solve_with_prior(&problem)?;
        let blocking = solution.diagnosis.clone().filter(Diagnosis::blocks);
        blocking.map_or_else(|| Ok(Mode::tracking(map.clone(), &solution, &problem)), Err)
    }

    /// Looks for a lost tag, now and then.
    fn search(&mut self, time: f64) {
        let Mode::Relocalising { search, .. } = &mut self.mode else { return };
        match search.count(time).map(|since| self.relocalise(since)) {
            Some(Ok(found)) => (self.mode, self.diagnosis) = (found, self.diagnosis.take().filter(|why| !why.blocks())),
            Some(Err(diagnosis)) => self.diagnosis = Some(diagnosis),
            None => {}
        }
    }

    /// Replaces the tracker if the last ranges on their own put the tag elsewhere.
    fn check(&mut self, time: f64) {
        let Some(ours) = self.mode.tracker() else { return };
        let since = self.log.time_before(CHECKED_ROUNDS * ours.fit.map.beacons().count());
        let elsewhere = |found: &Mode| found.tracker().is_some_and(|theirs| theirs.disagrees_with(ours, time));
        if let Some(found) = self.relocalise(since).ok().filter(elsewhere) {
            self.mode = found;
        }
    }

    /// The tag at the newest range, or as far beyond it as aids reach; `None` until the data decides the map, and
    /// while the tag is lost.
    pub fn estimate(&self) -> Option<Estimate> {
        let (tracker, clock) = self.mode.tracker().zip(self.log.clock)?;
        let (ranged, aided) = (clock.time(clock.latest), tracker.aided_until(&self.log));
        let (stamp, time) = if aided > ranged { (clock.stamp(aided), aided) } else { (clock.latest, ranged) };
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
        let (vehicle, earth) = (vehicle(tracker, &self.log, time, &position), tracker.earth());
        Estimate { stamp, position, velocity, covariance, velocity_covariance, vehicle, orientation, earth }
    }

    /// The path over the last [`Config::path_duration`] at most, whenever there is an estimate.
    pub fn trajectory(&self) -> Option<Trajectory> {
        self.mode.tracker()?.trajectory(&self.log, self.config.path_duration)
    }

    /// The map, once it is decided or loaded.
    pub fn map(&self) -> Option<Map> {
        let SolvedMap { open, inflation, .. } = &**self.mode.map()?;
        let mut map = publish::map(&self.marginal()?, &self.log, &self.tallies);
        map.beacons.iter_mut().for_each(|beacon| beacon.covariance *= *inflation);
        map.beacons.extend(open.iter().filter(|beacon| map.unplaced.contains(&beacon.name)).cloned());
        map.unplaced.retain(|name| open.iter().all(|beacon| beacon.name != *name));
        Some(map)
    }

    /// What the geometry left open at the last solve, if anything. An estimate that is already
    /// being given goes on; [`Estimator::undecided`] says when there is none.
    pub fn ambiguous(&self) -> Option<String> {
        self.diagnosis.as_ref().map(Diagnosis::to_string)
    }

    fn marginal(&self) -> Option<MapMarginal> {
        self.mode.tracker().map(Tracker::marginal).or_else(|| Some(self.mode.map()?.marginal.clone()))
    }

    fn blank(config: Config, anchors: Vec<Anchor>, tags: Tags, stored: Option<Calibration>) -> Self {
        let mut log = Log::default();
        log.tags = tags;
        log.set_anchors(&anchors);
        let frozen = stored.as_ref().and_then(|stored| stored.marginal(&config, &mut log));
        let mode = frozen.clone().map_or(Mode::Mapping { decided_once: false }, |marginal| Mode::Relocalising {
            map: SolvedMap { marginal, open: Vec::new(), inflation: 1.0 }.into(),
            search: Search::default(),
        });
        let diagnosis = frozen.is_none().then_some(Diagnosis::Silence);
        let (schedule, aid_faults, published, tallies) = Default::default();
        Self { config, anchors, stored, log, mode, schedule, frozen, diagnosis, aid_faults, published, tallies }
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
        self.log.interrupt();
        self.mode.lose_tag();
    }

    fn reset(&mut self) {
        *self = Self::blank(self.config.clone(), std::mem::take(&mut self.anchors), self.log.tags.unheard(), None);
    }

    fn calibration(&self) -> Option<Calibration> {
        Calibration::of(&self.marginal()?, &self.log).filter(|_| self.aid_faults.iter().all(Diagnosis::sets_aid_aside))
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
        faults::warnings(&self.log, self.mode.map().map(|solved| &solved.marginal.map), &self.aid_faults)
    }
}
