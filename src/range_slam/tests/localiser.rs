//! A robot that is left alone: its URDF, how it wakes, and how it is found again.

use std::sync::Arc;

use nalgebra::{Isometry3, Vector2};

use super::missions::in_the_hall;
use super::*;
use crate::estimator::Wired;
use crate::range_slam::model::{about_z, twist};
use crate::sample::Tag;
use crate::sample::lever_arms::Mounts;

/// It stands for five seconds, drives and turns until the 25th, and stands again.
fn errand(duration: f64) -> sim::Motion {
    let speed = sim::Profile::new([(5.0, 0.0), (6.5, 0.7), (23.0, 0.7), (25.0, 0.0), (40.0, 0.0), (41.5, 0.7)]);
    let yaw = sim::Profile::new([(9.0, 2.0), (12.0, 3.5), (16.0, 3.5), (20.0, 5.5)]);
    sim::Motion::drive(duration, speed, yaw, sim::Profile::new([(0.0, 0.0)]))
}

fn urdf(scene: &Scene) -> Mounts {
    Mounts {
        tags: vec![Tag::new("", scene.rig.ranging.as_ref().unwrap().lever_arm)],
        antenna: None,
        vehicle_from_imu: Some(Isometry3::from_parts(Default::default(), scene.rig.body_from_sensor)),
    }
}

fn among_anchors(scene: &Scene, mounts: &Mounts) -> RangeSlam {
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.set_anchors(beacons(scene));
    slam.set_mounts(mounts);
    slam
}

/// The vehicle's errors of place and of yaw, and the standard deviation of the yaw, wherever it is given.
fn errors(scene: &Scene, estimates: &[Estimate]) -> Vec<(f64, f64, f64, f64)> {
    let error = |estimate: &Estimate| {
        let (time, Vehicle { map_from_vehicle, yaw_variance, .. }) = (seconds(estimate.stamp), estimate.vehicle?);
        let place = (map_from_vehicle.translation.vector - scene.motion.position(time)).xy().norm();
        let yaw = twist(&(map_from_vehicle.rotation * scene.motion.world_from_body(time).inverse())).abs();
        Some((time, place, yaw, yaw_variance.sqrt()))
    };
    estimates.iter().filter_map(error).collect()
}

#[track_caller]
fn assert_localised(errors: &[(f64, f64, f64, f64)], from: f64, degrees: f64) {
    assert!(errors[0].0 <= from, "the first pose comes after {} s", errors[0].0);
    for (time, place, yaw, _) in errors.iter().filter(|error| error.0 >= from) {
        assert!(*place < 0.3 && yaw.to_degrees() < degrees, "{place} m and {}° off after {time} s", yaw.to_degrees());
    }
}

fn told(place: Vector2<f64>, yaw: f64) -> Guess {
    Guess::told(place, yaw, [0.2, 0.05])
}

#[test]
fn an_initial_pose_gives_the_yaw_at_rest_with_a_urdf_or_without() {
    for (has_imu, has_urdf) in [(true, true), (true, false), (false, true)] {
        let mut scene = in_the_hall(errand(15.0), true, 1);
        scene.rig.imu.take_if(|_| !has_imu);
        ranging(&mut scene).lever_arm = Vector3::new(if has_urdf { 0.8 } else { 0.1 }, 0.0, 0.6);
        let mut slam = among_anchors(&scene, &if has_urdf { urdf(&scene) } else { Mounts::default() });
        slam.suggest(told(Vector2::new(0.1, -0.1), 2.03));
        assert_localised(&errors(&scene, &track(&mut slam, &sensed(&scene))), 1.5, 6.0);
        assert_eq!(slam.warnings(), [""; 0]);
    }
}

#[test]
fn it_waits_for_wheels_whose_driver_comes_up_late() {
    let steady = |value: f64| sim::Profile::new([(0.0, value)]);
    let scene = in_the_hall(sim::Motion::drive(12.0, steady(0.0), steady(2.0), steady(0.0)), true, 1);
    let (mut slam, mut samples) = (among_anchors(&scene, &urdf(&scene)), sensed(&scene));
    samples.retain(|sample| matches!(sample, Sample::Range(_)) || seconds(sample.stamp()) > 8.0);
    slam.suggest(told(Vector2::zeros(), 2.0));
    assert_localised(&errors(&scene, &track(&mut slam, &samples)), 9.5, 6.0);
    assert_eq!(slam.warnings(), [""; 0]);
}

#[test]
fn one_that_the_ranges_contradict_is_named_for_a_while_and_not_used() {
    let scene = in_the_hall(errand(40.0), true, 1);
    let (mut slam, samples) = (among_anchors(&scene, &urdf(&scene)), sensed(&scene));
    let (early, late) = samples.split_at(samples.partition_point(|sample| seconds(sample.stamp()) < 4.0));
    slam.suggest(told(Vector2::new(3.0, 0.0), 0.0));
    assert_eq!(errors(&scene, &track(&mut slam, early)), []);
    assert!(slam.present_warnings().concat().contains("the ranges put the robot 3."));
    assert_localised(&errors(&scene, &track(&mut slam, late)), 12.0, 5.0);
    assert_eq!(slam.present_warnings(), [""; 0]);
}

#[test]
fn a_wrong_yaw_gives_way_within_a_metre() {
    for wrong in [1.0, 3.0] {
        let scene = in_the_hall(errand(15.0), true, 2);
        let mut slam = among_anchors(&scene, &urdf(&scene));
        let place = scene.tag_position(START).xy();
        slam.suggest(Guess { is_remembered: true, ..told(place, 2.0 + wrong) });
        let errors = errors(&scene, &track(&mut slam, &sensed(&scene)));
        assert!(errors[0].2 > 0.9 && errors[0].0 < 1.5);
        assert_localised(&errors, 8.0, 12.0);
    }
}

#[test]
fn a_urdf_that_the_motion_contradicts_is_named_and_overruled() {
    let scene = in_the_hall(sim::Motion::robot(60.0, 3), true, 3);
    let turned = |axis: Vector3<f64>| {
        let mut mounts = urdf(&scene);
        mounts.vehicle_from_imu = mounts.vehicle_from_imu.map(|imu| Isometry3::rotation(axis * 3.1) * imu);
        mounts
    };
    let moved = Mounts { tags: vec![Tag::new("", Vector3::new(-0.3, -0.15, 0.7))], ..urdf(&scene) };
    let cases = [
        (urdf(&scene), ""),
        (moved, "puts the tag 0."),
        (turned(Vector3::x()), "IMU turned by 17"),
        (turned(Vector3::z()), "IMU turned by 17"),
    ];
    for (mounts, words) in cases {
        let mut slam = among_anchors(&scene, &mounts);
        let errors = errors(&scene, &track(&mut slam, &sensed(&scene)));
        let said = slam.warnings().concat();
        assert!(said.contains(words) && said.is_empty() == words.is_empty(), "{words}: {said}");
        assert_localised(&errors, 45.0, 5.0);
        assert!(slam.calibration().is_some());
    }
}

#[test]
fn the_urdf_puts_the_floor_of_a_new_map_at_zero() {
    let scene = in_the_hall(sim::Motion::robot(80.0, 1), true, 1);
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.set_mounts(&urdf(&scene));
    let estimates = track(&mut slam, &sensed(&scene));
    assert!(estimates.iter().all(|estimate| (estimate.position.z - 0.7).abs() < 0.2));
    let heights = slam.map().unwrap().beacons.into_iter().map(|beacon| beacon.position.z - 5.2);
    assert!(rms(heights) < 0.35);
}

#[test]
fn a_robot_that_is_carried_aside_is_found_again_and_knows_what_it_does_not_know() {
    for (has_imu, metres) in [(true, 0.5), (true, 3.0), (false, 0.5), (false, 3.0)] {
        let (way, facing, side) =
            (Arc::new(errand(55.0)), Arc::new(errand(55.0)), about_z(5.5) * Vector3::y() * metres);
        let share = sim::Profile::new([(29.0, 0.0), (34.0, 1.0)]);
        let motion = sim::Motion::from_path(
            55.0,
            move |t| way.position(t) + side * share.at(t),
            move |t| facing.world_from_body(t),
        );
        let mut scene = in_the_hall(motion, true, 4);
        scene.rig.imu.take_if(|_| !has_imu);
        let mut slam = among_anchors(&scene, &urdf(&scene));
        let errors = errors(&scene, &track(&mut slam, &sensed(&scene)));
        assert!(errors.windows(2).all(|pair| pair[1].0 - pair[0].0 < 1.0), "{has_imu} {metres}");
        let (resting, driving): (Vec<_>, Vec<_>) = errors.into_iter().partition(|error| error.0 < 44.0);
        let settled = resting.iter().find(|error| error.0 > 39.0).unwrap();
        assert!(settled.1 < 0.25 && settled.2 < 3.0 * settled.3, "{has_imu} {metres}: {settled:?}");
        assert!(settled.3 > 1.0 || has_imu || metres < 1.0, "without a gyro it may have been turned");
        assert_localised(&driving, 45.0, 8.0);
    }
}

#[test]
fn an_antenna_that_the_urdf_misplaces_is_named() {
    let mut scene = Preset::Hall.scene(1);
    let antenna = Vector3::new(-0.4, 0.3, 1.0);
    let precise = |model| sim::GnssModel { wander: 0.02, jitter: 0.01, stated_sigma: 0.0, lever_arm: antenna, ..model };
    scene.rig.gnss = scene.rig.gnss.map(precise);
    for (given, is_wrong) in [(antenna, false), (antenna + Vector3::y(), true)] {
        let mut smoother = smoother(Config::default(), &sensed(&scene), &[]);
        smoother.set_mounts(&Mounts { antenna: Some(given), ..urdf(&scene) });
        let said = smoother.solve().warnings.concat();
        assert_eq!(said.contains("the motion puts the antenna"), is_wrong, "{said}");
    }
}
