//! Reads and writes recordings as one stream of messages.
//!
//! Readers only copy fields into [`Message`]s. Judging their values is the gate's job.

mod bag;
mod csv;
mod limits;
mod options;
pub(crate) mod results;
mod ros_types;
pub(crate) mod survey;
#[cfg(test)]
mod tests;
mod writer;

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use crate::sample::Anchor;
use crate::sample::message::{Message, Sensor};
use bag::Bag;
use csv::Folder;
pub use csv::read_anchors;
pub(crate) use csv::{read_named, read_timed};
pub use options::Options;
use survey::Survey;

/// A clock that goes back by more than this many seconds has started again.
const LAP_JUMP: f64 = 2.0;

/// A recording that cannot be read or written.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct Error {
    path: PathBuf,
    cause: String,
}

/// Takes each message, with the share of the recording that has been read.
type Take<'a> = dyn FnMut(&Message, f64) -> ControlFlow<()> + 'a;

/// An opened recording.
pub struct Recording {
    store: Store,
    anchors: Vec<Anchor>,
    /// On the anchors.
    notes: Vec<String>,
}

enum Store {
    Csv(Folder),
    Bag(Box<Bag>),
}

impl Recording {
    /// Opens a rosbag2 folder, an `.mcap`, `.db3` or ROS 1 `.bag` file, or CSV files.
    ///
    /// # Errors
    /// If it is missing, none of these, or past a stated limit.
    pub fn open(path: &Path, options: &Options) -> Result<Self, Error> {
        let entries = entries(path).map_err(|cause| failed(path, cause))?;
        // A bag's folder may also hold what was exported from it.
        let folder = if path.join(bag::METADATA).exists() { None } else { Folder::open(path, &entries, options)? };
        let store = match folder {
            Some(folder) => Store::Csv(folder),
            None => Store::Bag(Bag::open(path, &entries, options)?.into()),
        };
        let surveyed = Folder::find(&entries, &["anchors"])?.map(|file| csv::noted_anchors(&file));
        let (anchors, notes) = surveyed.transpose()?.unwrap_or_default();
        Ok(Self { store, anchors, notes })
    }

    /// The topic or file that a sensor is read from, if the recording has it.
    ///
    /// # Errors
    /// If several topics could serve and the options name none, or its file is unreadable.
    pub fn source(&self, sensor: Sensor) -> Result<Option<String>, Error> {
        match &self.store {
            Store::Csv(folder) => folder.source(sensor),
            Store::Bag(bag) => bag.source(sensor),
        }
    }

    /// The surveyed beacons that come with it.
    pub fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    /// Hands the messages of `sensors` to `take` in log order, each with the share of the recording
    /// read so far. Returns what was missing or odd, in sentences for the user.
    ///
    /// # Errors
    /// If it is ambiguous or past a stated limit. Damage that can be read around is only noted.
    pub fn read(self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Vec<String>, Error> {
        let notes = match self.store {
            Store::Csv(folder) => folder.read(sensors, take)?,
            Store::Bag(bag) => bag.read(sensors, take)?,
        };
        Ok([notes, self.notes].concat())
    }

    /// As [`Self::read`], and counts and times every topic on the way.
    pub(crate) fn survey(self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Survey, Error> {
        let mut survey = match self.store {
            Store::Csv(folder) => folder.survey(sensors, take)?,
            Store::Bag(bag) => bag.survey(sensors, take)?,
        };
        survey.notes.extend(self.notes);
        Ok(survey)
    }
}

/// Writes a recording: an MCAP file if `path` ends in `.mcap`, else a folder of CSV files.
///
/// # Errors
/// If it cannot be written, or the folder holds a sensor of another recording.
pub fn write(path: &Path, messages: &[Message]) -> Result<(), Error> {
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("mcap")) {
        writer::write(path, messages)
    } else {
        csv::write(path, messages)
    }
}

/// The visible files in a folder, by name; or the file itself.
fn entries(path: &Path) -> std::io::Result<Vec<PathBuf>> {
    if !fs::metadata(path)?.is_dir() {
        return Ok(vec![path.into()]);
    }
    let mut entries = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    entries.retain(|entry| !file_name(entry).starts_with('.'));
    entries.sort();
    Ok(entries)
}

fn failed(path: &Path, cause: impl ToString) -> Error {
    Error { path: path.into(), cause: cause.to_string() }
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The start of text from a file, short enough for a message.
fn excerpt(text: &str) -> String {
    text.char_indices().nth(120).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}
