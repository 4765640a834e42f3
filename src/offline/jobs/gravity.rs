//! The result files of `gravity`.

use super::{Job, Setup};
use crate::Estimator;
use crate::gravity::{Calibration, GravityEstimator};
use crate::offline::Error;
use crate::offline::outcome::Outcome;
use crate::sample::Sample;

pub(super) struct GravityJob {
    estimator: GravityEstimator,
}

impl Job for GravityJob {
    type Estimator = GravityEstimator;

    fn start(setup: Setup<'_, GravityEstimator>) -> Result<Self, Error> {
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
