//! Fields that change in the world, and offsets that change on the sensor.

use plumbline::gravity::{self, GravityEstimator};

use super::*;

/// A field of 25 µT that swells and fades from `from` to `to`.
fn passing(from: f64, to: f64) -> impl Fn(f64) -> Vector3<f64> {
    let size = Profile::new([(from, 0.0), (from + 2.0, 1.0), (to - 2.0, 1.0), (to, 0.0)]);
    move |time| Vector3::new(20.0, 8.0 * (0.5 * time).sin(), 15.0) * size.at(time) * MICRO
}

#[test]
fn heading_coasts_through_a_disturbance_and_says_so() {
    for seed in 1..=3 {
        let scene = scene(Motion::walker(100.0, 1.8, seed), seed);
        let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, passing(55.0, 75.0)));
        run.assert_within(40.0, 100.0, 2.5);
        assert!(run.between(57.0, 73.0).all(|row| row.estimate.disturbed));
        assert!(run.between(0.0, 55.0).chain(run.between(77.0, 100.0)).all(|row| !row.estimate.disturbed));
        let sigma = |time: f64| run.between(time, 100.0).next().unwrap().estimate.yaw_sigma;
        assert!(sigma(73.0) > sigma(57.0));
        run.assert_level_offset(&scene, offset(&scene), 1.0);
    }
}

#[test]
fn the_magnetometer_never_touches_the_tilt() {
    let scene = scene(Motion::tumble(40.0, 1), 1);
    let (mut heading, mut gravity) = (estimator(|_| {}), GravityEstimator::new(gravity::Config::default()).unwrap());
    for sample in with_world_field(&scene, passing(20.0, 30.0)) {
        heading.update(&sample);
        gravity.update(&sample);
        if let Some((ours, alone)) = heading.estimate().zip(gravity.estimate()) {
            let down = ours.world_from_sensor.inverse() * -Vector3::z();
            assert!((down - alone.gravity.normalize()).norm() < 1e-9);
        }
    }
    assert!(heading.undecided().is_none());
}

#[test]
fn a_step_in_the_offset_is_learnt_anew() {
    for (seed, size) in [(1, 60.0), (2, 20.0), (3, 8.0), (4, 3.0)] {
        let step = Noise::new(seed, 9).vector(1.0).normalize() * size * MICRO;
        let scene = scene(Motion::tumble(100.0, seed), seed);
        let run = Run::new(estimator(|_| {}), &scene, &with_field(&scene, |time| step * f64::from(time > 40.0)));
        run.assert_offset(offset(&scene) + step, 1.0);
        run.assert_within(25.0, 100.0, 4.0);
        assert!(run.between(70.0, 100.0).all(|row| !row.estimate.disturbed), "{size} µT");
    }
}

#[test]
fn a_payload_put_on_a_parked_robot_is_learnt_in_its_next_turn() {
    let scene = scene(spin(120.0, &[(4.0, 0.0), (24.0, 1.0), (80.0, 1.0), (100.0, 2.0)]), 1);
    let step = scene.rig.body_from_sensor.inverse() * Vector3::new(12.0, -9.0, 5.0) * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_field(&scene, |time| step * f64::from(time > 35.0)));
    assert!(run.between(36.0, 80.0).all(|row| row.estimate.disturbed));
    assert!(run.between(100.0, 120.0).all(|row| !row.estimate.disturbed));
    run.assert_within(20.0, 120.0, 4.0);
    run.assert_level_offset(&scene, offset(&scene) + step, 0.7);
}

#[test]
fn a_start_beside_steel_is_put_right_and_the_offset_kept() {
    let scene = scene(Motion::tumble(90.0, 2), 2);
    let steel = |time: f64| Vector3::new(15.0, 0.0, 10.0) * f64::from(time < 35.0) * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, steel));
    assert!(run.between(36.0, 50.0).all(|row| row.estimate.disturbed));
    assert!(run.between(60.0, 90.0).all(|row| !row.estimate.disturbed));
    run.assert_within(60.0, 90.0, 1.5);
    run.assert_offset(offset(&scene), 0.5);
}

#[test]
fn the_old_north_returns_when_a_long_disturbance_ends() {
    let scene = scene(Motion::tumble(100.0, 4), 4);
    let steel = |time: f64| Vector3::new(15.0, 0.0, 10.0) * f64::from((40.0..75.0).contains(&time)) * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, steel));
    run.assert_within(20.0, 59.0, 1.5);
    assert!(run.between(65.0, 75.0).all(|row| !row.estimate.disturbed && row.error_deg.abs() > 25.0));
    run.assert_within(78.0, 100.0, 1.5);
}

#[test]
fn a_disturbance_before_the_first_turn_does_not_spoil_the_calibration() {
    for seed in 1..=3 {
        let scene = scene(Motion::walker(80.0, 1.8, seed), seed);
        let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, passing(6.0, 18.0)));
        run.assert_within(55.0, 80.0, 3.0);
    }
}

/// A robot that makes a circle, then rocks gently on a straight course while `fault` of the time is
/// added to its gyro about the vertical.
fn with_gyro_fault(fault: impl Fn(f64) -> f64) -> Run {
    let yaw = Profile::new([(4.0, 0.0), (24.0, TAU)]);
    let attitude = move |time: f64| {
        UnitQuaternion::from_euler_angles(0.0, 0.0, yaw.at(time) + 0.05 * (4.0 * time).sin() * f64::from(time > TAU))
    };
    let scene = scene(Motion::from_path(300.0, |_| Vector3::zeros(), attitude), 1);
    let up = scene.rig.body_from_sensor.inverse() * Vector3::z();
    let mut samples = scene.samples();
    for sample in &mut samples {
        let time = seconds(sample);
        if let Sample::Imu(imu) = sample {
            imu.angular_velocity = imu.angular_velocity.map(|rate| rate + up * fault(time).to_radians());
        }
    }
    Run::new(estimator(|_| {}), &scene, &samples)
}

#[test]
fn a_yaw_that_the_gyro_lost_is_found_again_without_a_turn() {
    let run = with_gyro_fault(|time| if (60.0..60.2).contains(&time) { 250.0 } else { 0.0 });
    assert!(run.between(61.0, 69.0).all(|row| row.estimate.disturbed));
    run.assert_within(75.0, 300.0, 2.0);
}

#[test]
fn a_gyro_bias_that_changes_in_motion_is_followed() {
    with_gyro_fault(|time| (time - 60.0).max(0.0) * 0.002).assert_within(30.0, 300.0, 3.0);
    with_gyro_fault(|time| f64::from(time > 60.0) * 1.5).assert_within(110.0, 300.0, 3.0);
}

#[test]
fn lone_spikes_change_nothing() {
    let scene = scene(Motion::tumble(40.0, 3), 3);
    let spikes = |time: f64| Vector3::y() * if (time * 50.0).round() % 83.0 == 40.0 { 1e-3 } else { 0.0 };
    let run = Run::new(estimator(|_| {}), &scene, &with_field(&scene, spikes));
    run.assert_within(25.0, 40.0, 1.0);
    run.assert_offset(offset(&scene), 0.5);
}

#[test]
fn a_silent_magnetometer_is_coasted_over_and_taken_up_again() {
    let scene = scene(Motion::walker(120.0, 1.8, 1), 1);
    let mut samples = scene.samples();
    samples.retain(|sample| matches!(sample, Sample::Imu(_)) || !(60.0..90.0).contains(&seconds(sample)));
    let run = Run::new(estimator(|_| {}), &scene, &samples);
    run.assert_within(40.0, 120.0, 3.0);
    let sigma = |time: f64| run.between(time, 120.0).next().unwrap().estimate.yaw_sigma;
    assert!(sigma(89.0) > sigma(60.0) && sigma(110.0) < sigma(89.0));
}
