//! The outline of the `range_slam` estimator: it decides nothing yet.

mod config;
mod estimate;
mod trajectory;

use serde::{Deserialize, Serialize};

use crate::calibration::Stored;
use crate::estimator::Wired;
use crate::sample::message::Sensor;
use crate::sample::{Anchor, Odometry, Range, Sample};
use crate::{Estimator, ParameterError};
pub use config::{Config, Kernel, Motion};
pub use estimate::{Beacon, Estimate, Map, OdometryErrors, Residuals, Tuning, Vehicle};
pub use trajectory::{State, Trajectory};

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

impl RangeSlam {
    /// Gives surveyed beacons, which fix the map frame. They outlast `reset`.
    pub fn set_anchors(&mut self, _: &[Anchor]) {}

    /// Takes a range.
    pub fn update_range(&mut self, _: &Range) {}

    /// Takes a pose of the vehicle that carries the tag.
    pub fn update_odometry(&mut self, _: &Odometry) {}

    /// The tag at the last range; `None` until the data decides the map, and while the tag is lost.
    pub fn estimate(&self) -> Option<Estimate> {
        None
    }

    /// The recent path, whenever there is an estimate.
    pub fn trajectory(&self) -> Option<Trajectory> {
        None
    }

    /// The map, once it is decided or loaded.
    pub fn map(&self) -> Option<Map> {
        None
    }

    /// Why the geometry leaves the map or a part of it open, if it does.
    pub fn ambiguous(&self) -> Option<String> {
        None
    }
}

impl Estimator for RangeSlam {
    type Config = Config;
    type Calibration = Calibration;

    fn new(config: Config) -> Result<Self, ParameterError> {
        config.check()?;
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
