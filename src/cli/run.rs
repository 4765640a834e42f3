//! `plumbline run`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::show;
use super::tuning::Tuning;
use crate::offline::batch::{self, Verdict};
use crate::offline::results::Results;
use crate::offline::run::Request;
use crate::offline::{self, Error, Pass};
use crate::pipeline::node_named;
use crate::recording;

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// rosbag2 folders, .mcap, .db3, ROS 1 .bag or PX4 .ulg files, CSV files, or folders of CSV files
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder for results; each of several recordings gets its own within it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Run just these of gravity, heading, vehicle_frame, gait_frame and range_slam
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = estimator)]
    only: Vec<&'static str>,
    #[command(flatten)]
    tuning: Tuning,
    #[command(flatten)]
    reading: recording::Options,
    /// Which estimates to make
    #[arg(long, default_value = "both")]
    pass: Pass,
    /// Start from the calibrations in this folder; those that the run ends with go to --out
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
        overrides: arguments.tuning.overrides()?,
        reading: arguments.reading.clone(),
        calibration: arguments.calibration.clone(),
        report: !arguments.no_report,
    };
    match &arguments.inputs[..] {
        [input] => one(input, &arguments.out, &request),
        inputs => many(inputs, &arguments.out, &request),
    }
}

fn one(input: &Path, out: &Path, request: &Request) -> Result<(), Error> {
    const STEPS: u64 = 200;
    let bar = progress_bar(STEPS, "{percent:>3} %");
    let mut shown = 0;
    let results = offline::run::run(input, out, request, &mut |share| {
        let step = (share * STEPS as f64) as u64;
        if std::mem::replace(&mut shown, step) != step {
            bar.set_position(step);
        }
    });
    bar.finish_and_clear();
    let mut text = describe(&results?);
    let _ =
        writeln!(text, "Results are in {}{}", out.display(), if request.report { "; open report.html" } else { "" });
    show(&text);
    Ok(())
}

fn many(inputs: &[PathBuf], out: &Path, request: &Request) -> Result<(), Error> {
    let bar = progress_bar(inputs.len() as u64, "{pos} of {len} recordings");
    let rows = batch::run(inputs, out, request, &|| bar.inc(1));
    bar.finish_and_clear();
    let rows = rows?;
    let width = rows.iter().map(|row| row.folder.chars().count()).max().unwrap_or_default();
    let mut text = String::new();
    for row in &rows {
        let verdict =
            |verdict: &Verdict| format!("{} {}", verdict.estimator, if verdict.converged { "✓" } else { "✗" });
        let line =
            row.verdicts.as_ref().map_or("failed".into(), |all| all.iter().map(verdict).collect::<Vec<_>>().join("  "));
        let _ = writeln!(text, "{:width$}  {line}", row.folder);
    }
    let _ = writeln!(text, "✓ converged, ✗ not converged. Details are in {}", out.join(batch::TABLE).display());
    show(&text);
    let failures: Vec<_> = rows.iter().filter_map(|row| Some(row.verdicts.as_ref().err()?.to_string())).collect();
    if failures.is_empty() {
        return Ok(());
    }
    Err(Error::Usage(format!("{} of {} recordings failed:\n  {}", failures.len(), rows.len(), failures.join("\n  "))))
}

/// Shows on a terminal alone. Its spinner keeps turning through the solves that follow the reading.
fn progress_bar(length: u64, counter: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{spinner}} {{bar:40}} {counter} {{elapsed}}"));
    let bar = ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}

fn describe(results: &Results) -> String {
    let mut text = String::new();
    for (name, outcome) in &results.outcomes {
        let verdict = outcome.reason.as_ref().map_or("converged".into(), |reason| format!("not converged: {reason}"));
        let _ = writeln!(text, "{name}: {verdict}");
        for finding in &outcome.findings {
            let _ = writeln!(text, "  {finding}");
        }
        for (title, snippet) in &outcome.snippets {
            let _ = writeln!(text, "  {title}:\n    {}", snippet.trim_end().replace('\n', "\n    "));
        }
    }
    for warning in results.warnings() {
        let _ = writeln!(text, "warning: {warning}");
    }
    text
}
