//! Small bags in every container, for the tests.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::Path;

use crate::recording::ros_types::Encoder;
use crate::sample::message::{Body, Message};

/// One message as a bag stores it.
#[derive(Clone)]
pub(super) struct Stored {
    pub topic: String,
    /// For MCAP, a definition may follow it after a colon.
    pub type_name: &'static str,
    pub logged: i64,
    pub bytes: Vec<u8>,
}

pub(super) fn stored(messages: &[Message]) -> Vec<Stored> {
    let store = |message: &Message| Stored {
        topic: format!("/{}", message.sensor().topic()),
        type_name: message.sensor().type_name(),
        logged: message.received.nanos(),
        bytes: Encoder::default().message(message).bytes().to_vec(),
    };
    messages.iter().map(store).collect()
}

/// In chunks of about 2 kB.
pub(super) fn mcap(path: &Path, messages: &[Stored], compression: Option<mcap::Compression>) {
    let options = mcap::WriteOptions::new().compression(compression).compression_threads(0).chunk_size(Some(2000));
    let mut writer = options.create(std::io::BufWriter::new(fs::File::create(path).unwrap())).unwrap();
    for message in messages {
        let (name, definition) = message.type_name.split_once(": ").unwrap_or((message.type_name, ""));
        let schema = writer.add_schema(name, "ros2msg", definition.as_bytes()).unwrap();
        let channel_id = writer.add_channel(schema, &message.topic, "cdr", &BTreeMap::new()).unwrap();
        let header =
            mcap::records::MessageHeader { channel_id, sequence: 0, log_time: message.logged as u64, publish_time: 0 };
        writer.write_to_known_channel(&header, &message.bytes).unwrap();
    }
    writer.finish().unwrap();
}

/// With the tables of the first rosbag2. The connection is left open, as by a recorder at work.
pub(super) fn sqlite(path: &Path, messages: &[Stored], journal: &str) -> rusqlite::Connection {
    let database = rusqlite::Connection::open(path).unwrap();
    let tables = "CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT UNIQUE, type TEXT, serialization_format TEXT);
                  CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);";
    database
        .execute_batch(&format!("PRAGMA journal_mode = {journal}; PRAGMA synchronous = OFF; {tables} BEGIN"))
        .unwrap();
    for Stored { topic, type_name, logged, bytes } in messages {
        database.execute("INSERT OR IGNORE INTO topics VALUES (NULL, ?, ?, 'cdr')", (topic, type_name)).unwrap();
        let insert = "INSERT INTO messages SELECT NULL, id, ?, ? FROM topics WHERE name = ?";
        database.execute(insert, (logged, bytes, topic)).unwrap();
    }
    database.execute_batch("COMMIT").unwrap();
    database
}

/// The magnetometer's messages as a `Vector3Stamped`, twenty to a chunk.
pub(super) fn ros1(path: &Path, messages: &[Message], compression: &str) {
    let word = |number: usize| (number as u32).to_le_bytes();
    let connection = record(
        &[("op", &[7]), ("conn", &word(0)), ("topic", b"/imu/mag")],
        &fields(&[("type", b"geometry_msgs/Vector3Stamped")]),
    );
    let opening = |index: usize, chunks: usize| {
        let header =
            record(&[("op", &[3]), ("index_pos", &(index as u64).to_le_bytes()), ("chunk_count", &word(chunks))], b" ");
        [b"#ROSBAG V2.0\n", &header[..]].concat()
    };
    let (mut file, mut index) = (opening(0, 0), connection.clone());
    for chunk in messages.chunks(20) {
        let mut records = connection.clone();
        for message in chunk {
            let Body::Mag { field } = message.body else { panic!("not a magnetometer") };
            let nanos = message.stamp.nanos() as usize;
            let time = [word(nanos / 1_000_000_000), word(nanos % 1_000_000_000)].concat();
            let mut data = [&word(0)[..], &time, &word(message.frame.len()), message.frame.as_bytes()].concat();
            data.extend(field.iter().flat_map(|value| value.to_le_bytes()));
            records.extend(record(&[("op", &[2]), ("conn", &word(0)), ("time", &time)], &data));
        }
        let place = (file.len() as u64).to_le_bytes();
        index.extend(record(&[("op", &[6]), ("chunk_pos", &place)], &[word(0), word(chunk.len())].concat()));
        let header = [("op", &[5][..]), ("compression", compression.as_bytes()), ("size", &word(records.len()))];
        file.extend(record(&header, &packed(&records, compression)));
    }
    let opening = opening(file.len(), messages.chunks(20).len());
    file[..opening.len()].copy_from_slice(&opening);
    fs::write(path, [file, index].concat()).unwrap();
}

fn packed(bytes: &[u8], compression: &str) -> Vec<u8> {
    match compression {
        "bz2" => {
            let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
            encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
        }
        "lz4" => {
            let mut encoder = lz4::EncoderBuilder::new().build(Vec::new()).unwrap();
            encoder.write_all(bytes).unwrap();
            encoder.finish().0
        }
        _ => bytes.into(),
    }
}

fn prefixed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

fn fields(pairs: &[(&str, &[u8])]) -> Vec<u8> {
    pairs.iter().flat_map(|(name, value)| prefixed(&[name.as_bytes(), b"=", value].concat())).collect()
}

fn record(header: &[(&str, &[u8])], data: &[u8]) -> Vec<u8> {
    [prefixed(&fields(header)), prefixed(data)].concat()
}
