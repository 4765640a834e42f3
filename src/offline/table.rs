//! Writes result tables as CSV, with every digit that a float has.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::Error;
use crate::recording::text_cell;
use crate::sample::Stamp;

pub(crate) struct Table {
    path: PathBuf,
    file: BufWriter<File>,
    blanks: bool,
}

impl Table {
    /// `header` is the whole first line.
    pub fn create(path: &Path, header: &str) -> Result<Self, Error> {
        let mut file = BufWriter::with_capacity(1 << 16, File::create(path).map_err(Error::at(path))?);
        writeln!(file, "{header}").map_err(Error::at(path))?;
        Ok(Self { path: path.into(), file, blanks: false })
    }

    /// Leaves the cell of a NaN empty.
    pub fn with_blanks(self) -> Self {
        Self { blanks: true, ..self }
    }

    pub fn row(&mut self, stamp: Stamp, values: &[f64]) -> Result<(), Error> {
        write!(self.file, "{stamp}").and_then(|()| self.numbers(values)).map_err(Error::at(&self.path))
    }

    /// A row that begins with a name, which no spreadsheet will take for a formula.
    pub fn named_row(&mut self, name: &str, values: &[f64]) -> Result<(), Error> {
        self.file
            .write_all(text_cell(name).as_bytes())
            .and_then(|()| self.numbers(values))
            .map_err(Error::at(&self.path))
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.file.flush().map_err(Error::at(&self.path))
    }

    fn numbers(&mut self, values: &[f64]) -> io::Result<()> {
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
