//! The stamps of one stream: zero, shared, late, stray, jumping and missing ones.

use super::Config;
use super::faults::{Fault, Faults};
use crate::sample::message::Sensor;
use crate::sample::{Sample, Stamp};

/// The most messages that one stream may stamp within a second. Fast IMUs reach 8000.
pub(super) const MAX_RATE: u32 = 50_000;
/// A stamp further back than this, in seconds, is not a late sample but another time.
const JUMP_BACK: f64 = 2.0;
/// A stamp further ahead than this, in seconds, is believed only once its successors agree.
const JUMP_AHEAD: f64 = 60.0;
/// How many samples in a row make a jump real.
const WITNESSES: usize = 3;
/// A pause is a gap beyond this many seconds and this many usual periods.
const GAP: (f64, f64) = (0.25, 8.0);
/// A stream has stopped beyond this many seconds and this many usual periods.
const STOP: (f64, f64) = (3.0, 10.0);
/// How far, in seconds, evenly spaced stamps may stray from those that the driver gave.
const SPACING_SLACK: f64 = 0.5;

#[derive(Clone, Debug)]
pub(super) enum Timed {
    Sample(Sample),
    JumpedBack,
}

#[derive(Clone, Debug)]
pub(super) struct Clock {
    sensor: Sensor,
    offset: f64,
    fixed_period: Option<f64>,
    /// A first zero stamp and its receipt: a clock that starts at zero, or a driver with none.
    first_zero: Option<(Sample, Stamp)>,
    /// Whether the last message had to take its time of receipt.
    unstamped: bool,
    latest: Option<Stamp>,
    spaced: Option<Stamp>,
    period: Option<f64>,
    suspects: Vec<Sample>,
    second: (Stamp, u32),
    /// Where each other stream stood when it first spoke after this one did.
    others: [Option<Stamp>; Sensor::ALL.len()],
    stopped: bool,
}

impl Clock {
    pub fn new(sensor: Sensor, config: &Config) -> Self {
        Self {
            sensor,
            offset: match sensor {
                Sensor::Mag => config.mag_time_offset,
                Sensor::Fix | Sensor::Velocity => config.fix_time_offset,
                Sensor::Odometry => config.odom_time_offset,
                Sensor::Imu | Sensor::Range => 0.0,
            },
            fixed_period: config.imu_period.filter(|_| sensor == Sensor::Imu),
            first_zero: None,
            unstamped: false,
            latest: None,
            spaced: None,
            period: None,
            suspects: Vec::new(),
            second: (Stamp::default(), 0),
            others: Default::default(),
            stopped: false,
        }
    }

    pub fn latest(&self) -> Option<Stamp> {
        self.latest
    }

    pub fn push(&mut self, sample: Sample, received: Stamp, faults: &mut Faults, out: &mut Vec<Timed>) {
        let zero = sample.stamp().nanos() == 0;
        if let Some((first, first_received)) = self.first_zero.take() {
            self.stamp(first, zero.then_some(first_received), faults, out);
        } else if zero && self.latest.is_none() && received.nanos() != 0 {
            self.first_zero = Some((sample, received));
            return;
        }
        // A clock that starts at zero, or loops to it, is no reason to prefer the time of receipt.
        let near_receipt = |latest: Stamp| received.seconds_since(latest).abs() < JUMP_AHEAD;
        let unstamped = zero && received.nanos() != 0 && (self.unstamped || self.latest.is_some_and(near_receipt));
        self.stamp(sample, unstamped.then_some(received), faults, out);
    }

    /// Counts this stream as stopped once `other` has run on for long without it.
    pub fn others_reached(&mut self, other: Sensor, now: Stamp, faults: &mut Faults) {
        let Some(period) = self.period.filter(|_| other != self.sensor && !self.stopped) else { return };
        let since = *self.others[other as usize].get_or_insert(now);
        if now.seconds_since(since) > STOP.0.max(STOP.1 * period) {
            self.stopped = true;
            faults.count(self.sensor, Fault::Stopped);
        }
    }

    fn stamp(&mut self, mut sample: Sample, instead: Option<Stamp>, faults: &mut Faults, out: &mut Vec<Timed>) {
        self.unstamped = instead.is_some();
        if self.unstamped {
            faults.count(self.sensor, Fault::ZeroStamp);
        }
        sample.set_stamp(instead.unwrap_or(sample.stamp()).plus_seconds(self.offset));
        let is_jump = |from: Stamp| !(-JUMP_BACK..JUMP_AHEAD).contains(&sample.stamp().seconds_since(from));
        let jumped = self.latest.is_some_and(is_jump);
        if !jumped || self.suspects.last().is_some_and(|last| sample.stamp().seconds_since(last.stamp()) < -JUMP_BACK) {
            self.suspects.drain(..).for_each(|_| faults.count(self.sensor, Fault::StrayStamp));
        }
        if !jumped {
            return self.accept(sample, faults, out);
        }
        self.suspects.push(sample);
        if self.suspects.len() == WITNESSES {
            let step = self.latest.map_or(0.0, |latest| self.suspects[0].stamp().seconds_since(latest));
            if step < 0.0 {
                faults.measure(self.sensor, Fault::JumpedBack, -step);
                (self.latest, self.spaced) = (None, None);
                out.push(Timed::JumpedBack);
            }
            for sample in std::mem::take(&mut self.suspects) {
                self.accept(sample, faults, out);
            }
        }
    }

    fn accept(&mut self, mut sample: Sample, faults: &mut Faults, out: &mut Vec<Timed>) {
        let stamp = sample.stamp();
        if stamp.seconds_since(self.second.0).abs() >= 1.0 {
            self.second = (stamp, 0);
        }
        self.second.1 = self.second.1.saturating_add(1);
        if self.second.1 > MAX_RATE {
            return faults.count(self.sensor, Fault::TooFast);
        }
        // Radios answer in rounds and on their own threads, so ranges may share stamps and cross.
        let ordered = self.sensor != Sensor::Range;
        match self.latest.map(|latest| stamp.seconds_since(latest)) {
            Some(step) if step < 0.0 && ordered => return faults.count(self.sensor, Fault::Late),
            Some(0.0) if ordered && self.fixed_period.is_none() => faults.count(self.sensor, Fault::SharedStamp),
            Some(step) if step > 0.0 => self.learn_period(step, faults),
            _ => {}
        }
        self.latest = self.latest.max(Some(stamp));
        (self.others, self.stopped) = (Default::default(), false);
        if let Some(period) = self.fixed_period {
            let spaced = match self.spaced.map(|last| last.plus_seconds(period)) {
                Some(next) if stamp.seconds_since(next) < SPACING_SLACK => next.min(stamp.plus_seconds(SPACING_SLACK)),
                _ => stamp,
            };
            self.spaced = Some(spaced);
            sample.set_stamp(spaced);
        }
        out.push(Timed::Sample(sample));
    }

    fn learn_period(&mut self, step: f64, faults: &mut Faults) {
        let period = self.period.get_or_insert(step);
        let longest = GAP.0.max(GAP.1 * *period);
        if step > longest {
            faults.measure(self.sensor, Fault::Gap, step);
        }
        *period += 0.05 * (step.min(longest) - *period);
    }
}
