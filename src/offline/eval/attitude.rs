//! Tilt and heading errors.

use std::f64::consts::SQRT_2;
use std::ops::RangeInclusive;
use std::path::Path;

use nalgebra::{Matrix3, Quaternion, UnitQuaternion, Vector3};

use super::{Error, Score, Series, degrees_between};
use crate::sample::Stamp;

const QUATERNION: [&str; 4] = ["qw", "qx", "qy", "qz"];
/// Seconds that a filter gets to settle before its tilt counts.
const SETTLING: f64 = 10.0;
/// How near, in seconds, an estimate must be to a moment of the truth.
const TILT_WITHIN: f64 = 0.2;
const HEADING_WITHIN: f64 = 0.02;
/// A yaw whose sigma is more degrees than this is no answer, as while a robot has only stood.
const OPEN_YAW: f64 = 10.0;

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
        let error = rotation(estimate.nearest(*stamp, HEADING_WITHIN)?) * rotation(*attitude).inverse();
        Some(yaw_degrees(error.to_rotation_matrix().matrix()))
    });
    let sigmas = scored.iter().filter_map(|(stamp, _)| Some(sigmas.nearest(*stamp, HEADING_WITHIN)?[0].to_degrees()));
    Ok(Score::over_time(key, &errors.collect::<Vec<_>>(), scored.len()).map(|score| score.stated(sigmas)))
}

/// The tilt and the yaw errors of the orientations in a trajectory `file` during a `span`, once `turn` has laid its map on
/// the truth's.
pub(super) fn of_trajectory(
    [tilt_key, yaw_key]: [&'static str; 2],
    file: &Path,
    truth: &Path,
    (span, turn): (RangeInclusive<Stamp>, &Matrix3<f64>),
) -> Result<[Option<Score>; 2], Error> {
    let (estimate, sigmas) = (Series::optional(file, QUATERNION), Series::optional(file, ["tilt_sigma", "yaw_sigma"]));
    let mut scored = Series::read(&truth.join("truth_attitude.csv"), QUATERNION)?.0;
    scored.retain(|(stamp, _)| span.contains(stamp));
    let (mut tilts, mut yaws) = (Vec::new(), Vec::new());
    for (stamp, attitude) in &scored {
        let Some(found) = estimate.at(*stamp, TILT_WITHIN) else { continue };
        let error = turn * (rotation(found) * rotation(*attitude).inverse()).to_rotation_matrix();
        let stated = sigmas.at(*stamp, TILT_WITHIN).map(|sigmas| sigmas.map(f64::to_degrees));
        tilts.push((degrees_between(&(error * Vector3::z()), &Vector3::z()), stated.map(|[tilt, _]| SQRT_2 * tilt)));
        if stated.is_none_or(|[_, yaw]| yaw < OPEN_YAW) {
            yaws.push((yaw_degrees(&error), stated.map(|[_, yaw]| yaw)));
        }
    }
    Ok([(tilt_key, tilts), (yaw_key, yaws)].map(|(key, rows)| {
        let (errors, sigmas): (Vec<_>, Vec<_>) = rows.into_iter().unzip();
        Score::over_time(key, &errors, scored.len()).map(|score| score.stated(sigmas.into_iter().flatten()))
    }))
}

/// The part of a rotation that is about the vertical.
fn yaw_degrees(rotation: &Matrix3<f64>) -> f64 {
    (rotation.m21 - rotation.m12).atan2(rotation.m11 + rotation.m22).to_degrees()
}

fn rotation([w, x, y, z]: [f64; 4]) -> UnitQuaternion<f64> {
    UnitQuaternion::from_quaternion(Quaternion::new(w, x, y, z))
}
