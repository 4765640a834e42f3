//! The published offset updates (EP 1832889): a step towards the centre of a sphere, taken along
//! each principal axis of the readings as far as that axis is trusted.
//!
//! With X the rows (q − mean q)ᵀ and j = ½(|q|² − mean |q|²), the centre minimises |Xc − j|². Along
//! the eigenvector uₖ of A = XᵀX it lies uₖ·(Xᵀj − Ac₀) / λₖ from the old offset c₀. Readings of a
//! two-axis sensor have z = 0, so λ₃ = 0, and the same equations fit a circle.

use nalgebra::{Matrix3, Vector3};

use super::Cloud;
use crate::heading::config::{Config, OffsetMethod, SphereConfig, WeightShape};
use crate::heading::iron::Iron;

/// Eigenvalue ratios below this are rounding.
const FLAT: f64 = 1e-12;
/// An axis is known once the updates have left less than this share of its first error.
const RESOLVED: f64 = 0.1;
/// Readings that scatter about the sphere by more than this share of their spread are no sphere.
const WORST_FIT: f64 = 0.25;

/// The distrust m of an axis whose eigenvalue is `ratio` times the largest.
fn distrust(ratio: f64, exponent: f64, config: &SphereConfig) -> f64 {
    match config.shape {
        WeightShape::Power => 1.0 - ratio.powf(exponent),
        WeightShape::SCurve => {
            let centred = 2.0 * ratio.powf(config.s_exponent) - 1.0;
            0.5 - 0.5 * centred.abs().powf(exponent).copysign(centred)
        }
    }
}

/// The weight of each axis over its eigenvalue ratio, wₖ / rₖ, which stays finite as rₖ vanishes.
fn gains(ratios: &Vector3<f64>, method: OffsetMethod, config: &SphereConfig) -> Vector3<f64> {
    let gain = |ratio: f64, threshold: f64, exponent: f64| match method {
        _ if ratio < FLAT => 0.0,
        OffsetMethod::Thresholded if ratio > threshold => 1.0 / ratio,
        OffsetMethod::Thresholded => 0.0,
        _ => {
            let m = distrust(ratio, exponent, config);
            (1.0 - m) / (ratio * (1.0 - m) + m * m)
        }
    };
    let middle = gain(ratios.y, config.middle_threshold, config.middle_exponent);
    Vector3::new(1.0, middle, gain(ratios.z, config.weakest_threshold, config.weakest_exponent))
}

/// The new offset, and the matrix Σ wₖuₖuₖᵀ by which it has followed the centre.
pub(super) fn step(
    old: &Vector3<f64>,
    points: &[Vector3<f64>],
    cloud: &Cloud,
    method: OffsetMethod,
    config: &SphereConfig,
) -> (Vector3<f64>, Matrix3<f64>) {
    // With the origin at c₀, Xᵀj − Ac₀ is Xᵀj; and the mean in j drops out, as the rows sum to zero.
    let pull: Vector3<f64> = points.iter().map(|q| (q - cloud.mean) * (q - old).norm_squared() / 2.0).sum();
    let ratios = cloud.variances / cloud.variances.x;
    let gains = gains(&ratios, method, config);
    let along = |values: Vector3<f64>| cloud.axes * Matrix3::from_diagonal(&values) * cloud.axes.transpose();
    (old + along(gains) * pull / (cloud.variances.x * points.len() as f64), along(gains.component_mul(&ratios)))
}

/// The calibration after one update. Its covariance carries what the updates have not yet corrected.
pub(super) fn update(old: &Iron, points: &[Vector3<f64>], noise_variance: f64, config: &Config) -> Option<Iron> {
    let cloud = Cloud::of(points);
    let (offset, followed) = step(&old.offset, points, &cloud, config.offset_method, &config.sphere);
    let count = points.len() as f64;
    let strength = points.iter().map(|q| (q - offset).norm()).sum::<f64>() / count;
    let scatter = points.iter().map(|q| ((q - offset).norm() - strength).powi(2)).sum::<f64>() / count;
    let spread = cloud.variances.sum();

    let first_error = if old.strength > 0.0 {
        old.offset_covariance
    } else {
        Matrix3::identity() * cloud.mean.norm_squared().max(spread)
    };
    let left = Matrix3::identity() - followed;
    let fit_variance = (scatter.max(noise_variance) * strength * strength / spread).max(FLAT * spread) * 3.0 / count;
    let mut iron = Iron::new(offset, &Matrix3::identity(), strength)?;
    iron.offset_covariance = left * first_error * left + Matrix3::identity() * fit_variance;
    let variances = super::principal_axes(&iron.offset_covariance).0;
    let resolved = variances.map(|variance| (RESOLVED * RESOLVED * spread / variance).min(1.0));
    iron.coverage = resolved.mean();
    let round = scatter < WORST_FIT * WORST_FIT * spread && spread > 100.0 * noise_variance;
    iron.converged = round && resolved.y >= 1.0;
    Some(iron)
}
