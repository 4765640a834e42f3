//! Fits an ellipsoid as far as the readings support one.
//!
//! The residual is a reading's distance from the surface along the ray from the centre. Unlike the
//! algebraic residual, it cannot be made small by flattening the ellipsoid onto planar readings. A
//! prior keeps the shape round where the readings say nothing, and where they lie in a plane, the
//! centre is not moved across it.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use super::cloud::Cloud;
use super::sphere;
use crate::heading::config::{OffsetMethod, SphereConfig};
use crate::heading::iron::{Iron, STEEPEST};

/// The centre, then the diagonal and the upper triangle of W. The surface is |W(q − centre)| = 1.
type Unknowns = SVector<f64, 9>;
type Normal = SMatrix<f64, 9, 9>;

const ITERATIONS: usize = 8;
/// Errors of neighbouring readings are alike, so however many there are count as this many at most.
const INDEPENDENT_POINTS: f64 = 40.0;
/// How far from round the prior lets the shape be, as a share of its size.
const SHAPE_SIGMA: f64 = 0.15;
/// Readings lie in a plane while their variance across it is below this share of the largest.
const PLANAR_RATIO: f64 = 0.04;
/// The share of the largest variance from which an axis counts as covered.
const COVERED_RATIO: f64 = 0.25;
/// No fit is believed to be better than this share of the readings' spread.
const LEAST_SCATTER: f64 = 0.003;
/// The scatter that the robust weights start from, as the same share.
const FIRST_SCATTER: f64 = 0.1;
/// A fit converges once its centre is known to within this share.
const MOST_SIGMA: f64 = 0.08;
/// Of twelve sectors around the centre, as many must hold a reading: most of a circle.
const LEAST_SECTORS: u32 = 9;

/// The calibration that `points` give, starting from `old`; `None` if they give none.
pub(super) fn fit(points: &[Vector3<f64>], noise_variance: f64, old: &Iron, two_axis: bool) -> Option<Iron> {
    let cloud = Cloud::of(points);
    let size = cloud.variances.sum().sqrt();
    let planar = cloud.variances.z < (PLANAR_RATIO * cloud.variances.x).max(4.0 * noise_variance);
    let normal: Vector3<f64> = cloud.axes.column(2).into();
    let (centre, stretch) = first_guess(points, &cloud, planar, old);
    let radius = points.iter().map(|q| (stretch * (q - centre)).norm()).sum::<f64>() / points.len() as f64;

    // The fit works in units of `size`, about the first guess of the centre.
    let scaled = || points.iter().map(|q| (q - centre) / size);
    let first = pack(&Vector3::zeros(), &(stretch * (size / radius)));
    let prior = prior(&first, planar.then_some(normal));
    let (mut unknowns, mut covariance, mut scatter) = (first, Normal::zeros(), FIRST_SCATTER);
    for _ in 0..ITERATIONS {
        let (information, descent, residual_scale) = normal_equations(scaled(), &unknowns, scatter);
        scatter = residual_scale.max(LEAST_SCATTER);
        let weight = (INDEPENDENT_POINTS / points.len() as f64).min(1.0) / (scatter * scatter);
        covariance = (information * weight + prior).cholesky()?.inverse();
        let step = covariance * (descent * weight + prior * (first - unknowns));
        unknowns += step.cap_magnitude(0.5);
    }

    let (shift, undo) = unpack(&unknowns);
    let mut iron = Iron::new(centre + shift * size, &undo.try_inverse()?, size)?;
    iron.offset_covariance = covariance.fixed_view::<3, 3>(0, 0) * (size * size);
    let sectors = sectors(points, &cloud, &iron.offset);
    let sharp = iron.offset_covariance.trace() < (MOST_SIGMA * size).powi(2);
    iron.converged = sharp && sectors >= LEAST_SECTORS;
    let around = (f64::from(sectors) / f64::from(LEAST_SECTORS)).min(1.0);
    let across = if planar { 0.0 } else { (cloud.variances.z / (COVERED_RATIO * cloud.variances.x)).min(1.0) };
    iron.coverage = around * (2.0 + across) / 3.0;
    if planar && !two_axis {
        let known = old.converged.then(|| normal.dot(&(old.offset_covariance * normal)));
        iron.offset_covariance += normal * normal.transpose() * known.unwrap_or(4.0 * size * size);
        iron.coverage = iron.coverage.max(old.coverage * f64::from(old.converged));
    }
    Some(iron)
}

/// The centre by the published sphere fit, and the old shape if that was known.
///
/// Across a plane of readings the old offset stays, unless it would make the field steeper than the
/// Earth's is. Then nothing is known, and the plane itself is the guess that errs least.
fn first_guess(points: &[Vector3<f64>], cloud: &Cloud, planar: bool, old: &Iron) -> (Vector3<f64>, Matrix3<f64>) {
    let weakest_threshold = if planar { 1.0 } else { 0.0 };
    let config = SphereConfig { middle_threshold: 0.0, weakest_threshold, ..SphereConfig::default() };
    let in_plane = sphere::step(&cloud.mean, points, cloud, OffsetMethod::Thresholded, &config).0;
    let normal = cloud.axes.column(2);
    let height = normal.dot(&(old.offset - cloud.mean));
    let keep = planar && (old.converged || height.abs() < STEEPEST * cloud.variances.sum().sqrt());
    let shape = old.soft_iron.try_inverse().filter(|_| old.converged).unwrap_or_else(Matrix3::identity);
    (if keep { in_plane + normal * height } else { in_plane }, shape)
}

/// The information of the prior about `first`. It leaves the size free, and with no `normal` the centre.
fn prior(first: &Unknowns, normal: Option<Vector3<f64>>) -> Normal {
    const PINNED: f64 = 1e6;
    let shape = unpack(first).1;
    let stiffness = 3.0 / (shape.norm_squared() * SHAPE_SIGMA * SHAPE_SIGMA);
    let mut information = Normal::zeros();
    let mut hold = |jacobian: Unknowns, stiffness: f64| information += jacobian * jacobian.transpose() * stiffness;
    // The squared Frobenius norm of the change of W, without its part along the identity.
    let size = pack(&Vector3::zeros(), &Matrix3::identity()) / 3.0;
    for index in 3..9 {
        let unit = Unknowns::ith(index, 1.0);
        if index < 6 { hold(unit - size, stiffness) } else { hold(unit, 2.0 * stiffness) }
    }
    if let Some(normal) = normal {
        hold(pack(&normal, &Matrix3::zeros()), PINNED);
        // A shear across the plane would move the ellipse in it, just as the centre does.
        for axis in Matrix3::<f64>::identity().column_iter() {
            let inside = axis - normal * normal.dot(&axis);
            hold(by_shape(&normal, &inside), PINNED);
        }
    }
    information
}

/// JᵀJ and −Jᵀr with Cauchy weights, and the residuals' robust scale.
fn normal_equations(
    points: impl Iterator<Item = Vector3<f64>>,
    unknowns: &Unknowns,
    scatter: f64,
) -> (Normal, Unknowns, f64) {
    /// The Cauchy weight falls to a half at this many times the scatter.
    const OUTLIER: f64 = 3.0;
    let (centre, undo) = unpack(unknowns);
    let (mut information, mut descent, mut squares, mut total) = (Normal::zeros(), Unknowns::zeros(), 0.0, 0.0);
    for point in points {
        let ray = point - centre;
        let (length, round) = (ray.norm().max(1e-9), undo * ray);
        let level = round.norm().max(1e-9);
        let residual = length * (1.0 - 1.0 / level);
        let by_level = round * (length / level.powi(3));
        let by_centre = -(ray * (residual / (length * length)) + undo * by_level);
        let jacobian = pack(&by_centre, &Matrix3::zeros()) + by_shape(&by_level, &ray);
        let weight = 1.0 / (1.0 + (residual / (OUTLIER * scatter)).powi(2));
        information.ger(weight, &jacobian, &jacobian, 1.0);
        descent -= jacobian * (weight * residual);
        squares += weight * residual * residual;
        total += weight;
    }
    (information, descent, (squares / total).sqrt() * 1.1)
}

/// The derivative of aᵀWb by the unknowns.
fn by_shape(a: &Vector3<f64>, b: &Vector3<f64>) -> Unknowns {
    let outer = a * b.transpose();
    pack(&Vector3::zeros(), &(outer + outer.transpose() - Matrix3::from_diagonal(&outer.diagonal())))
}

fn pack(centre: &Vector3<f64>, w: &Matrix3<f64>) -> Unknowns {
    [centre.x, centre.y, centre.z, w.m11, w.m22, w.m33, w.m12, w.m13, w.m23].into()
}

fn unpack(u: &Unknowns) -> (Vector3<f64>, Matrix3<f64>) {
    (Vector3::new(u[0], u[1], u[2]), Matrix3::new(u[3], u[6], u[7], u[6], u[4], u[8], u[7], u[8], u[5]))
}

/// How many of twelve sectors around `centre` hold a reading, in the plane of the widest spread.
fn sectors(points: &[Vector3<f64>], cloud: &Cloud, centre: &Vector3<f64>) -> u32 {
    let sector = |point: &Vector3<f64>| {
        let ray = cloud.axes.tr_mul(&(point - centre));
        1_u32 << (((ray.y.atan2(ray.x) + PI) / TAU * 12.0) as u32).min(11)
    };
    points.iter().map(sector).fold(0, |seen, bit| seen | bit).count_ones()
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn the_gradient_matches_differences() {
        let unknowns = Unknowns::from([0.1, -0.2, 0.3, 1.1, 0.9, 1.2, 0.1, -0.05, 0.2]);
        let at = |unknowns: &Unknowns| normal_equations([Vector3::new(0.9, 0.7, -0.8)].into_iter(), unknowns, 1e9);
        let cost = |unknowns: &Unknowns| (at(unknowns).2 / 1.1).powi(2) / 2.0;
        for index in 0..9 {
            let jacobian = (cost(&(unknowns + Unknowns::ith(index, 1e-7))) - cost(&unknowns)) / 1e-7;
            assert_abs_diff_eq!(-at(&unknowns).1[index], jacobian, epsilon = 1e-5);
        }
    }
}
