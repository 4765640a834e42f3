//! Normal equations over a chain and a border, dense or sparse, and their factorisation.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::bordered::{Bordered, BorderedFactor, Taps};
use super::plan::Plan;
use super::stretches::{SparseFactor, Stretches};

#[derive(Clone, Debug)]
pub(crate) struct NormalEquations {
    /// All of the equations, or where the border is `sparse`, the rest.
    dense: Bordered,
    sparse: Option<Box<Stretches>>,
}

pub(crate) struct Factorisation(pub(super) Factor);

pub(super) enum Factor {
    Dense(BorderedFactor),
    Sparse(SparseFactor),
}

pub(crate) struct Step {
    pub path: Vec<f64>,
    pub border: DVector<f64>,
}

impl NormalEquations {
    /// For `size` unknowns of the chain, of which an equation spans up to `width`, and a dense border.
    pub fn new(size: usize, width: usize, border: usize) -> Self {
        Self { dense: Bordered::new(size, width, border), sparse: None }
    }

    /// The same with a sparse border. Any rising `cuts` of the chain give the same answer. It comes fastest if the
    /// stretch between two touches about twice the columns that one place of the chain does.
    pub fn sparse(size: usize, width: usize, border: usize, cuts: &[usize]) -> Self {
        if size < 2 * width {
            return Self::new(size, width, border);
        }
        Self { dense: Bordered::new(size, width, 0), sparse: Some(Stretches::new(size, width, border, cuts).into()) }
    }

    pub fn is_sparse(&self) -> bool {
        self.sparse.is_some()
    }

    /// Adds the equation `path · x[first..] + Σ slope · border[column] = residual`, with a weight.
    #[inline(always)]
    pub fn add(&mut self, first: usize, path: &[f64], mut terms: &[(usize, f64)], residual: f64, weight: f64) {
        if let Some(sparse) = &mut self.sparse {
            sparse.add((first, 1, path), std::mem::take(&mut terms), residual, weight);
        }
        self.dense.add(first, path, terms, residual, weight);
    }

    /// Adds the equation `Σ taps[k] · x[first + k · gap] = residual`, with a weight.
    #[inline(always)]
    pub fn add_taps(&mut self, taps: Taps, residual: f64, weight: f64) {
        self.dense.add_taps(taps, residual, weight);
    }

    /// Gives an equation that was added by [`Self::add_taps`] the further term `slope · border[column]`.
    pub fn extend_taps(&mut self, taps: Taps, term: (usize, f64), residual: f64, weight: f64) {
        match &mut self.sparse {
            Some(sparse) => sparse.add(taps, &[term], residual, weight),
            None => self.dense.extend_taps(taps, term, residual, weight),
        }
    }

    /// Adds a Gaussian prior that some columns of the border should move by `residual`, and returns its cost.
    pub fn add_prior(&mut self, columns: &[usize], information: &DMatrix<f64>, residual: &DVector<f64>) -> f64 {
        let pull = information * residual;
        self.add_block(columns, information.as_slice(), pull.as_slice(), pull.dot(residual))
    }

    /// The same for one column.
    pub fn add_diagonal(&mut self, column: usize, information: f64, residual: f64) -> f64 {
        self.add_block(&[column], &[information], &[information * residual], information * residual * residual)
    }

    fn add_block(&mut self, columns: &[usize], information: &[f64], pull: &[f64], cost: f64) -> f64 {
        match &mut self.sparse {
            Some(sparse) => sparse.add_block(columns, information, pull),
            None => self.dense.add_block(columns, information, pull),
        }
        self.dense.corner[(self.dense.border, self.dense.border)] += cost;
        cost
    }

    /// Adds the equation `direction · border = 0`. A sparse system must be positive definite without it.
    pub fn hold(&mut self, direction: &DVector<f64>) {
        match &mut self.sparse {
            Some(sparse) => sparse.held.push(direction.clone()),
            None => {
                let count = direction.len();
                self.dense.corner.view_mut((0, 0), (count, count)).ger(1.0, direction, direction, 1.0)
            }
        }
    }

    /// Asks for the joint covariance of these columns and the end of the chain, which [`Marginals::tail`] then has.
    ///
    /// [`Marginals::tail`]: super::Marginals::tail
    pub fn join_to_tail(&mut self, columns: &[usize]) {
        if let Some(sparse) = &mut self.sparse {
            sparse.seek(self.dense.size);
            columns.iter().for_each(|column| _ = sparse.place(*column));
        }
    }

    /// Adds all equations of a dense system of the same shape, with a weight.
    pub fn add_all(&mut self, other: &Self, weight: f64) {
        assert!(self.sparse.is_none() && other.sparse.is_none(), "only dense systems are summed");
        self.dense.add_all(&other.dense, weight);
    }

    /// The weighted sum of the squared residuals.
    pub fn squares(&self) -> f64 {
        self.dense.squares()
    }

    /// How far the weighted sum of the squared residuals of a dense system falls with a small step.
    #[cfg(test)]
    pub fn fall(&self, step: &Step) -> f64 {
        let Bordered { edge, corner, border, stride, .. } = &self.dense;
        let path: f64 = edge.iter().skip(*border).step_by(*stride).zip(&step.path).map(|(a, b)| a * b).sum();
        2.0 * (path + corner.row(*border).iter().zip(&step.border).map(|(a, b)| a * b).sum::<f64>())
    }

    pub(super) fn damp(&mut self, share: f64) {
        self.dense.damp(share);
        self.sparse.iter_mut().for_each(|sparse| sparse.damp(share));
    }

    /// `None` unless the system is positive definite.
    pub fn factorise(self) -> Option<Factorisation> {
        self.factorise_by(&mut None)
    }

    /// The same, by the `plan` of an earlier system if that fits. It is left for the next.
    pub(super) fn factorise_by(self, plan: &mut Option<Arc<Plan>>) -> Option<Factorisation> {
        Some(Factorisation(match self.sparse {
            Some(sparse) => Factor::Sparse(sparse.factorise(&self.dense, plan)?),
            None => Factor::Dense(self.dense.factorise()?),
        }))
    }
}

impl Factorisation {
    pub fn solve(&self) -> Step {
        match &self.0 {
            Factor::Dense(BorderedFactor { equations, border_step, .. }) => {
                Step { path: equations.substitute(border_step.as_slice()), border: border_step.clone() }
            }
            Factor::Sparse(factor) => {
                Step { path: factor.path_step(), border: DVector::from_column_slice(&factor.step[..factor.border]) }
            }
        }
    }

    /// The weighted sum of the squared residuals that the solution leaves.
    pub fn squares(&self) -> f64 {
        match &self.0 {
            Factor::Dense(factor) => factor.squares(),
            Factor::Sparse(factor) => factor.squares,
        }
    }

    pub fn log_determinant(&self) -> f64 {
        match &self.0 {
            Factor::Dense(factor) => factor.schur.ln_determinant() + factor.equations.log_determinant(),
            Factor::Sparse(factor) => factor.log_determinant(),
        }
    }
}
