//! The prior on the values that the whole path shares: an earlier marginal, or what is usual for a sensor.

use nalgebra::{DMatrix, DVector};

use crate::math::least_squares::NormalEquations;
use crate::range_slam::model::{Key, MapMarginal, MapState, Ordering, select};

/// `(mean − values)ᵀ information (mean − values)`, over the keys of an ordering.
pub(crate) struct MapPrior {
    mean: DVector<f64>,
    information: DMatrix<f64>,
}

impl MapPrior {
    /// Keys that `earlier` does not cover are what its map has them, or else nominal, to within their `sigmas`.
    pub fn new(ordering: &Ordering, sigmas: &[(Key, f64)], earlier: Option<&MapMarginal>) -> Self {
        let expected = |key: &Key| earlier.and_then(|earlier| earlier.map.value(*key)).unwrap_or(key.nominal());
        let mut mean = DVector::from_iterator(ordering.keys.len(), ordering.keys.iter().map(expected));
        let mut information = DMatrix::zeros(mean.len(), mean.len());
        for (column, sigma) in sigmas.iter().filter_map(|(key, sigma)| Some((ordering.column(*key)?, sigma))) {
            information[(column, column)] = sigma.powi(-2);
        }
        if let Some((earlier, root)) =
            earlier.and_then(|earlier| Some((earlier, earlier.covariance.clone().cholesky()?)))
        {
            let (inverse, columns) = (root.inverse(), earlier.keys.iter().filter_map(|key| ordering.column(*key)));
            for (a, column) in columns.clone().enumerate() {
                mean[column] = earlier.map[earlier.keys[a]];
                columns.clone().enumerate().for_each(|(b, row)| information[(row, column)] = inverse[(b, a)]);
            }
        }
        Self { mean, information }
    }

    /// Returns its cost. The Jacobian is the identity.
    pub fn add(&self, map: &MapState, ordering: &Ordering, equations: &mut NormalEquations) -> f64 {
        let residual = DVector::from_fn(self.mean.len(), |column, _| self.mean[column] - map[ordering.keys[column]]);
        equations.add_prior(&self.information, &residual)
    }

    /// Twice the log of the odds that the keys `group` are not zero, given the covariance of all keys
    /// when they are free (the Savage-Dickey ratio).
    pub fn evidence(&self, map: &MapState, ordering: &Ordering, covariance: &DMatrix<f64>, group: &[Key]) -> f64 {
        let columns: Vec<_> = group.iter().filter_map(|key| ordering.column(*key)).collect();
        let Some(root) = select(covariance, &columns).cholesky() else { return 0.0 };
        let values = DVector::from_fn(columns.len(), |index, _| map[ordering.keys[columns[index]]]);
        let narrowing: f64 = columns.iter().map(|column| self.information[(*column, *column)].ln()).sum();
        values.dot(&root.solve(&values)) + root.ln_determinant() + narrowing
    }
}

#[test]
fn jacobian_matches_a_numerical_one() {
    super::tests::assert_gradient(|fit, ordering, equations| {
        let sigmas = [(Key::GAIN, 0.1), (Key::height(1), 2.0)];
        MapPrior::new(ordering, &sigmas, None).add(&fit.map, ordering, equations);
    });
}
