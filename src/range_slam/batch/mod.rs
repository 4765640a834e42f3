//! The solve over many ranges at once: the whole recording, or what the live estimator has kept.
//!
//! `hypotheses` lists what may be wrong, and `search` tries each and keeps what explains the ranges best. One attempt
//! goes from `start`, through `aiding` if there are aids, to `finish`.

mod aiding;
mod changes;
mod finish;
mod frame;
mod height;
mod hypotheses;
mod model_selection;
mod motion;
mod orientation;
mod search;
mod shadows;
mod sides;
mod solution;
mod start;
mod suspects;

pub(crate) use self::hypotheses::{localise, solve};
pub(crate) use self::solution::Solution;
