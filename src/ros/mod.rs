//! The nodes: one runtime, and one thin adapter per estimator.
//!
//! A [`session`] is the process: its node, signals and services. The [`runtime`] takes messages from
//! the [`inputs`] to the [`host`], which passes them through the pipeline and has one of
//! the [`adapters`] publish the result. That path runs on the thread that spins the node.
//! [`parameters`], [`diagnostics`] and the calibration [`store`] are tokio tasks beside it.

mod adapter;
mod adapters;
mod arguments;
mod convert;
mod diagnostics;
mod error;
mod heard;
mod host;
mod inputs;
mod installed;
mod log;
mod names;
mod outlet;
mod parameters;
mod replay;
mod runtime;
mod session;
mod silence;
mod store;
mod tf;

use std::process::ExitCode;

use adapters::{GaitFrameAdapter, GravityAdapter, HeadingAdapter, RangeSlamAdapter, VehicleFrameAdapter};
use error::Error;

/// Runs the `gravity` node until SIGINT or SIGTERM.
pub fn gravity() -> ExitCode {
    runtime::main::<GravityAdapter>()
}

/// Runs the `heading` node until SIGINT or SIGTERM.
pub fn heading() -> ExitCode {
    runtime::main::<HeadingAdapter>()
}

/// Runs the `vehicle_frame` node until SIGINT or SIGTERM.
pub fn vehicle_frame() -> ExitCode {
    runtime::main::<VehicleFrameAdapter>()
}

/// Runs the `gait_frame` node until SIGINT or SIGTERM.
pub fn gait_frame() -> ExitCode {
    runtime::main::<GaitFrameAdapter>()
}

/// Runs the `range_slam` node until SIGINT or SIGTERM.
pub fn range_slam() -> ExitCode {
    runtime::main::<RangeSlamAdapter>()
}

/// Runs the `replay` node until its recording ends, or until SIGINT or SIGTERM.
pub fn replay() -> ExitCode {
    session::main("replay", replay::run)
}
