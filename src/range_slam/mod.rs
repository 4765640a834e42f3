//! A path and a map of beacons from ranges alone: no survey, no odometry, no tuning.
//!
//! The path is a smooth curve under a kernel. It and the beacons minimise the misfit of the ranges
//! plus the kernel's penalty, from a blind start, with kernel and noise chosen by marginal likelihood.
//! Odometry and surveyed anchors are used where they are given.
//!
//! [`Smoother`] solves a whole recording that way. [`RangeSlam`] does so with the ranges so far, until
//! they decide the map. From then on each range predicts and corrects only the end of the curve, and
//! a new solve now and then takes in new beacons and freezes old ranges into a belief about the map.
//!
//! ```
//! use plumbline::Estimator;
//! use plumbline::nalgebra::Vector3;
//! use plumbline::range_slam::{Config, RangeSlam};
//! use plumbline::sample::{Range, Stamp};
//!
//! let beacons = [("a", -9.0, -7.0), ("b", 8.0, -6.0), ("c", 9.0, 8.0), ("d", -5.0, 6.0)];
//! let mut slam = RangeSlam::new(Config::default())?;
//! for (tick, (name, x, y)) in (0..800).zip(beacons.iter().cycle()) {
//!     let time = f64::from(tick) / 20.0;
//!     let tag = Vector3::new(6.0 * (0.3 * time).cos(), 4.0 * (0.5 * time).sin(), 0.0);
//!     let range = (tag - Vector3::new(*x, *y, 0.0)).norm();
//!     slam.update_range(&Range::new(Stamp::from_seconds(time), *name, range));
//! }
//! assert!(slam.estimate().is_some());
//! let map = slam.map().expect("two loops decide the map");
//! let apart = (map.beacons[0].position - map.beacons[1].position).norm();
//! assert!((apart - 17.03).abs() < 0.05);
//! # Ok::<(), plumbline::ParameterError>(())
//! ```

mod batch;
mod calibration;
mod config;
mod estimate;
mod fit;
mod frame;
mod kernel;
mod live;
mod log;
mod measurement;
mod odometry;
mod publish;
mod risk;
mod site;
mod smoother;
mod solver;
mod start;
#[cfg(test)]
mod tests;
mod trajectory;
#[doc(hidden)]
pub mod trial;
mod tuning;
mod unknowns;

use nalgebra::{UnitQuaternion, Vector3};

use self::batch::{Doubt, Excerpt, Given, SETTING_OFF, Solution};
pub use self::calibration::{Calibration, StoredBeacon};
pub use self::config::{Config, Kernel, Motion};
pub use self::estimate::{Beacon, Estimate, Map, OdometryErrors, Residuals, Tuning, Vehicle};
use self::live::{Schedule, Tracker};
use self::log::Log;
use self::site::Belief;
pub use self::smoother::{Smoothed, Smoother};
pub use self::trajectory::{State, Trajectory};
use crate::estimator::Wired;
use crate::sample::message::Sensor;
use crate::sample::{Anchor, Odometry, Range, Sample};
use crate::sealed::Sealed;
use crate::{Estimator, ParameterError};

/// The readings that the log holds before it is frozen into the belief. This bounds memory and the
/// longest solve, and is six minutes of eight beacons at 10 Hz or more each.
const EPOCH: usize = 30_000;
/// A doubtful track is checked against about this many readings of each beacon.
const CHECKED_ROUNDS: usize = 8;

/// The live estimator. Now and then an update solves for the whole log, which can take some tenths of a second.
#[derive(Clone, Debug)]
pub struct RangeSlam {
    config: Config,
    anchors: Vec<Anchor>,
    /// The loaded map as it came, in case anchors follow.
    stored: Option<Calibration>,
    log: Log,
    schedule: Schedule,
    /// What the ranges before the log have shown, or the loaded map.
    frozen: Option<Belief>,
    /// The same after the last solve that decided the map.
    solved: Option<Belief>,
    /// The beacons that this solve left open, which the tracker does not use.
    open: Vec<Beacon>,
    /// The factor by which that solve widened the covariance of the others.
    overconfidence: f64,
    doubt: Option<Doubt>,
    /// Whether the last solve found no grave doubt.
    decided: bool,
    tracker: Option<Tracker>,
    /// The path as it was published while nothing was frozen, which later solves are laid over.
    footprints: Vec<(f64, Vector3<f64>)>,
    tallies: Vec<Residuals>,
    odom_from_vehicle: UnitQuaternion<f64>,
}

impl RangeSlam {
    /// Gives surveyed beacons, which fix the map frame and outlast `reset`. What was learnt from
    /// ranges before is forgotten, and so is a loaded map that was not made with these anchors.
    pub fn set_anchors(&mut self, anchors: &[Anchor]) {
        *self = Self::blank(self.config.clone(), anchors.to_vec(), self.stored.take());
    }

    /// Takes a range.
    pub fn update_range(&mut self, range: &Range) {
        let Some(entry) = self.log.push_range(range) else { return };
        let reading = entry.reading;
        self.tallies.resize(self.log.sources.len(), Residuals::default());
        if entry.begins_stint {
            self.schedule.end_search();
        }
        self.tracker.take_if(|tracker| entry.begins_stint || !tracker.reach(reading.time));
        if entry.repeated {
            return;
        }
        let outcome = self.tracker.as_mut().and_then(|tracker| tracker.correct(&reading));
        if let Some((residual, rejected)) = outcome {
            self.tallies[reading.beacon].add(residual, 1.0, rejected);
        }
        self.leave_footprint(reading.time);

        self.schedule.count(reading.beacon, outcome.map(|(_, rejected)| rejected));
        let troubled = self.solved.is_some() && self.schedule.is_troubled(reading.beacon);
        let young = self.frozen.is_none() && self.schedule.has_grown(self.log.size(), self.solved.is_some());
        if self.log.size() >= EPOCH {
            self.solve();
            self.freeze();
        } else if young || troubled || self.has_set_off() {
            self.solve();
        } else if self.schedule.wants_check(reading.beacon, self.log.size()) {
            self.check(reading.time);
        }
        if self.tracker.is_none() {
            self.search(reading.time);
        }
    }

    /// Takes a pose of the vehicle that carries the tag.
    pub fn update_odometry(&mut self, odometry: &Odometry) {
        if self.log.push_odometry(odometry)
            && let Some(newest) = self.log.poses.last()
        {
            self.odom_from_vehicle = odometry.odom_from_vehicle;
            self.tracker.take_if(|tracker| !tracker.fit.path.turns.is_empty() && !tracker.reach(newest.time));
            self.tracker.iter_mut().for_each(|tracker| tracker.follow(&self.log.poses));
        }
    }

    /// Solves for the whole log and, if that decides the map, tracks on from its end.
    fn solve(&mut self) {
        self.schedule.solved(self.log.size());
        self.schedule.parked = None;
        let Some(excerpt) = Excerpt::new(&self.log, f64::MIN) else { return };
        let yaw = self.tracker.as_ref().and_then(Tracker::odometry_yaw).map(|(_, yaw, _)| yaw);
        let given = Given {
            footprints: &self.footprints,
            yaw,
            live: true,
            ..excerpt.given(&self.config, &self.log, self.frozen.as_ref())
        };
        let outcome = batch::solve(&given);
        let decided_before =
            std::mem::replace(&mut self.decided, outcome.as_ref().is_ok_and(|found| !found.undecided()));
        let mut solution = match outcome {
            Ok(solution) => solution,
            Err(doubt) => return self.doubt = Some(doubt),
        };
        // A short path in space bends to fit many maps, so the first one waits for a second solve.
        if self.decided
            && !decided_before
            && self.solved.is_none()
            && solution.fit.site.spatial
            && given.anchors_heard() == 0
        {
            solution.doubt = Some(Doubt::Weak);
        }
        if solution.undecided() {
            // More ranges can show that a young map was wrong, or that the tag has left its plane.
            let left_plane =
                self.solved.as_ref().is_some_and(|solved| !solved.site.spatial && solution.fit.site.spatial);
            if self.frozen.is_none()
                && (left_plane
                    || matches!(
                        solution.doubt,
                        Some(
                            Doubt::Rival
                                | Doubt::Weak
                                | Doubt::AnchorScale(_)
                                | Doubt::OdometryScale(_)
                                | Doubt::Odometry
                        )
                    ))
            {
                (self.solved, self.tracker) = (None, None);
            }
            return self.doubt = solution.doubt;
        }
        for (ours, theirs) in self.tallies.iter_mut().zip(solution.fit.tally(given.readings)) {
            *ours = if ours.used == 0 { theirs } else { *ours };
        }
        self.open = solution.map(&given, &self.tallies).beacons.into_iter().filter(|beacon| beacon.ambiguous).collect();
        self.follow(&solution, Tracker::new(&solution, &self.config, given.poses, given.reach));
        self.solved = Some(solution.certain().0);
        self.overconfidence = solution.overconfidence;
        self.frozen.take_if(|_| solution.replaces_belief);
        if self.footprints.is_empty() && self.frozen.is_none() {
            let path = &solution.fit.path;
            self.footprints = (0..path.segments()).map(|knot| (path.knot(knot), path.at(path.knot(knot)))).collect();
        }
        self.doubt = solution.doubt;
    }

    /// Lets the belief stand for the log. A log that has decided nothing only loses its older half.
    fn freeze(&mut self) {
        // Hours of ranges from one place would only press that place's multipath into the map.
        if self.frozen.is_none() || self.tracker.as_ref().is_none_or(|tracker| tracker.fit.has_moved()) {
            self.frozen = self.belief().map(Belief::aged);
        }
        self.log.forget(if self.frozen.is_some() { 1.0 } else { 0.5 });
        self.footprints = Vec::new();
        self.schedule.forgot(self.log.size());
    }

    /// Finds the tag in the map from the ranges since `time`, whatever the tracker holds.
    fn locate(&self, time: f64) -> Result<(Solution, Tracker), Doubt> {
        let (belief, excerpt) = self.solved.as_ref().zip(Excerpt::new(&self.log, time)).ok_or(Doubt::Silence)?;
        let given = Given { live: true, ..excerpt.given(&self.config, &self.log, Some(belief)) };
        let solution = batch::solve_as_given(&given)?;
        let tracker = Tracker::new(&solution, &self.config, given.poses, given.reach);
        solution.doubt.clone().filter(Doubt::blocks).map_or(Ok((solution, tracker)), Err)
    }

    /// Looks for a lost tag, now and then.
    fn search(&mut self, time: f64) {
        let Some(since) = self.solved.as_ref().and_then(|_| self.schedule.search(time)) else { return };
        match self.locate(since) {
            Ok((solution, tracker)) => {
                self.follow(&solution, tracker);
                self.doubt.take_if(|doubt| doubt.blocks());
            }
            Err(doubt) => self.doubt = Some(doubt),
        }
    }

    /// Replaces the tracker if the last ranges on their own put the tag elsewhere.
    fn check(&mut self, time: f64) {
        let Some(ours) = &self.tracker else { return };
        let since = self.log.time_before(CHECKED_ROUNDS * ours.fit.site.beacons().count());
        if let Some((solution, theirs)) =
            self.locate(since).ok().filter(|(_, theirs)| theirs.disagrees_with(ours, time))
        {
            self.follow(&solution, theirs);
        }
    }

    fn follow(&mut self, solution: &Solution, tracker: Tracker) {
        self.tracker = Some(tracker);
        self.schedule.parked = self.log.poses.last().filter(|_| solution.odometry_waits).map(|pose| pose.position);
        self.schedule.end_search();
    }

    fn leave_footprint(&mut self, time: f64) {
        if let Some((tracker, last)) = self.tracker.as_ref().zip(self.footprints.last())
            && time >= last.0 + tracker.fit.path.spacing
        {
            self.footprints.push((time, tracker.fit.path.at(time)));
        }
    }

    /// Whether odometry that was waiting has now gone far enough to show its yaw.
    fn has_set_off(&self) -> bool {
        let way =
            self.schedule.parked.zip(self.log.poses.last()).map(|(parked, pose)| (pose.position - parked).xy().norm());
        way.zip(self.tracker.as_ref()).is_some_and(|(way, tracker)| way > 2.0 * SETTING_OFF * tracker.fit.model.noise)
    }

    /// The tag at the newest range; `None` until the data decides the map, and while the tag is lost.
    pub fn estimate(&self) -> Option<Estimate> {
        let (tracker, stint) = self.tracker.as_ref().zip(self.log.stint)?;
        let time = stint.time(stint.latest);
        let ([position, velocity], [covariance, velocity_covariance]) = tracker.motion(time);
        let position = publish::lifted(&tracker.fit.site, &position);
        let vehicle = live::vehicle(tracker, &self.log.poses, &self.odom_from_vehicle, time, &position);
        Some(Estimate { stamp: stint.latest, position, velocity, covariance, velocity_covariance, vehicle })
    }

    /// The path over the last [`Config::path_duration`] at most, whenever there is an estimate.
    pub fn trajectory(&self) -> Option<Trajectory> {
        Some(self.tracker.as_ref()?.trajectory(&self.log.stint?, self.config.path_duration))
    }

    /// The map, once it is decided or loaded.
    pub fn map(&self) -> Option<Map> {
        let mut map = publish::map(&self.belief()?, &self.log.sources, &self.tallies);
        map.beacons.iter_mut().for_each(|beacon| beacon.covariance *= self.overconfidence);
        let open = self.open.iter().filter(|beacon| map.unplaced.contains(&beacon.name));
        map.beacons.extend(open.cloned());
        map.unplaced.retain(|name| self.open.iter().all(|beacon| beacon.name != *name));
        Some(map)
    }

    /// What the geometry left open at the last solve, if anything. An estimate that is already
    /// being given goes on; [`Estimator::undecided`] says when there is none.
    pub fn ambiguous(&self) -> Option<String> {
        self.doubt.as_ref().map(Doubt::to_string)
    }

    fn belief(&self) -> Option<Belief> {
        self.tracker.as_ref().map(Tracker::belief).or_else(|| self.solved.clone())
    }

    fn blank(config: Config, anchors: Vec<Anchor>, stored: Option<Calibration>) -> Self {
        let mut log = Log::default();
        log.set_anchors(&anchors);
        let frozen = stored.as_ref().and_then(|stored| stored.belief(&config, &mut log));
        Self {
            config,
            anchors,
            stored,
            log,
            schedule: Schedule::default(),
            solved: frozen.clone(),
            doubt: frozen.is_none().then_some(Doubt::Silence),
            frozen,
            decided: false,
            open: Vec::new(),
            overconfidence: 1.0,
            tracker: None,
            footprints: Vec::new(),
            tallies: Vec::new(),
            odom_from_vehicle: UnitQuaternion::identity(),
        }
    }
}

impl Estimator for RangeSlam {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.check()?;
        Ok(Self::blank(config, Vec::new(), None))
    }

    fn update(&mut self, sample: &Sample) {
        match sample {
            Sample::Range(range) => self.update_range(range),
            Sample::Odometry(odometry) => self.update_odometry(odometry),
            _ => {}
        }
    }

    fn undecided(&self) -> Option<String> {
        let doubt = self.doubt.as_ref().filter(|doubt| doubt.blocks());
        self.tracker.is_none().then(|| doubt.map_or("looking for the tag in the map".into(), Doubt::to_string))
    }

    fn restart(&mut self) {
        self.log.interrupt();
        self.tracker = None;
    }

    fn reset(&mut self) {
        *self = Self::blank(self.config.clone(), std::mem::take(&mut self.anchors), None);
    }

    fn calibration(&self) -> Option<Calibration> {
        Calibration::of(&self.belief()?, &self.log.sources)
    }

    /// Replaces all that was learnt. A map of another `motion`, or one that was not made with the
    /// present anchors, is not used.
    fn load(&mut self, calibration: Calibration) {
        *self = Self::blank(self.config.clone(), std::mem::take(&mut self.anchors), Some(calibration));
    }
}

impl Sealed for RangeSlam {}

impl Wired for RangeSlam {
    const NAME: &'static str = "range_slam";
    const LEAD: Sensor = Sensor::Range;
    const AIDS: &'static [Sensor] = &[Sensor::Odometry];
}
