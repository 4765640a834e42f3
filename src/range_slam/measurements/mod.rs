//! The measurements, checked and put on one time axis.

mod log;
mod repeats;
mod snapshots;

pub(crate) use self::log::{BeaconLog, ClockSpan, DISTANCES, Log, Pose, Reading, pose_at};
pub(crate) use self::snapshots::{Snapshot, Snapshots};
