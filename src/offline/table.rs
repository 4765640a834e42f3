//! Result tables: as CSV with every digit that a float has, and for a front end that keeps them in memory.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Error;
use crate::recording::results::{Bag, Track};
use crate::recording::text_cell;
use crate::sample::Stamp;

/// The rows that go to memory at a time, from a table that has one for each sample of the IMU.
const BATCH: usize = 256;

/// The first cell of a row.
#[derive(Clone, Copy)]
enum Key<'a> {
    Stamp(Stamp),
    Name(&'a str),
}

/// Keeps one table in memory.
pub(crate) trait Rows: Send {
    /// `values` has those of one stamp after the other.
    fn timed(&mut self, stamps: &[Stamp], values: &[f64]);

    fn named(&mut self, name: &str, values: &[f64]);

    /// After the last row, whether each column stays.
    fn keep_columns(&mut self, kept: &[bool]);
}

/// Takes the file name and the header of a new table.
pub(crate) type Tap = Arc<dyn Fn(&str, &str) -> Box<dyn Rows> + Send + Sync>;

/// Where the tables of a run go.
#[derive(Clone, Default)]
pub(crate) struct Sink {
    pub folder: Option<PathBuf>,
    pub tap: Option<Tap>,
    /// Where `results.mcap` is wanted.
    pub bag: Option<Bag>,
}

impl Sink {
    /// Begins the table that is called `file` in a result folder.
    pub fn table(&self, file: &str, header: &str) -> Result<Table, Error> {
        let csv = self.folder.as_ref().map(|folder| Csv::create(&folder.join(file), header)).transpose()?;
        Ok(Table { csv, rows: self.tap.as_ref().map(|tap| tap(file, header)), ..Table::default() })
    }

    /// The same for a table whose rows also go into `results.mcap`, on the topic of the live or the smoothed pass.
    pub fn published(&self, file: &str, header: &str, is_smoothed: bool) -> Result<Table, Error> {
        let messages =
            self.bag.as_ref().map(|bag| bag.track(is_smoothed).map(|track| (track, bag.clone()))).transpose()?;
        Ok(Table { messages, ..self.table(file, header)? })
    }
}

#[derive(Default)]
pub(crate) struct Table {
    csv: Option<Csv>,
    rows: Option<Box<dyn Rows>>,
    messages: Option<(Track, Bag)>,
    /// How many rows may wait on their way to `rows`, and those that do.
    batch: usize,
    stamps: Vec<Stamp>,
    values: Vec<f64>,
}

impl Table {
    /// A file alone. `header` is the whole first line.
    pub fn create(path: &Path, header: &str) -> Result<Self, Error> {
        Ok(Self { csv: Some(Csv::create(path, header)?), ..Self::default() })
    }

    /// Leaves the cell of a NaN empty.
    pub fn with_blanks(self) -> Self {
        Self { csv: self.csv.map(|csv| Csv { blanks: true, ..csv }), ..self }
    }

    /// Lets rows wait until there are many, or until [`Self::hand_over`].
    pub fn in_batches(self) -> Self {
        Self { batch: BATCH, ..self }
    }

    #[inline(always)]
    pub fn row(&mut self, stamp: Stamp, values: &[f64]) -> Result<(), Error> {
        if self.rows.is_some() {
            self.stamps.push(stamp);
            self.values.extend_from_slice(values);
            if self.stamps.len() >= self.batch {
                self.hand_over();
            }
        }
        self.write(Key::Stamp(stamp), values)
    }

    /// Lets `encode` add the messages of a row, if they are wanted.
    #[inline(always)]
    pub fn publish(&mut self, encode: impl FnOnce(&mut Track) -> io::Result<()>) -> Result<(), Error> {
        let Some(((track, _), csv)) = self.messages.as_mut().zip(self.csv.as_ref()) else { return Ok(()) };
        encode(track).map_err(Error::at(&csv.path))
    }

    /// Gives the rows that wait to the front end.
    pub fn hand_over(&mut self) {
        self.rows.iter_mut().for_each(|rows| rows.timed(&self.stamps, &self.values));
        self.stamps.clear();
        self.values.clear();
    }

    /// A row that begins with a name, which no spreadsheet will take for a formula.
    pub fn named_row(&mut self, name: &str, values: &[f64]) -> Result<(), Error> {
        self.rows.iter_mut().for_each(|rows| rows.named(name, values));
        self.write(Key::Name(name), values)
    }

    pub fn finish(self) -> Result<(), Error> {
        self.finish_with(&[])
    }

    /// Ends a table of numbers without the columns that are not `kept`. The live pass cannot know beforehand which it
    /// will fill.
    pub fn finish_with(mut self, kept: &[bool]) -> Result<(), Error> {
        self.hand_over();
        self.rows.iter_mut().for_each(|rows| rows.keep_columns(kept));
        self.messages.into_iter().for_each(|(track, bag)| bag.add(track));
        let Some(Csv { path, mut file, .. }) = self.csv else { return Ok(()) };
        file.flush().map_err(Error::at(&path))?;
        drop(file);
        if kept.contains(&false) { keep_columns(&path, kept).map_err(Error::at(&path)) } else { Ok(()) }
    }

    #[inline(always)]
    fn write(&mut self, key: Key<'_>, values: &[f64]) -> Result<(), Error> {
        let Some(csv) = &mut self.csv else { return Ok(()) };
        csv.row(key, values).map_err(Error::at(&csv.path))
    }
}

struct Csv {
    path: PathBuf,
    file: BufWriter<File>,
    blanks: bool,
}

impl Csv {
    fn create(path: &Path, header: &str) -> Result<Self, Error> {
        let mut file = BufWriter::with_capacity(1 << 16, File::create(path).map_err(Error::at(path))?);
        writeln!(file, "{header}").map_err(Error::at(path))?;
        Ok(Self { path: path.into(), file, blanks: false })
    }

    fn row(&mut self, key: Key<'_>, values: &[f64]) -> io::Result<()> {
        match key {
            Key::Stamp(stamp) => write!(self.file, "{stamp}")?,
            Key::Name(name) => self.file.write_all(text_cell(name).as_bytes())?,
        }
        let mut digits = ryu::Buffer::new();
        for value in values {
            self.file.write_all(b",")?;
            if !(self.blanks && value.is_nan()) {
                self.file.write_all(digits.format(*value).as_bytes())?;
            }
        }
        self.file.write_all(b"\n")
    }
}

fn keep_columns(file: &Path, kept: &[bool]) -> io::Result<()> {
    let narrow = file.with_extension("narrow");
    let mut out = BufWriter::with_capacity(1 << 16, File::create(&narrow)?);
    for row in BufReader::with_capacity(1 << 16, File::open(file)?).lines() {
        let row = row?;
        let cells: Vec<_> = row.split(',').zip(kept).filter(|(_, kept)| **kept).map(|(cell, _)| cell).collect();
        writeln!(out, "{}", cells.join(","))?;
    }
    out.flush()?;
    fs::rename(narrow, file)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        assert_eq!(text_cell("door"), "door");
        assert_eq!(text_cell("-3"), "-3");
        assert_eq!(text_cell("=1+1"), "'=1+1");
        assert_eq!(text_cell("@a,\"b\""), "\"'@a,\"\"b\"\"\"");
        assert_eq!(text_cell("a;=1"), "\"a;=1\"");
    }
}
