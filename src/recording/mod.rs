//! Reads and writes recordings as one stream of messages.
//!
//! Readers only copy fields into [`Message`]s. Judging their values is the gate's job.

mod bag;
mod binary;
mod csv;
mod error;
mod fields;
mod imu_parts;
mod limits;
mod options;
pub(crate) mod results;
mod ros_types;
pub(crate) mod survey;
#[cfg(test)]
mod tests;
mod time;
mod unpack;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::sample::joints::Joints;
use crate::sample::message::{Message, Sensor};
use crate::sample::{Anchor, Tag};
use bag::Bag;
use csv::Folder;
pub(crate) use csv::{Frame, read_named, read_tagged, read_timed, text_cell};
#[cfg(feature = "python")]
pub(crate) use csv::{Pieces, Values};
pub use error::Error;
pub use options::Options;
use survey::{Survey, Take};
use unpack::Unpacked;
#[cfg(feature = "ros")]
pub(crate) use {
    fields::beacons::surveyed_names,
    fields::vector::half_named,
    options::matches,
    ros_types::{Decoder, Encoder, Form, RANGES},
};

/// An opened recording.
pub struct Recording {
    store: Store,
    anchors: Vec<Anchor>,
    /// A fault stops only those who need them.
    tags: Result<Vec<Tag>, Error>,
    /// On the anchors and the tags.
    notes: Vec<String>,
    /// Declared last, so that its files outlast their readers.
    unpacked: Unpacked,
}

enum Store {
    Csv(Box<Folder>),
    Bag(Box<Bag>),
}

impl Recording {
    /// Opens a rosbag2 folder, an `.mcap`, `.db3` or ROS 1 `.bag` file, a log of PX4 or ArduPilot, tables as CSV,
    /// `.xlsx` or JSON, or a `.zip` of any of these.
    ///
    /// # Errors
    /// If it is missing, none of these, or past a stated limit.
    pub fn open(path: &Path, options: &Options) -> Result<Self, Error> {
        let mut unpacked = Unpacked::default();
        match unpacked.open(path).and_then(|(path, entries)| Self::of_files(&path, &entries, options)) {
            Ok(mut recording) => {
                recording.notes.append(&mut unpacked.notes);
                Ok(Self { unpacked, ..recording })
            }
            Err(error) => Err(unpacked.blame(error)),
        }
    }

    /// Opens a file, or a folder with these `entries`.
    fn of_files(path: &Path, entries: &[PathBuf], options: &Options) -> Result<Self, Error> {
        let surveyed = csv::find(entries, &["anchors"])?.map(|file| csv::noted_anchors(&file, None));
        let (anchors, mut notes) = surveyed.transpose()?.unwrap_or_default();
        let tags = csv::find(entries, &["tags"]).and_then(|file| {
            file.filter(|file| !csv::is_timed(file)).map(|file| csv::noted_tags(&file, None)).transpose()
        });
        let tags = tags.map(Option::unwrap_or_default).map(|(tags, more)| {
            notes.extend(more);
            tags
        });
        // A bag's folder may also hold what was exported from it.
        let folder = if path.join(bag::METADATA).exists() {
            None
        } else {
            Folder::open(path, entries, bag::is_among(path, entries), options, &anchors)?
        };
        let store = match folder {
            Some(folder) => Store::Csv(folder.into()),
            None => Store::Bag(Bag::open(path, entries, options, &anchors)?.into()),
        };
        Ok(Self { store, anchors, tags, notes, unpacked: Unpacked::default() })
    }

    /// Tables in memory, as the CSV files of their names would be opened.
    pub(crate) fn of_frames(frames: &[Arc<Frame>], options: &Options) -> Result<Self, Error> {
        let mut sensors = frames.to_vec();
        let mut take = |name: &str| sensors.extract_if(.., |frame| frame.path() == Path::new(name)).next();
        let anchors = take("anchors").map(|frame| csv::noted_anchors(frame.path(), Some(&frame)));
        let tags = take("tags").map(|frame| csv::noted_tags(frame.path(), Some(&frame)));
        let ((anchors, notes), (tags, more)) =
            (anchors.transpose()?.unwrap_or_default(), tags.transpose()?.unwrap_or_default());
        let store = Store::Csv(Folder::of_frames(&sensors, options, &anchors)?.into());
        Ok(Self { store, anchors, tags: Ok(tags), notes: [notes, more].concat(), unpacked: Unpacked::default() })
    }

    /// The topic or file that a sensor is read from, if the recording has it.
    ///
    /// # Errors
    /// If several topics could serve and the options name none, or its file is unreadable.
    pub fn source(&self, sensor: Sensor) -> Result<Option<String>, Error> {
        let source = match &self.store {
            Store::Csv(folder) => folder.source(sensor),
            Store::Bag(bag) => bag.source(sensor),
        };
        source.map_err(|error| self.unpacked.blame(error))
    }

    /// The surveyed beacons that come with it.
    pub fn anchors(&self) -> &[Anchor] {
        &self.anchors
    }

    /// The lever arms that come with it.
    pub(crate) fn tags(&self) -> Result<Vec<Tag>, Error> {
        self.tags.clone().map_err(|error| self.unpacked.blame(error))
    }

    /// The fixed joints on a bag's `/tf_static`, if its ranges name tags that those could place.
    pub(crate) fn joints(&mut self) -> Joints {
        match &mut self.store {
            Store::Csv(_) => Joints::default(),
            Store::Bag(bag) => bag.joints(),
        }
    }

    /// Has these sensors left out, with a note, should their files prove unreadable.
    pub(crate) fn do_without(&mut self, sensors: Vec<Sensor>) {
        if let Store::Csv(folder) = &mut self.store {
            folder.dispensable = sensors;
        }
    }

    /// Hands the messages of `sensors` to `take` in log order, each with the share of the recording
    /// read so far. Returns what was missing or odd, in sentences for the user.
    ///
    /// # Errors
    /// If it is ambiguous or past a stated limit. Damage that can be read around is only noted.
    pub fn read(self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Vec<String>, Error> {
        let notes = match self.store {
            Store::Csv(folder) => folder.read(sensors, take),
            Store::Bag(bag) => bag.read(sensors, take),
        };
        Ok([notes.map_err(|error| self.unpacked.blame(error))?, self.notes].concat())
    }

    /// As [`Self::read`], and counts and times every topic on the way.
    pub(crate) fn survey(self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Survey, Error> {
        let survey = match self.store {
            Store::Csv(folder) => folder.survey(sensors, take),
            Store::Bag(bag) => bag.survey(sensors, take),
        };
        let mut survey = survey.map_err(|error| self.unpacked.blame(error))?;
        survey.notes.extend(self.notes);
        Ok(survey)
    }
}

/// Reads surveyed beacons from a table with the columns `beacon,x,y,z`.
///
/// # Errors
/// If the file cannot be read, or a beacon has no name, no finite place, or two places.
pub fn read_anchors(path: &Path) -> Result<Vec<Anchor>, Error> {
    Unpacked::read_table(path, |table| Ok(csv::noted_anchors(table, None)?.0))
}

/// Reads the lever arms of tags from a table with the columns `tag,x,y,z`.
pub(crate) fn read_tags(path: &Path) -> Result<Vec<Tag>, Error> {
    Unpacked::read_table(path, |table| Ok(csv::noted_tags(table, None)?.0))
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
