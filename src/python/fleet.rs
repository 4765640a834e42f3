//! `python -m pyplumbline.fleet`, but for Dask: its flags, the task for each recording, and the conclusion.
//!
//! Tasks and their answers are JSON. Workers read and write the same paths as the process that asks.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::{env, thread};

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, CommandFactory, FromArgMatches, Parser};
use pyo3::exceptions::PySystemExit;
use pyo3::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::resume;
use crate::cli::run::{self, Flags};
use crate::offline::fleet::record::{Record, Row};
use crate::offline::run::Request;
use crate::offline::staging::Staging;
use crate::offline::{Error, batch};

/// Runs the estimators over a fleet's recordings on a Dask cluster. A second start skips what is done
#[derive(Parser)]
#[command(name = "python -m pyplumbline.fleet", no_binary_name = true, version)]
struct Arguments {
    /// Anything that `plumbline run` reads; those in one folder are one robot's
    #[arg(required = true, value_name = "RECORDING")]
    inputs: Vec<PathBuf>,
    /// The folder for results; each recording gets its own within it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// A running Dask scheduler, whose workers see the same paths [default: a cluster on this machine]
    #[arg(long, value_name = "ADDRESS")]
    scheduler: Option<String>,
    /// The worker processes of the cluster on this machine [default: one for each core]
    #[arg(long, value_name = "N", conflicts_with = "scheduler")]
    workers: Option<NonZero<usize>>,
    #[command(flatten)]
    flags: Flags,
}

#[derive(Serialize, Deserialize)]
struct Task {
    version: String,
    /// Where relative paths start.
    base: OsString,
    flags: Vec<OsString>,
    input: OsString,
    out: OsString,
    folder: String,
    key: Value,
}

#[pyclass(module = "pyplumbline._native")]
pub(super) struct Fleet {
    arguments: Arguments,
    /// Holds the folder of the results until [`Self::close`].
    staging: Option<Staging>,
    rows: Vec<Row>,
    /// For the rows that are not done.
    tasks: Vec<(usize, String)>,
}

#[pymethods]
impl Fleet {
    #[new]
    fn new(py: Python<'_>, arguments: Vec<OsString>) -> PyResult<Self> {
        let exit = |error: clap::Error| {
            let _ = error.print();
            PySystemExit::new_err(error.exit_code())
        };
        let matches = Arguments::command().try_get_matches_from(arguments).map_err(exit)?;
        let arguments = Arguments::from_arg_matches(&matches).map_err(exit)?;
        let library: PathBuf = py.import("pyplumbline._native")?.getattr("__file__")?.extract()?;
        Ok(py.detach(|| Self::plan(arguments, &matches, &library))?)
    }

    fn scheduler(&self) -> Option<&str> {
        self.arguments.scheduler.as_deref()
    }

    fn workers(&self) -> usize {
        self.arguments.workers.or(thread::available_parallelism().ok()).map_or(1, NonZero::get)
    }

    fn count(&self) -> usize {
        self.rows.len()
    }

    fn tasks(&self) -> BTreeMap<usize, &str> {
        self.tasks.iter().map(|(index, task)| (*index, &**task)).collect()
    }

    fn take(&mut self, index: usize, answer: &str) {
        match serde_json::from_str(answer) {
            Ok(record) => self.rows[index].record = record,
            Err(cause) => self.fail(index, &format!("its worker's answer cannot be read: {cause}")),
        }
    }

    fn fail(&mut self, index: usize, cause: &str) {
        let row = &mut self.rows[index];
        row.record = Err(Error::file(&row.input, cause).to_string());
    }

    /// Writes and prints what `plumbline run` does over several recordings.
    fn conclude(&self, py: Python<'_>) -> PyResult<()> {
        let conclude = |staging| run::conclude(staging, &self.rows, !self.arguments.flags.no_report);
        Ok(py.detach(|| self.staging.iter().try_for_each(conclude))?)
    }

    /// Lets other runs have the folder of the results.
    fn close(&mut self) {
        self.staging = None;
    }
}

impl Fleet {
    fn plan(arguments: Arguments, matches: &ArgMatches, library: &Path) -> Result<Self, Error> {
        let base = env::current_dir().map_err(Error::at(Path::new(".")))?;
        let (flags, out) = (flags_given(matches, &base), base.join(&arguments.out));
        let request = request(&flags, &base)?;
        let staging = Some(batch::stage(&arguments.out, request.report)?);
        let settings = resume::settings(&request, library).map_err(Error::at(library))?;
        let (mut rows, mut tasks) = (Vec::new(), Vec::new());
        for (input, folder) in arguments.inputs.iter().zip(batch::folder_names(&arguments.inputs)) {
            let key = resume::key(&settings, &base.join(input), &out);
            let record = resume::done(&out.join(&folder), &key);
            if record.is_none() {
                let (version, flags) = (env!("CARGO_PKG_VERSION").into(), flags.clone());
                let [base, input, out] = [&base, input, &out].map(|path| path.into());
                let task = Task { version, base, flags, input, out, folder: folder.clone(), key };
                tasks
                    .push((rows.len(), serde_json::to_string(&task).map_err(|cause| Error::Usage(cause.to_string()))?));
            }
            let record = record.ok_or_else(|| Error::file(input, "no worker has answered for it").to_string());
            rows.push(Row { input: input.clone(), folder, record });
        }
        Ok(Self { arguments, staging, rows, tasks })
    }
}

/// Those of the arguments that are [`Flags`], with absolute paths, since a worker may stand in any folder.
fn flags_given(matches: &ArgMatches, base: &Path) -> Vec<OsString> {
    let mut words = Vec::new();
    for flag in Flags::augment_args(clap::Command::default()).get_arguments() {
        let (id, long) = (flag.get_id().as_str(), flag.get_long().unwrap_or_default());
        let given = matches.get_raw(id).filter(|_| matches.value_source(id) == Some(ValueSource::CommandLine));
        for value in given.into_iter().flatten() {
            let mut word = OsString::from(format!("--{long}"));
            if flag.get_action().takes_values() {
                word.push("=");
                word.push(if matches.try_get_one::<PathBuf>(id).is_ok() { base.join(value) } else { value.into() });
            }
            words.push(word);
        }
    }
    words
}

fn request(flags: &[OsString], base: &Path) -> Result<Request, Error> {
    let mut request = super::request(flags)?;
    request.overrides.files().for_each(|file| *file = base.join(&*file).to_string_lossy().into_owned());
    Ok(request)
}

/// Runs on a worker. The answer is the recording's record, or why it has none.
#[pyfunction]
pub(super) fn work(py: Python<'_>, task: &str) -> PyResult<String> {
    let unreadable = |cause: serde_json::Error| Error::Usage(format!("the task is of another version: {cause}"));
    let task = serde_json::from_str(task).map_err(unreadable)?;
    let record = py.detach(|| process(&task).map_err(|error| error.to_string()));
    Ok(serde_json::to_string(&record).map_err(unreadable)?)
}

fn process(task: &Task) -> Result<Record, Error> {
    let (base, out, own) = (Path::new(&task.base), Path::new(&task.out), env!("CARGO_PKG_VERSION"));
    let (input, folder) = (base.join(&task.input), out.join(&task.folder));
    if task.version != own {
        return Err(Error::file(&input, format!("its worker has pyplumbline {own}, not {}", task.version)));
    }
    if !out.is_dir() {
        return Err(Error::file(out, "a worker does not see this folder; all must share the same paths"));
    }
    // Dask repeats a task whose worker died before it could answer.
    if let Some(record) = resume::done(&folder, &task.key) {
        return Ok(record);
    }
    resume::clear(&folder)?;
    let record = batch::one(&input, &folder, &request(&task.flags, base)?)?;
    resume::mark(&folder, &task.key, record)
}
