//! `plumbline run`.

use std::fmt::Write;
use std::path::PathBuf;

use super::show;
use crate::offline::overrides::{Overrides, node_named};
use crate::offline::run::{Request, Results};
use crate::offline::{self, Error, Pass};
use crate::recording;

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// rosbag2 folders, .mcap, .db3 or ROS 1 .bag files, or folders of CSV files
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder for results; each of several recordings gets its own within it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Run just these of gravity, heading, vehicle_frame, gait_frame and range_slam
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = estimator)]
    only: Vec<&'static str>,
    /// A ROS parameter file, as the nodes take it
    #[arg(long, value_name = "FILE")]
    params: Option<PathBuf>,
    /// Set one parameter; NAME is an estimator, or `input` for all of them
    #[arg(long, value_name = "NAME.KEY=VALUE")]
    set: Vec<String>,
    #[command(flatten)]
    reading: recording::Options,
    /// Which estimates to make
    #[arg(long, default_value = "both")]
    pass: Pass,
    /// Start from the calibrations in this folder, which is only read
    #[arg(long, value_name = "DIR")]
    calibration: Option<PathBuf>,
    /// Leave out report.html and results.mcap
    #[arg(long)]
    no_report: bool,
}

fn estimator(name: &str) -> Result<&'static str, String> {
    node_named(name).map_err(|meant| format!("there is no such estimator; the nearest is `{meant}`"))
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Error> {
    let request = Request {
        only: arguments.only.clone(),
        pass: arguments.pass,
        overrides: Overrides::new(arguments.params.as_deref(), &arguments.set)?,
        reading: arguments.reading.clone(),
        calibration: arguments.calibration.clone(),
        report: !arguments.no_report,
    };
    show(&describe(&offline::run::run(&arguments.inputs[0], &arguments.out, &request, &mut |_| {})?));
    Ok(())
}

fn describe(results: &Results) -> String {
    let mut text = String::new();
    for (name, outcome) in &results.outcomes {
        let verdict = outcome.reason.as_ref().map_or("converged".into(), |reason| format!("not converged: {reason}"));
        let _ = writeln!(text, "{name}: {verdict}");
        for finding in &outcome.findings {
            let _ = writeln!(text, "  {finding}");
        }
    }
    text
}
