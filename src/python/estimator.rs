//! `pyplumbline.Estimator`: the live pass of one job, over pieces of a recording.

use std::ffi::OsString;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::{Mutex, TryLockError};
use std::time::Instant;

use pyo3::prelude::*;

use super::run::PATIENCE;
use super::tables::{self, Collector, Found, Given, Table};
use crate::offline::run::{Input, guarded};
use crate::offline::session::Session;
use crate::offline::table::Sink;
use crate::offline::{Error, Pass, report};
use crate::pipeline::Kind;
use crate::recording::{Pieces, Recording};
use crate::sample::message::Sensor;

/// The clock is read once in so many messages.
const BETWEEN_LOOKS: u32 = 256;

#[pyclass(frozen, module = "pyplumbline._native")]
pub(super) struct Estimator {
    kind: &'static Kind,
    collector: Collector,
    /// Or why it takes nothing more.
    state: Mutex<Result<(Pieces, Session), &'static str>>,
}

#[pymethods]
impl Estimator {
    /// `frames` are the tables without times, such as the anchors.
    #[new]
    fn new(flags: Vec<OsString>, frames: Vec<Given<'_>>) -> PyResult<Self> {
        let (mut request, frames) = (super::request(&flags)?, tables::frames(frames)?);
        let [name] = request.only[..] else { return Err(Error::Usage("an Estimator takes one name".into()).into()) };
        let (kind, collector) = (Kind::named(name)?, Collector::default());
        request.pass = Pass::Live;
        request.check_calibrations(&[kind])?;
        let options = request.overrides.reading(&request.reading)?;
        let mut recording = Recording::of_frames(&frames, &options).map_err(Error::from)?;
        let sink = Sink { tap: Some(collector.tap()), ..Sink::default() };
        let mut session = Session::start(Input::Frames(&frames).name(), &mut recording, &[kind], &request, &sink)?;
        let mut sensors = Vec::new();
        for sensor in Sensor::ALL {
            sensors.extend(request.uses(&[kind], sensor)?.then_some(sensor));
        }
        let pieces = Pieces::new(sensors, recording.anchors(), options);
        // It has no messages, but may have notes on the anchors.
        session.note(&recording.read(&[], &mut |_, _| ControlFlow::Continue(())).map_err(Error::from)?);
        Ok(Self { kind, collector, state: Mutex::new(Ok((pieces, session))) })
    }

    fn update<'py>(&self, py: Python<'py>, frames: Vec<Given<'_>>) -> PyResult<Vec<Table<'py>>> {
        let frames = tables::frames(frames)?;
        self.with_state(py, |state| {
            let (pieces, session) = state.as_mut().map_err(|cause| self.refusal(cause))?;
            let (mut status, mut count, mut looked) = (Ok(()), 0_u32, Instant::now());
            let piece = pieces.load(&frames).map_err(Error::from)?;
            session.read_from(&piece.sources);
            session.note(&piece.notes);
            piece.read(&mut |message, _| {
                status = session.push(message).map_err(PyErr::from);
                count = count.wrapping_add(1);
                if count.is_multiple_of(BETWEEN_LOOKS) && status.is_ok() && looked.elapsed() > PATIENCE.0 {
                    (status, looked) = (Python::attach(|py| py.check_signals()), Instant::now());
                }
                if status.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            });
            session.hand_over();
            status
        })?;
        self.collector.drain(py)
    }

    fn reason(&self, py: Python<'_>) -> PyResult<Option<String>> {
        self.with_state(py, |state| Ok(state.as_ref().map_err(|cause| self.refusal(cause))?.1.doubt()))
    }

    fn finish<'py>(&self, py: Python<'py>) -> PyResult<Found<'py>> {
        let results = self.with_state(py, |state| {
            let (_, session) = std::mem::replace(state, Err("it has finished")).map_err(|cause| self.refusal(cause))?;
            let mut results = session.finish()?;
            results.report = Some(report::page(Path::new(self.kind.name), &results));
            Ok(results)
        })?;
        self.collector.found(py, results)
    }
}

impl Estimator {
    fn with_state<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Result<(Pieces, Session), &'static str>) -> PyResult<T> + Send,
    ) -> PyResult<T> {
        py.detach(|| {
            guarded(Path::new(self.kind.name), || {
                Ok(match self.state.try_lock() {
                    Ok(mut state) => work(&mut state),
                    Err(TryLockError::Poisoned(_)) => Err(self.refusal("it failed on an earlier piece")),
                    Err(TryLockError::WouldBlock) => {
                        Err(Error::Usage(format!("{}: another thread is using this Estimator", self.kind.name)).into())
                    }
                })
            })?
        })
    }

    fn refusal(&self, cause: &str) -> PyErr {
        Error::Usage(format!("{}: {cause}; make a new Estimator", self.kind.name)).into()
    }
}
