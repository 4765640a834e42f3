//! Drives the estimators over a recording and writes what they found.

pub(crate) mod batch;
pub(crate) mod eval;
pub(crate) mod figure;
pub(crate) mod jobs;
pub(crate) mod outcome;
pub(crate) mod overrides;
mod paste;
mod report;
pub(crate) mod run;
mod staging;
pub(crate) mod stream;
pub(crate) mod table;
pub(crate) mod truth;
mod tum;

use std::io;
use std::path::{Path, PathBuf};

use crate::{ParameterError, calibration, recording};

/// Bad usage or bad input.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Recording(#[from] recording::Error),
    #[error(transparent)]
    Calibration(#[from] calibration::Error),
    #[error("{origin}: {source}")]
    Parameter { origin: String, source: ParameterError },
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
    #[error("{0}")]
    Usage(String),
}

impl Error {
    pub fn file(path: &Path, cause: impl ToString) -> Self {
        Self::File { path: path.into(), cause: cause.to_string() }
    }

    /// For `map_err` on what reads or writes `path`.
    pub fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::file(path, cause)
    }
}

/// Which estimates to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Pass {
    /// Causal: what the nodes would have published
    Live,
    /// From the whole recording
    Smoothed,
    /// Both of them
    Both,
}

impl Pass {
    pub fn live(self) -> bool {
        self != Self::Smoothed
    }

    pub fn smoothed(self) -> bool {
        self != Self::Live
    }
}
