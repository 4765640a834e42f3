//! One recording through the estimators, into one result folder or into memory.

use std::fs;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::results::Results;
use super::session::Session;
use super::staging::Staging;
use super::table::{Sink, Tap};
use super::{Error, Pass, report, tum};
use crate::math::progress::report as report_progress;
use crate::pipeline::{KINDS, Kind, Overrides};
use crate::recording::results::Bag;
use crate::recording::{self, Frame, Recording};
use crate::sample::message::Sensor;

/// The folder for calibrations, within the result folder.
const CALIBRATION: &str = "calibration";
const SUMMARY: &str = "summary.json";
const REPORT: &str = "report.html";

/// What is asked for every recording of a run.
#[derive(Debug)]
pub(crate) struct Request {
    /// Empty for every estimator whose inputs the recording holds.
    pub only: Vec<&'static str>,
    pub pass: Pass,
    pub overrides: Overrides,
    pub reading: recording::Options,
    pub calibration: Option<PathBuf>,
    pub report: bool,
}

impl Request {
    /// Refuses a folder of calibrations that has nothing to load.
    pub fn check_calibrations(&self, kinds: &[&Kind]) -> Result<(), Error> {
        let Some(folder) = &self.calibration else { return Ok(()) };
        fs::read_dir(folder).map_err(Error::at(folder))?;
        if count_stored(kinds, folder)? == 0 {
            let files: Vec<_> = kinds.iter().map(|kind| format!("{}.yaml", kind.name)).collect();
            let cause = format!("it holds none of {}; a run leaves them in DIR/{CALIBRATION}", files.join(", "));
            return Err(Error::file(folder, cause));
        }
        Ok(())
    }

    /// Whether any of the estimators takes this sensor, and has it switched on.
    pub fn uses(&self, kinds: &[&Kind], sensor: Sensor) -> Result<bool, Error> {
        let uses = kinds.iter().filter(|kind| kind.takes(sensor)).map(|kind| (kind.uses)(&self.overrides, sensor));
        Ok(uses.collect::<Result<Vec<_>, _>>()?.contains(&true))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Input<'a> {
    Path(&'a Path),
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    Frames(&'a [Arc<Frame>]),
}

impl<'a> Input<'a> {
    /// What messages call it.
    pub fn name(self) -> &'a Path {
        match self {
            Self::Path(path) => path,
            Self::Frames(_) => Path::new(Frame::ALL),
        }
    }
}

/// Where the results go.
pub(crate) struct Output<'a> {
    pub folder: Option<&'a Path>,
    pub tap: Option<Tap>,
}

impl<'a> From<&'a Path> for Output<'a> {
    fn from(folder: &'a Path) -> Self {
        Self { folder: Some(folder), tap: None }
    }
}

/// Processes a recording. `progress` is told the share that is read, and stops the run with any error.
pub(crate) fn run(
    input: Input<'_>,
    output: Output<'_>,
    request: &Request,
    progress: &mut dyn FnMut(f64) -> Result<(), Error>,
) -> Result<Results, Error> {
    let options = request.overrides.reading(&request.reading)?;
    let mut recording = match input {
        Input::Path(path) => Recording::open(path, &options)?,
        Input::Frames(frames) => Recording::of_frames(frames, &options)?,
    };
    let kinds = choose(input, &recording, request)?;
    let (sources, left_out) = sources(&mut recording, &kinds, request)?;
    request.check_calibrations(&kinds)?;
    let staging = output.folder.map(|out| stage(input, out, &kinds, progress)).transpose()?;
    let folder = staging.as_ref().map(Staging::path);
    let bag = folder.filter(|_| request.report).map(Bag::new);
    let sink = Sink { folder: folder.map(Into::into), tap: output.tap, bag };
    let mut session = Session::start(input.name(), &mut recording, &kinds, request, &sink)?;
    let planned: &[&str] = if request.report { &[REPORT, "results.mcap"] } else { &[] };
    staging.iter().try_for_each(|staging| staging.check(planned))?;
    session.read_from(&sources);
    session.note(&left_out);

    let (sensors, mut status) = (Vec::from_iter(sources.iter().map(|(sensor, _)| *sensor)), Ok(()));
    let notes = recording.read(&sensors, &mut |message, share| {
        progress(share).and_then(|()| session.push(message)).map_or_else(
            |error| {
                status = Err(error);
                ControlFlow::Break(())
            },
            ControlFlow::Continue,
        )
    })?;
    status?;
    session.note(&notes);
    let mut results = session.finish()?;
    results.report = request.report.then(|| report::page(input.name(), &results));
    progress(1.0)?;
    if let Some((staging, out)) = staging.zip(output.folder) {
        write(&staging, &sink, out, &mut results)?;
    }
    Ok(results)
}

/// Turns a panic into an error, for a caller that has more to do than this recording.
pub(crate) fn guarded<T>(input: &Path, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(Error::file(input, format!("plumbline failed on it ({}); please report this", cause.unwrap_or("a panic"))))
    })
}

/// Refuses, before any work, files that must not or could not be replaced.
fn stage(
    input: Input<'_>,
    out: &Path,
    kinds: &[&Kind],
    progress: &mut dyn FnMut(f64) -> Result<(), Error>,
) -> Result<Staging, Error> {
    let input = if let Input::Path(path) = input { path.canonicalize().ok() } else { None };
    if input.is_some() && out.canonicalize().ok() == input {
        return Err(Error::file(out, "this is the recording itself; give --out another folder"));
    }
    if out.join(CALIBRATION).is_dir() {
        count_stored(kinds, &out.join(CALIBRATION))?;
    }
    let waiting = || {
        report_progress(|| format!("waiting for another run into {}", out.display()));
        progress(0.0)
    };
    let listed =
        |summary: &Value| Vec::deserialize(&summary["output"]["files"]).ok().filter(|_| summary["input"].is_object());
    let staging = Staging::within(out, SUMMARY, listed, waiting)?;
    report_progress(String::new);
    Ok(staging.protecting(input))
}

fn count_stored(kinds: &[&Kind], folder: &Path) -> Result<usize, Error> {
    kinds.iter().map(|kind| Ok(usize::from((kind.load)(folder)?.is_some()))).sum()
}

/// Adds what is made from the tables, and puts all in place.
fn write(staging: &Staging, sink: &Sink, out: &Path, results: &mut Results) -> Result<(), Error> {
    tum::export(staging.path())?;
    if let Some(report) = &results.report {
        staging.write(REPORT, report)?;
    }
    sink.bag.iter().try_for_each(|bag| bag.write(&results.summary()))?;
    let mut summary = results.summary();
    results.notes.extend(staging.commit(&mut summary)?);
    results.output = Some(summary["output"].take());

    results.notes.extend(store(&results.calibrations, &out.join(CALIBRATION))?);
    Ok(())
}

/// Stores calibrations by the names of their estimators. Returns a sentence on each older file that was kept.
pub(crate) fn store(calibrations: &Map<String, Value>, folder: &Path) -> Result<Vec<String>, Error> {
    let store = |(name, calibration): (&String, &Value)| (Kind::named(name)?.store)(folder, calibration);
    calibrations.iter().filter_map(|each| store(each).transpose()).collect()
}

type Sources = Vec<(Sensor, String)>;

/// The estimators to run.
fn choose(input: Input<'_>, recording: &Recording, request: &Request) -> Result<Vec<&'static Kind>, Error> {
    let refusal = |cause: String| {
        Error::file(input.name(), cause + if let Input::Path(_) = input { "; see `plumbline info`" } else { "" })
    };
    let has = |sensor| !matches!(recording.source(sensor), Ok(None));
    let mut kinds = Vec::new();
    for kind in KINDS.iter().filter(|kind| request.only.is_empty() || request.only.contains(&kind.name)) {
        let missing = (kind.missing)(&request.overrides, &has)?;
        if missing.is_empty() {
            kinds.push(kind);
        } else if !request.only.is_empty() {
            let roles: Vec<_> = missing.iter().map(|sensor| sensor.role()).collect();
            return Err(refusal(format!("{} needs {} data, which it lacks", kind.name, roles.join(" and "))));
        }
    }
    if kinds.is_empty() {
        return Err(refusal("it holds no IMU, magnetometer or range data".into()));
    }
    Ok(kinds)
}

/// Where each of their sensors is in the recording, and notes on those that cannot be read and that all can do without.
fn sources(recording: &mut Recording, kinds: &[&Kind], request: &Request) -> Result<(Sources, Vec<String>), Error> {
    let (mut sources, mut notes) = (Vec::new(), Vec::new());
    let is_dispensable = |sensor: &Sensor| kinds.iter().all(|kind| !kind.depends_on(*sensor));
    for sensor in Sensor::ALL {
        if request.uses(kinds, sensor)? {
            match recording.source(sensor) {
                Err(error) if is_dispensable(&sensor) => notes.push(error.doing_without(sensor)),
                source => sources.extend(source?.map(|source| (sensor, source))),
            }
        }
    }
    recording.do_without(Sensor::ALL.into_iter().filter(is_dispensable).collect());
    Ok((sources, notes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error_that_names_the_recording_and_the_cause() {
        let error = guarded::<()>(Path::new("drive.mcap"), || panic!("row {} of 0", 3)).unwrap_err();
        assert_eq!(error.to_string(), "drive.mcap: plumbline failed on it (row 3 of 0); please report this");
    }
}
