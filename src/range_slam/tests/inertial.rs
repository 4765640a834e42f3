//! A full pose from ranges and an IMU.

use super::*;
use crate::sim::{ImuModel, OdometryModel};

fn solved(scene: &Scene, anchors: &[Anchor]) -> Smoothed {
    smoother(Config::default(), &sensed(scene), anchors).solve()
}

#[test]
fn a_blind_flight_gives_pose_biases_lever_arm_and_delay() {
    let mut scene = drone(40.0, 1);
    ranging(&mut scene).delay = 0.15;
    let found = solved(&scene, &[]);
    assert_close(&scene, &found, 0.025, 0.04);
    let (map, model) = (found.map.as_ref().unwrap(), scene.rig.imu.as_ref().unwrap());
    let (errors, turns) = (map.imu.unwrap(), Truth::new(&scene, map).turns(&found));
    assert!(turns.len() == found.ranges.len() && size(&turns) < 0.5f64.to_radians(), "{}", size(&turns));
    assert!((errors.gyro_bias - model.gyro_bias).norm() < 1e-3, "{errors:?}");
    assert!((errors.accelerometer_bias - model.acceleration_bias).norm() < 0.04, "{errors:?}");
    assert!((errors.range_delay - 0.15).abs() < 0.01, "{errors:?}");
    assert!((map.tags[0].lever_arm - scene.tags()[0].lever_arm).norm() < 0.06, "{:?}", map.tags);
}

#[test]
fn the_handedness_is_right_or_declined_and_the_regions_hold_the_truth() {
    fly_blind(24);
}

#[test]
#[ignore = "gives the figures of the manual, in half a minute"]
fn a_hundred_blind_flights() {
    fly_blind(100);
}

fn fly_blind(seeds: u64) {
    let (mut positions, mut turns, mut answered) = (Vec::new(), Vec::new(), 0);
    for seed in 0..seeds {
        let mut scene = drone(20.0, seed);
        ranging(&mut scene).rate = 40.0;
        let found = solved(&scene, &[]);
        let Some(map) = found.map.as_ref().filter(|map| map.imu.is_some() && found.undecided.is_none()) else {
            continue;
        };
        let truth = Truth::new(&scene, map);
        // A mirrored or upended map would be metres off.
        assert!(size(&truth.beacons(map)) < 0.6, "seed {seed}: {}", size(&truth.beacons(map)));
        positions.extend(truth.path(&found));
        turns.extend(truth.turns(&found));
        answered += 1;
    }
    let shares = [coverage(&positions), coverage(&turns)];
    println!("{answered} of {seeds} answered; the regions of position and orientation hold {shares:.3?}");
    assert!(
        5 * answered >= 4 * seeds
            && shares.iter().all(|share| *share > 0.9)
            && over_sigma(&positions).min(over_sigma(&turns)) > 0.4,
        "{answered} {shares:?}"
    );
}

#[test]
fn the_live_pose_is_honest_and_bridges_an_outage() {
    let (mut positions, mut turns) = (Vec::new(), Vec::new());
    // A flight's errors last throughout it, so it takes many to count.
    for seed in 0..24 {
        let (mut scene, mut slam) = (ordinary_drone(45.0, seed), RangeSlam::new(Config::default()).unwrap());
        ranging(&mut scene).outages = std::iter::once(38.0..41.0).collect();
        slam.set_anchors(if seed % 2 == 0 { beacons(&scene) } else { &[] });
        let mut estimates = Vec::new();
        for sample in sensed(&scene) {
            slam.update(&sample);
            estimates.extend(slam.estimate().filter(|_| seconds(sample.stamp()) > 30.0));
        }
        let (map, last) = (slam.map().unwrap(), estimates.last().unwrap());
        assert!(seconds(last.stamp) > 44.99 && last.orientation.unwrap().angular_velocity.is_some(), "seed {seed}");
        let truth = Truth::new(&scene, &map);
        let (blind, ranged): (Vec<_>, Vec<_>) =
            estimates.iter().partition(|it| (38.2..41.2).contains(&seconds(it.stamp)));
        let errors = [&blind, &ranged].map(|estimates| size(&truth.live(estimates)));
        assert!(blind.len() > 500 && errors[0] < 0.4 && errors[1] < 0.25, "seed {seed}: {} {errors:?}", blind.len());
        positions.extend(truth.live(&estimates));
        turns.extend(truth.live_turns(&estimates));
    }
    let shares = [coverage(&positions), coverage(&turns)];
    println!("live, the regions of position and orientation hold {shares:.3?}");
    assert!(turns.len() == positions.len() && shares.iter().all(|share| *share > 0.9), "{shares:?}");
    assert!(over_sigma(&positions).min(over_sigma(&turns)) > 0.4);
}

#[test]
fn samples_that_are_held_back_carry_the_pose_on_and_change_nothing() {
    let (scene, mut slam) = (drone(30.0, 2), RangeSlam::new(Config::default()).unwrap());
    let (given, held): (Vec<_>, Vec<_>) = sensed(&scene).into_iter().partition(|sample| seconds(sample.stamp()) < 29.5);
    let before = track(&mut slam, &given).pop().unwrap();
    let ahead = slam.extrapolate(held.iter().filter(|it| matches!(it, Sample::Imu(_))));
    let (ahead, truth) = (ahead.unwrap(), Truth::new(&scene, &slam.map().unwrap()));
    assert!(seconds(ahead.stamp) > 29.99 && (ahead.position - before.position).norm() > 0.2);
    assert!(size(&truth.live(&[ahead])) < 0.1 && size(&truth.live_turns(&[ahead])) < 0.02);
    assert!(ahead.covariance.trace() > before.covariance.trace());
}

#[test]
fn the_imu_tells_which_side_of_level_anchors_the_tag_is_on() {
    for height in [0.0, 1.7, 3.6] {
        let mut scene = drone(30.0, 3);
        ranging(&mut scene).beacons.iter_mut().for_each(|beacon| beacon.position.z = height);
        assert_close(&scene, &solved(&scene, beacons(&scene)), 0.1, 1e-9);
    }
}

#[test]
fn a_flat_path_gets_its_handedness_and_yaw_but_no_heights() {
    let mut scene = with_white_errors(Preset::Robot.scene(2));
    (scene.motion, scene.rig.gnss, scene.rig.odometry) = (sim::Motion::robot(70.0, 2), None, None);
    let found = solved(&scene, &[]);
    let map = found.map.as_ref().unwrap();
    assert!(map.imu.is_some() && map.tuning.motion == Motion::Planar);
    assert_close(&scene, &found, 0.05, 0.08);
    assert!(size(&Truth::new(&scene, map).turns(&found)) < 2f64.to_radians());
    let in_space = smoother(moving(Motion::Spatial), &sensed(&scene), &[]).solve();
    assert!(in_space.undecided.unwrap().contains("above or below"));
}

#[test]
fn an_imu_that_feels_too_little_to_join_is_not_blamed() {
    let found = solved(&Preset::Hall.scene(0), &[]);
    assert!(found.undecided.is_none() && found.warnings.is_empty(), "{:?}", found.warnings);
}

#[test]
fn the_delay_of_odometry_is_estimated_with_and_without_an_imu() {
    for imu in [None, Some(ImuModel::default())] {
        let mut scene = robot(70.0, 2);
        (scene.rig.imu, scene.rig.odometry) = (imu, Some(OdometryModel { delay: 0.12, ..OdometryModel::default() }));
        let found = solved(&scene, &[]);
        assert_close(&scene, &found, 0.05, 0.08);
        let map = found.map.unwrap();
        assert_eq!(map.imu.is_some(), scene.rig.imu.is_some());
        assert!((map.odometry.unwrap().delay - 0.12).abs() < 0.04, "{:?}", map.odometry);
    }
}

#[test]
fn a_slow_imu_with_a_large_bias_and_a_gap_still_serves() {
    let mut scene = drone(54.0, 4);
    ranging(&mut scene).outages.clear();
    let gyro_bias = Vector3::new(0.05, -0.04, 0.05);
    scene.rig.imu =
        Some(ImuModel { rate: 19.0, gyro_bias, acceleration_bias: Vector3::z() * 0.5, ..scene.rig.imu.unwrap() });
    let mut samples = sensed(&scene);
    samples.retain(|sample| !(matches!(sample, Sample::Imu(_)) && (33.0..36.0).contains(&seconds(sample.stamp()))));
    let found = smoother(Config::default(), &samples, &[]).solve();
    assert_close(&scene, &found, 0.05, 0.1);
    let at = |time: f64| found.trajectories[0].at(START.plus_seconds(time)).unwrap().orientation;
    let turns = Truth::new(&scene, found.map.as_ref().unwrap()).turns(&found);
    assert!(at(34.5).is_none() && at(20.0).is_some() && at(42.0).is_some() && size(&turns) < 0.04, "{}", size(&turns));

    let mut slam = RangeSlam::new(Config::default()).unwrap();
    let estimates = track(&mut slam, &samples);
    let late: Vec<_> = estimates.iter().copied().filter(|estimate| seconds(estimate.stamp) > 32.0).collect();
    assert!(late.len() > 1750 && late.last().unwrap().orientation.is_some(), "{}", late.len());
    assert!(late.iter().all(|it| it.orientation.is_none() || !(34.1..36.0).contains(&seconds(it.stamp))));
    let truth = Truth::new(&scene, &slam.map().unwrap());
    let mut turns = truth.live_turns(&late);
    assert!(coverage(&turns) > 0.85, "{}", coverage(&turns));
    turns.retain(|(_, covariance)| covariance.trace() < 0.01);
    assert!(size(&truth.live(&late)) < 0.15 && size(&turns) < 0.06, "{} {}", size(&truth.live(&late)), size(&turns));
}

#[test]
fn the_orientation_outlasts_a_frozen_log_and_a_rest() {
    let flying = std::sync::Arc::new(sim::Motion::flight(60.0, 5));
    let slowed = |time: f64| time.min(30.0) + 2.0 * ((time - 30.0).max(0.0) / 2.0).tanh();
    let (places, turns) = (flying.clone(), flying);
    let tilted = move |time: f64| turns.world_from_body(slowed(time));
    let mut scene = drone(1.0, 5);
    scene.motion = sim::Motion::from_path(150.0, move |time| places.position(slowed(time)), tilted);
    (ranging(&mut scene).outages, scene.rig.imu) = (Vec::new(), Some(ImuModel::default()));
    let (mut slam, mut samples) = (RangeSlam::new(Config::default()).unwrap(), sensed(&scene).into_iter().peekable());
    let mut estimates = Vec::new();
    for end in [40.0, 90.0, 150.0] {
        let part: Vec<_> = std::iter::from_fn(|| samples.next_if(|sample| seconds(sample.stamp()) < end)).collect();
        estimates = track(&mut slam, &part);
        slam.end_epoch(end);
    }
    let turns = Truth::new(&scene, &slam.map().unwrap()).live_turns(&estimates);
    assert!(turns.len() == estimates.len() && turns.len() > 4000 && size(&turns) < 0.06, "{}", size(&turns));
}
