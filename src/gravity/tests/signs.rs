//! An IMU that is wrong in a way that its own stream does not show, and aids that are not to blame.

use super::*;
use crate::gravity::{Fault, Source};
use crate::sim::{GnssModel, OdometryModel};

fn with_odometry(motion: Motion, seed: u64) -> Scene {
    let mut scene = scene(motion, seed);
    scene.rig.odometry = Some(OdometryModel::default());
    scene
}

fn with_fixes(motion: Motion, seed: u64) -> Scene {
    let mut scene = scene(motion, seed);
    scene.rig.gnss = Some(GnssModel { velocity_noise: None, ..GnssModel::default() });
    scene
}

fn scaled(scene: &Scene, acceleration: f64, rate: f64) -> Run {
    let samples = altered(scene.samples(), |_, imu| {
        (imu.acceleration, imu.angular_velocity) =
            (imu.acceleration * acceleration, imu.angular_velocity.map(|it| it * rate));
        true
    });
    Run::new(estimator(Method::Filtered), &samples)
}

#[track_caller]
fn assert_withdrawn(run: &Run, fault: Fault, remedy: &str) {
    assert_eq!(run.estimator.fault(), Some(fault));
    assert!(!run.last().converged && run.estimator.undecided().unwrap().contains(remedy));
    assert_eq!(run.estimator.calibration(), None);
}

#[test]
fn a_negated_sensor_on_a_vehicle_is_named() {
    for scene in [
        with_odometry(Motion::robot(90.0, 1), 1),
        with_odometry(Motion::car(150.0, 2), 2),
        with_fixes(Motion::car(150.0, 3), 3),
    ] {
        assert_eq!(scaled(&scene, 1.0, 1.0).estimator.warning(), None);
        let upside_down = scaled(&scene, -1.0, 1.0);
        assert_withdrawn(&upside_down, Fault::NegatedAcceleration, "input.acceleration_scale=-1");
        assert_below("smoothed", upside_down.smoothed_errors(&scene, 0.0).ratio, 1.5);
        assert_withdrawn(&scaled(&scene, 1.0, -1.0), Fault::NegatedGyro, "input.angular_velocity_scale=-1");
    }
}

#[test]
fn negated_acceleration_in_flight_shows_against_fixes() {
    let scene = with_fixes(Motion::multirotor(60.0, 15.0, 15.0, 1), 1);
    assert_eq!(scaled(&scene, 1.0, 1.0).estimator.warning(), None);
    assert_withdrawn(&scaled(&scene, -1.0, 1.0), Fault::NegatedAcceleration, "input.acceleration_scale=-1");
}

#[test]
fn a_mirrored_aid_beside_a_sound_one_is_no_fault_of_the_imu() {
    let mut scene = scene(Motion::car(150.0, 1), 1);
    scene.rig.gnss = Some(GnssModel::default());
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let Sample::Velocity(velocity) = sample {
            velocity.enu = velocity.enu.yxz();
        }
    }
    let run = Run::new(estimator(Method::Filtered), &samples);
    assert!(run.estimator.fault().is_none() && run.last().converged);
    assert_eq!(Vec::from_iter(run.estimator.set_aside()), [Source::Velocity]);
}

#[test]
fn brisk_motion_without_gravity_never_converges() {
    for motion in [Motion::tumble(30.0, 1), Motion::walker(30.0, 1.8, 1), Motion::multirotor(30.0, 2.0, 4.0, 1)] {
        let scene = scene(motion, 1);
        let samples = altered(scene.samples(), |_, imu| {
            imu.acceleration += scene.gravity(imu.stamp) + Vector3::x() * 3.0;
            true
        });
        let run = Run::new(estimator(Method::Filtered), &samples);
        assert!(run.live.iter().all(|estimate| !estimate.converged));
        assert!(run.estimator.undecided().unwrap().contains("removed"));
        assert_eq!(run.estimator.calibration(), None);
    }
}

#[test]
fn a_bias_from_during_a_fault_is_not_stored_after_it() {
    let scene = scene(Motion::tumble(120.0, 1), 1);
    let samples = altered(scene.samples(), |time, imu| {
        imu.angular_velocity = imu.angular_velocity.map(|rate| if time < 30.0 { 2.0 * rate } else { rate });
        true
    });
    let (mut estimator, mut faulty) = (estimator(Method::Filtered), false);
    for sample in &samples {
        estimator.update(sample);
        faulty |= estimator.fault().is_some();
        if let Some(stored) = estimator.calibration().filter(|_| faulty) {
            assert_below(
                "bias",
                (Vector3::from(stored.gyro_bias_rad_per_s) - ImuModel::default().gyro_bias).norm(),
                0.005,
            );
        }
    }
    assert!(faulty && estimator.calibration().is_some());
}

#[test]
fn a_dropout_of_the_imu_is_not_blamed_on_odometry() {
    for seed in 1..=3 {
        let samples = with_odometry(Motion::robot(120.0, seed), seed).samples();
        for start in [25.0, 40.0, 70.0, 95.0] {
            let mut estimator = estimator(Method::Filtered);
            for sample in &altered(samples.clone(), |time, _| !(start..start + 1.0).contains(&time)) {
                estimator.update(sample);
                assert!(estimator.set_aside().next().is_none() && estimator.fault().is_none(), "{seed} at {start}");
            }
        }
    }
}
