//! Odometry and surveyed anchors.

use approx::assert_abs_diff_eq;

use super::*;
use crate::sim::OdometryModel;

const LEVER_ARM: Vector3<f64> = Vector3::new(0.5, -0.3, 0.0);

/// Radios that read 7 % long, off the vehicle's centre, and odometry that drifts.
fn vehicle(duration: f64, seed: u64) -> Scene {
    let mut scene = robot(duration, seed);
    (ranging(&mut scene).scale, ranging(&mut scene).lever_arm) = (1.07, LEVER_ARM);
    scene.rig.odometry = Some(OdometryModel { heading_drift: 0.005, ..OdometryModel::default() });
    scene
}

#[test]
fn odometry_shows_scale_lever_arm_drift_and_handedness() {
    for seed in 0..4 {
        let scene = vehicle(120.0, seed);
        let found = smooth(&scene);
        assert_close(&scene, &found, 0.06, 0.06);
        let map = found.map.unwrap();
        let errors = map.odometry.unwrap();
        assert!(Truth::new(&scene, &map).map_from_world.turn.determinant() > 0.0);
        assert_abs_diff_eq!(map.range_scale, 1.0 / 1.07, epsilon = 0.003);
        assert_abs_diff_eq!(errors.lever_arm, LEVER_ARM, epsilon = 0.05);
        assert_abs_diff_eq!(errors.drift_per_metre, 0.005, epsilon = 0.002);
    }
}

#[test]
fn with_the_range_scale_set_the_odometry_is_scaled_instead() {
    let mut scene = vehicle(80.0, 1);
    scene.rig.odometry.as_mut().unwrap().scale = 0.95;
    let found = smoother(Config { range_scale: Some(1.0 / 1.07), ..Config::default() }, &scene.samples(), &[]).solve();
    assert_close(&scene, &found, 0.06, 0.06);
    assert_abs_diff_eq!(found.map.unwrap().odometry.unwrap().scale, 1.0 / 0.95, epsilon = 0.005);
}

#[test]
fn two_beacons_are_enough_with_odometry() {
    let mut scene = vehicle(120.0, 2);
    ranging(&mut scene).beacons.truncate(2);
    let found = smooth(&scene);
    assert_eq!(found.ambiguous, None);
    let truth = |range: &smoother::Fitted| {
        (found.trajectories[0].at(range.stamp).unwrap().position, scene.tag_position(range.stamp))
    };
    let pairs: Vec<_> = found.ranges.iter().map(truth).collect();
    let change = Similarity::between(&pairs, Gauge::Yaw, false);
    assert!(rms(pairs.iter().map(|(found, truth)| (change.apply(found) - truth).norm())) < 0.1);
}

#[test]
fn odometry_that_pauses_or_is_reset_does_no_harm() {
    let scene = vehicle(120.0, 3);
    let mut samples = scene.samples();
    samples.retain_mut(|sample| {
        let Sample::Odometry(pose) = sample else { return true };
        if seconds(pose.stamp) > 80.0 {
            let turn = UnitQuaternion::from_euler_angles(0.0, 0.0, 2.0);
            (pose.position, pose.odom_from_vehicle) =
                (turn * pose.position + Vector3::x() * 40.0, turn * pose.odom_from_vehicle);
        }
        !(50.0..60.0).contains(&seconds(pose.stamp))
    });
    assert_close(&scene, &smoother(Config::default(), &samples, &[]).solve(), 0.08, 0.08);
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    let estimates = track(&mut slam, &samples);
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates[estimates.len() - 1500..]);
    assert!(size(&errors) < 0.25 && size(&errors[1200..]) < 0.15, "{} {}", size(&errors), size(&errors[1200..]));
}

#[test]
fn the_vehicle_and_the_correction_of_its_odometry_are_given_live() {
    let scene = vehicle(90.0, 4);
    let (mut slam, mut found) = (RangeSlam::new(Config::default()).unwrap(), Vec::new());
    for sample in scene.samples() {
        slam.update(&sample);
        if let (Sample::Odometry(pose), true) = (&sample, seconds(sample.stamp()) > 45.0) {
            found.push((*pose, slam.estimate().unwrap()));
        }
    }
    let truth = Truth::new(&scene, &slam.map().unwrap());
    let (mut poses, mut corrected, mut yaws) = (Vec::new(), Vec::new(), Vec::new());
    for (pose, estimate) in found {
        let (vehicle, now) = (estimate.vehicle.unwrap(), seconds(estimate.stamp));
        let forward = truth.map_from_world.turn * (scene.motion.world_from_body(now) * Vector3::x());
        yaws.push((vehicle.map_from_vehicle.rotation * Vector3::x()).angle(&forward));
        poses.push(truth.error(&vehicle.map_from_vehicle.translation.vector, &scene.motion.position(now)).norm());
        let position = vehicle.map_from_odom.transform_point(&pose.position.into()).coords;
        corrected.push(truth.error(&position, &scene.motion.position(seconds(pose.stamp))).norm());
    }
    let errors = [rms(poses), rms(corrected), rms(yaws)];
    assert!(errors[0] < 0.15 && errors[1] < 0.12 && errors[2] < 0.03, "{errors:?}");
}

#[test]
fn odometry_gives_a_spatial_map_its_vertical() {
    let scene = ranged(flight(50.0), RangingModel::new(&HALL, 30.0, 0.05), 1);
    let turn = UnitQuaternion::from_euler_angles(0.0, 0.0, 1.0);
    let pose = |stamp| Sample::Odometry(Odometry::new(stamp, turn * scene.tag_position(stamp), turn));
    let samples: Vec<_> = scene.samples().into_iter().flat_map(|range| [pose(range.stamp()), range]).collect();
    let found = smoother(Config::default(), &samples, &[]).solve();
    assert_close(&scene, &found, 0.05, 0.08);
    let map_from_world = Truth::new(&scene, found.map.as_ref().unwrap()).map_from_world.turn;
    assert_abs_diff_eq!(map_from_world, turn.to_rotation_matrix().into_inner(), epsilon = 0.02);
}

#[test]
fn one_or_two_beacons_bound_the_drift_of_odometry_in_space() {
    for (count, seed) in [(1, 1), (2, 3)] {
        let scene = ranged(flight(90.0), RangingModel::new(&HALL[1..=count], 10.0, 0.05), seed);
        let drifted = |stamp| scene.tag_position(stamp) + Vector3::new(0.01, -0.008, 0.006) * seconds(stamp);
        let pose = |stamp| Sample::Odometry(Odometry::new(stamp, drifted(stamp), UnitQuaternion::identity()));
        let samples: Vec<_> = scene.samples().into_iter().flat_map(|range| [pose(range.stamp()), range]).collect();
        let (found, mut slam) =
            (smoother(Config::default(), &samples, &[]).solve(), RangeSlam::new(Config::default()).unwrap());
        assert_eq!((&found.undecided, found.map.as_ref().unwrap().tuning.motion), (&None, Motion::Spatial));
        let error = |at: &dyn Fn(Stamp) -> Vector3<f64>| {
            let pairs: Vec<_> =
                found.ranges.iter().map(|range| (at(range.stamp), scene.tag_position(range.stamp))).collect();
            let change = Similarity::between(&pairs, Gauge::Yaw, false);
            rms(pairs.iter().map(|(found, truth)| (change.apply(found) - truth).norm()))
        };
        let (ours, alone) = (error(&|stamp| found.trajectories[0].at(stamp).unwrap().position), error(&drifted));
        assert!(ours < 0.4 * alone, "{ours} against {alone}");
        assert!(track(&mut slam, &samples).len() > 200, "{:?}", slam.undecided());
    }
}

#[test]
fn anchors_fix_the_frame_and_show_scale_and_offsets() {
    const OFFSETS: [f64; 6] = [0.3, 0.1, 0.2, 0.35, 0.05, 0.2];
    let mut scene = ranged(sim::Motion::robot(120.0, 1), RangingModel::new(&HALL, 30.0, 0.05), 1);
    (ranging(&mut scene).scale, ranging(&mut scene).lever_arm) = (1.05, Vector3::z());
    let samples = edited(&scene, |_, range| {
        range.range += 1.05 * OFFSETS[range.beacon[1..].parse::<usize>().unwrap() - 1];
        true
    });
    let found = smoother(Config::default(), &samples, beacons(&scene)).solve();
    assert_close(&scene, &found, 0.06, 1e-9);
    assert_abs_diff_eq!(found.trajectories[0].points()[0].z, 1.0, epsilon = 0.1);
    let map = found.map.unwrap();
    assert_abs_diff_eq!(map.range_scale, 1.0 / 1.05, epsilon = 0.003);
    map.beacons
        .iter()
        .zip(OFFSETS)
        .for_each(|(beacon, offset)| assert_abs_diff_eq!(beacon.offset, offset, epsilon = 0.04));
}

#[test]
fn some_anchors_place_the_other_beacons_in_their_frame() {
    let (scene, with_odometry) = (robot(80.0, 2), vehicle(80.0, 2));
    let some = |indices: &[usize]| indices.iter().map(|index| beacons(&scene)[*index].clone()).collect::<Vec<_>>();
    let solve = |scene: &Scene, anchors: &[Anchor]| smoother(Config::default(), &scene.samples(), anchors).solve();
    assert_close(&scene, &solve(&scene, &some(&[0, 2, 4])), 0.2, 0.25);
    for pair in [[0, 3], [1, 4], [2, 5]] {
        assert_close(&with_odometry, &solve(&with_odometry, &some(&pair)), 0.15, 0.2);
    }
    for few in [some(&[0]), some(&[0, 3])] {
        let found = solve(&scene, &few);
        assert!(found.ambiguous.unwrap().contains("mirrored") && found.undecided.is_none());
    }
    let elsewhere = [Anchor::new("misspelt", Vector3::zeros())];
    assert!(solve(&scene, &elsewhere).undecided.unwrap().contains("check their names"));
}

#[test]
fn anchors_that_mirror_the_odometry_say_so() {
    let scene = vehicle(60.0, 2);
    let solve = |anchors: &[Anchor]| smoother(Config::default(), &scene.samples(), anchors).solve();
    assert_eq!(solve(beacons(&scene)).ambiguous, None);
    let swapped = beacons(&scene).iter().map(|anchor| Anchor::new(anchor.beacon.clone(), anchor.position.yxz()));
    let found = solve(&swapped.collect::<Vec<_>>());
    assert!(found.ambiguous.unwrap().contains("mirror image of the odometry") && found.undecided.is_none());
}

#[test]
fn anchors_on_a_ceiling_put_the_tag_below_and_say_so() {
    let ceiling = HALL.map(|[x, y, _]| [x, y, 8.0]);
    let scene = ranged(flight(40.0), RangingModel::new(&ceiling, 30.0, 0.05), 1);
    let found = smoother(moving(Motion::Spatial), &scene.samples(), beacons(&scene)).solve();
    assert!(size(&Truth::new(&scene, found.map.as_ref().unwrap()).path(&found)) < 0.15);
    assert!(found.ambiguous.unwrap().contains("below") && found.undecided.is_none());
}

#[test]
fn a_wrongly_surveyed_anchor_is_named() {
    let scene = robot(80.0, 3);
    let mut anchors = beacons(&scene).to_vec();
    anchors[2].position.y += 5.0;
    assert!(smoother(Config::default(), &scene.samples(), &anchors).solve().ambiguous.unwrap().contains("`b3`"));
}

#[test]
fn a_wrong_unit_and_late_odometry_are_named_and_give_no_wrong_position() {
    let scene = vehicle(60.0, 1);
    let in_feet = edited(&scene, |_, range| {
        range.range /= 0.3048;
        true
    });
    let mut late = scene.samples();
    let poses = late.iter_mut().filter(|sample| matches!(sample, Sample::Odometry(_)));
    poses.for_each(|pose| pose.set_stamp(pose.stamp().plus_seconds(3.0)));
    late.sort_by_key(Sample::stamp);
    let cases = [
        (&in_feet, &[][..], "input.range_unit"),
        (&in_feet, beacons(&scene), "input.range_unit"),
        (&late, &[], "input.odom_time_offset"),
    ];
    for (samples, anchors, words) in cases {
        let found = smoother(Config::default(), samples, anchors).solve();
        // Late odometry is left out, and the ranges answer. A wrong unit may be theirs.
        let why = if words.contains("odom") { found.warnings.concat() } else { found.undecided.unwrap() };
        assert!(why.contains(words), "{words}: {why:?}");
        let mut slam = RangeSlam::new(Config::default()).unwrap();
        slam.set_anchors(anchors);
        let estimates = track(&mut slam, samples);
        if words.contains("odom") {
            // It shows only once there is a position. That stays, on the ranges alone and so at their scale.
            let pair = |it: &Estimate| (it.position, scene.tag_position(it.stamp).xy().push(0.0));
            let pairs: Vec<_> = estimates[estimates.len() - 200..].iter().map(pair).collect();
            let scaled = Similarity::between(&pairs, Gauge::Plane, true);
            let error = rms(pairs.iter().map(|(found, truth)| (scaled.apply(found) - truth).norm()));
            let said = crate::estimator::Wired::warnings(&slam).concat();
            assert!(error < 0.25 && said.contains(words), "{error} {said}");
        } else {
            assert!(slam.estimate().is_none(), "{words}");
        }
    }
}
