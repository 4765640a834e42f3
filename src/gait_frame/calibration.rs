//! A walker's mounting as it is stored.

use serde::{Deserialize, Serialize};

use super::GaitFrameEstimator;
use crate::calibration::scatter::WALKER_SCATTER;
use crate::calibration::{Learnt, Stored};
use crate::estimator::Wired;
use crate::mounting::{Mounting, MountingError, Record};
use crate::sealed::Sealed;

/// The mounting, as kept between runs in `gait_frame.yaml`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Calibration {
    /// The walker's forward axis in sensor axes.
    pub forward: [f64; 3],
    /// Its left axis.
    pub left: [f64; 3],
    /// Its up axis.
    pub up: [f64; 3],
    /// The standard deviation of the error about each of them.
    pub sigma_deg: [f64; 3],
    /// Q, from 0 to 1.
    pub quality: f64,
    /// Whether forward and left may both point the other way.
    pub sign_is_guess: bool,
}

impl Calibration {
    pub(crate) fn of(mounting: &Mounting) -> Self {
        let Record { forward, left, up, sigma_deg, quality } = Record::of(mounting);
        Self { forward, left, up, sigma_deg, quality, sign_is_guess: mounting.sign_is_guess }
    }

    pub(super) fn mounting(&self) -> Result<Mounting, MountingError> {
        let Self { forward, left, up, sigma_deg, quality, sign_is_guess } = *self;
        Ok(Mounting { sign_is_guess, ..Record { forward, left, up, sigma_deg, quality }.mounting()? })
    }
}

impl Sealed for Calibration {}

impl Stored for Calibration {
    const KIND: &'static str = GaitFrameEstimator::NAME;
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        self.mounting().map(drop).map_err(|error| error.to_string())
    }

    fn learnt(&self) -> Vec<Learnt> {
        vec![Learnt::mounting([self.forward, self.left, self.up], self.sigma_deg, WALKER_SCATTER)]
    }
}
