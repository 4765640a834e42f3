//! Errors of what does not change with time: hard iron, mountings and the step frequency.

use nalgebra::Vector3;
use serde_json::Value;

use super::{Score, degrees_between};

/// `facts` is `truth.json`, whose keys are those of the summary.
pub(super) fn scores(summary: &Value, facts: &Value) -> Vec<Score> {
    let axis = |estimator: &str, name: &str| {
        let found = Some(&summary[estimator]).filter(|found| found["converged"] == true)?;
        Some(degrees_between(&vector(&found[name])?, &vector(&facts[name])?))
    };
    let vehicle =
        axis("vehicle_frame", "forward").zip(axis("vehicle_frame", "up")).map(|(forward, up)| forward.max(up));
    let steps = summary["gait_frame"]["step_hz"].as_f64().zip(facts["step_hz"].as_f64());
    let (heading, stated) = (&summary["heading"], |estimator: &str| summary[estimator]["uncertainty_deg"].as_f64());
    let offset = vector(&heading["offset_tesla"])
        .and_then(|found| microtesla(&facts["offset_tesla"], |axis, truth| found[axis] - truth));
    let offset_sigma = vector(&heading["offset_sigma_tesla"])
        .and_then(|sigma| microtesla(&facts["offset_tesla"], |axis, _| sigma[axis]));
    [
        ("offset_microtesla", offset, offset_sigma),
        ("vehicle_axes_deg", vehicle, stated("vehicle_frame")),
        ("gait_left_deg", axis("gait_frame", "left"), stated("gait_frame")),
        ("step_frequency_percent", steps.map(|(found, truth)| (found / truth - 1.0).abs() * 100.0), None),
    ]
    .into_iter()
    .filter_map(|(key, value, sigma)| Some(Score::new(key, value?).stated(sigma)))
    .collect()
}

/// The length of a vector in tesla, along those axes for which the truth is not null.
fn microtesla(truth: &Value, part: impl Fn(usize, f64) -> f64) -> Option<f64> {
    let squares = (0..3).filter_map(|axis| Some(part(axis, truth[axis].as_f64()?).powi(2)));
    Some(squares.reduce(|sum, square| sum + square)?.sqrt() * 1e6)
}

fn vector(value: &Value) -> Option<Vector3<f64>> {
    Some(Vector3::new(value[0].as_f64()?, value[1].as_f64()?, value[2].as_f64()?))
}
