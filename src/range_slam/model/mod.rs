//! The unknowns and their values, what a sensor must provide, and the problem that one solve is given.

mod aid;
mod data;
mod facing;
mod fit;
mod geometry;
mod kernel;
mod map;
mod marginal;
mod problem;
mod row;
mod shadows;
mod spline;
mod survey;
mod unknowns;

pub(crate) use self::aid::{Aid, Guide, KNOWN_ANGLE, Observable, Orienting, Present, Reckoned, Samples, Way};
pub(crate) use self::data::Data;
pub(crate) use self::facing::{Attitude, Facing, about_z, nearly, twist};
pub(crate) use self::fit::{Fit, sample_of};
pub(crate) use self::geometry::{Gauge, Shape, Similarity, Spread, leading, products, yawed};
pub(crate) use self::kernel::{Hyperparameters, order, set_width, widest};
pub(crate) use self::map::{Change, LEVEL_VARIANCE, MapState, Tie, Uncalibrated};
pub(crate) use self::marginal::{Block, MapMarginal, select};
pub(crate) use self::problem::{
    CEILING, DECISIVE, FEW_READINGS, FIRST_SPACING, Fault, LEAST_READINGS, Problem, Published, SAME, STOREY,
    USUAL_NOISE, Window,
};
pub(crate) use self::row::{Layout, Row, Slopes};
pub(crate) use self::shadows::{Blocking, LinkState, Shadow, Shadows};
pub(crate) use self::spline::{Path, acceleration_weights, blend, segment, velocity_weights, weights};
pub(crate) use self::survey::{Survey, Surveying};
pub(crate) use self::unknowns::{Curve, GIVEN, GIVEN_LOSS, Key, Noise, Ordering, Slot, Unknown, is_contradicted};
pub(crate) use super::measurements::FRESH;
