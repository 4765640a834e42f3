//! Tables on their way from and to NumPy, as columns of bytes in the machine's order.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyBytes};

use crate::offline::results::Results;
use crate::offline::table::{Key, Rows, Tap};
use crate::recording::{Frame, Values};
use crate::sample::Stamp;

/// A table's name, and each column's heading, NumPy kind and cells.
pub(super) type Table<'py> = (String, Vec<(String, char, Bound<'py, PyAny>)>);
/// The summary and the calibrations as JSON, the tables, the report, and the verdicts as text.
pub(super) type Found<'py> = (String, String, Vec<Table<'py>>, Option<String>, String);

/// Copies the columns, so that other threads may change them while the GIL is released.
pub(super) fn frames(given: Vec<Table<'_>>) -> PyResult<Vec<Arc<Frame>>> {
    fn words<T>(array: &Bound<'_, PyAny>, read: impl Fn([u8; 8]) -> T) -> PyResult<Vec<T>> {
        let bytes = array.call_method0("tobytes")?.cast_into::<PyBytes>()?;
        Ok(bytes.as_bytes().as_chunks().0.iter().map(|word| read(*word)).collect())
    }
    let column = |(heading, kind, cells): (String, char, Bound<'_, PyAny>)| {
        let values = match kind {
            'f' => Values::Floats(words(&cells, f64::from_ne_bytes)?.into()),
            'i' => Values::Integers(words(&cells, i64::from_ne_bytes)?),
            'M' => Values::Dates(words(&cells, i64::from_ne_bytes)?),
            _ => Values::Texts(cells.extract()?),
        };
        Ok((heading, values))
    };
    let frame = |(name, columns): Table<'_>| {
        Ok(Frame::new(name, columns.into_iter().map(column).collect::<PyResult<Vec<_>>>()?))
    };
    given.into_iter().map(frame).collect()
}

/// Gathers the tables of a run.
#[derive(Clone, Default)]
pub(super) struct Collector(Arc<Mutex<Vec<Arc<Mutex<Gathered>>>>>);

#[derive(Default)]
struct Gathered {
    name: String,
    /// Each with whether it is kept. The first is that of the stamps or the names.
    headings: Vec<(String, bool)>,
    stamps: Vec<Stamp>,
    names: Vec<String>,
    /// Row after row.
    numbers: Vec<f64>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Rows for Arc<Mutex<Gathered>> {
    fn row(&mut self, key: Key<'_>, values: &[f64]) {
        let mut table = locked(self);
        match key {
            Key::Stamp(stamp) => table.stamps.push(stamp),
            Key::Name(name) => table.names.push(name.into()),
        }
        table.numbers.extend_from_slice(values);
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
            let table = Arc::new(Mutex::new(Gathered { name, headings, ..Gathered::default() }));
            locked(&all).push(table.clone());
            Box::new(table)
        })
    }

    /// Every table, with the rows that have come since the last call.
    pub fn drain<'py>(&self, py: Python<'py>) -> PyResult<Vec<Table<'py>>> {
        // No lock is held while Python allocates, since that may let another thread in.
        let take = |table: &Arc<Mutex<Gathered>>| {
            let mut table = locked(table);
            let empty = Gathered { name: table.name.clone(), headings: table.headings.clone(), ..Gathered::default() };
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
    fn columns(self, py: Python<'_>) -> PyResult<Table<'_>> {
        let (first, width) = (self.headings[0].0.clone(), self.headings.len() - 1);
        let is_timed = first == "t";
        let mut columns = vec![if is_timed {
            (first, 'f', bytes(py, self.stamps.iter().map(|stamp| seconds(*stamp).to_ne_bytes()))?)
        } else {
            (first, 'U', self.names.into_pyobject(py)?)
        }];
        for (place, (heading, _)) in self.headings.into_iter().skip(1).enumerate().filter(|(_, (_, kept))| *kept) {
            let values = self.numbers.chunks_exact(width).map(|row| row[place].to_ne_bytes());
            columns.push((heading, 'f', bytes(py, values)?));
        }
        if is_timed {
            columns.push(("t_ns".into(), 'i', bytes(py, self.stamps.iter().map(|stamp| stamp.nanos().to_ne_bytes()))?));
        }
        Ok((self.name, columns))
    }
}

fn bytes(py: Python<'_>, words: impl ExactSizeIterator<Item = [u8; 8]>) -> PyResult<Bound<'_, PyAny>> {
    let fill = PyByteArray::new_with(py, 8 * words.len(), |bytes| {
        bytes.as_chunks_mut().0.iter_mut().zip(words).for_each(|(place, word)| *place = word);
        Ok(())
    });
    fill.map(Bound::into_any)
}

/// The float that a stamp's text reads as. The nanoseconds of a Unix time would be rounded twice.
fn seconds(stamp: Stamp) -> f64 {
    let nanos = stamp.nanos();
    if nanos.unsigned_abs() < 1 << 53 {
        nanos as f64 / 1e9
    } else {
        (nanos / 1_000_000_000) as f64 + (nanos % 1_000_000_000) as f64 / 1e9
    }
}
