//! The result files of `vehicle_frame`.

use super::{Job, Setup};
use crate::Estimator;
use crate::offline::Error;
use crate::offline::outcome::Outcome;
use crate::sample::Sample;
use crate::vehicle_frame::{Calibration, VehicleFrameEstimator};

pub(super) struct VehicleFrameJob {
    estimator: VehicleFrameEstimator,
}

impl Job for VehicleFrameJob {
    type Estimator = VehicleFrameEstimator;

    fn start(setup: Setup<'_, VehicleFrameEstimator>) -> Result<Self, Error> {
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
