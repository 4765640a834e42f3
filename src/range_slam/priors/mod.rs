//! What is believed of path and map before any measurement.

pub(crate) mod floor;
mod gauge;
mod kernel_prior;
mod map_prior;

pub(crate) use self::gauge::{CURVE_START, Damping, UNMEASURED_STEP};
pub(crate) use self::kernel_prior::{KernelPrior, Prediction};
pub(crate) use self::map_prior::MapPrior;
