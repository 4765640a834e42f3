//! Faults of survey, radios and odometry: each is named, mended where the data allows, and never stored.

use nalgebra::Isometry3;

use super::*;
use crate::estimator::Wired;
use crate::sim::OdometryModel;

/// Asserts that both passes say just these `words` and give the right path. Returns whether they would store a map.
#[track_caller]
fn assert_mended(scene: &Scene, samples: &[Sample], anchors: &[Anchor], words: &[&str]) -> bool {
    let (found, mut slam) =
        (smoother(Config::default(), samples, anchors).solve(), RangeSlam::new(Config::default()).unwrap());
    slam.set_anchors(anchors);
    let estimates = track(&mut slam, samples);
    for warnings in [&found.warnings, &slam.warnings()] {
        let said = |word: &&str| warnings.iter().any(|warning| warning.contains(word));
        assert!(warnings.len() == words.len() && words.iter().all(said), "{words:?}: {warnings:?}");
    }
    assert_eq!((&found.undecided, slam.undecided()), (&None, None), "{words:?}");
    let smoothed = size(&Truth::new(scene, found.map.as_ref().unwrap()).path(&found));
    let live = size(&Truth::new(scene, &slam.map().unwrap()).live(&estimates[estimates.len() - 200..]));
    assert!(smoothed < 0.13 && live < 0.3, "{words:?}: {smoothed} and {live} m off");
    assert_eq!(found.calibration.is_some(), slam.calibration().is_some(), "{words:?}");
    found.calibration.is_some()
}

fn lengthened(scene: &Scene, by: impl Fn(&str) -> f64) -> Vec<Sample> {
    edited(scene, |_, range| {
        range.range += by(&range.beacon);
        true
    })
}

/// A robot whose odometry is changed by `change`.
fn driven(seed: u64, change: impl Fn(f64, &mut Odometry)) -> (Scene, Vec<Sample>) {
    let mut scene = robot(50.0, seed);
    scene.rig.odometry = Some(OdometryModel::default());
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let Sample::Odometry(pose) = sample {
            change(seconds(pose.stamp), pose);
        }
    }
    (scene, samples)
}

#[test]
fn sound_sensors_get_no_warning() {
    let (scene, samples) = driven(1, |_, _| ());
    assert!(assert_mended(&scene, &samples, beacons(&scene), &[]));
}

#[test]
fn a_mistyped_anchor_is_named_and_placed_by_its_ranges() {
    for (seed, error) in [(1, Vector3::x() * 1.5), (2, Vector3::y() * 60.0)] {
        let scene = robot(40.0, seed);
        let mut anchors = beacons(&scene).to_vec();
        anchors[2].position += error;
        assert!(!assert_mended(&scene, &scene.samples(), &anchors, &["anchor `b3`"]));
        let map = smoother(Config::default(), &scene.samples(), &anchors).solve().map.unwrap();
        assert!(!named(&map, "b3").surveyed && (named(&map, "b3").position - beacons(&scene)[2].position).norm() < 0.3);
    }
}

#[test]
fn a_mistyped_height_is_named_and_does_not_lift_the_tag() {
    let ceiling: Vec<_> = yard().into_iter().map(|[x, y, _]| [x, y, 4.0]).collect();
    let scene = ranged(sim::Motion::robot(60.0, 1), RangingModel::new(&ceiling, 20.0, 0.05), 1);
    let mut anchors = beacons(&scene).to_vec();
    anchors[1].position.z = 40.0;
    let found = smoother(Config::default(), &scene.samples(), &anchors).solve();
    assert!(found.warnings[0].contains("anchor `b2`") && found.calibration.is_none(), "{:?}", found.warnings);
    assert!(found.trajectories[0].points()[0].z.abs() < 0.5);
}

#[test]
fn swapped_anchors_are_both_named() {
    let scene = robot(40.0, 3);
    let mut anchors = beacons(&scene).to_vec();
    (anchors[0].position, anchors[1].position) = (anchors[1].position, anchors[0].position);
    assert!(!assert_mended(&scene, &scene.samples(), &anchors, &["anchor `b1`", "anchor `b2`"]));
}

#[test]
fn a_swap_is_not_taken_for_the_mirror_image_of_the_other_anchors() {
    let places = [[-14.0, -9.0, 0.0], [14.0, -9.0, 0.0], [15.0, 8.0, 0.0], [-11.0, 10.0, 0.0], [0.0, 13.0, 0.0]];
    let scene = ranged(sim::Motion::robot(40.0, 1), RangingModel::new(&places, 20.0, 0.1), 1);
    let mut anchors = beacons(&scene).to_vec();
    (anchors[0].position, anchors[1].position) = (anchors[1].position, anchors[0].position);
    let found = smoother(Config::default(), &scene.samples(), &anchors).solve();
    assert!(size(&Truth::new(&scene, found.map.as_ref().unwrap()).path(&found)) < 0.15, "{:?}", found.warnings);
}

#[test]
fn a_survey_that_is_wrong_throughout_gives_no_answer() {
    let scene = robot(25.0, 1);
    let mut anchors = beacons(&scene).to_vec();
    anchors
        .iter_mut()
        .zip([1, 2, 0, 4, 3, 5])
        .for_each(|(anchor, other)| anchor.position = beacons(&scene)[other].position);
    let found = smoother(moving(Motion::Planar), &scene.samples(), &anchors).solve();
    assert!(found.undecided.is_some() && found.calibration.is_none(), "{:?}", found.warnings);
}

#[test]
fn a_misnamed_anchor_is_named_beside_the_beacon_that_has_no_survey() {
    let scene = robot(40.0, 4);
    let mut anchors = beacons(&scene).to_vec();
    anchors[0].beacon = "B1".into();
    assert_mended(
        &scene,
        &scene.samples(),
        &anchors,
        &["anchor `B1`; check names and power (heard, but not surveyed: `b1`)"],
    );
}

#[test]
fn an_unset_antenna_delay_is_taken_out() {
    let scene = robot(50.0, 5);
    for (anchors, delay, words) in [(6, 154.5, "off by +154."), (6, -2.5, "off by -2."), (0, 154.5, "off by +154.")] {
        assert!(!assert_mended(&scene, &lengthened(&scene, |_| delay), &beacons(&scene)[..anchors], &[words]));
    }
}

#[test]
fn one_anchor_with_an_unset_delay_is_left_out() {
    let scene = robot(30.0, 6);
    let samples = lengthened(&scene, |name| if name == "b4" { 154.5 } else { 0.0 });
    assert!(!assert_mended(&scene, &samples, beacons(&scene), &["anchor `b4`"]));
}

/// The ranges to the beacons that are `stuck` keep the value that they had at the time `from`.
fn frozen(scene: &Scene, from: f64, stuck: impl Fn(&str) -> bool) -> Vec<Sample> {
    let mut last = std::collections::BTreeMap::new();
    edited(scene, |time, range| {
        let kept = last.entry(range.beacon.clone()).or_insert(range.range);
        if time > from && stuck(&range.beacon) {
            range.range = *kept
        } else {
            *kept = range.range
        }
        true
    })
}

#[test]
fn a_beacon_whose_range_freezes_is_named_and_left_out() {
    let scene = robot(50.0, 1);
    for (from, anchors) in [(0.0, 6), (30.0, 0)] {
        let samples = frozen(&scene, from, |name| name == "b2");
        assert_mended(
            &scene,
            &samples,
            &beacons(&scene)[..anchors],
            &["frozen at one value, and left out, for beacon `b2`;"],
        );
    }
}

#[test]
fn a_tag_that_hangs_is_not_taken_for_one_at_rest() {
    let (scene, mut slam) = (robot(60.0, 2), RangeSlam::new(Config::default()).unwrap());
    slam.set_anchors(beacons(&scene));
    let estimates = track(&mut slam, &frozen(&scene, 30.0, |_| true));
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates);
    assert!(errors.iter().all(|(error, covariance)| error.norm() < 4.0 * covariance.trace().sqrt()));
    assert!(slam.undecided().is_some() && slam.warnings()[0].contains("frozen"));
}

#[test]
fn a_coarse_radio_at_rest_is_not_taken_for_a_frozen_one() {
    let scene = ranged(along(30.0, |_| Vector3::new(3.0, 2.0, 0.0)), RangingModel::new(&yard(), 20.0, 0.01), 1);
    let samples = edited(&scene, |_, range| {
        range.range = (range.range * 10.0).round() / 10.0;
        true
    });
    assert_mended(&scene, &samples, beacons(&scene), &[]);
}

#[test]
fn odometry_with_a_wrong_sign_is_set_aside() {
    let (scene, samples) = driven(2, |_, pose| pose.odom_from_vehicle = pose.odom_from_vehicle.inverse());
    assert_mended(&scene, &samples, &[], &["signs of its yaw"]);
    let (scene, samples) = driven(3, |_, pose| {
        (pose.position.y, pose.odom_from_vehicle) = (-pose.position.y, pose.odom_from_vehicle.inverse());
    });
    assert_mended(&scene, &samples, beacons(&scene), &["mirror image"]);
}

#[test]
fn odometry_that_jumps_is_overruled_and_named() {
    let (scene, samples) = driven(4, |time, pose| pose.position.x += if time > 25.0 { 3.0 } else { 0.0 });
    assert!(!assert_mended(&scene, &samples, &[], &["odometry jumps"]));
}

#[test]
fn the_correction_is_that_of_the_frame_that_the_driver_publishes() {
    let joint = Isometry3::new(Vector3::new(5.0, -2.0, 0.0), Vector3::z());
    let correction = |joint: Isometry3<f64>| {
        let mut slam = RangeSlam::new(Config::default()).unwrap();
        track(&mut slam, &driven(1, |_, pose| pose.joint = joint).1).last().unwrap().vehicle.unwrap().map_from_odom
    };
    approx::assert_abs_diff_eq!(correction(joint), correction(Isometry3::identity()) * joint, epsilon = 1e-9);
}
