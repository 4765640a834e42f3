//! Brings an [`archive`], a [`workbook`] or JSON [`records`] into a form that the readers take: files in a scratch
//! folder, with each table as CSV. So one set of rules finds headers, units and sensors in all of them.

mod archive;
mod grid;
mod records;
#[cfg(test)]
mod tests;
mod workbook;

use std::fs;
use std::path::{Path, PathBuf};

use super::bag::{self, entries};
use super::csv::{is_table, is_text_table, names_sensor};
use super::error::{Error, excerpt, failed, file_name, has_extension};
use crate::disk::{self, Scratch};
use grid::Grid;

/// The files of one recording that had to be unpacked. They last as long as this does.
#[derive(Default)]
pub(super) struct Unpacked {
    scratch: Option<Scratch>,
    /// Each file or folder that was made, with the user's file that it came from.
    origins: Vec<(PathBuf, PathBuf)>,
    pub notes: Vec<String>,
}

impl Unpacked {
    /// The file or folder to read in place of `path`, and its entries.
    pub fn open(&mut self, path: &Path) -> Result<(PathBuf, Vec<PathBuf>), Error> {
        let mut path = path.to_owned();
        if archive::is_zip(&path) && !workbook::is_workbook(&path) {
            let folder = self.folder_for(&path)?;
            archive::extract(&path, &folder).map_err(|cause| failed(&path, cause))?;
            self.origins.push((folder.clone(), path));
            path = folder;
            // An archive often holds one folder, or one file.
            while let (true, [only]) = (path.is_dir(), &listed(&path)?[..]) {
                path.clone_from(only);
            }
        }
        if path.is_dir() {
            let entries = self.with_tables(&path, listed(&path)?)?;
            return Ok((path, entries));
        }
        let path = self.table(&path)?;
        listed(&path).map(|entries| (path, entries))
    }

    /// The CSV file that stands for a workbook or JSON records, or a folder with one for each of their tables. Any
    /// other file stands for itself.
    fn table(&mut self, path: &Path) -> Result<PathBuf, Error> {
        let tables = if workbook::is_workbook(path) {
            workbook::read(path)
        } else if records::is_json(path) {
            records::read(path, &mut self.notes)
        } else {
            return Ok(path.into());
        };
        let (tables, folder) = (tables.map_err(|cause| failed(path, cause))?, self.folder_for(path)?);
        let made = if tables.len() == 1 { folder.join(file_name(path)) } else { folder.clone() };
        for (name, grid) in &tables {
            let file = if tables.len() == 1 { made.clone() } else { free_name(&folder, name) };
            grid.save(&file).map_err(|cause| no_room(path, &cause))?;
        }
        self.origins.push((made.clone(), path.into()));
        Ok(made)
    }

    /// Reads a file that must hold one table.
    pub fn read_table<T>(path: &Path, read: impl FnOnce(&Path) -> Result<T, Error>) -> Result<T, Error> {
        let mut unpacked = Self::default();
        let table = unpacked.table(path)?;
        if table != path && table.is_dir() {
            return Err(failed(path, "it holds several tables; save the one that is meant as a file of its own"));
        }
        read(&table).map_err(|error| unpacked.blame(error))
    }

    /// The error as it concerns the user's file.
    pub fn blame(&self, mut error: Error) -> Error {
        for (made, origin) in self.origins.iter().rev() {
            if let Ok(within) = error.path.strip_prefix(made) {
                error.path = origin.iter().chain(within).collect();
            }
        }
        error
    }

    /// A folder's entries, with its workbooks and JSON files as CSV. Beside a bag or CSV files these are often results,
    /// settings or copies. There only a workbook with a documented name is read, if no CSV file has that name.
    fn with_tables(&mut self, folder: &Path, entries: Vec<PathBuf>) -> Result<Vec<PathBuf>, Error> {
        let has_bag = bag::is_among(folder, &entries);
        let is_alone = !has_bag && entries.iter().all(|entry| !is_text_table(entry) || lists_places(entry));
        let (packed, mut entries): (Vec<_>, Vec<_>) =
            entries.into_iter().partition(|entry| is_table(entry) && !is_text_table(entry) && entry.is_file());
        for file in &packed {
            let stem = |path: &Path| path.file_stem().unwrap_or_default().to_ascii_lowercase();
            let has_twin = entries.iter().any(|entry| is_table(entry) && stem(entry) == stem(file));
            let is_meant = has_extension(file, "xlsx") && (lists_places(file) || (names_sensor(file) && !has_bag));
            if has_twin || !(is_alone || is_meant) {
                continue;
            }
            match self.table(file) {
                Ok(table) => entries.extend(listed(&table)?),
                Err(error) if error.cause == records::NONE => {}
                // The sensors may be in the folders below.
                Err(error) if !is_meant && entries.iter().any(|entry| entry.is_dir()) => {
                    self.notes.push(error.passing_over());
                }
                Err(error) => return Err(error),
            }
        }
        Ok(entries)
    }

    fn folder_for(&mut self, origin: &Path) -> Result<PathBuf, Error> {
        let scratch = match &mut self.scratch {
            Some(scratch) => scratch,
            none => none.insert(Scratch::new().map_err(|cause| no_room(origin, &cause))?),
        };
        let folder = disk::first_free(|number| scratch.path().join(number.to_string()));
        fs::create_dir(&folder).map(|()| folder).map_err(|cause| no_room(origin, &cause))
    }
}

/// The tables of a file, each with its name.
type Tables = Vec<(String, Grid)>;

fn lists_places(path: &Path) -> bool {
    path.file_stem().is_some_and(|stem| stem.eq_ignore_ascii_case("anchors") || stem.eq_ignore_ascii_case("tags"))
}

fn listed(path: &Path) -> Result<Vec<PathBuf>, Error> {
    entries(path).map_err(|cause| failed(path, cause))
}

/// A file in `folder` that is called after a table, whatever signs that name holds.
fn free_name(folder: &Path, name: &str) -> PathBuf {
    let name = excerpt(name).replace(|sign: char| sign.is_control() || "/\\:".contains(sign), "_");
    let name = name.trim_start_matches('.');
    let name = if name.is_empty() { "table" } else { name };
    let numbered =
        |number| folder.join(if number == 1 { format!("{name}.csv") } else { format!("{name} {number}.csv") });
    disk::first_free(numbered)
}

fn no_room(path: &Path, cause: &std::io::Error) -> Error {
    failed(path, format!("it must be unpacked in {}: {cause}; set TMPDIR", std::env::temp_dir().display()))
}
