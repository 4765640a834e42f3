//! The result files of `gait_frame`.

use super::{Job, Setup};
use crate::Estimator;
use crate::gait_frame::{Calibration, GaitFrameEstimator};
use crate::offline::Error;
use crate::offline::outcome::Outcome;
use crate::sample::Sample;

pub(super) struct GaitFrameJob {
    estimator: GaitFrameEstimator,
}

impl Job for GaitFrameJob {
    type Estimator = GaitFrameEstimator;

    fn start(setup: Setup<'_, GaitFrameEstimator>) -> Result<Self, Error> {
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
