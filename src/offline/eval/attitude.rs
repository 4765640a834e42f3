//! Tilt and heading errors.

use std::f64::consts::SQRT_2;
use std::path::Path;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::{Error, Score, Series, degrees_between};

const QUATERNION: [&str; 4] = ["qw", "qx", "qy", "qz"];
/// Seconds that a filter gets to settle before its tilt counts.
const SETTLING: f64 = 10.0;
/// How near, in seconds, an estimate must be to a moment of the truth.
const TILT_WITHIN: f64 = 0.2;
const HEADING_WITHIN: f64 = 0.02;

pub(super) fn scores(results: &Path, truth: &Path) -> Result<Vec<Score>, Error> {
    let truth = Series::read(&truth.join("truth_attitude.csv"), QUATERNION)?;
    let mut scores = Vec::new();
    if !truth.0.is_empty() {
        for (file, key) in [("gravity.csv", "tilt_deg"), ("gravity_smoothed.csv", "tilt_smoothed_deg")] {
            scores.extend(tilt(key, &results.join(file), &truth)?);
        }
        for (file, key) in [("attitude.csv", "heading_deg"), ("attitude_smoothed.csv", "heading_smoothed_deg")] {
            scores.extend(heading(key, &results.join(file), &truth)?);
        }
    }
    Ok(scores)
}

/// The angle between estimated and true gravity.
fn tilt(key: &'static str, file: &Path, truth: &Series<4>) -> Result<Option<Score>, Error> {
    let (gravity, sigmas) = (Series::read(file, ["x", "y", "z"])?, Series::optional(file, ["sigma"]));
    let Some(start) = gravity.0.first().map(|(first, _)| first.plus_seconds(SETTLING)) else { return Ok(None) };
    let scored = &truth.0[truth.0.partition_point(|(stamp, _)| *stamp <= start)..];
    let errors = scored.iter().filter_map(|(stamp, attitude)| {
        let down = rotation(*attitude).inverse() * -Vector3::z();
        Some(degrees_between(&gravity.at(*stamp, TILT_WITHIN)?.into(), &down))
    });
    // The sigma is that about each of two axes.
    let sigmas = scored.iter().filter_map(|(stamp, _)| Some(SQRT_2 * sigmas.at(*stamp, TILT_WITHIN)?[0].to_degrees()));
    Ok(Score::over_time(key, &errors.collect::<Vec<_>>(), scored.len()).map(|score| score.stated(sigmas)))
}

/// The turn about the vertical between estimate and truth, over the second half, by when a
/// calibration has had its chance.
fn heading(key: &'static str, file: &Path, truth: &Series<4>) -> Result<Option<Score>, Error> {
    let (estimate, sigmas) = (Series::read(file, QUATERNION)?, Series::optional(file, ["yaw_sigma"]));
    let scored = &truth.0[truth.0.len() / 2..];
    let errors = scored.iter().filter_map(|(stamp, attitude)| {
        let error =
            (rotation(estimate.nearest(*stamp, HEADING_WITHIN)?) * rotation(*attitude).inverse()).to_rotation_matrix();
        Some((error[(1, 0)] - error[(0, 1)]).atan2(error[(0, 0)] + error[(1, 1)]).to_degrees())
    });
    let sigmas = scored.iter().filter_map(|(stamp, _)| Some(sigmas.nearest(*stamp, HEADING_WITHIN)?[0].to_degrees()));
    Ok(Score::over_time(key, &errors.collect::<Vec<_>>(), scored.len()).map(|score| score.stated(sigmas)))
}

fn rotation([w, x, y, z]: [f64; 4]) -> UnitQuaternion<f64> {
    UnitQuaternion::from_quaternion(Quaternion::new(w, x, y, z))
}
