//! Model selection: when a candidate replaces the active hypothesis, and when it starts again.

use super::filter::OUTLIER;
use super::hypothesis::Hypothesis;
use super::state::Conditions;
use crate::heading::iron::PLANAR_COVERAGE;

/// Seconds for which a candidate must have fitted before it can be selected, and the active hypothesis
/// before it needs none.
pub(super) const QUALIFYING_TIME: f64 = 4.0;
/// Seconds for which a candidate runs beside a rough field.
pub(super) const CANDIDATE_TIME: f64 = 40.0;
/// A local field above this share of the strength, before any turn, spoils what a filter learns.
const CONTAMINATED: f64 = 0.05;
/// A candidate that leaves this many times less local field explains the readings better.
const SMOOTHER: f64 = 2.5;

/// What a candidate has shown.
pub(super) enum Decision {
    /// The offset has changed.
    Step,
    /// It explains the readings better, though its offset may be the same.
    BetterFit,
    /// The offset is the same, so it is the world's field that has changed.
    NewField,
}

/// Holds a candidate against the active hypothesis `old`, and notes in `verified` if it bears that one out.
pub(super) fn decide(
    old: &Hypothesis,
    candidate: &Hypothesis,
    verified: &mut bool,
    conditions: &Conditions,
) -> Option<Decision> {
    let disturbed = old.filter.disturbed;
    let new = Some(candidate).filter(|new| new.filter.inlier_time > QUALIFYING_TIME)?;
    if disturbed && !old.iron.converged {
        return Some(Decision::BetterFit);
    }
    if !(new.iron.converged && new.is_precise(conditions)) {
        return None;
    }
    if !old.iron.converged {
        return Some(Decision::BetterFit);
    }
    let gap = new.iron.offset - old.iron.offset;
    let weight = (old.iron.offset_covariance + new.iron.offset_covariance).try_inverse();
    let differs = weight.is_some_and(|weight| gap.dot(&(weight * gap)) > OUTLIER);
    let circled = new.iron.coverage >= PLANAR_COVERAGE;
    // A short run, or more soft-iron states, would seem smoother by fitting the local field too.
    let fair = new.filter.field_time > CANDIDATE_TIME / 2.0 && new.filter.model <= old.filter.model;
    let smoother = circled && fair && new.filter.local.roughness * SMOOTHER * SMOOTHER < old.filter.local.roughness;
    // A field that the active hypothesis has hardly seen has no more right than the new one.
    let outlasted = new.filter.inlier_time > conditions.new_field_time.min(old.filter.field_time);
    // A step on the sensor leaves the Earth's field as it was. Anything else must last.
    let eligible = !disturbed || outlasted || new.sees_field_of(old);

    if differs && (!*verified || (eligible && (disturbed || smoother))) {
        return Some(Decision::Step);
    }
    *verified |= circled;
    if smoother && eligible {
        Some(Decision::BetterFit)
    } else {
        (disturbed && outlasted).then_some(Decision::NewField)
    }
}

/// Whether a candidate would do better to start again: the field moved before it had learnt
/// anything, or after it had settled.
pub(super) fn should_restart(candidate: &Hypothesis, conditions: &Conditions) -> bool {
    let filter = &candidate.filter;
    let upset = filter.disturbed && (filter.settled || !filter.coverage.has_turned());
    upset || is_contaminated(candidate, conditions)
}

/// Whether a filter has taken in a changing field before its first turn, or the swings of a tilt that
/// was still being found. It has little to lose by starting again, and would be slow to forget.
pub(super) fn is_contaminated(hypothesis: &Hypothesis, conditions: &Conditions) -> bool {
    let filter = &hypothesis.filter;
    let changing = !filter.coverage.has_turned() && filter.local.roughness > CONTAMINATED * CONTAMINATED;
    !filter.settled && (changing || filter.was_unlevelled(conditions))
}
