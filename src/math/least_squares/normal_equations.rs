//! Normal equations that are a band with a border, and their Cholesky factor in linear time.
//!
//! ```text
//! [ A  B ] [path  ]   [a]      A = UᵀU,   Y = U⁻ᵀ [B a],   S = [C  c] − YᵀY
//! [ Bᵀ C ] [border] = [c]                                      [cᵀ q]
//! ```
//!
//! The right-hand side rides along as one more column of the border, with the sum of squares `q` on
//! its diagonal, so that one Schur complement `S` gives the border's equations and the least cost.

use nalgebra::{Cholesky, DMatrix, DMatrixView, DVector, Dyn};

/// Columns of the border that are worked on together.
const LANES: usize = 4;

/// Every `gap`th unknown of the chain from the first, with a factor for each.
type Taps<'a> = (usize, usize, &'a [f64]);

#[derive(Clone, Debug)]
pub(crate) struct NormalEquations {
    /// Unknowns of the path.
    pub(super) size: usize,
    /// Entries of the band per row, from the diagonal to the right.
    pub(super) width: usize,
    /// Unknowns of the border, and so the column of the right-hand side.
    pub(super) border: usize,
    /// Entries of `edge` per row.
    pub(super) stride: usize,
    /// With `width` spare rows, so that no loop has to stop short at the end.
    pub(super) band: Vec<f64>,
    pub(super) edge: Vec<f64>,
    pub(super) corner: DMatrix<f64>,
}

/// A system in which `band` holds `U`, with the diagonal inverted, `edge` holds `Y`, and `corner` `S`.
pub(crate) struct Factorisation {
    pub(super) equations: NormalEquations,
    pub(super) schur: Cholesky<f64, Dyn>,
    border_step: DVector<f64>,
}

pub(crate) struct Step {
    pub path: Vec<f64>,
    pub border: DVector<f64>,
}

impl NormalEquations {
    pub fn new(size: usize, width: usize, border: usize) -> Self {
        let stride = if border == 0 { 1 } else { (border + 1).next_multiple_of(LANES) };
        let (band, edge) = (vec![0.0; (size + width) * width], vec![0.0; (size + width) * stride]);
        Self { size, width, border, stride, band, edge, corner: DMatrix::zeros(border + 1, border + 1) }
    }

    /// Adds the equation `path · x[first..] + Σ slope · border[column] = residual`, with a weight.
    #[inline(always)]
    pub fn add(&mut self, first: usize, path: &[f64], terms: &[(usize, f64)], residual: f64, weight: f64) {
        let (width, stride, last, count) = (self.width, self.stride, self.border, path.len());
        let band = &mut self.band[first * width..(first + count) * width];
        let edge = &mut self.edge[first * stride..(first + count) * stride];

        for index in 0..count {
            let row = &mut band[index * width..][..count - index];
            row.iter_mut().zip(&path[index..]).for_each(|(entry, slope)| *entry += path[index] * weight * slope);
            edge[index * stride + last] += path[index] * weight * residual;
        }
        let corner = self.corner.as_mut_slice();
        for &(column, slope) in terms {
            for index in 0..count {
                edge[index * stride + column] += path[index] * weight * slope;
            }
            let (entries, slope) = (&mut corner[column * (last + 1)..][..=last], slope * weight);
            terms.iter().for_each(|(other, other_slope)| entries[*other] += slope * other_slope);
            entries[last] += slope * residual;
        }
        corner[last * (last + 1) + last] += weight * residual * residual;
    }

    /// Adds the equation `Σ taps[k] · x[first + k · gap] = residual`, with a weight.
    #[inline(always)]
    pub fn add_taps(&mut self, (first, gap, taps): Taps, residual: f64, weight: f64) {
        for (index, tap) in taps.iter().enumerate() {
            let (row, tap) = (first + index * gap, tap * weight);
            let entries = &mut self.band[row * self.width..][..self.width];
            taps[index..].iter().enumerate().for_each(|(apart, other)| entries[apart * gap] += tap * other);
            self.edge[row * self.stride + self.border] += tap * residual;
        }
        self.corner[(self.border, self.border)] += weight * residual * residual;
    }

    /// Gives an equation that was added by [`Self::add_taps`] the further term `slope · border[column]`.
    pub fn extend_taps(&mut self, (first, gap, taps): Taps, (column, slope): (usize, f64), residual: f64, weight: f64) {
        for (index, tap) in taps.iter().enumerate() {
            self.edge[(first + index * gap) * self.stride + column] += weight * slope * tap;
        }
        self.corner[(column, column)] += weight * slope * slope;
        self.corner[(self.border, column)] += weight * slope * residual;
    }

    /// Adds a Gaussian prior that the border should move by `residual`, and returns its cost.
    pub fn add_prior(&mut self, information: &DMatrix<f64>, residual: &DVector<f64>) -> f64 {
        let (last, pull) = (self.border, information * residual);
        for column in 0..last {
            (0..last).for_each(|row| self.corner[(row, column)] += information[(row, column)]);
            self.corner[(last, column)] += pull[column];
        }
        self.corner[(last, last)] += pull.dot(residual);
        pull.dot(residual)
    }

    /// Adds all equations of a system of the same shape, with a weight.
    pub fn add_all(&mut self, other: &Self, weight: f64) {
        let add = |ours: &mut [f64], theirs: &[f64]| ours.iter_mut().zip(theirs).for_each(|(a, b)| *a += weight * b);
        add(&mut self.band, &other.band);
        add(&mut self.edge, &other.edge);
        add(self.corner.as_mut_slice(), other.corner.as_slice());
    }

    /// The weighted sum of the squared residuals.
    pub fn squares(&self) -> f64 {
        self.corner[(self.border, self.border)]
    }

    /// How far the weighted sum of the squared residuals falls with a small step.
    #[cfg(test)]
    pub fn fall(&self, step: &Step) -> f64 {
        let path: Vec<_> = self.edge.iter().skip(self.border).step_by(self.stride).copied().collect();
        let border = self.corner.row(self.border).transpose();
        2.0 * (dot(&path, &step.path) + dot(border.as_slice(), step.border.as_slice()))
    }

    pub(super) fn damp(&mut self, share: f64) {
        self.band.iter_mut().step_by(self.width).for_each(|diagonal| *diagonal *= 1.0 + share);
        (0..self.border).for_each(|index| self.corner[(index, index)] *= 1.0 + share);
    }

    /// `None` unless the system is positive definite.
    pub fn factorise(mut self) -> Option<Factorisation> {
        // The usual widths get loops of fixed length.
        match self.width {
            8 => self.eliminate(8),
            12 => self.eliminate(12),
            14 => self.eliminate(14),
            width => self.eliminate(width),
        }?;
        let (size, last) = (self.size, self.border);
        self.corner.fill_upper_triangle_with_lower_triangle();
        if last == 0 {
            self.corner[(0, 0)] -= self.edge[..size].iter().map(|value| value * value).sum::<f64>();
        } else {
            let view = |rows, columns, down, across| {
                DMatrixView::<f64, Dyn, Dyn>::from_slice_with_strides(&self.edge, rows, columns, down, across)
            };
            self.corner.gemm(-1.0, &view(last + 1, size, 1, self.stride), &view(size, last + 1, self.stride, 1), 1.0);
        }
        let schur = self.corner.view((0, 0), (last, last)).into_owned().cholesky()?;
        let border_step = schur.solve(&DVector::from_fn(last, |row, _| self.corner[(row, last)]));
        let factor = Factorisation { equations: self, schur, border_step };
        factor.squares().is_finite().then_some(factor)
    }

    #[inline(always)]
    fn eliminate(&mut self, width: usize) -> Option<()> {
        let stride = self.stride;
        for index in 0..self.size {
            let (row, below) = self.band[index * width..][..width * width].split_at_mut(width);
            if !(row[0] > 0.0 && row[0].is_finite()) {
                return None;
            }
            let inverse = 1.0 / row[0];
            for apart in 1..width {
                let (target, share) = (&mut below[(apart - 1) * width..][..width - apart], row[apart] * inverse);
                target.iter_mut().zip(&row[apart..]).for_each(|(entry, above)| *entry -= share * above);
            }
            let root = inverse.sqrt();
            row.iter_mut().for_each(|entry| *entry *= root);
            row[0] = root;

            let (edge, below) = self.edge[index * stride..][..width * stride].split_at_mut(stride);
            if stride == 1 {
                edge[0] *= root;
                below.iter_mut().zip(&row[1..]).for_each(|(entry, share)| *entry -= share * edge[0]);
            }
            for (lane, values) in edge.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
                *values = values.map(|value| value * root);
                for apart in 1..width {
                    let target = &mut below[(apart - 1) * stride + lane * LANES..][..LANES];
                    target.iter_mut().zip(*values).for_each(|(entry, value)| *entry -= row[apart] * value);
                }
            }
        }
        Some(())
    }
}

impl Factorisation {
    pub fn solve(&self) -> Step {
        let NormalEquations { size, width, border, stride, ref band, ref edge, .. } = self.equations;
        let mut path = vec![0.0; size + width];
        for index in (0..size).rev() {
            let (row, edge) = (&band[index * width..][..width], &edge[index * stride..][..stride]);
            let known = dot(&edge[..border], self.border_step.as_slice()) + dot(&row[1..], &path[index + 1..]);
            path[index] = (edge[border] - known) * row[0];
        }
        path.truncate(size);
        Step { path, border: self.border_step.clone() }
    }

    /// The weighted sum of the squared residuals that the solution leaves.
    pub fn squares(&self) -> f64 {
        let (corner, last) = (&self.equations.corner, self.equations.border);
        corner[(last, last)] - dot(corner.column(last).as_slice(), self.border_step.as_slice())
    }

    pub fn log_determinant(&self) -> f64 {
        let NormalEquations { size, width, ref band, .. } = self.equations;
        // A product of eight pivots stays within a float's range, and saves seven logarithms.
        let blocks = band[..size * width].chunks(8 * width);
        let inverse_roots: f64 = blocks.map(|rows| rows.iter().step_by(width).product::<f64>().ln()).sum();
        self.schur.ln_determinant() - 2.0 * inverse_roots
    }

    pub fn border_covariance(&self) -> DMatrix<f64> {
        self.schur.inverse()
    }
}

/// Summed from the far end, so that in a back substitution the newest value is needed last.
#[inline]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).rev().map(|(a, b)| a * b).sum()
}
