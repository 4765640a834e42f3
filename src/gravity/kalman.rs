//! The filter's state, and Kalman algebra that skips the zeros of its sparse models.

use nalgebra::{SMatrix, SVector, Vector2, Vector3};

/// The small turn about level x and y that is still to be applied to the orientation, in radians.
pub(super) const TILT: usize = 0;
/// The gyro's bias in sensor axes, in rad/s.
pub(super) const GYRO_BIAS: usize = 2;
/// The accelerometer's bias in sensor axes, in m/s².
pub(super) const FORCE_BIAS: usize = 5;
/// The integral of horizontal acceleration in the level frame, in m/s.
pub(super) const VELOCITY: usize = 8;
/// The velocity of travel: the part that changes smoothly, and turns with the body.
pub(super) const TRAVEL: usize = 10;
/// The cosine and sine of the yaw from an aid's frame to the level frame, times the aid's scale.
pub(super) const LINK: usize = 12;
/// Seconds by which an aid's reports are older than their stamps.
pub(super) const LAG: usize = 14;
pub(super) const SIZE: usize = 15;

/// Room for the entries of the largest transition, which has 30.
const ENTRIES: usize = 32;

pub(super) type State = SVector<f64, SIZE>;
pub(super) type Covariance = SMatrix<f64, SIZE, SIZE>;

/// The Jacobian of a step, F = I + A, as the entries of A that are not zero.
#[derive(Clone, Debug)]
pub(super) struct Transition {
    entries: [(u8, u8, f64); ENTRIES],
    count: usize,
}

impl Transition {
    pub fn identity() -> Self {
        Self { entries: [(0, 0, 0.0); ENTRIES], count: 0 }
    }

    /// Adds `block` with its first entry at this row and column.
    pub fn add<const R: usize, const C: usize>(&mut self, row: usize, column: usize, block: &SMatrix<f64, R, C>) {
        for (index, value) in block.iter().enumerate().filter(|(_, value)| **value != 0.0) {
            self.entries[self.count] = ((row + index % R) as u8, (column + index / R) as u8, *value);
            self.count += 1;
        }
    }

    /// `matrix` times Fᵀ.
    pub fn after(&self, matrix: &Covariance) -> Covariance {
        let mut product = *matrix;
        for &(row, column, value) in &self.entries[..self.count] {
            add_scaled(&mut product.data.0[usize::from(row)], &matrix.data.0[usize::from(column)], value);
        }
        product
    }
}

/// A Gaussian belief.
#[derive(Clone, Debug)]
pub(super) struct Belief {
    pub mean: State,
    pub covariance: Covariance,
}

impl Belief {
    pub fn pair(&self, first: usize) -> Vector2<f64> {
        Vector2::new(self.mean[first], self.mean[first + 1])
    }

    pub fn set_pair(&mut self, first: usize, value: Vector2<f64>) {
        (self.mean[first], self.mean[first + 1]) = (value.x, value.y);
    }

    pub fn triple(&self, first: usize) -> Vector3<f64> {
        Vector3::new(self.mean[first], self.mean[first + 1], self.mean[first + 2])
    }

    /// The mean variance of the two states from `first`.
    pub fn pair_variance(&self, first: usize) -> f64 {
        (self.covariance[(first, first)] + self.covariance[(first + 1, first + 1)]) / 2.0
    }

    /// The variance along `direction` of the three states from `first`.
    pub fn variance_along(&self, first: usize, direction: &Vector3<f64>) -> f64 {
        direction.dot(&(self.covariance.fixed_view::<3, 3>(first, first) * direction))
    }

    /// Adds independent noise to `count` states from `first`.
    pub fn widen(&mut self, first: usize, count: usize, variance: f64) {
        (first..first + count).for_each(|index| self.covariance[(index, index)] += variance);
    }

    /// Adds noise that moves these states together, each by its factor.
    pub fn widen_along(&mut self, row: &[(usize, f64)], variance: f64) {
        for &(i, a) in row {
            row.iter().for_each(|&(j, b)| self.covariance[(i, j)] += a * b * variance);
        }
    }

    /// Makes one state independent of all others, with this mean and standard deviation.
    pub fn replace(&mut self, index: usize, mean: f64, sigma: f64) {
        self.covariance.row_mut(index).fill(0.0);
        self.covariance.column_mut(index).fill(0.0);
        (self.mean[index], self.covariance[(index, index)]) = (mean, sigma * sigma);
    }

    /// P ← F P Fᵀ, kept exactly symmetric.
    pub fn propagate(&mut self, transition: &Transition) {
        self.covariance = transition.after(&transition.after(&self.covariance).transpose());
        self.covariance.fill_upper_triangle_with_lower_triangle();
    }

    /// The variance of the sum of these states, each times its factor.
    pub fn variance_of(&self, row: &[(usize, f64)]) -> f64 {
        row.iter().flat_map(|&(i, a)| row.iter().map(move |&(j, b)| a * b * self.covariance[(i, j)])).sum()
    }

    /// Takes a measurement of the sum of these states that exceeds its prediction by `innovation`.
    pub fn observe(&mut self, row: &[(usize, f64)], innovation: f64, noise: f64) {
        let mut spread = [0.0; SIZE];
        row.iter().for_each(|&(index, factor)| add_scaled(&mut spread, &self.covariance.data.0[index], factor));
        let variance = row.iter().map(|&(index, factor)| factor * spread[index]).sum::<f64>().max(0.0) + noise;
        add_scaled(&mut self.mean.data.0[0], &spread, innovation / variance);
        for (column, share) in self.covariance.data.0.iter_mut().zip(spread) {
            add_scaled(column, &spread, -share / variance);
        }
    }

    /// Takes a measurement that the sum of these states is `value`.
    pub fn observe_value(&mut self, row: &[(usize, f64)], value: f64, noise: f64) {
        let predicted: f64 = row.iter().map(|&(index, factor)| factor * self.mean[index]).sum();
        self.observe(row, value - predicted, noise);
    }

    /// Whether rounding or absurd input has left it usable.
    pub fn is_sound(&self) -> bool {
        (0..SIZE).all(|index| self.mean[index].abs() < 1e6 && (1e-18..1e12).contains(&self.covariance[(index, index)]))
    }
}

fn add_scaled(sum: &mut [f64; SIZE], term: &[f64; SIZE], factor: f64) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += term * factor);
}

/// A level vector turned a quarter to the left.
pub(super) fn left_of(vector: &Vector2<f64>) -> Vector2<f64> {
    Vector2::new(-vector.y, vector.x)
}

/// The share by which a sample of `seconds` moves a mean that forgets over `memory` seconds.
pub(super) fn gain(seconds: f64, memory: f64) -> f64 {
    seconds / (seconds + memory)
}
