//! Tables on their way from and to NumPy.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use numpy::{Element, IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::offline::results::Results;
use crate::offline::table::{Rows, Tap};
use crate::recording::{Frame, Values};
use crate::sample::Stamp;

/// Its name, and each column's heading, NumPy kind and cells.
pub(super) type Given<'py> = (String, Vec<(String, char, Bound<'py, PyAny>)>);
/// A result's name, and each column's heading and cells: an array, or a list of texts.
pub(super) type Table<'py> = (String, Vec<(String, Bound<'py, PyAny>)>);
/// The summary and the calibrations as JSON, the tables, the report, and the verdicts as text.
pub(super) type Found<'py> = (String, String, Vec<Table<'py>>, Option<String>, String);

/// The rows that are copied at a time. The columns of one array lie side by side, and so many rows stay in the cache.
const STRETCH: usize = 2048;

/// Copies the columns, so that other threads may change them while the GIL is released.
pub(super) fn frames(given: Vec<Given<'_>>) -> PyResult<Vec<Arc<Frame>>> {
    given.into_iter().map(frame).collect()
}

fn frame((name, columns): Given<'_>) -> PyResult<Arc<Frame>> {
    let floats = columns.iter().filter(|(_, kind, _)| *kind == 'f').map(|(.., cells)| cells.extract());
    let mut floats = copies(&floats.collect::<Result<Vec<_>, _>>()?).into_iter();
    let column = |(heading, kind, cells): (String, char, Bound<'_, PyAny>)| {
        let whole = || PyResult::Ok(cells.extract::<PyReadonlyArray1<i64>>()?.as_array().to_vec());
        let values = match kind {
            'f' => Values::Floats(floats.next().unwrap_or_default().into()),
            'i' => Values::Integers(whole()?),
            'M' => Values::Dates(whole()?),
            _ => Values::Texts(cells.extract()?),
        };
        Ok((heading, values))
    };
    Ok(Frame::new(name, columns.into_iter().map(column).collect::<PyResult<Vec<_>>>()?))
}

fn copies(columns: &[PyReadonlyArray1<'_, f64>]) -> Vec<Vec<f64>> {
    let views = Vec::from_iter(columns.iter().map(PyReadonlyArray1::as_array));
    let mut copies = Vec::from_iter(views.iter().map(|view| Vec::with_capacity(view.len())));
    for start in (0..views.iter().map(|view| view.len()).max().unwrap_or_default()).step_by(STRETCH) {
        for (copy, view) in copies.iter_mut().zip(&views) {
            copy.extend((start..view.len().min(start + STRETCH)).map(|row| view[row]));
        }
    }
    copies
}

/// Gathers the tables of a run.
#[derive(Clone, Default)]
pub(super) struct Collector(Arc<Mutex<Vec<Arc<Mutex<Gathered>>>>>);

struct Gathered {
    name: String,
    /// Each with whether it is kept. The first is that of the stamps or the names.
    headings: Vec<(String, bool)>,
    stamps: Vec<Stamp>,
    names: Vec<String>,
    /// A column for each other heading.
    numbers: Vec<Vec<f64>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Rows for Arc<Mutex<Gathered>> {
    fn timed(&mut self, stamps: &[Stamp], values: &[f64]) {
        let mut table = locked(self);
        table.stamps.extend_from_slice(stamps);
        table.append(values);
    }

    fn named(&mut self, name: &str, values: &[f64]) {
        let mut table = locked(self);
        table.names.push(name.into());
        table.append(values);
    }

    fn keep_columns(&mut self, kept: &[bool]) {
        locked(self).headings.iter_mut().zip(kept).for_each(|((_, own), kept)| *own = *kept);
    }
}

impl Collector {
    pub fn tap(&self) -> Tap {
        let all = self.0.clone();
        Arc::new(move |file, header| {
            let (name, headings) = (file.trim_end_matches(".csv").into(), header.split(','));
            let headings = headings.map(|heading| (heading.into(), true)).collect();
            let table = Arc::new(Mutex::new(Gathered::new(name, headings)));
            locked(&all).push(table.clone());
            Box::new(table)
        })
    }

    /// Every table, with the rows that have come since the last call.
    pub fn drain<'py>(&self, py: Python<'py>) -> PyResult<Vec<Table<'py>>> {
        // No lock is held while Python allocates, since that may let another thread in.
        let take = |table: &Arc<Mutex<Gathered>>| {
            let mut table = locked(table);
            let empty = Gathered::new(table.name.clone(), table.headings.clone());
            std::mem::replace(&mut *table, empty)
        };
        let tables: Vec<_> = locked(&self.0).iter().map(take).collect();
        tables.into_iter().map(|table| table.columns(py)).collect()
    }

    pub fn found<'py>(&self, py: Python<'py>, results: Results) -> PyResult<Found<'py>> {
        let (summary, verdicts) = (results.summary().to_string(), crate::cli::run::describe(&results));
        let calibrations = serde_json::Value::from(results.calibrations).to_string();
        Ok((summary, calibrations, self.drain(py)?, results.report, crate::cli::printable(&verdicts)))
    }
}

impl Gathered {
    fn new(name: String, headings: Vec<(String, bool)>) -> Self {
        Self { name, stamps: Vec::new(), names: Vec::new(), numbers: vec![Vec::new(); headings.len() - 1], headings }
    }

    /// Takes the numbers of one row after the other.
    fn append(&mut self, values: &[f64]) {
        let width = self.numbers.len();
        for (place, column) in self.numbers.iter_mut().enumerate() {
            column.extend(values.chunks_exact(width).map(|row| row[place]));
        }
    }

    fn columns(self, py: Python<'_>) -> PyResult<Table<'_>> {
        let first = self.headings[0].0.clone();
        let is_timed = first == "t";
        let mut columns = vec![if is_timed {
            (first, array(py, self.stamps.iter().copied().map(Stamp::seconds).collect()))
        } else {
            (first, self.names.into_pyobject(py)?)
        }];
        let numbers = self.headings.into_iter().skip(1).zip(self.numbers).filter(|((_, kept), _)| *kept);
        columns.extend(numbers.map(|((heading, _), values)| (heading, array(py, values))));
        if is_timed {
            columns.push(("t_ns".into(), array(py, self.stamps.into_iter().map(Stamp::nanos).collect())));
        }
        Ok((self.name, columns))
    }
}

/// Hands the memory to NumPy.
fn array<T: Element>(py: Python<'_>, values: Vec<T>) -> Bound<'_, PyAny> {
    values.into_pyarray(py).into_any()
}
