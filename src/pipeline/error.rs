//! Why a run cannot start or go on.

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
