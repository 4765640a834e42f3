//! Steps the filter, and decides which sensors it may believe.
//!
//! While an aid is in use, a second filter runs without it. Gyro and aids are judged by that one,
//! and it takes over when the aid is set aside, so that nothing of a bad aid stays behind.

mod aid;
mod divergence;
pub(super) mod fault;
mod gyro;
mod sign;
pub(super) mod spikes;

use super::aids::Aids;
use super::filter::{Filter, Log, strapdown::Block};
use crate::sample::Stamp;
use aid::AidCheck;
use divergence::Divergence;
use fault::Fault;
use gyro::GyroCheck;
use sign::SignCheck;

/// What became of the filter in a step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    Kept,
    /// The unaided filter has taken its place.
    Replaced,
    /// It has lost tilt, and must be restarted.
    Diverged,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Health {
    divergence: Divergence,
    unaided: Option<(Filter, Divergence)>,
    pub aids: AidCheck,
    gyro: GyroCheck,
    sign: SignCheck,
    pub fault: Option<Fault>,
    /// The least standard deviation of tilt that may be stated, in radians.
    pub sigma_floor: f64,
    /// The same for a wrong sign alone, which was as wrong before it showed.
    pub sign_floor: f64,
}

impl Health {
    /// Steps `filter` over a block whose middle is `now`. Fills `log`, if given.
    pub fn step(&mut self, filter: &mut Filter, aids: &mut Aids, block: &Block, now: Stamp, log: Log) -> Outcome {
        if self.unaided.is_none() && aids.used.ready.is_some() {
            self.unaided = Some((filter.without_aid(), self.divergence.clone()));
        }
        let held = filter.step(block, now, &mut aids.used.ready, log)
            && !self.divergence.update(block, &filter.motion, filter.source().is_some());
        let unaided_held = self.unaided.as_mut().map_or(held, |(unaided, divergence)| {
            unaided.step(block, now, &mut None, None) && !divergence.update(block, &unaided.motion, false)
        });

        let reference = self.unaided.as_ref().map_or(&*filter, |(unaided, _)| unaided);
        self.gyro.update(block, reference);
        if aids.is_heard() {
            self.sign.follow(block, reference);
            aids.checked.iter().flat_map(|reports| &reports.ready).for_each(|report| self.sign.take(report, now));
        }
        // A gyro that is wrong would make every aid look wrong.
        if aids.is_heard() && self.gyro.fault().is_none() {
            self.aids.follow(&reference.motion, now);
            self.aids.screen(aids);
        } else if aids.is_heard() {
            self.aids.interrupt();
        }
        let suspect = filter.source().is_some_and(|source| self.aids.is_suspect(source));
        let disputed = if suspect { filter.tilt_from(reference) } else { 0.0 };
        let negated = self.sign.fault().or(self.aids.is_mirrored().then_some(Fault::NegatedAcceleration));
        // The estimate may be upside down.
        self.sign_floor = if negated.is_some() { std::f64::consts::PI } else { 0.0 };
        self.sigma_floor = self.gyro.sigma.max(disputed).max(self.sign_floor);
        // What was learnt during a fault is learnt anew after it, before it may be stored.
        if std::mem::replace(&mut self.fault, negated.or(self.gyro.fault())).is_some() && self.fault.is_none() {
            filter.reopen_bias();
            self.unaided.iter_mut().for_each(|(unaided, _)| unaided.reopen_bias());
        }

        let misled = filter.source().is_some_and(|source| self.aids.is_set_aside(source));
        if !unaided_held {
            self.unaided = held.then(|| (filter.without_aid(), self.divergence.clone()));
            self.interrupt();
        }
        if let Some(unaided) = self.unaided.take_if(|_| misled || !held) {
            (*filter, self.divergence) = unaided;
            return Outcome::Replaced;
        }
        if held { Outcome::Kept } else { Outcome::Diverged }
    }

    /// Notes a gap that the filter bridges.
    pub fn bridge(&mut self, seconds: f64) {
        self.unaided.take_if(|(unaided, _)| !unaided.bridge(seconds));
        self.interrupt();
    }

    /// Forgets the motion, and keeps what it knows of the sensors.
    pub fn restart(&mut self) {
        (self.unaided, self.divergence) = (None, Divergence::default());
        self.interrupt();
    }

    fn interrupt(&mut self) {
        self.aids.interrupt();
        self.gyro.interrupt();
    }

    /// The filter's standard deviation of tilt, widened by what the sensors disagree on.
    pub fn tilt_sigma(&self, filter: &Filter) -> f64 {
        filter.tilt_sigma().max(self.sigma_floor)
    }
}
