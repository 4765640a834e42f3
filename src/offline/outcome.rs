//! What one estimator made of a recording, for programs and for people.

use nalgebra::{UnitQuaternion, Vector3};
use serde_json::{Map, Value, json};

use super::figure::Figure;
use crate::sample::message::Sensor;

#[derive(Debug, Default)]
pub(crate) struct Outcome {
    /// Why it did not converge, and what to do next. `None` if it did.
    pub reason: Option<String>,
    /// The sensor that is to blame for that, and its fault.
    pub fault: Option<(Sensor, String)>,
    /// Whether the reason is that up and down may be swapped, which holds for all that an IMU leads.
    pub doubts_up: bool,
    /// Its object in `summary.json`, apart from `converged` and `reason`.
    pub summary: Map<String, Value>,
    /// A few short lines for the terminal and the report; the first is the headline.
    pub findings: Vec<String>,
    /// `body_from_sensor`, where a mounting has converged.
    pub mounting: Option<UnitQuaternion<f64>>,
    /// The same as text to paste, with a title for each. The run adds it, since it knows the frames.
    pub snippets: Vec<(String, String)>,
    /// Tables for the report; the first row of each is its header.
    pub tables: Vec<Vec<Vec<String>>>,
    pub figures: Vec<Figure>,
}

impl Outcome {
    /// Adds a key to `summary.json`.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.summary.insert(key.into(), value.into());
    }

    /// Adds the warnings that the reason does not already give.
    pub fn warn(&mut self, mut warnings: Vec<String>) {
        warnings.retain(|warning| self.reason.as_ref() != Some(warning));
        if !warnings.is_empty() {
            self.set("warning", warnings.join("; "));
            self.findings.extend(warnings.iter().map(|warning| format!("warning: {warning}")));
        }
    }

    pub fn set_vector(&mut self, key: &str, vector: &Vector3<f64>) {
        self.set(key, json!([vector.x, vector.y, vector.z]));
    }
}
