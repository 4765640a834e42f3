//! The recursive form of the same model: Kalman filters over the last few control points and the keys.
//!
//! One filter is linear in its errors and has one prior on the motion. A [`Bank`] holds several side by side, one for
//! each yaw that is still possible and each way in which the body may be moving, and weighs them by their evidence.

mod aiding;
mod bank;
mod covariance;
mod kalman;
mod regimes;

pub(crate) use self::bank::Bank;
pub(crate) use self::kalman::Filter;
