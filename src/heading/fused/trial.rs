//! The rules by which a challenger wins, loses or starts again.

use super::Surroundings;
use super::hypothesis::Hypothesis;
use crate::heading::iron::PLANAR_COVERAGE;

/// Seconds for which a challenger must have fitted before it is heard.
pub(super) const HEARING_TIME: f64 = 4.0;
/// Seconds after which a challenger that has seen a wide turn starts again on newer data.
const TRIAL_TIME: f64 = 40.0;
/// The same for one that still finds the field [`MUDDLED`].
const FAILING_TIME: f64 = 8.0;
/// A local field above this share of the strength, before any turn, spoils what a filter learns.
const MUDDLED: f64 = 0.05;
/// Radians of tilt error from which the search for the tilt passes for turns of the sensor.
const UNLEVELLED: f64 = 0.06;
/// A challenger that leaves this many times less local field explains the readings better.
const SMOOTHER: f64 = 2.5;
/// A calibration is withdrawn once it has misfitted through this many radians of turning more than it
/// has fitted. One short turn can fit by chance, as with a magnetometer whose axes are not the IMU's.
const DISCREDIT: f64 = 2.0 * std::f64::consts::TAU;
/// Two offsets differ from this χ² (3 degrees of freedom, one chance in a thousand).
const DIFFERENT: f64 = 16.0;

/// What a challenger has shown.
pub(super) enum Verdict {
    Nothing,
    /// The offset has changed.
    Step,
    /// It explains the readings better, though its offset may be the same.
    BetterFit,
    /// The offset is the same, so it is the world's field that has changed.
    NewField,
    /// Neither fits, and the incumbent hardly ever did: its calibration is withdrawn.
    Discredited,
}

/// Holds a challenger against the incumbent `old`, and notes in `verified` if it bears that one out.
pub(super) fn verdict(
    old: &Hypothesis,
    challenger: Option<&Hypothesis>,
    verified: &mut bool,
    surroundings: &Surroundings,
) -> Verdict {
    let disturbed = old.filter.disturbed;
    let unrivalled = challenger.is_none_or(|new| !new.iron.converged);
    if disturbed && unrivalled && old.iron.converged && old.filter.local.turned_fitting < -DISCREDIT {
        return Verdict::Discredited;
    }
    let Some(new) = challenger.filter(|new| new.filter.calm_time > HEARING_TIME) else {
        return Verdict::Nothing;
    };
    if disturbed && !old.iron.converged {
        return Verdict::BetterFit;
    }
    if !(new.iron.converged && new.is_sharp(surroundings)) {
        return Verdict::Nothing;
    }
    let gap = new.iron.offset - old.iron.offset;
    let weight = (old.iron.offset_covariance + new.iron.offset_covariance).try_inverse();
    let differs = old.iron.converged && weight.is_some_and(|weight| gap.dot(&(weight * gap)) > DIFFERENT);
    let circled = new.iron.coverage >= PLANAR_COVERAGE;
    // A short run, or more soft-iron states, would seem smoother by fitting the local field too.
    let fair = new.filter.field_time > TRIAL_TIME / 2.0 && new.filter.freedom <= old.filter.freedom;
    let smoother = circled
        && (fair || !old.iron.converged)
        && new.filter.local.roughness * SMOOTHER * SMOOTHER < old.filter.local.roughness;
    // A field that the incumbent has hardly seen has no more right than the new one.
    let outlasted = new.filter.calm_time > surroundings.new_field_time.min(old.filter.field_time);
    // A step on the sensor leaves the Earth's field as it was. Anything else must last.
    let entitled = !disturbed || outlasted || new.sees_field_of(old);

    if differs && (!*verified || (entitled && (disturbed || smoother))) {
        return Verdict::Step;
    }
    *verified |= circled;
    match (smoother && entitled, disturbed && outlasted) {
        (true, _) => Verdict::BetterFit,
        (false, true) => Verdict::NewField,
        (false, false) => Verdict::Nothing,
    }
}

/// Whether a challenger would do better to start again: the field moved before it had learnt
/// anything or after it had settled, or it has had its chance.
pub(super) fn is_spent(challenger: &Hypothesis, needed: bool, surroundings: &Surroundings) -> bool {
    let filter = &challenger.filter;
    let tried = filter.field_time > TRIAL_TIME && !(needed && filter.settled);
    let failing = filter.field_time > FAILING_TIME && !filter.settled && filter.local.roughness > MUDDLED * MUDDLED;
    let upset = filter.disturbed && (filter.settled || !filter.coverage.has_turned());
    upset || is_muddled(challenger, surroundings) || ((tried || failing) && filter.coverage.share() >= PLANAR_COVERAGE)
}

/// Whether a filter has taken in a changing field before its first turn, or the swings of a tilt that
/// was still being found. It has little to lose by starting again, and would be slow to forget.
pub(super) fn is_muddled(hypothesis: &Hypothesis, surroundings: &Surroundings) -> bool {
    let filter = &hypothesis.filter;
    let changing = !filter.coverage.has_turned() && filter.local.roughness > MUDDLED * MUDDLED;
    let unlevelled = filter.found_at_tilt > UNLEVELLED.max(2.0 * surroundings.tilt_sigma);
    !filter.settled && (changing || unlevelled)
}
