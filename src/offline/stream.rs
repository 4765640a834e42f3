//! What became of one sensor's messages.

use serde_json::{Map, Value, json};

use crate::sample::gate::{Counts, Gate, Notice};
use crate::sample::message::Sensor;

pub(crate) struct Stream {
    pub sensor: Sensor,
    /// The topic or file.
    pub source: String,
    pub counts: Counts,
    /// The most messages in a row that held no usable sample.
    pub longest_unusable: u64,
    pub notices: Vec<Notice>,
}

impl Stream {
    pub fn new(sensor: Sensor, source: &str, gate: &Gate) -> Self {
        let notices = gate.notices().into_iter().filter(|notice| notice.sensor == sensor).collect();
        let (counts, longest_unusable) = (gate.counts(sensor), gate.longest_unusable(sensor));
        Self { sensor, source: source.into(), counts, longest_unusable, notices }
    }

    /// Its key and object in `summary.json` and in `info --json`.
    pub fn json(&self) -> (String, Value) {
        let fault = |notice: &Notice| json!({"count": notice.count, "message": notice.to_string()});
        let faults = Map::from_iter(self.notices.iter().map(|notice| (notice.fault.key().into(), fault(notice))));
        let Counts { received, used } = self.counts;
        let object = json!({"source": self.source, "received": received, "used": used, "dropped": received - used, "faults": faults});
        (self.sensor.role().into(), object)
    }
}
