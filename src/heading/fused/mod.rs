//! Calibration and heading with the gyro's help.
//!
//! A field that stops fitting may have changed in the world, or on the sensor. Until the sensor turns
//! the two look alike. So the incumbent [`Hypothesis`] coasts on the gyro, while a challenger that
//! knows nothing learns from the readings since the change. A stored calibration is challenged from
//! the start. If the challenger finds another offset it takes over; if it finds the same, it is the
//! world's field that changed. A deposed incumbent runs on for a minute, in case that was a mistake.

mod coverage;
mod drift;
mod filter;
mod hypothesis;
mod kalman;
mod local;
mod soft_iron;
mod trial;

use nalgebra::Vector3;

use super::block::Block;
use super::compass::Bearing;
use super::iron::Iron;
use crate::sample::Stamp;
use filter::LAG;
use hypothesis::Hypothesis;
use trial::{HEARING_TIME, Verdict, is_muddled, is_spent};

/// Seconds for which the incumbent must fit again before its challenger is dismissed.
const DISMISSAL_TIME: f64 = 5.0;
/// A local field above this share of the strength may hide a small step, and keeps a challenger running.
const SUSPICIOUS: f64 = 0.015;
/// Seconds between checkpoints: about what a disturbance takes to swell past the threshold.
const CHECKPOINT_TIME: f64 = 1.5;
/// Seconds for which a deposed hypothesis is kept.
const APPEAL_TIME: f64 = 60.0;

/// What the filters need to know beyond the readings.
#[derive(Clone, Copy, Debug)]
pub(super) struct Surroundings {
    /// Of the levelled frame, in rad and rad/s.
    pub tilt_sigma: f64,
    pub drift_sigma: f64,
    pub at_rest: bool,
    /// The dip by the Earth's model, in radians.
    pub inclination: Option<f64>,
    /// The offset that a published method has found, which heading must use.
    pub imposed: Option<Vector3<f64>>,
    pub two_axis: bool,
    pub disturbance_threshold: f64,
    pub new_field_time: f64,
    /// In radians.
    pub max_yaw_sigma: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Tracker {
    incumbent: Hypothesis,
    challenger: Option<Hypothesis>,
    deposed: Option<Deposed>,
    /// The incumbent as it was one to two [`CHECKPOINT_TIME`]s ago, and less than one ago.
    checkpoints: [Option<Hypothesis>; 2],
    /// Whether this run's turns have borne out the incumbent's offset.
    verified: bool,
    /// How many times an offset was found to have changed.
    pub steps: u32,
}

/// An incumbent that was replaced while the field did not fit it. It returns if that field passes.
#[derive(Clone, Debug)]
struct Deposed {
    hypothesis: Hypothesis,
    since: Stamp,
    steps: u32,
}

impl Tracker {
    /// Starts from `iron`, which is used at once if it has converged.
    pub fn new(block: &Block, iron: &Iron) -> Self {
        Self {
            incumbent: Hypothesis::new(block, iron),
            challenger: None,
            deposed: None,
            checkpoints: [None, None],
            verified: !iron.converged,
            steps: 0,
        }
    }

    pub fn iron(&self) -> &Iron {
        &self.incumbent.iron
    }

    pub fn lag(&self) -> f64 {
        self.incumbent.filter.states.mean[LAG]
    }

    pub fn bearing(&self) -> Option<Bearing> {
        self.incumbent.bearing()
    }

    pub fn disturbed(&self) -> bool {
        self.incumbent.filter.disturbed
    }

    /// The levelled frame has turned by an unknown angle. The iron stays.
    pub fn lose_frame(&mut self) {
        self.incumbent.filter.has_field = false;
        self.challenger.iter_mut().for_each(|challenger| challenger.filter.has_field = false);
        (self.deposed, self.checkpoints) = (None, [None, None]);
    }

    pub fn update(&mut self, block: &Block, surroundings: &Surroundings) {
        let was_calm = self.incumbent.filter.calm_time > HEARING_TIME;
        if self.incumbent.update(block, surroundings).is_none() || is_muddled(&self.incumbent, surroundings) {
            (self.incumbent, self.checkpoints) = (self.newcomer(block), [None, None]);
            return;
        }
        let onset = was_calm && self.disturbed();
        if onset {
            self.roll_back(block, surroundings);
        }
        self.keep_checkpoint();
        self.hear_deposed(block, surroundings);

        let incumbent = &self.incumbent.filter;
        let disturbed = incumbent.disturbed;
        let recovering = self.challenger.is_some() && incumbent.calm_time < DISMISSAL_TIME;
        let rough =
            (incumbent.settled || self.iron().coverage >= 1.0) && incumbent.local.roughness > SUSPICIOUS.powi(2);
        if self.verified && !disturbed && !recovering && !rough {
            self.challenger = None;
            return;
        }
        // At the onset of a disturbance, only the readings from now on can tell what it is.
        let going = !(onset && self.verified)
            && self.challenger.as_mut().is_some_and(|challenger| {
                challenger.update(block, surroundings).is_some() && !is_spent(challenger, disturbed, surroundings)
            });
        if going {
            self.judge(block, surroundings);
        } else {
            self.challenger = Some(self.newcomer(block));
        }
    }

    /// Takes back what was learnt while a disturbance swelled unnoticed.
    fn roll_back(&mut self, block: &Block, surroundings: &Surroundings) {
        let converged = self.iron().converged;
        if let Some(mut earlier) = self.checkpoints[0].take().filter(|earlier| earlier.iron.converged == converged) {
            // It only catches up with this block, and must not learn from it however long ago it stopped.
            (earlier.filter.disturbed, earlier.filter.calm_time) = (true, -HEARING_TIME);
            if earlier.update(block, surroundings).is_some() {
                earlier.filter.calm_time = 0.0;
                self.incumbent = earlier;
            }
        }
    }

    fn keep_checkpoint(&mut self) {
        let filter = &self.incumbent.filter;
        let age = |kept: &Hypothesis| filter.field_time - kept.filter.field_time;
        let newest = self.checkpoints[1].as_ref().map(age);
        if filter.disturbed || newest.is_some_and(|age| age < 0.0) {
            self.checkpoints.iter_mut().for_each(|kept| *kept = None);
        } else if newest.is_none_or(|age| age > CHECKPOINT_TIME) {
            self.checkpoints.swap(0, 1);
            self.checkpoints[1] = Some(self.incumbent.clone());
        }
    }

    /// Brings back the deposed hypothesis if the field fits it again and not its successor.
    fn hear_deposed(&mut self, block: &Block, surroundings: &Surroundings) {
        let Some(Deposed { hypothesis, since, steps }) = &mut self.deposed else { return };
        let lapsed = !(0.0..APPEAL_TIME).contains(&block.stamp.seconds_since(*since));
        if lapsed || hypothesis.update(block, surroundings).is_none() {
            self.deposed = None;
        } else if hypothesis.filter.calm_time > CHECKPOINT_TIME
            && (self.incumbent.filter.disturbed || !self.incumbent.iron.converged)
        {
            std::mem::swap(&mut self.incumbent, hypothesis);
            (self.steps, self.deposed) = (*steps, None);
        }
    }

    /// A hypothesis that takes the incumbent's calibration for no more than a guess.
    fn newcomer(&self, block: &Block) -> Hypothesis {
        let mut guess =
            if self.iron().converged || self.iron().coverage >= 1.0 { *self.iron() } else { Iron::unknown() };
        guess.converged = false;
        Hypothesis::new(block, &guess)
    }

    /// Acts on what the challenger has shown.
    fn judge(&mut self, block: &Block, surroundings: &Surroundings) {
        let verdict = trial::verdict(&self.incumbent, self.challenger.as_ref(), &mut self.verified, surroundings);
        if matches!(verdict, Verdict::Nothing) {
            return;
        }
        let (old, steps) = (&self.incumbent, self.steps);
        let coasting = old.filter.disturbed && old.iron.converged;
        let carried = old.bearing().filter(|_| coasting && self.verified);
        if coasting && self.deposed.is_none() {
            self.deposed = Some(Deposed { hypothesis: old.clone(), since: block.stamp, steps });
        }
        if matches!(verdict, Verdict::NewField) {
            (self.incumbent.filter.has_field, self.incumbent.filter.known_strength) = (false, None);
            self.incumbent.update(block, surroundings);
        } else if matches!(verdict, Verdict::Discredited) {
            (self.incumbent, self.challenger, self.verified) = (Hypothesis::new(block, &Iron::unknown()), None, true);
        } else if let Some(challenger) = self.challenger.take() {
            (self.incumbent, self.verified) = (challenger, true);
        }
        if matches!(verdict, Verdict::Step) {
            self.steps += 1;
            carried.iter().for_each(|carried| self.incumbent.inherit(carried));
        }
        self.checkpoints = [None, None];
    }
}
