//! The banded and the sparse solver against the plain, dense form of the same equations.

use approx::assert_relative_eq;
use nalgebra::{DMatrix, DVector};

use super::*;
use crate::sim::Noise;

/// Equations in both forms.
struct Both {
    equations: NormalEquations,
    rows: Vec<(DVector<f64>, f64)>,
    size: usize,
    border: usize,
}

impl Both {
    fn note(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, residual: f64, weight: f64) {
        let mut row = DVector::zeros(self.size + self.border);
        entries.into_iter().for_each(|(column, slope)| row[column] += slope * weight.sqrt());
        self.rows.push((row, residual * weight.sqrt()));
    }
}

/// Random equations of every kind. A place of the chain touches the first column, and some that lie near it on a
/// ring, round which the chain goes twice.
fn random(size: usize, width: usize, border: usize, cuts: Option<&[usize]>) -> Both {
    let mut noise = Noise::new(width as u64, border as u64);
    let dense = || NormalEquations::new(size, width, border);
    let equations = cuts.map_or_else(dense, |cuts| NormalEquations::sparse(size, width, border, cuts));
    let mut both = Both { equations, rows: Vec::new(), size, border };
    for row in 0..4 * size {
        let (first, weight, error) = (row % (size - width + 1), noise.uniform(0.5, 2.0), noise.normal(1.0));
        let path: Vec<_> = (0..width).map(|_| noise.normal(1.0)).collect();
        let near =
            (0..5.min(border)).map(|step| if step == 0 { 0 } else { (2 * first * border / size + step) % border });
        let terms: Vec<_> = near.map(|column| (column, noise.normal(1.0))).collect();
        let of_border = |count: usize| terms[..count].iter().map(|(column, slope)| (size + column, *slope));
        if row % 7 == 0 && border > 0 {
            both.equations.add_taps((first, 2, &path[..2]), error, weight);
            both.equations.extend_taps((first, 2, &path[..2]), terms[0], error, weight);
            both.note([(first, path[0]), (first + 2, path[1])].into_iter().chain(of_border(1)), error, weight);
        } else {
            both.equations.add(first, &path, &terms, error, weight);
            both.note((first..).zip(path).chain(of_border(terms.len())), error, weight);
        }
    }
    if border > 2 {
        both.equations.add_diagonal(1, 3.0, 0.5);
        both.note([(size + 1, 1.0)], 0.5, 3.0);
        let slopes = DVector::from_vec(vec![1.0, -2.0]);
        both.equations.add_prior(&[border / 2, 2], &(&slopes * slopes.transpose()), &DVector::from_vec(vec![0.7, 0.0]));
        both.note([(size + border / 2, 1.0), (size + 2, -2.0)], 0.7, 1.0);
        for _ in 0..2 {
            let direction = DVector::from_fn(border, |_, _| noise.normal(3.0));
            both.equations.hold(&direction);
            both.note((size..).zip(direction.iter().copied()), 0.0, 1.0);
        }
    }
    both
}

#[test]
fn solution_determinant_and_inverse_match_the_dense_ones() {
    let cuts: Vec<_> = (0..400).step_by(13).collect();
    let dense = [(40, 8, 0, None), (40, 8, 5, None), (40, 12, 7, None), (40, 5, 3, None)];
    let sparse =
        [(400, 4, 90, Some(&cuts[..])), (200, 12, 30, Some(&cuts)), (300, 3, 150, Some(&[])), (9, 8, 5, Some(&[]))];
    for (size, width, border, cuts) in dense.into_iter().chain(sparse) {
        let Both { mut equations, rows, .. } = random(size, width, border, cuts);
        let design = DMatrix::from_fn(rows.len(), size + border, |row, column| rows[row].0[column]);
        let errors = DVector::from_fn(rows.len(), |row, _| rows[row].1);
        let dense = (design.transpose() * &design).cholesky().unwrap();
        let (expected, covariance) = (dense.solve(&(design.transpose() * &errors)), dense.inverse());
        let joined: Vec<_> = (0..border).rev().step_by(1 + border / 6).collect();
        equations.join_to_tail(&joined);
        assert_relative_eq!(equations.squares(), errors.norm_squared(), epsilon = 1e-8);
        let factor = equations.factorise().unwrap();
        let step = factor.solve();
        let found = DVector::from_iterator(size + border, step.path.iter().chain(&step.border).copied());
        assert_relative_eq!(found, expected, epsilon = 1e-10);
        assert_relative_eq!(factor.squares(), (errors - design * expected).norm_squared(), epsilon = 1e-8);
        assert_relative_eq!(factor.log_determinant(), dense.ln_determinant(), epsilon = 1e-9);
        let inverse = factor.marginals();
        for (a, b) in (0..size).flat_map(|a| (a..size.min(a + width)).map(move |b| (a, b))) {
            assert_relative_eq!(inverse.path(a, b), covariance[(a, b)], epsilon = 1e-12);
        }
        for (column, at) in (0..border).zip(size..) {
            assert_relative_eq!(inverse.border.of(&[column])[0], covariance[(at, at)], epsilon = 1e-12);
        }
        let tail: Vec<_> = (size - width..size).chain(joined.iter().map(|column| size + column)).collect();
        assert_relative_eq!(
            inverse.tail(&joined),
            covariance.select_rows(&tail).select_columns(&tail),
            epsilon = 1e-12
        );
    }
}

#[test]
fn a_singular_system_has_no_factor() {
    assert!(NormalEquations::new(8, 8, 1).factorise().is_none());
    let mut untouched_column = NormalEquations::sparse(8, 1, 1, &[4]);
    (0..8).for_each(|row| untouched_column.add_taps((row, 1, &[1.0]), 0.0, 1.0));
    assert!(untouched_column.factorise().is_none());
}

/// Rosenbrock's valley, with one unknown in the path and one in the border.
struct Valley;

impl Objective for Valley {
    type Point = (f64, f64);

    fn linearise(&self, &(x, y): &(f64, f64)) -> (f64, NormalEquations) {
        let mut equations = NormalEquations::new(1, 1, 1);
        equations.add(0, &[-2.0 * x], &[(0, 1.0)], x * x - y, 1e6);
        equations.add(0, &[1.0], &[], 1.0 - x, 1e4);
        (equations.squares(), equations)
    }

    fn moved(&self, (x, y): &(f64, f64), step: &Step) -> (f64, f64) {
        (x + step.path[0], y + step.border[0])
    }
}

#[test]
fn damping_follows_a_curved_valley_to_its_end() {
    let mut point = (-1.2, 1.0);
    minimise(&Valley, &mut point, Termination::FINE);
    assert!((point.0 - 1.0).hypot(point.1 - 1.0) < 1e-3, "{point:?}");
}
