//! Steps the filter, and decides which sensors it may believe.
//!
//! While an aid is in use, a second filter runs without it. Gyro and aids are judged by that one,
//! and it takes over when the aid is set aside, so that nothing of a bad aid stays behind.

use super::aids::{Aids, Source};
use super::audit::Audit;
use super::discord::Discord;
use super::filter::{Filter, Step};
use super::strapdown::Block;
use crate::sample::Stamp;

/// What became of the filter in a step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Ruling {
    Kept,
    /// The unaided filter has taken its place.
    Replaced,
    /// It has lost tilt, and must be restarted.
    Lost,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Referee {
    unaided: Option<Filter>,
    audit: Audit,
    discord: Discord,
    /// The standard deviation of tilt that the filter does not know of, in radians.
    doubt: f64,
}

impl Referee {
    /// Steps `filter` over a block whose middle is `now`. Fills `log`, if given.
    pub fn step(
        &mut self,
        filter: &mut Filter,
        aids: &mut Aids,
        block: &Block,
        now: Stamp,
        log: Option<&mut Option<Step>>,
    ) -> Ruling {
        if self.unaided.is_none() && aids.used.ready.is_some() {
            self.unaided = Some(filter.without_aid());
        }
        let held = filter.step(block, now, &mut aids.used.ready, log);
        let unaided_held = self.unaided.as_mut().map_or(held, |unaided| unaided.step(block, now, &mut None, None));

        let judge = self.unaided.as_ref().unwrap_or(filter);
        self.discord.update(block, &judge.motion, judge.tilt_sigma(), judge.at_rest(), !(held || unaided_held));
        // A gyro that is wrong would make every aid look wrong.
        if aids.is_heard() && !self.discord.distrusted {
            self.audit.follow(&judge.motion, now);
            aids.submit(&mut self.audit);
        } else if aids.is_heard() {
            self.audit.interrupt();
        }
        let suspect = filter.source().is_some_and(|source| self.audit.is_suspect(source));
        self.doubt = self.discord.sigma.max(if suspect { filter.tilt_from(judge) } else { 0.0 });

        let misled = filter.source().is_some_and(|source| self.audit.is_set_aside(source));
        if !unaided_held {
            self.unaided = held.then(|| filter.without_aid());
            self.interrupt();
        }
        if let Some(unaided) = self.unaided.take_if(|_| misled || !held) {
            *filter = unaided;
            return Ruling::Replaced;
        }
        if held { Ruling::Kept } else { Ruling::Lost }
    }

    /// Notes a gap that the filter bridges.
    pub fn bridge(&mut self, seconds: f64) {
        self.unaided.take_if(|unaided| !unaided.bridge(seconds));
        self.interrupt();
    }

    /// Forgets the motion, and keeps what it knows of the sensors.
    pub fn restart(&mut self) {
        self.unaided = None;
        self.interrupt();
    }

    fn interrupt(&mut self) {
        self.audit.interrupt();
        self.discord.interrupt();
    }

    /// The filter's standard deviation of tilt, widened by what the sensors disagree on.
    pub fn tilt_sigma(&self, filter: &Filter) -> f64 {
        filter.tilt_sigma().max(self.doubt)
    }

    pub fn doubt(&self) -> f64 {
        self.doubt
    }

    pub fn distrusts_gyro(&self) -> bool {
        self.discord.distrusted
    }

    pub fn has_set_aside(&self, source: Source) -> bool {
        self.audit.is_set_aside(source)
    }
}
