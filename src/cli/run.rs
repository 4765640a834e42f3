//! `plumbline run`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::show;
use super::tuning::Tuning;
use crate::math::progress;
use crate::offline::fleet::record::{Row, Verdict};
use crate::offline::results::Results;
use crate::offline::run::{Input, Request};
use crate::offline::staging::Staging;
use crate::offline::{self, Error, Pass, batch, fleet};
use crate::pipeline::node_named;
use crate::recording;

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// Bags of ROS 1 or ROS 2, PX4 or ArduPilot logs, CSV, .xlsx or JSON tables, or folders or .zip files of those
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// The folder for results; each of several recordings gets its own within it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    flags: Flags,
}

// What is asked of each recording. The Python package takes the same.
#[derive(Debug, clap::Args)]
pub(crate) struct Flags {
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
    /// Leave out report.html, results.mcap and fleet.html
    #[arg(long)]
    pub no_report: bool,
}

fn estimator(name: &str) -> Result<&'static str, String> {
    node_named(name).map_err(|meant| format!("there is no such estimator; the nearest is `{meant}`"))
}

impl Flags {
    pub fn request(&self) -> Result<Request, Error> {
        Ok(Request {
            only: self.only.clone(),
            pass: self.pass,
            overrides: self.tuning.overrides()?,
            reading: self.reading.clone(),
            calibration: self.calibration.clone(),
            report: !self.no_report,
        })
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Error> {
    let request = arguments.flags.request()?;
    match &arguments.inputs[..] {
        [input] => one(input, &arguments.out, &request),
        inputs => many(inputs, &arguments.out, &request),
    }
}

fn one(input: &Path, out: &Path, request: &Request) -> Result<(), Error> {
    const STEPS: u64 = 200;
    let bar = progress_bar(STEPS, "{percent:>3} %");
    let mut shown = 0;
    let mut read = |share: f64| {
        let step = (share * STEPS as f64) as u64;
        if std::mem::replace(&mut shown, step) != step {
            bar.set_position(step);
        }
        Ok(())
    };
    let (solving, run) = (bar.clone(), || offline::run::run(Input::Path(input), out.into(), request, &mut read));
    let results = progress::watch(move |text| solving.set_message(text), run);
    bar.finish_and_clear();
    let mut text = describe(&results?);
    let _ =
        writeln!(text, "Results are in {}{}", out.display(), if request.report { "; open report.html" } else { "" });
    show(&text);
    Ok(())
}

fn many(inputs: &[PathBuf], out: &Path, request: &Request) -> Result<(), Error> {
    let staging = batch::stage(out, request.report)?;
    let bar = progress_bar(inputs.len() as u64, "{pos} of {len} recordings");
    let rows = batch::run(inputs, out, request, &|| bar.inc(1));
    bar.finish_and_clear();
    conclude(&staging, &rows, request.report)
}

/// Writes and prints what tells of several recordings. Fails if any of them did.
pub(crate) fn conclude(staging: &Staging, rows: &[Row], with_page: bool) -> Result<(), Error> {
    let (out, (robots, notes)) = (staging.out(), batch::conclude(staging, rows, with_page)?);
    let width = rows.iter().map(|row| row.folder.chars().count()).max().unwrap_or_default();
    let mut text = String::new();
    for row in rows {
        let verdict =
            |verdict: &Verdict| format!("{} {}", verdict.estimator, if verdict.converged { "✓" } else { "✗" });
        let line = row
            .record
            .as_ref()
            .map_or("failed".into(), |it| it.verdicts.iter().map(verdict).collect::<Vec<_>>().join("  "));
        let _ = writeln!(text, "{:width$}  {line}", row.folder);
    }
    let _ = writeln!(text, "✓ converged, ✗ not converged. Details are in {}", out.join(batch::TABLE).display());
    for robot in robots.iter().filter(|robot| !robot.verdict().is_empty()) {
        let _ = writeln!(text, "Robot {} is flagged: {}", robot.name, robot.verdict());
    }
    for note in notes {
        let _ = writeln!(text, "warning: {note}");
    }
    let answer = out.join(if with_page { fleet::PAGE } else { fleet::SUMMARY });
    let _ = writeln!(text, "Each robot's sensors and calibration are in {}", answer.display());
    show(&text);
    let failures: Vec<_> = rows.iter().filter_map(|row| row.record.as_ref().err().cloned()).collect();
    if failures.is_empty() {
        return Ok(());
    }
    Err(Error::Usage(format!("{} of {} recordings failed:\n  {}", failures.len(), rows.len(), failures.join("\n  "))))
}

/// Shows on a terminal alone. Its spinner keeps turning through the solves that follow the reading.
fn progress_bar(length: u64, counter: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{spinner}} {{bar:40}} {counter} {{elapsed}} {{msg}}"));
    let bar = ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}

pub(crate) fn describe(results: &Results) -> String {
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
