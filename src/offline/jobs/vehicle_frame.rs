//! The result files of `vehicle_frame`.

use super::mounting::Log;
use super::{Job, Setup};
use crate::Estimator;
use crate::offline::Error;
use crate::offline::outcome::Outcome;
use crate::pipeline::Follower;
use crate::sample::Sample;
use crate::vehicle_frame::{Calibration, Conclusion, Finding, VehicleFrameEstimator};

pub(super) struct VehicleFrameJob {
    log: Log,
}

impl Follower<VehicleFrameEstimator> for VehicleFrameJob {
    type Error = Error;

    fn update(&mut self, estimator: &mut VehicleFrameEstimator, sample: &Sample) -> Result<(), Error> {
        estimator.update(sample);
        let Sample::Imu(imu) = sample else { return Ok(()) };
        self.log.update(imu.stamp, estimator.revision(), estimator.estimate())
    }
}

impl Job for VehicleFrameJob {
    type Estimator = VehicleFrameEstimator;

    fn start(setup: Setup<'_, VehicleFrameEstimator>) -> Result<Self, Error> {
        Ok(Self { log: Log::create(setup.context, "vehicle_frame.csv")? })
    }

    fn finish(self, estimator: &mut VehicleFrameEstimator) -> Result<(Outcome, Option<Calibration>), Error> {
        let Conclusion { learnt, is_given, moves } = estimator.conclude();
        let mounting = estimator.estimate();
        let mut outcome = Outcome { reason: estimator.undecided(), ..Outcome::default() };
        self.log.finish(mounting.as_ref(), &mut outcome)?;
        let lag = mounting.and_then(|mounting| mounting.lag);
        if let Some(lag) = lag {
            outcome.set("lag_s", lag);
        }
        if let Some(Finding { aid, distance, correlation, mounting, .. }) = learnt {
            outcome.set("aid", aid.key());
            outcome.set("distance_m", distance);
            if let Some(correlation) = correlation {
                outcome.set("correlation", correlation);
            }
            let lag =
                mounting.lag.filter(|_| mounting.converged).map_or(String::new(), |lag| format!(", lag {lag:.2} s"));
            outcome.findings.push(format!("{distance:.0} m with {}: Q {:.2}{lag}", aid.name(), mounting.quality));
        }
        outcome.set("from_calibration", is_given);
        outcome.set("moves", moves);
        if is_given {
            outcome.findings.push("this is the stored mounting: the drive neither improves nor contradicts it".into());
        } else if moves > 0 {
            outcome.findings.push(format!("the sensor moved ({moves}×); only the driving since then counts"));
        }
        Ok((outcome, estimator.calibration()))
    }
}
