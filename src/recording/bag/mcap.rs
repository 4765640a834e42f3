//! The MCAP container.
//!
//! The `mcap` crate holds every record whole and stops at the first fault. This reader seeks past
//! images, unpacks a chunk of any size as a stream, and goes on after damage.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use ::mcap::MAGIC;
use ::mcap::records::op;

use super::catalog::{self, Topic, wire_named};
use super::scan::{Chunk, Framing, Next, Scan, description, end_of};
use super::source::{Fields, Source, Trouble};
use crate::sample::Stamp;

/// The footer record and the magic after it.
const TAIL: u64 = 1 + 8 + 20 + 8;
/// The longest name of a compression.
const COMPRESSION_NAME: usize = 64;

#[derive(Default)]
struct Mcap {
    /// The name and definition of each type.
    schemas: HashMap<u16, (String, Option<Arc<str>>)>,
    schema_bytes: usize,
}

pub(super) fn is_mcap(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

pub(super) fn scan(source: &mut Source<'_>, scan: &mut Scan<'_>) -> Result<(), Trouble> {
    source.bytes(MAGIC.len())?;
    scan.records(&mut Mcap::default(), source)
}

/// Takes topics, counts and chunks from the summary at the file's end. Tells whether it gave them all.
pub(super) fn read_index(file: File, length: u64, scan: &mut Scan<'_>) -> Result<bool, Trouble> {
    let footer = length.checked_sub(TAIL).ok_or(Trouble::Cut)?;
    let tail: [u8; TAIL as usize] = Source::file(file.try_clone()?, footer)?.array()?;
    let start = Fields(&tail[9..]).u64()?;
    if tail[0] != op::FOOTER || !tail.ends_with(MAGIC) || !(1..footer).contains(&start) {
        return Ok(false);
    }
    let (mut mcap, mut source, mut counted) = (Mcap::default(), Source::file(file, start)?, false);
    while source.position() < footer {
        let (opcode, end) = opening(&mut source, footer)?;
        match opcode {
            op::STATISTICS => {
                let size = end - source.position();
                let mut fields = Fields(description(&mut source, size)?);
                let (total, _others) = (fields.u64()?, fields.array::<34>()?);
                let mut counts = Fields(fields.prefixed()?);
                while !counts.0.is_empty() {
                    scan.count(counts.u16()?.into(), counts.u64()?);
                }
                counted = scan.counts.iter().try_fold(0_u64, |sum, count| sum.checked_add(*count)) == Some(total);
            }
            op::CHUNK_INDEX => scan.index.chunks.push(Fields(&source.bytes(24)?[16..]).u64()?),
            _ => mcap.describe(opcode, &mut source, end, scan)?,
        }
        source.skip_to(end)?;
    }
    Ok(counted && !scan.index.topics.is_empty())
}

/// The kind of the next record, and where it ends.
#[inline]
fn opening(source: &mut Source<'_>, limit: u64) -> Result<(u8, u64), Trouble> {
    let [opcode, size @ ..] = source.array::<9>()?;
    if opcode == 0 {
        return Err(Trouble::damaged("zeros stand where a record should"));
    }
    Ok((opcode, end_of(source, u64::from_le_bytes(size), limit)?))
}

impl Framing for Mcap {
    #[inline]
    fn record(&mut self, source: &mut Source<'_>, limit: u64, scan: &mut Scan<'_>) -> Result<Next, Trouble> {
        let (opcode, end) = opening(source, limit)?;
        match opcode {
            op::MESSAGE => {
                let mut fields = Fields(source.bytes(22)?);
                let (channel, _sequence, logged) = (fields.u16()?, fields.u32()?, fields.u64()?);
                scan.message(channel.into(), Stamp::from_nanos(logged.try_into().unwrap_or(i64::MAX)), source, end)?;
            }
            op::CHUNK => {
                let mut fields = Fields(&source.bytes(32)?[16..]);
                let (size, checksum, name) = (fields.u64()?, fields.u32()?, fields.u32()? as usize);
                let compression = String::from_utf8_lossy(source.bytes(name.min(COMPRESSION_NAME))?).into_owned();
                let _stored = source.array::<8>()?;
                let size = Some(size).filter(|_| end != u64::MAX);
                return Ok(Next::Chunk(Chunk { compression, end, size, checksum }));
            }
            op::FOOTER => return Ok(Next::End),
            _ => self.describe(opcode, source, end, scan)?,
        }
        source.skip_to(end).map(|()| Next::Record)
    }
}

impl Mcap {
    fn describe(&mut self, opcode: u8, source: &mut Source<'_>, end: u64, scan: &mut Scan<'_>) -> Result<(), Trouble> {
        if opcode != op::SCHEMA && opcode != op::CHANNEL {
            return Ok(());
        }
        let size = end - source.position();
        let mut fields = Fields(description(source, size)?);
        let id = fields.u16()?;
        if opcode == op::CHANNEL {
            let (schema, name, encoding) = (fields.u16()?, fields.text()?, fields.text()?);
            return match self.schemas.get(&schema) {
                Some((type_name, text)) => {
                    scan.topic(id.into(), Topic::new(name, type_name, wire_named(&encoding), text.clone()))
                }
                None if schema == 0 => scan.topic(id.into(), Topic::new(name, "", wire_named(""), None)),
                None => Ok(()),
            };
        }
        if !self.schemas.contains_key(&id) {
            self.schema_bytes += size as usize;
            catalog::check_size(self.schemas.len(), self.schema_bytes)?;
            let (name, encoding, text) = (fields.text()?, fields.text()?, fields.text()?);
            let readable = encoding.starts_with("ros") && !text.is_empty();
            self.schemas.insert(id, (name, readable.then(|| text.into())));
        }
        Ok(())
    }
}
