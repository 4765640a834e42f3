//! The dense kernels of the solvers. Matrices are stored column by column.

use nalgebra::{DMatrix, DMatrixView, Dyn};

/// Columns that are factorised together, and columns that one product then updates.
const PANEL: usize = 32;
const BLOCK: usize = 96;

/// Four sums side by side, from the far end, so that in a back substitution the newest value is needed last.
#[inline]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let count = a.len().min(b.len());
    let ((a_first, a_rest), (b_first, b_rest)) = (a[..count].as_rchunks::<4>(), b[..count].as_rchunks::<4>());
    let mut sums = [0.0; 4];
    for index in (0..a_rest.len()).rev() {
        for lane in 0..4 {
            sums[lane] += a_rest[index][lane] * b_rest[index][lane];
        }
    }
    (0..a_first.len())
        .rev()
        .fold((sums[3] + sums[2]) + (sums[1] + sums[0]), |sum, index| sum + a_first[index] * b_first[index])
}

#[inline]
pub(super) fn add_scaled(sum: &mut [f64], factor: f64, values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

/// A matrix of this shape, with these steps from row to row and from column to column.
pub(super) fn view(values: &[f64], shape: (usize, usize), steps: (usize, usize)) -> DMatrixView<'_, f64, Dyn, Dyn> {
    DMatrixView::from_slice_with_strides(values, shape.0, shape.1, steps.0, steps.1)
}

/// Turns the first `pivots` columns of a lower triangle into those of its Cholesky factor, and the rest into the
/// Schur complement. `None` unless those pivots are positive.
pub(super) fn partial_cholesky(matrix: &mut DMatrix<f64>, pivots: usize) -> Option<()> {
    let size = matrix.nrows();
    for first in (0..pivots).step_by(PANEL) {
        let end = pivots.min(first + PANEL);
        for column in first..end {
            let (before, ours) = matrix.as_mut_slice().split_at_mut(column * size);
            let ours = &mut ours[column..size];
            for earlier in before[first * size..].chunks_exact(size) {
                add_scaled(ours, -earlier[column], &earlier[column..]);
            }
            let scale = (ours[0] > 0.0 && ours[0].is_finite()).then(|| 1.0 / ours[0].sqrt())?;
            ours.iter_mut().for_each(|entry| *entry *= scale);
        }
        let panel = matrix.columns(first, end - first).into_owned();
        for column in (end..size).step_by(BLOCK) {
            let (below, rows, count) = (&panel.as_slice()[column..], size - column, BLOCK.min(size - column));
            let (left, right) =
                (view(below, (rows, end - first), (1, size)), view(below, (end - first, count), (size, 1)));
            matrix.view_mut((column, column), (rows, count)).gemm(-1.0, &left, &right, 1.0);
        }
    }
    Some(())
}

/// The inverse of the lower triangle at the top of a matrix.
pub(super) fn inverse_of_lower(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let size = matrix.ncols();
    let mut inverse = DMatrix::identity(size, size);
    for (first, values) in inverse.as_mut_slice().chunks_exact_mut(size).enumerate() {
        for (index, column) in matrix.as_slice().chunks_exact(matrix.nrows()).enumerate().skip(first) {
            values[index] /= column[index];
            let value = values[index];
            add_scaled(&mut values[index + 1..], -value, &column[index + 1..]);
        }
    }
    inverse
}
