//! When a position is given: at every range, and now and then while an aid carries the path through an outage.

use super::{Sample, Stamp};

/// The seconds between positions in an outage.
pub(crate) const BRIDGING_PERIOD: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cadence {
    /// The stamp of the last position that was given.
    pub last: Option<Stamp>,
}

impl Cadence {
    /// Whether the position at `stamp`, which follows from `sample`, is to be given. Stamps never go back.
    pub fn is_due(&self, sample: &Sample, stamp: Stamp) -> bool {
        match sample {
            _ if sample.is_radio() => self.last.is_none_or(|last| stamp >= last),
            // Odometry gives a position before the first range.
            Sample::Odometry(_) if self.last.is_none() => true,
            _ => self.last.is_some_and(|last| stamp >= last.plus_seconds(BRIDGING_PERIOD)),
        }
    }

    /// Whether any can be due, which spares working out a position at every sample of a fast IMU.
    pub fn may_be_due(&self, sample: &Sample) -> bool {
        sample.is_radio() || self.is_due(sample, sample.stamp())
    }
}
