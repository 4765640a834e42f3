//! A table that is already in memory, such as a data frame. It is read by the rules of a CSV file, but its numbers
//! are never spelt out.
#![cfg_attr(not(feature = "python"), allow(dead_code))]

use std::borrow::Cow;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::header::Header;
use crate::recording::fields::label::Label;
use crate::recording::limits;
use crate::recording::time::{BILLION, Ticks};

/// How NumPy writes a date that is missing.
const NOT_A_TIME: i64 = i64::MIN;

pub(crate) struct Frame {
    /// That of a documented file without its extension, or any other for a table of several sensors.
    name: String,
    pub(super) columns: Vec<Column>,
    pub(super) rows: usize,
}

pub(crate) struct Column {
    heading: String,
    values: Values,
    /// Its numbers as text, once they are asked for as names or flags.
    spelt: OnceLock<Vec<String>>,
}

/// A column that a frame and the series read from it share.
pub(crate) type Numbers = Arc<Vec<f64>>;

pub(crate) enum Values {
    Floats(Numbers),
    Integers(Vec<i64>),
    /// In nanoseconds.
    Dates(Vec<i64>),
    Texts(Vec<String>),
}

impl Frame {
    /// What messages call the frames of a recording together.
    pub const ALL: &str = "the input";

    /// It has as many rows as its shortest column.
    pub fn new(name: String, columns: impl IntoIterator<Item = (String, Values)>) -> Arc<Self> {
        let column = |(heading, values)| Column { heading, values, spelt: OnceLock::new() };
        let columns: Vec<_> = columns.into_iter().take(limits::COLUMNS).map(column).collect();
        Arc::new(Self { name, rows: columns.iter().map(Column::len).min().unwrap_or_default(), columns })
    }

    /// What stands for a file's path in messages.
    pub(in crate::recording) fn path(&self) -> &Path {
        Path::new(&self.name)
    }

    pub(super) fn headings(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| &*column.heading)
    }

    pub(super) fn header(self: &Arc<Self>) -> Header {
        let labels = self.headings().map(Label::new).collect();
        Header {
            delimiter: b',',
            labels,
            line: 0,
            lines: 0,
            rate: None,
            has_full_rows: true,
            frame: Some(self.clone()),
        }
    }
}

impl Column {
    fn len(&self) -> usize {
        match &self.values {
            Values::Floats(values) => values.len(),
            Values::Integers(values) | Values::Dates(values) => values.len(),
            Values::Texts(values) => values.len(),
        }
    }

    /// NaN where it is missing, and seconds for a date. `None` for text, which has to be parsed.
    #[inline]
    pub(super) fn number(&self, row: usize) -> Option<f64> {
        match &self.values {
            Values::Floats(values) => Some(values[row]),
            Values::Integers(values) => Some(values[row] as f64),
            Values::Dates(values) => Some(if values[row] == NOT_A_TIME { f64::NAN } else { values[row] as f64 * 1e-9 }),
            Values::Texts(_) => None,
        }
    }

    /// The time and whether it is a date. `None` for text, and for all that is no time.
    #[inline(always)]
    pub(super) fn time(&self, row: usize) -> Option<(Ticks, bool)> {
        match &self.values {
            Values::Floats(values) => Some((ticks(values[row])?, false)),
            Values::Integers(values) => Some((Ticks::from(values[row]) * BILLION, false)),
            Values::Dates(values) => (values[row] != NOT_A_TIME).then(|| (values[row].into(), true)),
            Values::Texts(_) => None,
        }
    }

    /// All its numbers, shared where they are floats. `None` for text.
    pub(super) fn numbers(&self) -> Option<Numbers> {
        match &self.values {
            Values::Floats(values) => Some(values.clone()),
            _ => (0..self.len()).map(|row| self.number(row)).collect::<Option<_>>().map(Arc::new),
        }
    }

    /// The times of its first `rows`, and whether they are dates. `None` unless each has one.
    pub(super) fn times(&self, rows: usize) -> Option<(Vec<Ticks>, bool)> {
        let mut times = Vec::new();
        times.try_reserve_exact(rows).ok()?;
        for row in 0..rows {
            times.push(self.time(row)?.0);
        }
        Some((times, matches!(self.values, Values::Dates(_))))
    }

    /// A cell as a CSV file would hold it. A whole number has no decimals, since it may be a beacon's name.
    pub(super) fn text(&self, row: usize) -> Cow<'_, str> {
        match &self.values {
            Values::Texts(values) => values[row].as_str().into(),
            _ if self.number(row).is_some_and(f64::is_nan) => "".into(),
            Values::Floats(values) => values[row].to_string().into(),
            Values::Integers(values) => values[row].to_string().into(),
            Values::Dates(values) => {
                jiff::Timestamp::from_nanosecond(values[row].into()).unwrap_or_default().to_string().into()
            }
        }
    }

    pub(super) fn cell(&self, row: usize) -> &[u8] {
        let texts = match &self.values {
            Values::Texts(values) => values,
            _ => self.spelt.get_or_init(|| (0..self.len()).map(|row| self.text(row).into()).collect()),
        };
        texts[row].as_bytes()
    }
}

/// A float holds a Unix time only to 0.24 µs. Where whole millionths read as the same float, they were what it stood for.
#[inline(always)]
fn ticks(time: f64) -> Option<Ticks> {
    let size = Some(time.abs()).filter(|size| *size < 9e18)?;
    let (whole, fraction) = (size as i64, size - size as i64 as f64);
    let millionths = (fraction * 1e6 + 0.5) as i64;
    let is_round = size < 9e9 && (whole * 1_000_000 + millionths) as f64 / 1e6 == size;
    let billionths = if is_round { millionths * 1000 } else { (fraction * 1e9 + 0.5) as i64 };
    let ticks = Ticks::from(whole) * BILLION + Ticks::from(billionths);
    Some(if time < 0.0 { -ticks } else { ticks })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recording::time::decimal;

    #[test]
    fn a_float_is_the_time_that_it_was_read_from() {
        for text in ["0", "0.01", "-12.345678912", "1767225600.01", "1767225600.999999", "1767225600010", "1.5e18"] {
            assert_eq!(ticks(text.parse().unwrap()), decimal(text), "{text}");
        }
        assert_eq!([f64::NAN, f64::INFINITY, -1e19].map(ticks), [None; 3]);
    }
}
