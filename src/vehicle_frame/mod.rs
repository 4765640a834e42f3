//! How an IMU is mounted in a vehicle, found from ordinary driving.
//!
//! GNSS or odometry tells when the vehicle speeds up, brakes and turns, and the accelerometer feels the
//! same in its own axes. The rotation between the two is the mounting. A gyro helps, but is not needed.
//!
//! ```
//! use plumbline::Estimator;
//! use plumbline::nalgebra::Vector3;
//! use plumbline::sample::{Imu, Stamp, Velocity};
//! use plumbline::vehicle_frame::{Config, VehicleFrameEstimator};
//!
//! let mut estimator = VehicleFrameEstimator::new(Config::default())?;
//! // Two minutes of stop-and-go traffic, with the sensor's y axis pointing forward.
//! for tick in 0..6000 {
//!     let time = f64::from(tick) / 50.0;
//!     let (speed, acceleration) = (10.0 + 4.0 * (time / 2.0).sin(), 2.0 * (time / 2.0).cos());
//!     let stamp = Stamp::from_seconds(time);
//!     estimator.update_imu(&Imu::new(stamp, Vector3::new(0.0, acceleration, 9.81), None));
//!     if tick % 10 == 0 {
//!         estimator.update_velocity(&Velocity::new(stamp, Vector3::new(speed, 0.0, 0.0)));
//!     }
//! }
//! let mounting = estimator.estimate().unwrap();
//! assert!(mounting.converged);
//! assert!(mounting.forward().angle(&Vector3::y()) < mounting.uncertainty());
//! # Ok::<(), plumbline::ParameterError>(())
//! ```

mod calibration;
mod config;
mod finding;
mod fused;
mod handedness;
mod history;
mod learner;
mod pca;
#[cfg(test)]
mod tests;
mod track;
mod watch;

pub use calibration::Calibration;
pub use config::{Config, Method, PcaConfig};
pub(crate) use finding::Finding;

use crate::estimator::Wired;
use crate::mounting::resample::{Cell, Resampler, Step};
use crate::mounting::{Mounting, MountingError, Published};
use crate::parameters::Parameters;
use crate::sample::message::Sensor;
use crate::sample::{Fix, Imu, Odometry, Sample, Velocity};
use crate::sealed::Sealed;
use crate::{Estimator, ParameterError};
use finding::Doubt;
use handedness::Handedness;
use history::{CELL, History};
use learner::Learner;
use track::Tracks;
use watch::Watch;

/// A learnt mounting takes over from a given one when its uncertainty is at most this many times as
/// large, or when the two differ by the second figure in standard deviations.
const TAKE_OVER: (f64, f64) = (1.25, 3.0);

/// Finds an IMU's mounting in a vehicle, in bounded memory, and notices when it changes.
#[derive(Clone, Debug)]
pub struct VehicleFrameEstimator {
    config: Config,
    resampler: Resampler,
    steps: Vec<Step>,
    history: History,
    tracks: Tracks,
    watch: Watch,
    handedness: Handedness,
    learner: Learner,
    /// A mounting that was loaded or set, until the data does better or contradicts it.
    given: Option<Mounting>,
    /// The last mounting that had converged; marked stale once the sensor has moved.
    trusted: Option<Mounting>,
    moves: usize,
    published: Published,
}

impl VehicleFrameEstimator {
    /// Takes a reading of the IMU.
    pub fn update_imu(&mut self, imu: &Imu) {
        let mut steps = std::mem::take(&mut self.steps);
        self.resampler.push(imu, &mut steps);
        for step in steps.drain(..) {
            match step {
                Step::Begin(stamp) => {
                    self.history = History::beginning_at(stamp);
                    self.learner.restart();
                }
                Step::Cell(cell) => self.advance(cell),
            }
        }
        self.steps = steps;
    }

    /// Takes a satellite position.
    pub fn update_fix(&mut self, fix: &Fix) {
        self.tracks.push_fix(fix);
    }

    /// Takes a satellite velocity.
    pub fn update_velocity(&mut self, velocity: &Velocity) {
        self.tracks.push_velocity(velocity);
    }

    /// Takes a pose from wheel odometry.
    pub fn update_odometry(&mut self, odometry: &Odometry) {
        self.tracks.push_odometry(odometry);
    }

    /// The mounting, once there is anything to say of it. Rely on it only if it has
    /// [`converged`](Mounting::converged). Refinements well within its uncertainty are held back.
    pub fn estimate(&self) -> Option<Mounting> {
        self.published.mounting()
    }

    /// A number that changes whenever [`estimate`](Self::estimate) does, and only then.
    pub(crate) fn revision(&self) -> u64 {
        self.published.revision()
    }

    /// Takes a mounting that was computed elsewhere, in place of all that was learnt. It holds until
    /// further driving gives a better one or contradicts it.
    ///
    /// # Errors
    /// If a stored file that held it would be refused. Nothing changes then.
    pub fn set_mounting(&mut self, mounting: &Mounting) -> Result<(), MountingError> {
        let checked = Calibration::of(mounting).mounting()?;
        self.start_from(Some(checked));
        Ok(())
    }

    /// The method, for each tenth of a second.
    fn advance(&mut self, cell: Cell) {
        self.history.push(cell);
        let known_up = self.trusted.filter(|trusted| !trusted.stale).map(|trusted| trusted.up());
        if self.watch.has_moved(&cell.acceleration, known_up, self.config.moved_angle.to_radians()) {
            return self.relearn();
        }
        let Some(mean_up) = self.watch.up() else { return };
        self.handedness.advance(&self.history, &self.tracks, &mean_up, self.config.min_speed);
        if !self.learner.advance(&self.history, &self.tracks, mean_up, known_up, &self.config) {
            return;
        }
        if self.learner.has_moved(self.given.as_ref()) {
            return self.relearn();
        }
        let answer = self.decide();
        self.published.offer(answer);
    }

    /// What has been learnt. Nothing is believed of an IMU that turns against the vehicle.
    fn finding(&self) -> Result<Finding, Doubt> {
        match self.handedness.contradicted_by().map(Doubt::Mirrored) {
            Some(doubt) => self.learner.finding().map(|finding| finding.doubted(Some(doubt))).or(Err(doubt)),
            None => self.learner.finding(),
        }
    }

    /// Chooses between what was learnt, what was given and what has gone stale.
    fn decide(&mut self) -> Option<Mounting> {
        let learnt = self.finding().ok().map(|finding| finding.mounting);
        let takes_over = |learnt: &Mounting, given: &Mounting| {
            learnt.uncertainty() <= TAKE_OVER.0 * given.uncertainty() || learnt.contradicts(given, 0.0, TAKE_OVER.1)
        };
        if let Some(learnt) = learnt.filter(|learnt| learnt.converged)
            && self.given.is_none_or(|given| takes_over(&learnt, &given))
        {
            (self.given, self.trusted) = (None, Some(learnt));
        }
        self.given.or(self.trusted.filter(|trusted| trusted.stale)).or(learnt)
    }

    /// The sensor has moved: keeps the old answer as stale, and starts again.
    fn relearn(&mut self) {
        self.moves += usize::from(self.trusted.is_some_and(|trusted| !trusted.stale));
        self.start_from(self.trusted.map(Mounting::gone_stale));
    }

    fn start_from(&mut self, mounting: Option<Mounting>) {
        (self.given, self.trusted) = (mounting.filter(|mounting| !mounting.stale), mounting);
        (self.watch, self.handedness, self.history) = Default::default();
        self.learner = Learner::new(&self.config);
        self.resampler.restart();
        self.published.set(mounting);
    }

    /// Ends a recording: takes its last seconds too, and holds no refinement back.
    pub(crate) fn conclude(&mut self) -> Conclusion {
        self.learner.flush(self.watch.up(), &self.config);
        let answer = self.decide();
        self.published.set(answer);
        Conclusion { learnt: self.finding().ok(), is_given: self.given.is_some(), moves: self.moves }
    }
}

/// What stands behind the last estimate of a recording.
pub(crate) struct Conclusion {
    pub learnt: Option<Finding>,
    /// The estimate is still the one that was loaded.
    pub is_given: bool,
    /// How often a known mounting went stale.
    pub moves: usize,
}

impl Estimator for VehicleFrameEstimator {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.validate()?;
        Ok(Self {
            resampler: Resampler::new(CELL),
            steps: Vec::new(),
            history: History::default(),
            tracks: Tracks::default(),
            watch: Watch::default(),
            handedness: Handedness::default(),
            learner: Learner::new(&config),
            given: None,
            trusted: None,
            moves: 0,
            published: Published::default(),
            config,
        })
    }

    fn update(&mut self, sample: &Sample) {
        match sample {
            Sample::Imu(imu) => self.update_imu(imu),
            Sample::Fix(fix) => self.update_fix(fix),
            Sample::Velocity(velocity) => self.update_velocity(velocity),
            Sample::Odometry(odometry) => self.update_odometry(odometry),
            _ => {}
        }
    }

    fn undecided(&self) -> Option<String> {
        let shown = self.estimate();
        if shown.is_some_and(|mounting| mounting.converged) {
            return None;
        }
        let doubt = self.finding().map_or_else(Some, |finding| finding.doubt).unwrap_or(Doubt::FewManoeuvres);
        Some(match (shown.is_some_and(|mounting| mounting.stale), doubt) {
            (true, Doubt::NoOverlap) => "the sensor has moved; drive on, so that its new mounting is learnt".into(),
            (true, _) => format!("the sensor has moved, and since then {doubt}"),
            (false, _) => doubt.to_string(),
        })
    }

    fn restart(&mut self) {
        self.resampler.restart();
        self.tracks = Tracks::default();
    }

    fn reset(&mut self) {
        self.restart();
        self.start_from(None);
        self.moves = 0;
    }

    fn calibration(&self) -> Option<Calibration> {
        self.estimate().filter(|mounting| mounting.converged).as_ref().map(Calibration::of)
    }

    /// A calibration that fails its own check is ignored.
    fn load(&mut self, calibration: Calibration) {
        if let Ok(mounting) = calibration.mounting() {
            self.start_from(Some(mounting));
        }
    }
}

impl Sealed for VehicleFrameEstimator {}

impl Wired for VehicleFrameEstimator {
    const NAME: &'static str = "vehicle_frame";
    const LEAD: Sensor = Sensor::Imu;
    const AIDS: &'static [Sensor] = &[Sensor::Fix, Sensor::Velocity, Sensor::Odometry];

    /// Any one aid will do; the fix stands for them all.
    fn missing(_: &Config, has: &dyn Fn(Sensor) -> bool) -> Vec<Sensor> {
        let aided = Self::AIDS.iter().any(|aid| has(*aid));
        [(Sensor::Imu, has(Sensor::Imu)), (Sensor::Fix, aided)]
            .into_iter()
            .filter_map(|(sensor, there)| (!there).then_some(sensor))
            .collect()
    }
}
