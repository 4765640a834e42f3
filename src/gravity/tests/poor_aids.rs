//! Aids that pause, jump, stand still, run ahead or are too good to be true.

use super::*;
use crate::sample::Velocity;
use crate::sim::{GnssModel, OdometryModel};

fn with_gnss(motion: Motion, gnss: GnssModel) -> Scene {
    let mut scene = scene(motion, 3);
    scene.rig.gnss = Some(gnss);
    scene
}

fn fixes(jitter: f64) -> GnssModel {
    GnssModel { jitter, velocity_noise: None, ..GnssModel::default() }
}

/// The samples of a scene whose receiver gives velocities alone, less those for which `change` returns false.
fn velocities(scene: &Scene, mut change: impl FnMut(f64, &mut Velocity) -> bool) -> Vec<Sample> {
    let mut samples = scene.samples();
    samples.retain_mut(|sample| match sample {
        Sample::Velocity(velocity) => change(time(velocity.stamp), velocity),
        other => matches!(other, Sample::Imu(_)),
    });
    samples
}

#[test]
fn no_velocity_is_made_up_for_an_outage() {
    let scene = with_gnss(Motion::car(150.0, 3), GnssModel::default());
    let run = Run::filtered(&velocities(&scene, |time, _| time % 10.0 < 4.0));
    assert_below("tilt", run.live_errors(&scene, SETTLED).rms, 0.125);
}

#[test]
fn an_absurd_report_does_not_hide_that_an_aid_is_wrong() {
    let scene = with_gnss(Motion::car(90.0, 3), GnssModel::default());
    let samples = velocities(&scene, |time, velocity| {
        velocity.enu = if (3.0..3.3).contains(&time) { Vector3::repeat(1e5) } else { velocity.enu * 3.6 };
        true
    });
    assert_eq!(Run::filtered(&samples).estimator.set_aside().count(), 1);
}

#[test]
fn an_aid_that_arrives_before_the_imu_is_used() {
    let scene = with_gnss(rolling_start(), GnssModel::default());
    let mut samples = velocities(&scene, |_, _| true);
    samples.sort_by_key(|sample| sample.stamp().plus_seconds(f64::from(matches!(sample, Sample::Imu(_)))));
    assert_below("tilt", Run::filtered(&samples).live_errors(&scene, 30.0).rms, 0.7);
}

#[test]
fn odometry_far_from_the_imu_leaves_an_honest_uncertainty() {
    let (axle, attitude) = (std::sync::Arc::new(Motion::robot(120.0, 3)), Motion::robot(120.0, 3));
    let path = move |time| axle.point(time, &Vector3::new(1.5, 0.4, 0.8));
    let at_imu = scene(Motion::from_path(120.0, path, move |time| attitude.world_from_body(time)), 3);
    let mut at_axle = scene(Motion::robot(120.0, 3), 3);
    at_axle.rig.odometry =
        Some(OdometryModel { heading_drift: 0.0, distance_noise: 0.0, heading_noise: 0.0, ..OdometryModel::default() });
    let mut samples = at_imu.samples();
    samples.extend(at_axle.samples().into_iter().filter(|sample| matches!(sample, Sample::Odometry(_))));
    samples.sort_by_key(Sample::stamp);
    assert_below("ratio", Run::filtered(&samples).live_errors(&at_imu, SETTLED).ratio, 2.0);
}

#[test]
fn precise_fixes_on_a_calm_motorway_are_not_set_aside() {
    let speed = Profile::new([(10.0, 30.0), (40.0, 38.0), (70.0, 26.0), (100.0, 36.0)]);
    let yaw = Profile::new([(0.0, 0.0), (30.0, 0.5), (60.0, -0.2), (100.0, 0.4)]);
    let scene = with_gnss(Motion::drive(100.0, speed, yaw, Profile::new([(0.0, 0.02), (100.0, -0.02)])), fixes(0.01));
    assert_eq!(Run::of(&scene).estimator.warning(), None);
}

#[test]
fn a_precise_aid_outweighs_the_motion_model() {
    // It slides sideways without turning, as no car does.
    let start = Profile::new([(3.0, 0.0), (13.0, 1.0)]);
    let velocity =
        move |time: f64| Vector3::new(10.0 + 4.0 * (0.3 * time).sin(), 3.0 * (0.2 * time).cos(), 0.0) * start.at(time);
    let scene = with_gnss(Motion::from_velocity(120.0, velocity, |_| UnitQuaternion::identity()), fixes(0.01));
    assert_below("tilt", Run::of(&scene).live_errors(&scene, SETTLED).rms, 0.24);
}

#[test]
fn an_aid_that_was_wrong_for_minutes_is_taken_back_within_about_a_minute() {
    let scene = with_gnss(Motion::car(220.0, 3), GnssModel::default());
    let samples = velocities(&scene, |time, velocity| {
        velocity.enu *= if time < 150.0 { 3.6 } else { 1.0 };
        true
    });
    let mut estimator = estimator(Method::Filtered);
    let distrusted = samples.iter().filter(|sample| {
        estimator.update(sample);
        estimator.set_aside().count() > 0
    });
    assert_below("taken back", time(distrusted.last().unwrap().stamp()), 214.0);
}

#[test]
fn a_poor_gyro_is_learnt_beside_an_aid() {
    let scene = with_gnss(Motion::multirotor(60.0, 1.0, 5.0, 2), GnssModel::default());
    let errors = Run::filtered(&with_poor_gyro(&scene, 0.03)).live_errors(&scene, 20.0);
    assert_below("tilt", errors.rms, 1.1);
    assert_below("ratio", errors.ratio, 2.0);
}

#[test]
fn a_long_push_that_an_aid_measures_is_real_even_after_a_quick_turn() {
    // A device is turned over in a train, which then gathers speed for 40 s.
    let (speed, roll) = (Profile::new([(20.0, 0.0), (60.0, 30.0)]), Profile::new([(22.0, 0.0), (23.0, 3.0)]));
    let attitude = move |time| UnitQuaternion::from_euler_angles(roll.at(time), 0.0, 0.0);
    let motion = Motion::from_velocity(60.0, move |time| Vector3::x() * speed.at(time), attitude);
    let scene = with_gnss(motion, GnssModel::default());
    assert_below("tilt", Run::of(&scene).live_errors(&scene, SETTLED).rms, 2.0);
}

/// Flies or drives anticlockwise round a circle at 0.3 rad/s, while the body yaws at `yaw_rate` and sways by `sway`.
fn circling(yaw_rate: f64, sway: f64) -> Motion {
    let path = |time: f64| 10.0 * Vector3::new((0.3 * time).cos(), (0.3 * time).sin(), 0.0);
    Motion::from_path(60.0, path, move |time| {
        UnitQuaternion::from_euler_angles(sway * (2.0 * time).sin(), sway * (1.3 * time).sin(), yaw_rate * time)
    })
}

#[test]
fn a_body_that_need_not_face_its_course_is_not_blamed_for_a_sign() {
    for (name, motion) in [("drone", circling(-0.3, 0.15)), ("mecanum wheels", circling(-0.07, 0.0))] {
        let run = Run::of(&with_gnss(motion, GnssModel::default()));
        assert_eq!(run.estimator.fault(), None, "{name}");
    }
}

#[test]
fn an_aid_that_is_half_a_slalom_late_is_not_blamed_on_the_imu() {
    let yaw = Profile::new(Vec::from_iter((0..20).map(|gate| (f64::from(gate) * 6.0, f64::from(gate % 2)))));
    let motion = Motion::drive(90.0, Profile::new([(0.0, 8.0)]), yaw, Profile::new([]));
    let mut samples = with_gnss(motion, GnssModel::default()).samples();
    samples.sort_by_key(|sample| sample.stamp().plus_seconds(if let Sample::Imu(_) = sample { 0.0 } else { 6.0 }));
    assert_eq!(Run::filtered(&samples).estimator.fault(), None);
}

#[test]
fn a_negated_accelerometer_stays_named_under_noisy_fixes_and_withdraws_the_smoothed_past() {
    let samples = altered(with_gnss(Motion::car(200.0, 3), fixes(0.3)).samples(), |_, imu| {
        imu.acceleration *= -1.0;
        true
    });
    let run = Run::filtered(&samples);
    let named = run.live.iter().position(|estimate| estimate.tilt_sigma > 3.0).unwrap();
    assert!(run.live[named..].iter().all(|estimate| estimate.tilt_sigma > 3.0));
    assert!(run.smoothed[named / 2].tilt_sigma > 3.0);
}
