//! The flags that set parameters.

use std::path::PathBuf;

use crate::pipeline::{Error, Overrides};

#[derive(Debug, clap::Args)]
pub(super) struct Tuning {
    /// A ROS parameter file, as the nodes take it
    #[arg(long, value_name = "FILE")]
    params: Option<PathBuf>,
    /// Set one parameter; NAME is an estimator, or `input` for all of them
    #[arg(long, value_name = "NAME.KEY=VALUE")]
    set: Vec<String>,
}

impl Tuning {
    pub fn overrides(&self) -> Result<Overrides, Error> {
        Overrides::new(self.params.as_deref(), &self.set)
    }
}
