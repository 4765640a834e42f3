//! A vehicle's mounting as it is stored.

use serde::{Deserialize, Serialize};

use super::VehicleFrameEstimator;
use crate::calibration::scatter::VEHICLE_SCATTER;
use crate::calibration::{Learnt, Stored};
use crate::estimator::Wired;
use crate::mounting::{Mounting, MountingError, Record};
use crate::sealed::Sealed;

/// No receiver or odometry is further than this from the IMU's clock, in seconds.
const LONGEST_LAG: f64 = 10.0;

/// The mounting, as kept between runs in `vehicle_frame.yaml`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Calibration {
    /// The vehicle's forward axis in sensor axes.
    pub forward: [f64; 3],
    /// Its left axis.
    pub left: [f64; 3],
    /// Its up axis.
    pub up: [f64; 3],
    /// The standard deviation of the error about each of them.
    pub sigma_deg: [f64; 3],
    /// Q, from 0 to 1.
    pub quality: f64,
    /// By how much the receiver or the odometry trailed the IMU.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lag_s: Option<f64>,
}

impl Calibration {
    pub(crate) fn of(mounting: &Mounting) -> Self {
        let Record { forward, left, up, sigma_deg, quality } = Record::of(mounting);
        Self { forward, left, up, sigma_deg, quality, lag_s: mounting.lag }
    }

    pub(super) fn mounting(&self) -> Result<Mounting, MountingError> {
        let Self { forward, left, up, sigma_deg, quality, lag_s } = *self;
        let mounting = Record { forward, left, up, sigma_deg, quality }.mounting()?;
        MountingError::unless_within("lag_s", lag_s.unwrap_or(0.0), -LONGEST_LAG, LONGEST_LAG)?;
        Ok(Mounting { lag: lag_s, ..mounting })
    }
}

impl Sealed for Calibration {}

impl Stored for Calibration {
    const KIND: &'static str = VehicleFrameEstimator::NAME;
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        self.mounting().map(drop).map_err(|error| error.to_string())
    }

    fn learnt(&self) -> Vec<Learnt> {
        vec![Learnt::mounting([self.forward, self.left, self.up], self.sigma_deg, VEHICLE_SCATTER)]
    }
}
