//! `pyplumbline.run`.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;
use serde_json::{Map, Value};

use super::tables::{self, Collector, Found, Given};
use crate::offline::run::{Input, Output, guarded};
use crate::offline::{self, Error};

/// How often Python may handle a signal, and how long an interrupted run is then given to remove its files.
pub(super) const PATIENCE: (Duration, Duration) = (Duration::from_millis(50), Duration::from_millis(500));
/// That of a main thread, on which the command line works.
const STACK_BYTES: usize = 8 << 20;

#[pyfunction]
pub(super) fn run<'py>(
    py: Python<'py>,
    flags: Vec<OsString>,
    recording: Option<PathBuf>,
    frames: Vec<Given<'py>>,
    out: Option<PathBuf>,
) -> PyResult<Found<'py>> {
    let (frames, collector) = (tables::frames(frames)?, Collector::default());
    let tap = Some(collector.tap());
    let results = interruptible(py, move |go_on| {
        let input = recording.as_deref().map_or(Input::Frames(&frames), Input::Path);
        let (request, output) = (super::request(&flags)?, Output { folder: out.as_deref(), tap });
        guarded(input.name(), || offline::run::run(input, output, &request, &mut |_| go_on()))
    })?;
    collector.found(py, results)
}

/// Works on a thread of its own, so that Ctrl-C gets through even in the midst of a solve. The work then goes on in
/// the background until it next asks whether to.
fn interruptible<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce(&dyn Fn() -> Result<(), Error>) -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    let (interrupted, (sender, receiver)) = (Arc::new(AtomicBool::new(false)), mpsc::channel());
    let seen = interrupted.clone();
    let go_on = move || if seen.load(Ordering::Relaxed) { Err(Error::Usage("interrupted".into())) } else { Ok(()) };
    py.detach(move || {
        thread::Builder::new().stack_size(STACK_BYTES).spawn(move || drop(sender.send(work(&go_on))))?;
        loop {
            match receiver.recv_timeout(PATIENCE.0) {
                Ok(result) => return Ok(result?),
                Err(mpsc::RecvTimeoutError::Disconnected) => {
                    return Err(Error::Usage("plumbline failed; please report this".into()).into());
                }
                Err(mpsc::RecvTimeoutError::Timeout) => Python::attach(|py| py.check_signals()).inspect_err(|_| {
                    interrupted.store(true, Ordering::Relaxed);
                    drop(receiver.recv_timeout(PATIENCE.1));
                })?,
            }
        }
    })
}

/// Returns what the user should know of the files that were there.
#[pyfunction]
pub(super) fn save(py: Python<'_>, calibrations: &str, folder: PathBuf) -> PyResult<Vec<String>> {
    let calibrations: Map<String, Value> =
        serde_json::from_str(calibrations).map_err(|cause| Error::file(&folder, format!("not written: {cause}")))?;
    if calibrations.is_empty() {
        return Err(Error::file(&folder, "not written: no estimator has learnt enough to store").into());
    }
    Ok(py.detach(|| offline::run::store(&calibrations, &folder))?)
}
