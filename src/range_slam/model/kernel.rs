//! The kernels, and the hyperparameters that choose among them.

use super::spline::weights;
use super::unknowns::Noise;
use crate::range_slam::config::{Config, Kernel};

/// All that was chosen from the data, or set by the user in its place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hyperparameters {
    pub kernel: Kernel,
    /// In seconds.
    pub width: f64,
    /// The root of the kernel at lag zero, in metres.
    pub amplitude: f64,
    /// The vertical amplitude over the horizontal.
    pub vertical: f64,
    /// The scatter of one range, in metres.
    pub noise: f64,
    /// How many ranges in a row are worth one independent range.
    pub persistence: f64,
    /// The part of a range's error that stays with the place, in metres.
    pub lasting: f64,
    /// For each [`Noise`], the factor on the aid's typical noise.
    pub aid_noise: [f64; Noise::COUNT],
}

/// Stands in until there is a path to take a first guess from.
impl Default for Hyperparameters {
    fn default() -> Self {
        Self {
            kernel: Kernel::Matern32,
            width: 1.0,
            amplitude: 1.0,
            vertical: 1.0,
            noise: 1.0,
            persistence: 1.0,
            lasting: 0.0,
            aid_noise: [1.0; Noise::COUNT],
        }
    }
}

impl Hyperparameters {
    /// The variance with which a range enters the cost.
    pub fn range_variance(&self) -> f64 {
        self.noise * self.noise * self.persistence
    }

    /// The factor on the standard deviation of a row with this noise level.
    pub fn factor(&self, noise: Option<Noise>) -> f64 {
        noise.map_or(1.0, |noise| self.aid_noise[noise.0])
    }

    /// The share of a range's error that the next one repeats.
    pub fn persisting(&self) -> f64 {
        (self.persistence - 1.0) / (self.persistence + 1.0)
    }

    /// The same with whatever the user has set.
    pub fn overridden_by(mut self, config: &Config) -> Self {
        self.kernel = match (config.kernel, self.kernel) {
            (Kernel::Auto, Kernel::ImpulseResponse) => Kernel::Matern32,
            (Kernel::Auto, kernel) | (kernel, _) => kernel,
        };
        self.width = set_width(config).unwrap_or(self.width);
        if let Some(noise) = config.range_noise {
            (self.noise, self.persistence) = (noise, 1.0);
        }
        if let Some(regularisation) = config.regularisation {
            (self.amplitude, self.vertical) = ((self.range_variance() / regularisation).sqrt(), 1.0);
        }
        self
    }

    /// The kernel at `lag` seconds over its value at zero.
    pub fn correlation(&self, config: &Config, lag: f64) -> f64 {
        let widths = lag / self.width;
        match self.kernel {
            Kernel::Gaussian => (-0.5 * widths * widths).exp(),
            Kernel::Matern32 | Kernel::Auto => {
                let a = 3f64.sqrt() * widths;
                (1.0 + a) * (-a).exp()
            }
            Kernel::Matern52 => {
                let a = 5f64.sqrt() * widths;
                (1.0 + a + a * a / 3.0) * (-a).exp()
            }
            Kernel::ImpulseResponse => response_correlation(config, lag),
        }
    }
}

/// How many earlier control points the prior of one depends on.
pub(crate) fn order(kernel: Kernel) -> usize {
    if matches!(kernel, Kernel::Gaussian | Kernel::ImpulseResponse) { 6 } else { 3 }
}

/// The widest kernel, in knot spacings, whose prior a float still resolves.
pub(crate) fn widest(kernel: Kernel) -> f64 {
    if order(kernel) == 3 { 60.0 } else { 10.0 }
}

/// The width, where it is not left to the data.
pub(crate) fn set_width(config: &Config) -> Option<f64> {
    if config.kernel != Kernel::ImpulseResponse {
        return config.kernel_width;
    }
    // As for the Gaussian, the lag at which the kernel has fallen to e^(−1/2); to within a tenth.
    let mut lag = config.impulse_response_period / 2.0;
    while response_correlation(config, lag) > (-0.5f64).exp() {
        lag *= 1.1;
    }
    Some(lag)
}

/// `∫ h(t) h(t + lag) dt` over its value at lag zero, for the response `h` that joins the samples by straight lines.
fn response_correlation(config: &Config, lag: f64) -> f64 {
    let response = &config.impulse_response;
    let sampled = |lag: f64| response.iter().zip(response.iter().skip(lag.abs() as usize)).map(|(a, b)| a * b).sum();
    let joined = |lag: f64| -> f64 {
        let values: [f64; 4] = [-1.0, 0.0, 1.0, 2.0].map(|shift| sampled(lag.floor() + shift));
        weights(lag.fract()).iter().zip(values).map(|(weight, value)| weight * value).sum()
    };
    joined(lag / config.impulse_response_period) / joined(0.0)
}
