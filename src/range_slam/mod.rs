//! The outline of the `range_slam` estimator: it decides nothing yet.

use serde::{Deserialize, Serialize};

use crate::calibration::Stored;
use crate::estimator::Wired;
use crate::parameters::{Parameters, parameters};
use crate::sample::Sample;
use crate::sample::message::Sensor;
use crate::{Estimator, ParameterError};

parameters! {
    /// The parameters of [`RangeSlam`].
    pub struct Config {
        /// The length of a window.
        window: f64 = 1.0, "s", 0.05..=60.0;
    }
}

/// What is kept between runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Calibration {}

impl Stored for Calibration {
    const KIND: &'static str = RangeSlam::NAME;
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        Ok(())
    }
}

/// The estimator.
#[derive(Clone, Debug)]
pub struct RangeSlam {}

impl Estimator for RangeSlam {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.validate()?;
        Ok(Self {})
    }

    fn update(&mut self, _: &Sample) {}

    fn undecided(&self) -> Option<String> {
        Some("not implemented".into())
    }

    fn restart(&mut self) {}

    fn reset(&mut self) {}

    fn calibration(&self) -> Option<Calibration> {
        None
    }

    fn load(&mut self, _: Calibration) {}
}

impl Wired for RangeSlam {
    const NAME: &'static str = "range_slam";
    const LEAD: Sensor = Sensor::Range;
    const AIDS: &'static [Sensor] = &[Sensor::Odometry];
}
