//! Puts the chosen topics in log order, however a file interleaves them.
//!
//! Converters often write one topic after the other. Each topic has a queue, and a message leaves
//! once no other topic can still bring an earlier one. Queues that grow long go to a temporary file.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use crate::recording::time::LAP_JUMP;
use crate::sample::Stamp;

/// The bytes that all queues together may hold before they use the disk: minutes of a fast IMU.
const MEMORY: usize = 24 << 20;
/// A message's lap, log time and length.
const PREFIX: usize = 4 + 8 + 4;

pub(super) struct Merge {
    lanes: Vec<Lane>,
    /// How often the log's clock has started again, as it does under looping simulated time.
    lap: u32,
    block_bytes: usize,
    /// The empty lane that all others wait for.
    blocked_by: Option<usize>,
}

#[derive(Default)]
struct Lane {
    /// How many more messages the bag should bring.
    awaited: u64,
    latest: Option<(u32, Stamp)>,
    /// The oldest messages, from `at` on; then the blocks in `spool`; then `back`.
    front: Vec<u8>,
    at: usize,
    spool: Option<File>,
    blocks: VecDeque<(u64, usize)>,
    back: Vec<u8>,
}

impl Merge {
    /// One lane for each count of messages to come. Ties go to the earlier lane.
    pub fn new(counts: impl Iterator<Item = u64>) -> Self {
        let lanes: Vec<_> = counts.map(|awaited| Lane { awaited, ..Lane::default() }).collect();
        Self { block_bytes: MEMORY / (2 * lanes.len().max(1)), lanes, lap: 0, blocked_by: None }
    }

    pub fn push(&mut self, lane: usize, logged: Stamp, bytes: &[u8]) -> io::Result<()> {
        self.blocked_by = self.blocked_by.filter(|empty| *empty != lane);
        let lane = &mut self.lanes[lane];
        if lane.latest.is_some_and(|(lap, latest)| lap == self.lap && logged.seconds_since(latest) < -LAP_JUMP) {
            self.lap = self.lap.saturating_add(1);
        }
        (lane.latest, lane.awaited) = (Some((self.lap, logged)), lane.awaited.saturating_sub(1));
        if !lane.back.is_empty() && lane.back.len() + PREFIX + bytes.len() > self.block_bytes {
            lane.spill()?;
        }
        lane.back.extend_from_slice(&self.lap.to_le_bytes());
        lane.back.extend_from_slice(&logged.nanos().to_le_bytes());
        lane.back.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
        lane.back.extend_from_slice(bytes);
        Ok(())
    }

    /// No more messages will come.
    pub fn close(&mut self) {
        self.lanes.iter_mut().for_each(|lane| lane.awaited = 0);
        self.blocked_by = None;
    }

    /// The next message with its lane and log time, if it is known which that is.
    pub fn pop(&mut self) -> io::Result<Option<(usize, Stamp, &[u8])>> {
        if self.blocked_by.is_some() {
            return Ok(None);
        }
        let mut first = None;
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            match lane.peek()? {
                Some((lap, logged, length)) if first.is_none_or(|(key, _, _)| (lap, logged) < key) => {
                    first = Some(((lap, logged), index, length));
                }
                None if lane.awaited > 0 => {
                    self.blocked_by = Some(index);
                    return Ok(None);
                }
                _ => {}
            }
        }
        Ok(first.map(|((_, logged), index, length)| {
            let lane = &mut self.lanes[index];
            lane.at += PREFIX + length;
            (index, logged, &lane.front[lane.at - length..lane.at])
        }))
    }
}

impl Lane {
    fn spill(&mut self) -> io::Result<()> {
        let spool = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert(tempfile::tempfile()?),
        };
        let place = self.blocks.back().map_or(0, |(place, length)| place + *length as u64);
        spool.seek(SeekFrom::Start(place))?;
        spool.write_all(&self.back)?;
        self.blocks.push_back((place, self.back.len()));
        self.back.clear();
        Ok(())
    }

    #[inline]
    fn peek(&mut self) -> io::Result<Option<(u32, Stamp, usize)>> {
        if self.at == self.front.len() {
            self.front.clear();
            self.at = 0;
            if let (Some((place, length)), Some(spool)) = (self.blocks.pop_front(), &mut self.spool) {
                self.front.resize(length, 0);
                spool.seek(SeekFrom::Start(place))?;
                spool.read_exact(&mut self.front)?;
            } else {
                std::mem::swap(&mut self.front, &mut self.back);
            }
        }
        let prefix = || {
            let (lap, rest) = self.front[self.at..].split_first_chunk()?;
            let (logged, rest) = rest.split_first_chunk()?;
            let length = u32::from_le_bytes(*rest.first_chunk()?) as usize;
            Some((u32::from_le_bytes(*lap), Stamp::from_nanos(i64::from_le_bytes(*logged)), length))
        };
        Ok(prefix())
    }
}
