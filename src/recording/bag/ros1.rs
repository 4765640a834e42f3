//! The bag format 2.0 of ROS 1.

use std::fs::File;

use super::catalog::Topic;
use super::scan::{Chunk, Framing, Next, Scan, description, end_of};
use super::source::{Fields, Source, Trouble};
use crate::recording::ros_types::Wire;
use crate::sample::Stamp;

const MAGIC: &[u8] = b"#ROSBAG V2.0\n";

const MESSAGE: u8 = 2;
const BAG_HEADER: u8 = 3;
const CHUNK: u8 = 5;
const CHUNK_INFO: u8 = 6;
const CONNECTION: u8 = 7;

/// A record's header holds a few numbers and at most a topic's name.
const HEADER_BYTES: u64 = 64 << 10;

struct Ros1;

/// The fields of a record's header that are of use, and where the data after it ends.
#[derive(Default)]
struct Header {
    op: u8,
    connection: u32,
    time: Stamp,
    size: u32,
    /// Of the index, or of a chunk.
    position: u64,
    chunks: u32,
    /// The topic, or the compression.
    name: String,
    end: u64,
}

pub(super) fn is_ros1(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

pub(super) fn scan(source: &mut Source<'_>, scan: &mut Scan<'_>) -> Result<(), Trouble> {
    source.bytes(MAGIC.len())?;
    let first = Header::read(source, u64::MAX)?;
    source.skip_to(first.end)?;
    scan.records(&mut Ros1, source)?;
    let closed = (1..=source.position()).contains(&first.position);
    if closed || scan.damage.is_some() { Ok(()) } else { Err(Trouble::Cut) }
}

/// Takes topics, counts and chunks from the index at the file's end. Tells whether it gave them all.
pub(super) fn read_index(file: File, length: u64, scan: &mut Scan<'_>) -> Result<bool, Trouble> {
    let first = Header::read(&mut Source::file(file.try_clone()?, MAGIC.len() as u64)?, length)?;
    if first.op != BAG_HEADER || !(1..length).contains(&first.position) {
        return Ok(false);
    }
    let mut source = Source::file(file, first.position)?;
    while source.position() < length {
        let header = Header::read(&mut source, length)?;
        match header.op {
            CONNECTION => connection(&header, &mut source, scan)?,
            CHUNK_INFO => {
                scan.index.chunks.push(header.position);
                while source.position() < header.end {
                    let mut fields = Fields(source.bytes(8)?);
                    scan.count(fields.u32()?.into(), fields.u32()?.into());
                }
            }
            _ => return Ok(false),
        }
    }
    Ok(scan.index.chunks.len() == first.chunks as usize && scan.orphans == 0)
}

impl Framing for Ros1 {
    #[inline]
    fn record(&mut self, source: &mut Source<'_>, limit: u64, scan: &mut Scan<'_>) -> Result<Next, Trouble> {
        if source.is_at_end()? {
            return Ok(Next::End);
        }
        let header = Header::read(source, limit)?;
        match header.op {
            MESSAGE => scan.message(header.connection.into(), header.time, source, header.end)?,
            CONNECTION => connection(&header, source, scan)?,
            CHUNK => {
                // A chunk's sizes are zero until the recorder closes it.
                let open = header.end == source.position() && scan.index.chunks.is_empty();
                let (end, size) = if open { (u64::MAX, None) } else { (header.end, Some(header.size.into())) };
                return Ok(Next::Chunk(Chunk { compression: header.name, end, size, checksum: 0 }));
            }
            _ => source.skip_to(header.end)?,
        }
        Ok(Next::Record)
    }
}

impl Header {
    #[inline]
    fn read(source: &mut Source<'_>, limit: u64) -> Result<Self, Trouble> {
        let size = u32::from_le_bytes(source.array()?).into();
        if !(1..=HEADER_BYTES).contains(&size) {
            return Err(Trouble::damaged("no record starts there"));
        }
        end_of(source, size, limit)?;
        let (mut header, mut fields) = (Self::default(), Fields(source.bytes(size as usize)?));
        while !fields.0.is_empty() {
            let (name, value) = field(&mut fields)?;
            let mut number = Fields(value);
            match name {
                b"op" => [header.op] = number.array()?,
                b"conn" => header.connection = number.u32()?,
                b"time" => {
                    header.time = Stamp::from_nanos(i64::from(number.u32()?) * 1_000_000_000 + i64::from(number.u32()?))
                }
                b"size" => header.size = number.u32()?,
                b"index_pos" | b"chunk_pos" => header.position = number.u64()?,
                b"chunk_count" => header.chunks = number.u32()?,
                b"topic" | b"compression" => header.name = String::from_utf8_lossy(value).into_owned(),
                b"encryptor" => return Err(Trouble::Refused("it is encrypted; run `rosbag decrypt` first".into())),
                _ => {}
            }
        }
        let size = u32::from_le_bytes(source.array()?).into();
        header.end = end_of(source, size, limit)?;
        Ok(header)
    }
}

/// The next `name=value`.
#[inline]
fn field<'a>(fields: &mut Fields<'a>) -> Result<(&'a [u8], &'a [u8]), Trouble> {
    let field = fields.prefixed()?;
    let sign = field.iter().position(|byte| *byte == b'=').ok_or_else(|| Trouble::damaged("a field has no name"))?;
    Ok((&field[..sign], &field[sign + 1..]))
}

fn connection(header: &Header, source: &mut Source<'_>, scan: &mut Scan<'_>) -> Result<(), Trouble> {
    let size = header.end - source.position();
    let mut fields = Fields(description(source, size)?);
    let (mut type_name, mut definition) = (Default::default(), None);
    while !fields.0.is_empty() {
        match field(&mut fields)? {
            (b"type", value) => type_name = String::from_utf8_lossy(value),
            (b"message_definition", value) if !value.is_empty() => {
                definition = Some(String::from_utf8_lossy(value).into())
            }
            _ => {}
        }
    }
    scan.topic(header.connection.into(), Topic::new(header.name.clone(), &type_name, Wire::Ros1, definition))
}
