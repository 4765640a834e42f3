//! One pass over one file: what the readers of all containers share.

use std::collections::BTreeMap;
use std::io::Read;

use super::catalog::{self, Catalog, Topic};
use super::source::{Source, Trouble};
use crate::recording::{error::excerpt, limits};
use crate::sample::Stamp;

/// Chunks up to this size are held whole, so that their checksum is known before their messages
/// are used. Recorders write about 1 MiB, or one large image.
pub(super) const CHECKED_CHUNK_BYTES: u64 = 32 << 20;

/// One message as the bag stores it.
pub(super) struct Record<'a> {
    /// Its place in the catalog.
    pub topic: usize,
    pub logged: Stamp,
    /// All of it, or its start if it is past the limit on sensor messages.
    pub bytes: &'a [u8],
    pub size: u64,
}

/// Takes the messages of a pass.
pub(super) trait Receiver {
    fn wants(&self, topic: usize) -> bool;

    fn take(&mut self, topic: &Topic, record: Record<'_>) -> Result<(), Trouble>;
}

/// For a pass that only counts.
impl Receiver for () {
    fn wants(&self, _: usize) -> bool {
        false
    }

    fn take(&mut self, _: &Topic, _: Record<'_>) -> Result<(), Trouble> {
        Ok(())
    }
}

/// What is known of a file from its index or from an earlier pass.
#[derive(Default)]
pub(super) struct Index {
    /// The catalog's place for each of the file's own topic numbers.
    pub topics: BTreeMap<i64, usize>,
    /// Where its chunks start, in order. They are the places to go on from after damage.
    pub chunks: Vec<u64>,
}

pub(super) struct Scan<'a> {
    catalog: &'a mut Catalog,
    pub index: &'a mut Index,
    receiver: &'a mut dyn Receiver,
    /// Messages of each topic in the catalog.
    pub counts: Vec<u64>,
    /// How many places were damaged, and how the first was.
    pub damage: Option<(u64, String)>,
    /// Messages whose topic is described nowhere.
    pub orphans: u64,
    unpacked: u64,
    pub unpack_limit: u64,
    spare: Vec<u8>,
}

/// A run of records, perhaps compressed.
pub(super) struct Chunk {
    pub compression: String,
    /// Where its stored bytes end.
    pub end: u64,
    /// What they unpack to. A recorder that lost power had not yet filled that in.
    pub size: Option<u64>,
    /// The CRC-32 of the unpacked bytes, or 0.
    pub checksum: u32,
}

/// A container that is a row of records, some of which are chunks of more records.
pub(super) trait Framing {
    /// Reads one record, which must end by `end`. Gives the chunk, if it is the start of one.
    fn record(&mut self, source: &mut Source<'_>, end: u64, scan: &mut Scan<'_>) -> Result<Next, Trouble>;
}

pub(super) enum Next {
    Record,
    Chunk(Chunk),
    End,
}

impl<'a> Scan<'a> {
    pub fn new(
        catalog: &'a mut Catalog,
        index: &'a mut Index,
        receiver: &'a mut dyn Receiver,
        file_bytes: u64,
    ) -> Self {
        let (counts, spare, unpack_limit) = (Vec::new(), Vec::new(), limits::unpacked_bytes(file_bytes));
        Self { catalog, index, receiver, counts, damage: None, orphans: 0, unpacked: 0, unpack_limit, spare }
    }

    /// Takes note of the topic that the file numbers `id`.
    pub fn topic(&mut self, id: i64, topic: Topic) -> Result<(), Trouble> {
        if !self.index.topics.contains_key(&id) {
            catalog::check_size(self.index.topics.len(), 0)?;
            self.index.topics.insert(id, self.catalog.add(topic)?);
        }
        Ok(())
    }

    /// Counts messages, and gives their topic's place in the catalog.
    #[inline]
    pub fn count(&mut self, id: i64, messages: u64) -> Option<usize> {
        let Some(&topic) = self.index.topics.get(&id) else {
            self.orphans = self.orphans.saturating_add(messages);
            return None;
        };
        if self.counts.len() <= topic {
            self.counts.resize(topic + 1, 0);
        }
        self.counts[topic] = self.counts[topic].saturating_add(messages);
        Some(topic)
    }

    pub fn wants(&self, id: i64) -> bool {
        self.index.topics.get(&id).is_some_and(|topic| self.receiver.wants(*topic))
    }

    pub fn deliver(&mut self, record: Record<'_>) -> Result<(), Trouble> {
        self.receiver.take(&self.catalog.topics[record.topic], record)
    }

    /// Takes the message whose bytes run from here to `end`.
    pub fn message(&mut self, id: i64, logged: Stamp, source: &mut Source<'_>, end: u64) -> Result<(), Trouble> {
        let size = end.checked_sub(source.position()).ok_or_else(|| Trouble::damaged("a message is too short"))?;
        if let Some(&topic) = self.index.topics.get(&id).filter(|topic| self.receiver.wants(**topic)) {
            let bytes = source.bytes(size.min(limits::MESSAGE_BYTES as u64) as usize)?;
            self.deliver(Record { topic, logged, bytes, size })?;
        }
        source.skip_to(end)?;
        self.count(id, 1);
        Ok(())
    }

    pub fn note_damage(&mut self, place: String, cause: &str) {
        self.damage.get_or_insert_with(|| (0, format!("{place} ({cause})"))).0 += 1;
    }

    /// Reads records to the end of the file, and goes on at the next chunk after any damage.
    pub fn records(&mut self, framing: &mut impl Framing, source: &mut Source<'_>) -> Result<(), Trouble> {
        loop {
            let start = source.position();
            let next_chunk = self.index.chunks.get(self.index.chunks.partition_point(|at| *at <= start)).copied();
            let (cause, resume) = match framing.record(source, next_chunk.unwrap_or(u64::MAX), self) {
                Ok(Next::Record) => continue,
                Ok(Next::End) if next_chunk.is_none() => return Ok(()),
                Ok(Next::End) => ("an end mark before the last chunk".into(), next_chunk),
                Ok(Next::Chunk(chunk)) => {
                    let read = self.chunk(framing, source, &chunk);
                    if matches!(read, Ok(()) | Err(Trouble::Cut)) {
                        source.skip_to(chunk.end)?;
                    }
                    match read {
                        Ok(()) => continue,
                        Err(Trouble::Cut) => ("a chunk ends too soon".into(), Some(chunk.end)),
                        Err(Trouble::Damaged(cause)) => (cause, next_chunk.or(Some(chunk.end))),
                        Err(trouble) => return Err(trouble),
                    }
                }
                Err(Trouble::Damaged(cause)) => (cause, next_chunk),
                Err(trouble) => return Err(trouble),
            };
            self.note_damage(format!("byte {start}"), &cause);
            let Some(resume) = resume else { return Ok(()) };
            source.skip_to(resume)?;
        }
    }

    fn chunk(&mut self, framing: &mut impl Framing, source: &mut Source<'_>, chunk: &Chunk) -> Result<(), Trouble> {
        let stored = chunk.end.saturating_sub(source.position());
        if matches!(chunk.compression.as_str(), "" | "none") {
            return self.contents(framing, source, chunk.size.map(|_| stored), chunk.checksum);
        }
        let size = chunk.size.unwrap_or(limits::CHUNK_BYTES);
        self.unpacked = self.unpacked.saturating_add(chunk.size.unwrap_or_default());
        if size > limits::CHUNK_BYTES {
            return Err(Trouble::too_large("an unpacked chunk", size, limits::CHUNK_BYTES));
        } else if self.unpacked > self.unpack_limit {
            return Err(Trouble::too_large("unpacked, it", self.unpacked, self.unpack_limit));
        }
        let stored = source.take(stored);
        let stream: Box<dyn Read + '_> = match chunk.compression.as_str() {
            "zstd" => Box::new(zstd::Decoder::new(stored)?),
            "lz4" => Box::new(lz4::Decoder::new(stored)?),
            "bz2" => Box::new(bzip2::read::BzDecoder::new(stored)),
            other => return Err(Trouble::Damaged(format!("`{}` is not zstd, lz4 or bz2", excerpt(other)))),
        };
        let mut unpacked = Source::stream(Box::new(stream.take(size)), std::mem::take(&mut self.spare));
        let result = self.contents(framing, &mut unpacked, chunk.size, chunk.checksum);
        self.spare = unpacked.into_buffer();
        result
    }

    fn contents(
        &mut self,
        framing: &mut impl Framing,
        source: &mut Source<'_>,
        size: Option<u64>,
        checksum: u32,
    ) -> Result<(), Trouble> {
        if let Some(size) = size.filter(|size| checksum != 0 && *size <= CHECKED_CHUNK_BYTES) {
            match source.peek(size as usize) {
                Ok(bytes) if crc32fast::hash(bytes) != checksum => return Err(Trouble::damaged("wrong checksum")),
                // What there is of a chunk that was cut short is still good.
                Ok(_) | Err(Trouble::Cut) => {}
                Err(trouble) => return Err(trouble),
            }
        }
        let end = size.map_or(u64::MAX, |size| source.position().saturating_add(size));
        while source.position() < end {
            match framing.record(source, end, self)? {
                Next::Record => {}
                Next::Chunk(_) => return Err(Trouble::damaged("a chunk within a chunk")),
                Next::End => return Err(Trouble::Cut),
            }
        }
        Ok(())
    }
}

/// Where a record of `size` bytes that starts here ends, which must be by `limit`.
#[inline]
pub(super) fn end_of(source: &Source<'_>, size: u64, limit: u64) -> Result<u64, Trouble> {
    let end = source.position().saturating_add(size);
    if end <= limit { Ok(end) } else { Err(Trouble::damaged("a record runs past its chunk")) }
}

/// The whole of a record that describes a topic or a type.
pub(super) fn description<'s>(source: &'s mut Source<'_>, size: u64) -> Result<&'s [u8], Trouble> {
    if size > limits::DESCRIPTION_BYTES as u64 {
        // A length that the file cannot back is damage, not a large record.
        source.skip_to(source.position() + limits::DESCRIPTION_BYTES as u64)?;
        return Err(Trouble::too_large("the description of a topic", size, limits::DESCRIPTION_BYTES as u64));
    }
    source.bytes(size as usize)
}
