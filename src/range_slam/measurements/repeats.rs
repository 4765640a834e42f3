//! A radio that has nothing new repeats its last value, and one that hangs does so for ever.

use super::recent::FRESH;

/// One repeat in this many seconds is believed, since a resting tag may truly give the same value for ever.
const BELIEVED_EVERY: f64 = 1.0;
/// A range has moved when it has changed by this many metres. Four moves of others show that the tag is under way.
const MOVE: f64 = 0.5;
/// Ranges do not repeat by chance if they jitter by this many metres, and by three times their resolution.
const JITTER: f64 = 0.002;

/// How the ranges to one beacon change.
#[derive(Clone, Debug, Default)]
pub(crate) struct Repeats {
    pub skipped: u64,
    /// In seconds, in all, and the time at which it last was.
    pub frozen_for: f64,
    pub frozen_at: f64,
    /// The present value, the step to it and the change of that step; when it came first and last, and how often since.
    value: f64,
    step: f64,
    bend: f64,
    times: (f64, f64),
    run: u32,
    believed_at: f64,
    /// The value at its last move, and the moves of all beacons when the present value came.
    mark: f64,
    moves: u64,
    /// The smallest step, and the mean amount by which one bend undoes the last, over so many `values`.
    resolution: f64,
    jitter: f64,
    values: f64,
}

impl Repeats {
    /// Takes a range, and returns whether to skip it. `moves` counts those of all beacons.
    pub fn skips(&mut self, time: f64, range: f64, moves: &mut u64) -> bool {
        if range != self.value {
            self.change(range, moves);
            (self.times, self.run, self.believed_at) = ((time, time), 0, time);
            return false;
        }
        let noisy = self.jitter > (3.0 * self.resolution).max(JITTER);
        let long = time - self.times.0 >= FRESH && self.run >= 5;
        let frozen = long && (noisy || *moves >= self.moves + 4);
        if frozen {
            self.frozen_for += (time - self.times.1).clamp(0.0, BELIEVED_EVERY);
            self.frozen_at = time;
        }
        (self.times.1, self.run) = (time, self.run.saturating_add(1));
        let skipped = frozen || noisy || time - self.believed_at < BELIEVED_EVERY;
        if skipped {
            self.skipped += 1
        } else {
            self.believed_at = time
        }
        skipped
    }

    fn change(&mut self, range: f64, moves: &mut u64) {
        let step = range - self.value;
        if self.values == 0.0 {
            (self.mark, self.resolution) = (range, f64::INFINITY);
        } else {
            // It takes two ranges to move, so that a spike does not.
            if (range - self.mark).abs().min((self.value - self.mark).abs()) > MOVE {
                (self.mark, *moves) = (range, *moves + 1);
            }
            let bend = step - self.step;
            let undone = (-bend.signum() * self.bend).clamp(0.0, bend.abs().min(MOVE));
            self.jitter += (undone - self.jitter) / self.values;
            (self.resolution, self.step, self.bend) = (self.resolution.min(step.abs()), step, bend);
        }
        (self.value, self.moves, self.values) = (range, *moves, self.values + 1.0);
    }
}
