//! The parameters of the gait frame.

use std::ops::RangeInclusive;

use crate::ParameterError;
use crate::parameters::{choice, parameters};

choice! {
    /// How the sideways axis is found.
    pub enum Method {
        /// The lowest eigenvector of the covariance at one step's lag.
        Autocorrelation = "autocorrelation",
        /// The same direction, by the published descent over two angles.
        Descent = "descent",
        /// The direction with the strongest response at half the step frequency.
        Spectrum = "spectrum",
    }
}

choice! {
    /// How the step time is found.
    pub enum StepTiming {
        /// Half the period of all three axes together.
        Stride = "stride",
        /// As published: the first strong peak in the autocorrelation of the acceleration's length.
        Autocorrelation = "autocorrelation",
        /// As published: the peak in the spectrum of the acceleration's length.
        Spectrum = "spectrum",
    }
}

parameters! {
    /// The parameters of [`GaitFrameEstimator`](super::GaitFrameEstimator).
    pub struct Config {
        /// How the sideways axis is found. `autocorrelation` takes the direction whose acceleration is most
        /// reversed one step later, as an eigenvector. `descent` finds the same by descent over two angles.
        /// `spectrum` takes the direction with the strongest response at half the step frequency.
        method: Method = Method::Autocorrelation;
        /// How the step time is found. `stride` halves the period of all three axes together, which survives
        /// slow, limping and robot gaits. `autocorrelation` and `spectrum` are the published ways, from the
        /// length of the acceleration alone.
        step_timing: StepTiming = StepTiming::Stride;
        /// Slower steps are not walking. `auto` is 0.5 Hz with `stride` timing, and otherwise the published 1 Hz.
        min_step_hz: Option<f64> = None, "Hz", 0.5..=6.0;
        /// Faster steps are not walking. `auto` is 5 Hz with `stride` timing, and otherwise the published 2.5 Hz.
        max_step_hz: Option<f64> = None, "Hz", 0.5..=6.0;
        /// Where the sway keeps to one line, trusts it above the forward surge, which a twisting trunk bends.
        /// `false` weighs both alike, as published.
        favour_sway: bool = true;
        /// The frame has converged once its uncertainty is below this. A healthy gait gives about 5°.
        max_uncertainty: f64 = 15.0, "deg", 1.0..=90.0;
    }
}

impl Config {
    pub(super) fn check_band(&self) -> Result<(), ParameterError> {
        let (low, high) = self.band().into_inner();
        let (name, value, expected) = match self.max_step_hz {
            _ if low < high => return Ok(()),
            Some(_) => ("max_step_hz", high, format!("a number above min_step_hz, which is {low}")),
            None => ("min_step_hz", low, format!("a number below max_step_hz, which is {high}")),
        };
        Err(ParameterError::Invalid { name: name.into(), value: value.to_string(), expected })
    }

    /// The step frequencies that count as walking.
    pub(super) fn band(&self) -> RangeInclusive<f64> {
        let (low, high) = if self.step_timing == StepTiming::Stride { (0.5, 5.0) } else { (1.0, 2.5) };
        self.min_step_hz.unwrap_or(low)..=self.max_step_hz.unwrap_or(high)
    }
}
