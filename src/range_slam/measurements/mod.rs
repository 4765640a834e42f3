//! The measurements, checked and put on one time axis.

mod inertial;
mod log;
mod repeats;
mod snapshots;
mod tags;

pub(crate) use self::inertial::{Inertial, Mean, Step};
pub(crate) use self::log::{BeaconLog, ClockSpan, DISTANCES, Log, LoggedFix, Pose, Reading, pose_at};
pub(crate) use self::snapshots::{Snapshot, Snapshots};
pub(crate) use self::tags::{MAX_TAGS, Tags};
