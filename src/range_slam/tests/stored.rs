//! Maps that are saved, loaded and localised in.

use std::path::Path;

use approx::assert_abs_diff_eq;

use super::*;
use crate::calibration::{self, Stored};
use crate::estimator::Wired;

fn surveyed(scene: &Scene) -> (Calibration, Map) {
    let (found, folder) = (smooth(scene), tempfile::tempdir().unwrap());
    calibration::save(folder.path(), &found.calibration.unwrap()).unwrap();
    (calibration::load(folder.path()).unwrap().unwrap(), found.map.unwrap())
}

fn loaded(stored: Calibration) -> RangeSlam {
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.load(stored);
    slam
}

#[test]
fn a_loaded_map_is_there_at_once_and_the_tag_within_a_second() {
    let spatial = |seed| ranged(flight(50.0), RangingModel::new(&HALL, 24.0, 0.1), seed);
    for (first, second) in [(robot(80.0, 1), robot(30.0, 2)), (spatial(1), spatial(2))] {
        let (stored, map) = surveyed(&first);
        let mut slam = loaded(stored.clone());
        assert_abs_diff_eq!(slam.map().unwrap().beacons[3].position, map.beacons[3].position, epsilon = 1e-9);
        let estimates = track(&mut slam, &second.samples());
        let truth = Truth::new(&second, &map);
        assert!(
            seconds(estimates[0].stamp) < 1.0 && size(&truth.live(&estimates)) < 0.3,
            "{} {}",
            estimates[0].stamp,
            size(&truth.live(&estimates))
        );
        let mut smoother = smoother(Config::default(), &second.samples(), &[]);
        smoother.load(stored);
        assert!(size(&truth.path(&smoother.solve())) < 0.15);
    }
}

#[test]
fn beacons_that_were_moved_are_found_anew_in_the_old_frame() {
    let first = robot(80.0, 1);
    let (stored, old) = surveyed(&first);
    for moved in [&[1][..], &[1, 4]] {
        let mut scene = robot(100.0, 3);
        moved.iter().for_each(|index| ranging(&mut scene).beacons[*index].position += Vector3::new(3.0, 2.0, 0.0));
        let truth = Truth { scene: &scene, ..Truth::new(&first, &old) };
        let mut slam = loaded(stored.clone());
        let estimates = track(&mut slam, &scene.samples());
        let errors = (size(&truth.beacons(&slam.map().unwrap())), size(&truth.live(&estimates)));
        assert!(errors.0 < 0.15 && errors.1 < 0.4, "{moved:?}: {errors:?}");
        let said = slam.warnings().concat();
        assert!(
            said.contains(if moved.len() == 1 { "beacon `b2` was moved" } else { "the ranges contradict it" }),
            "{moved:?}: {said}"
        );
    }
}

#[test]
fn one_moved_beacon_does_not_keep_a_resting_tag_from_its_position() {
    let first = robot(80.0, 1);
    let (stored, old) = surveyed(&first);
    let mut scene = ranged(along(20.0, |_| Vector3::new(3.0, 2.0, 0.0)), RangingModel::new(&yard(), 20.0, 0.1), 2);
    ranging(&mut scene).beacons[1].position += Vector3::new(3.0, -2.0, 0.0);
    let estimates = track(&mut loaded(stored), &scene.samples());
    let truth = Truth { scene: &scene, ..Truth::new(&first, &old) };
    assert!(estimates.len() > 200 && size(&truth.live(&estimates)) < 0.3, "{}", estimates.len());
}

#[test]
fn odometry_joins_a_loaded_map_once_the_vehicle_sets_off() {
    let mut scene = robot(60.0, 1);
    scene.rig.odometry = Some(sim::OdometryModel::default());
    let (mut slam, mut samples) = (loaded(surveyed(&scene).0), scene.samples());
    samples.retain(|sample| seconds(sample.stamp()) < 20.0);
    let estimates = track(&mut slam, &samples);
    assert!(estimates[0].vehicle.is_none() && estimates.last().unwrap().vehicle.is_some());
}

#[test]
fn the_map_of_another_site_gives_no_position_until_it_is_replaced() {
    let mut slam = loaded(surveyed(&robot(80.0, 1)).0);
    let scene =
        ranged(sim::Motion::robot(100.0, 2), RangingModel::new(&HALL.map(|[x, y, _]| [y, 2.0 * x, 0.0]), 20.0, 0.1), 2);
    let samples = scene.samples();
    assert!(track(&mut slam, &samples[..80]).is_empty());
    assert!(slam.undecided().unwrap().contains("contradict the known map"));
    let estimates = track(&mut slam, &samples[80..]);
    let map = slam.map().unwrap();
    let errors = (size(&Truth::new(&scene, &map).beacons(&map)), size(&Truth::new(&scene, &map).live(&estimates)));
    assert!(errors.0 < 0.1 && errors.1 < 0.4, "{errors:?}");
}

#[test]
fn anchors_overrule_a_map_that_was_made_without_them() {
    let scene = robot(60.0, 1);
    let mut slam = loaded(surveyed(&scene).0);
    slam.set_anchors(beacons(&scene));
    assert!(slam.map().is_none() && slam.warnings()[0].contains("not made with these anchors"));
    track(&mut slam, &scene.samples());
    slam.load(slam.calibration().unwrap());
    assert_eq!(slam.map().unwrap().beacons[0].position, beacons(&scene)[0].position);
}

#[test]
fn a_map_that_was_saved_young_gives_way_to_a_surer_one_in_its_frame() {
    let mut scene = robot(120.0, 2);
    (scene.rig.odometry, ranging(&mut scene).scale) = (Some(sim::OdometryModel::default()), 1.04);
    let (mut slam, samples) = (RangeSlam::new(Config::default()).unwrap(), scene.samples());
    let first = |sample| {
        slam.update(sample);
        slam.calibration()
    };
    let mut young = samples.iter().find_map(first).unwrap();
    young.range_scale *= 1.03;
    young.beacons.iter_mut().for_each(|beacon| beacon.position_m = beacon.position_m.map(|value| 1.03 * value));
    young.beacons.push(StoredBeacon { name: "unheard".into(), ..young.beacons[0].clone() });
    slam.reset();
    track(&mut slam, &samples);
    let (unbroken, mut again) = (slam.calibration().unwrap(), loaded(young.clone()));
    let estimates = track(&mut again, &samples);
    let healed = again.calibration().unwrap();
    assert_abs_diff_eq!(healed.range_scale, unbroken.range_scale, epsilon = 0.003);
    assert!(healed.improves_on(&young) && !healed.improves_on(&healed) && again.warnings().is_empty());
    assert!(healed.beacons.last() == young.beacons.last() && estimates.len() > 2350);
    let shift =
        |index: usize| Vector3::from(healed.beacons[index].position_m) - Vector3::from(young.beacons[index].position_m);
    assert!((0..healed.beacons.len() - 1).map(shift).sum::<Vector3<f64>>().xy().norm() < 1.0);
}

#[test]
fn among_other_beacons_the_site_is_mapped_afresh_until_the_known_ones_are_heard() {
    let (first, scene) = (robot(80.0, 1), robot(90.0, 2));
    let (stored, old) = surveyed(&first);
    let samples = edited(&scene, |time, range| {
        range.beacon = format!("{}{}", if time < 60.0 { "other " } else { "" }, range.beacon).into();
        true
    });
    let (away, back) = samples.split_at(samples.partition_point(|sample| seconds(sample.stamp()) < 60.0));
    let (mut slam, mut smoother) = (loaded(stored.clone()), smoother(Config::default(), away, &[]));
    smoother.load(stored.clone());
    let found = smoother.solve();
    assert!(track(&mut slam, away).len() > 400 && found.undecided.is_none());
    for (warnings, new) in [(slam.warnings(), slam.calibration()), (found.warnings, found.calibration)] {
        assert!(warnings[0].contains("loaded map is not used, since its beacons are not heard"), "{warnings:?}");
        assert!(new.unwrap().displaces(&stored).unwrap().contains("6 of its 6 beacons"));
    }
    let estimates = track(&mut slam, back);
    let error = size(&Truth::new(&scene, &old).live(&estimates[estimates.len() - 200..]));
    assert!(error < 0.3 && slam.warnings().is_empty() && slam.calibration().unwrap().displaces(&stored).is_none());
}

#[test]
fn only_a_map_under_the_same_settings_and_anchors_carries_one_on() {
    let scene = robot(60.0, 1);
    let made = |config, anchors| smoother(config, &scene.samples(), anchors).solve().calibration.unwrap();
    let (blind, surveyed) = (made(Config::default(), &[]), made(Config::default(), beacons(&scene)));
    assert_eq!(made(Config { path_duration: 5.0, ..Config::default() }, &[]).displaces(&blind), None);
    let scaled = made(Config { range_scale: Some(1.001), ..Config::default() }, &[]);
    assert_eq!(scaled.displaces(&blind).unwrap(), "it was made under another range_scale");
    let mut anchors = beacons(&scene).to_vec();
    anchors[0].position.x += 0.05;
    assert_eq!(made(Config::default(), &anchors).displaces(&surveyed).unwrap(), "it was made with other anchors");
}

#[test]
fn unsound_maps_are_refused_by_name() {
    let sound = surveyed(&robot(50.0, 1)).0;
    let refusal = |damage: fn(&mut Calibration)| {
        let mut stored = sound.clone();
        damage(&mut stored);
        assert!(loaded(stored.clone()).map().is_none());
        stored.check().unwrap_err()
    };
    assert!(refusal(|stored| stored.beacons[1].position_m[0] = f64::NAN).contains("position_m of `b2`"));
    assert!(refusal(|stored| stored.beacons[1].sigma_m[2] = -1.0).contains("sigma_m"));
    assert!(refusal(|stored| stored.beacons[1].name = "b1".into()).contains("twice"));
    assert!(refusal(|stored| stored.beacons.clear()).contains("number of beacons"));
    assert!(refusal(|stored| stored.kernel = "auto".into()).contains("kernel"));
    assert!(refusal(|stored| stored.range_scale = 0.0).contains("range_scale"));
}

#[test]
fn the_first_format_still_loads() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/calibration/v1");
    let stored: Calibration = calibration::load(&folder).unwrap().unwrap();
    assert_eq!((stored.tag_height_m, stored.beacons.len()), (Some(0.0), 6));
    assert_abs_diff_eq!(stored.range_noise_m, 0.08, epsilon = 0.01);
    let (scene, mut slam) = (robot(10.0, 1), loaded(stored));
    let map = slam.map().unwrap();
    let truth = Truth::new(&scene, &map);
    assert!(size(&truth.beacons(&map)) < 0.05);
    assert!(size(&truth.live(&track(&mut slam, &scene.samples()))) < 0.25);
}

#[test]
fn the_second_format_still_loads() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/calibration/v2");
    let stored: Calibration = calibration::load(&folder).unwrap().unwrap();
    assert!(stored.upright && stored.settings["range_scale"] == "1.0" && stored.beacons.len() == 6);
    assert_abs_diff_eq!(stored.tags[0].lever_arm_m[1], 0.0214, epsilon = 1e-4);
    assert_abs_diff_eq!(stored.range_delay_s, -0.008, epsilon = 1e-4);
    let (scene, mut slam) = (robot(10.0, 1), loaded(stored));
    let estimates = track(&mut slam, &scene.samples());
    assert!(size(&Truth::new(&scene, &slam.map().unwrap()).live(&estimates)) < 0.25);
    // With no fix, the robot is on the Earth where the simulation starts it.
    let place = estimates[0].earth.unwrap().locate(&estimates[0].position);
    assert!((place.latitude - 48.0).abs() < 2e-5 && (place.longitude - 11.000167).abs() < 3e-5, "{place:?}");
}
