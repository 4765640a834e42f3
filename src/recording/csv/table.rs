//! One CSV file or frame, row by row, with its columns found by name.

use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::frame::{Column, Frame, Numbers};
use super::header::{Header, picks_named};
use super::number::{self, Marks, is_missing};
use super::text::{RowLimit, Text, cell_text, unguarded};
use crate::recording::error::{Error, excerpt, failed};
use crate::recording::fields::offer::Pick;
use crate::recording::fields::units::Unit;
use crate::recording::limits;
use crate::recording::time::{self, Days, Ticks, TimeUnit};
use crate::text::{NOT_UTF_8, is_garbled};

/// A serial line spoils a row here and there. Where more than one row in so many does not fit the header, the
/// delimiter or the header is wrong.
pub(super) const ROWS_PER_MISFIT: u64 = 10;

/// Columns are addressed by their place in the list that [`Table::open`] was given.
pub(in crate::recording) struct Table {
    path: PathBuf,
    /// `None` for a frame.
    reader: Option<csv::Reader<RowLimit<BufReader<Text>>>>,
    header: Header,
    picks: Vec<Option<Pick>>,
    required: usize,
    record: csv::ByteRecord,
    line: u64,
    rows: u64,
    marks: Marks,
    /// Whether the times are dates, once one has been read.
    dated: Option<bool>,
    days: Days,
    /// How many rows were no data, and the line of the first.
    skipped: Option<(u64, u64)>,
    open_quote: bool,
    /// How many rows had too few or too many cells, and the refusal of the first.
    misfits: Option<(u64, Error)>,
    /// Whether a row that does not fit is refused at once, as in a list of places, where each row counts.
    pub(super) is_strict: bool,
    /// The columns that hold coordinates, and those that hold flags. Both may be spelt with letters.
    pub(super) coordinates: Range<usize>,
    pub(super) flags: Range<usize>,
}

impl Table {
    /// Finds the header. The first `required` of `names` must be in it.
    pub fn open(path: &Path, names: &[&str], required: usize) -> Result<Self, Error> {
        Self::of(path, None, names, required)
    }

    /// The same, of a `frame` if one stands for the file.
    pub(super) fn of(path: &Path, frame: Option<&Arc<Frame>>, names: &[&str], required: usize) -> Result<Self, Error> {
        let judge = |labels: &[_]| {
            let picks = picks_named(labels, names);
            (picks[..required].iter().all(Option::is_some), picks.iter().flatten().count())
        };
        let header = frame.map_or_else(|| Header::find(path, judge), |frame| Ok(frame.header()))?;
        let picks = picks_named(&header.labels, names);
        let absent = names[..required].iter().zip(&picks).filter(|(_, pick)| pick.is_none());
        let absent: Vec<_> = absent.map(|(name, _)| *name).collect();
        if !absent.is_empty() {
            return Err(failed(path, header.lacks(&absent, &names[..required].join(","))));
        }
        let legible = header.legible(picks.iter().flatten().map(|pick| pick.place));
        legible.and(header.distinct(&picks)).map_err(|cause| failed(path, cause))?;
        Self::new(path, header, picks, required)
    }

    /// The rows under a header that is known. A row must reach the first `required` of `picks`.
    pub(super) fn new(path: &Path, header: Header, picks: Vec<Option<Pick>>, required: usize) -> Result<Self, Error> {
        let open = || -> std::io::Result<_> {
            let mut text = BufReader::new(Text::open(path)?);
            (0..header.lines).try_for_each(|_| text.skip_until(b'\n').map(drop))?;
            let mut builder = csv::ReaderBuilder::new();
            builder.delimiter(header.delimiter).has_headers(false).flexible(true).buffer_capacity(1 << 16);
            Ok(builder.from_reader(RowLimit { inner: text, drawn: 0 }))
        };
        Ok(Self {
            path: path.into(),
            reader: header.frame.is_none().then(open).transpose().map_err(|cause| failed(path, cause))?,
            line: header.lines,
            header,
            picks,
            required,
            record: csv::ByteRecord::new(),
            rows: 0,
            marks: Marks::default(),
            dated: None,
            days: Days::default(),
            skipped: None,
            open_quote: false,
            misfits: None,
            is_strict: false,
            coordinates: 0..0,
            flags: 0..0,
        })
    }

    pub fn has(&self, column: usize) -> bool {
        self.picks.get(column).is_some_and(Option::is_some)
    }

    /// All of a frame at once: the times in its first column, and the `width` columns after it, each in its own unit
    /// and empty if it is missing. `None` where a cell has to be parsed, or a row skipped or refused.
    pub(super) fn columns(&mut self, width: usize) -> Option<(Vec<Ticks>, Vec<Numbers>)> {
        let rows = self.header.frame.as_ref().map(|frame| frame.rows).filter(|rows| *rows <= limits::ROWS)?;
        let column = |column: usize| {
            let Some(pick) = &self.picks[column] else { return Some(Arc::default()) };
            let (numbers, factor) = (self.held(column)?.numbers()?, pick.unit.factor());
            Some(if factor == 1.0 { numbers } else { Arc::new(numbers.iter().map(|number| number * factor).collect()) })
        };
        let numbers = (1..=width).map(column).collect::<Option<_>>()?;
        let (times, dated) = self.held(0)?.times(rows)?;
        self.dated = Some(dated);
        Some((times, numbers))
    }

    pub(super) fn is_text(&self) -> bool {
        self.reader.is_some()
    }

    pub fn heading(&self, column: usize) -> &str {
        self.picks[column].as_ref().map_or("", |pick| &self.header.labels[pick.place].text)
    }

    /// The first rows as they stand, up to any that cannot be read.
    pub(super) fn first_rows(mut self, most: usize) -> Vec<csv::ByteRecord> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        while rows.len() < most && bytes < 4 * limits::ROW_BYTES && self.next_record().unwrap_or(false) {
            bytes += self.record.as_slice().len() + size_of::<usize>() * self.record.len();
            rows.push(self.record.iter().collect());
        }
        rows
    }

    /// Moves to the next row of data, if there is one.
    pub fn advance(&mut self) -> Result<bool, Error> {
        if let Some(frame) = &self.header.frame {
            (self.line, self.rows) = (self.rows, self.rows + 1);
            return Ok(self.line < frame.rows as u64);
        }
        while self.next_record()? {
            let (cells, expected) = (self.record.len(), self.header.labels.len());
            let first = self.cell(0).trim_ascii_start().first();
            let ordinary = cells == expected && self.rows > 0 && first.is_some_and(u8::is_ascii_digit);
            if ordinary || self.is_data()? {
                self.rows += 1;
                return Ok(true);
            }
        }
        if self.open_quote {
            return Err(self.error("a quote is opened and never closed"));
        }
        if let Some((_, first)) = self.misfits.take_if(|(count, _)| *count > self.rows.div_ceil(ROWS_PER_MISFIT)) {
            return Err(first);
        }
        let Some((line, cause)) = self.marks.doubt(self.header.delimiter) else { return Ok(false) };
        self.line = line;
        Err(self.error(cause))
    }

    pub(super) fn is_missing(&self, column: usize) -> bool {
        if let Some(value) = self.held(column).and_then(|held| held.number(self.line as usize)) {
            return value.is_nan();
        }
        let cell = self.cell(column);
        !cell.last().is_some_and(u8::is_ascii_digit)
            && (cell.eq_ignore_ascii_case(b"nan") || is_missing(cell_text(cell)))
    }

    /// The value in the column's own unit; NaN where the cell or the column is missing.
    #[inline]
    pub fn number(&mut self, column: usize) -> Result<f64, Error> {
        let Some(Pick { place, unit }) = &self.picks[column] else { return Ok(f64::NAN) };
        let (place, factor) = (*place, unit.factor());
        let held = self.held(column).and_then(|held| held.number(self.line as usize));
        Ok(held.map_or_else(|| self.parse_number(column, place), Ok)? * factor)
    }

    fn parse_number(&mut self, column: usize, place: usize) -> Result<f64, Error> {
        let cell = cell(&self.header, &self.record, self.line, place);
        if let Some(value) = self.marks.short(cell) {
            return Ok(value);
        }
        if let Ok(text) = str::from_utf8(cell)
            && let Ok(value) = text.parse::<f64>()
        {
            self.marks.plain(text, self.line);
            return Ok(value);
        }
        let text = cell_text(cell);
        if is_missing(text) {
            return Ok(f64::NAN);
        }
        let spelt = if self.coordinates.contains(&column) { number::coordinate(text) } else { None };
        let value = spelt.or_else(|| self.marks.respell(text, self.line).parse().ok());
        let value = value.or_else(|| number::flag(text).filter(|_| self.flags.contains(&column)));
        value.ok_or_else(|| self.bad_cell(column, "is not a number"))
    }

    /// The time in billionths of the column's unit. A row without one is counted as skipped.
    #[inline]
    pub fn time(&mut self, column: usize) -> Result<Option<Ticks>, Error> {
        if let Some((ticks, dated)) = self.held(column).and_then(|held| held.time(self.line as usize)) {
            self.dated = Some(dated);
            return Ok(Some(ticks));
        }
        self.parse_time(column)
    }

    fn parse_time(&mut self, column: usize) -> Result<Option<Ticks>, Error> {
        let place = self.picks[column].as_ref().map(|pick| pick.place);
        let cell = place.map(|place| cell(&self.header, &self.record, self.line, place)).unwrap_or_default();
        let plain = str::from_utf8(cell).ok().and_then(|text| Some((text, time::decimal(text)?)));
        let (ticks, dated) = if let Some((text, ticks)) = plain {
            self.marks.plain(text, self.line);
            (Some(ticks), false)
        } else {
            let text = cell_text(cell);
            if is_missing(text) || text.eq_ignore_ascii_case("nan") {
                self.skip();
                return Ok(None);
            }
            match time::calendar(text) {
                Some(ticks) => (Some(self.days.add(ticks)), true),
                None => (time::decimal(&self.marks.respell(text, self.line)), false),
            }
        };
        if ticks.is_none() {
            return Err(
                self.bad_cell(column, "is not a time; write a number, or ISO 8601 as in 2024-01-31T12:00:00.25Z")
            );
        }
        if *self.dated.get_or_insert(dated) != dated {
            return Err(self.bad_cell(column, "is not written as the times above it are"));
        }
        Ok(ticks)
    }

    /// The unit that the heading states, or that dates imply.
    pub fn time_unit(&self, column: usize) -> Result<Option<TimeUnit>, Error> {
        match self.picks[column].as_ref().map(|pick| &pick.unit) {
            _ if self.dated == Some(true) => Ok(Some(TimeUnit::S)),
            Some(Unit::Factor(seconds)) => Ok(TimeUnit::of_size(*seconds)),
            Some(Unit::Unknown(unit)) if ["min", "minutes", "h", "hours", "days"].contains(&unit.as_str()) => {
                Err(self.header_error(format!("time is in {unit}; state the seconds in one, as in --fields 't=*60'")))
            }
            _ => Ok(None),
        }
    }

    pub fn name(&mut self, column: usize) -> Result<String, Error> {
        if self.cell(column).len() > limits::NAME_BYTES {
            return Err(self.bad_cell(column, &format!("is longer than the limit of {} bytes", limits::NAME_BYTES)));
        }
        let text = cell_text(self.cell(column));
        if is_garbled(text) {
            return Err(self.bad_cell(column, "cannot be read"));
        }
        Ok(unguarded(text).into())
    }

    /// The bytes of a cell; none where it is missing.
    pub fn cell(&self, column: usize) -> &[u8] {
        self.picks[column].as_ref().map_or(&[], |pick| cell(&self.header, &self.record, self.line, pick.place))
    }

    #[inline]
    fn held(&self, column: usize) -> Option<&Column> {
        self.header.frame.as_ref()?.columns.get(self.picks[column].as_ref()?.place)
    }

    /// A file's lines count from one, and a frame's rows from zero.
    fn place(&self, line: u64) -> String {
        format!("{} {line}", if self.header.frame.is_some() { "row" } else { "line" })
    }

    /// An error on the present row.
    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        failed(&self.path, format!("{}: {cause}", self.place(self.line)))
    }

    pub fn header_error(&self, cause: impl std::fmt::Display) -> Error {
        failed(&self.path, self.header.blame(cause))
    }

    pub fn bad_cell(&self, column: usize, cause: &str) -> Error {
        let text = cell_text(self.cell(column));
        let cause = if is_garbled(text) { &format!("cannot be read: {NOT_UTF_8}") } else { cause };
        self.error(format!("`{}` in column `{}` {cause}", excerpt(text), self.heading(column)))
    }

    /// What was converted, guessed or left out so far.
    pub fn notes(&self) -> Vec<String> {
        let headings = |wanted: fn(&Unit) -> bool| {
            let values = self.picks.iter().skip(1).flatten().filter(|pick| wanted(&pick.unit));
            let names: Vec<_> =
                values.take(16).map(|pick| format!("`{}`", self.header.labels[pick.place].text)).collect();
            (!names.is_empty()).then(|| names.join(", "))
        };
        let converted = headings(|unit| matches!(unit, Unit::Factor(factor) if *factor != 1.0));
        let unknown = headings(|unit| matches!(unit, Unit::Unknown(_)));
        let notes = [
            converted.map(|names| format!("converted {names} to our units")),
            unknown.map(|names| format!("the unit of {names} is not known; the values are taken as they stand")),
            self.skipped.map(|(count, line)| {
                format!(
                    "skipped {count} rows that are cut short or hold no time or data, the first on {}",
                    self.place(line)
                )
            }),
        ];
        notes.into_iter().flatten().collect()
    }

    fn next_record(&mut self) -> Result<bool, Error> {
        let Some(reader) = &mut self.reader else { return Ok(false) };
        let first_line = self.header.lines + reader.position().line();
        let read = reader.read_byte_record(&mut self.record);
        if !read.map_err(|cause| failed(&self.path, format!("line {first_line}: {cause}")))? {
            return Ok(false);
        }
        reader.get_mut().drawn = 0;
        // Only an open quote can take the file's last line end into a cell.
        self.open_quote = self.record.as_slice().ends_with(b"\n");
        self.line = if self.open_quote { first_line } else { self.header.lines + reader.position().line() - 1 };
        if self.header.delimiter == b' ' {
            self.record = self.record.iter().filter(|cell| !cell.is_empty()).collect();
        }
        Ok(true)
    }

    /// Tells data from what else stands in tables: blank rows, comments, units, the header again.
    fn is_data(&mut self) -> Result<bool, Error> {
        let filled = |cell: &&[u8]| !is_missing(cell_text(cell));
        let (cells, expected) = (self.record.len(), self.header.labels.len());
        let count = self.record.iter().filter(filled).count();
        let numeric = |column: usize| {
            cell_text(self.cell(column)).trim_start_matches(['-', '+', '.', '"', '−']).starts_with(char::is_numeric)
        };
        let any_number = (0..self.picks.len()).any(numeric);
        let comment =
            self.record.get(0).is_some_and(|cell| cell.starts_with(b"#")) && (cells != expected || !any_number);
        let repeated = (0..self.required).all(|column| cell_text(self.cell(column)) == self.heading(column));
        if count == 0 || comment || repeated {
            return Ok(false);
        }
        let lacks = |pick: &Pick| pick.place >= cells;
        let is_last = |pick: &Pick| pick.place + 1 >= cells;
        let was_cut = cells < expected && self.header.has_full_rows && self.picks.iter().flatten().any(is_last);
        let short = was_cut || self.picks[..self.required].iter().flatten().any(lacks);
        let cut = cells < expected && self.reader.as_ref().is_some_and(|it| it.get_ref().inner.get_ref().unterminated);
        if (cut && !self.open_quote) || (count == 1 && !any_number) {
            self.skip();
            return Ok(false);
        }
        if self.open_quote && cells != expected {
            return Err(self.error("a quote is opened and never closed"));
        }
        if short || self.record.iter().skip(expected).any(|cell| filled(&cell)) {
            let hint = if short { "" } else { "; a cell that holds the delimiter must be quoted" };
            let refusal = self.error(format!("{cells} cells stand under a header of {expected}{hint}"));
            if self.is_strict {
                return Err(refusal);
            }
            self.misfits.get_or_insert((0, refusal)).0 += 1;
            self.skip();
            return Ok(false);
        }
        Ok(true)
    }

    fn skip(&mut self) {
        self.skipped.get_or_insert((0, self.line)).0 += 1;
    }
}

/// The bytes at `place` in the present row, which is `record` in a file and `line` in a frame.
#[inline]
fn cell<'a>(header: &'a Header, record: &'a csv::ByteRecord, line: u64, place: usize) -> &'a [u8] {
    match &header.frame {
        Some(frame) => frame.columns[place].cell(line as usize),
        None => record.get(place).unwrap_or_default(),
    }
}
