//! The measurements, checked and put on one time axis.

mod inertial;
mod log;
mod recent;
mod repeats;
mod snapshots;
mod tags;

pub(crate) use self::inertial::{Inertial, Mean, Step};
pub(crate) use self::log::{BeaconLog, ClockSpan, DISTANCES, Entry, Log, LoggedFix, Pose, Reading, pose_at};
pub(crate) use self::recent::{Recent, TOGETHER};
pub(crate) use self::snapshots::{FEW_BEACONS, Snapshot, Snapshots, cuts, heard_at_once};
pub(crate) use self::tags::{MAX_TAGS, Tags};
