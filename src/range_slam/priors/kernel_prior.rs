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
/// The factor on the kernel's variance where an aid measures the acceleration. The ranges alone chose the kernel. They
/// see neither quick motion nor much of a climb, so the kernel would flatten both. Odometry in space gets ten times as
/// much, or the kernel would shrink its scale and its lever arm.
const INERTIAL: f64 = 30.0;
/// By how many metres the height of a tag on a level floor wanders in a second.
const UNEVENNESS: f64 = 0.001;

/// The rows of `K⁻¹`'s factor. Row `n` serves the point that has `n` points before it, and the last all later ones.
#[derive(Clone, Debug)]
pub(crate) struct KernelPrior {
    rows: Vec<Prediction>,
    /// Of each axis, in m².
    pub variances: [f64; 3],
    /// Takes the place of the vertical rows where the path is level.
    level: Prediction,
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
    /// A height that stays, on knots with this spacing. The variance is in m².
    pub fn level(spacing: f64) -> Self {
        Self { taps: vec![-1.0, 1.0], variance: UNEVENNESS.powi(2) * spacing }
    }

    /// A velocity that stays, but for a white acceleration of this spectral density in m²/s³. That is the Matérn 3/2
    /// kernel at an endless width. The variance is in m².
    pub fn coasting(agility: f64, spacing: f64) -> Self {
        Self { taps: vec![1.0, -2.0, 1.0], variance: agility * spacing.powi(3) }
    }
}

/// Its Jacobian is the taps.
#[inline]
fn residual(taps: &[f64], points: &[Vector3<f64>], mean: &Vector3<f64>) -> Vector3<f64> {
    -taps.iter().zip(points).map(|(tap, point)| (point - mean) * *tap).sum::<Vector3<f64>>()
}

impl KernelPrior {
    pub fn new(hyper: &Hyperparameters, config: &Config, Fit { path, map, shows, .. }: &Fit) -> Self {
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
        let across = hyper.amplitude.powi(2)
            * if shows.acceleration {
                INERTIAL
            } else if shows.motion && map.spatial {
                10.0 * INERTIAL
            } else {
                1.0
            };
        let variances = [across, across, across * hyper.vertical.powi(2)];
        Self { rows, variances, level: Prediction::level(path.spacing), mean: path.centre() }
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
            let (free, is_level) = (self.prediction(point), fit.path.level[point]);
            let misses = residual(&free.taps, &points[point + 1 - free.taps.len()..], &self.mean);
            for axis in 0..if is_level && point == 0 { 2 } else { 3 } {
                let (taps, variance, miss) = match axis {
                    2 if is_level => (&self.level.taps, self.level.variance, points[point - 1].z - points[point].z),
                    _ => (&free.taps, free.variance * self.variances[axis], misses[axis]),
                };
                let (taps, weight) =
                    (((point + 1 - taps.len()) * channels + axis, channels, &taps[..]), stretch / variance);
                equations.add_taps(taps, miss, weight);
                if let Some((column, _)) = gain {
                    equations.extend_taps(taps, (column, -miss / fit.map[Key::GAIN]), miss, weight);
                }
            }
        }
        equations.squares() - before
    }

    /// The log determinant of the covariance of a path's control points, without the heights that are level.
    pub fn log_determinant(&self, path: &Path) -> f64 {
        let shapes: Vec<_> = self.rows.iter().map(|row| row.variance.ln()).collect();
        let [x, y, z] = self.variances.map(f64::ln);
        let of_point = |(point, level): (usize, &bool)| {
            let shape = shapes[point.min(shapes.len() - 1)];
            2.0 * shape + x + y + if *level { 0.0 } else { shape + z }
        };
        path.level.iter().enumerate().map(of_point).sum()
    }
}

#[test]
fn jacobian_matches_a_numerical_one() {
    crate::range_slam::sensors::tests::assert_gradient(|fit, ordering, equations| {
        let prior = KernelPrior { mean: Vector3::x(), ..KernelPrior::new(&fit.hyper, &Config::default(), fit) };
        prior.add(fit, ordering.column(Key::GAIN).zip(Some(1.2)), equations);
    });
}
