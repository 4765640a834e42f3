//! All that came of one recording, and its `summary.json`.

use serde_json::{Map, Value, json};

use super::outcome::Outcome;
use super::stream::Stream;
use crate::sample::Stamp;
use crate::sample::gate::Gate;
use crate::sample::message::Sensor;

#[derive(Default)]
pub(crate) struct Results {
    pub outcomes: Vec<(&'static str, Outcome)>,
    pub streams: Vec<Stream>,
    /// What the reader found missing or odd.
    pub notes: Vec<String>,
    /// When the first message was logged.
    pub start: Option<Stamp>,
    /// What is worth storing, by estimator.
    pub calibrations: Map<String, Value>,
    /// The content of `report.html`.
    pub report: Option<String>,
    /// The files of the result folder, once they are in place.
    pub output: Option<Value>,
}

impl Results {
    /// All that was wrong with the input, a sentence each.
    pub fn warnings(&self) -> Vec<String> {
        let faults = self.streams.iter().flat_map(|stream| {
            stream.notices.iter().map(|notice| format!("{} ({}×): {notice}", stream.source, notice.count))
        });
        let mut warnings = self.notes.clone();
        // Fixes and velocities can share a file, and then its faults.
        for fault in faults {
            if !warnings.contains(&fault) {
                warnings.push(fault);
            }
        }
        warnings
    }

    /// Takes a sensor's counts from the first estimator that used it.
    pub fn account_for(&mut self, sensor: Sensor, source: &str, gate: &Gate) {
        if self.streams.iter().all(|stream| stream.sensor != sensor) {
            self.streams.push(Stream::new(sensor, source, gate));
        }
    }

    pub fn summary(&self) -> Value {
        let mut summary = Map::new();
        for (name, outcome) in &self.outcomes {
            let mut object = Map::from_iter([("converged".into(), outcome.reason.is_none().into())]);
            object.extend(outcome.reason.iter().map(|reason| ("reason".into(), json!(reason))));
            object.extend(outcome.summary.clone());
            summary.insert((*name).into(), object.into());
        }
        let mut input = Map::from_iter(self.streams.iter().map(Stream::json));
        input.insert("notes".into(), json!(self.notes));
        summary.insert("input".into(), input.into());
        summary.extend(self.output.clone().map(|output| ("output".into(), output)));
        summary.into()
    }
}
