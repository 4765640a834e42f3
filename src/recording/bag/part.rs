//! One file of a bag, told by its first bytes and not by its name.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::catalog::Catalog;
use super::scan::{Index, Receiver, Scan};
use super::source::{Source, Trouble};
use super::sqlite::{self, Database};
use super::{dataflash, mcap, ros1, ulog};
use crate::recording::{binary, error::file_name, limits};

pub(super) const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// Enough for every magic, and for the header of a zstd frame.
const START: u64 = 32;

enum Container {
    Mcap,
    Ros1,
    Ulog,
    DataFlash,
    Sqlite(Database),
}

pub(super) struct Part {
    pub path: PathBuf,
    container: Container,
    /// Whether the whole file is compressed.
    packed: bool,
    length: u64,
    index: Index,
    /// How many messages it should have.
    expected: u64,
}

impl Part {
    /// Opens a file, and adds its topics and their counts to the catalog.
    pub fn open(path: &Path, catalog: &mut Catalog) -> Result<Self, Trouble> {
        let length = File::open(path)
            .and_then(|file| file.metadata())
            .map_err(|error| Trouble::Refused(error.to_string()))?
            .len();
        let limit = limits::unpacked_bytes(length);
        let mut start = start_of(File::open(path)?);
        let packed = start.starts_with(&ZSTD_MAGIC);
        if packed {
            if let Ok(Some(size)) = zstd::zstd_safe::get_frame_content_size(&start)
                && size > limit
            {
                return Err(Trouble::too_large("unpacked, it", size, limit));
            }
            start.clear();
            zstd::Decoder::new(File::open(path)?)?.take(START).read_to_end(&mut start)?;
        }
        let container = match &start[..] {
            start if mcap::is_mcap(start) => Container::Mcap,
            start if ros1::is_ros1(start) => Container::Ros1,
            start if ulog::is_ulog(start) => Container::Ulog,
            start if dataflash::is_dataflash(start) => Container::DataFlash,
            start if sqlite::is_sqlite(start) && packed => {
                Container::Sqlite(Database::unpack(zstd::Decoder::new(File::open(path)?)?, limit)?)
            }
            start if sqlite::is_sqlite(start) => Container::Sqlite(Database::open(path)?),
            start => {
                return Err(Trouble::Damaged(
                    binary::refusal(path).filter(|_| !packed).unwrap_or_else(|| not_a_bag(start).into()),
                ));
            }
        };
        let mut part = Self { path: path.into(), container, packed, length, index: Index::default(), expected: 0 };
        let counts = match part.counts_from_index(catalog) {
            Some(counts) => counts,
            None => part.pass(catalog, &mut ())?.0,
        };
        for (topic, count) in catalog.topics.iter_mut().zip(counts) {
            topic.count = topic.count.saturating_add(count);
            part.expected = part.expected.saturating_add(count);
        }
        Ok(part)
    }

    pub fn format(&self) -> &'static str {
        match self.container {
            Container::Mcap => "MCAP",
            Container::Ros1 => "ROS 1 bag",
            Container::Ulog => "ULog",
            Container::DataFlash => "DataFlash",
            Container::Sqlite(_) => "sqlite3",
        }
    }

    /// Hands its messages to `receiver`. Gives the count of each topic, and what was wrong.
    pub fn pass(
        &mut self,
        catalog: &mut Catalog,
        receiver: &mut dyn Receiver,
    ) -> Result<(Vec<u64>, Vec<String>), Trouble> {
        let mut scan = Scan::new(catalog, &mut self.index, receiver, self.length);
        let limit = scan.unpack_limit;
        let mut source = if self.packed {
            Source::stream(Box::new(zstd::Decoder::new(File::open(&self.path)?)?.take(limit)), Vec::new())
        } else {
            Source::file(File::open(&self.path)?, 0)?
        };
        let result = match &self.container {
            Container::Mcap => mcap::scan(&mut source, &mut scan),
            Container::Ros1 => ros1::scan(&mut source, &mut scan),
            Container::Ulog => ulog::scan(&mut source, &mut scan),
            Container::DataFlash => dataflash::scan(&mut source, &mut scan),
            Container::Sqlite(database) => database.scan(&mut scan),
        };
        let read = scan.counts.iter().sum::<u64>();
        let mut notes = Vec::new();
        match result {
            Ok(()) => {}
            Err(Trouble::Cut) if source.position() >= limit => {
                return Err(Trouble::too_large("unpacked, it", limit + 1, limit));
            }
            Err(Trouble::Cut) => {
                notes.push(format!("it is cut short, as after a loss of power; {read} messages were read"))
            }
            Err(Trouble::Damaged(cause)) if read > 0 => scan.note_damage(format!("byte {}", source.position()), &cause),
            Err(trouble) => return Err(trouble),
        }
        if let Some((places, first)) = &scan.damage {
            let others = if *places > 1 { format!(" and in {} more places", places - 1) } else { String::new() };
            notes.push(format!("it is damaged or cut short at {first}{others}; {read} messages were read"));
        }
        if read < self.expected {
            notes.push(format!("{} of its {} messages are missing", self.expected - read, self.expected));
        }
        if scan.orphans > 0 {
            notes.push(format!("{} messages belong to no topic that it describes", scan.orphans));
        }
        let name = file_name(&self.path);
        Ok((scan.counts, notes.into_iter().map(|note| format!("{name}: {note}")).collect()))
    }

    /// A missing or damaged index only costs a pass.
    fn counts_from_index(&mut self, catalog: &mut Catalog) -> Option<Vec<u64>> {
        let file = File::open(&self.path).ok()?;
        let nothing = &mut ();
        let mut scan = Scan::new(catalog, &mut self.index, nothing, self.length);
        let complete = match &self.container {
            Container::Sqlite(database) => database.read_index(&mut scan),
            Container::Ulog | Container::DataFlash => Ok(false),
            _ if self.packed => Ok(false),
            Container::Mcap => mcap::read_index(file, self.length, &mut scan),
            Container::Ros1 => ros1::read_index(file, self.length, &mut scan),
        };
        let counts = matches!(complete, Ok(true)).then_some(scan.counts);
        self.index.chunks.retain(|start| counts.is_some() && *start < self.length);
        self.index.chunks.sort_unstable();
        counts
    }
}

/// Whether a file begins as a container does, or is compressed.
pub(super) fn is_container(path: &Path) -> bool {
    let start = File::open(path).map(start_of).unwrap_or_default();
    start.starts_with(&ZSTD_MAGIC)
        || [mcap::is_mcap, ros1::is_ros1, sqlite::is_sqlite, ulog::is_ulog, dataflash::is_dataflash]
            .iter()
            .any(|is| is(&start))
}

fn start_of(file: File) -> Vec<u8> {
    let mut start = Vec::new();
    let _ = file.take(START).read_to_end(&mut start);
    start
}

fn not_a_bag(start: &[u8]) -> &'static str {
    match start {
        [] => "it is empty",
        _ if start.starts_with(b"#ROS") => "it is a ROS 1 bag older than format 2.0; convert it with `rosbag fix`",
        _ if start.starts_with(b"version https://git-lfs") => "it is a Git LFS pointer; run `git lfs pull`",
        _ => "it is not MCAP, sqlite3, a ROS 1 bag, a ULog or a DataFlash log, nor a table with a sensor's columns",
    }
}
