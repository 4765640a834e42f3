//! The ranges that a solve works on: checked, on one gapless time axis, and thinned where they crowd.

use std::collections::BTreeMap;

use std::sync::Arc;

use nalgebra::Vector3;

use super::repeats::Repeats;
use super::stated::Stated;
use super::tags::Tags;

use crate::range_slam::measurements::is_impossible;
use crate::sample::gate::MAX_BEACONS;
use crate::sample::{Anchor, Sample, Stamp};

/// Seconds of silence that the path is carried across. A longer one, or a jump of the clock, counts as this long.
pub(crate) const LONGEST_SILENCE: f64 = 120.0;
/// Seconds by which a sample may trail the newest range before the clock is taken to have jumped.
const LONGEST_DELAY: f64 = 5.0;
/// Metres: from a grain of sand to the Earth's diameter.
pub(crate) const DISTANCES: std::ops::Range<f64> = 1e-4..1.3e7;
/// Ranges to one beacon within this many seconds are merged. At 1 g that misplaces the tag by 4 mm.
pub(super) const BIN_SECONDS: f64 = 0.1;
/// The most ranges that are merged. It bounds the memory of a link whose stamps stand still.
const FULL_BIN: usize = 64;

/// The odds that a radio is right about the line of sight.
const FLAG_ODDS: f32 = 10.0;

/// One range or difference of two ranges, or the mean of several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reading {
    pub time: f64,
    pub range: f64,
    pub beacon: usize,
    /// The beacon whose range is taken off, in a difference.
    pub reference: Option<usize>,
    pub tag: usize,
    /// How many ranges it stands for.
    pub count: f64,
    /// The radio's own standard deviation of it, over that of its clear ranges.
    pub doubt: f32,
    /// The odds that its link is blocked, by the radio's own word.
    pub odds: f32,
}

impl Reading {
    /// Its beacons, each with the sign that its range has in it.
    #[inline]
    pub fn ends(&self) -> impl DoubleEndedIterator<Item = (usize, f64)> + Clone + use<> {
        std::iter::once((self.beacon, 1.0)).chain(self.reference.map(|reference| (reference, -1.0)))
    }

    /// The standard deviation of a single clear range, over its own.
    #[inline]
    pub fn weight(&self) -> f64 {
        self.count.sqrt() / f64::from(self.doubt)
    }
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
    /// Its place in a map that was loaded.
    pub stored: Option<Vector3<f64>>,
    /// For each tag.
    links: Vec<Link>,
    /// The time of its last range that was not skipped.
    last: Option<f64>,
}

/// The ranges between one tag and one beacon.
#[derive(Clone, Debug, Default)]
struct Link {
    is_heard: bool,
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

    /// Seconds for which a range to it was frozen, if it has been since a time.
    pub fn frozen_for(&self, since: f64) -> f64 {
        let lately = self.links.iter().filter(|link| link.repeats.frozen_at > since);
        lately.map(|link| link.repeats.frozen_for).fold(0.0, f64::max)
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

    pub clock: Option<ClockSpan>,
    interrupted: bool,
    /// How often any range has moved on.
    moves: u64,
    stated: Stated,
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

    /// The place of a beacon that is known beforehand.
    pub fn place(&self, beacon: usize) -> Option<Vector3<f64>> {
        self.beacons[beacon].anchor.or(self.beacons[beacon].stored)
    }

    /// The share of the differences since a time that are longer than their beacons are apart.
    pub fn impossible_since(&self, time: f64) -> f64 {
        let differences = self.readings.iter().filter(|it| it.reference.is_some() && it.time >= time);
        differences.clone().filter(|it| is_impossible(it, |beacon| self.place(beacon))).count() as f64
            / differences.count().max(1) as f64
    }

    /// The reading of a range or a difference, without its time and its tag. `None` if it cannot be one.
    fn read(&mut self, sample: &Sample) -> Option<Reading> {
        let blank =
            Reading { time: 0.0, range: 0.0, beacon: 0, reference: None, tag: 0, count: 1.0, doubt: 1.0, odds: 1.0 };
        match sample {
            Sample::Range(range) if DISTANCES.contains(&range.range) => Some(Reading {
                range: range.range,
                beacon: self.index(&range.beacon)?,
                doubt: self.stated.doubt(range.sigma),
                odds: range.line_of_sight.map_or(1.0, |is_clear| if is_clear { 1.0 / FLAG_ODDS } else { FLAG_ODDS }),
                ..blank
            }),
            Sample::Difference(it) if it.difference.abs() < DISTANCES.end && it.beacon != it.reference => {
                Some(Reading {
                    range: it.difference,
                    beacon: self.index(&it.beacon)?,
                    reference: Some(self.index(&it.reference)?),
                    doubt: std::f32::consts::SQRT_2,
                    ..blank
                })
            }
            _ => None,
        }
    }

    /// Takes a range or a difference. `None` for one that cannot be one, and for any other sample.
    pub fn push(&mut self, sample: &Sample) -> Option<Entry> {
        let (reading, stamp) = (self.read(sample)?, sample.stamp());
        let running = self.clock.filter(|clock| clock.holds(stamp) && !self.interrupted);
        let clock = running.unwrap_or_else(|| {
            let end = self.clock.map_or(-LONGEST_SILENCE, |clock| clock.time(clock.latest));

            ClockSpan { first: stamp, origin: end + LONGEST_SILENCE, earliest: stamp, latest: stamp }
        });
        self.clock = Some(ClockSpan { earliest: clock.earliest.min(stamp), latest: clock.latest.max(stamp), ..clock });
        self.interrupted = false;

        let tag = self.tags.index(sample.tag().map_or("", |name| name));
        let reading = Reading { time: clock.time(stamp), tag, ..reading };
        reading.reference.into_iter().for_each(|reference| self.beacons[reference].last = Some(reading.time));
        let own = &mut self.beacons[reading.beacon];
        self.tags.all[tag].ranges += 1;
        self.tags.several |= !own.links.is_empty() && own.links.get(tag).is_none_or(|link| !link.is_heard);
        if own.links.len() <= tag {
            own.links.resize(tag + 1, Link::default());
        }
        let Link { is_heard, repeats, bin } = &mut own.links[tag];
        *is_heard = true;
        // Differences come in coarse steps, so that sound ones repeat where gross ones do not.
        let repeated = reading.reference.is_none() && repeats.skips(reading.time, reading.range, &mut self.moves);
        if !repeated {
            let ended = bin.first().is_some_and(|first| {
                first.reference != reading.reference || (reading.time - first.time).abs() > 0.99 * BIN_SECONDS
            });
            if ended || bin.len() == FULL_BIN {
                merge(bin, &mut self.readings);
            }
            bin.push(reading);
            own.last = Some(reading.time);
        }
        Some(Entry { reading, repeated, restarts_clock: running.is_none() })
    }

    /// The time of an aid's sample; `None` before the clock has started, and far from the newest range.
    pub fn time_of(&self, stamp: Stamp) -> Option<f64> {
        self.clock.filter(|clock| clock.holds(stamp) && !self.interrupted).map(|clock| clock.time(stamp))
    }

    /// Starts the clock before the first range.
    pub fn start_clock(&mut self, stamp: Stamp) {
        self.clock = Some(ClockSpan { first: stamp, origin: 0.0, earliest: stamp, latest: stamp });
    }

    /// The time of the newest range.
    pub fn now(&self) -> f64 {
        self.clock.map_or(0.0, |clock| clock.time(clock.latest))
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

    pub fn size(&self) -> usize {
        self.readings.len()
    }

    /// Drops the older share of the readings.
    pub fn forget(&mut self, share: f64) {
        self.readings.drain(..(self.readings.len() as f64 * share) as usize);

        self.beacons.iter_mut().flat_map(|own| &mut own.links).for_each(|link| link.bin.clear());
    }
}

/// Empties a bin: into the mean of its middle half if it has the three ranges that tell a spike, else range by range.
fn merge(bin: &mut Vec<Reading>, readings: &mut Vec<Reading>) {
    if bin.len() < 3 {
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
