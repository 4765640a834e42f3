//! When to solve again. Only the data decides, so that a run can be repeated to the last bit.

use crate::range_slam::measurements::{FEW_BEACONS, Reading, Recent};
use crate::range_slam::model::{FEW_READINGS, FRESH, LEAST_READINGS};
use crate::range_slam::sensors::range::RANGE_LOSS;

/// The readings that the log holds before it is frozen into the prior. This bounds memory and the
/// longest solve, and is six minutes of eight beacons at 10 Hz or more each.
pub(crate) const EPOCH: usize = 30_000;
/// Freezing costs a large map its correlations, so its log holds this many readings for each beacon, up to fifty epochs.
const EPOCH_PER_BEACON: usize = 1000;
/// An undecided map is solved again each time the log has grown by this share. A decided one waits three times as
/// long, and one that the ranges misfit a third as long. All those solves together cost a few times the last.
const GROWTH: f64 = 0.15;
/// The ranges misfit, as when the tag leaves its plane, above this mean square in noises over the last few seconds.
const MISFIT: f64 = 1.5;
/// The readings by which the log must grow beyond that share, and between two checks of the track.
const LEAST_GROWTH: usize = 8;

/// About this many ranges count as the last. A solve looks into a beacon once as many of its own are unexplained.
pub(super) const MEMORY: f64 = 16.0;

/// How the tracker has fared with one beacon.
#[derive(Clone, Copy, Debug, Default)]
struct Record {
    /// Ranges that it could not explain, fading with each that it could: now, and at the last solve.
    unexplained: u32,
    before: u32,
    /// Ranges that it has rejected in a row.
    streak: u32,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Schedule {
    /// The size of the log at the last solve, and at the last check.
    solved_at: usize,
    checked_at: usize,
    records: Vec<Record>,
    misfit: f64,
    /// By how many the solves that began while the tracker was in trouble outnumber the others, of late.
    hurried: i32,
    heard: Recent,
    /// The time from which an aid that waits may ask for a solve.
    aid_due: f64,
    pub search: Search,
    /// The beacons of the map at the last solve that decided it, if it is large.
    pub large: Option<usize>,
    /// Whether the tag is one of many in a known map. Its log is then frozen early, which bounds their memory.
    pub is_brief: bool,
}

impl Schedule {
    pub fn epoch(&self) -> usize {
        if self.is_brief { EPOCH / 10 } else { (self.large.unwrap_or(0) * EPOCH_PER_BEACON).clamp(EPOCH, 50 * EPOCH) }
    }

    pub fn has_grown(&self, size: usize, decided: bool) -> bool {
        let share = if self.misfit > MISFIT && self.large.is_none() {
            GROWTH / 3.0
        } else if decided {
            3.0 * GROWTH
        } else {
            GROWTH
        };
        self.has_grown_by(size, share) && (!decided || self.has_waited(size))
    }

    /// Trouble that two solves have not mended is part of the site, so each further one waits twice as long.
    fn has_waited(&self, size: usize) -> bool {
        self.hurried < 2 || self.has_grown_by(size, (GROWTH * 2f64.powi(self.hurried - 2)).min(3.0 * GROWTH))
    }

    fn has_grown_by(&self, size: usize, share: f64) -> bool {
        size >= self.solved_at + (share * self.solved_at as f64) as usize + LEAST_GROWTH + self.overhead() / 8
    }

    /// What a solve costs beyond its readings, in readings. Many beacons that are heard at once are one dense block.
    pub fn overhead(&self) -> usize {
        Some(self.heard.beacons().len()).filter(|heard| *heard > FEW_BEACONS).map_or(0, |heard| heard * heard / 2)
    }

    /// Takes a residual, in noises. A spike counts no more than a range at the knee of the loss.
    pub fn observe(&mut self, u: f64) {
        self.misfit += (u.abs().min(RANGE_LOSS.lower).powi(2) - self.misfit) / (4.0 * MEMORY);
    }

    /// Counts a range: whether the tracker rejected it, or `None` if it had no use for it.
    pub fn count(&mut self, &Reading { beacon, time, .. }: &Reading, rejected: Option<bool>) {
        self.heard.hear(beacon, time);
        if self.records.len() <= beacon {
            self.records.resize(beacon + 1, Record::default());
        }
        let Record { unexplained, before, streak } = &mut self.records[beacon];
        *unexplained = if rejected == Some(false) {
            *unexplained - unexplained.div_ceil(8)
        } else {
            unexplained.saturating_add(1)
        };
        *before = (*before).min(*unexplained);
        *streak = if rejected == Some(true) { streak.saturating_add(1) } else { 0 };
    }

    /// Whether a counted beacon is new, moved or blocked enough to solve for. In a large map some beacon is always
    /// blocked, so the log must have grown too.
    pub fn is_troubled(&self, beacon: usize, size: usize) -> bool {
        let Record { unexplained, before, .. } = self.records[beacon];
        unexplained >= (MEMORY as u32).max(before.saturating_mul(2))
            && self.has_waited(size)
            && (self.large.is_none() || self.has_grown_by(size, GROWTH / 2.0))
    }

    /// Whether a counted beacon disagrees so steadily that the track may be a mirror image that suits the others.
    pub fn wants_check(&mut self, beacon: usize, size: usize) -> bool {
        let streak = self.records[beacon].streak;
        let due = streak > 1 && streak.is_power_of_two() && size.abs_diff(self.checked_at) >= LEAST_GROWTH;
        self.checked_at = if due { size } else { self.checked_at };
        due
    }

    /// Whether it is time to try an aid that `is_waiting`.
    pub fn is_due_for_aid(&self, time: f64, is_waiting: impl FnOnce() -> bool) -> bool {
        time > self.aid_due && is_waiting()
    }

    /// A solve of a log with this size and this many `seconds` begins at `time`.
    pub fn solved(&mut self, size: usize, time: f64, seconds: f64, is_mapped: bool) {
        self.aid_due = time + (2.0 * GROWTH * seconds).max(FRESH);
        let is_troubled = self.misfit > MISFIT || self.records.iter().any(|record| record.unexplained >= MEMORY as u32);
        self.hurried = (self.hurried + if is_troubled && is_mapped { 1 } else { -1 }).clamp(0, 8);
        (self.solved_at, self.misfit) = (size, 0.0);
        self.records.iter_mut().for_each(|record| record.before = record.unexplained);
    }

    /// The log has been emptied, or shortened to `size`.
    pub fn forgot(&mut self, size: usize) {
        self.solved_at = size;
        self.records.clear();
    }
}

/// Since when the tag is lost, the ranges since then, and their number at the last search.
#[derive(Clone, Debug, Default)]
pub(crate) struct Search(Option<(f64, usize, usize)>);

impl Search {
    /// Counts a range at `time`. Gives the time from which to look for the tag, if that is due.
    pub fn count(&mut self, time: f64) -> Option<f64> {
        let (since, ranges, tried) = self.0.filter(|search| search.1 < FEW_READINGS).unwrap_or((time, 0, 0));
        let due = ranges + 1 >= LEAST_READINGS.max(tried + 1 + tried / 3);
        self.0 = Some((since, ranges + 1, if due { ranges + 1 } else { tried }));
        due.then_some(since)
    }
}
