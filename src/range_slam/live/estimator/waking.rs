//! How a pose begins: dead-reckoned in an aid's frame before there is a map, or from a guess within one.

use super::RangeSlam;
use crate::range_slam::diagnosis::Diagnosis;
use crate::range_slam::live::guess::Guess;
use crate::range_slam::live::tracker::Tracker;
use crate::range_slam::model::{Aid, FRESH, Published, Slot};

/// A guess that comes before the tag is found waits this many seconds more, for the aids and for some rounds of ranges.
const SETTLING: f64 = 0.6;

/// A guess that has not been held against the ranges yet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pending {
    guess: Guess,
    /// The time from which it may be.
    due: Option<f64>,
}

impl RangeSlam {
    /// Takes a guess of the vehicle's present pose.
    pub(crate) fn suggest(&mut self, guess: Guess) {
        self.guess = Some(Pending { guess, due: self.is_mapped().then(|| self.data.log.now()) });
    }

    pub(super) fn heed_guess(&mut self, time: f64) {
        let Some(Pending { guess, due }) = &mut self.guess else { return };
        let has_frame = self.solved.is_some() || !self.given.anchors.is_empty();
        let verdict = match self.tracker.as_mut().filter(|tracker| tracker.has_map() && !tracker.is_lost()) {
            _ if !has_frame => Some(Diagnosis::GuessWithoutMap),
            Some(tracker) if time >= *due.get_or_insert(time + SETTLING) => match tracker.heed(&self.data, guess) {
                Some(outcome) => outcome.err().map(Diagnosis::Guess),
                // The driver of the wheels or the IMU may yet come up, so the guess is kept.
                None => {
                    let is_overdue = !guess.is_remembered && due.is_some_and(|due| time > due + 2.0 * FRESH);
                    return self.verdict.guess = is_overdue.then_some((Diagnosis::GuessWithoutBody, time));
                }
            },
            _ => return,
        };
        // A robot that was moved while it was off is no fault.
        self.verdict.guess = verdict.filter(|_| !guess.is_remembered).map(|why| (why, time));
        self.guess = None;
    }

    /// Lets the first pose in a frame that does not drift take the place of a frame that nothing else vouches for.
    pub(super) fn take_frame(&mut self, slot: Slot) {
        let is_first = !self.history.is_framed && self.data.aid(slot).guide().is_some_and(|guide| guide.holds_frame());
        self.history.is_framed |= is_first;
        if is_first && self.given.anchors.is_empty() && self.history.frozen.is_none() {
            (self.solve, self.solved, self.tracker, self.history.published) = (None, None, None, None);
        }
    }

    /// Begins to dead-reckon, if nothing has given a frame yet and an aid can.
    pub(super) fn set_off(&mut self) {
        if self.solved.is_some() || !self.given.anchors.is_empty() || self.history.published.is_some() {
            return;
        }
        let guide = |holds_frame: bool| {
            let suits = |(slot, aid): (Slot, &dyn Aid)| {
                let guide =
                    aid.guide().filter(|guide| guide.holds_frame() == holds_frame && !self.verdict.bars(slot))?;
                Some((slot, guide.origin()?))
            };
            self.data.all().find_map(suits)
        };
        let Some((carrier, own)) = guide(false) else { return };
        let (framer, origin) = guide(true).unwrap_or((carrier, own));
        if (own.0 - origin.0).abs() < FRESH / 4.0 {
            self.tracker = Some(Tracker::guided_by(&self.config, &self.data, &[carrier, framer], origin));
            self.history.published = Some(Published { upright: true, ..Published::default() });
        }
    }
}
