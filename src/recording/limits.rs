//! The stated limits on what is read. Each is far above real use, and keeps a damaged or hostile
//! file from taking all memory, disk or time.

/// The longest row of a CSV file, in bytes.
pub(super) const ROW_BYTES: usize = 1 << 20;
/// The most rows of a CSV file: a day at 1 kHz. They are held in memory, to be sorted.
pub(super) const ROWS: usize = 100_000_000;
/// The most distinct names in a CSV file. The gate's limit on beacons is lower; this one bounds
/// memory before the gate sees a row.
pub(super) const NAMES: usize = 65_536;
