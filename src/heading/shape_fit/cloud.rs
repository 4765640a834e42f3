//! Principal component analysis of a set of readings.

use nalgebra::{Matrix3, Vector3};

/// The eigenvalues of a symmetric matrix, falling, and its eigenvectors as columns in that order.
pub(crate) fn principal_axes(matrix: &Matrix3<f64>) -> (Vector3<f64>, Matrix3<f64>) {
    /// Far more than a finite matrix needs; one with a NaN would never finish.
    const ITERATIONS: usize = 200;
    let Some(eigen) = matrix.try_symmetric_eigen(f64::EPSILON, ITERATIONS) else {
        return (Vector3::zeros(), Matrix3::identity());
    };
    let mut order = [0, 1, 2];
    order.sort_unstable_by(|a, b| eigen.eigenvalues[*b].total_cmp(&eigen.eigenvalues[*a]));
    let values = Vector3::from_fn(|rank, _| eigen.eigenvalues[order[rank]].max(0.0));
    (values, Matrix3::from_fn(|row, rank| eigen.eigenvectors[(row, order[rank])]))
}

/// How a set of readings lies.
pub(super) struct Cloud {
    pub mean: Vector3<f64>,
    /// The variances along `axes`, falling.
    pub variances: Vector3<f64>,
    pub axes: Matrix3<f64>,
}

impl Cloud {
    pub fn of(points: &[Vector3<f64>]) -> Self {
        let count = points.len() as f64;
        let mean = points.iter().sum::<Vector3<f64>>() / count;
        let scatter: Matrix3<f64> = points.iter().map(|point| (point - mean) * (point - mean).transpose()).sum();
        let (variances, axes) = principal_axes(&(scatter / count));
        Self { mean, variances, axes }
    }
}
