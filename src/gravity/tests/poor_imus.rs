//! IMUs that pause, are moved, clip, or lack a gyro for some or all of the time.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use super::*;
use crate::gravity::Fault;
use crate::gravity::stored::MAX_BIAS;

/// Lies still but for a roll through `(seconds, radians)`.
fn rolled(duration: f64, keys: &[(f64, f64)]) -> Motion {
    let roll = Profile::new(keys);
    Motion::from_path(
        duration,
        |_| Vector3::zeros(),
        move |time| UnitQuaternion::from_euler_angles(roll.at(time), 0.0, 0.0),
    )
}

fn changed(scene: &Scene, mut change: impl FnMut(f64, &mut Imu)) -> Run {
    Run::filtered(&altered(scene.samples(), |time, imu| {
        change(time, imu);
        true
    }))
}

#[test]
fn a_sensor_at_rest_may_have_been_tilted_during_a_gap() {
    for (has_gyro, gap, roll) in [(true, 6.0, 1.0), (true, 4.0, 0.06), (false, 4.0, 0.3)] {
        let imu = ImuModel { has_gyro, ..ImuModel::default() };
        let scene = scene_with(rolled(20.0, &[(10.5, 0.0), (12.0, roll)]), imu, 1);
        let run = Run::filtered(&altered(scene.samples(), |time, _| !(10.0..10.0 + gap).contains(&time)));
        let first = run.at(10.0);
        assert_below(&format!("{gap} s"), first.gravity.angle(&scene.gravity(first.stamp)) / first.tilt_sigma, 3.0);
    }
}

#[test]
fn a_sensor_that_is_turned_in_its_car_after_a_long_drive_is_followed() {
    let (car, attitude) = (Arc::new(Motion::car(2000.0, 3)), Motion::car(2000.0, 3));
    let turn = Profile::new([(1500.0, 0.0), (1503.0, FRAC_PI_2)]);
    let attitude =
        move |time| attitude.world_from_body(time) * UnitQuaternion::from_euler_angles(0.0, 0.0, turn.at(time));
    let motion = Motion::from_path(2000.0, move |time| car.position(time), attitude);
    let scene = scene_with(motion, ImuModel { rate: 10.0, gyro_noise: 0.0007, ..ImuModel::default() }, 3);
    assert_below("tilt", Run::of(&scene).live_errors(&scene, 1750.0).rms, 0.5);
}

#[test]
fn a_steady_turn_that_passed_for_bias_is_unlearnt_when_it_stops() {
    let attitude = |time: f64| UnitQuaternion::from_euler_angles(0.0, 0.0, 0.06 * time.min(20.0));
    let run = Run::of(&scene(Motion::from_path(30.0, |_| Vector3::zeros(), attitude), 1));
    assert_below("bias", (run.last().gyro_bias - ImuModel::default().gyro_bias).norm(), 0.003);
}

#[test]
fn a_bias_that_steps_about_a_level_axis_is_learnt_at_rest() {
    let scene = scene(rolled(40.0, &[]), 1);
    let step = scene.rig.body_from_sensor.inverse() * Vector3::x() * 0.06;
    let run = changed(&scene, |time, imu| {
        imu.angular_velocity = imu.angular_velocity.map(|rate| rate + step * f64::from(time > 10.0))
    });
    assert_below("tilt", run.live_errors(&scene, 26.0).rms, 2.0);
}

#[test]
fn the_bias_never_leaves_the_range_that_can_be_stored() {
    let run = changed(&scene(Motion::tumble(120.0, 1), 1), |time, imu| {
        imu.angular_velocity = imu.angular_velocity.map(|rate| rate + Vector3::x() * 0.8 * (time / 60.0).min(1.0));
    });
    assert_below("bias", run.live.iter().map(|estimate| estimate.gyro_bias.amax()).fold(0.0, f64::max), MAX_BIAS);
}

#[test]
fn without_a_gyro_a_still_start_is_soon_rest() {
    let imu = ImuModel { has_gyro: false, acceleration_noise: 0.01, ..ImuModel::default() };
    assert!(Run::of(&scene_with(rolled(2.0, &[]), imu, 1)).last().at_rest);
}

#[test]
fn without_a_gyro_shaking_is_averaged_out() {
    let roll = Profile::new([(5.0, 0.0), (7.0, 1.5)]);
    let shaking = |time: f64| Vector3::new((25.0 * time).sin(), (31.0 * time).sin(), (28.0 * time).sin()) * 0.004;
    let motion =
        Motion::from_path(15.0, shaking, move |time| UnitQuaternion::from_euler_angles(roll.at(time), 0.0, 0.0));
    let scene = scene_with(motion, ImuModel { has_gyro: false, ..ImuModel::default() }, 1);
    assert_below("tilt", Run::of(&scene).live_errors(&scene, 8.0).rms, 8.0);
}

#[test]
fn a_gyro_at_half_the_rate_of_the_accelerometer_is_used() {
    let (scene, mut odd) = (scene(Motion::tumble(30.0, 1), 1), false);
    let run = changed(&scene, |_, imu| {
        odd = !odd;
        imu.angular_velocity = imu.angular_velocity.filter(|_| odd);
    });
    assert_below("tilt", run.live_errors(&scene, SETTLED).rms, 1.5);
}

#[test]
fn a_knock_is_no_spike_at_any_rate() {
    for (rate, knock) in [(1000.0, 3.0), (25.0, 10.0)] {
        let scene = scene_with(rolled(2.0, &[]), ImuModel { rate, ..ImuModel::default() }, 1);
        let mut knocks = [knock].into_iter();
        let run = changed(&scene, |time, imu| {
            let extra = if time > 1.0 { knocks.next().unwrap_or(0.0) } else { 0.0 };
            imu.angular_velocity = imu.angular_velocity.map(|rate| rate + Vector3::x() * extra);
        });
        assert_eq!(run.estimator.spikes(), 0, "{rate} Hz");
    }
}

#[test]
fn keypoints_return_after_noise_free_input() {
    let run = changed(&scene(rolled(90.0, &[]), 1), |time, imu| {
        if time < 5.0 {
            (imu.acceleration, imu.angular_velocity) = (Vector3::z() * 8.0, None);
        }
    });
    assert!(run.live.iter().any(|estimate| estimate.keypoint && time(estimate.stamp) > 10.0));
}

#[test]
fn no_bias_is_stored_beside_an_accelerometer_of_the_wrong_scale() {
    let run = changed(&scene(rolled(40.0, &[]), 1), |_, imu| imu.acceleration *= 2.0);
    assert_eq!(run.estimator.calibration(), None);
}

#[test]
fn removed_gravity_is_a_fault_within_seconds() {
    let scene = scene(Motion::walker(8.0, 1.8, 1), 1);
    let run = changed(&scene, |_, imu| imu.acceleration += scene.gravity(imu.stamp));
    assert_eq!(run.estimator.fault(), Some(Fault::NoGravity));
}

#[test]
fn a_wrong_gyro_is_no_fault_once_it_is_gone() {
    let run = changed(&scene(Motion::tumble(40.0, 1), 1), |time, imu| {
        imu.angular_velocity = imu.angular_velocity.map(|rate| -rate).filter(|_| time < 30.0);
    });
    assert_eq!(run.estimator.warning(), None);
}

#[test]
fn a_gyro_that_goes_wrong_is_doubted_at_once_and_stays_doubted() {
    let motions = [("hand", Motion::tumble(90.0, 1), 0.12), ("flight", Motion::multirotor(90.0, 3.0, 6.0, 1), 0.3)];
    for (name, motion, limit) in motions {
        let scene = scene(motion, 1);
        let run = changed(&scene, |time, imu| {
            imu.angular_velocity = imu.angular_velocity.map(|rate| if time > 20.0 { -rate } else { rate });
        });
        assert_below(name, wrong_share(&run, &scene), limit);
    }
}

#[test]
fn clipped_peaks_of_acceleration_are_not_blamed_on_the_gyro() {
    // The gate does not see clipping in axes that a driver has turned.
    for (peak, range, flagged) in [(40.0, 20.0, false), (20.0, 12.0, true)] {
        let run = changed(&scene(Motion::tumble(60.0, 1), 1), |time, imu| {
            let shaken = imu.acceleration + Vector3::x() * peak * (40.0 * time).sin() * f64::from(time > 5.0);
            imu.acceleration = shaken.map(|axis| axis.clamp(-range, range));
            imu.clipped.acceleration = flagged && imu.acceleration != shaken;
        });
        let doubted = run.live.iter().filter(|estimate| estimate.tilt_sigma > 0.17).count();
        assert_below(&format!("range {range}"), doubted as f64 / run.live.len() as f64, 0.03);
    }
}
