//! The outline of the `gait_frame` estimator: it decides nothing yet.

mod calibration;

pub use calibration::Calibration;

use crate::estimator::Wired;
use crate::mounting::{Mounting, MountingError, Published};
use crate::parameters::{Parameters, parameters};
use crate::sample::Sample;
use crate::sample::message::Sensor;
use crate::{Estimator, ParameterError};

parameters! {
    /// The parameters of [`GaitFrameEstimator`].
    pub struct Config {
        /// The length of a window.
        window: f64 = 1.0, "s", 0.05..=60.0;
    }
}

/// The estimator.
#[derive(Clone, Debug)]
pub struct GaitFrameEstimator {
    published: Published,
}

impl GaitFrameEstimator {
    /// The mounting, once there is anything to say of it.
    pub fn estimate(&self) -> Option<Mounting> {
        self.published.mounting()
    }

    /// A number that changes exactly when [`estimate`](Self::estimate) does.
    pub fn revision(&self) -> u64 {
        self.published.revision()
    }

    /// Whether the wearer walks, and how fast.
    pub fn status(&self) -> Status {
        Status::default()
    }

    /// Takes a mounting that was computed elsewhere.
    ///
    /// # Errors
    /// If a stored file that held it would be refused. Nothing changes then.
    pub fn set_mounting(&mut self, mounting: &Mounting) -> Result<(), MountingError> {
        self.published.set(Some(Calibration::of(mounting).mounting()?));
        Ok(())
    }
}

impl Estimator for GaitFrameEstimator {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.validate()?;
        Ok(Self { published: Published::default() })
    }

    fn update(&mut self, _: &Sample) {}

    fn undecided(&self) -> Option<String> {
        Some("not implemented".into())
    }

    fn restart(&mut self) {}

    fn reset(&mut self) {
        self.published.set(None);
    }

    fn calibration(&self) -> Option<Calibration> {
        self.estimate().as_ref().map(Calibration::of)
    }

    fn load(&mut self, calibration: Calibration) {
        self.published.set(calibration.mounting().ok());
    }
}

impl Wired for GaitFrameEstimator {
    const NAME: &'static str = "gait_frame";
    const LEAD: Sensor = Sensor::Imu;
    const AIDS: &'static [Sensor] = &[];
}

/// Whether the wearer walks, and how fast.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// Whether the last few strides were a gait.
    pub walking: bool,
    /// Steps per second, while walking.
    pub step_hz: Option<f64>,
    /// How exactly one stride repeats the one before, from 0 to 1.
    pub regularity: f64,
}
