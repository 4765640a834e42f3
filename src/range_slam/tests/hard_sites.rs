//! Blocked links, beacons that are nudged, floors, tunnels, and odometry in space.

use super::*;
use crate::sim::OdometryModel;

/// The robot under a roof of eight anchors.
fn hall(seed: u64) -> Scene {
    let places = [[-14, -11], [0, -12], [14, -11], [15, 0], [14, 11], [0, 12], [-14, 11], [-15, 0]];
    let places = places.map(|[x, y]| [f64::from(x), f64::from(y), 3.0]);
    let path = |t: f64| Vector3::new(11.0 * (0.09 * t).sin(), 8.0 * (0.14 * t).sin(), 0.0);
    ranged(along(150.0, path), RangingModel::new(&places, 32.0, 0.04), seed)
}

fn index(scene: &Scene, range: &Range) -> usize {
    beacons(scene).iter().position(|beacon| beacon.beacon == range.beacon).unwrap()
}

/// Every second beacon is behind a rack for 6 s in 18, and then reads a metre long.
fn behind_racks(scene: &Scene) -> Vec<Sample> {
    edited(scene, |time, range| {
        let index = index(scene, range);
        let is_blocked = index.is_multiple_of(2) && (time + 4.0 * index as f64) % 18.0 < 6.0;
        range.range += f64::from(is_blocked) * (1.0 + 0.4 * (0.7 * time).sin());
        true
    })
}

fn level_error(errors: &[(Vector3<f64>, Matrix3<f64>)]) -> f64 {
    rms(errors.iter().map(|(error, _)| error.xy().norm()))
}

#[test]
fn blocked_links_are_counted_and_leave_the_noise_and_the_survey_alone() {
    let scene = hall(1);
    let samples = behind_racks(&scene);
    let found = smoother(Config::default(), &samples, beacons(&scene)).solve();
    let map = found.map.as_ref().unwrap();
    assert_eq!((&found.ambiguous, &found.warnings), (&None, &vec![]));
    assert!(map.tuning.range_noise < 0.06, "{}", map.tuning.range_noise);
    assert!(level_error(&in_space(&scene).path(&found)) < 0.05);
    for (index, beacon) in beacons(&scene).iter().enumerate() {
        let share = named(map, &beacon.beacon).residuals.shadowed();
        assert!((share - f64::from(index % 2 == 0) / 3.0).abs() < 0.06, "{index}: {share}");
    }
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.set_anchors(beacons(&scene));
    let estimates = track(&mut slam, &samples);
    let error = level_error(&in_space(&scene).live(&estimates[estimates.len() / 4..]));
    assert!(estimates.len() > samples.len() * 9 / 10 && error < 0.12, "{error}");
}

#[test]
fn a_radio_that_states_its_sigma_or_its_line_of_sight_is_believed() {
    let scene = hall(2);
    let error = |mark: fn(&mut Range, bool)| {
        // Each link is long for a third of the time, by too little to stand out.
        let samples = edited(&scene, |time, range| {
            let is_blocked = (time + 5.0 * index(&scene, range) as f64) % 12.0 < 4.0;
            range.range += f64::from(is_blocked) * 0.25;
            mark(range, is_blocked);
            true
        });
        let found = smoother(Config::default(), &samples, beacons(&scene)).solve();
        level_error(&in_space(&scene).path(&found))
    };
    let unaided = error(|_, _| ());
    let with_sigma = error(|range, is_blocked| range.sigma = Some(if is_blocked { 0.3 } else { 0.04 }));
    let with_flag = error(|range, is_blocked| range.line_of_sight = Some(!is_blocked));
    assert!(with_sigma.max(with_flag) < 0.9 * unaided, "{unaided} {with_sigma} {with_flag}");
}

#[test]
fn a_beacon_that_is_nudged_is_placed_anew_and_named() {
    let scene = hall(3);
    let (beacon, nudge) = (&beacons(&scene)[2], Vector3::new(0.24, -0.18, 0.0));
    let samples = edited(&scene, |time, range| {
        let way = beacon.position - scene.tag_position(range.stamp);
        range.range += f64::from(range.beacon == beacon.beacon && time > 75.0) * ((way + nudge).norm() - way.norm());
        true
    });
    let found = smoother(Config::default(), &samples, &[]).solve();
    let map = found.map.as_ref().unwrap();
    assert_eq!(map.tuning.motion, Motion::Planar);
    assert!(found.warnings.iter().any(|text| text.contains(&*beacon.beacon) && text.contains("moved")));
    let apart = (named(map, &beacon.beacon).position - named(map, &beacons(&scene)[6].beacon).position).xy().norm();
    let truth = (beacon.position + nudge - beacons(&scene)[6].position).norm();
    assert!((apart - truth).abs() < 0.1, "{apart} {truth}");
}

#[test]
fn two_floors_that_meet_only_at_a_lift_are_declined() {
    let corners = [[-9.0, -7.0], [9.0, -8.0], [10.0, 7.0], [-8.0, 8.0], [1.0, -9.0]];
    let places: Vec<_> = [2.5, 6.5].into_iter().flat_map(|z| corners.map(|[x, y]| [x, y, z])).collect();
    let path = |t: f64| {
        let driven = (t - (t - 60.0).clamp(0.0, 10.0)) * std::f64::consts::TAU / 60.0;
        Vector3::new(7.0 * driven.sin(), 5.0 * (2.0 * driven).sin(), 0.4 * (t - 60.0).clamp(0.0, 10.0))
    };
    let scene = ranged(along(130.0, path), RangingModel::new(&places, 40.0, 0.05), 1);
    let samples = edited(&scene, |time, range| (index(&scene, range) < 5) == (time < 65.0));
    let found = smoother(Config::default(), &samples, &[]).solve();
    assert!(found.ambiguous.as_ref().is_some_and(|why| why.contains("two floors")), "{:?}", found.ambiguous);
}

#[test]
fn a_lidar_is_not_made_worse_by_three_beacons() {
    let turning = |t: f64| UnitQuaternion::from_euler_angles(0.0, 0.0, 0.3 * t);
    let path = |t: f64| Vector3::new(9.0 * (0.11 * t).sin(), 7.0 * (0.17 * t).sin(), 6.0 - 5.0 * (0.13 * t).cos());
    let radio = RangingModel::new(&[[-12.0, -9.0, 1.5], [13.0, -8.0, 1.5], [0.0, 12.0, 1.5]], 15.0, 0.05);
    let scene = ranged(sim::Motion::from_path(100.0, path, turning), radio.with_lasting_errors(), 1);
    let pose = |t: f64| Sample::Odometry(Odometry::new(START.plus_seconds(t), path(t), turning(t)));
    let mut samples = scene.samples();
    samples.extend((0..1000).map(|tenth| pose(0.1 * f64::from(tenth))));
    samples.sort_by_key(Sample::stamp);
    let found = smoother(Config::default(), &samples, &[]).solve();
    assert_eq!((&found.ambiguous, &found.warnings), (&None, &vec![]));
    let pair = |range: &smoother::Fitted| {
        (found.trajectories[0].at(range.stamp).unwrap().position, scene.tag_position(range.stamp))
    };
    let pairs: Vec<_> = found.ranges.iter().map(pair).collect();
    let change = Similarity::between(&pairs, Gauge::Yaw, false);
    let error = rms(pairs.iter().map(|(found, truth)| (change.apply(found) - truth).norm()));
    assert!(error < 0.08, "{error}");
}

#[test]
fn a_drive_through_a_tunnel_stays_on_its_side_of_the_anchors() {
    let places: Vec<_> = (0..6).map(|index| [25.0 * f64::from(index), 2.5, 2.5]).collect();
    let path = |t: f64| Vector3::new(t, 0.8 * (0.2 * t).sin(), 0.0);
    let heading = |t: f64| UnitQuaternion::from_euler_angles(0.0, 0.0, (0.16 * (0.2 * t).cos()).atan());
    let mut scene = ranged(sim::Motion::from_path(125.0, path, heading), RangingModel::new(&places, 20.0, 0.05), 1);
    scene.rig.odometry = Some(OdometryModel::default());
    let found = smoother(Config::default(), &scene.samples(), beacons(&scene)).solve();
    assert_eq!(found.ambiguous, None);
    let errors = in_space(&scene).path(&found);
    assert!(level_error(&errors) < 1.0, "{}", level_error(&errors));
}

#[test]
fn live_in_a_tunnel_the_covariance_covers_both_sides_until_one_is_shown() {
    for seed in 1..=3 {
        let places: Vec<_> = (0..6).map(|index| [25.0 * f64::from(index), 2.5, 2.5]).collect();
        let straight = along(100.0, |t| Vector3::new(t, 0.0, 0.0));
        let mut scene = ranged(straight, RangingModel::new(&places, 20.0, 0.05), seed);
        scene.rig.odometry = Some(OdometryModel::default());
        let errors = in_space(&scene).live(&tracked(&sensed(&scene), beacons(&scene)).1);
        let is_wrong =
            |(error, covariance): &&(Vector3<f64>, Matrix3<f64>)| error.norm() > 0.5 + 3.0 * covariance.trace().sqrt();
        assert!(errors.len() > 1000 && errors.iter().filter(is_wrong).count() < errors.len() / 50, "seed {seed}");
    }
}

#[test]
fn a_localiser_in_space_holds_a_flight_among_three_beacons_in_its_frame_without_odometry() {
    let scene = ranged(flight(60.0), RangingModel::new(&HALL[..3], 15.0, 0.05), 1);
    let pose = |step: i32| {
        let (time, tilt) = (0.1 * f64::from(step), UnitQuaternion::from_euler_angles(0.01, 0.0, 0.0));
        Sample::Pose(crate::sample::Pose::new(START.plus_seconds(time), scene.motion.position(time), tilt))
    };
    let mut samples: Vec<_> = scene.samples().into_iter().chain((0..600).map(pose)).collect();
    samples.sort_by_key(Sample::stamp);
    let found = smoother(Config::default(), &samples, &[]).solve();
    assert_eq!((&found.undecided, &found.warnings), (&None, &vec![]));
    assert!(size(&in_space(&scene).path(&found)) < 0.1 && found.map.unwrap().odometry.is_none());
    let estimates = tracked(&samples, &[]).1;
    let error = size(&in_space(&scene).live(&estimates));
    assert!(estimates.len() > 850 && error < 0.3, "{} and {error}", estimates.len());
    assert!(estimates.iter().all(|estimate| estimate.vehicle.is_none()));
}

#[test]
fn odometry_that_says_when_it_is_unsure_is_believed() {
    let mut scene = robot(60.0, 1);
    scene.rig.odometry = Some(OdometryModel::default());
    ranging(&mut scene).rate = 4.0;
    let error = |states_it: bool| {
        let mut samples = sensed(&scene);
        for sample in &mut samples {
            if let Sample::Odometry(odometry) = sample {
                // It slides a metre sideways in five seconds.
                let slid = (seconds(odometry.stamp) - 30.0) / 5.0;
                odometry.position.y += slid.clamp(0.0, 1.0);
                odometry.sigma = states_it.then_some(if (0.0..1.0).contains(&slid) { 0.3 } else { 0.01 });
            }
        }
        size(&in_space(&scene).path(&smoother(Config::default(), &samples, beacons(&scene)).solve()))
    };
    assert!(error(true) < 0.9 * error(false), "{} against {}", error(true), error(false));
}

#[test]
fn each_surveyed_floor_is_below_its_own_ceiling() {
    let corners = [[-10.0, -8.0], [10.0, -8.0], [10.0, 8.0], [-10.0, 8.0]];
    let places: Vec<_> = [2.8, 6.8].into_iter().flat_map(|z| corners.map(|[x, y]| [x, y, z])).collect();
    let path = |t: f64| Vector3::new(6.0 * (0.2 * t).sin(), 5.0 * (0.3 * t).sin(), (t - 30.0).clamp(0.0, 4.0));
    let scene = ranged(along(64.0, path), RangingModel::new(&places, 40.0, 0.05), 1);
    let samples = edited(&scene, |time, range| if &*range.beacon < "b5" { time < 30.0 } else { time > 34.0 });
    let found = smoother(Config::default(), &samples, beacons(&scene)).solve();
    assert!(found.undecided.is_none() && size(&in_space(&scene).path(&found)) < 0.5);
}
