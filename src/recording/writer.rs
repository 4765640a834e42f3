//! Writes an MCAP file as rosbag2 would.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use super::error::{Error, failed};
use super::ros_types::{Encoder, RANGES, schema};
use crate::sample::Stamp;
use crate::sample::message::{Body, Message};

/// Reliable and transient local, in the numbers that every rosbag2 since Foxy reads.
const LATCHED: &str = "- history: 1\n  depth: 1\n  reliability: 1\n  durability: 1\n  \
    deadline:\n    sec: 9223372036\n    nsec: 854775807\n  lifespan:\n    sec: 9223372036\n    nsec: 854775807\n  \
    liveliness: 1\n  liveliness_lease_duration:\n    sec: 9223372036\n    nsec: 854775807\n  \
    avoid_ros_namespace_conventions: false";

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Topic {
    /// Without the leading slash.
    pub name: &'static str,
    pub type_name: &'static str,
    pub latched: bool,
}

pub(super) struct Writer {
    path: PathBuf,
    file: mcap::Writer<BufWriter<File>>,
    /// The topics met so far, each with its channel and its count.
    channels: Vec<(Topic, u16, u32)>,
}

impl Writer {
    pub fn create(path: &Path) -> Result<Self, Error> {
        let folder = path.parent().map_or(Ok(()), fs::create_dir_all);
        let file = folder.and_then(|()| File::create(path)).map_err(|cause| failed(path, cause))?;
        let options = mcap::WriteOptions::new()
            .profile("ros2")
            .library(concat!("plumbline ", env!("CARGO_PKG_VERSION")))
            .compression(Some(mcap::Compression::Zstd))
            .compression_level(1)
            .compression_threads(0);
        let file = options.create(BufWriter::new(file)).map_err(|cause| failed(path, cause))?;
        Ok(Self { path: path.into(), file, channels: Vec::new() })
    }

    pub fn write(&mut self, topic: Topic, logged: Stamp, message: &[u8]) -> Result<(), Error> {
        self.try_write(topic, logged, message).map_err(|cause| failed(&self.path, cause))
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.file.finish().map_err(|cause| failed(&self.path, cause))?;
        self.file.into_inner().into_inner().map(drop).map_err(|cause| failed(&self.path, cause))
    }

    fn try_write(&mut self, topic: Topic, logged: Stamp, message: &[u8]) -> mcap::McapResult<()> {
        let index = self.channels.iter().position(|(known, ..)| *known == topic).unwrap_or(self.channels.len());
        if index == self.channels.len() {
            let schema = self.file.add_schema(topic.type_name, "ros2msg", schema(topic.type_name).as_bytes())?;
            let qos = if topic.latched { LATCHED } else { "" };
            let metadata = BTreeMap::from([("offered_qos_profiles".into(), qos.into())]);
            self.channels.push((
                topic,
                self.file.add_channel(schema, &format!("/{}", topic.name), "cdr", &metadata)?,
                0,
            ));
        }
        let (_, channel_id, sequence) = self.channels[index];
        self.channels[index].2 = sequence.wrapping_add(1);
        let time = logged.nanos().max(0) as u64;
        let header = mcap::records::MessageHeader { channel_id, sequence, log_time: time, publish_time: time };
        self.file.write_to_known_channel(&header, message)
    }
}

/// Writes sensor messages on the topics that the nodes subscribe to.
pub(super) fn write(path: &Path, messages: &[Message]) -> Result<(), Error> {
    let (mut writer, mut encoder) = (Writer::create(path)?, Encoder::default());
    for message in messages {
        let (name, type_name, encoder) = match &message.body {
            Body::Range { beacon, tag: Some(tag), range, .. } => {
                ("ranges", RANGES, encoder.range_of_tag(message.stamp, tag, beacon, *range))
            }
            _ => (message.sensor().topic(), message.sensor().type_name(), encoder.message(message)),
        };
        writer.write(Topic { name, type_name, latched: false }, message.received, encoder.bytes())?;
    }
    writer.finish()
}
