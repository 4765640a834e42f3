//! The sqlite3 container of rosbag2.

use std::fmt::Write;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read};
use std::path::{Path, PathBuf};

use rusqlite::{Connection, MAIN_DB, OpenFlags, Row};

use super::catalog::{Topic, wire_named};
use super::scan::{Record, Scan};
use super::source::Trouble;
use crate::disk::Scratch;
use crate::recording::limits;
use crate::sample::Stamp;

const MAGIC: &[u8] = b"SQLite format 3\0";
/// After this many damaged places the rest of a file is given up.
const MOST_RETRIES: u32 = 1000;

pub(super) struct Database {
    connection: Connection,
    /// Holds the private copy, if one was needed. It must outlive the connection.
    _copy: Option<Scratch>,
}

pub(super) fn is_sqlite(start: &[u8]) -> bool {
    start.starts_with(MAGIC)
}

impl From<rusqlite::Error> for Trouble {
    fn from(error: rusqlite::Error) -> Self {
        Self::Damaged(error.to_string())
    }
}

impl Database {
    /// Opens a file without locking it or creating anything beside it.
    ///
    /// A recorder that was killed leaves its last messages in a write-ahead log. SQLite must write
    /// to bring those in, so such a file is read from a copy.
    pub fn open(path: &Path) -> Result<Self, Trouble> {
        let log = with_suffix(path, "-wal");
        if fs::metadata(&log).is_ok_and(|log| log.len() > 0) {
            return Self::from_copy(|copy| {
                private_copy(&log, &with_suffix(copy, "-wal")).and_then(|()| private_copy(path, copy))
            });
        }
        let mut uri = String::from("file:");
        for byte in std::path::absolute(path)?.as_os_str().as_encoded_bytes() {
            let _ = write!(uri, "%{byte:02x}");
        }
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        Self::prepare(Connection::open_with_flags(uri + "?immutable=1", flags)?, None)
    }

    /// Opens a file that is compressed as a whole. SQLite needs it unpacked on disk.
    pub fn unpack(mut stream: impl Read, limit: u64) -> Result<Self, Trouble> {
        let mut header = [0; 32];
        stream.read_exact(&mut header)?;
        let page = match u16::from_be_bytes([header[16], header[17]]) {
            1 => 1 << 16,
            bytes => u64::from(bytes),
        };
        let size = page * u64::from(u32::from_be_bytes([header[28], header[29], header[30], header[31]]));
        if size > limit {
            return Err(Trouble::too_large("unpacked, it", size, limit));
        }
        Self::from_copy(|copy| {
            let mut file = BufWriter::with_capacity(1 << 18, File::create(copy)?);
            match io::copy(&mut header.chain(stream).take(size), &mut file) {
                // The decompressor's faults leave a shorter file, which is read as far as it goes.
                Err(error) if error.raw_os_error().is_some() => Err(error),
                _ => io::Write::flush(&mut file),
            }
        })
    }

    fn from_copy(make: impl FnOnce(&Path) -> io::Result<()>) -> Result<Self, Trouble> {
        let refusal = |error| {
            let folder = std::env::temp_dir();
            Trouble::Refused(format!("it must be copied to {} to be read: {error}; set TMPDIR", folder.display()))
        };
        let folder = Scratch::new().map_err(refusal)?;
        let copy = folder.path().join("bag.db3");
        make(&copy).map_err(refusal)?;
        Self::prepare(Connection::open(copy)?, Some(folder))
    }

    fn prepare(connection: Connection, copy: Option<Scratch>) -> Result<Self, Trouble> {
        // Without the first, SQLite refuses a file that is shorter than its header says.
        connection.execute_batch("PRAGMA writable_schema = ON; PRAGMA trusted_schema = OFF; PRAGMA query_only = ON")?;
        Ok(Self { connection, _copy: copy })
    }

    /// Takes topics and counts, unless the file is damaged. No table holds the counts, but one
    /// column is soon read.
    pub fn read_index(&self, scan: &mut Scan<'_>) -> Result<bool, Trouble> {
        self.topics(scan)?;
        let mut query = self.connection.prepare("SELECT topic_id FROM messages NOT INDEXED")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            scan.count(row.get(0)?, 1);
        }
        Ok(true)
    }

    /// Reads in the order of writing, which needs no index and no sort.
    pub fn scan(&self, scan: &mut Scan<'_>) -> Result<(), Trouble> {
        self.topics(scan)?;
        let wanted: Vec<_> = scan.index.topics.keys().filter(|id| scan.wants(**id)).map(i64::to_string).collect();
        let (wanted, limit) = (wanted.join(","), limits::MESSAGE_BYTES);
        let mut query = self.connection.prepare(&format!(
            "SELECT rowid, topic_id, timestamp, CASE WHEN topic_id IN ({wanted}) AND octet_length(data) <= {limit} \
             THEN data END FROM messages NOT INDEXED WHERE rowid >= ? ORDER BY rowid"
        ))?;
        let (mut next, mut stride) = (0_i64, 0_i64);
        for _ in 0..MOST_RETRIES {
            let mut rows = query.query([next])?;
            let cause = loop {
                let read = rows
                    .next()
                    .map_err(Trouble::from)
                    .and_then(|row| row.map(|row| self.row(row, next, scan)).transpose());
                match read {
                    Ok(None) => return Ok(()),
                    Ok(Some(id)) => (next, stride) = (id.saturating_add(1), 0),
                    Err(Trouble::Damaged(cause)) => break cause,
                    Err(trouble) => return Err(trouble),
                }
            };
            if stride == 0 {
                scan.note_damage(format!("row {next}"), &cause);
            }
            // A lost page holds a few rows and a lost branch many, so the stride grows.
            stride = stride.saturating_add(1 + stride / 4);
            let Some(further) = next.checked_add(stride) else { break };
            next = further;
        }
        Ok(())
    }

    fn row(&self, row: &Row<'_>, first: i64, scan: &mut Scan<'_>) -> Result<i64, Trouble> {
        let (id, topic_id, logged): (i64, i64, _) = (row.get(0)?, row.get(1)?, Stamp::from_nanos(row.get(2)?));
        if id < first {
            return Err(Trouble::damaged("rows are out of order"));
        }
        let Some(topic) = scan.count(topic_id, 1).filter(|_| scan.wants(topic_id)) else { return Ok(id) };
        if let Ok(bytes) = row.get_ref(3)?.as_bytes() {
            scan.deliver(Record { topic, logged, bytes, size: bytes.len() as u64 })?;
        } else {
            let blob = self.connection.blob_open(MAIN_DB, c"messages", c"data", id, true)?;
            let mut start = vec![0; blob.len().min(limits::MESSAGE_BYTES)];
            blob.read_at_exact(&mut start, 0)?;
            scan.deliver(Record { topic, logged, bytes: &start, size: blob.len() as u64 })?;
        }
        Ok(id)
    }

    fn topics(&self, scan: &mut Scan<'_>) -> Result<(), Trouble> {
        // A view in a table's place could run for ever.
        let is_table = |name: &str| {
            let query = "SELECT 1 FROM sqlite_master WHERE name = ? AND sql LIKE 'CREATE TABLE%'";
            self.connection.prepare(query)?.exists([name])
        };
        if !is_table("topics")? || !is_table("messages")? {
            return Err(Trouble::Refused("it is an SQLite database, but has no rosbag2 tables".into()));
        }
        let bounded = |column: &str| {
            format!("CASE WHEN octet_length({column}) <= {} THEN {column} END", limits::DESCRIPTION_BYTES)
        };
        // Definitions are stored since Iron.
        let definition = if is_table("message_definitions")? {
            let text = bounded("encoded_message_definition");
            format!("(SELECT {text} FROM message_definitions WHERE topic_type = topics.type)")
        } else {
            "NULL".into()
        };
        let [name, type_name, encoding] = ["name", "type", "serialization_format"].map(bounded);
        let mut query = self
            .connection
            .prepare(&format!("SELECT id, {name}, {type_name}, {encoding}, {definition} FROM topics"))?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            let text = |column: usize| {
                let bytes = row.get_ref(column).ok().and_then(|value| value.as_bytes().ok());
                String::from_utf8_lossy(bytes.unwrap_or_default()).into_owned()
            };
            let definition = Some(text(4)).filter(|text| !text.is_empty()).map(Into::into);
            scan.topic(row.get(0)?, Topic::new(text(1), &text(2), wire_named(&text(3)), definition))?;
        }
        Ok(())
    }
}

fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// A copy that may be written, whatever the original's permissions.
fn private_copy(from: &Path, to: &Path) -> io::Result<()> {
    io::copy(&mut File::open(from)?, &mut File::create(to)?).map(drop)
}
