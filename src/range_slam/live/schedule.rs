//! When to solve again. Only the data decides, so that a run can be repeated to the last bit.

use nalgebra::Vector3;

/// While the map is young, it is solved again each time the log has grown by this share, plus this
/// many readings. All those solves together cost a few times the last.
const GROWTH: (f64, usize) = (0.15, 8);
/// Ranges to one beacon that the tracker must fail to explain before a solve looks into it.
const UNEXPLAINED: u32 = 16;
/// The fewest ranges with which a lost tag is looked for, and the most before the oldest are given up.
const SEARCH: (usize, usize) = (6, 400);

#[derive(Clone, Debug, Default)]
pub(in crate::range_slam) struct Schedule {
    /// The size of the log at the last solve.
    solved_at: usize,
    /// For each beacon, by how many its unexplained ranges outnumber the others, now and at the last solve.
    unexplained: Vec<(u32, u32)>,
    /// Where waiting odometry stood at the last solve.
    pub parked: Option<Vector3<f64>>,
    /// Since when the tag is lost, the ranges since then, and their number at the last search.
    search: Option<(f64, usize, usize)>,
}

impl Schedule {
    pub fn has_grown(&self, size: usize) -> bool {
        size >= self.solved_at + (GROWTH.0 * self.solved_at as f64) as usize + GROWTH.1
    }

    /// Counts a range, and returns whether its beacon is new, moved or blocked enough to solve for.
    pub fn is_troubled(&mut self, beacon: usize, explained: bool) -> bool {
        if self.unexplained.len() <= beacon {
            self.unexplained.resize(beacon + 1, (0, 0));
        }
        let (now, before) = &mut self.unexplained[beacon];
        *now = if explained { *now - now.div_ceil(8) } else { now.saturating_add(1) };
        *before = (*before).min(*now);
        *now >= UNEXPLAINED.max(before.saturating_mul(2))
    }

    pub fn solved(&mut self, size: usize) {
        self.solved_at = size;
        self.unexplained.iter_mut().for_each(|(now, before)| *before = *now);
    }

    /// The log has been emptied, or shortened to `size`.
    pub fn forgot(&mut self, size: usize) {
        self.solved_at = size;
        self.unexplained.clear();
    }

    /// Counts a range at `time` while the tag is lost. Gives the time from which to look for it, if that is due.
    pub fn search(&mut self, time: f64) -> Option<f64> {
        let (since, ranges, tried) = self.search.filter(|search| search.1 < SEARCH.1).unwrap_or((time, 0, 0));
        let due = ranges + 1 >= SEARCH.0.max(tried + 1 + tried / 3);
        self.search = Some((since, ranges + 1, if due { ranges + 1 } else { tried }));
        due.then_some(since)
    }

    pub fn end_search(&mut self) {
        self.search = None;
    }
}
