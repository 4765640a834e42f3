//! Calibration and heading with the gyro's help: an extended Kalman filter, run as several hypotheses.
//!
//! A field that stops fitting may have changed in the world, or on the sensor. Until the sensor turns
//! the two look alike. So the active [`Hypothesis`] coasts on the gyro, while a candidate with no prior
//! learns from the readings since the change. A stored calibration has a candidate beside it from the
//! start. If the candidate finds another offset it takes over; if it finds the same, it is the world's
//! field that changed. The previous hypothesis runs on for a minute, in case that was a mistake.

mod coverage;
mod filter;
mod gyro_drift;
mod hypothesis;
mod local_field;
mod selection;
mod soft_iron;
mod state;

use super::block::Block;
use super::compass::{YawCorrection, wrapped};
use super::iron::Iron;
use crate::sample::Stamp;
use hypothesis::Hypothesis;
use selection::{CANDIDATE_TIME, Decision, QUALIFYING_TIME, decide, is_contaminated, should_restart};
pub(super) use state::Conditions;
use state::LAG;

/// A local field above this share of the strength may hide a small step, and keeps a candidate running.
const SUSPICIOUS: f64 = 0.015;
/// Seconds between checkpoints: about what a disturbance takes to swell past the threshold.
const CHECKPOINT_TIME: f64 = 1.5;
/// Seconds for which a previous hypothesis is kept.
const RETENTION_TIME: f64 = 60.0;

#[derive(Clone, Debug)]
pub(super) struct FusedEstimator {
    active: Hypothesis,
    candidate: Option<Hypothesis>,
    previous: Option<Previous>,
    /// The angle by which north moved when a disturbance was taken for the new field, and the seconds for which the
    /// old field had held.
    jump: (f64, f64),
    /// The active hypothesis as it was one to two [`CHECKPOINT_TIME`]s ago, and less than one ago.
    checkpoints: [Option<Hypothesis>; 2],
    /// Whether this run's turns have borne out the active offset.
    verified: bool,
    /// How many times an offset was found to have changed.
    pub steps: u32,
}

/// An active hypothesis that was replaced while the field did not fit it. It returns if that field passes.
#[derive(Clone, Debug)]
struct Previous {
    hypothesis: Hypothesis,
    since: Stamp,
    steps: u32,
}

impl FusedEstimator {
    /// Starts from `iron`, which is used at once if it has converged.
    pub fn new(block: &Block, iron: &Iron) -> Self {
        Self {
            active: Hypothesis::new(block, iron),
            candidate: None,
            previous: None,
            jump: (0.0, 0.0),
            checkpoints: [None, None],
            verified: !iron.converged,
            steps: 0,
        }
    }

    pub fn iron(&self) -> &Iron {
        &self.active.iron
    }

    /// That of the last block.
    pub fn stamp(&self) -> Stamp {
        self.active.filter.stamp
    }

    pub fn lag(&self) -> f64 {
        self.active.filter.states.mean[LAG]
    }

    /// Nothing tells which of two fields was the Earth's. So the old north stays within three standard deviations
    /// until the new field has lasted longer.
    pub fn correction(&self) -> Option<YawCorrection> {
        let (angle, held) = self.jump;
        let sigma = if held > 0.0 { angle / 3.0 * held / held.max(self.active.filter.field_time) } else { 0.0 };
        self.active.correction().map(|own| YawCorrection { variance: own.variance + sigma * sigma, ..own })
    }

    pub fn disturbed(&self) -> bool {
        self.active.filter.disturbed
    }

    /// The levelled frame has turned by an unknown angle. The iron stays.
    pub fn lose_frame(&mut self) {
        self.active.filter.has_field = false;
        self.candidate.iter_mut().for_each(|candidate| candidate.filter.has_field = false);
        (self.previous, self.checkpoints) = (None, [None, None]);
    }

    pub fn update(&mut self, block: &Block, conditions: &Conditions) {
        if !block.measured {
            (self.candidate, self.previous, self.checkpoints) = (None, None, [None, None]);
            self.active.update(block, conditions);
            return;
        }
        let was_calm = self.active.filter.inlier_time > QUALIFYING_TIME;
        if self.active.update(block, conditions).is_none() || is_contaminated(&self.active, conditions) {
            (self.active, self.checkpoints) = (self.fresh_hypothesis(block), [None, None]);
            return;
        }
        let onset = was_calm && self.disturbed();
        if onset {
            self.roll_back(block, conditions);
        }
        self.keep_checkpoint();
        self.restore_previous(block, conditions);

        let active = &self.active.filter;
        let disturbed = active.disturbed;
        let recovering = self.candidate.is_some() && active.inlier_time < QUALIFYING_TIME;
        // A rough field is the rule indoors, so its candidate runs for only a third of the time.
        let due = active.field_time % (3.0 * CANDIDATE_TIME) < CANDIDATE_TIME;
        let rough =
            due && (active.settled || active.coverage.has_turned()) && active.local.roughness > SUSPICIOUS.powi(2);
        if self.verified && !disturbed && !recovering && !rough {
            self.candidate = None;
            return;
        }
        // At the onset of a disturbance, only the readings from now on can tell what it is.
        let going = !(onset && self.verified)
            && self.candidate.as_mut().is_some_and(|candidate| {
                candidate.update(block, conditions).is_some() && !should_restart(candidate, conditions)
            });
        if going {
            self.select(block, conditions);
        } else {
            self.candidate = Some(self.fresh_hypothesis(block));
        }
    }

    /// Takes back what was learnt while a disturbance swelled unnoticed.
    fn roll_back(&mut self, block: &Block, conditions: &Conditions) {
        let converged = self.iron().converged;
        if let Some(mut earlier) = self.checkpoints[0].take().filter(|earlier| earlier.iron.converged == converged) {
            // It only catches up with this block, and must not learn from it however long ago it stopped.
            (earlier.filter.disturbed, earlier.filter.inlier_time) = (true, -QUALIFYING_TIME);
            if earlier.update(block, conditions).is_some() {
                earlier.filter.inlier_time = 0.0;
                self.active = earlier;
            }
        }
    }

    fn keep_checkpoint(&mut self) {
        let filter = &self.active.filter;
        let age = |kept: &Hypothesis| filter.field_time - kept.filter.field_time;
        let newest = self.checkpoints[1].as_ref().map(age);
        if filter.disturbed || newest.is_some_and(|age| age < 0.0) {
            self.checkpoints.iter_mut().for_each(|kept| *kept = None);
        } else if newest.is_none_or(|age| age > CHECKPOINT_TIME) {
            self.checkpoints.swap(0, 1);
            self.checkpoints[1] = Some(self.active.clone());
        }
    }

    /// Brings back the previous hypothesis if the field fits it again and not its successor.
    fn restore_previous(&mut self, block: &Block, conditions: &Conditions) {
        let Some(Previous { hypothesis, since, steps }) = &mut self.previous else { return };
        let lapsed = !(0.0..RETENTION_TIME).contains(&block.stamp.seconds_since(*since));
        if lapsed || hypothesis.update(block, conditions).is_none() {
            self.previous = None;
        } else if hypothesis.filter.inlier_time > CHECKPOINT_TIME
            && (self.active.filter.disturbed || !self.active.iron.converged)
        {
            std::mem::swap(&mut self.active, hypothesis);
            (self.steps, self.previous, self.jump) = (*steps, None, (0.0, 0.0));
        }
    }

    /// A hypothesis that takes the active calibration for no more than a guess.
    fn fresh_hypothesis(&self, block: &Block) -> Hypothesis {
        let mut guess =
            if self.iron().converged || self.iron().coverage >= 1.0 { *self.iron() } else { Iron::unknown() };
        guess.converged = false;
        Hypothesis::new(block, &guess)
    }

    /// Acts on what the candidate has shown.
    fn select(&mut self, block: &Block, conditions: &Conditions) {
        let (old, verified) = (&self.active, &mut self.verified);
        let Some(decision) = self.candidate.as_ref().and_then(|new| decide(old, new, verified, conditions)) else {
            return;
        };
        let coasting = old.filter.disturbed && old.iron.converged;
        let (carried, held) = (old.correction().filter(|_| coasting && self.verified), old.filter.field_time);
        if coasting && self.previous.is_none() {
            self.previous = Some(Previous { hypothesis: old.clone(), since: block.stamp, steps: self.steps });
        }
        if matches!(decision, Decision::NewField) {
            (self.active.filter.has_field, self.active.filter.known_strength) = (false, None);
            self.active.update(block, conditions);
        } else if let Some(candidate) = self.candidate.take() {
            (self.active, self.verified) = (candidate, true);
        }
        self.steps += u32::from(matches!(decision, Decision::Step));
        if let Some((old, new)) = carried.zip(self.active.correction()) {
            self.jump = (wrapped(new.angle - old.angle), held);
        }
        self.checkpoints = [None, None];
    }
}
