//! The prior on the values that the whole path shares: an earlier marginal, or what is usual for a sensor.

use nalgebra::{DMatrix, DVector};

use crate::math::least_squares::{BorderCovariance, NormalEquations};
use crate::range_slam::model::{GIVEN, GIVEN_LOSS, Key, MapMarginal, MapState, Ordering, Unknown};

/// `(mean − values)ᵀ information (mean − values)`, over the keys of an ordering.
pub(crate) struct MapPrior {
    mean: DVector<f64>,
    /// The information of each column on its own, and that among the columns of each block of the earlier marginal.
    diagonal: Vec<f64>,
    blocks: Vec<(Vec<usize>, DMatrix<f64>)>,
    /// The columns whose mean the user has given.
    given: Vec<usize>,
}

impl MapPrior {
    /// Keys that `earlier` does not cover are what its map has them, or else nominal, to within the sigma of their unknown.
    pub fn new(ordering: &Ordering, unknowns: &[Unknown], earlier: Option<&MapMarginal>) -> Self {
        let expected = |key: &Key| earlier.and_then(|earlier| earlier.map.value(*key)).unwrap_or(key.nominal());
        let mut mean = DVector::from_iterator(ordering.keys.len(), ordering.keys.iter().map(expected));
        let (mut diagonal, mut given) = (vec![0.0; mean.len()], Vec::new());
        for (column, unknown) in unknowns.iter().filter_map(|it| Some((ordering.column(it.key)?, it))) {
            diagonal[column] = unknown.sigma.powi(-2);
            if let Some(value) = unknown.given.filter(|_| !given.contains(&column)) {
                mean[column] = value;
                given.push(column);
            }
        }
        let apart = earlier.iter().flat_map(|earlier| earlier.apart.values()).map(|own| (&own.keys, &own.covariance));
        let inverted = |(keys, covariance): (&Vec<Key>, &DMatrix<f64>)| {
            let columns = keys.iter().map(|key| ordering.column(*key)).collect::<Option<_>>()?;
            Some((columns, covariance.clone().cholesky()?.inverse()))
        };
        let joint = earlier.map(|earlier| (&earlier.keys, &earlier.covariance));
        Self { mean, diagonal, given, blocks: joint.into_iter().chain(apart).filter_map(inverted).collect() }
    }

    /// Returns its cost. The Jacobian is the identity.
    pub fn add(&self, map: &MapState, ordering: &Ordering, equations: &mut NormalEquations) -> f64 {
        let (residual, mut cost) = (|column: usize| self.mean[column] - map[ordering.keys[column]], 0.0);
        for (column, information) in self.diagonal.iter().enumerate().filter(|(_, information)| **information > 0.0) {
            cost += equations.add_diagonal(column, *information, residual(column));
        }
        for column in self.given.iter().copied() {
            let (squares, trust) = GIVEN_LOSS.of(residual(column) / GIVEN);
            equations.add_diagonal(column, trust / (GIVEN * GIVEN), residual(column));
            cost += squares;
        }
        for (columns, information) in &self.blocks {
            let residuals = DVector::from_fn(columns.len(), |index, _| residual(columns[index]));
            cost += equations.add_prior(columns, information, &residuals);
        }
        cost
    }

    /// Twice the log of the odds that the keys `group` need their prior, and not one as `narrow` as this standard
    /// deviation (the Savage-Dickey ratio). It takes their covariance under their prior, and a factor on that. A sparse
    /// one takes them for independent.
    pub fn evidence(
        &self,
        map: &MapState,
        ordering: &Ordering,
        covariance: (&BorderCovariance, f64),
        group: &[Key],
        narrow: f64,
    ) -> f64 {
        let columns: Vec<_> = group
            .iter()
            .filter_map(|key| ordering.column(*key))
            .filter(|column| self.diagonal[*column] > 0.0)
            .collect();
        let of = |columns: &[usize]| {
            let root = (covariance.0.of(columns) * covariance.1
                + DMatrix::from_diagonal_element(columns.len(), columns.len(), narrow * narrow))
            .cholesky()?;
            let values = DVector::from_fn(columns.len(), |index, _| {
                map[ordering.keys[columns[index]]] - self.mean[columns[index]]
            });
            let narrowing: f64 = columns.iter().map(|column| self.diagonal[*column].ln()).sum();
            Some(values.dot(&root.solve(&values)) + root.ln_determinant() + narrowing)
        };
        columns.chunks(if covariance.0.is_dense() { usize::MAX } else { 1 }).filter_map(of).sum()
    }
}

#[test]
fn jacobian_matches_a_numerical_one() {
    crate::range_slam::sensors::tests::assert_gradient(|fit, ordering, equations| {
        let sigmas = [Unknown::new(Key::GAIN, 0.1), Unknown::new(Key::height(1), 2.0)];
        MapPrior::new(ordering, &sigmas, None).add(&fit.map, ordering, equations);
    });
}
