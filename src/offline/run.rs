//! One recording through the estimators, into one result folder.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use super::jobs::{self, Context, Running};
use super::results::Results;
use super::staging::Staging;
use super::{Error, Pass, paste, report, tum};
use crate::pipeline::{KINDS, Kind, Overrides};
use crate::recording::{self, Recording};
use crate::sample::joints::Joints;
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

/// Processes `input` into the folder `out`, telling `progress` the share that is read.
pub(crate) fn run(
    input: &Path,
    out: &Path,
    request: &Request,
    progress: &mut dyn FnMut(f64),
) -> Result<Results, Error> {
    let mut recording = Recording::open(input, &request.overrides.reading(&request.reading)?)?;
    let kinds = choose(input, &recording, request)?;
    let (sources, left_out) = sources(&mut recording, &kinds, &request.overrides)?;
    if out.canonicalize().is_ok_and(|out| input.canonicalize().is_ok_and(|input| input == out)) {
        return Err(Error::file(out, "this is the recording itself; give --out another folder"));
    }
    check_calibrations(&kinds, request.calibration.as_deref(), &out.join(CALIBRATION))?;
    let staging = Staging::within(out)?;
    let takes_ranges = kinds.iter().any(|kind| kind.takes(Sensor::Range));
    let joints = if takes_ranges { recording.joints() } else { Joints::default() };
    let context = Context {
        out: staging.path(),
        pass: request.pass,
        overrides: &request.overrides,
        calibration: request.calibration.as_deref(),
        anchors: recording.anchors(),
        tags: recording.tags(),
        joints,
    };
    let mut jobs =
        kinds.iter().map(|kind| Ok((*kind, jobs::start(kind, &context)?))).collect::<Result<Vec<_>, Error>>()?;
    let (notes, imu_frame) = feed(input, recording, &sources, &mut jobs, progress)?;

    let notes = [request.overrides.notes.clone(), left_out, notes].concat();
    let mut results = Results { outcomes: Vec::new(), streams: Vec::new(), notes };
    let mut saves = Vec::new();
    let source = |sensor| sources.iter().filter(|(known, _)| *known == sensor).map(|(_, source)| &**source).collect();
    for (kind, job) in jobs {
        let mut finished = job.finish(&source)?;
        for (sensor, source) in sources.iter().filter(|(sensor, _)| kind.takes(*sensor)) {
            results.account_for(*sensor, source, &finished.gate);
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
        recording::results::write(staging.path(), &summary)?;
    }
    staging.commit(summary)?;
    for save in saves {
        results.notes.extend(save(&out.join(CALIBRATION))?.kept);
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

/// The estimators to run.
fn choose(input: &Path, recording: &Recording, request: &Request) -> Result<Vec<&'static Kind>, Error> {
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
    Ok(kinds)
}

/// Where each of their sensors is in the recording, and notes on those that cannot be read and that all can do without.
fn sources(recording: &mut Recording, kinds: &[&Kind], overrides: &Overrides) -> Result<(Sources, Vec<String>), Error> {
    let (mut sources, mut notes) = (Vec::new(), Vec::new());
    let is_dispensable = |sensor: &Sensor| kinds.iter().all(|kind| !kind.depends_on(*sensor));
    for sensor in Sensor::ALL {
        let uses = kinds.iter().filter(|kind| kind.takes(sensor)).map(|kind| (kind.uses)(overrides, sensor));
        if uses.collect::<Result<Vec<_>, _>>()?.contains(&true) {
            match recording.source(sensor) {
                Err(error) if is_dispensable(&sensor) => notes.push(error.doing_without(sensor)),
                source => sources.extend(source?.map(|source| (sensor, source))),
            }
        }
    }
    recording.do_without(Sensor::ALL.into_iter().filter(is_dispensable).collect());
    Ok((sources, notes))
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
        status = jobs.iter_mut().filter(|(kind, _)| kind.takes(message.sensor())).try_for_each(|(kind, job)| {
            job.push(message)?;
            let past = job.gate().past_limit().find(|notice| kind.depends_on(notice.sensor));
            past.map_or(Ok(()), |notice| Err(Error::file(input, format!("{}: {notice}", notice.sensor.role()))))
        });
        if status.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })?;
    status.map(|()| (notes, imu_frame))
}
