//! Normal equations that are a band with a border, and their Cholesky factor in linear time.
//!
//! ```text
//! [ A  B ] [path  ]   [a]      A = UᵀU,   Y = U⁻ᵀ [B a],   S = [C  c] − YᵀY
//! [ Bᵀ C ] [border] = [c]                                      [cᵀ q]
//! ```
//!
//! The right-hand side rides along as one more column of the border, with the sum of squares `q` on
//! its diagonal, so that one Schur complement `S` gives the border's equations and the least cost.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use super::band_cholesky::{self, LANES};
use super::dense::{dot, view};

/// Every `gap`th unknown of the chain from the first, with a factor for each.
pub(super) type Taps<'a> = (usize, usize, &'a [f64]);

#[derive(Clone, Debug)]
pub(super) struct Bordered {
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
pub(super) struct BorderedFactor {
    pub(super) equations: Bordered,
    pub(super) schur: Cholesky<f64, Dyn>,
    pub(super) border_step: DVector<f64>,
}

impl Bordered {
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
            if path[index] == 0.0 {
                continue;
            }
            let (row, share) = (&mut band[index * width..][..count - index], path[index] * weight);
            row.iter_mut().zip(&path[index..]).for_each(|(entry, slope)| *entry += share * slope);
            let row = &mut edge[index * stride..][..stride];
            terms.iter().for_each(|(column, slope)| row[*column] += share * slope);
            row[last] += share * residual;
        }
        let corner = self.corner.as_mut_slice();
        for &(column, slope) in terms {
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

    /// Adds `information` among some columns of the border, and `pull` to their right-hand side.
    pub fn add_block(&mut self, columns: &[usize], information: &[f64], pull: &[f64]) {
        for ((column, entries), pull) in columns.iter().zip(information.chunks_exact(columns.len().max(1))).zip(pull) {
            let ours = &mut self.corner.as_mut_slice()[column * (self.border + 1)..][..=self.border];
            columns.iter().zip(entries).for_each(|(row, entry)| ours[*row] += entry);
            ours[self.border] += pull;
        }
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

    pub(super) fn damp(&mut self, share: f64) {
        self.band.iter_mut().step_by(self.width).for_each(|diagonal| *diagonal *= 1.0 + share);
        (0..self.border).for_each(|index| self.corner[(index, index)] *= 1.0 + share);
    }

    /// Eliminates the path, which leaves `U`, `Y` and `S`. `None` unless the band is positive definite.
    pub fn reduce(&mut self) -> Option<()> {
        band_cholesky::factorise(self.size, &mut self.band, self.width, &mut self.edge, self.stride)?;
        let (size, last) = (self.size, self.border);
        self.corner.fill_upper_triangle_with_lower_triangle();
        if last == 0 {
            self.corner[(0, 0)] -= self.edge[..size].iter().map(|value| value * value).sum::<f64>();
        } else {
            let (down, across) = ((1, self.stride), (self.stride, 1));
            self.corner.gemm(
                -1.0,
                &view(&self.edge, (last + 1, size), down),
                &view(&self.edge, (size, last + 1), across),
                1.0,
            );
        }
        Some(())
    }

    /// `None` unless the system is positive definite.
    pub fn factorise(mut self) -> Option<BorderedFactor> {
        self.reduce()?;
        let last = self.border;
        let schur = self.corner.view((0, 0), (last, last)).into_owned().cholesky()?;
        let border_step = schur.solve(&DVector::from_fn(last, |row, _| self.corner[(row, last)]));
        let factor = BorderedFactor { equations: self, schur, border_step };
        factor.squares().is_finite().then_some(factor)
    }

    /// The step of the path that goes with one of the border, once it is reduced.
    pub fn substitute(&self, border_step: &[f64]) -> Vec<f64> {
        let Self { size, width, border, stride, ref band, ref edge, .. } = *self;
        let mut path = vec![0.0; size + width];
        for index in (0..size).rev() {
            let (row, edge) = (&band[index * width..][..width], &edge[index * stride..][..stride]);
            let known = dot(&edge[..border], border_step) + dot(&row[1..], &path[index + 1..]);
            path[index] = (edge[border] - known) * row[0];
        }
        path.truncate(size);
        path
    }

    /// Of `A`, once it is reduced.
    pub fn log_determinant(&self) -> f64 {
        // A product of eight pivots stays within a float's range, and saves seven logarithms.
        let blocks = self.band[..self.size * self.width].chunks(8 * self.width);
        -2.0 * blocks.map(|rows| rows.iter().step_by(self.width).product::<f64>().ln()).sum::<f64>()
    }

    /// Once it is reduced: turns `edge` into `W = A⁻¹B`, and gives the band of `A⁻¹`, by Takahashi's recursion.
    pub fn invert(&mut self) -> Vec<f64> {
        let Self { size, width, stride, band: ref upper, ref mut edge, .. } = *self;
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
        band
    }
}

impl BorderedFactor {
    /// The weighted sum of the squared residuals that the solution leaves.
    pub fn squares(&self) -> f64 {
        let (corner, last) = (&self.equations.corner, self.equations.border);
        corner[(last, last)] - dot(corner.column(last).as_slice(), self.border_step.as_slice())
    }
}
