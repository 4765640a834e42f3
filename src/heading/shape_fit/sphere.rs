//! The published offset updates (EP 1832889): a step towards the centre of a sphere, taken along
//! each principal axis of the readings as far as that axis is trusted.
//!
//! With X the rows (q − mean q)ᵀ and j = ½(|q|² − mean |q|²), the centre minimises |Xc − j|². Along
//! the eigenvector uₖ of A = XᵀX it lies uₖ·(Xᵀj − Ac₀) / λₖ from the old offset c₀. Readings of a
//! two-axis sensor have z = 0, so λ₃ = 0, and the same equations fit a circle.

use nalgebra::{Matrix3, Vector3};

use super::cloud::{Cloud, principal_axes};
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
    let right_side: Vector3<f64> = points.iter().map(|q| (q - cloud.mean) * (q - old).norm_squared() / 2.0).sum();
    let ratios = cloud.variances / cloud.variances.x;
    let gains = gains(&ratios, method, config);
    let along = |values: Vector3<f64>| cloud.axes * Matrix3::from_diagonal(&values) * cloud.axes.transpose();
    (old + along(gains) * right_side / (cloud.variances.x * points.len() as f64), along(gains.component_mul(&ratios)))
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
    let variances = principal_axes(&iron.offset_covariance).0;
    let resolved = variances.map(|variance| (RESOLVED * RESOLVED * spread / variance).min(1.0));
    iron.coverage = resolved.mean();
    let round = scatter < WORST_FIT * WORST_FIT * spread;
    iron.converged = round && resolved.y >= 1.0;
    Some(iron)
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use OffsetMethod::{Thresholded, Weighted};

    const CENTRE: Vector3<f64> = Vector3::new(18.0, -27.0, 12.0);
    const OLD: Vector3<f64> = Vector3::new(1.0, 2.0, -3.0);

    /// Points of a sphere about [`CENTRE`], within these angles east and north of its x axis.
    fn patch(longitude: f64, latitudes: [f64; 3]) -> Vec<Vector3<f64>> {
        let point =
            |east: f64, north: f64| Vector3::new(east.cos() * north.cos(), east.sin() * north.cos(), north.sin());
        (-5..=5)
            .flat_map(|step| latitudes.map(|north| CENTRE + 50.0 * point(longitude * f64::from(step) / 5.0, north)))
            .collect()
    }

    fn moved(points: &[Vector3<f64>], method: OffsetMethod, config: &SphereConfig) -> Vector3<f64> {
        step(&OLD, points, &Cloud::of(points), method, config).0
    }

    #[test]
    fn thresholded_moves_in_space_in_a_plane_or_along_a_line() {
        let moved = |points: Vec<Vector3<f64>>| moved(&points, Thresholded, &SphereConfig::default());
        assert_abs_diff_eq!(moved(patch(2.8, [-0.8, 0.0, 0.8])), CENTRE, epsilon = 1e-9);
        assert_abs_diff_eq!(
            moved(patch(2.8, [-0.1, 0.0, 0.1])),
            Vector3::new(CENTRE.x, CENTRE.y, OLD.z),
            epsilon = 1e-9
        );
        assert_abs_diff_eq!(moved(patch(0.3, [0.0; 3])), Vector3::new(OLD.x, CENTRE.y, OLD.z), epsilon = 1e-9);
    }

    #[test]
    fn distrust_follows_the_published_curves() {
        let power = SphereConfig::default();
        assert_abs_diff_eq!(distrust(0.25, 0.5, &power), 0.5);
        let curve = SphereConfig { shape: WeightShape::SCurve, s_exponent: 0.5, ..power };
        for (ratio, expected) in [(0.0, 1.0), (0.0625, 0.625), (0.25, 0.5), (0.5625, 0.375), (1.0, 0.0)] {
            assert_abs_diff_eq!(distrust(ratio, 2.0, &curve), expected, epsilon = 1e-12);
        }
    }

    #[test]
    fn a_quarter_of_the_spread_gives_a_third_of_the_step() {
        // r = ¼ and κ = ½ give m = ½, and w = ⅛ / (⅛ + ¼).
        let ratios = Vector3::new(1.0, 1.0, 0.25);
        let weights = gains(&ratios, Weighted, &SphereConfig::default()).component_mul(&ratios);
        assert_abs_diff_eq!(weights, Vector3::new(1.0, 1.0, 1.0 / 3.0), epsilon = 1e-12);
    }

    #[test]
    fn weighted_equals_the_patents_bordered_system() {
        let points = patch(1.2, [0.0, 0.3, 0.7]);
        let cloud = Cloud::of(&points);
        let count = points.len();
        let x = DMatrix::from_fn(count, 3, |row, axis| points[row][axis] - cloud.mean[axis]);
        let mean_square = points.iter().map(Vector3::norm_squared).sum::<f64>() / count as f64;
        let j = DVector::from_fn(count, |row, _| (points[row].norm_squared() - mean_square) / 2.0);
        for shape in [WeightShape::Power, WeightShape::SCurve] {
            let config = SphereConfig { shape, middle_exponent: 0.7, weakest_exponent: 0.3, ..SphereConfig::default() };
            let (mut system, mut right) = (DMatrix::zeros(5, 5), DVector::zeros(5));
            system.view_mut((0, 0), (3, 3)).copy_from(&(x.tr_mul(&x) * 2.0));
            right.rows_mut(0, 3).copy_from(&(x.tr_mul(&j) * 2.0));
            for (axis, exponent) in [(1, 0.7), (2, 0.3)] {
                let (m, u) =
                    (distrust(cloud.variances[axis] / cloud.variances.x, exponent, &config), cloud.axes.column(axis));
                (0..3).for_each(|row| (system[(row, axis + 2)], system[(axis + 2, row)]) = (m * u[row], m * u[row]));
                system[(axis + 2, axis + 2)] = (m - 1.0) / (2.0 * cloud.variances.x * count as f64);
                right[axis + 2] = m * u.dot(&OLD);
            }
            let solution = system.try_inverse().unwrap() * right;
            assert_abs_diff_eq!(
                moved(&points, Weighted, &config).as_slice(),
                &solution.as_slice()[..3],
                epsilon = 1e-7
            );
        }
    }

    #[test]
    fn two_axes_fit_a_circle_and_a_short_arc_moves_along_its_chord() {
        let flat = |longitude: f64| patch(longitude, [0.0; 3]).iter().map(|q| q.xy().push(0.0)).collect::<Vec<_>>();
        for method in [Thresholded, Weighted] {
            let circle = moved(&flat(std::f64::consts::TAU * 5.0 / 11.0), method, &SphereConfig::default());
            assert_abs_diff_eq!(circle, Vector3::new(CENTRE.x, CENTRE.y, OLD.z), epsilon = 1e-9);
            let arc = moved(&flat(0.05), method, &SphereConfig::default());
            assert_abs_diff_eq!(arc, Vector3::new(OLD.x, CENTRE.y, OLD.z), epsilon = 1e-2);
        }
    }
}
