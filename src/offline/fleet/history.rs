//! One quantity over a robot's recordings: where it changed for good, and where one recording stands alone.

use super::quantity::{Quantity, Reading};
use super::record::Record;

/// Recordings are known by their place in the robot's order.
pub(super) struct History {
    pub quantity: Quantity,
    pub readings: Vec<Option<Reading>>,
    pub changes: Vec<Change>,
    /// Readings that contradict those before and after, which agree with each other.
    pub outliers: Vec<(usize, Step)>,
}

pub(super) struct Change {
    /// The first recording that shows it.
    pub at: usize,
    /// Whether it happened within that recording, and not before it.
    pub within: bool,
    /// `None` without a reading on either side.
    pub step: Option<Step>,
    /// Whether a second reading followed.
    pub confirmed: bool,
}

pub(super) struct Step {
    /// With its unit.
    pub size: String,
    pub sigmas: f64,
}

impl Step {
    fn between(from: &Reading, to: &Reading) -> Self {
        let space = if to.is_rotation() { "" } else { " " };
        Self { size: format!("{}{space}{}", to.digits(from.step_to(to).norm()), to.unit), sigmas: from.distance(to) }
    }
}

impl History {
    /// Each reading is held against the surest since the last change, so that a slow creep is found too.
    pub fn new(quantity: Quantity, records: &[&Record]) -> Self {
        let name = quantity.estimator();
        let readings: Vec<_> = records.iter().map(|record| quantity.read(record.calibrations.get(name)?)).collect();
        let (mut changes, mut outliers) = (Vec::new(), Vec::new());
        // An estimator's word that the sensor moved stands until a reading shows it back in its place.
        let (mut surest, mut seen) = (None::<&Reading>, None);
        for (at, reading) in readings.iter().enumerate() {
            if records[at].moved.iter().any(|estimator| estimator == name) {
                seen = Some(at);
            }
            let Some(reading) = reading else { continue };
            let (seen, next) = (seen.take(), readings[at + 1..].iter().flatten().next());
            let change =
                |step| Change { at: seen.unwrap_or(at), within: seen.is_some(), step, confirmed: next.is_some() };
            match surest {
                Some(old) if !old.contradicts(reading) => {
                    surest = Some(if reading.uncertainty() < old.uncertainty() { reading } else { old });
                }
                Some(old) if next.is_some_and(|next| !old.contradicts(next) && reading.contradicts(next)) => {
                    outliers.push((at, Step::between(old, reading)));
                }
                old => {
                    let step = old.map(|old| Step::between(old, reading));
                    changes.extend((step.is_some() || seen.is_some()).then(|| change(step)));
                    surest = Some(reading);
                }
            }
        }
        changes.extend(seen.map(|at| Change { at, within: true, step: None, confirmed: false }));
        Self { quantity, readings, changes, outliers }
    }

    /// Whether, as far as this quantity shows, what a recording has learnt of `wanted` holds today.
    ///
    /// A sensor that has moved meets other iron, and other iron may mean that it has moved. So every change outdates
    /// every quantity. Only the estimator that saw one happen has dropped what came before it.
    pub fn admits(&self, at: usize, wanted: Quantity) -> bool {
        let follows =
            |change: &Change| at > change.at || (at == change.at && (!change.within || wanted == self.quantity));
        self.changes.iter().all(follows) && self.outliers.iter().all(|(outlier, _)| *outlier != at)
    }
}
