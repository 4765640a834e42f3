//! A table whose cells come one by one, and whose width is known only at its end.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::recording::limits;

#[derive(Default)]
pub(super) struct Grid {
    /// The first row, for a table that has its headings apart.
    pub headings: Vec<String>,
    /// The rows as CSV, one after the other and without line ends.
    text: Vec<u8>,
    /// Where each row ends in the text, and how many delimiters it has.
    rows: Vec<(usize, usize)>,
    /// The delimiters in the open row, and in the widest.
    column: usize,
    widest: usize,
}

impl Grid {
    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    /// Puts a number in the open row. The cells of a row come from left to right.
    pub fn number(&mut self, column: usize, number: impl Display) {
        if self.move_to(column) {
            let _ = write!(self.text, "{number}");
        }
    }

    pub fn text(&mut self, column: usize, text: &str) {
        if self.move_to(column) {
            quote(text, &mut self.text);
        }
    }

    /// Fails once the table, with its empty cells, is past the limit.
    pub fn end_row(&mut self) -> Result<(), String> {
        self.rows.push((self.text.len(), std::mem::take(&mut self.column)));
        let bytes = self.text.len() + self.rows.len() * (self.widest + size_of::<(usize, usize)>());
        if bytes as u64 > limits::DOCUMENT_BYTES { Err(too_large("a table in it")) } else { Ok(()) }
    }

    pub fn save(&self, path: &Path) -> io::Result<()> {
        let mut file = BufWriter::with_capacity(1 << 16, File::create(path)?);
        let delimiters = vec![b','; self.widest.max(self.headings.len().saturating_sub(1))];
        for (column, heading) in self.headings.iter().enumerate() {
            let mut cell = Vec::new();
            quote(heading, &mut cell);
            file.write_all(&cell)?;
            file.write_all(if column + 1 < self.headings.len() { b"," } else { b"\n" })?;
        }
        let mut start = 0;
        for (end, count) in &self.rows {
            file.write_all(&self.text[start..*end])?;
            file.write_all(&delimiters[*count..])?;
            file.write_all(b"\n")?;
            start = *end;
        }
        file.flush()
    }

    /// Says whether the column is within the limit, and not left of the last.
    fn move_to(&mut self, column: usize) -> bool {
        let is_ahead = (self.column..limits::COLUMNS).contains(&column);
        if is_ahead {
            self.text.resize(self.text.len() + column - self.column, b',');
            (self.column, self.widest) = (column, self.widest.max(column));
        }
        is_ahead
    }
}

pub(super) fn too_large(what: &str) -> String {
    format!("{what} takes more than the limit of {} GiB; split it, or save it as CSV", limits::DOCUMENT_BYTES >> 30)
}

/// A line break becomes a blank, so that a row keeps its number as a line.
fn quote(text: &str, out: &mut Vec<u8>) {
    if text.bytes().any(|byte| matches!(byte, b',' | b'"' | b'\n' | b'\r')) {
        let _ = write!(out, "\"{}\"", text.replace('"', "\"\"").replace(['\n', '\r'], " "));
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}
