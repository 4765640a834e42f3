//! JSON records as tables: an array of objects, an object to a line, or an object that holds such arrays.
//!
//! What is nested becomes a dotted heading. Numbers keep the digits that they were written with.

use std::borrow::Cow;
use std::collections::HashMap;
use std::error::Error;
use std::fmt;
use std::io::Read;
use std::path::Path;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Tables;
use super::grid::{Grid, too_large};
use crate::recording::error::{file_name, has_extension};
use crate::recording::limits;
use crate::text;

pub(super) const NONE: &str = "it is JSON, but holds no records such as [{\"t\": 0.01, \"ax\": 0.2}, …]";
/// The key that says which sensor a record is from, where records of several stand in one list.
const SENSOR: &str = "sensor";
/// How many bytes are looked at to tell JSON.
const START: u64 = 256;

/// Whether it begins as an object does, or as an array of objects. A title such as `[Header]` does neither.
pub(super) fn is_json(path: &Path) -> bool {
    let mut start = Vec::new();
    let is_read = path.is_file() && text::open(path).and_then(|text| text.take(START).read_to_end(&mut start)).is_ok();
    start.retain(|byte| !byte.is_ascii_whitespace());
    is_read
        && (matches!(start[..], [b'{', b'"', ..] | [b'[', b'{', b'"', ..]) || has_extension(path, "json jsonl ndjson"))
}

pub(super) fn read(path: &Path, notes: &mut Vec<String>) -> Result<Tables, Box<dyn Error>> {
    if path.metadata()?.len() > limits::DOCUMENT_BYTES {
        return Err(too_large("it").into());
    }
    let mut content = String::new();
    text::open(path)?.read_to_string(&mut content)?;
    let mut documents = Vec::new();
    for document in serde_json::Deserializer::from_str(content.trim_end_matches('\0')).into_iter::<&RawValue>() {
        match document {
            Ok(document) => documents.push(document),
            Err(cause) if cause.is_eof() && !documents.is_empty() => {
                notes.push(format!("{}: its last record is cut short; skipped", file_name(path)));
            }
            Err(cause) => return Err(format!("it is JSON that is damaged or cut short: {cause}").into()),
        }
    }
    let mut tables = Sorted::default();
    match documents[..] {
        [only] if only.get().starts_with('{') => {
            let Members(members) = serde_json::from_str(only.get())?;
            members
                .iter()
                .filter(|(_, list)| list.get().starts_with('['))
                .try_for_each(|(name, list)| tables.add(&name.0, list))?;
        }
        _ => documents.iter().try_for_each(|document| tables.add("", document))?,
    }
    if tables.tables.is_empty() {
        return Err(NONE.into());
    }
    Ok(tables.tables.into_iter().map(|table| (table.name, table.grid)).collect())
}

/// A table for each list of records, or for each sensor in one.
#[derive(Default)]
struct Sorted<'a> {
    tables: Vec<Table>,
    /// The present record's headings, one after the other, and where each ends, with its value.
    headings: String,
    cells: Vec<(usize, &'a str)>,
}

#[derive(Default)]
struct Table {
    name: String,
    grid: Grid,
    columns: HashMap<String, usize>,
}

impl<'a> Sorted<'a> {
    /// Takes a record, or an array of them. Other values are passed over.
    fn add(&mut self, list: &str, value: &'a RawValue) -> Result<(), Box<dyn Error>> {
        let records = if value.get().starts_with('[') { serde_json::from_str(value.get())? } else { vec![value] };
        records
            .into_iter()
            .filter(|record| record.get().starts_with('{'))
            .try_for_each(|record| self.add_record(list, record))
    }

    fn add_record(&mut self, list: &str, record: &'a RawValue) -> Result<(), Box<dyn Error>> {
        self.headings.clear();
        self.cells.clear();
        self.flatten(&mut String::new(), record, 0)?;
        let starts = [0].into_iter().chain(self.cells.iter().map(|(end, _)| *end));
        let cells =
            || starts.clone().zip(&self.cells).map(|(start, (end, value))| (&self.headings[start..*end], *value));
        let sensor = cells()
            .find(|(heading, value)| *heading == SENSOR && value.starts_with('"'))
            .map(|(_, value)| value.trim_matches('"'));
        let name = sensor.unwrap_or(list);
        let place = self.tables.iter().position(|table| table.name == name).unwrap_or(self.tables.len());
        if place == limits::FILES {
            return Err(format!("its records name more than the limit of {} sensors", limits::FILES).into());
        } else if place == self.tables.len() {
            self.tables.push(Table { name: name.into(), ..Table::default() });
        }
        self.tables[place].add(cells())
    }

    fn flatten(&mut self, heading: &mut String, value: &'a RawValue, depth: usize) -> Result<(), Box<dyn Error>> {
        let members = match value.get().as_bytes()[0] {
            _ if depth > limits::NESTING => {
                return Err(format!("its records nest deeper than the limit of {}", limits::NESTING).into());
            }
            _ if self.headings.len() > limits::ROW_BYTES => {
                return Err(format!(
                    "the keys of a record take more than the limit of {} MiB",
                    limits::ROW_BYTES >> 20
                )
                .into());
            }
            b'{' => serde_json::from_str::<Members<'a>>(value.get())?.0,
            b'[' => {
                let items = serde_json::from_str::<Vec<&RawValue>>(value.get())?.into_iter().take(limits::COLUMNS);
                items.enumerate().map(|(index, item)| (Text(index.to_string().into()), item)).collect()
            }
            _ => {
                self.headings += heading;
                self.cells.push((self.headings.len(), value.get()));
                return Ok(());
            }
        };
        let length = heading.len();
        for (Text(key), member) in members {
            heading.extend([if depth > 0 { "." } else { "" }, &key]);
            self.flatten(heading, member, depth + 1)?;
            heading.truncate(length);
        }
        Ok(())
    }
}

impl Table {
    fn add<'a>(&mut self, cells: impl Iterator<Item = (&'a str, &'a str)>) -> Result<(), Box<dyn Error>> {
        let mut row = Vec::with_capacity(self.columns.len());
        for (heading, value) in cells {
            // Most records have their keys in the order of the first.
            let is_next = self.grid.headings.get(row.len()).is_some_and(|next| next == heading);
            let known = if is_next { Some(row.len()) } else { self.columns.get(heading).copied() };
            if known.is_none() && self.columns.len() < limits::COLUMNS {
                self.columns.insert(heading.into(), self.grid.headings.len());
                self.grid.headings.push(heading.into());
            }
            row.extend(known.or_else(|| self.columns.get(heading).copied()).map(|column| (column, value)));
        }
        row.sort_by_key(|(column, _)| *column);
        row.dedup_by_key(|(column, _)| *column);
        for (column, value) in row {
            match value.as_bytes()[0] {
                b'"' => self.grid.text(column, &serde_json::from_str::<Text<'_>>(value)?.0),
                b'n' => {}
                _ => self.grid.text(column, value),
            }
        }
        Ok(self.grid.end_row()?)
    }
}

/// A string, which is copied only if it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// The members of an object, in their order and with their values unparsed.
struct Members<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
