//! Calibration and heading with the gyro's help.
//!
//! A field that stops fitting may have changed in the world, or on the sensor. Until the sensor turns
//! the two look alike. So the incumbent [`Hypothesis`] coasts on the gyro, while a challenger that
//! knows nothing learns from the readings since the change. A stored calibration is challenged from
//! the start. If the challenger finds another offset it takes over; if it finds the same, it is the
//! world's field that changed.

mod coverage;
mod filter;
mod hypothesis;
mod kalman;
mod soft_iron;

use nalgebra::Vector3;

use super::block::Block;
use super::compass::Bearing;
use super::iron::Iron;
use filter::LAG;
use hypothesis::Hypothesis;

/// Seconds for which a challenger must have fitted before it is heard.
const HEARING_TIME: f64 = 4.0;
/// Seconds for which the incumbent must fit again before its challenger is dismissed.
const DISMISSAL_TIME: f64 = 5.0;
/// Seconds after which a challenger that has turned but not converged starts again on newer data.
const TRIAL_TIME: f64 = 60.0;
/// Two offsets differ from this χ² (3 degrees of freedom, one chance in a thousand).
const DIFFERENT: f64 = 16.0;

/// What the filters need to know beyond the readings.
#[derive(Clone, Copy, Debug)]
pub(super) struct Surroundings {
    /// Of the levelled frame, in rad and rad/s.
    pub tilt_sigma: f64,
    pub drift_sigma: f64,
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
    /// Whether this run's turns have borne out the incumbent's offset.
    verified: bool,
    /// How many times an offset was found to have changed.
    pub steps: u32,
}

impl Tracker {
    /// Starts from `iron`, which is used at once if it has converged.
    pub fn new(block: &Block, iron: &Iron) -> Self {
        Self { incumbent: Hypothesis::new(block, iron), challenger: None, verified: !iron.converged, steps: 0 }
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
    }

    pub fn update(&mut self, block: &Block, surroundings: &Surroundings) {
        let was_calm = self.incumbent.filter.calm_time > HEARING_TIME;
        if self.incumbent.update(block, surroundings).is_none() {
            self.incumbent = self.newcomer(block);
            return;
        }
        let incumbent = &self.incumbent.filter;
        if self.verified && !incumbent.disturbed && (self.challenger.is_none() || incumbent.calm_time > DISMISSAL_TIME)
        {
            self.challenger = None;
            return;
        }
        let onset = was_calm && incumbent.disturbed && self.verified;
        let going = self.challenger.as_mut().is_some_and(|challenger| {
            !onset && challenger.update(block, surroundings).is_some() && !is_hopeless(challenger)
        });
        if going {
            self.judge(block, surroundings);
        } else {
            self.challenger = Some(self.newcomer(block));
        }
    }

    /// A hypothesis that takes the incumbent's calibration for no more than a guess.
    fn newcomer(&self, block: &Block) -> Hypothesis {
        let mut guess = if self.iron().converged { *self.iron() } else { Iron::unknown() };
        guess.converged = false;
        Hypothesis::new(block, &guess)
    }

    fn judge(&mut self, block: &Block, surroundings: &Surroundings) {
        let Some(challenger) = self.challenger.as_ref().filter(|rival| rival.filter.calm_time > HEARING_TIME) else {
            return;
        };
        let (old, new) = (&self.incumbent.iron, &challenger.iron);
        let disturbed = self.incumbent.filter.disturbed;
        let gap = new.offset - old.offset;
        let weight = (old.offset_covariance + new.offset_covariance).try_inverse();
        let differs = weight.is_some_and(|weight| gap.dot(&(weight * gap)) > DIFFERENT);
        let stepped = old.converged && new.converged && differs && (disturbed || !self.verified);
        if stepped || (disturbed && !old.converged) {
            self.steps += u32::from(stepped);
            self.incumbent = challenger.clone();
            (self.challenger, self.verified) = (None, true);
        } else if new.converged {
            self.verified = true;
            let incumbent = &mut self.incumbent.filter;
            if disturbed && challenger.filter.calm_time > surroundings.new_field_time.min(incumbent.field_time) {
                (incumbent.has_field, incumbent.known_strength) = (false, None);
                self.incumbent.update(block, surroundings);
            }
        }
    }
}

/// Whether a challenger would do better to start again: the field moved before it had learnt
/// anything, or it has had its chance.
fn is_hopeless(challenger: &Hypothesis) -> bool {
    let filter = &challenger.filter;
    if filter.coverage.has_turned() {
        (filter.disturbed && filter.settled) || (!filter.settled && filter.field_time > TRIAL_TIME)
    } else {
        filter.disturbed
    }
}
