//! References for a robot, without a calibration routine or a survey.
//!
//! | Module | Finds | From |
//! |---|---|---|
//! | [`gravity`] | which way is down | an IMU, optionally GNSS or odometry |
//! | [`heading`] | north, and the magnetometer's calibration | an IMU and a magnetometer |
//! | [`vehicle_frame`] | how the IMU is mounted in a vehicle | an IMU, and GNSS or odometry |
//! | [`gait_frame`] | how the IMU sits on a walker | an IMU |
//! | [`range_slam`] | a path and a map of beacons | ranges, optionally odometry and anchors |
//!
//! Each is an [`Estimator`] that takes [`sample`]s and knows nothing of ROS, files or clocks. What
//! it learns is kept through [`calibration`]. Units and axes follow REP 103: SI, body axes forward,
//! left and up, world axes east, north and up.
//!
//! Only what these pages show is public interface. Modules hidden from them serve the package's own
//! executables and benchmarks, and may change in any release.

pub mod calibration;
mod disk;
mod estimator;
pub mod gait_frame;
pub mod gravity;
pub mod heading;
mod math;
pub mod mounting;
mod parameters;
pub mod range_slam;
pub mod sample;
mod sealed;
mod text;
pub mod vehicle_frame;
mod yaml;

#[doc(hidden)]
pub mod cli;
mod offline;
mod pipeline;
#[cfg(feature = "python")]
mod python;
#[doc(hidden)]
pub mod recording;
#[cfg(feature = "ros")]
#[doc(hidden)]
pub mod ros;
#[doc(hidden)]
pub mod sim;

pub use estimator::Estimator;
/// The linear algebra in which samples and estimates are given.
pub use nalgebra;
pub use parameters::ParameterError;
