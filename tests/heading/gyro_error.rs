//! A gyro that is worse than it seems, and a field that cannot be leant on.

use super::*;

/// The largest error over three stated standard deviations, while converged.
fn worst_ratio(run: &Run) -> f64 {
    let converged = run.rows.iter().filter(|row| row.estimate.converged);
    converged.map(|row| row.error_deg.abs() / (3.0 * row.estimate.yaw_sigma.to_degrees())).fold(0.0, f64::max)
}

fn with_gyro(mut samples: Vec<Sample>, change: impl Fn(Vector3<f64>) -> Vector3<f64>) -> Vec<Sample> {
    for sample in &mut samples {
        if let Sample::Imu(imu) = sample {
            imu.angular_velocity = imu.angular_velocity.map(&change);
        }
    }
    samples
}

fn silence_magnetometer(samples: &mut Vec<Sample>, from: f64) {
    samples.retain(|sample| matches!(sample, Sample::Imu(_)) || seconds(sample) < from);
}

#[test]
fn the_bias_of_a_swinging_sensor_that_never_rests_is_learnt_from_the_field() {
    let attitude =
        |time: f64| UnitQuaternion::from_euler_angles(0.0, 0.5 * (6.0 * time).sin(), 2.0 * (0.25 * time).sin());
    let scene = scene(Motion::from_path(90.0, |_| Vector3::zeros(), attitude), 1);
    let bias = scene.rig.body_from_sensor.inverse() * Vector3::z() * 1.5_f64.to_radians();
    let steel = |time: f64| Vector3::new(20.0, 0.0, 15.0) * f64::from((60.0..75.0).contains(&time)) * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_gyro(with_world_field(&scene, steel), |rate| rate + bias));
    run.assert_within(40.0, 90.0, 2.0);
}

#[test]
fn the_scale_that_the_field_has_shown_carries_the_yaw_through_a_silence() {
    let keys = [(4.0, 0.0), (34.0, 2.0), (64.0, 0.0), (94.0, 2.0), (154.0, 7.0)];
    let scene = scene(spin(155.0, &keys), 2);
    let mut samples = with_gyro(scene.samples(), |rate| rate * 1.01);
    silence_magnetometer(&mut samples, 94.0);
    // The five circles alone would leave it 18° off.
    Run::new(estimator(|_| {}), &scene, &samples).assert_within(60.0, 155.0, 5.0);
}

#[test]
fn a_magnetometer_that_stays_silent_leaves_a_growing_sigma_and_then_no_heading() {
    let circling = |time: f64| UnitQuaternion::from_euler_angles(0.0, 0.0, 0.2 * (time - 4.0).max(0.0));
    let mut scene = scene(Motion::from_path(1500.0, |_| Vector3::zeros(), circling), 3);
    (scene.rig.imu.as_mut().unwrap().rate, sensor(&mut scene).rate) = (25.0, 25.0);
    let mut samples = with_gyro(scene.samples(), |rate| rate * 1.004);
    silence_magnetometer(&mut samples, 15.0);
    let run = Run::new(estimator(|_| {}), &scene, &samples);
    run.assert_within(15.0, 100.0, 5.0);
    assert!(worst_ratio(&run) < 1.0 && run.between(18.0, 1500.0).all(|row| row.estimate.disturbed));
    assert!(run.between(1400.0, 1500.0).all(|row| !row.estimate.converged));
    assert!(run.heading.undecided().unwrap().contains("behind the IMU"));
}

#[test]
fn a_north_that_has_jumped_keeps_the_old_one_within_three_sigma() {
    let scene = scene(Motion::tumble(75.0, 4), 4);
    let steel = |time: f64| Vector3::new(15.0, 0.0, 10.0) * f64::from(time > 40.0) * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, steel));
    assert!(run.between(65.0, 75.0).all(|row| row.error_deg.abs() > 25.0));
    assert!(worst_ratio(&run) < 1.05, "{}", worst_ratio(&run));
}

#[test]
fn a_field_that_is_bent_for_long_stretches_widens_the_sigma() {
    let scene = scene(Motion::walker(200.0, 1.8, 5), 5);
    let bent = |time: f64| Vector3::new((0.11 * time).sin(), (0.17 * time).sin(), (0.13 * time).sin()) * 4.0 * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, bent));
    assert!(run.between(100.0, 200.0).all(|row| row.estimate.converged));
    assert!(run.between(60.0, 200.0).all(|row| row.error_deg.abs() < 3.0 * row.estimate.yaw_sigma.to_degrees()));
}

#[test]
fn nothing_is_stored_while_the_gyro_contradicts_the_accelerometer() {
    let scene = scene(Motion::tumble(60.0, 6), 6);
    let (sound, faulty): (Vec<_>, Vec<_>) = scene.samples().into_iter().partition(|sample| seconds(sample) < 30.0);
    let heading = Run::new(estimator(|_| {}), &scene, &sound).heading;
    assert!(heading.calibration().is_some());
    assert!(Run::new(heading, &scene, &with_gyro(faulty, |rate| -rate)).heading.calibration().is_none());
}
