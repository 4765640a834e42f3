//! The estimator that runs while the tag moves.

use super::*;
use crate::estimator::Wired;
use crate::range_slam::live::EPOCH;

fn new() -> RangeSlam {
    RangeSlam::new(Config::default()).unwrap()
}

#[test]
fn what_is_published_first_is_sound_and_its_frame_stays_put() {
    for seed in 0..5 {
        let (scene, mut slam) = (robot(70.0, seed), new());
        let estimates = track(&mut slam, &scene.samples());
        let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates);
        let (start, early, late) =
            (seconds(estimates[0].stamp), size(&errors[..100]), size(&errors[errors.len() - 400..]));
        assert!(start < 35.0 && early < 0.6 && late < 0.25, "seed {seed}: from {start} s, {early} m, then {late} m");
        assert_eq!(slam.undecided(), None);
    }
}

#[test]
fn anchors_give_a_position_at_once_and_at_rest() {
    let (scene, mut slam) = (robot(30.0, 1), new());
    slam.set_anchors(beacons(&scene));
    let estimates = track(&mut slam, &scene.samples());
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates);
    assert!(seconds(estimates[0].stamp) < 2.0 && size(&errors) < 0.35, "{} {}", estimates[0].stamp, size(&errors));
    assert!(estimates.len() > 540, "{}", estimates.len());
}

#[test]
fn unsurveyed_beacons_do_not_unsettle_a_start_among_anchors() {
    for seed in 0..4 {
        let (scene, mut slam) = (robot(12.0, seed), new());
        slam.set_anchors(&beacons(&scene)[..4]);
        let estimates = track(&mut slam, &scene.samples());
        let error = size(&Truth::new(&scene, &slam.map().unwrap()).live(&estimates));
        assert!(seconds(estimates[0].stamp) < 1.0 && error < 0.3, "seed {seed}: {error}");
    }
}

#[test]
fn the_first_map_in_space_waits_for_a_second_solve() {
    // The first solve that decides these is wrong.
    for seed in [32, 46] {
        let (scene, mut slam) = (in_a_room(5, 4.0, 25.0, seed), RangeSlam::new(moving(Motion::Spatial)).unwrap());
        let first = scene.samples().iter().find_map(|sample| {
            slam.update(sample);
            slam.map()
        });
        for (error, covariance) in first.iter().flat_map(|map| Truth::new(&scene, map).beacons(map)) {
            assert!(error.norm() < (4.0 * covariance.trace().sqrt()).max(0.5), "seed {seed}: {error}");
        }
    }
}

#[test]
fn a_tag_that_sets_off_after_a_long_rest_is_followed_at_once() {
    let motion = along(130.0, |t| {
        let driven = (t - 100.0).max(0.0);
        let eased = driven - 2.0 * (driven / 2.0).tanh();
        Vector3::new(10.0 * (0.15 * eased).sin(), 7.0 * (0.23 * eased).sin(), 0.0)
    });
    let (scene, mut slam) = (ranged(motion, RangingModel::new(&yard(), 20.0, 0.1), 1), new());
    slam.set_anchors(beacons(&scene));
    let mut estimates = track(&mut slam, &scene.samples());
    estimates.retain(|estimate| seconds(estimate.stamp) >= 100.0);
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates);
    assert!(errors.len() == 600 && size(&errors[..200]) < 0.2, "{} {}", errors.len(), size(&errors[..200]));
}

#[test]
fn a_tag_that_speeds_up_tenfold_is_not_left_behind() {
    let motion = along(230.0, |t| {
        let hurried = (t - 200.0).max(0.0);
        let eased = 0.1 * t + hurried - 2.0 * (hurried / 2.0).tanh();
        Vector3::new(10.0 * (0.15 * eased).sin(), 7.0 * (0.23 * eased).sin(), 0.0)
    });
    let (scene, mut slam) = (ranged(motion, RangingModel::new(&yard(), 20.0, 0.1), 1), new());
    slam.set_anchors(beacons(&scene));
    let mut estimates = track(&mut slam, &scene.samples());
    estimates.retain(|estimate| seconds(estimate.stamp) >= 200.0);
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates);
    assert!(errors.len() == 600 && size(&errors) < 0.25, "{} {}", errors.len(), size(&errors));
}

#[test]
fn the_published_curve_is_bounded_and_ends_in_the_estimate() {
    let (scene, mut slam) =
        (robot(120.0, 2), RangeSlam::new(Config { path_duration: 10.0, ..Config::default() }).unwrap());
    let estimate = *track(&mut slam, &scene.samples()).last().unwrap();
    let (curve, truth) = (slam.trajectory().unwrap(), Truth::new(&scene, &slam.map().unwrap()));
    assert!((10.0..11.0).contains(&curve.end().seconds_since(curve.start())));
    let end = curve.at(estimate.stamp).unwrap();
    assert!((end.position - estimate.position).norm() < 1e-6 && (end.velocity - estimate.velocity).norm() < 1e-6);
    let past = START.plus_seconds(115.0);
    assert!(truth.error(&curve.at(past).unwrap().position, &scene.tag_position(past)).norm() < 0.2);
    assert!(curve.at(past).unwrap().covariance.trace() < estimate.covariance.trace());
}

#[test]
fn frozen_history_still_informs_the_map_and_later_beacons_join_it() {
    let scene = ranged(sim::Motion::robot(1400.0, 3), RangingModel::new(&yard(), 54.0, 0.1), 3);
    let samples = edited(&scene, |time, range| time > 800.0 || *range.beacon != *"b6");
    let (mut slam, mut spreads, mut estimates) = (new(), Vec::new(), Vec::new());
    for part in samples.chunks(samples.len().div_ceil(7)) {
        estimates.extend(track(&mut slam, part));
        spreads.push(named(&slam.map().unwrap(), "b1").covariance.trace().sqrt());
        assert!(slam.data.log.size() < EPOCH);
    }
    assert!(slam.history.frozen.is_some() && slam.published().unwrap().path.len() < EPOCH / 4);
    assert!(spreads[6] < 0.5 * spreads[0], "{spreads:?}");
    let map = slam.map().unwrap();
    let truth = Truth::new(&scene, &map);
    assert!(size(&truth.beacons(&map)) < 0.02, "{}", size(&truth.beacons(&map)));
    assert!(truth.live(&estimates[3000..]).chunks(3000).all(|errors| size(errors) < 0.13));
    assert!(100 * estimates.len() > 97 * samples.len());
}

#[test]
fn an_old_map_still_follows_a_beacon_that_creeps() {
    let (scene, mut slam) = (robot(1260.0, 1), new());
    let samples = edited(&scene, |time, range| {
        range.range += if time > 960.0 && *range.beacon == *"b2" { 0.1 } else { 0.0 };
        true
    });
    let mut places = Vec::new();
    for epoch in std::iter::once(&samples[..1200]).chain(samples[1200..].chunks(200)) {
        track(&mut slam, epoch);
        slam.end_epoch(seconds(epoch[epoch.len() - 1].stamp()));
        let map = slam.map().unwrap();
        places.push((named(&map, "b2").position - named(&map, "b5").position).norm());
    }
    let followed = places[places.len() - 1] - places[90];
    assert!(followed > 0.05, "{followed}");
}

#[test]
fn a_long_rest_does_not_bend_the_map() {
    let scene = ranged(along(1300.0, |_| Vector3::new(3.0, 2.0, 0.0)), RangingModel::new(&yard(), 54.0, 0.1), 1);
    let (stored, mut slam) = (smooth(&robot(60.0, 1)).calibration.unwrap(), new());
    slam.load(stored);
    let before = slam.history.frozen.clone().unwrap();
    let samples = edited(&scene, |_, range| {
        range.range += if *range.beacon == *"b2" { 0.15 } else { 0.0 };
        true
    });
    assert!(track(&mut slam, &samples).len() > samples.len() - 20);
    assert!(samples.len() > 2 * EPOCH && slam.data.log.size() < EPOCH);
    assert_eq!(slam.history.frozen.unwrap().map.values, before.map.values);
}

#[test]
fn a_tag_that_is_carried_off_is_found_again() {
    let (scene, mut slam) = (robot(100.0, 4), new());
    let samples = edited(&scene, |time, range| {
        range.stamp = range.stamp.plus_seconds(if time > 75.0 { -15.0 } else { 0.0 });
        !(60.0..=75.0).contains(&time)
    });
    let mut estimates = track(&mut slam, &samples);
    estimates.retain(|estimate| seconds(estimate.stamp) > 63.0);
    estimates.iter_mut().for_each(|estimate| estimate.stamp = estimate.stamp.plus_seconds(15.0));
    let error = size(&Truth::new(&scene, &slam.map().unwrap()).live(&estimates));
    assert!(estimates.len() > 430 && error < 0.3, "{} {error}", estimates.len());
}

#[test]
fn odometry_that_goes_wrong_is_set_aside_and_the_ranges_go_on() {
    let mut scene = robot(150.0, 2);
    scene.rig.odometry = Some(sim::OdometryModel::default());
    let (mut slam, mut samples) = (new(), scene.samples());
    for sample in &mut samples {
        if let Sample::Odometry(pose) = sample {
            pose.position *= if seconds(pose.stamp) > 35.0 { 2.0 } else { 1.0 };
        }
    }
    let estimates = track(&mut slam, &samples);
    assert!(estimates.windows(2).all(|pair| pair[1].stamp.seconds_since(pair[0].stamp) < 1.0));
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates[estimates.len() - 300..]);
    assert!(seconds(estimates[0].stamp) < 35.0 && size(&errors) < 0.3, "{}", size(&errors));
    assert!(slam.warnings()[0].contains("odometry") && slam.calibration().is_none());
    assert!(estimates.iter().all(|estimate| estimate.vehicle.is_some()));
    let (last, turn) = (estimates.last().unwrap(), Truth::new(&scene, &slam.map().unwrap()).map_from_world.turn);
    let (vehicle, ahead) = (last.vehicle.unwrap(), scene.motion.world_from_body(seconds(last.stamp)) * Vector3::x());
    let miss = (vehicle.map_from_vehicle * Vector3::x()).angle(&(turn * ahead));
    assert!(miss < 0.3 && miss < 3.0 * vehicle.yaw_variance.sqrt(), "{miss}");
}

#[test]
fn restart_keeps_the_map_and_reset_only_the_anchors() {
    let (scene, mut slam) = (robot(60.0, 5), new());
    let samples = scene.samples();
    track(&mut slam, &samples);
    let truth = Truth::new(&scene, &slam.map().unwrap());
    slam.restart();
    assert!(slam.estimate().is_none() && slam.undecided().is_some() && slam.map().is_some());
    let again = track(&mut slam, &samples);
    assert!(again.len() > samples.len() - 20 && size(&truth.live(&again)) < 0.25);
    slam.reset();
    assert!(slam.map().is_none() && slam.calibration().is_none());
    assert_eq!(track(&mut slam, &samples), track(&mut new(), &samples));
    slam.set_anchors(beacons(&scene));
    slam.reset();
    assert!(!track(&mut slam, &samples[..40]).is_empty());
}
