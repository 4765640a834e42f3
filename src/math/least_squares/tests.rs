//! The banded solver against the plain, dense form of the same equations.

use approx::assert_relative_eq;
use nalgebra::{DMatrix, DVector};

use super::*;
use crate::sim::Noise;

const SIZE: usize = 40;

/// Random equations in both forms.
fn random<const WIDTH: usize>(border: usize) -> (NormalEquations, DMatrix<f64>, DVector<f64>) {
    let mut noise = Noise::new(WIDTH as u64, border as u64);
    let mut equations = NormalEquations::new(SIZE, WIDTH, border);
    let (mut design, mut errors) = (DMatrix::zeros(8 * SIZE, SIZE + border), DVector::zeros(8 * SIZE));
    for row in 0..8 * SIZE {
        let (first, weight) = (row % (SIZE - WIDTH + 1), noise.uniform(0.5, 2.0));
        let path: [f64; WIDTH] = std::array::from_fn(|_| noise.normal(1.0));
        let terms: Vec<_> =
            (0..border).filter(|column| (column + row) % 3 > 0).map(|column| (column, noise.normal(1.0))).collect();
        let error = noise.normal(1.0);
        equations.add(first, &path, &terms, error, weight);
        let entries = (first..).zip(path).chain(terms.iter().map(|(column, slope)| (SIZE + column, *slope)));
        entries.for_each(|(column, slope)| design[(row, column)] = slope * weight.sqrt());
        errors[row] = error * weight.sqrt();
    }
    (equations, design, errors)
}

#[test]
fn solution_determinant_and_inverse_match_the_dense_ones() {
    for (equations, design, errors) in [random::<8>(0), random::<8>(5), random::<12>(7), random::<5>(3)] {
        let (width, border) = (equations.width, equations.border);
        let dense = (design.transpose() * &design).cholesky().unwrap();
        let (expected, covariance) = (dense.solve(&(design.transpose() * &errors)), dense.inverse());
        let factor = equations.factorise().unwrap();
        let step = factor.solve();
        let found = DVector::from_iterator(SIZE + border, step.path.iter().chain(&step.border).copied());
        assert_relative_eq!(found, expected, epsilon = 1e-10);
        assert_relative_eq!(factor.squares(), (errors - design * expected).norm_squared(), epsilon = 1e-8);
        assert_relative_eq!(factor.log_determinant(), dense.ln_determinant(), epsilon = 1e-9);
        let inverse = factor.marginals();
        for (a, b) in (0..SIZE).flat_map(|a| (a..SIZE.min(a + width)).map(move |b| (a, b))) {
            assert_relative_eq!(inverse.path(a, b), covariance[(a, b)], epsilon = 1e-12);
        }
        let tail = covariance.view((SIZE - width, SIZE - width), (width + border, width + border));
        assert_relative_eq!(inverse.tail(), tail.into_owned(), epsilon = 1e-12);
    }
}

#[test]
fn a_singular_system_has_no_factor() {
    assert!(NormalEquations::new(8, 8, 1).factorise().is_none());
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
