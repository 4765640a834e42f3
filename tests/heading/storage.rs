//! Calibrations that last between runs.

use std::path::Path;

use plumbline::calibration::{self, Stored};
use plumbline::heading::{Calibration, MagnetometerCalibration};

use super::*;

/// Seconds in which the gravity estimator makes sure of the tilt at rest. Heading waits for no more.
const LEVELLED: f64 = 2.5;

fn learnt() -> Calibration {
    Run::of(&scene(Motion::tumble(40.0, 1), 1)).heading.calibration().unwrap()
}

fn loaded(calibration: Calibration) -> HeadingEstimator {
    let mut heading = estimator(|_| {});
    heading.load(calibration);
    heading
}

#[test]
fn the_first_format_still_loads() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/calibration/v1");
    let stored: Calibration = calibration::load(&folder).unwrap().unwrap();
    let bias = Vector3::from(stored.gyro.as_ref().unwrap().gyro_bias_rad_per_s);
    assert!((bias - ImuModel::default().gyro_bias).norm() < 1e-3);
    let iron = *loaded(stored).iron();
    assert!((iron.offset / MICRO - Vector3::new(18.0, -27.0, 12.0)).norm() < 0.3);
    assert!((iron.soft_iron.m11 - 1.06).abs() < 0.01 && (iron.soft_iron.m12 - 0.03).abs() < 0.01);
    assert!((iron.strength / MICRO - 48.7).abs() < 0.5 && iron.coverage == 1.0 && iron.converged);
}

#[test]
fn a_saved_calibration_gives_heading_at_once_and_at_rest() {
    let (folder, learnt) = (tempfile::tempdir().unwrap(), learnt());
    assert!(learnt.gyro.is_some());
    calibration::save(folder.path(), &learnt).unwrap();
    let stored: Calibration = calibration::load(folder.path()).unwrap().unwrap();
    assert_eq!(stored, learnt);
    let scene = scene(spin(30.0, &[(0.0, 0.3)]), 2);
    Run::new(loaded(stored), &scene, &scene.samples()).assert_within(LEVELLED, 30.0, 2.0);
}

#[test]
fn a_calibration_in_another_unit_is_dropped_and_learnt_anew() {
    let mut stored = learnt();
    let magnetometer = stored.magnetometer.as_mut().unwrap();
    magnetometer.offset_tesla = magnetometer.offset_tesla.map(|tesla| tesla / MICRO);
    magnetometer.field_strength_tesla /= MICRO;
    assert_eq!(stored.check(), Ok(()));
    let scene = scene(Motion::tumble(40.0, 2), 2);
    Run::new(loaded(stored), &scene, &scene.samples()).assert_within(20.0, 40.0, 2.0);
}

#[test]
fn a_calibration_from_level_turns_lasts_too() {
    let stored = Run::of(&scene(spin(30.0, &[(4.0, 0.0), (28.0, 1.5)]), 3)).heading.calibration().unwrap();
    let scene = scene(spin(40.0, &[(10.0, 0.6), (30.0, 0.0)]), 3);
    Run::new(loaded(stored), &scene, &scene.samples()).assert_within(LEVELLED, 40.0, 2.0);
}

#[test]
fn a_stale_file_of_the_wrong_strength_gives_no_heading_until_it_is_relearnt() {
    let mut scene = scene(spin(50.0, &[(15.0, 0.0), (35.0, 1.0)]), 2);
    let step = scene.rig.body_from_sensor.inverse() * Vector3::new(20.0, 10.0, -20.0) * MICRO;
    sensor(&mut scene).offset += step;
    let run = Run::new(loaded(learnt()), &scene, &scene.samples());
    assert!(run.converged_at() > Some(15.0));
    run.assert_within(35.0, 50.0, 2.0);
    run.assert_level_offset(&scene, offset(&scene), 0.7);
}

#[test]
fn a_stale_file_that_fits_at_rest_is_found_out_in_the_first_turn() {
    for size in [3.0, 10.0] {
        let mut scene = scene(spin(50.0, &[(10.0, 0.0), (30.0, 1.0)]), 2);
        let step = scene.rig.body_from_sensor.inverse() * Vector3::x() * size * MICRO;
        sensor(&mut scene).offset += step;
        let run = Run::new(loaded(learnt()), &scene, &scene.samples());
        run.assert_within(28.0, 50.0, 2.0);
        run.assert_level_offset(&scene, offset(&scene), 0.7);
    }
}

#[test]
fn a_sensor_said_to_be_calibrated_needs_no_turn() {
    let mut scene = scene(spin(10.0, &[(0.0, 0.4)]), 1);
    sensor(&mut scene).offset = Vector3::zeros();
    Run::new(estimator(|config| config.assume_calibrated = true), &scene, &scene.samples())
        .assert_within(LEVELLED, 10.0, 2.0);
}

#[test]
fn restart_keeps_the_calibration_and_reset_forgets_it() {
    let mut heading = Run::of(&scene(Motion::tumble(30.0, 1), 1)).heading;
    let scene = scene(spin(10.0, &[(0.0, 0.7)]), 5);
    heading.restart();
    let mut run = Run::new(heading, &scene, &scene.samples());
    run.assert_within(LEVELLED, 10.0, 2.0);
    run.heading.reset();
    assert!(run.heading.calibration().is_none());
    assert_eq!(Run::new(run.heading, &scene, &scene.samples()).converged_at(), None);
}

#[test]
fn a_run_without_the_magnetometer_keeps_its_stored_part() {
    let (stored, scene) = (learnt(), scene(spin(10.0, &[]), 1));
    let mut heading = estimator(|config| config.use_mag = false);
    heading.load(stored.clone());
    let kept = Run::new(heading, &scene, &scene.samples()).heading.calibration().unwrap();
    assert_eq!(kept.magnetometer.unwrap().offset_tesla, stored.magnetometer.unwrap().offset_tesla);
}

#[test]
fn unsound_values_are_refused_by_name() {
    type Damage = fn(&mut MagnetometerCalibration);
    let damages: [(&str, Damage); 8] = [
        ("offset_tesla", |stored| stored.offset_tesla[1] = f64::NAN),
        ("offset_covariance_tesla2", |stored| stored.offset_covariance_tesla2[0][0] = -1e-12),
        ("soft_iron", |stored| stored.soft_iron[0][1] = 0.3),
        ("soft_iron", |stored| stored.soft_iron = [[-1.0, 0.0, 0.0], [0.0, -1.0, 0.0], [0.0, 0.0, 1.0]]),
        ("soft_iron", |stored| stored.soft_iron[2][2] = f64::INFINITY),
        ("field_strength_tesla", |stored| stored.field_strength_tesla = 0.0),
        ("coverage", |stored| stored.coverage = 1.5),
        ("lag_s", |stored| stored.lag_s = 3.0),
    ];
    let sound = learnt();
    for (name, damage) in damages {
        let mut calibration = sound.clone();
        damage(calibration.magnetometer.as_mut().unwrap());
        assert!(calibration.check().unwrap_err().contains(name));
        assert!(!loaded(calibration).iron().converged);
    }
}

#[test]
fn the_second_format_still_loads() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/calibration/v2");
    let iron = *loaded(calibration::load(&folder).unwrap().unwrap()).iron();
    assert!((iron.offset / MICRO - Vector3::new(-27.0, 18.0, -12.0)).norm() < 0.3);
    // Its axes are `y,x,-z`, and it is turned by 0.03 rad about its own z.
    let field = iron.calibrate(&(iron.offset + iron.soft_iron * Vector3::x()));
    assert!((field - Vector3::new(-0.03, 1.0, 0.0)).norm() < 0.008, "{field}");
}

#[test]
fn the_first_format_means_the_imus_axes_and_goes_on_to_learn_a_misalignment() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/calibration/v1");
    let stored: Calibration = calibration::load(&folder).unwrap().unwrap();
    let first = stored.magnetometer.clone().unwrap();
    assert_eq!((&*first.axes, first.misalignment_rad), ("x,y,z", [0.0; 3]));
    let mut scene = scene(Motion::tumble(60.0, 3), 3);
    let turn = UnitQuaternion::from_euler_angles(0.0, 0.0, 0.01).to_rotation_matrix();
    sensor(&mut scene).soft_iron = plumbline::nalgebra::Matrix3::from(first.soft_iron) * turn;
    let learnt = Run::new(loaded(stored), &scene, &scene.samples()).heading.calibration().unwrap();
    assert!((learnt.magnetometer.unwrap().misalignment_rad[2] - 0.01).abs() < 0.004);
}

#[test]
fn unsound_axes_are_refused_by_name() {
    let (mut twice, mut turned) = (learnt(), learnt());
    twice.magnetometer.as_mut().unwrap().axes = "x,x,z".into();
    turned.magnetometer.as_mut().unwrap().misalignment_rad[0] = f64::NAN;
    assert!(twice.check().unwrap_err().contains("`axes`") && turned.check().unwrap_err().contains("misalignment_rad"));
}
