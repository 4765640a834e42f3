//! `plumbline info`: what a recording holds, and what is wrong with it.

use std::path::PathBuf;

use crate::offline::Error;

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// A rosbag2 folder, an .mcap, .db3 or ROS 1 .bag file, or a folder of CSV files
    input: PathBuf,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Error> {
    Err(Error::file(&arguments.input, "info is not implemented"))
}
