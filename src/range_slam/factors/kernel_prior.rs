//! The kernel as a banded prior on the control points.
//!
//! The published risk penalises `αᵀKα`, which for the path's values `x = Kα` is `xᵀK⁻¹x`. On evenly
//! spaced knots, `K⁻¹` factors into rows that each predict one point from those before it. For these
//! kernels the last few points carry nearly all of that prediction, so the rows are cut there
//! (Levinson's recursion), which keeps the kernel exact at the nearest lags and makes `K⁻¹` a band.

use nalgebra::Vector3;

use crate::math::least_squares::NormalEquations;
use crate::range_slam::config::Config;
use crate::range_slam::model::{Fit, Hyperparameters, Key, Path, order};

/// Added to the kernel at lag zero, since the Gaussian's matrix is singular to a float's precision.
const NUGGET: f64 = 1e-12;
/// The factor on the kernel's variance where an IMU measures the acceleration. The ranges alone chose the kernel, and
/// they see neither quick motion nor much of a climb, which it would now flatten.
const INERTIAL: f64 = 30.0;

/// The rows of `K⁻¹`'s factor. Row `n` serves the point that has `n` points before it, and the last all later ones.
#[derive(Clone, Debug)]
pub(crate) struct KernelPrior {
    rows: Vec<Prediction>,
    /// Of each axis, in m².
    pub variances: [f64; 3],
    /// Where the path returns to in a long silence.
    pub mean: Vector3<f64>,
}

/// `Σ taps[k] · point[k]`, oldest first and ending in 1, has mean zero and this variance at amplitude 1.
#[derive(Clone, Debug)]
pub(crate) struct Prediction {
    pub taps: Vec<f64>,
    pub variance: f64,
}

impl Prediction {
    /// The control point after `points` whose residual is zero.
    pub fn next(&self, points: &[Vector3<f64>], mean: &Vector3<f64>) -> Vector3<f64> {
        mean + residual(&self.taps, &points[points.len() + 1 - self.taps.len()..], mean)
    }
}

/// Its Jacobian is the taps.
#[inline]
fn residual(taps: &[f64], points: &[Vector3<f64>], mean: &Vector3<f64>) -> Vector3<f64> {
    -taps.iter().zip(points).map(|(tap, point)| (point - mean) * *tap).sum::<Vector3<f64>>()
}

impl KernelPrior {
    pub fn new(hyper: &Hyperparameters, config: &Config, path: &Path) -> Self {
        let lags: Vec<_> =
            (1..=order(hyper.kernel)).map(|lag| hyper.correlation(config, lag as f64 * path.spacing)).collect();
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
        let level = hyper.amplitude.powi(2) * if path.turns.is_empty() { 1.0 } else { INERTIAL };
        Self { rows, variances: [level, level, level * hyper.vertical.powi(2)], mean: path.centre() }
    }

    #[inline]
    pub fn prediction(&self, point: usize) -> &Prediction {
        &self.rows[point.min(self.rows.len() - 1)]
    }

    /// Adds the penalty, and returns it. Given the gain's column and a reference, it grows with their ratio.
    pub fn add(&self, fit: &Fit, gain: Option<(usize, f64)>, equations: &mut NormalEquations) -> f64 {
        let (points, channels, before) = (&fit.path.points, fit.channels(), equations.squares());
        let stretch = gain.map_or(1.0, |(_, reference)| (fit.map[Key::GAIN] / reference).powi(2));
        for point in 0..points.len() {
            let Prediction { taps, variance } = self.prediction(point);
            let first = point + 1 - taps.len();
            let residual = residual(taps, &points[first..], &self.mean);
            for axis in 0..fit.map.axes() {
                let (first, weight) = (first * channels + axis, stretch / (variance * self.variances[axis]));
                equations.add_taps((first, channels, taps), residual[axis], weight);
                if let Some((column, _)) = gain {
                    let by_gain = (column, -residual[axis] / fit.map[Key::GAIN]);
                    equations.extend_taps((first, channels, taps), by_gain, residual[axis], weight);
                }
            }
        }
        equations.squares() - before
    }

    /// Of the covariance of `points` control points along `axes` axes.
    pub fn log_determinant(&self, points: usize, axes: usize) -> f64 {
        let early = points.min(self.rows.len());
        let shape = self.rows[..early].iter().map(|row| row.variance.ln()).sum::<f64>()
            + (points - early) as f64 * self.prediction(points).variance.ln();
        self.variances[..axes].iter().map(|variance| shape + points as f64 * variance.ln()).sum()
    }
}

#[test]
fn jacobian_matches_a_numerical_one() {
    super::tests::assert_gradient(|fit, ordering, equations| {
        let prior = KernelPrior { mean: Vector3::x(), ..KernelPrior::new(&fit.hyper, &Config::default(), &fit.path) };
        prior.add(fit, ordering.column(Key::GAIN).zip(Some(1.2)), equations);
    });
}
