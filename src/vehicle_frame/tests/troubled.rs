//! Rough roads, short drives, and aids that jump, stall or lack an altitude.

use super::*;
use crate::mounting::UNKNOWN_ANGLE;
use crate::mounting::tests::{assert_below, shift_sensor};
use crate::sim::OdometryModel;

fn fixes(rate: f64, jitter: f64) -> Option<GnssModel> {
    Some(GnssModel { rate, jitter, velocity_noise: None, ..GnssModel::default() })
}

fn drive(motion: Motion, gnss: Option<GnssModel>, seed: u64) -> Scene {
    Scene { motion, rig: Rig { gnss, ..rig(seed) }, seed }
}

fn stop_and_go() -> Profile {
    repeated(&[(0.0, 6.0), (7.0, 14.0)], 14.0, 0.0)
}

/// Speeds up and brakes on a straight road of this grade.
fn straight(duration: f64, grade: f64) -> Motion {
    Motion::drive(duration, stop_and_go(), flat(), Profile::new([(0.0, grade)]))
}

fn with_imu(scene: &Scene, mut change: impl FnMut(f64, &mut Imu)) -> Vec<Sample> {
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let (time, Sample::Imu(imu)) = (seconds(sample), sample) {
            change(time, imu);
        }
    }
    samples
}

fn with_fixes(scene: &Scene, mut change: impl FnMut(f64, &mut Fix)) -> Vec<Sample> {
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let (time, Sample::Fix(fix)) = (seconds(sample), sample) {
            change(time, fix);
        }
    }
    samples
}

#[test]
fn fixes_that_jump_across_the_street_are_survived() {
    let scene = drive(Motion::car(200.0, 4), fixes(1.0, 0.1), 4);
    let samples = with_fixes(&scene, |time, fix| fix.latitude += 6e-4 * (time / 45.0).floor());
    converges(&samples, &scene.rig.body_from_sensor, 0.8);
}

#[test]
fn a_noise_free_cruise_decides_nothing() {
    let imu = ImuModel { rate: 25.0, acceleration_noise: 0.0, gyro_noise: 0.0, ..ImuModel::default() };
    let odometry =
        OdometryModel { heading_drift: 0.0, distance_noise: 0.0, heading_noise: 0.0, ..OdometryModel::default() };
    // The speed ripples by a millimetre a second.
    let motion = Motion::drive(100.0, repeated(&[(0.0, 5.0), (3.0, 5.001)], 6.0, 0.0), flat(), flat());
    let rig = Rig { imu: Some(imu), gnss: None, odometry: Some(odometry), ..rig(9) };
    assert!(declines(&Scene { motion, rig, seed: 9 }.samples()).contains("hardly shows"));
}

#[test]
fn fixes_that_wander_against_a_turn_on_the_spot_are_no_wrong_sign() {
    let path = |time: f64| Vector3::new((0.3 * time).cos(), (0.3 * time).sin(), 0.0) * 2.0;
    let motion = Motion::from_path(40.0, path, |time| UnitQuaternion::from_euler_angles(0.0, 0.0, -0.3 * time));
    assert!(declines(&drive(motion, fixes(5.0, 0.01), 19).samples()).contains("stood"));
}

#[test]
fn odometry_that_dithers_is_a_vehicle_that_stands() {
    let rig = Rig { gnss: None, odometry: Some(OdometryModel::default()), ..rig(1) };
    let motion = Motion::drive(60.0, repeated(&[(0.0, -0.005), (2.0, 0.005)], 4.0, 0.0), flat(), flat());
    assert!(declines(&Scene { motion, rig, seed: 1 }.samples()).contains("stood"));
}

#[test]
fn a_rough_road_at_speed_is_not_walking() {
    let scene = drive(straight(120.0, 0.0), fixes(5.0, 0.03), 2);
    let up = scene.rig.body_from_sensor.inverse() * Vector3::z();
    let samples = with_imu(&scene, |time, imu| imu.acceleration += up * 2.0 * (9.0 * time).sin());
    converges(&samples, &scene.rig.body_from_sensor, 0.8);
}

#[test]
fn knocks_that_the_aid_does_not_see_count_for_little() {
    let scene = town(150.0, 3);
    let left = scene.rig.body_from_sensor.inverse() * Vector3::y();
    let samples = with_imu(&scene, |time, imu| imu.acceleration += left * 100.0 * f64::from(time % 47.0 > 46.9));
    converges(&samples, &scene.rig.body_from_sensor, 1.5);
}

#[test]
fn an_altitude_that_begins_late_is_no_climb() {
    let scene = drive(straight(150.0, 0.0), fixes(1.0, 0.1), 4);
    let samples = with_fixes(&scene, |time, fix| fix.altitude = fix.altitude.filter(|_| time >= 20.0).or(Some(0.0)));
    converges(&samples, &scene.rig.body_from_sensor, 0.8);
}

#[test]
fn a_logger_that_repeats_a_fix_or_sends_two_at_once_costs_nothing() {
    let scene = drive(Motion::car(200.0, 5), fixes(1.0, 0.1), 5);
    for in_burst in [false, true] {
        let (mut samples, mut last, mut count) = (Vec::new(), None, 0);
        for sample in scene.samples() {
            if let Sample::Fix(fix) = sample {
                count += 1;
                match last.replace(fix).filter(|_| count % 6 == 0) {
                    Some(old) if in_burst => {
                        let (latitude, longitude) =
                            (old.latitude.midpoint(fix.latitude), old.longitude.midpoint(fix.longitude));
                        samples.push(Sample::Fix(Fix {
                            stamp: fix.stamp.plus_seconds(-0.005),
                            latitude,
                            longitude,
                            ..old
                        }));
                    }
                    Some(old) => {
                        samples.push(Sample::Fix(Fix { stamp: fix.stamp, ..old }));
                        continue;
                    }
                    None => {}
                }
            }
            samples.push(sample);
        }
        assert_below(
            "uncertainty",
            converges(&samples, &scene.rig.body_from_sensor, 0.8).uncertainty().to_degrees(),
            1.27,
        );
    }
}

#[test]
fn a_slope_that_no_altitude_shows_is_in_the_uncertainty() {
    let scene = drive(straight(200.0, 0.04), fixes(5.0, 0.03), 6);
    let (samples, truth) = (with_fixes(&scene, |_, fix| fix.altitude = Some(0.0)), &scene.rig.body_from_sensor);
    let found = converges(&samples, truth, 3.0);
    assert_below("error over sigma", error(&found, truth) / found.uncertainty().to_degrees(), 1.5);
}

#[test]
fn the_grade_of_the_last_hill_is_not_that_of_the_whole_drive() {
    let motion = Motion::drive(200.0, stop_and_go(), flat(), Profile::new([(160.0, -0.02), (165.0, 0.1)]));
    let scene = drive(motion, fixes(5.0, 0.03), 6);
    let samples = with_fixes(&scene, |time, fix| fix.altitude = fix.altitude.filter(|_| time > 165.0));
    converges(&samples, &scene.rig.body_from_sensor, 0.8);
}

#[test]
fn a_short_steep_climb_is_believed() {
    let scene = drive(straight(50.0, 0.15), fixes(5.0, 0.03), 7);
    converges(&scene.samples(), &scene.rig.body_from_sensor, 0.8);
}

#[test]
fn an_altitude_that_drifts_on_a_round_trip_counts_for_little() {
    let (speed, yaw) =
        (repeated(&[(0.0, 4.0), (7.0, 9.0)], 14.0, 0.0), repeated(&[(0.0, 0.0), (4.0, 0.0)], 10.0, 1.57));
    let scene = drive(Motion::drive(100.0, speed, yaw, flat()), fixes(5.0, 0.03), 8);
    let samples = with_fixes(&scene, |time, fix| fix.altitude = fix.altitude.map(|altitude| altitude + 0.5 * time));
    let found = after(&samples, Config::default()).estimate().unwrap();
    assert_below("error", error(&found, &scene.rig.body_from_sensor), found.uncertainty().to_degrees());
}

#[test]
fn a_fit_that_may_be_chance_leaves_the_forward_axis_unknown() {
    let scene = drive(Motion::car(200.0, 4), fixes(1.0, 0.1), 4);
    let estimator =
        after(&with_fixes(&scene, |time, fix| fix.latitude += 2e-4 * (time / 45.0).floor()), Config::default());
    assert!(estimator.undecided().unwrap().contains("hardly shows"));
    assert_eq!(estimator.estimate().unwrap().sigma.z, UNKNOWN_ANGLE);
}

#[test]
fn three_degrees_of_play_in_a_holder_are_no_move() {
    let scene = town(500.0, 12);
    let mut samples = scene.samples();
    shift_sensor(&mut samples, &scene.rig.body_from_sensor, |time| Vector3::z() * 3.0 * f64::from(time > 250.0));
    assert_eq!(after(&samples, Config::default()).moves, 0);
}

#[test]
fn driving_off_after_backing_down_a_lane_does_not_start_the_learning_again() {
    let backing = [0.0, -3.5, -1.5, -4.0, -1.5, -4.0, -1.5, -4.0, 0.0, 0.0];
    let backing = (0..10).map(|step| ((5.0 * step as f64).max(2.0), backing[step]));
    let driving = (0..14).map(|step| (53.0 + 7.0 * step as f64, [16.0, 9.0][step % 2]));
    let motion = Motion::drive(140.0, Profile::new(Vec::from_iter(backing.chain(driving))), flat(), flat());
    let shown = feed(&mut fresh(), &drive(motion, fixes(5.0, 0.03), 13).samples());
    assert_below("converged", shown.iter().find(|(_, shown)| shown.converged).unwrap().0, 85.0);
}

#[test]
fn a_steady_cruise_does_not_outvote_the_town_on_the_front() {
    for seed in 16..20 {
        let town = (0..10).map(|step| (7.0 * step as f64, [4.0, 12.0][step % 2]));
        let speed = Profile::new(Vec::from_iter(town.chain([(80.0, 30.0)])));
        let scene = drive(Motion::drive(200.0, speed, flat(), flat()), fixes(5.0, 0.03), seed);
        converges(&scene.samples(), &scene.rig.body_from_sensor, 0.8);
    }
}

#[test]
fn a_single_bend_with_side_slip_is_not_believed_exactly() {
    let precise = Some(GnssModel { velocity_noise: Some(0.005), ..GnssModel::default() });
    for (slip, gnss, limit) in [(0.12, fixes(5.0, 0.03), 2.0), (0.05, precise, 1.3)] {
        let mut worst = 0.0_f64;
        for seed in 0..6 {
            let start = 14.0 + 2.0 * seed as f64;
            let (course, yaw) = (
                Profile::new([(start, 0.0), (start + 8.0, 1.2)]),
                Profile::new([(start, slip), (start + 8.0, 1.2 + slip)]),
            );
            let velocity =
                move |time| UnitQuaternion::from_euler_angles(0.0, 0.0, course.at(time)) * Vector3::x() * 8.0;
            let motion = Motion::from_velocity(50.0, velocity, move |time| {
                UnitQuaternion::from_euler_angles(0.0, 0.0, yaw.at(time))
            });
            let scene = drive(motion, gnss.clone(), seed);
            let found = after(&scene.samples(), Config::default()).estimate().unwrap();
            worst = worst.max(error(&found, &scene.rig.body_from_sensor) / found.uncertainty().to_degrees());
        }
        assert_below("error over sigma", worst, limit);
    }
}

#[test]
fn an_uncertainty_that_rises_just_past_its_limit_does_not_withdraw_the_mounting() {
    let samples = drive(Motion::car(400.0, 15), fixes(1.0, 0.6), 15).samples();
    let shown = feed(&mut fresh(), &samples);
    let rise = |pair: &[(f64, Mounting)]| {
        let [before, after] = [0, 1].map(|index| pair[index].1.uncertainty().to_degrees());
        (pair[0].1.converged && (1.01..1.2).contains(&(after / before))).then_some((pair[1].0, before.midpoint(after)))
    };
    let (risen, max_uncertainty) = shown.windows(2).find_map(rise).unwrap();
    let mut estimator = VehicleFrameEstimator::new(Config { max_uncertainty, ..Config::default() }).unwrap();
    feed(&mut estimator, &samples[..samples.iter().position(|sample| seconds(sample) > risen + 1.0).unwrap()]);
    assert_eq!(estimator.undecided(), None);
}

#[test]
fn mirrored_odometry_beside_a_sound_receiver_is_no_fault_of_the_imu() {
    let scene = Scene { rig: Rig { odometry: Some(OdometryModel::default()), ..rig(17) }, ..town(150.0, 17) };
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let Sample::Odometry(pose) = sample {
            (pose.position.y, pose.odom_from_vehicle) = (-pose.position.y, pose.odom_from_vehicle.inverse());
        }
    }
    converges(&samples, &scene.rig.body_from_sensor, 1.0);
}

#[test]
fn a_gyros_bias_against_a_long_bend_is_no_wrong_sign() {
    let motion = Motion::drive(120.0, stop_and_go(), Profile::new([(-200.0, 0.0), (320.0, 6.0)]), flat());
    let mut scene = drive(motion, Some(GnssModel::default()), 18);
    scene.rig.imu.as_mut().unwrap().gyro_bias = scene.rig.body_from_sensor.inverse() * Vector3::z() * -0.04;
    converges(&scene.samples(), &scene.rig.body_from_sensor, 0.8);
}

#[test]
fn nothing_is_made_up_for_gaps_in_the_imu() {
    let scene = town(300.0, 21);
    let mut samples = scene.samples();
    samples.retain(|sample| !(matches!(sample, Sample::Imu(_)) && seconds(sample) % 30.0 > 22.0));
    converges(&samples, &scene.rig.body_from_sensor, 0.3);
}
