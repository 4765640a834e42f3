//! A covariance that puts off its rank-one updates, since many at once are one fast product of matrices.

use nalgebra::{DMatrix, DMatrixView, DVector};

/// The entries of a sparse row vector.
pub(super) type Sparse = [(usize, f64)];

/// `matrix − Σ root rootᵀ`
#[derive(Clone, Debug)]
pub(super) struct Covariance {
    matrix: DMatrix<f64>,
    /// The roots, one after the other.
    pending: Vec<f64>,
}

impl Covariance {
    pub fn new(matrix: DMatrix<f64>) -> Self {
        Self { matrix, pending: Vec::new() }
    }

    pub fn size(&self) -> usize {
        self.matrix.nrows()
    }

    fn roots(&self) -> std::slice::ChunksExact<'_, f64> {
        self.pending.chunks_exact(self.size())
    }

    pub fn entry(&self, a: usize, b: usize) -> f64 {
        self.matrix[(a, b)] - self.roots().map(|root| root[a] * root[b]).sum::<f64>()
    }

    /// `P hᵀ`
    pub fn times(&self, row: &Sparse) -> DVector<f64> {
        let (size, mut product) = (self.size(), DVector::zeros(self.size()));
        let mut add = |column: &[f64], factor: f64| {
            product.as_mut_slice().iter_mut().zip(column).for_each(|(sum, entry)| *sum += factor * entry);
        };
        row.iter().for_each(|(index, slope)| add(&self.matrix.as_slice()[index * size..][..size], *slope));
        self.roots().for_each(|root| add(root, -dot(row, root)));
        product
    }

    /// `a P bᵀ`
    pub fn between(&self, a: &Sparse, b: &Sparse) -> f64 {
        let size = self.size();
        let settled: f64 = b.iter().map(|(index, slope)| slope * dot(a, &self.matrix.as_slice()[index * size..])).sum();
        settled - self.roots().map(|root| dot(a, root) * dot(b, root)).sum::<f64>()
    }

    /// Subtracts `root rootᵀ`. Beyond some two dozen roots, carrying them costs more than the product saves.
    pub fn downdate(&mut self, root: &DVector<f64>) {
        self.pending.extend_from_slice(root.as_slice());
        if self.roots().len() >= 24 {
            self.settled();
        }
    }

    /// The matrix with every update applied.
    pub fn settled(&mut self) -> &mut DMatrix<f64> {
        if !self.pending.is_empty() {
            let roots = DMatrixView::from_slice(&self.pending, self.size(), self.roots().len());
            self.matrix.gemm(-1.0, &roots, &roots.transpose(), 1.0);
            self.pending.clear();
        }
        &mut self.matrix
    }

    /// Makes it the covariance of new unknowns, each of which is a sum of the old ones. An empty sum is a new unknown
    /// without any variance yet.
    pub fn map(&mut self, origins: &[Origin]) {
        self.settled();
        let (old, size) = (self.size(), origins.len());
        let mut entries = Vec::with_capacity(size * size);
        for origin in origins {
            let summed;
            let column = match origin {
                Origin::Same(index) => &self.matrix.as_slice()[index * old..][..old],
                Origin::Sum(row) => {
                    summed = self.times(row);
                    summed.as_slice()
                }
            };
            entries.extend(origins.iter().map(|origin| match origin {
                Origin::Same(index) => column[*index],
                Origin::Sum(row) => dot(row, column),
            }));
        }
        self.matrix = DMatrix::from_vec(size, size, entries);
    }
}

/// What a new unknown is in terms of the old ones.
pub(super) enum Origin {
    Same(usize),
    Sum(Vec<(usize, f64)>),
}

impl From<Option<usize>> for Origin {
    fn from(index: Option<usize>) -> Self {
        index.map_or(Self::Sum(Vec::new()), Self::Same)
    }
}

#[inline]
pub(super) fn dot(row: &Sparse, column: &[f64]) -> f64 {
    row.iter().map(|(index, slope)| slope * column[*index]).sum()
}
