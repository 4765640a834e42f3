//! What `range_slam` learnt of the IMU, the tags and the Earth, for the summary and the report.

use nalgebra::{Matrix3, Vector3};
use serde_json::{Value, json};

use super::tables::level_sigma;
use crate::offline::outcome::Outcome;
use crate::range_slam::{Beacon, Earth, ImuErrors, Map, Motion, TagPlace};

/// Adds keys to the summary, and a finding for each.
pub(super) fn describe(map: &Map, outcome: &mut Outcome) {
    if let Some(ImuErrors { gyro_bias, accelerometer_bias, range_delay }) = map.imu {
        let values = json!({
            "gyro_bias_rad_per_s": gyro_bias.as_slice(), "accelerometer_bias_m_per_s2": accelerometer_bias.as_slice(),
            "range_delay_s": range_delay,
        });
        outcome.set("imu", values);
        outcome.findings.push(format!(
            "IMU: gyro bias {} °/s, accelerometer bias {} m/s²; ranges are stamped {}",
            listed(&gyro_bias.map(f64::to_degrees)),
            listed(&accelerometer_bias),
            lateness(range_delay)
        ));
    }
    if map.imu.is_some() && map.tuning.motion == Motion::Planar && map.beacons.iter().any(|beacon| !beacon.surveyed) {
        let open = "the path is flat, so whether each beacon is above or below the tag is open; all are put above it";
        outcome.findings.push(open.into());
    }
    if let Some(errors) = map.odometry {
        outcome.findings.push(format!("odometry: scale {:.4}, stamped {}", errors.scale, lateness(errors.delay)));
    }
    if !map.tags.is_empty() {
        let entry = |tag: &TagPlace| json!({"name": tag.name, "lever_arm_m": tag.lever_arm.as_slice(), "sigma_m": tag.sigma.as_slice()});
        outcome.set("tags", Value::from_iter(map.tags.iter().map(entry)));
        outcome.findings.extend(map.tags.iter().map(|tag| {
            let name = if tag.name.is_empty() { "the tag".into() } else { format!("tag {}", tag.name) };
            let how = if is_given(tag) { "as given".into() } else { format!("to {:.2} m", tag.sigma.norm()) };
            format!("{name} is at {} m on the body, {how}", listed(&tag.lever_arm))
        }));
    }
    if let Some(earth) = &map.earth {
        tie(earth, outcome);
    }
}

fn tie(earth: &Earth, outcome: &mut Outcome) {
    let (origin, (yaw, yaw_sigma)) = (earth.locate(&Vector3::zeros()), earth.yaw());
    let covariance = earth.covariance(&Vector3::zeros(), &Matrix3::zeros());
    let values = json!({
        "latitude": origin.latitude, "longitude": origin.longitude, "altitude": origin.altitude, "yaw_rad": yaw,
        "horizontal_sigma_m": level_sigma(&covariance),
        "vertical_sigma_m": origin.altitude.map(|_| covariance.m33.sqrt()), "yaw_sigma_rad": yaw_sigma,
    });
    outcome.set("earth", values);
    outcome.findings.push(format!(
        "the origin is at latitude {:.7}°, longitude {:.7}° ± {:.2} m; x points {:.1}° ± {:.1}° left of east",
        origin.latitude,
        origin.longitude,
        level_sigma(&covariance),
        yaw.to_degrees(),
        yaw_sigma.to_degrees()
    ));
}

/// The beacons on the Earth, if they have a place there.
pub(super) fn table(map: &Map) -> Option<Vec<Vec<String>>> {
    let earth = map.earth.as_ref()?;
    let row = |beacon: &Beacon| {
        let place = earth.locate(&beacon.position);
        vec![
            beacon.name.to_string(),
            format!("{:.8}", place.latitude),
            format!("{:.8}", place.longitude),
            place.altitude.map(|altitude| format!("{altitude:.3}")).unwrap_or_default(),
            format!("{:.3}", level_sigma(&earth.covariance(&beacon.position, &beacon.covariance))),
        ]
    };
    let header = ["beacon", "latitude (°)", "longitude (°)", "altitude (m)", "horizontal sigma (m)"];
    Some([header.map(String::from).to_vec()].into_iter().chain(map.beacons.iter().map(row)).collect())
}

fn is_given(tag: &TagPlace) -> bool {
    tag.sigma == Vector3::zeros()
}

/// With two decimals, and no negative zero.
fn listed(vector: &Vector3<f64>) -> String {
    let [x, y, z] = vector.map(|value| (value * 100.0).round() / 100.0 + 0.0).into();
    format!("{x:.2}, {y:.2}, {z:.2}")
}

fn lateness(delay: f64) -> String {
    format!("{:.0} ms {}", 1e3 * delay.abs(), if delay < 0.0 { "early" } else { "late" })
}
