//! The samples that a solve works on: checked, on one gapless time axis, and thinned where they crowd.

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use nalgebra::{Isometry3, UnitQuaternion, Vector3};

use super::inertial::Inertial;
use super::repeats::Repeats;
use super::tags::Tags;
use crate::range_slam::earth::Geodetic;
use crate::sample::gate::MAX_BEACONS;
use crate::sample::{Anchor, Fix, Imu, Odometry, Range, Stamp};

/// Seconds of silence that the path is carried across. A longer one, or a jump of the clock, counts as this long.
const LONGEST_SILENCE: f64 = 120.0;
/// Seconds by which a sample may trail the newest range before the clock is taken to have jumped.
const LONGEST_DELAY: f64 = 5.0;
/// Metres: from a grain of sand to the Earth's diameter.
pub(crate) const DISTANCES: std::ops::Range<f64> = 1e-4..1.3e7;
/// Ranges to one beacon within this many seconds are merged. At 1 g that misplaces the tag by 4 mm.
const BIN_SECONDS: f64 = 0.1;
/// The fewest ranges among which a spike can be told, and the most that are merged.
const BIN_SIZES: (usize, usize) = (3, 64);
/// The least time between kept poses, in seconds: finer than any knots.
const POSE_SECONDS: f64 = 0.03;
/// Poses further apart than this many seconds are not interpolated.
const LONGEST_GAP: f64 = 2.0;
/// The least time between kept fixes, in seconds. Faster ones only repeat each other's errors.
const FIX_SECONDS: f64 = 0.09;

/// Poses, and steps of the IMU, that outlive the readings, since the tracker may not have used them yet: some seconds' worth.
const POSES_KEPT: usize = 200;

/// One range, or the mean of several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reading {
    pub time: f64,
    pub range: f64,
    pub beacon: usize,
    pub tag: usize,
    /// How many ranges it stands for.
    pub count: f64,
}

/// Where odometry has the vehicle. The yaw does not wrap.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pose {
    pub time: f64,
    pub position: Vector3<f64>,
    pub yaw: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LoggedFix {
    pub time: f64,
    pub place: Geodetic,
    /// As the receiver states it, along each horizontal axis.
    pub sigma: Option<f64>,
}

/// A stretch of the sensor's clock without a jump or a long silence.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ClockSpan {
    first: Stamp,
    /// The log's time at `first`.
    origin: f64,
    pub earliest: Stamp,
    pub latest: Stamp,
}

impl ClockSpan {
    pub fn time(&self, stamp: Stamp) -> f64 {
        self.origin + stamp.seconds_since(self.first)
    }

    pub fn stamp(&self, time: f64) -> Stamp {
        self.first.plus_seconds(time - self.origin)
    }

    fn holds(&self, stamp: Stamp) -> bool {
        (-LONGEST_DELAY..LONGEST_SILENCE).contains(&stamp.seconds_since(self.latest))
    }
}

/// What is known of a beacon before any solve.
#[derive(Clone, Debug, Default)]
pub(crate) struct BeaconLog {
    pub name: Arc<str>,
    pub anchor: Option<Vector3<f64>>,
    /// For each tag.
    links: Vec<Link>,
    /// The time of its last range that was not skipped.
    last: Option<f64>,
}

/// The ranges between one tag and one beacon.
#[derive(Clone, Debug, Default)]
struct Link {
    repeats: Repeats,
    bin: Vec<Reading>,
}

impl BeaconLog {
    pub fn heard(&self) -> bool {
        self.last.is_some()
    }

    /// Ranges that were skipped as repeats.
    pub fn skipped(&self) -> u64 {
        self.links.iter().map(|link| link.repeats.skipped).sum()
    }

    /// Seconds for which a range to it was frozen.
    pub fn frozen_for(&self) -> f64 {
        self.links.iter().map(|link| link.repeats.frozen_for).fold(0.0, f64::max)
    }
}

/// What became of a range.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    pub reading: Reading,
    pub repeated: bool,
    pub restarts_clock: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    /// In the order in which they were first named, which is a beacon's index everywhere.
    pub beacons: Vec<BeaconLog>,
    indices: BTreeMap<Arc<str>, usize>,
    pub tags: Tags,
    readings: Vec<Reading>,
    pub inertial: Inertial,
    pub fixes: Vec<LoggedFix>,
    pub poses: Vec<Pose>,
    /// The whole attitude of the newest pose, and the way from the driver's frame into that of the poses.
    pub odom_from_vehicle: UnitQuaternion<f64>,
    pub joint: Isometry3<f64>,
    pub clock: Option<ClockSpan>,
    interrupted: bool,
    /// How often any range has moved on.
    moves: u64,
}

impl Log {
    /// The index of a beacon, unless there are too many.
    pub fn index(&mut self, name: &Arc<str>) -> Option<usize> {
        self.indices.get(name).copied().or_else(|| {
            (self.beacons.len() < MAX_BEACONS).then(|| {
                self.indices.insert(name.clone(), self.beacons.len());
                self.beacons.push(BeaconLog { name: name.clone(), ..BeaconLog::default() });
                self.beacons.len() - 1
            })
        })
    }

    pub fn set_anchors(&mut self, anchors: &[Anchor]) {
        self.beacons.iter_mut().for_each(|own| own.anchor = None);
        for anchor in anchors.iter().filter(|anchor| anchor.position.iter().all(|value| value.abs() < DISTANCES.end)) {
            if let Some(index) = self.index(&anchor.beacon) {
                self.beacons[index].anchor = Some(anchor.position);
            }
        }
    }

    /// The next range begins a new clock span, whatever its stamp.
    pub fn interrupt(&mut self) {
        self.interrupted = true;
    }

    /// `None` for a range that cannot be one.
    pub fn push_range(&mut self, range: &Range) -> Option<Entry> {
        let beacon = DISTANCES.contains(&range.range).then(|| self.index(&range.beacon))??;
        let stamp = range.stamp;
        let running = self.clock.filter(|clock| clock.holds(stamp) && !self.interrupted);
        let clock = running.unwrap_or_else(|| {
            let end = self.clock.map_or(-LONGEST_SILENCE, |clock| clock.time(clock.latest));
            self.poses.truncate(self.poses.partition_point(|pose| pose.time <= end));
            self.fixes.truncate(self.fixes.partition_point(|fix| fix.time <= end));
            self.inertial.cut_off(end);
            ClockSpan { first: stamp, origin: end + LONGEST_SILENCE, earliest: stamp, latest: stamp }
        });
        self.clock = Some(ClockSpan { earliest: clock.earliest.min(stamp), latest: clock.latest.max(stamp), ..clock });
        self.interrupted = false;

        let tag = self.tags.index(range.tag.as_deref().unwrap_or_default());
        let reading = Reading { time: clock.time(stamp), range: range.range, beacon, tag, count: 1.0 };
        let own = &mut self.beacons[beacon];
        self.tags.all[tag].ranges += 1;
        self.tags.several |= own.last.is_some() && own.links.get(tag).is_none_or(|link| link.repeats.is_new());
        if own.links.len() <= tag {
            own.links.resize(tag + 1, Link::default());
        }
        let Link { repeats, bin } = &mut own.links[tag];
        let repeated = repeats.skips(reading.time, reading.range, &mut self.moves);
        if !repeated {
            let ended = bin.first().is_some_and(|first| (reading.time - first.time).abs() > 0.99 * BIN_SECONDS);
            if ended || bin.len() == BIN_SIZES.1 {
                merge(bin, &mut self.readings);
            }
            bin.push(reading);
            own.last = Some(reading.time);
        }
        Some(Entry { reading, repeated, restarts_clock: running.is_none() })
    }

    /// The time of an aid's sample. They mean nothing before the first range, or far from the newest.
    pub fn time_of(&self, stamp: Stamp) -> Option<f64> {
        self.clock.filter(|clock| clock.holds(stamp) && !self.interrupted).map(|clock| clock.time(stamp))
    }

    /// Whether the sample is sound and in order.
    pub fn push_imu(&mut self, imu: &Imu) -> bool {
        self.time_of(imu.stamp).is_some_and(|time| self.inertial.push(time, imu))
    }

    /// Whether the fix was kept.
    pub fn push_fix(&mut self, fix: &Fix) -> bool {
        let due = |time: &f64| self.fixes.last().is_none_or(|last| *time >= last.time + FIX_SECONDS);
        let sound = fix.latitude.abs() <= 90.0 && fix.longitude.abs() <= 360.0;
        let Some(time) = self.time_of(fix.stamp).filter(|time| sound && due(time)) else { return false };
        let altitude = fix.altitude.filter(|altitude| altitude.abs() < DISTANCES.end);
        let place = Geodetic { latitude: fix.latitude, longitude: fix.longitude, altitude };
        self.fixes.push(LoggedFix {
            time,
            place,
            sigma: fix.horizontal_sigma.filter(|sigma| DISTANCES.contains(sigma)),
        });
        true
    }

    /// Whether the pose is sound and in order.
    pub fn push_odometry(&mut self, odometry: &Odometry) -> bool {
        let Some(time) = self.time_of(odometry.stamp) else { return false };
        let forward = odometry.odom_from_vehicle * Vector3::x();
        let (last_time, last_yaw) = self.poses.last().map_or((f64::MIN, 0.0), |last| (last.time, last.yaw));
        let yaw = last_yaw + (forward.y.atan2(forward.x) - last_yaw + PI).rem_euclid(TAU) - PI;
        let sound = yaw.is_finite() && odometry.position.iter().all(|value| value.abs() < DISTANCES.end);
        if sound && time >= last_time + POSE_SECONDS {
            self.poses.push(Pose { time, position: odometry.position, yaw });
        }
        if sound && time >= last_time {
            (self.odom_from_vehicle, self.joint) = (odometry.odom_from_vehicle, odometry.joint);
        }
        sound && time >= last_time
    }

    /// The readings from `time` on, in order.
    pub fn readings_since(&self, time: f64) -> Vec<Reading> {
        let mut readings: Vec<_> = self.readings.iter().filter(|reading| reading.time >= time).copied().collect();
        for link in self.beacons.iter().flat_map(|own| &own.links) {
            merge(&mut link.bin.iter().filter(|reading| reading.time >= time).copied().collect(), &mut readings);
        }
        readings.sort_by(|a, b| a.time.total_cmp(&b.time));
        readings
    }

    /// The time of the reading that is `count` from the end, or of the first.
    pub fn time_before(&self, count: usize) -> f64 {
        self.readings.get(self.readings.len().saturating_sub(count)).map_or(f64::MIN, |reading| reading.time)
    }

    /// A measure of its memory and of the work of solving it, in readings.
    pub fn size(&self) -> usize {
        self.readings.len() + self.fixes.len() + (self.poses.len() + self.inertial.steps.len()) / 4
    }

    /// Drops the older share of each sensor's measurements.
    pub fn forget(&mut self, share: f64) {
        self.readings.drain(..(self.readings.len() as f64 * share) as usize);
        self.fixes.drain(..(self.fixes.len() as f64 * share) as usize);
        let older = |count: usize| ..(count.saturating_sub(POSES_KEPT) as f64 * share) as usize;
        self.poses.drain(older(self.poses.len()));
        self.inertial.steps.drain(older(self.inertial.steps.len()));
        self.beacons.iter_mut().flat_map(|own| &mut own.links).for_each(|link| link.bin.clear());
    }
}

/// Empties a bin: into the mean of its middle half if it is full enough, else range by range.
fn merge(bin: &mut Vec<Reading>, readings: &mut Vec<Reading>) {
    if bin.len() < BIN_SIZES.0 {
        return readings.append(bin);
    }
    let (count, trimmed) = (bin.len() as f64, (bin.len() + 1) / 4);
    let time = bin.iter().map(|reading| reading.time).sum::<f64>() / count;
    bin.sort_unstable_by(|a, b| a.range.total_cmp(&b.range));
    let middle = &bin[trimmed..bin.len() - trimmed];
    let range = middle.iter().map(|reading| reading.range).sum::<f64>() / middle.len() as f64;
    readings.push(Reading { time, range, count, ..bin[0] });
    bin.clear();
}

/// The pose at `time`, where odometry covers it.
pub(crate) fn pose_at(poses: &[Pose], time: f64) -> Option<Pose> {
    let next = poses.partition_point(|pose| pose.time < time).max(1);
    let (before, after) = (poses.get(next - 1)?, poses.get(next)?);
    let share = (time - before.time) / (after.time - before.time);
    (share >= 0.0 && after.time - before.time <= LONGEST_GAP).then(|| Pose {
        time,
        position: before.position.lerp(&after.position, share),
        yaw: before.yaw + share * (after.yaw - before.yaw),
    })
}
