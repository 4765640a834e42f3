//! Least squares whose unknowns are a long chain, such as a path, and a border of values that all of it shares.

mod levenberg_marquardt;
mod marginals;
mod normal_equations;
#[cfg(test)]
mod tests;

pub(crate) use levenberg_marquardt::{Objective, Termination, minimise};
pub(crate) use normal_equations::{NormalEquations, Step};
