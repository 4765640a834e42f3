//! The stated limits on what is read. Each is far above real use, and keeps a damaged or hostile
//! file from taking all memory, disk or time.

/// The longest row of a CSV file, in bytes.
pub(super) const ROW_BYTES: usize = 1 << 20;
/// The most columns of a CSV file, or fields of a message, that are searched for sensors.
pub(super) const COLUMNS: usize = 16_384;
/// The most files that are searched for sensors.
pub(super) const FILES: usize = 1024;
/// The most rows of a CSV file: a day at 1 kHz. They are held in memory, to be sorted.
pub(super) const ROWS: usize = 100_000_000;
/// The most distinct names in a CSV file. The gate's limit on beacons is lower; this one bounds
/// memory before the gate sees a row.
pub(super) const NAMES: usize = 65_536;
/// The most rows of a table of beacons.
pub(super) const BEACON_ROWS: usize = 10_000;
/// The longest name in a CSV file, in bytes.
pub(super) const NAME_BYTES: usize = 512;

/// The most files in a ZIP archive, which may also hold a camera's images.
pub(super) const ARCHIVED_FILES: usize = 1 << 20;
/// The most bytes of a JSON file, of a workbook's parts unpacked, and of the tables in either. They are held in memory.
pub(super) const DOCUMENT_BYTES: u64 = 2 << 30;

/// The largest sensor message, in bytes: thousands of times an IMU's. Messages of other topics,
/// such as images, are passed over without being held.
pub(super) const MESSAGE_BYTES: usize = 1 << 20;
/// The largest record that describes a topic or a type, in bytes.
pub(super) const DESCRIPTION_BYTES: usize = 4 << 20;
/// The most bytes that the names and definitions of all topics may take together.
pub(super) const CATALOG_BYTES: usize = 64 << 20;
/// The most topics, types or connections of a bag: all that MCAP can number.
pub(super) const TOPICS: usize = 65_536;
/// How deep message types and JSON records may nest. Standard ones reach 6.
pub(super) const NESTING: usize = 32;
/// The most bytes that one chunk may unpack to: all that a ROS 1 bag can state.
pub(super) const CHUNK_BYTES: u64 = 4 << 30;

/// The most bytes that a file of this size may unpack to. Real bags shrink less than tenfold, and
/// the floor leaves room for blank test images.
pub(super) fn unpacked_bytes(file_bytes: u64) -> u64 {
    file_bytes.saturating_mul(200).max(8 << 30)
}
/// Metres along an axis from a body's origin to one of its tags. More is a length in another unit.
pub const LEVER_ARM: f64 = 50.0;
