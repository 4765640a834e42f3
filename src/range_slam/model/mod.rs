//! The unknowns and their values, and the problem that one solve is given.

mod facing;
mod fit;
mod geometry;
mod kernel;
mod map;
mod marginal;
mod problem;
mod spline;
mod unknowns;

pub(crate) use self::facing::{Facing, nearly};
pub(crate) use self::fit::Fit;
pub(crate) use self::geometry::{Gauge, MAX_SWEEPS, Shape, Similarity, yawed};
pub(crate) use self::kernel::{Hyperparameters, order, set_width, widest};
pub(crate) use self::map::{MapState, Tie};
pub(crate) use self::marginal::{Block, MapMarginal, select};
pub(crate) use self::problem::{Carried, FEW_READINGS, LEAST_NOISE, Problem, SAME, Window};
pub(crate) use self::spline::{Path, acceleration_weights, blend, segment, velocity_weights, weights};
pub(crate) use self::unknowns::{AidNoise, Curve, Key, Ordering};
