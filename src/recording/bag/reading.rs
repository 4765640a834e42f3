//! From stored records to messages: unpacked, merged and decoded.

use std::io::{self, Read};

use zstd::stream::read::Decoder as Unpacker;
use zstd::zstd_safe::{DCtx, ResetDirective};

use super::catalog::Topic;
use super::merge::Merge;
use super::part::ZSTD_MAGIC;
use super::scan::{Receiver, Record};
use super::source::Trouble;
use crate::recording::fields::offer::Part;
use crate::recording::imu_parts::ImuParts;
use crate::recording::ros_types::{Decoder, Wire, has_header, header_stamp};
use crate::recording::survey::{Take, Tally, Times};
use crate::recording::{error::excerpt, limits};
use crate::sample::message::Message;

/// A topic that is read.
pub(super) struct Lane {
    pub topic: usize,
    pub name: String,
    pub count: u64,
    pub outlets: Vec<Outlet>,
    pub misfits: u64,
}

/// One of the sensors in a topic's messages.
pub(super) struct Outlet {
    pub decoder: Decoder,
    /// Which part of an IMU it is.
    pub part: Option<Part>,
}

pub(super) struct Reading<'a, 't> {
    lanes: Vec<Lane>,
    /// The lane of each topic in the catalog.
    lane_of: Vec<Option<usize>>,
    merge: Merge,
    take: &'a mut Take<'t>,
    /// One for each topic in the catalog, if all of them are surveyed.
    tallies: Option<&'a mut Vec<Tally>>,
    context: DCtx<'static>,
    unpacked: Vec<u8>,
    imu: Option<ImuParts>,
    parts: Vec<Message>,
    messages: Vec<Message>,
    done: u64,
    total: f64,
}

impl<'a, 't> Reading<'a, 't> {
    pub fn new(lanes: Vec<Lane>, take: &'a mut Take<'t>, tallies: Option<&'a mut Vec<Tally>>) -> Self {
        let mut lane_of = vec![None; lanes.iter().map(|lane| lane.topic + 1).max().unwrap_or(0)];
        lanes.iter().enumerate().for_each(|(index, lane)| lane_of[lane.topic] = Some(index));
        let parts: Vec<_> = lanes.iter().flat_map(|lane| &lane.outlets).filter_map(|outlet| outlet.part).collect();
        Self {
            imu: ImuParts::new(&parts),
            parts: Vec::new(),
            lane_of,
            merge: Merge::new(lanes.iter().map(|lane| lane.count)),
            total: lanes.iter().map(|lane| lane.count as f64).sum(),
            lanes,
            take,
            tallies,
            context: DCtx::create(),
            unpacked: Vec::new(),
            messages: Vec::new(),
            done: 0,
        }
    }

    /// Hands on what still waits, and tells what was left out.
    pub fn finish(mut self) -> Result<Vec<String>, Trouble> {
        self.merge.close();
        self.drain()?;
        let notes = self.lanes.iter().flat_map(|lane| {
            let invalid = lane.outlets.iter().map(|outlet| outlet.decoder.invalid).max().unwrap_or_default();
            let counts =
                [(lane.misfits, "messages do not fit their type"), (invalid, "measurements are marked invalid")];
            let met = counts.into_iter().filter(|(count, _)| *count > 0);
            met.map(|(count, fault)| format!("{}: {count} {fault}; skipped", excerpt(&lane.name)))
        });
        Ok(notes.collect())
    }

    fn drain(&mut self) -> Result<(), Trouble> {
        while let Some((lane, logged, bytes)) = self.merge.pop().map_err(no_room)? {
            let lane = &mut self.lanes[lane];
            let mut fits = true;
            for Outlet { decoder, part } in &mut lane.outlets {
                let Some((imu, part)) = self.imu.as_mut().zip(*part) else {
                    fits &= decoder.decode(bytes, logged, &mut self.messages).is_some();
                    continue;
                };
                fits &= decoder.decode(bytes, logged, &mut self.parts).is_some();
                self.parts.drain(..).for_each(|message| imu.push(part, message, &mut self.messages));
            }
            lane.misfits += u64::from(!fits);
            let share = (self.done as f64 / self.total).min(1.0);
            self.done += 1;
            if self.messages.iter().try_for_each(|message| (self.take)(message, share)).is_break() {
                return Err(Trouble::Enough);
            }
            self.messages.clear();
        }
        Ok(())
    }
}

impl Receiver for Reading<'_, '_> {
    fn wants(&self, topic: usize) -> bool {
        self.tallies.is_some() || self.lane_of.get(topic).is_some_and(Option::is_some)
    }

    fn take(&mut self, topic: &Topic, record: Record<'_>) -> Result<(), Trouble> {
        let Record { mut bytes, mut size, logged, .. } = record;
        // CDR starts with a zero, so a message that rosbag2 compressed shows it without any metadata.
        if topic.wire == Wire::Cdr && bytes.starts_with(&ZSTD_MAGIC) {
            self.unpacked.clear();
            let _ = self.context.reset(ResetDirective::SessionOnly);
            // What a damaged frame yields is too short for its type, and is counted as that.
            let unpacker = Unpacker::with_context(bytes, &mut self.context);
            let _ = unpacker.take(limits::MESSAGE_BYTES as u64 + 1).read_to_end(&mut self.unpacked);
            (bytes, size) = (&self.unpacked, size.max(self.unpacked.len() as u64));
        }
        if let Some(tallies) = &mut self.tallies {
            if tallies.len() <= record.topic {
                tallies.resize_with(record.topic + 1, Tally::default);
            }
            let tally = &mut tallies[record.topic];
            let look_up = || has_header(&topic.type_name, topic.definition.as_deref());
            let stamped = *tally.stamped.get_or_insert_with(|| look_up().filter(|_| topic.wire != Wire::Other));
            let stamp = if stamped == Some(true) { header_stamp(bytes, topic.wire) } else { None };
            tally.not_decoded += u64::from(stamp.is_none() && stamped != Some(false));
            tally.add(Times { logged, stamp });
        }
        let Some(&Some(lane)) = self.lane_of.get(record.topic) else { return Ok(()) };
        if size > limits::MESSAGE_BYTES as u64 {
            let (name, limit) = (excerpt(&topic.name), limits::MESSAGE_BYTES >> 20);
            return Err(Trouble::Refused(format!(
                "a message on {name} is larger than the limit of {limit} MiB for a sensor"
            )));
        }
        self.merge.push(lane, logged, bytes).map_err(no_room)?;
        self.drain()
    }
}

fn no_room(error: io::Error) -> Trouble {
    let folder = std::env::temp_dir();
    Trouble::Refused(format!("its topics must be put in order in {}: {error}; set TMPDIR", folder.display()))
}
