//! One file for each measurement or prior: its residual, its Jacobian, and a numerical test of it.

mod body_yaw;
mod factor;
mod fix;
mod gauge;
mod imu;
mod kernel_prior;
mod map_prior;
mod odometry;
mod random_walk;
mod range;
#[cfg(test)]
mod tests;

pub(crate) use self::body_yaw::YawAcceleration;
pub(crate) use self::factor::{Factor, Layout, Slopes};
pub(crate) use self::fix::{FixPosition, FixWander};
pub(crate) use self::gauge::Damping;
pub(crate) use self::imu::{GyroTurn, SpecificForce, TURN_SIGMAS, TurnWalk, YawPrior};
pub(crate) use self::kernel_prior::KernelPrior;
pub(crate) use self::map_prior::MapPrior;
pub(crate) use self::odometry::{ACROSS, Displacement, Increment, YawDrift};
pub(crate) use self::random_walk::RandomWalk;
pub(crate) use self::range::{Distance, HEIGHT, OnBody, PLACES, RANGE_LOSS, Undelayed, inflation, range_unknowns};
