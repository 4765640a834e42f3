//! One recording through the estimators, into one result folder.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde_json::{Map, Value, json};

use super::jobs::{Context, KINDS, Kind, Running};
use super::outcome::Outcome;
use super::overrides::Overrides;
use super::staging::Staging;
use super::stream::Stream;
use super::{Error, Pass, paste, report, tum};
use crate::recording::{self, Recording};
use crate::sample::gate::Gate;
use crate::sample::message::Sensor;

/// The folder for calibrations, within the result folder.
const CALIBRATION: &str = "calibration";

/// What is asked for every recording of a run.
pub(crate) struct Request {
    /// Empty for every estimator whose inputs the recording holds.
    pub only: Vec<&'static str>,
    pub pass: Pass,
    pub overrides: Overrides,
    pub reading: recording::Options,
    pub calibration: Option<PathBuf>,
    pub report: bool,
}

/// All that came of one recording.
pub(crate) struct Results {
    pub outcomes: Vec<(&'static str, Outcome)>,
    pub streams: Vec<Stream>,
    /// What the reader found missing or odd.
    pub notes: Vec<String>,
}

/// Processes `input` into the folder `out`, telling `progress` the share that is read.
pub(crate) fn run(
    input: &Path,
    out: &Path,
    request: &Request,
    progress: &mut dyn FnMut(f64),
) -> Result<Results, Error> {
    let recording = Recording::open(input, &request.overrides.reading(&request.reading)?)?;
    let (kinds, sources) = choose(input, &recording, request)?;
    if out.canonicalize().is_ok_and(|out| input.canonicalize().is_ok_and(|input| input == out)) {
        return Err(Error::file(out, "this is the recording itself; give --out another folder"));
    }
    check_calibrations(&kinds, request.calibration.as_deref(), &out.join(CALIBRATION))?;
    let staging = Staging::within(out)?;
    let context = Context {
        out: staging.path(),
        pass: request.pass,
        overrides: &request.overrides,
        calibration: request.calibration.as_deref(),
        anchors: recording.anchors(),
    };
    let mut jobs = kinds.iter().map(|kind| Ok((*kind, (kind.start)(&context)?))).collect::<Result<Vec<_>, Error>>()?;
    let (notes, imu_frame) = feed(input, recording, &sources, &mut jobs, progress)?;

    let notes = [request.overrides.notes.clone(), notes].concat();
    let mut results = Results { outcomes: Vec::new(), streams: Vec::new(), notes };
    let mut saves = Vec::new();
    for (kind, job) in jobs {
        let mut finished = job.finish()?;
        for (sensor, source) in sources.iter().filter(|(sensor, _)| kind.takes(*sensor)) {
            results.account_for(*sensor, source, &finished.gate);
            // Input that never reached the estimator explains more than the estimator can.
            let wrong_unit = finished.gate.wrong_unit(*sensor);
            let blockage = finished.gate.blockage(*sensor).filter(|_| finished.outcome.reason.is_some());
            if let Some(notice) = wrong_unit.or(blockage) {
                finished.outcome.reason = Some(format!("{source}: {notice}"));
                finished.save = None;
            }
        }
        if let (Some(mounting), None) = (&finished.outcome.mounting, &finished.outcome.reason) {
            finished.outcome.snippets = paste::snippets(mounting, &imu_frame);
        }
        saves.extend(finished.save);
        results.outcomes.push((kind.name, finished.outcome));
    }
    let summary = results.summary();
    tum::export(staging.path())?;
    if request.report {
        let page = staging.path().join("report.html");
        fs::write(&page, report::page(input, &results)).map_err(Error::at(&page))?;
        staging.write_summary(&summary)?;
        recording::results::write(staging.path())?;
    }
    staging.commit(summary)?;
    for save in saves {
        save(&out.join(CALIBRATION))?;
    }
    Ok(results)
}

/// Refuses, before any work, a folder with nothing to load and files that could not be replaced.
fn check_calibrations(kinds: &[&Kind], from: Option<&Path>, to: &Path) -> Result<(), Error> {
    let count =
        |folder: &Path| kinds.iter().map(|kind| (kind.is_stored)(folder).map(usize::from)).sum::<Result<usize, _>>();
    if let Some(folder) = from {
        fs::read_dir(folder).map_err(Error::at(folder))?;
        if count(folder)? == 0 {
            let files: Vec<_> = kinds.iter().map(|kind| format!("{}.yaml", kind.name)).collect();
            let cause = format!("it holds none of {}; a run leaves them in DIR/{CALIBRATION}", files.join(", "));
            return Err(Error::file(folder, cause));
        }
    }
    if to.is_dir() { count(to).map(drop) } else { Ok(()) }
}

type Sources = Vec<(Sensor, String)>;

/// The estimators to run, and where each of their sensors is in the recording.
fn choose(input: &Path, recording: &Recording, request: &Request) -> Result<(Vec<&'static Kind>, Sources), Error> {
    let has = |sensor| !matches!(recording.source(sensor), Ok(None));
    let mut kinds = Vec::new();
    for kind in KINDS.iter().filter(|kind| request.only.is_empty() || request.only.contains(&kind.name)) {
        let missing = (kind.missing)(&request.overrides, &has)?;
        if missing.is_empty() {
            kinds.push(kind);
        } else if !request.only.is_empty() {
            let roles: Vec<_> = missing.iter().map(|sensor| sensor.role()).collect();
            let cause =
                format!("{} needs {} data, which it lacks; see `plumbline info`", kind.name, roles.join(" and "));
            return Err(Error::file(input, cause));
        }
    }
    if kinds.is_empty() {
        return Err(Error::file(input, "it holds no IMU, magnetometer or range data; see `plumbline info`"));
    }
    let mut sources = Vec::new();
    for sensor in Sensor::ALL.into_iter().filter(|sensor| kinds.iter().any(|kind| kind.takes(*sensor))) {
        sources.extend(recording.source(sensor)?.map(|source| (sensor, source)));
    }
    Ok((kinds, sources))
}

/// Gives the jobs their messages. Returns the reader's notes and the frame of the IMU.
fn feed(
    input: &Path,
    recording: Recording,
    sources: &Sources,
    jobs: &mut [(&Kind, Box<dyn Running>)],
    progress: &mut dyn FnMut(f64),
) -> Result<(Vec<String>, String), Error> {
    let sensors: Vec<_> = sources.iter().map(|(sensor, _)| *sensor).collect();
    let (mut status, mut imu_frame) = (Ok(()), String::new());
    let notes = recording.read(&sensors, &mut |message, share| {
        progress(share);
        if imu_frame.is_empty() && message.sensor() == Sensor::Imu {
            imu_frame.push_str(&message.frame);
        }
        status = jobs.iter_mut().filter(|(kind, _)| kind.takes(message.sensor())).try_for_each(|(_, job)| {
            job.push(message)?;
            let past = job.gate().past_limit();
            past.map_or(Ok(()), |notice| Err(Error::file(input, format!("{}: {notice}", notice.sensor.role()))))
        });
        if status.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    status.map(|()| (notes, imu_frame))
}

impl Results {
    /// All that was wrong with the input, a sentence each.
    pub fn warnings(&self) -> Vec<String> {
        let faults = self.streams.iter().flat_map(|stream| {
            stream.notices.iter().map(|notice| format!("{} ({}×): {notice}", stream.source, notice.count))
        });
        let mut warnings = self.notes.clone();
        // Fixes and velocities can share a file, and then its faults.
        for fault in faults {
            if !warnings.contains(&fault) {
                warnings.push(fault);
            }
        }
        warnings
    }

    /// Takes a sensor's counts from the first estimator that used it.
    fn account_for(&mut self, sensor: Sensor, source: &str, gate: &Gate) {
        if self.streams.iter().all(|stream| stream.sensor != sensor) {
            self.streams.push(Stream::new(sensor, source, gate));
        }
    }

    fn summary(&self) -> Value {
        let mut summary = Map::new();
        for (name, outcome) in &self.outcomes {
            let mut object = Map::from_iter([("converged".into(), outcome.reason.is_none().into())]);
            object.extend(outcome.reason.iter().map(|reason| ("reason".into(), json!(reason))));
            object.extend(outcome.summary.clone());
            summary.insert((*name).into(), object.into());
        }
        let mut input = Map::from_iter(self.streams.iter().map(Stream::json));
        input.insert("notes".into(), json!(self.notes));
        summary.insert("input".into(), input.into());
        summary.into()
    }
}
