//! What a run over several recordings keeps of each. It can be stored, and sent from one machine to another.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::quantity::Quantity;
use crate::offline::results::Results;
use crate::offline::stream::Stream;
use crate::sample::gate::Fault;
use crate::sample::message::Sensor;

/// A sensor has failed if it was frozen, or sent nothing usable in a row, for this share of its messages and at least
/// so many. Drivers start with a few blanks, and some pad every other message.
const OUTAGE: (f64, u64) = (0.01, 100);

/// What became of one recording.
pub(crate) struct Row {
    pub input: PathBuf,
    /// Its result folder, within the folder of the run.
    pub folder: String,
    /// Or why it could not be processed.
    pub record: Result<Record, String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    pub verdicts: Vec<Verdict>,
    /// The first stamp, in nanoseconds.
    pub(super) start: Option<i64>,
    /// The roles of the sensors that it holds.
    pub(super) sensors: Vec<String>,
    /// The role of each sensor that failed, and how.
    pub(super) failures: Vec<(String, String)>,
    /// What the estimators that converged have learnt from this recording, by their names.
    pub(super) calibrations: Map<String, Value>,
    /// The estimators that saw the sensor move within it.
    pub(super) moved: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Verdict {
    pub estimator: String,
    pub converged: bool,
    /// The headline if it converged, else the reason.
    pub detail: String,
}

impl Record {
    /// `loaded` is the folder of calibrations that the run started from.
    pub fn new(results: &Results, loaded: Option<&Path>) -> Self {
        let mut record = Self { start: results.start.map(|start| start.nanos()), ..Self::default() };
        for stream in results.streams.iter().filter(|stream| stream.counts.received > 0) {
            record.sensors.push(stream.sensor.role().into());
            record.fail(outage(stream).map(|cause| (stream.sensor, cause)));
        }
        for (name, outcome) in &results.outcomes {
            let (converged, detail) = (outcome.reason.is_none(), outcome.reason.as_ref().or(outcome.findings.first()));
            let detail = detail.cloned().unwrap_or_default();
            record.verdicts.push(Verdict { estimator: name.to_string(), converged, detail });
            record.fail(outcome.fault.clone());
            let Some(quantity) = Quantity::ALL.into_iter().find(|quantity| quantity.estimator() == *name) else {
                continue;
            };
            record.moved.extend(quantity.moved_within(&outcome.summary).then(|| name.to_string()));
            let is_learnt = |learnt: &&Value| converged && !loaded.is_some_and(|from| quantity.is_loaded(learnt, from));
            let learnt = results.calibrations.get(*name).filter(is_learnt);
            record.calibrations.extend(learnt.map(|learnt| (name.to_string(), learnt.clone())));
        }
        record
    }

    /// Keeps the first cause for each sensor that is calibrated. Receivers and radios lose their signal in sound health.
    fn fail(&mut self, fault: Option<(Sensor, String)>) {
        if let Some((sensor @ (Sensor::Imu | Sensor::Mag), cause)) = fault
            && self.failures.iter().all(|(role, _)| role != sensor.role())
        {
            self.failures.push((sensor.role().into(), cause));
        }
    }
}

/// Why a sensor was out for a part of the recording, which an estimator may well have bridged.
fn outage(stream: &Stream) -> Option<String> {
    let is_long = |count: u64| count >= OUTAGE.1 && count as f64 >= OUTAGE.0 * stream.counts.received as f64;
    let outages = stream.notices.iter().filter(|notice| match notice.fault {
        Fault::Stopped => true,
        Fault::Frozen | Fault::AngularVelocityFrozen => is_long(notice.count),
        fault => fault.drops() && is_long(notice.count.min(stream.longest_unusable)),
    });
    outages.max_by_key(|notice| notice.count).map(ToString::to_string)
}
