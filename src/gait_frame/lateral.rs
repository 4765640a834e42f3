//! Step 2: the sideways axis, as the level direction in which a symmetric matrix is least.

use nalgebra::{Matrix3, Vector2, Vector3};

use crate::mounting::level_basis;

/// The descent's first step and its last, in radians.
const STEPS: (f64, f64) = (0.5, 1e-9);
/// A bound on the descent, which takes some fifty rounds.
const MOST_ROUNDS: usize = 1000;

/// The eigenvalues of a symmetric matrix within the plane normal to up.
#[derive(Clone, Copy, Debug)]
pub(super) struct Level {
    pub least: f64,
    pub most: f64,
    /// The eigenvector of the least.
    pub axis: Vector3<f64>,
}

impl Level {
    pub fn of(matrix: &Matrix3<f64>, up: &Vector3<f64>) -> Self {
        let [x, y] = level_basis(up);
        let (xx, xy, yy) = (x.dot(&(matrix * x)), x.dot(&(matrix * y)), y.dot(&(matrix * y)));
        let (middle, radius) = ((xx + yy) / 2.0, xy.hypot((xx - yy) / 2.0));
        let (sin, cos) = ((2.0 * xy).atan2(xx - yy) / 2.0).sin_cos();
        Self { least: middle - radius, most: middle + radius, axis: cos * y - sin * x }
    }
}

/// The same axis as published (EP 3076870): turn a trial axis down the slope of its autocorrelation,
/// over two angles. A step is kept when it lowers the autocorrelation, and halved when it does not.
pub(super) fn by_descent(matrix: &Matrix3<f64>, up: &Vector3<f64>) -> Vector3<f64> {
    // Up is known from gravity, so it is made the worst direction and is kept apart from the others.
    let vertical = up * up.transpose();
    let level = (Matrix3::identity() - vertical) * matrix * (Matrix3::identity() - vertical);
    let matrix = level + 2.0 * level.norm() * vertical;
    let autocorrelation = |axis: &Vector3<f64>| axis.dot(&(matrix * axis));
    // Of the sensor's three axes, the best is never a summit or a saddle, from which no slope leads.
    let mut axis = Vector3::ith(matrix.diagonal().imin(), 1.0);
    let mut step = STEPS.0;
    for _ in 0..MOST_ROUNDS {
        let [across, along] = level_basis(&axis);
        let slope = Vector2::new(across.dot(&(matrix * axis)), along.dot(&(matrix * axis)));
        let Some(downhill) = (-slope).try_normalize(0.0).filter(|_| step > STEPS.1) else { break };
        let trial = (axis + step * (downhill.x * across + downhill.y * along)).normalize();
        if autocorrelation(&trial) < autocorrelation(&axis) {
            axis = trial;
        } else {
            step /= 2.0;
        }
    }
    axis
}
