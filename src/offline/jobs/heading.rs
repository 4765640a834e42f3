//! The result files of `heading`.

use super::{Job, Setup};
use crate::Estimator;
use crate::heading::{Calibration, HeadingEstimator};
use crate::offline::Error;
use crate::offline::outcome::Outcome;
use crate::sample::Sample;

pub(super) struct HeadingJob {
    estimator: HeadingEstimator,
}

impl Job for HeadingJob {
    type Estimator = HeadingEstimator;

    fn start(setup: Setup<'_, HeadingEstimator>) -> Result<Self, Error> {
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
