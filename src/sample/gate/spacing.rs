//! Even stamps for an IMU whose driver stamps whole bursts as they arrive.
//!
//! The last sample of a burst was measured just before the burst's stamp. A critically damped loop
//! steers the even stamps to that, and learns the true period, since no crystal keeps the nominal one.

use crate::sample::Stamp;

/// Seconds in which an error of phase is worked off: long against jitter, short against drift.
const RESPONSE: f64 = 0.25;
/// Beyond this many seconds from where it is expected, a burst follows a gap.
const SLACK: f64 = 0.25;
/// Steering changes a period by no more than this factor.
const MOST_STRETCH: f64 = 4.0;

#[derive(Clone, Debug)]
pub(super) struct Spacing {
    nominal: f64,
    period: f64,
    step: f64,
    /// The driver's stamp of the last sample, and ours.
    last: Option<(Stamp, Stamp)>,
    /// The samples of this burst so far.
    count: f64,
}

impl Spacing {
    pub fn new(period: f64) -> Self {
        Self { nominal: period, period, step: period, last: None, count: 0.0 }
    }

    pub fn restart(&mut self) {
        (self.last, self.count) = (None, 0.0);
    }

    pub fn space(&mut self, given: Stamp) -> Stamp {
        let spaced = match self.last {
            None => given,
            Some((last_given, last)) if given.seconds_since(last_given) < self.nominal / 2.0 => {
                last.plus_seconds(self.step)
            }
            Some((_, last)) => self.begin_burst(given, last),
        };
        (self.last, self.count) = (Some((given, spaced)), self.count + 1.0);
        spaced
    }

    /// The new burst is taken to be as long as the one before.
    fn begin_burst(&mut self, given: Stamp, last: Stamp) -> Stamp {
        let count = std::mem::take(&mut self.count);
        let error = given.seconds_since(last) - count * self.period;
        if error > SLACK {
            self.step = self.period;
            return given.plus_seconds(-(count - 1.0) * self.period);
        }
        let gain = (count * self.period / RESPONSE).min(0.5);
        let within_reason = |period: f64| period.clamp(self.nominal / MOST_STRETCH, self.nominal * MOST_STRETCH);
        self.step = within_reason(self.period + gain * error / count);
        self.period = within_reason(self.period + gain / 4.0 * (self.step - self.period));
        last.plus_seconds(self.step)
    }
}
