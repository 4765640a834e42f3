//! Bags of ROS 1 and ROS 2, and the logs of PX4 and ArduPilot, read as streams and never written to.
//!
//! A bag is some [`files`], each a [`part`] in one of five containers ([`mcap`], [`sqlite`],
//! [`ros1`], [`ulog`], [`dataflash`]). Opening it fills the [`catalog`] of topics, from which [`choice`] picks the
//! [`feeds`] of each sensor, with a [`peek`] at their messages where names do not decide.
//! [`reading`] then puts their messages in order and decodes them.

mod catalog;
mod choice;
mod dataflash;
mod feeds;
mod files;
#[cfg(test)]
mod fixtures;
mod mcap;
mod merge;
mod part;
mod peek;
mod reading;
mod ros1;
mod scan;
mod source;
mod sqlite;
#[cfg(test)]
mod tests;
mod ulog;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::error::{Error, failed, file_name};
use super::limits;
use super::options::Options;
use super::ros_types::{Decoder, Layout, Wire, note_joints};
use super::survey::{Survey, Take, Tally};
use crate::sample::Anchor;
use crate::sample::joints::Joints;
use crate::sample::message::Sensor;
use catalog::{Catalog, Topic};
use feeds::{Choice, Feed, Feeds};
use files::Files;
pub(super) use files::{METADATA, entries, is_among};
use part::Part;
use peek::Peek;
use reading::{Lane, Outlet, Reading};
use source::Trouble;

pub(super) struct Bag {
    path: PathBuf,
    parts: Vec<Part>,
    catalog: Catalog,
    /// For each sensor. A doubt stops only those who need that sensor.
    choices: Vec<Result<Choice, Error>>,
    notes: Vec<String>,
}

impl Bag {
    /// Opens a file, or a folder with these `entries`.
    pub fn open(path: &Path, entries: &[PathBuf], options: &Options, anchors: &[Anchor]) -> Result<Self, Error> {
        let files = match path.parent() {
            _ if path.is_dir() => Files::in_folder(path, entries)?,
            Some(folder) if file_name(path) == METADATA => {
                let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
                Files::in_folder(folder, &files::entries(folder).map_err(|cause| failed(folder, cause))?)?
            }
            _ => Files { parts: vec![path.into()], ..Files::default() },
        };
        let (mut catalog, mut parts, mut notes) = (Catalog::default(), Vec::new(), files.notes);
        let mut unreadable = Vec::new();
        for file in &files.parts {
            match Part::open(file, &mut catalog) {
                Ok(part) => parts.push(part),
                Err(refusal @ Trouble::Refused(_)) => return Err(error(file, refusal)),
                Err(trouble) => unreadable.push(error(file, trouble)),
            }
        }
        if parts.is_empty() && !unreadable.is_empty() {
            return Err(unreadable.swap_remove(0));
        }
        notes.extend(unreadable.iter().map(|error| format!("{}: {}; skipped", file_name(&error.path), error.cause)));

        let held = catalog.topics.iter().fold(0_u64, |sum, topic| sum.saturating_add(topic.count));
        if held < files.metadata.message_count {
            notes.push(format!(
                "{METADATA} counts {} messages, but the files hold {held}",
                files.metadata.message_count
            ));
        }
        // A topic that stayed silent may be known to the metadata alone.
        let known: HashSet<_> = catalog.topics.iter().map(|topic| topic.name.clone()).collect();
        for listed in files.metadata.topics_with_message_count.into_iter().map(|listed| listed.topic_metadata) {
            if !known.contains(&listed.name) {
                let silent = Topic::new(listed.name, &listed.type_name, Wire::Cdr, None);
                catalog.add(silent).map_err(|trouble| error(path, trouble))?;
            }
        }
        let (topics, mut choices) = (catalog.topics.clone(), Vec::<Result<Choice, Error>>::new());
        let peek = &mut |places: &[usize]| Peek::take(&mut parts, &mut catalog, places);
        let mut feeds = Feeds { topics: &topics, options, anchors, peek };
        for sensor in Sensor::ALL {
            let named = choice::named(&mut feeds, sensor).map_err(|cause| failed(path, cause))?;
            let chosen: Vec<_> = choices.iter().map(|choice| choice.as_ref().ok()).collect();
            let choice = named.map_or_else(|| choice::likely(&mut feeds, sensor, &chosen), Ok);
            let choice = choice.and_then(|choice| feeds.check_range_unit(choice));
            choices.push(choice.map_err(|cause| failed(path, cause)));
        }
        choice::check_fields(&topics, options).map_err(|cause| failed(path, cause))?;
        Ok(Self { path: path.into(), parts, catalog, choices, notes })
    }

    pub fn source(&self, sensor: Sensor) -> Result<Option<String>, Error> {
        let topics = self.choice(sensor)?.topics();
        Ok((!topics.is_empty()).then(|| catalog::list(&self.catalog.topics, &topics)))
    }

    pub fn joints(&mut self) -> Joints {
        let wanted = [Sensor::Range, Sensor::Tdoa]
            .iter()
            .any(|radio| self.choice(*radio).is_ok_and(|choice| !choice.feeds.is_empty()));
        let topics = &self.catalog.topics;
        let places: Vec<_> = (0..topics.len()).filter(|place| wanted && topics[*place].holds_joints()).collect();
        let (peek, mut joints) =
            (Peek::up_to(limits::MESSAGE_BYTES, &mut self.parts, &mut self.catalog, &places), Joints::default());
        for place in places {
            for bytes in peek.bytes(place) {
                note_joints(bytes, self.catalog.topics[place].wire, &mut joints);
            }
        }
        joints
    }

    pub fn read(mut self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Vec<String>, Error> {
        self.pass(sensors, take, None)?;
        Ok(self.notes)
    }

    pub fn survey(mut self, sensors: &[Sensor], take: &mut Take<'_>) -> Result<Survey, Error> {
        let mut tallies = Vec::new();
        self.pass(sensors, take, Some(&mut tallies))?;
        tallies.resize_with(self.catalog.topics.len(), Tally::default);
        let mut formats: Vec<_> = self.parts.iter().map(Part::format).collect();
        formats.dedup();
        let topics =
            self.catalog.topics.into_iter().zip(tallies).map(|(topic, tally)| (topic.name, topic.type_name, tally));
        Ok(Survey { format: formats.join(", "), files: self.parts.len(), topics: topics.collect(), notes: self.notes })
    }

    fn choice(&self, sensor: Sensor) -> Result<&Choice, Error> {
        self.choices[sensor as usize].as_ref().map_err(Error::clone)
    }

    fn pass(&mut self, sensors: &[Sensor], take: &mut Take<'_>, tallies: Option<&mut Vec<Tally>>) -> Result<(), Error> {
        let mut lanes: Vec<Lane> = Vec::new();
        for sensor in Sensor::ALL.into_iter().filter(|sensor| sensors.contains(sensor)) {
            let Choice { feeds, notes } = self.choice(sensor)?.clone();
            self.notes.extend(notes);
            for Feed { topic, layout, part, beacon } in feeds {
                let Topic { name, count, wire, .. } = &self.catalog.topics[topic];
                let place = lanes.iter().position(|lane| lane.topic == topic).unwrap_or(lanes.len());
                if place == lanes.len() {
                    lanes.push(Lane { topic, name: name.clone(), count: *count, outlets: Vec::new(), misfits: 0 });
                } else if matches!(layout, Layout::Standard(_)) && sensor != Sensor::Imu {
                    return Err(failed(&self.path, format!("{name} cannot serve as two sensors; see --topic")));
                }
                let mut decoder = Decoder::new(layout, *wire, name);
                beacon.iter().for_each(|beacon| decoder.name_beacon(beacon));
                lanes[place].outlets.push(Outlet { decoder, part: part.filter(|_| sensor == Sensor::Imu) });
            }
        }
        let mut reading = Reading::new(lanes, take, tallies);
        for part in &mut self.parts {
            match part.pass(&mut self.catalog, &mut reading) {
                Ok((_, notes)) => self.notes.extend(notes),
                Err(Trouble::Enough) => return Ok(()),
                Err(trouble) => return Err(error(&part.path, trouble)),
            }
        }
        match reading.finish() {
            Ok(notes) => self.notes.extend(notes),
            Err(Trouble::Enough) => {}
            Err(trouble) => return Err(error(&self.path, trouble)),
        }
        Ok(())
    }
}

fn error(path: &Path, trouble: Trouble) -> Error {
    match trouble {
        Trouble::Damaged(cause) | Trouble::Refused(cause) => failed(path, cause),
        Trouble::Cut | Trouble::Enough => failed(path, "it is cut short before its first message"),
    }
}
