//! The kernel as a banded prior on the control points.
//!
//! The published risk penalises `αᵀKα`, which for the path's values `x = Kα` is `xᵀK⁻¹x`. On evenly
//! spaced knots, `K⁻¹` factors into rows that each predict one point from those before it. For these
//! kernels the last few points carry nearly all of that prediction, so the rows are cut there
//! (Levinson's recursion), which keeps the kernel exact at the nearest lags and makes `K⁻¹` a band.

use super::trajectory::weights;
use super::{Config, Kernel};

/// How many earlier points a prediction uses, for the Matérn kernels and for the others.
const ORDERS: (usize, usize) = (3, 6);
/// Added to the kernel at lag zero, since the Gaussian's matrix is singular to a float's precision.
const NUGGET: f64 = 1e-12;

/// All that was chosen from the data, or set by the user in its place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Model {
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
    /// The odometry's errors per root of a metre: ahead and across in metres, and in yaw in radians.
    pub odometry: [f64; 3],
}

impl Model {
    /// Stands in until there is a path to take a model from.
    pub const BLANK: Self = Self {
        kernel: Kernel::Matern32,
        width: 1.0,
        amplitude: 1.0,
        vertical: 1.0,
        noise: 1.0,
        persistence: 1.0,
        // Wheels on ordinary ground.
        odometry: [0.03, 0.02, 0.01],
    };

    /// The variance with which a range enters the risk.
    pub fn range_variance(&self) -> f64 {
        self.noise * self.noise * self.persistence
    }

    /// The share of a range's error that the next one repeats.
    pub fn persisting(&self) -> f64 {
        (self.persistence - 1.0) / (self.persistence + 1.0)
    }

    /// The same with whatever the user has set.
    pub fn obeying(mut self, config: &Config) -> Self {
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
pub(super) fn order(kernel: Kernel) -> usize {
    if matches!(kernel, Kernel::Gaussian | Kernel::ImpulseResponse) { ORDERS.1 } else { ORDERS.0 }
}

/// The widest kernel, in knot spacings, whose prior a float still resolves.
pub(super) fn widest(kernel: Kernel) -> f64 {
    if order(kernel) == ORDERS.0 { 60.0 } else { 10.0 }
}

/// The width, where it is not left to the data.
pub(super) fn set_width(config: &Config) -> Option<f64> {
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

/// The rows of `K⁻¹`'s factor. Row `n` serves the point that has `n` points before it, and the last all later ones.
#[derive(Clone, Debug)]
pub(super) struct Smoothness {
    rows: Vec<Prediction>,
    /// Of each axis, in m².
    pub variances: [f64; 3],
}

/// `Σ taps[k] · point[k]`, oldest first and ending in 1, has mean zero and this variance at amplitude 1.
#[derive(Clone, Debug)]
pub(super) struct Prediction {
    pub taps: Vec<f64>,
    pub variance: f64,
}

impl Smoothness {
    pub fn new(model: &Model, config: &Config, spacing: f64) -> Self {
        let lags: Vec<_> =
            (1..=order(model.kernel)).map(|lag| model.correlation(config, lag as f64 * spacing)).collect();
        let mut rows = vec![Prediction { taps: vec![1.0], variance: 1.0 + NUGGET }];
        for known in 0..lags.len() {
            let Prediction { taps, variance } = &rows[known];
            let missed: f64 = taps.iter().zip(&lags).map(|(tap, lag)| tap * lag).sum();
            let reflection = (-missed / variance).clamp(NUGGET - 1.0, 1.0 - NUGGET);
            let tap = |index: usize| taps.get(index).copied().unwrap_or(0.0);
            let taps = (0..=known + 1).map(|k| tap(k.wrapping_sub(1)) + reflection * tap(known.wrapping_sub(k)));
            let variance = (variance * (1.0 - reflection * reflection)).max(NUGGET);
            rows.push(Prediction { taps: taps.collect(), variance });
        }
        let level = model.amplitude.powi(2);
        Self { rows, variances: [level, level, level * model.vertical.powi(2)] }
    }

    #[inline]
    pub fn prediction(&self, point: usize) -> &Prediction {
        &self.rows[point.min(self.rows.len() - 1)]
    }

    /// Of the covariance of `points` control points along `axes` axes.
    pub fn log_determinant(&self, points: usize, axes: usize) -> f64 {
        let early = points.min(self.rows.len());
        let shape = self.rows[..early].iter().map(|row| row.variance.ln()).sum::<f64>()
            + (points - early) as f64 * self.prediction(points).variance.ln();
        self.variances[..axes].iter().map(|variance| shape + points as f64 * variance.ln()).sum()
    }
}
