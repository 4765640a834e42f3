//! The algebra of the field filter: a mean and a covariance over its sixteen states.

use nalgebra::{Matrix3, Vector3};

pub(super) const STATES: usize = 16;

pub(super) type State = [f64; STATES];

/// The derivative of a reading by each state.
pub(super) type Jacobian = [Vector3<f64>; STATES];

#[derive(Clone, Debug, Default)]
pub(super) struct Gaussian {
    pub mean: State,
    covariance: [State; STATES],
}

/// What the states expect of a reading.
pub(super) struct Forecast {
    /// The covariance of each axis of the reading with the states.
    cross: [State; 3],
    pub covariance: Matrix3<f64>,
}

#[inline]
fn add_scaled(sum: &mut State, scale: f64, term: &State) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += scale * term);
}

/// A direction in state space that is `vector` in the three states from `first`.
pub(super) fn along(first: usize, vector: &Vector3<f64>) -> State {
    let mut direction = State::default();
    direction[first..first + 3].copy_from_slice(vector.as_slice());
    direction
}

impl Gaussian {
    #[inline]
    pub fn vector(&self, first: usize) -> Vector3<f64> {
        Vector3::from_fn(|axis, _| self.mean[first + axis])
    }

    pub fn variance(&self, state: usize) -> f64 {
        self.covariance[state][state]
    }

    /// The covariance between the vectors that begin at states `rows` and `columns`.
    #[inline]
    pub fn block(&self, rows: usize, columns: usize) -> Matrix3<f64> {
        Matrix3::from_fn(|row, column| self.covariance[rows + row][columns + column])
    }

    /// Starts the states from `first` afresh, each with `variance` and no tie to any other.
    pub fn set(&mut self, first: usize, values: &[f64], variance: f64) {
        for (state, value) in (first..).zip(values) {
            self.decay::<1>(state, 0.0, variance);
            self.mean[state] = *value;
        }
    }

    /// Multiplies `N` states from `first` by `kept`, and adds noise of `variance` to each.
    #[inline]
    pub fn decay<const N: usize>(&mut self, first: usize, kept: f64, variance: f64) {
        let shrink = |entries: &mut [f64]| entries.iter_mut().for_each(|entry| *entry *= kept);
        shrink(&mut self.mean[first..first + N]);
        self.covariance.iter_mut().for_each(|row| shrink(&mut row[first..first + N]));
        for state in first..first + N {
            shrink(&mut self.covariance[state]);
            self.covariance[state][state] += variance;
        }
    }

    /// Lets the error of state `to` grow by `gain` times that of state `from`.
    #[inline]
    pub fn couple(&mut self, to: usize, from: usize, gain: f64) {
        let source = self.covariance[from];
        add_scaled(&mut self.covariance[to], gain, &source);
        self.covariance.iter_mut().for_each(|row| row[to] += gain * row[from]);
    }

    /// Adds noise to the vector that begins at state `first`.
    #[inline]
    pub fn diffuse(&mut self, first: usize, noise: &Matrix3<f64>) {
        for row in 0..3 {
            (0..3).for_each(|column| self.covariance[first + row][first + column] += noise[(row, column)]);
        }
    }

    /// Adds `variance` along one direction.
    pub fn loosen(&mut self, direction: &State, variance: f64) {
        self.covariance.iter_mut().zip(direction).for_each(|(row, part)| add_scaled(row, variance * part, direction));
    }

    /// Takes a measurement of the states' dot product with `direction`, which is `surprise` more than
    /// the mean gives.
    pub fn observe(&mut self, direction: &State, surprise: f64, variance: f64) {
        let mut cross = State::default();
        self.covariance.iter().zip(direction).for_each(|(row, part)| add_scaled(&mut cross, *part, row));
        let total = cross.iter().zip(direction).map(|(a, b)| a * b).sum::<f64>() + variance;
        if total > 0.0 {
            add_scaled(&mut self.mean, surprise / total, &cross);
            self.loosen(&cross, -1.0 / total);
        }
    }

    pub fn forecast(&self, jacobian: &Jacobian, noise_variance: f64) -> Forecast {
        let mut cross = [State::default(); 3];
        for (axis, cross) in cross.iter_mut().enumerate() {
            for (row, slope) in self.covariance.iter().zip(jacobian) {
                if slope[axis] != 0.0 {
                    add_scaled(cross, slope[axis], row);
                }
            }
        }
        let mut covariance = Matrix3::identity() * noise_variance;
        for (state, slope) in jacobian.iter().enumerate() {
            covariance += slope * Vector3::from_fn(|axis, _| cross[axis][state]).transpose();
        }
        Forecast { cross, covariance }
    }

    /// Takes a reading that is `surprise` off its forecast. `None` if rounding has ruined the covariance.
    pub fn correct(&mut self, forecast: &mut Forecast, surprise: &Vector3<f64>) -> Option<()> {
        // Whitened by the Cholesky factor, the three axes are independent and the update is symmetric.
        let root = forecast.covariance.cholesky()?.unpack_dirty();
        let (cross, mut surprise) = (&mut forecast.cross, *surprise);
        for axis in 0..3 {
            for earlier in 0..axis {
                let done = cross[earlier];
                add_scaled(&mut cross[axis], -root[(axis, earlier)], &done);
                surprise[axis] -= root[(axis, earlier)] * surprise[earlier];
            }
            let scale = root[(axis, axis)].recip();
            cross[axis].iter_mut().for_each(|entry| *entry *= scale);
            add_scaled(&mut self.mean, surprise[axis] * scale, &cross[axis]);
            surprise[axis] *= scale;
        }
        let [x, y, z] = &*cross;
        for (state, row) in self.covariance.iter_mut().enumerate() {
            let (a, b, c) = (x[state], y[state], z[state]);
            (0..STATES).for_each(|other| row[other] -= a * x[other] + b * y[other] + c * z[other]);
        }
        self.mean.iter().sum::<f64>().is_finite().then_some(())
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::sim::Noise;

    #[test]
    fn the_update_equals_the_dense_equations() {
        let mut noise = Noise::new(1, 0);
        let mut gaussian = Gaussian::default();
        for _ in 0..20 {
            gaussian.loosen(&std::array::from_fn(|_| noise.normal(1.0)), 0.5);
        }
        let dense = |gaussian: &Gaussian| DMatrix::from_fn(STATES, STATES, |i, j| gaussian.covariance[i][j]);
        let mut transition = DMatrix::identity(STATES, STATES);
        (transition[(1, 15)], transition[(4, 4)]) = (0.3, 0.8);
        let prior = &transition * dense(&gaussian) * transition.transpose();
        gaussian.couple(1, 15, 0.3);
        gaussian.decay::<1>(4, 0.8, 0.0);

        let (jacobian, surprise): (Jacobian, _) = (std::array::from_fn(|_| noise.vector(1.0)), noise.vector(1.0));
        let slopes = DMatrix::from_fn(3, STATES, |axis, state| jacobian[state][axis]);
        let spread = &slopes * &prior * slopes.transpose() + DMatrix::identity(3, 3) * 0.2;
        let gain = &prior * slopes.transpose() * spread.try_inverse().unwrap();
        let mut forecast = gaussian.forecast(&jacobian, 0.2);
        gaussian.correct(&mut forecast, &surprise).unwrap();
        let mean = &gain * DVector::from_column_slice(surprise.as_slice());
        assert_abs_diff_eq!(DVector::from_column_slice(&gaussian.mean), mean, epsilon = 1e-10);
        assert_abs_diff_eq!(dense(&gaussian), &prior - gain * slopes * &prior, epsilon = 1e-10);
    }
}
