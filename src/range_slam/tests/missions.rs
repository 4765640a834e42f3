//! The live pose of ordinary bodies, whose sensors have the errors that last.

use super::*;
use crate::calibration::Stored;
use crate::sim::{ImuModel, OdometryModel};

/// Twelve anchors under the roof of a hall, around the robot's course.
fn ceiling() -> Vec<[f64; 3]> {
    (0..12)
        .map(|index| {
            [
                f64::from(index % 4) * 11.0 - 16.5,
                f64::from(index / 4) * 11.0 - 11.0,
                5.0 + 0.04 * f64::from(index * 5 % 12),
            ]
        })
        .collect()
}

/// A robot under the [`ceiling`], with or without wheels and an IMU.
pub(super) fn in_the_hall(motion: sim::Motion, aided: bool, seed: u64) -> Scene {
    let ranging = RangingModel {
        lever_arm: Vector3::new(0.3, -0.15, 0.7),
        echo_share: 0.01,
        ..RangingModel::new(&ceiling(), 40.0, 0.05)
    };
    let mut scene = ranged(motion, ranging.with_lasting_errors(), seed);
    scene.rig.body_from_sensor = sim::Noise::new(seed, 0).rotation();
    scene.rig.imu = aided.then(|| ImuModel::default().uncalibrated());
    scene.rig.odometry = aided.then(|| OdometryModel { scale: 1.015, turn_scale: 0.98, ..OdometryModel::default() });
    scene
}

fn live(scene: &Scene, anchors: &[Anchor]) -> (RangeSlam, Vec<Estimate>) {
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.set_anchors(anchors);
    let estimates = track(&mut slam, &sensed(scene));
    (slam, estimates)
}

/// The share of the errors that are beyond three times the root of their covariance's trace.
fn wrong(errors: &[(Vector3<f64>, Matrix3<f64>)]) -> f64 {
    errors.iter().filter(|(error, covariance)| error.norm() > 3.0 * covariance.trace().sqrt()).count() as f64
        / errors.len() as f64
}

#[track_caller]
fn assert_honest(errors: &[(Vector3<f64>, Matrix3<f64>)]) {
    let (wrong, sharpness) = (wrong(errors), over_sigma(errors));
    assert!(wrong < 0.02 && (0.35..1.5).contains(&sharpness), "{wrong} are wrong, at {sharpness} of their sigma");
}

#[test]
fn under_ceiling_anchors_the_covariance_holds_from_the_first_second() {
    for (aided, bound) in [(false, 0.25), (true, 0.18)] {
        let (mut positions, mut turns) = (Vec::new(), Vec::new());
        for seed in 0..6 {
            let scene = in_the_hall(sim::Motion::robot(50.0, seed), aided, seed);
            let estimates = live(&scene, beacons(&scene)).1;
            let errors = in_space(&scene).live(&estimates);
            let worst = errors.iter().map(|(error, _)| error.norm()).fold(0.0, f64::max);
            assert!(
                seconds(estimates[0].stamp) < 1.0 && size(&errors) < bound && worst < 1.0,
                "seed {seed}: {} {worst}",
                size(&errors)
            );
            positions.extend(errors);
            turns.extend(in_space(&scene).live_turns(&estimates[600..]));
        }
        assert_honest(&positions);
        if aided {
            assert_honest(&turns);
        }
    }
}

#[test]
fn the_tilt_comes_in_the_first_second_and_the_yaw_is_unknown_until_the_robot_drives() {
    let scene = in_the_hall(sim::Motion::robot(20.0, 1), true, 1);
    let estimates = live(&scene, beacons(&scene)).1;
    let at = |time: f64| estimates.iter().find(|estimate| seconds(estimate.stamp) >= time).unwrap();
    let (standing, driving) = (at(1.0).orientation.unwrap(), at(19.0).orientation.unwrap());
    let up = |rotation: UnitQuaternion<f64>| rotation.inverse() * Vector3::z();
    assert!(up(standing.map_from_body).angle(&up(scene.world_from_sensor(at(1.0).stamp))) < 0.02);
    assert!(standing.covariance.m33 > 1.0 && at(1.0).vehicle.is_none());
    assert!(in_space(&scene).turn(at(19.0).stamp, &driving).0.norm() < 0.05 && at(19.0).vehicle.is_some());
}

#[test]
fn a_ramp_needs_no_setting() {
    let speed = sim::Profile::new([(4.0, 0.0), (6.0, 0.8)]);
    let yaw = sim::Profile::new([
        (10.0, 0.0),
        (16.0, 2.0),
        (20.0, 2.0),
        (24.0, 3.3),
        (42.0, 3.3),
        (47.0, 5.0),
        (52.0, 5.0),
        (56.0, 6.5),
    ]);
    let motion =
        sim::Motion::drive(60.0, speed, yaw, sim::Profile::new([(26.0, 0.0), (28.0, 0.1), (36.0, 0.1), (38.0, 0.0)]));
    assert!(motion.position(60.0).z > 0.5);
    let scene = in_the_hall(motion, true, 2);
    let errors = in_space(&scene).live(&live(&scene, beacons(&scene)).1);
    assert!(wrong(&errors) < 0.02 && size(&errors) < 0.2, "{} {}", wrong(&errors), size(&errors));
    let smoothed = in_space(&scene).path(&smoother(Config::default(), &sensed(&scene), beacons(&scene)).solve());
    assert!(wrong(&smoothed) < 0.02 && size(&smoothed) < 0.15, "{} {}", wrong(&smoothed), size(&smoothed));
}

#[test]
fn a_take_off_needs_no_setting() {
    let mut errors = Vec::new();
    for seed in 0..4 {
        let mut scene = ordinary_drone(30.0, seed);
        scene.rig.imu.take_if(|_| seed % 2 == 0);
        errors.extend(in_space(&scene).live(&live(&scene, beacons(&scene)).1));
    }
    assert_honest(&errors);
}

#[test]
fn wheels_give_a_pose_from_the_first_sample_in_a_frame_that_stays() {
    let mut all = Vec::new();
    for seed in 0..4 {
        let scene = in_the_hall(sim::Motion::robot(80.0, seed), true, seed);
        let (slam, estimates) = live(&scene, &[]);
        assert!(seconds(estimates[0].stamp) < 0.5 && estimates.iter().all(|estimate| estimate.vehicle.is_some()));
        let start = scene.motion.world_from_body(0.0).inverse().to_rotation_matrix().into_inner();
        let map_from_world = Similarity::about(&scene.motion.position(0.0), start, &Vector3::zeros());
        let errors = Truth { scene: &scene, map_from_world, axes: 2 }.live(&estimates);
        assert!(size(&errors[errors.len() - 400..]) < 1.0, "seed {seed}: {}", size(&errors[errors.len() - 400..]));
        let in_map = Truth::new(&scene, &slam.map().unwrap()).live(&estimates[estimates.len() / 2..]);
        assert!(size(&in_map) < 0.15 && wrong(&in_map) < 0.02, "seed {seed}: {}", size(&in_map));
        // The radios know a metre better than wheels that read 1.5 % long.
        assert!((slam.map().unwrap().range_scale - 1.0).abs() < 0.006, "seed {seed}");
        // Until there is a map, the covariance is that of the dead reckoning.
        all.extend_from_slice(&errors[..400]);
    }
    assert!(wrong(&all) < 0.02, "{}", wrong(&all));
}

#[test]
fn the_map_of_a_robot_with_another_tag_serves() {
    let mapper = in_the_hall(sim::Motion::robot(90.0, 1), true, 1);
    let stored = smoother(Config::default(), &sensed(&mapper), beacons(&mapper)).solve().calibration.unwrap();
    let (mut scene, mut slam) =
        (in_the_hall(sim::Motion::robot(40.0, 2), true, 1), RangeSlam::new(Config::default()).unwrap());
    ranging(&mut scene).lever_arm = Vector3::new(-0.2, 0.1, 1.3);
    slam.load(stored);
    let errors = in_space(&scene).live(&track(&mut slam, &sensed(&scene)));
    assert!(wrong(&errors) < 0.02 && size(&errors) < 0.2, "{} {}", wrong(&errors), size(&errors));
}

#[test]
fn a_young_map_states_the_heights_that_it_cannot_see_yet() {
    for seed in 0..6 {
        let mut scene = in_the_hall(sim::Motion::robot(60.0, seed), true, seed);
        scene.rig.imu = None;
        let mut slam = RangeSlam::new(Config::default()).unwrap();
        let first_map = |sample: &Sample| {
            slam.update(sample);
            slam.map()
        };
        for beacon in sensed(&scene).iter().find_map(first_map).unwrap().beacons.iter().filter(|it| !it.ambiguous) {
            let miss = (beacon.position.z - 4.5).abs();
            assert!(miss < 0.5 + 4.0 * beacon.covariance.m33.sqrt(), "seed {seed}: {} is {miss} m off", beacon.name);
        }
    }
}

#[test]
fn a_map_that_is_outgrown_by_a_tag_at_another_height_keeps_its_heights() {
    let mapper = in_the_hall(sim::Motion::robot(90.0, 1), true, 1);
    let mut stored = smoother(Config::default(), &sensed(&mapper), &[]).solve().calibration.unwrap();
    stored.beacons.iter_mut().for_each(|beacon| beacon.sigma_m = beacon.sigma_m.map(|sigma| 4.0 * sigma));
    let mut scene = in_the_hall(sim::Motion::robot(90.0, 2), true, 1);
    ranging(&mut scene).lever_arm.z += 0.6;
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.load(stored.clone());
    let estimates = track(&mut slam, &sensed(&scene));
    assert!(slam.calibration().unwrap().improves_on(&stored));
    assert!(estimates[400..].iter().all(|estimate| (estimate.position.z - 0.6).abs() < 0.3));
}

#[test]
fn a_cameras_odometry_carries_a_take_off_before_there_is_a_map() {
    let (rise, mut slam) = (sim::Profile::new([(2.0, 0.0), (5.0, 1.5)]), RangeSlam::new(Config::default()).unwrap());
    for time in (0..160).map(|tick| f64::from(tick) / 20.0) {
        let place = Vector3::new(0.5, 0.0, 1.0) * rise.at(time);
        slam.update_odometry(&crate::sample::Odometry::new(START.plus_seconds(time), place, Default::default()));
        let Estimate { position, covariance, .. } = slam.estimate().unwrap();
        assert!((position - place).norm() < 0.15 && covariance.m33 < 0.25, "{position} after {time} s");
    }
}
