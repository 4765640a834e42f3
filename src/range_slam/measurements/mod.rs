//! The ranges, checked and put on one time axis.

mod differences;
mod log;
mod recent;
mod repeats;
mod snapshots;
mod stated;
mod tags;

pub(crate) use self::differences::{DIFFERENCE_LOSS, are_negated, is_impossible, screen, stand_ins};
pub(crate) use self::log::{BeaconLog, ClockSpan, DISTANCES, Entry, LONGEST_SILENCE, Log, Reading};
pub(crate) use self::recent::{FRESH, Recent};
pub(crate) use self::snapshots::{FEW_BEACONS, Snapshot, Snapshots, cuts};
pub(crate) use self::stated::Stated;
pub(crate) use self::tags::{MAX_TAGS, Tags};
