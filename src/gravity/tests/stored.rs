//! The gyro's bias between runs.

use std::path::Path;

use super::*;
use crate::calibration::{self, Stored};
use crate::gravity::Calibration;

fn loaded(bias: Vector3<f64>) -> GravityEstimator {
    let mut estimator = estimator(Method::Filtered);
    estimator.load(Calibration { gyro_bias_rad_per_s: bias.into(), gyro_bias_sigma_rad_per_s: [1e-4; 3] });
    estimator
}

#[test]
fn a_file_of_version_1_loads() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/calibration/v1");
    let stored: Calibration = calibration::load(&folder).unwrap().unwrap();
    assert_below("bias", (Vector3::from(stored.gyro_bias_rad_per_s) - ImuModel::default().gyro_bias).norm(), 5e-4);
    let mut estimator = estimator(Method::Filtered);
    estimator.load(stored.clone());
    assert_eq!(estimator.calibration().as_ref(), Some(&stored));
    estimator.update_imu(&Imu::new(START, Vector3::z() * STANDARD_GRAVITY, Some(Vector3::x())));
    assert_eq!(estimator.estimate().unwrap().gyro_bias, Vector3::from(stored.gyro_bias_rad_per_s));
}

#[test]
fn unsound_values_are_refused_by_name() {
    let sound = Calibration { gyro_bias_rad_per_s: [0.0; 3], gyro_bias_sigma_rad_per_s: [1e-3; 3] };
    assert_eq!(sound.check(), Ok(()));
    for value in [f64::NAN, 2.0] {
        let error = Calibration { gyro_bias_rad_per_s: [0.0, value, 0.0], ..sound.clone() }.check();
        assert!(error.unwrap_err().contains("`gyro_bias_rad_per_s`"));
    }
    let error = Calibration { gyro_bias_sigma_rad_per_s: [0.0; 3], ..sound }.check();
    assert!(error.unwrap_err().contains("`gyro_bias_sigma_rad_per_s`"));
}

#[test]
fn the_bias_is_offered_once_known_and_outlives_a_restart_but_not_a_reset() {
    let samples = scene(Motion::rest(6.0, UnitQuaternion::identity()), 1).samples();
    assert_eq!(Run::new(estimator(Method::Filtered), &samples[..100]).estimator.calibration(), None);
    let mut estimator = Run::new(loaded(Vector3::zeros()), &samples).estimator;
    let learnt = estimator.calibration().unwrap();
    assert_below("bias", (Vector3::from(learnt.gyro_bias_rad_per_s) - ImuModel::default().gyro_bias).norm(), 5e-4);
    estimator.restart();
    assert_eq!((estimator.estimate(), estimator.calibration()), (None, Some(learnt)));
    estimator.reset();
    assert_eq!(estimator.calibration(), None);
}

#[test]
fn a_stored_bias_helps_a_start_on_the_move() {
    let gyro_bias = Vector3::new(0.05, -0.04, 0.045);
    let scene = scene_with(Motion::tumble(20.0, 1), ImuModel { gyro_bias, ..ImuModel::default() }, 1);
    let samples = altered(scene.samples(), |time, _| time > 9.0);
    let [cold, warm] = [estimator(Method::Filtered), loaded(gyro_bias)]
        .map(|estimator| Run::new(estimator, &samples).live_errors(&scene, 13.0).rms);
    assert_below("warm", warm, 0.7 * cold);
}

#[test]
fn a_stale_bias_is_overruled_at_rest_and_in_motion() {
    let truth = ImuModel::default().gyro_bias;
    let resting = scene(Motion::rest(20.0, UnitQuaternion::identity()), 1);
    let up = -resting.gravity(START).normalize();
    for error in [Vector3::new(0.05, -0.05, 0.05), 0.05 * up, -0.05 * up] {
        let run = Run::new(loaded(truth + error), &resting.samples());
        assert_below("at rest", (run.last().gyro_bias - truth).norm(), 1e-3);
    }
    let moving = scene(Motion::tumble(90.0, 1), 1);
    let run = Run::new(loaded(truth + Vector3::repeat(0.04)), &altered(moving.samples(), |time, _| time > 9.0));
    assert_below("in motion", (run.last().gyro_bias - truth).norm(), 2e-3);
}
