//! The stamps of one stream: zero, shared, late, stray, jumping and missing ones.
//!
//! A stamp out of line makes its sample a suspect, which is held until the next ones show whether
//! the clock has moved or the stamp was wrong.

use super::coarse::CoarseStamps;
use super::faults::{Fault, Faults};
use super::spacing::Spacing;
use super::{Config, larger};
use crate::sample::message::Sensor;
use crate::sample::{Sample, Stamp};

/// The most messages that one stream may stamp within a second. Fast IMUs reach 8000.
pub(super) const MAX_RATE: u32 = 50_000;
/// No sample is later than this, in seconds. A stamp further back is of another time.
const LATEST: f64 = 2.0;
/// How many samples in a row make a step back real, and a step ahead.
const WITNESSES: (usize, usize) = (3, 2);
/// Samples that cross each other do so by less than this many seconds or usual periods.
const CROSSING: (f64, f64) = (0.05, 5.0);
/// A pause is a gap beyond this many seconds and usual periods.
const GAP: (f64, f64) = (0.25, 8.0);
/// A stream has stopped beyond this many seconds and usual periods.
const STOP: (f64, f64) = (3.0, 10.0);
/// The period, in seconds, of a stream that has not shown one yet.
const SLOWEST: f64 = 10.0;

#[derive(Clone, Debug)]
pub(super) enum Timed {
    Sample(Sample),
    JumpedBack,
}

#[derive(Clone, Debug)]
pub(super) struct Clock {
    sensor: Sensor,
    offset: f64,
    spacing: Option<Spacing>,
    coarse: CoarseStamps,
    /// A first zero stamp and its receipt: a clock that starts at zero, or a driver with none.
    first_zero: Option<(Sample, Stamp)>,
    /// Whether the last message had to take its time of receipt.
    unstamped: bool,
    /// The first and the latest stamp since the clock last jumped back.
    span: Option<(Stamp, Stamp)>,
    period: Option<f64>,
    suspects: Vec<Sample>,
    second: (Stamp, u32),
    /// For how long each other stream has run since this one last spoke.
    missed: [f64; Sensor::ALL.len()],
    stopped: bool,
}

impl Clock {
    pub fn new(sensor: Sensor, config: &Config) -> Self {
        Self {
            sensor,
            offset: config.time_offset(sensor),
            spacing: config.imu_period.filter(|_| sensor == Sensor::Imu).map(Spacing::new),
            coarse: CoarseStamps::default(),
            first_zero: None,
            unstamped: false,
            span: None,
            period: None,
            suspects: Vec::new(),
            second: (Stamp::default(), 0),
            missed: Default::default(),
            stopped: false,
        }
    }

    pub fn span(&self) -> Option<(Stamp, Stamp)> {
        self.span
    }

    /// A message came, usable or not.
    pub fn spoke(&mut self) {
        (self.missed, self.stopped) = (Default::default(), false);
    }

    /// Counts this stream as stopped once `other` has run on for long without it.
    pub fn other_ran(&mut self, other: Sensor, seconds: f64, faults: &mut Faults) {
        // One long step of a slow sensor says nothing of what came during it.
        self.missed[other as usize] += seconds.min(STOP.0 / 3.0);
        if self.period.is_some() && !self.stopped && self.missed[other as usize] > self.longer_of(STOP) {
            self.stopped = true;
            faults.count(self.sensor, Fault::Stopped);
        }
    }

    /// Returns the seconds by which the stream has run on, which a gap does not add to.
    pub fn push(&mut self, sample: Sample, received: Stamp, faults: &mut Faults, out: &mut Vec<Timed>) -> f64 {
        let (zero, before) = (sample.stamp().nanos() == 0, self.latest());
        if let Some((first, first_received)) = self.first_zero.take() {
            self.stamp(first, zero.then_some(first_received), faults, out);
        } else if zero && before.is_none() && received.nanos() != 0 {
            self.first_zero = Some((sample, received));
            return 0.0;
        }
        // A clock that starts at zero, or loops to it, is no reason to prefer the time of receipt.
        let near_receipt = |latest: Stamp| received.seconds_since(latest).abs() < SLOWEST;
        let unstamped = zero && received.nanos() != 0 && (self.unstamped || self.latest().is_some_and(near_receipt));
        self.stamp(sample, unstamped.then_some(received), faults, out);
        self.ran_since(before)
    }

    /// What [`Self::push`] does with nearly every sample, without moving it. `None`, and nothing done, unless the stamp
    /// simply follows the last. Else the stamp to pass on, if any, and the seconds by which the stream has run on.
    #[inline(always)]
    pub fn follow(&mut self, stamp: Stamp, faults: &mut Faults) -> Option<(Option<Stamp>, f64)> {
        let is_plain =
            stamp.nanos() != 0 && self.first_zero.is_none() && self.suspects.is_empty() && self.coarse.is_fine();
        let (before, stamp) = (self.latest().filter(|_| is_plain)?, stamp.plus_seconds(self.offset));
        if !(0.0..=self.longer_of(GAP)).contains(&stamp.seconds_since(before)) {
            return None;
        }
        self.unstamped = false;
        Some((self.admit(stamp, faults), self.ran_since(Some(before))))
    }

    fn ran_since(&self, before: Option<Stamp>) -> f64 {
        let ran = before.zip(self.latest()).map_or(0.0, |(before, now)| now.seconds_since(before));
        if (0.0..self.longer_of(GAP)).contains(&ran) { ran } else { 0.0 }
    }

    fn latest(&self) -> Option<Stamp> {
        self.span.map(|(_, latest)| latest)
    }

    fn longer_of(&self, (seconds, periods): (f64, f64)) -> f64 {
        larger(seconds, periods * self.period.unwrap_or(SLOWEST))
    }

    /// Radios answer in rounds and on their own threads, so ranges may share stamps and cross.
    fn is_ordered(&self) -> bool {
        !self.sensor.is_radio()
    }

    fn stamp(&mut self, mut sample: Sample, instead: Option<Stamp>, faults: &mut Faults, out: &mut Vec<Timed>) {
        self.unstamped = instead.is_some();
        if self.unstamped {
            faults.count(self.sensor, Fault::ZeroStamp);
        }
        if instead.is_none() && self.spacing.is_none() && self.coarse.spread(&mut sample) {
            faults.rename(self.sensor, Fault::SharedStamp, Fault::CoarseStamp);
            faults.count(self.sensor, Fault::CoarseStamp);
        }
        let stamp = instead.unwrap_or(sample.stamp()).plus_seconds(self.offset);
        sample.set_stamp(stamp);
        let Some(latest) = self.latest() else { return self.accept(sample, faults, out) };
        let step = stamp.seconds_since(latest);
        let gap = self.longer_of(GAP);
        let in_line = if self.is_ordered() { 0.0..=gap } else { -LATEST..=gap.max(LATEST) };

        if let Some((first, last)) = self.suspects.first().zip(self.suspects.last()) {
            let (jump, onward) = (first.stamp().seconds_since(latest), stamp.seconds_since(last.stamp()));
            let witnesses = self.suspects.len() + 1;
            // Late samples end with a leap to the present. A clock that was set back runs on evenly.
            let (agrees, real) = if jump > 0.0 {
                (step > *in_line.end() && onward >= *in_line.start(), witnesses >= WITNESSES.1)
            } else {
                let far = jump < -LATEST;
                let lasted = stamp.seconds_since(first.stamp()) > GAP.0 || step >= 0.0;
                let even = if far { step < *in_line.start() } else { onward < -jump / 2.0 };
                let real = witnesses >= WITNESSES.0 && (far || (lasted && jump < -self.longer_of(CROSSING)));
                (onward >= *in_line.start() && even && (real || step < 0.0) && witnesses < MAX_RATE as usize, real)
            };
            if agrees {
                self.suspects.push(sample);
                if real {
                    self.believe(jump, faults, out);
                }
                return;
            }
            self.dismiss(faults);
        }
        if in_line.contains(&step) { self.accept(sample, faults, out) } else { self.suspects.push(sample) }
    }

    /// The suspects were right: the clock has jumped by so many seconds.
    fn believe(&mut self, jump: f64, faults: &mut Faults, out: &mut Vec<Timed>) {
        if jump < 0.0 {
            faults.measure(self.sensor, Fault::JumpedBack, -jump);
            self.span = None;
            self.spacing.iter_mut().for_each(Spacing::restart);
            out.push(Timed::JumpedBack);
        }
        for sample in std::mem::take(&mut self.suspects) {
            self.accept(sample, faults, out);
        }
    }

    /// Drops and counts the suspects, for whom nothing speaks.
    pub fn dismiss(&mut self, faults: &mut Faults) {
        let latest = self.latest().unwrap_or_default();
        for suspect in self.suspects.drain(..) {
            let late = (-LATEST..0.0).contains(&suspect.stamp().seconds_since(latest));
            faults.count(self.sensor, if late { Fault::Late } else { Fault::StrayStamp });
        }
    }

    fn accept(&mut self, mut sample: Sample, faults: &mut Faults, out: &mut Vec<Timed>) {
        if let Some(stamp) = self.admit(sample.stamp(), faults) {
            sample.set_stamp(stamp);
            out.push(Timed::Sample(sample));
        }
    }

    /// Takes a stamp that is believed, and gives the one to pass on.
    #[inline(always)]
    fn admit(&mut self, stamp: Stamp, faults: &mut Faults) -> Option<Stamp> {
        if stamp.seconds_since(self.second.0).abs() >= 1.0 {
            self.second = (stamp, 0);
        }
        self.second.1 = self.second.1.saturating_add(1);
        if self.second.1 > MAX_RATE {
            faults.count(self.sensor, Fault::TooFast);
            return None;
        }
        match self.latest().map(|latest| stamp.seconds_since(latest)) {
            Some(0.0) if self.is_ordered() && self.spacing.is_none() => faults.count(self.sensor, Fault::SharedStamp),
            Some(step) if step > 0.0 => self.learn_period(step, faults),
            _ => {}
        }
        let (_, latest) = self.span.get_or_insert((stamp, stamp));
        *latest = stamp.max(*latest);
        Some(if let Some(spacing) = &mut self.spacing { spacing.space(stamp) } else { stamp })
    }

    #[inline(always)]
    fn learn_period(&mut self, step: f64, faults: &mut Faults) {
        let period = *self.period.get_or_insert(step.min(SLOWEST));
        let gap = self.longer_of(GAP);
        if step > gap {
            faults.measure(self.sensor, Fault::Gap, step);
        }
        self.period = Some(period + 0.05 * (if step > gap { gap } else { step } - period));
    }
}
