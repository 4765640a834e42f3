//! The result files of `range_slam`.

use super::{Job, Setup};
use crate::Estimator;
use crate::offline::Error;
use crate::offline::outcome::Outcome;
use crate::range_slam::{Calibration, RangeSlam};
use crate::sample::Sample;

pub(super) struct RangeSlamJob {
    estimator: RangeSlam,
}

impl Job for RangeSlamJob {
    type Estimator = RangeSlam;

    fn start(setup: Setup<'_, RangeSlam>) -> Result<Self, Error> {
        Ok(Self { estimator: setup.estimator })
    }

    fn update(&mut self, sample: &Sample) -> Result<(), Error> {
        self.estimator.update(sample);
        Ok(())
    }

    fn restart(&mut self) {
        self.estimator.restart();
    }

    fn finish(self) -> Result<(Outcome, Option<Calibration>), Error> {
        Ok((Outcome { reason: self.estimator.undecided(), ..Outcome::default() }, self.estimator.calibration()))
    }
}
