//! The gyro's bias, as it is kept between runs.

use serde::{Deserialize, Serialize};

use crate::calibration::scatter::BIAS_SCATTER;
use crate::calibration::{Learnt, Stored};
use crate::sealed::Sealed;

/// No working gyro is off by more, in rad/s. Cheap ones reach a sixth of it.
pub(super) const MAX_BIAS: f64 = 0.5;

/// What is kept between runs: the gyro's bias.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Calibration {
    /// What the gyro reads at rest, in sensor axes.
    pub gyro_bias_rad_per_s: [f64; 3],
    /// Its standard deviation along each axis, when it was stored.
    pub gyro_bias_sigma_rad_per_s: [f64; 3],
}

impl Sealed for Calibration {}

impl Stored for Calibration {
    const KIND: &'static str = "gravity";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        if !self.gyro_bias_rad_per_s.iter().all(|bias| bias.abs() <= MAX_BIAS) {
            return Err(format!("`gyro_bias_rad_per_s` must hold numbers from -{MAX_BIAS} to {MAX_BIAS}"));
        }
        if !self.gyro_bias_sigma_rad_per_s.iter().all(|sigma| *sigma > 0.0 && *sigma <= MAX_BIAS) {
            return Err(format!("`gyro_bias_sigma_rad_per_s` must hold numbers above 0 and up to {MAX_BIAS}"));
        }
        Ok(())
    }

    fn learnt(&self) -> Vec<Learnt> {
        let (value, sigma) = (self.gyro_bias_rad_per_s.to_vec().into(), self.gyro_bias_sigma_rad_per_s.into());
        vec![Learnt { name: "gyro bias", value, sigma, scatter: BIAS_SCATTER }]
    }
}
