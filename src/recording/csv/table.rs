//! One CSV file, row by row, with its columns found by name.

use std::borrow::Cow;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use super::columns::{Column, Unit};
use super::header::Header;
use super::number::{Marks, is_missing};
use super::text::{RowLimit, Text, decode, unguarded};
use crate::recording::error::{Error, excerpt, failed};
use crate::recording::limits;
use crate::recording::time::{self, Days, Ticks, TimeUnit};

/// How many lines may stand above the header.
const TITLE_LINES: u64 = 200;

/// Columns are addressed by their place in the list that [`Table::open`] was given.
pub(in crate::recording) struct Table {
    path: PathBuf,
    reader: csv::Reader<RowLimit<BufReader<Text>>>,
    header: Header,
    header_line: u64,
    columns: Vec<Column>,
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
    legacy_name: Option<String>,
}

impl Table {
    /// Finds the header. The first `required` of `names` must be in it.
    pub fn open(path: &Path, names: &[&str], required: usize) -> Result<Self, Error> {
        let columns: Vec<_> = names.iter().map(|name| Column::named(name)).collect();
        let mut text = BufReader::new(Text::open(path).map_err(|cause| failed(path, cause))?);
        let (header, header_line) =
            find_header(&mut text, &columns, &names[..required]).map_err(|cause| failed(path, cause))?;
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(header.delimiter).has_headers(false).flexible(true).buffer_capacity(1 << 16);
        Ok(Self {
            path: path.into(),
            reader: builder.from_reader(RowLimit { inner: text, drawn: 0 }),
            header,
            header_line,
            columns,
            required,
            record: csv::ByteRecord::new(),
            line: header_line,
            rows: 0,
            marks: Marks::default(),
            dated: None,
            days: Days::default(),
            skipped: None,
            open_quote: false,
            legacy_name: None,
        })
    }

    pub fn has(&self, column: usize) -> bool {
        self.header.places[column].is_some()
    }

    pub fn heading(&self, column: usize) -> &str {
        self.header.places[column].as_ref().map_or("", |(place, _)| &self.header.headings[*place])
    }

    pub fn unused_headings(&self) -> Vec<&str> {
        self.header.unused()
    }

    /// Moves to the next row of data, if there is one.
    pub fn advance(&mut self) -> Result<bool, Error> {
        while self.next_record()? {
            let (cells, expected) = (self.record.len(), self.header.headings.len());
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
        let Some((line, cause)) = self.marks.doubt(self.header.delimiter) else { return Ok(false) };
        self.line = line;
        Err(self.error(cause))
    }

    /// The value in the column's own unit; NaN where the cell or the column is missing.
    pub fn number(&mut self, column: usize) -> Result<f64, Error> {
        let Some((place, unit)) = &self.header.places[column] else { return Ok(f64::NAN) };
        let factor = if let Unit::Factor(factor) = unit { *factor } else { 1.0 };
        let cell = self.record.get(*place).unwrap_or_default();
        if let Ok(text) = str::from_utf8(cell)
            && let Ok(value) = text.parse::<f64>()
        {
            self.marks.plain(text, self.line);
            return Ok(value * factor);
        }
        let text = decode(cell);
        if is_missing(&text) {
            return Ok(f64::NAN);
        }
        let value = self.marks.respell(&text, self.line).parse::<f64>();
        value.map(|value| value * factor).map_err(|_| self.bad_cell(column, "is not a number"))
    }

    /// The time in billionths of the column's unit. A row without one is counted as skipped.
    pub fn time(&mut self, column: usize) -> Result<Option<Ticks>, Error> {
        let place = self.header.places[column].as_ref().map(|(place, _)| *place);
        let cell = place.and_then(|place| self.record.get(place)).unwrap_or_default();
        let plain = str::from_utf8(cell).ok().and_then(|text| Some((text, time::decimal(text)?)));
        let (ticks, dated) = if let Some((text, ticks)) = plain {
            self.marks.plain(text, self.line);
            (Some(ticks), false)
        } else {
            let text = decode(cell);
            if is_missing(&text) || text.eq_ignore_ascii_case("nan") {
                self.skip();
                return Ok(None);
            }
            match time::calendar(&text) {
                Some(ticks) => (Some(self.days.add(ticks)), true),
                None => (time::decimal(&self.marks.respell(&text, self.line)), false),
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
        match &self.header.places[column] {
            _ if self.dated == Some(true) => Ok(Some(TimeUnit::S)),
            Some((_, Unit::Factor(seconds))) => Ok(TimeUnit::of_size(*seconds)),
            Some((_, Unit::Unknown(unit))) if ["min", "minutes", "h", "hours", "days"].contains(&unit.as_str()) => {
                Err(self.header_error(format!("time is in {unit}; give it in s, ms, us or ns")))
            }
            _ => Ok(None),
        }
    }

    pub fn name(&mut self, column: usize) -> Result<String, Error> {
        if self.cell(column).len() > limits::NAME_BYTES {
            return Err(self.bad_cell(column, &format!("is longer than the limit of {} bytes", limits::NAME_BYTES)));
        }
        let text = decode(self.cell(column));
        let (name, legacy) = (unguarded(&text).to_owned(), matches!(text, Cow::Owned(_)));
        // Western names have an accent here and there. Other scripts have many code pages, and no mark says which.
        if legacy && self.cell(column).windows(3).any(|run| run.iter().all(|byte| !byte.is_ascii())) {
            return Err(self.bad_cell(column, "is in an unknown code page; save the file as UTF-8"));
        }
        if legacy && self.legacy_name.is_none() {
            self.legacy_name = Some(name.clone());
        }
        Ok(name)
    }

    /// The bytes of a cell; none where it is missing.
    pub fn cell(&self, column: usize) -> &[u8] {
        self.header.places[column].as_ref().and_then(|(place, _)| self.record.get(*place)).unwrap_or_default()
    }

    /// An error on the present row.
    pub fn error(&self, cause: impl std::fmt::Display) -> Error {
        failed(&self.path, format!("line {}: {cause}", self.line))
    }

    pub fn header_error(&self, cause: impl std::fmt::Display) -> Error {
        failed(&self.path, format!("line {}: {cause}", self.header_line))
    }

    pub fn bad_cell(&self, column: usize, cause: &str) -> Error {
        self.error(format!("`{}` in column `{}` {cause}", excerpt(&decode(self.cell(column))), self.heading(column)))
    }

    /// What was converted, guessed or left out so far.
    pub fn notes(&self) -> Vec<String> {
        let headings = |wanted: fn(&Unit) -> bool| {
            let values = self.header.places.iter().skip(1).flatten().filter(|(_, unit)| wanted(unit));
            let names: Vec<_> = values.map(|(place, _)| format!("`{}`", self.header.headings[*place])).collect();
            (!names.is_empty()).then(|| names.join(", "))
        };
        let converted = headings(|unit| matches!(unit, Unit::Factor(factor) if *factor != 1.0));
        let unknown = headings(|unit| matches!(unit, Unit::Unknown(_)));
        let notes = [
            converted.map(|names| format!("converted {names} from the stated unit")),
            unknown.map(|names| format!("the unit of {names} is not known; the values are taken as they stand")),
            self.skipped.map(|(count, line)| {
                format!("skipped {count} rows that are cut short or hold no time or data, the first on line {line}")
            }),
            self.legacy_name
                .as_ref()
                .map(|name| format!("not UTF-8, so names such as `{name}` are read as Windows-1252")),
        ];
        notes.into_iter().flatten().collect()
    }

    fn next_record(&mut self) -> Result<bool, Error> {
        let first_line = self.header_line + self.reader.position().line();
        let read = self.reader.read_byte_record(&mut self.record);
        if !read.map_err(|cause| failed(&self.path, format!("line {first_line}: {cause}")))? {
            return Ok(false);
        }
        self.reader.get_mut().drawn = 0;
        // Only an open quote can take the file's last line end into a cell.
        self.open_quote = self.record.as_slice().ends_with(b"\n");
        self.line = if self.open_quote { first_line } else { self.header_line + self.reader.position().line() - 1 };
        if self.header.delimiter == b' ' {
            self.record = self.record.iter().filter(|cell| !cell.is_empty()).collect();
        }
        Ok(true)
    }

    /// Tells data from what else stands in tables: blank rows, comments, units, the header again.
    fn is_data(&mut self) -> Result<bool, Error> {
        let filled = |cell: &&[u8]| !is_missing(&decode(cell));
        let (cells, expected) = (self.record.len(), self.header.headings.len());
        let count = self.record.iter().filter(filled).count();
        let numeric = |column: usize| {
            decode(self.cell(column)).trim_start_matches(['-', '+', '.', '"', '−']).starts_with(char::is_numeric)
        };
        let any_number = (0..self.columns.len()).any(numeric);
        let comment =
            self.record.get(0).is_some_and(|cell| cell.starts_with(b"#")) && (cells != expected || !any_number);
        let repeated = (0..self.required).all(|column| decode(self.cell(column)) == self.heading(column));
        if count == 0 || comment || repeated || (self.rows == 0 && !any_number && self.take_units()) {
            return Ok(false);
        }
        let lacks = |(place, _): &(usize, Unit)| *place >= cells;
        let short = self.header.places[..self.required].iter().flatten().any(lacks);
        let cut = cells < expected && self.reader.get_ref().inner.get_ref().unterminated;
        if (cut && !self.open_quote) || (count == 1 && !any_number) {
            self.skip();
            return Ok(false);
        }
        if self.open_quote && cells != expected {
            return Err(self.error("a quote is opened and never closed"));
        }
        if short || self.record.iter().skip(expected).any(|cell| filled(&cell)) {
            let hint = if short { "" } else { "; a cell that holds the delimiter must be quoted" };
            return Err(self.error(format!("{cells} cells stand under a header of {expected}{hint}")));
        }
        Ok(true)
    }

    /// Takes the row under the header as units, if it names any.
    fn take_units(&mut self) -> bool {
        let mut any = false;
        for (column, place) in self.columns.iter().zip(&mut self.header.places) {
            if let Some((place, unit)) = place
                && let Some(factor) = self.record.get(*place).and_then(|cell| column.factor(&decode(cell)))
            {
                (*unit, any) = (Unit::Factor(factor), true);
            }
        }
        any
    }

    fn skip(&mut self) {
        self.skipped.get_or_insert((0, self.line)).0 += 1;
    }
}

/// Reads up to the first line that names all `required` columns.
fn find_header(text: &mut impl BufRead, columns: &[Column], required: &[&str]) -> Result<(Header, u64), String> {
    let mut nearest: Option<(Header, u64)> = None;
    let (mut line, mut budget) = (Vec::new(), limits::ROW_BYTES as u64);
    for number in 1..=TITLE_LINES {
        line.clear();
        budget -= text.by_ref().take(budget).read_until(b'\n', &mut line).map_err(|cause| cause.to_string())? as u64;
        if budget == 0 {
            return Err(format!("line {number}: no header ends within the limit of {} MiB", limits::ROW_BYTES >> 20));
        }
        if line.trim_ascii().is_empty() {
            continue;
        }
        let header = Header::best(&line, columns);
        if header.places[..required.len()].iter().all(Option::is_some) {
            return Ok((header.unambiguous().map_err(|cause| format!("line {number}: {cause}"))?, number));
        }
        if nearest.as_ref().is_none_or(|(best, _)| header.found() > best.found()) {
            nearest = Some((header, number));
        }
    }
    let wanted = required.join(",");
    let Some((header, number)) = nearest else { return Err(format!("it is empty; it needs the columns {wanted}")) };
    if header.found() == 0 {
        return Err(format!(
            "line {number}: there is no header; put a row that names the columns {wanted} above the data"
        ));
    }
    let absent = required.iter().zip(&header.places).filter(|(_, place)| place.is_none());
    let absent: Vec<_> = absent.map(|(name, _)| format!("`{name}`")).collect();
    let found = excerpt(&header.headings.join(","));
    Err(format!("line {number}: no column {} among `{found}`; it needs {wanted}", absent.join(", ")))
}
