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
    [
        ("offset_microtesla", offset(&summary["heading"]["offset_tesla"], &facts["offset_tesla"])),
        ("vehicle_axes_deg", vehicle),
        ("gait_left_deg", axis("gait_frame", "left")),
        ("step_frequency_percent", steps.map(|(found, truth)| (found / truth - 1.0).abs() * 100.0)),
    ]
    .into_iter()
    .filter_map(|(key, value)| Some(Score::new(key, value?)))
    .collect()
}

/// The distance along those axes for which the truth is not null.
fn offset(found: &Value, truth: &Value) -> Option<f64> {
    let found = vector(found)?;
    let squares = (0..3).filter_map(|axis| Some((found[axis] - truth[axis].as_f64()?).powi(2)));
    Some(squares.reduce(|sum, square| sum + square)?.sqrt() * 1e6)
}

fn vector(value: &Value) -> Option<Vector3<f64>> {
    Some(Vector3::new(value[0].as_f64()?, value[1].as_f64()?, value[2].as_f64()?))
}
