//! One file for each measurement or prior: its residual, its Jacobian, and a numerical test of it.

mod factor;
mod gauge;
mod kernel_prior;
mod map_prior;
mod odometry;
mod random_walk;
mod range;
#[cfg(test)]
mod tests;

pub(crate) use self::factor::Factor;
pub(crate) use self::gauge::damping;
pub(crate) use self::kernel_prior::KernelPrior;
pub(crate) use self::map_prior::MapPrior;
pub(crate) use self::odometry::{ACROSS, Displacement, Increment, YawDrift};
pub(crate) use self::random_walk::RandomWalk;
pub(crate) use self::range::{Distance, HEIGHT, PLACES, RANGE_LOSS, inflation, range_unknowns};
