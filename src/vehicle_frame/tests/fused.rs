//! The default method, on the roads and with the receivers that trouble the published one.

use super::*;
use crate::sample::Stamp;
use crate::sim::{OdometryModel, Preset};

fn positions_alone() -> GnssModel {
    GnssModel { velocity_noise: None, ..GnssModel::default() }
}

fn phone() -> GnssModel {
    GnssModel { rate: 1.0, lag: 0.9, wander: 3.0, jitter: 0.3, velocity_noise: None, ..GnssModel::default() }
}

fn without_gyro(mut scene: Scene) -> Scene {
    scene.rig.imu.as_mut().unwrap().has_gyro = false;
    scene
}

#[track_caller]
fn scene_converges(scene: &Scene, degrees: f64) -> Mounting {
    converges(&scene.samples(), &scene.rig.body_from_sensor, degrees)
}

#[test]
fn any_aid_will_do_with_or_without_a_gyro() {
    for (gnss, odometry) in
        [(Some(GnssModel::default()), None), (Some(positions_alone()), None), (None, Some(OdometryModel::default()))]
    {
        // Odometry has no altitudes, so the mean grade of the drive stays in its answer.
        let grade = if odometry.is_some() { 1.0 } else { 0.0 };
        let scene = Scene { rig: Rig { gnss, odometry, ..rig(1) }, ..town(200.0, 1) };
        assert!(scene_converges(&scene, 0.8 + grade).quality > 0.95);
        scene_converges(&without_gyro(scene), 1.2 + grade);
    }
}

#[test]
fn velocity_alone_is_enough() {
    let scene = town(200.0, 2);
    let mut samples = scene.samples();
    samples.retain(|sample| !matches!(sample, Sample::Fix(_)));
    converges(&samples, &scene.rig.body_from_sensor, 0.8);
}

#[test]
fn the_lag_is_found() {
    for lag in [-0.2, 0.0, 0.45, 1.3] {
        let scene =
            Scene { rig: Rig { gnss: Some(GnssModel { lag, ..positions_alone() }), ..rig(3) }, ..town(150.0, 3) };
        let found = scene_converges(&scene, 0.8).lag.unwrap();
        assert!((found - lag).abs() < 0.03, "{found} s for {lag} s");
    }
}

#[test]
fn a_lag_beyond_the_search_can_be_set() {
    let scene =
        Scene { rig: Rig { gnss: Some(GnssModel { lag: 4.0, ..positions_alone() }), ..rig(3) }, ..town(150.0, 3) };
    let mounting = after(&scene.samples(), Config { lag: Some(4.0), ..Config::default() }).estimate().unwrap();
    assert!(mounting.converged && mounting.lag == Some(4.0) && error(&mounting, &scene.rig.body_from_sensor) < 0.8);
}

/// Bends to the left only, at one speed: mean acceleration is degrees off up, and no straight has a speed change.
#[test]
fn turns_alone_decide_even_if_all_go_one_way() {
    let yaw = repeated(&[(0.0, 0.0), (4.0, 0.0)], 12.0, 1.2);
    let scene = Scene { motion: Motion::drive(150.0, Profile::new([(0.0, 12.0)]), yaw, flat()), rig: rig(4), seed: 4 };
    scene_converges(&scene, 0.8);
    assert!(after(&scene.samples(), Config { method: Method::Pca, ..Config::default() }).undecided().is_some());
    scene_converges(&without_gyro(scene), 1.0);
}

#[test]
fn an_imu_far_from_the_rear_axle_is_not_turned_by_it() {
    let (at_axle, lever) = (town(200.0, 5), Vector3::new(3.0, 0.8, 0.5));
    let (path, attitude) = (std::sync::Arc::new(Motion::car(200.0, 5)), Motion::car(200.0, 5));
    let motion =
        Motion::from_path(200.0, move |time| path.point(time, &lever), move |time| attitude.world_from_body(time));
    let scene = Scene { motion, ..at_axle };
    scene_converges(&scene, 0.8);
}

#[test]
fn a_long_climb_is_not_taken_for_pitch() {
    let speed = repeated(&[(0.0, 6.0), (9.0, 13.0)], 18.0, 0.0);
    let yaw = repeated(&[(0.0, 0.0), (7.0, 0.8)], 14.0, 0.0);
    let grade = repeated(&[(0.0, 0.05), (20.0, 0.13)], 40.0, 0.0);
    let scene = Scene { motion: Motion::drive(200.0, speed, yaw, grade), rig: rig(6), seed: 6 };
    scene_converges(&scene, 0.8);
    scene_converges(&without_gyro(scene), 1.2);
}

#[test]
fn a_long_stop_on_a_hill_counts_for_nothing() {
    let mut speed: Vec<_> = (0..12).map(|step| (f64::from(step) * 8.0, [4.0, 13.0][step as usize % 2])).collect();
    speed.push((100.0, 0.0));
    let grade = Profile::new([(92.0, 0.0), (98.0, 0.15)]);
    let motion = Motion::drive(500.0, Profile::new(speed), flat(), grade);
    scene_converges(&Scene { motion, rig: rig(7), seed: 7 }, 0.8);
}

#[test]
fn tunnels_and_gaps_in_the_imu_are_bridged() {
    let scene = town(300.0, 8);
    let mut samples = scene.samples();
    samples.retain(|sample| match sample {
        Sample::Imu(_) => !(150.0..153.0).contains(&seconds(sample)),
        _ => seconds(sample) % 70.0 < 40.0,
    });
    converges(&samples, &scene.rig.body_from_sensor, 0.8);
}

#[test]
fn jumps_and_repeats_of_a_phones_fixes_are_survived() {
    let scene = Scene { rig: Rig { gnss: Some(phone()), ..rig(9) }, ..town(400.0, 9) };
    let (mut samples, mut last, mut count) = (without_gyro(scene).samples(), None::<Fix>, 0);
    for sample in &mut samples {
        if let Sample::Fix(fix) = sample {
            count += 1;
            *fix = last.replace(*fix).filter(|_| count % 17 == 0).map_or(*fix, |last| Fix { stamp: fix.stamp, ..last });
            fix.latitude += if count % 61 == 0 { 3e-4 } else { 0.0 };
        }
    }
    converges(&samples, &rig(9).body_from_sensor, 2.5);
}

/// It starts by backing up, and a third of its distance and half of its speed changes are in reverse.
#[test]
fn reversing_does_not_turn_the_answer_round() {
    let speed = repeated(
        &[(0.0, 0.0), (3.0, -3.5), (14.0, -3.5), (17.0, 0.0), (19.0, 0.0), (25.0, 8.0), (32.0, 8.0), (38.0, 0.0)],
        40.0,
        0.0,
    );
    let yaw = repeated(&[(4.0, 0.0), (13.0, -0.9), (24.0, -0.9), (33.0, 0.3)], 40.0, 0.3);
    let scene = Scene { motion: Motion::drive(280.0, speed, yaw, flat()), rig: rig(10), seed: 10 };
    assert!(!scene_converges(&scene, 0.8).sign_is_guess);
    scene_converges(&without_gyro(scene), 1.0);
}

#[test]
fn a_shuttle_has_no_front_until_odometry_gives_it_one() {
    let speed = repeated(
        &[(0.0, 0.0), (4.0, -4.0), (12.0, -4.0), (16.0, 0.0), (20.0, 0.0), (24.0, 4.0), (32.0, 4.0), (36.0, 0.0)],
        40.0,
        0.0,
    );
    let mut scene = Scene { motion: Motion::drive(240.0, speed, flat(), flat()), rig: rig(11), seed: 11 };
    assert!(declines(&scene.samples()).contains("backward about as much as forward"));
    scene.rig.odometry = Some(OdometryModel::default());
    scene_converges(&scene, 1.0);
}

#[test]
fn a_slow_robot_declines_from_gnss_and_converges_with_odometry() {
    for top_speed in [0.4, 1.2] {
        let speed = repeated(&[(0.0, 0.0), (1.5, top_speed), (16.0, top_speed), (17.5, 0.0)], 20.0, 0.0);
        let yaw = repeated(&[(6.0, 0.0), (12.0, 0.7)], 20.0, 0.7);
        let rig = Rig { gnss: Some(GnssModel { jitter: 0.5, ..phone() }), ..rig(12) };
        let mut scene = Scene { motion: Motion::drive(240.0, speed, yaw, flat()), rig, seed: 12 };
        assert!(declines(&scene.samples()).contains("odometry"));
        scene.rig.odometry = Some(OdometryModel::default());
        scene_converges(&scene, 2.0);
    }
}

#[test]
fn it_declines_where_nothing_decides() {
    let reason = |motion| declines(&Scene { motion, rig: rig(13), seed: 13 }.samples());
    assert!(reason(Motion::walker(300.0, 1.8, 13)).contains("walker"));
    assert!(reason(Motion::rest(60.0, UnitQuaternion::identity())).contains("stood"));
    assert!(reason(Motion::drive(200.0, Profile::new([(0.0, 25.0)]), flat(), flat())).contains("hardly shows"));
    assert!(declines(&Preset::Tumble.scene(1).samples()).contains("share a clock"));
}

#[test]
fn a_receiver_that_repeats_its_last_fix_gives_no_wrong_answer() {
    let scene = Preset::Car.scene(1);
    let (mut samples, mut held) = (scene.samples(), (None, None));
    for sample in &mut samples {
        let stamp = sample.stamp();
        let last = match sample {
            Sample::Fix(_) => &mut held.0,
            Sample::Velocity(_) => &mut held.1,
            _ => continue,
        };
        if (100.0..180.0).contains(&stamp.seconds_since(crate::sim::START)) {
            *sample = last.get_or_insert(sample.clone()).clone();
            sample.set_stamp(stamp);
        }
    }
    let (mut estimator, mut converged) = (VehicleFrameEstimator::new(Config::default()).unwrap(), 0);
    for sample in &samples {
        estimator.update(sample);
        if let Some(mounting) = estimator.estimate().filter(|mounting| mounting.converged) {
            assert!(mounting.body_from_sensor.angle_to(&scene.rig.body_from_sensor) < 2.0 * mounting.uncertainty());
            converged += 1;
        }
    }
    assert!(converged > 0);
}

#[test]
fn a_receiver_in_another_car_is_not_believed() {
    let other = Scene { seed: 15, motion: Motion::car(300.0, 15), rig: rig(14) }.samples();
    let mut samples = town(300.0, 14).samples();
    samples.retain(|sample| matches!(sample, Sample::Imu(_)));
    samples.extend(other.into_iter().filter(|sample| !matches!(sample, Sample::Imu(_))));
    samples.sort_by_key(Sample::stamp);
    declines(&samples);
}

/// Each drive has the bias and the camber that the uncertainty allows for, and a receiver poor enough to matter.
#[test]
fn the_uncertainty_matches_the_errors() {
    for has_gyro in [true, false] {
        let mut squares = [Vector3::zeros(); 2];
        for seed in 100..140 {
            let mut noise = Noise::new(seed, 50);
            let (acceleration_bias, gyro_bias) = (noise.vector(0.1), noise.vector(0.01));
            let imu = Some(ImuModel { rate: 10.0, acceleration_bias, gyro_bias, has_gyro, ..ImuModel::default() });
            let mut rig = Rig { imu, gnss: Some(GnssModel { jitter: 0.6, ..phone() }), ..rig(seed) };
            let truth = rig.body_from_sensor;
            rig.body_from_sensor = UnitQuaternion::from_euler_angles(noise.normal(0.012), 0.0, 0.0) * truth;
            let mut estimator = fresh();
            let shown = feed(&mut estimator, &Scene { rig, ..town(200.0, seed) }.samples());
            assert!(shown.iter().all(|(_, shown)| !shown.stale));
            let first = shown.iter().map(|(_, shown)| shown).find(|shown| shown.converged).unwrap();
            for (squares, mounting) in squares.iter_mut().zip([first, &estimator.estimate().unwrap()]) {
                let error = (mounting.body_from_sensor * truth.inverse()).scaled_axis();
                *squares += error.component_div(&mounting.sigma).map(|ratio| ratio * ratio);
            }
        }
        // The first verdict rests on few blocks and is cautious on purpose, but it must not be too sure either.
        let [first, last] = squares.map(|squares| (squares / 40.0).map(f64::sqrt));
        assert!(first.max() < 1.3 && last.max() < 1.3 && last.min() > 0.5, "{first:?} {last:?}");
    }
}

#[test]
fn turning_the_sensor_or_shifting_the_clock_changes_nothing() {
    let (scene, turn) = (town(120.0, 16), Noise::new(16, 9).rotation());
    let samples = scene.samples();
    let mut disguised = samples.clone();
    for sample in &mut disguised {
        sample.set_stamp(Stamp::from_nanos(sample.stamp().nanos() - 1_767_225_660_123_456_789));
        if let Sample::Imu(imu) = sample {
            *imu = Imu::new(imu.stamp, turn * imu.acceleration, imu.angular_velocity.map(|rate| turn * rate));
        }
    }
    let [plain, turned] = [samples, disguised].map(|samples| after(&samples, Config::default()).estimate().unwrap());
    assert!(error(&plain, &(turned.body_from_sensor * turn)) < 1e-5 && (plain.sigma - turned.sigma).norm() < 1e-7);
}

#[test]
fn a_negated_accelerometer_is_named_once_the_vehicle_has_turned() {
    let mut samples = town(240.0, 1).samples();
    for sample in &mut samples {
        if let Sample::Imu(imu) = sample {
            imu.acceleration *= -1.0;
        }
    }
    let estimator = after(&samples, Config::default());
    assert!(estimator.undecided().unwrap().contains("input.acceleration_scale=-1"));
    assert_eq!(estimator.calibration(), None);
}

#[test]
fn a_drone_that_turns_against_its_course_is_not_blamed_for_a_sign() {
    for seed in 1..=4 {
        let flight = Scene { motion: Motion::multirotor(60.0, 8.0, 12.0, seed), ..crate::sim::Preset::Car.scene(seed) };
        let reason = after(&flight.samples(), Config::default()).undecided();
        assert!(!reason.unwrap().contains("input.acceleration_scale"), "seed {seed}");
    }
}
