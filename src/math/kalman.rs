//! The algebra of a Kalman filter over `N` states. It skips the zeros of sparse models, and never allocates.

use nalgebra::{Matrix3, SMatrix, SVector, Vector2, Vector3};

/// One row of a Jacobian, or a direction in state space, as its (state, factor) entries that are not zero.
pub(crate) type Row = [(usize, f64)];

/// The row that is `vector` in the three states from `first`.
pub(crate) fn along(first: usize, vector: &Vector3<f64>) -> [(usize, f64); 3] {
    [0, 1, 2].map(|axis| (first + axis, vector[axis]))
}

/// The Jacobian of a prediction, F = I + A, as up to `ENTRIES` entries of A that are not zero.
#[derive(Clone, Debug)]
pub(crate) struct Transition<const ENTRIES: usize> {
    entries: [(u8, u8, f64); ENTRIES],
    count: usize,
}

impl<const ENTRIES: usize> Transition<ENTRIES> {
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
    pub fn after<const N: usize>(&self, matrix: &SMatrix<f64, N, N>) -> SMatrix<f64, N, N> {
        let mut product = *matrix;
        for &(row, column, value) in &self.entries[..self.count] {
            add_scaled(&mut product.data.0[usize::from(row)], &matrix.data.0[usize::from(column)], value);
        }
        product
    }
}

/// The mean x and the covariance P of the states.
#[derive(Clone, Debug)]
pub(crate) struct Gaussian<const N: usize> {
    pub mean: SVector<f64, N>,
    pub covariance: SMatrix<f64, N, N>,
}

/// The states as a measurement of three axes sees them: P Hᵀ, and the innovation's covariance H P Hᵀ + R.
pub(crate) struct Projection<const N: usize> {
    cross: [[f64; N]; 3],
    pub covariance: Matrix3<f64>,
}

impl<const N: usize> Default for Gaussian<N> {
    fn default() -> Self {
        Self { mean: SVector::zeros(), covariance: SMatrix::zeros() }
    }
}

impl<const N: usize> Gaussian<N> {
    pub fn pair(&self, first: usize) -> Vector2<f64> {
        Vector2::new(self.mean[first], self.mean[first + 1])
    }

    pub fn set_pair(&mut self, first: usize, value: Vector2<f64>) {
        (self.mean[first], self.mean[first + 1]) = (value.x, value.y);
    }

    pub fn vector(&self, first: usize) -> Vector3<f64> {
        Vector3::new(self.mean[first], self.mean[first + 1], self.mean[first + 2])
    }

    pub fn variance(&self, state: usize) -> f64 {
        self.covariance[(state, state)]
    }

    /// The mean variance of the two states from `first`.
    pub fn pair_variance(&self, first: usize) -> f64 {
        (self.variance(first) + self.variance(first + 1)) / 2.0
    }

    /// The covariance between the vectors that begin at states `rows` and `columns`.
    pub fn block(&self, rows: usize, columns: usize) -> Matrix3<f64> {
        self.covariance.fixed_view::<3, 3>(rows, columns).into_owned()
    }

    /// The variance along `direction` of the vector that begins at state `first`.
    #[inline(always)]
    pub fn variance_along(&self, first: usize, direction: &Vector3<f64>) -> f64 {
        direction.dot(&(self.block(first, first) * direction))
    }

    /// h P hᵀ.
    pub fn variance_of(&self, row: &Row) -> f64 {
        row.iter().flat_map(|&(i, a)| row.iter().map(move |&(j, b)| a * b * self.covariance[(i, j)])).sum()
    }

    /// Gives the states from `first` a new prior: these means, each with `variance` and independent of all others.
    pub fn reset(&mut self, first: usize, means: &[f64], variance: f64) {
        for (state, mean) in (first..).zip(means) {
            self.covariance.row_mut(state).fill(0.0);
            self.covariance.column_mut(state).fill(0.0);
            (self.mean[state], self.covariance[(state, state)]) = (*mean, variance);
        }
    }

    /// P ← F P Fᵀ, kept exactly symmetric. The caller moves the mean, and adds the process noise.
    pub fn predict<const ENTRIES: usize>(&mut self, transition: &Transition<ENTRIES>) {
        self.covariance = transition.after(&transition.after(&self.covariance).transpose());
        self.covariance.fill_upper_triangle_with_lower_triangle();
    }

    /// The same in place, for an F whose only entry off the identity lets state `to` grow by `gain` times `from`.
    #[inline]
    pub fn predict_coupling(&mut self, to: usize, from: usize, gain: f64) {
        let source = self.covariance.data.0[from];
        add_scaled(&mut self.covariance.data.0[to], &source, gain);
        self.covariance.data.0.iter_mut().for_each(|column| column[to] += gain * column[from]);
    }

    /// Predicts `COUNT` Gauss-Markov states from `first`: multiplies them by `kept`, and adds `variance` to each.
    #[inline]
    pub fn predict_decay<const COUNT: usize>(&mut self, first: usize, kept: f64, variance: f64) {
        let shrink = |entries: &mut [f64]| entries.iter_mut().for_each(|entry| *entry *= kept);
        shrink(&mut self.mean.data.0[0][first..first + COUNT]);
        self.covariance.data.0.iter_mut().for_each(|column| shrink(&mut column[first..first + COUNT]));
        shrink(self.covariance.data.0[first..first + COUNT].as_flattened_mut());
        self.add_noise(first, COUNT, variance);
    }

    /// Adds independent process noise to `count` states from `first`.
    pub fn add_noise(&mut self, first: usize, count: usize, variance: f64) {
        (first..first + count).for_each(|state| self.covariance[(state, state)] += variance);
    }

    /// Adds process noise of this covariance to the states from `first`.
    pub fn add_noise_block<const M: usize>(&mut self, first: usize, noise: &SMatrix<f64, M, M>) {
        let mut block = self.covariance.fixed_view_mut::<M, M>(first, first);
        block += noise;
    }

    /// Adds process noise that moves these states together, each by its factor.
    pub fn add_noise_along(&mut self, direction: &Row, variance: f64) {
        for &(i, a) in direction {
            direction.iter().for_each(|&(j, b)| self.covariance[(i, j)] += a * b * variance);
        }
    }

    /// Takes a scalar measurement with noise of `variance`, which exceeds its prediction by `innovation`.
    pub fn update(&mut self, jacobian: &Row, innovation: f64, variance: f64) {
        let mut cross = [0.0; N];
        jacobian.iter().for_each(|&(state, factor)| add_scaled(&mut cross, &self.covariance.data.0[state], factor));
        let total = jacobian.iter().map(|&(state, factor)| factor * cross[state]).sum::<f64>().max(0.0) + variance;
        if total > 0.0 {
            add_scaled(&mut self.mean.data.0[0], &cross, innovation / total);
            let columns = self.covariance.data.0.iter_mut().zip(cross);
            columns.for_each(|(column, share)| add_scaled(column, &cross, -share / total));
        }
    }

    /// The same for a linear measurement, h x = `value`.
    pub fn update_linear(&mut self, jacobian: &Row, value: f64, variance: f64) {
        let predicted: f64 = jacobian.iter().map(|&(state, factor)| factor * self.mean[state]).sum();
        self.update(jacobian, value - predicted, variance);
    }

    /// Prepares a measurement of three axes, from its derivative by each state and the `variance` of each axis.
    pub fn project(&self, jacobian: &[Vector3<f64>; N], variance: f64) -> Projection<N> {
        let (mut cross, mut covariance) = ([[0.0; N]; 3], Matrix3::identity() * variance);
        for (axis, cross) in cross.iter_mut().enumerate() {
            let columns = self.covariance.data.0.iter().zip(jacobian).filter(|(_, slope)| slope[axis] != 0.0);
            columns.for_each(|(column, slope)| add_scaled(cross, column, slope[axis]));
        }
        for (state, slope) in jacobian.iter().enumerate() {
            covariance += slope * Vector3::from_fn(|axis, _| cross[axis][state]).transpose();
        }
        Projection { cross, covariance }
    }

    /// Takes that measurement. `None` if rounding has ruined the covariance.
    pub fn update_vector(&mut self, projection: Projection<N>, innovation: &Vector3<f64>) -> Option<()> {
        // Whitened by the Cholesky factor, the three axes are independent and the update is symmetric.
        let root = projection.covariance.cholesky()?.unpack_dirty();
        let (mut cross, mut innovation) = (projection.cross, *innovation);
        for axis in 0..3 {
            for earlier in 0..axis {
                let done = cross[earlier];
                add_scaled(&mut cross[axis], &done, -root[(axis, earlier)]);
                innovation[axis] -= root[(axis, earlier)] * innovation[earlier];
            }
            let scale = root[(axis, axis)].recip();
            cross[axis].iter_mut().for_each(|entry| *entry *= scale);
            innovation[axis] *= scale;
            add_scaled(&mut self.mean.data.0[0], &cross[axis], innovation[axis]);
        }
        let [x, y, z] = &cross;
        for (state, column) in self.covariance.data.0.iter_mut().enumerate() {
            let (a, b, c) = (x[state], y[state], z[state]);
            (0..N).for_each(|other| column[other] -= a * x[other] + b * y[other] + c * z[other]);
        }
        self.mean.sum().is_finite().then_some(())
    }
}

#[inline]
fn add_scaled<const N: usize>(sum: &mut [f64; N], term: &[f64; N], factor: f64) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += term * factor);
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::sim::Noise;

    #[test]
    fn in_place_predictions_and_a_vector_update_equal_the_dense_equations() {
        let mut noise = Noise::new(1, 0);
        let root = SMatrix::<f64, 7, 7>::from_fn(|_, _| noise.normal(1.0));
        let mut states = Gaussian { mean: SVector::zeros(), covariance: root * root.transpose() };
        let mut transition = SMatrix::<f64, 7, 7>::identity();
        (transition[(1, 6)], transition[(4, 4)]) = (0.3, 0.8);
        let mut prior = transition * states.covariance * transition.transpose();
        prior[(4, 4)] += 0.1;
        states.predict_coupling(1, 6, 0.3);
        states.predict_decay::<1>(4, 0.8, 0.1);

        let (columns, innovation) = (std::array::from_fn(|_| noise.vector(1.0)), noise.vector(1.0));
        let jacobian = SMatrix::<f64, 3, 7>::from_columns(&columns);
        let covariance = jacobian * prior * jacobian.transpose() + Matrix3::identity() * 0.2;
        let gain = prior * jacobian.transpose() * covariance.try_inverse().unwrap();
        states.update_vector(states.project(&columns, 0.2), &innovation).unwrap();
        assert_abs_diff_eq!(states.mean, gain * innovation, epsilon = 1e-10);
        assert_abs_diff_eq!(states.covariance, prior - gain * jacobian * prior, epsilon = 1e-10);
    }
}
