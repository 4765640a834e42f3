//! How an IMU sits on a walker, human or robot, found from the rhythm of the gait.
//!
//! Forward and vertical acceleration repeat with every step, while sideways sway reverses. So up comes
//! from gravity, left is the direction that reverses, and forward is what remains. Only the
//! accelerometer is used.
//!
//! ```
//! use plumbline::Estimator;
//! use plumbline::gait_frame::{Config, GaitFrameEstimator};
//! use plumbline::nalgebra::Vector3;
//! use plumbline::sample::{Imu, Stamp};
//!
//! let mut estimator = GaitFrameEstimator::new(Config::default())?;
//! // Fifteen seconds at 1.8 steps a second, with the sensor's x axis up and its z axis forward.
//! for tick in 0..1500 {
//!     let time = f64::from(tick) / 100.0;
//!     let phase = std::f64::consts::TAU * 1.8 * time;
//!     let (forward, left, up) = (1.4 * phase.sin(), 0.9 * (phase / 2.0).cos(), 9.81 - 2.0 * phase.cos());
//!     estimator.update_imu(&Imu::new(Stamp::from_seconds(time), Vector3::new(up, -left, forward), None));
//! }
//! assert!((estimator.status().step_hz.unwrap() - 1.8).abs() < 0.02);
//! let mounting = estimator.estimate().unwrap();
//! assert!(mounting.converged && !mounting.sign_is_guess);
//! assert!(mounting.forward().angle(&Vector3::z()) < mounting.uncertainty());
//! # Ok::<(), plumbline::ParameterError>(())
//! ```

mod calibration;
mod config;
mod frame;
mod lateral;
mod memory;
mod signal;
mod status;
mod step_time;
#[cfg(test)]
mod tests;
mod walking;

use std::ops::Range;

pub use calibration::Calibration;
pub use config::{Config, Method, StepTiming};
pub use status::Status;
pub(crate) use status::Tally;

use crate::estimator::Wired;
use crate::mounting::resample::{Resampler, Step};
use crate::mounting::{HYSTERESIS, Mounting, MountingError, Published};
use crate::parameters::Parameters;
use crate::sample::message::Sensor;
use crate::sample::{Imu, Sample};
use crate::sealed::Sealed;
use crate::{Estimator, ParameterError};
use frame::Frame;
use memory::Memory;
use signal::{HOP, RATE, Signal, mean};
use status::doubt;
use walking::{Bout, Gait};

/// Gravity this far from the known up axis, in radians (25°), is a shift without further evidence.
const TIPPED: f64 = 0.44;
/// A worn sensor never sits quite as it did, so a learnt frame takes over from a given one unless its
/// uncertainty is more than this many times as large.
const TAKE_OVER: f64 = 2.0;

/// Finds bouts of walking, their step frequency and the IMU's mounting, and follows it when it shifts.
#[derive(Clone, Debug)]
pub struct GaitFrameEstimator {
    config: Config,
    resampler: Resampler,
    steps: Vec<Step>,
    signal: Signal,
    bout: Bout,
    status: Status,
    memory: Memory,
    /// The frame over the last half minute of walking.
    recent: Option<Frame>,
    /// The last mounting that had converged or was given; marked stale once the sensor has shifted.
    trusted: Option<Mounting>,
    /// A mounting that was loaded or set, until the sensor shifts.
    given: Option<Mounting>,
    /// The given mounting is shown without walking, until walking begins or the sensor tips.
    shows_given: bool,
    tally: Tally,
    published: Published,
}

impl GaitFrameEstimator {
    /// Takes a reading of the IMU.
    pub fn update_imu(&mut self, imu: &Imu) {
        let mut steps = std::mem::take(&mut self.steps);
        self.resampler.push(&Imu { angular_velocity: None, ..*imu }, &mut steps);
        for step in steps.drain(..) {
            match step {
                Step::Begin(_) => self.begin(),
                Step::Cell(cell) => {
                    if self.signal.push(cell.acceleration) {
                        self.analyse();
                    }
                }
            }
        }
        self.steps = steps;
    }

    /// The frame while walking, and `None` otherwise, except that a mounting which was loaded or set
    /// shows at once. Rely on it only if it has [`converged`](Mounting::converged).
    pub fn estimate(&self) -> Option<Mounting> {
        self.published.mounting()
    }

    /// A number that changes whenever [`estimate`](Self::estimate) does, and only then.
    pub(crate) fn revision(&self) -> u64 {
        self.published.revision()
    }

    /// Whether the wearer walks, and how fast. It is found anew twice a second.
    pub fn status(&self) -> Status {
        self.status
    }

    /// Takes a mounting that was computed elsewhere, in place of all that was learnt. It holds until
    /// walking gives a better one or contradicts it, and it settles a sign that walking leaves open.
    ///
    /// # Errors
    /// If a stored file that held it would be refused. Nothing changes then.
    pub fn set_mounting(&mut self, mounting: &Mounting) -> Result<(), MountingError> {
        let checked = Calibration::of(mounting).mounting()?;
        self.start_from(Some(checked));
        Ok(())
    }

    /// The method, twice a second.
    fn analyse(&mut self) {
        self.tally.analyses += 1;
        let (gait, regularity) = self.find_gait();
        let walked = self.bout.update(gait.as_ref(), self.signal.dropped);
        let step_hz = self.bout.stride().map(|stride| 2.0 * RATE / stride);
        self.tally.bouts += u64::from(step_hz.is_some() && !self.status.walking);
        self.status = Status { walking: step_hz.is_some(), step_hz, regularity };
        if let Some((gait, range)) = gait.zip(walked) {
            self.learn(&gait, range);
        }
        self.shows_given &= !self.status.walking && !self.lies_tipped();
        self.show();
    }

    /// The gait of the last strides, if they are one, and their regularity.
    fn find_gait(&self) -> (Option<Gait>, f64) {
        let correlation = self.signal.autocorrelation();
        let stride = match self.config.step_timing {
            StepTiming::Stride => step_time::from_all_axes(&self.signal, &correlation, self.bout.stride()),
            StepTiming::Autocorrelation => step_time::from_autocorrelation(&self.signal.raw),
            StepTiming::Spectrum => step_time::from_spectrum(&self.signal.raw),
        };
        let regularity = stride.and_then(|stride| correlation.get(stride.round() as usize));
        let regularity = regularity.map_or(0.0, |regularity| regularity.clamp(0.0, 1.0));
        let test = |stride| Gait::test(&self.signal, stride, regularity, &self.config.band(), self.status.walking);
        (stride.and_then(test), regularity)
    }

    fn learn(&mut self, gait: &Gait, range: Range<usize>) {
        self.tally.walking_seconds += range.len() as f64 / RATE;
        let known = self.recent.map(|frame| frame.mounting).or(self.given);
        if known.is_some_and(|known| known.up().angle(&gait.up) > TIPPED) {
            self.relearn();
        }
        let finished = self.memory.add(&self.signal, range, gait.stride);
        if finished && self.memory.has_shifted(self.given.as_ref(), &self.config) {
            return self.relearn();
        }
        let was_converged = self.recent.is_some_and(|frame| frame.mounting.converged);
        self.recent = self.memory.recent(&self.config);
        if let Some(Frame { mounting, .. }) = self.recent.as_mut().filter(|_| was_converged) {
            mounting.converged = mounting.uncertainty().to_degrees() <= HYSTERESIS * self.config.max_uncertainty;
        }
        self.trusted = self.answer(self.recent).filter(|answer| answer.converged).or(self.trusted);
    }

    /// Chooses between what was learnt, what was given and what has gone stale.
    fn answer(&self, frame: Option<Frame>) -> Option<Mounting> {
        let known = self.trusted.filter(|trusted| !trusted.stale);
        // A sign that is a guess follows the one known before.
        let learnt = frame.map(|Frame { mounting, .. }| match known.filter(|_| mounting.sign_is_guess) {
            Some(known) => Mounting { sign_is_guess: known.sign_is_guess, ..mounting.facing_like(&known) },
            None => mounting,
        });
        let takes_over = |learnt: &Mounting| {
            learnt.converged && self.given.is_none_or(|given| learnt.uncertainty() <= TAKE_OVER * given.uncertainty())
        };
        learnt.filter(takes_over).or(self.given).or(self.trusted.filter(|trusted| trusted.stale)).or(learnt)
    }

    fn lies_tipped(&self) -> bool {
        let second = self.signal.raw.rchunks_exact(2 * HOP).next();
        second.zip(self.given).is_some_and(|(second, given)| given.up().angle(&mean(second)) > TIPPED)
    }

    fn show(&mut self) {
        let shown = self.answer(self.recent).filter(|_| self.status.walking || self.shows_given);
        self.published.offer(shown);
    }

    /// The sensor has shifted: keeps the old answer as stale, and starts again.
    fn relearn(&mut self) {
        self.tally.shifts += u64::from(self.trusted.is_some_and(|trusted| !trusted.stale));
        self.start_from(self.trusted.map(Mounting::gone_stale));
    }

    fn start_from(&mut self, mounting: Option<Mounting>) {
        (self.given, self.trusted) = (mounting.filter(|mounting| !mounting.stale), mounting);
        (self.memory, self.recent, self.shows_given) = (Memory::default(), None, self.given.is_some());
        self.published.set(mounting);
    }

    fn begin(&mut self) {
        (self.signal, self.bout, self.status) = Default::default();
        self.show();
    }

    /// The frame over all walking since the sensor last shifted, whether or not the wearer walks now.
    /// A given frame that gravity has contradicted does not count until walking bears it out.
    pub(crate) fn overall(&self) -> Option<Mounting> {
        self.answer(self.memory.whole(&self.config)).filter(|_| self.shows_given || self.tally.walking_seconds > 0.0)
    }

    /// Why [`overall`](Self::overall) has not converged.
    pub(crate) fn overall_doubt(&self) -> Option<String> {
        let overall = self.overall();
        overall.is_none_or(|overall| !overall.converged).then(|| doubt(self.memory.whole(&self.config), overall))
    }

    pub(crate) fn tally(&self) -> Tally {
        self.tally
    }
}

impl Estimator for GaitFrameEstimator {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.validate()?;
        config.check_band()?;
        Ok(Self {
            config,
            resampler: Resampler::new(1.0 / RATE),
            steps: Vec::new(),
            signal: Signal::default(),
            bout: Bout::default(),
            status: Status::default(),
            memory: Memory::default(),
            recent: None,
            trusted: None,
            given: None,
            shows_given: false,
            tally: Tally::default(),
            published: Published::default(),
        })
    }

    fn update(&mut self, sample: &Sample) {
        if let Sample::Imu(imu) = sample {
            self.update_imu(imu);
        }
    }

    fn undecided(&self) -> Option<String> {
        match self.estimate() {
            Some(mounting) if mounting.converged => None,
            Some(mounting) => Some(doubt(self.recent, Some(mounting))),
            None => Some("not walking; the frame is given after about ten even steps".into()),
        }
    }

    fn restart(&mut self) {
        self.resampler.restart();
        self.begin();
    }

    fn reset(&mut self) {
        self.start_from(None);
        self.restart();
        self.tally = Tally::default();
    }

    /// The frame over all walking since the sensor last shifted, so it is there between bouts too.
    fn calibration(&self) -> Option<Calibration> {
        self.answer(self.memory.whole(&self.config)).filter(|mounting| mounting.converged).as_ref().map(Calibration::of)
    }

    /// A calibration that fails its own check is ignored.
    fn load(&mut self, calibration: Calibration) {
        if let Ok(mounting) = calibration.mounting() {
            self.start_from(Some(mounting));
        }
    }
}

impl Sealed for GaitFrameEstimator {}

impl Wired for GaitFrameEstimator {
    const NAME: &'static str = "gait_frame";
    const LEAD: Sensor = Sensor::Imu;
    const AIDS: &'static [Sensor] = &[];
}
