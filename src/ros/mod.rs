//! The nodes: one runtime, and one thin adapter per estimator.
//!
//! A [`session`] is the process: its node, signals and services. The [`runtime`] takes messages from
//! the [`inputs`] to the [`host`], which passes them through the gate to the estimator and has one of
//! the [`adapters`] publish the result. That path runs on the thread that spins the node.
//! [`parameters`], [`diagnostics`] and the calibration [`store`] are tokio tasks beside it.

mod adapters;
mod arguments;
mod convert;
mod diagnostics;
mod host;
mod inputs;
mod names;
mod outlet;
mod parameters;
mod replay;
mod runtime;
mod session;
mod silence;
mod store;

use std::process::ExitCode;

use adapters::{GaitFrameAdapter, GravityAdapter, HeadingAdapter, RangeSlamAdapter, VehicleFrameAdapter};

/// Why a node cannot start or go on.
#[derive(Debug, thiserror::Error)]
enum Error {
    /// A bad argument, parameter or file: the user can mend it.
    #[error("{0}")]
    Usage(String),
    #[error("ROS failed: {0}")]
    Ros(#[from] r2r::Error),
    #[error(transparent)]
    System(#[from] std::io::Error),
    #[error(transparent)]
    Task(#[from] tokio::task::JoinError),
}

impl Error {
    fn usage(cause: impl ToString) -> Self {
        Self::Usage(cause.to_string())
    }
}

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
