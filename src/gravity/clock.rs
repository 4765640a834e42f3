//! Tells an uneven step from a gap.

use crate::sample::Stamp;

/// A pause is a gap beyond this many usual periods, as at the input gate,
const GAP_PERIODS: f64 = 8.0;
/// but never below the first of these seconds, and always above the second.
const GAP_SECONDS: (f64, f64) = (0.25, 1.5);
/// A stamp further back than this many seconds is a new clock and not a late sample.
const JUMP_BACK: f64 = 0.5;
/// The share by which each step moves the usual period.
const PERIOD_GAIN: f64 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Tick {
    /// Seconds to integrate; zero for a repeated or late stamp.
    Step(f64),
    /// Seconds in which anything may have happened; infinite where there is no sample before.
    Gap(f64),
}

#[derive(Clone, Debug)]
pub(super) struct Clock {
    latest: Option<Stamp>,
    period: f64,
}

impl Default for Clock {
    fn default() -> Self {
        Self { latest: None, period: 0.1 }
    }
}

impl Clock {
    pub fn tick(&mut self, stamp: Stamp) -> Tick {
        let step = self.latest.map_or(f64::NEG_INFINITY, |latest| stamp.seconds_since(latest));
        if (-JUMP_BACK..=0.0).contains(&step) {
            return Tick::Step(0.0);
        }
        self.latest = Some(stamp);
        if step < 0.0 {
            return Tick::Gap(f64::INFINITY);
        }
        let longest = (GAP_PERIODS * self.period).clamp(GAP_SECONDS.0, GAP_SECONDS.1);
        self.period += PERIOD_GAIN * (step.min(longest) - self.period);
        if step > longest { Tick::Gap(step) } else { Tick::Step(step) }
    }
}
