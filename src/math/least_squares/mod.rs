//! Least squares whose unknowns are a long chain, such as a path, and a border of values that it shares.
//!
//! A small border is dense (`bordered`). A large one, of which each stretch of the chain touches only a part, is
//! sparse: `stretches` eliminates the chain, and `multifrontal` what is left, in the order that `plan` finds.

mod band_cholesky;
mod bordered;
mod dense;
mod levenberg_marquardt;
mod marginals;
mod multifrontal;
mod normal_equations;
mod plan;
mod stretches;
#[cfg(test)]
mod tests;

pub(crate) use levenberg_marquardt::{Objective, Termination, minimise};
pub(crate) use marginals::{BorderCovariance, Marginals};
pub(crate) use normal_equations::{NormalEquations, Step};
