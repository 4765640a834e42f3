//! Marginal covariances: the parts of the inverse that are wanted, without forming the rest.
//!
//! With `W = A⁻¹B`, the path's covariance is `A⁻¹ + W S⁻¹ Wᵀ`, and that between path and border is
//! `−W S⁻¹`. The band of `A⁻¹` follows from `U` alone, by Takahashi's recursion.

use nalgebra::{DMatrix, DMatrixView, Dyn};

use super::normal_equations::{Factorisation, NormalEquations, dot};

pub(crate) struct Marginals {
    width: usize,
    /// The band of `A⁻¹`.
    band: Vec<f64>,
    /// `(W L⁻ᵀ)ᵀ`, where `S = L Lᵀ`: a column for each unknown of the path.
    spread: DMatrix<f64>,
    /// `L⁻¹`.
    root: DMatrix<f64>,
}

impl Factorisation {
    pub fn marginals(self) -> Marginals {
        let NormalEquations { size, width, border, stride, band: upper, mut edge, .. } = self.equations;
        let mut band = vec![0.0; upper.len()];
        for index in (0..size).rev() {
            let row = &upper[index * width..][..width];
            let (ours, below) = band[index * width..].split_at_mut(width);
            for near in 1..width {
                let entries = &below[(near - 1) * width..][..width - near];
                ours[near] -= row[0] * dot(&row[near..], entries);
                let share = row[0] * row[near];
                ours[near + 1..].iter_mut().zip(&entries[1..]).for_each(|(entry, other)| *entry -= share * other);
            }
            ours[0] = row[0] * (row[0] - dot(&row[1..], &ours[1..]));

            let (ours, below) = edge[index * stride..].split_at_mut(stride);
            for (share, other) in row[1..].iter().zip(below.chunks_exact(stride)) {
                ours.iter_mut().zip(other).for_each(|(entry, other)| *entry -= share * other);
            }
            ours.iter_mut().for_each(|entry| *entry *= row[0]);
        }
        let mut root = DMatrix::identity(border, border);
        self.schur.l_dirty().solve_lower_triangular_unchecked_mut(&mut root);
        let spread = if border == 0 {
            DMatrix::zeros(0, size)
        } else {
            &root * DMatrixView::<f64, Dyn, Dyn>::from_slice_with_strides(&edge, border, size, 1, stride)
        };
        Marginals { width, band, spread, root }
    }
}

impl Marginals {
    fn spread(&self, index: usize) -> &[f64] {
        &self.spread.as_slice()[index * self.root.nrows()..][..self.root.nrows()]
    }

    /// The covariance of two unknowns of the path that lie within the band of each other.
    pub fn path(&self, a: usize, b: usize) -> f64 {
        self.band[a.min(b) * self.width + a.abs_diff(b)] + dot(self.spread(a), self.spread(b))
    }

    /// The joint covariance of the path's last unknowns, as many as the band is wide, and the border.
    pub fn tail(&self) -> DMatrix<f64> {
        let (count, border) = (self.width.min(self.spread.ncols()), self.root.nrows());
        let first = self.spread.ncols() - count;
        let root = |column: usize| &self.root.as_slice()[(column - count) * border..][..border];
        DMatrix::from_fn(count + border, count + border, |a, b| match (a.min(b), a.max(b)) {
            (a, b) if b < count => self.path(first + a, first + b),
            (a, b) if a < count => -dot(self.spread(first + a), root(b)),
            (a, b) => dot(root(a), root(b)),
        })
    }
}
