//! Uncertainty that matches the errors, and doubt where the geometry is weak.

use super::*;
use crate::sim::{Noise, OdometryModel};

/// The 95 % points of χ² with two and three degrees of freedom.
const REGION: [f64; 2] = [5.991, 7.815];

fn covered(errors: &[(Vector3<f64>, Matrix3<f64>)], axes: usize) -> f64 {
    let inside = |(error, covariance): &&(Vector3<f64>, Matrix3<f64>)| {
        error.dot(&(covariance.try_inverse().unwrap() * error)) < REGION[axes - 2]
    };
    errors.iter().filter(inside).count() as f64 / errors.len() as f64
}

#[track_caller]
fn assert_honest(what: &str, errors: &[(Vector3<f64>, Matrix3<f64>)], axes: usize) {
    let share = covered(errors, axes);
    assert!(share > 0.9, "the 95 % regions of {what} hold the truth {share:.3} of the time");
    assert!(over_sigma(errors) > 0.4, "the errors of {what} are {:.2} of their sigma", over_sigma(errors));
}

fn with_odometry(seed: u64) -> Scene {
    let mut scene = robot(60.0, seed);
    scene.rig.odometry = Some(OdometryModel::default());
    scene
}

fn flying(seed: u64) -> Scene {
    ranged(flight(40.0), RangingModel::new(&HALL, 24.0, 0.1), seed)
}

type Scenes = (&'static str, fn(u64) -> Scene, usize);
const SCENES: [Scenes; 3] =
    [("driving", |seed| robot(60.0, seed), 2), ("odometry", with_odometry, 2), ("flying", flying, 3)];

#[test]
fn smoothed_regions_hold_the_truth() {
    for (name, scene, axes) in SCENES {
        let (mut path, mut places) = (Vec::new(), Vec::new());
        for scene in (0..40).map(scene) {
            let found = smooth(&scene);
            let map = found.map.as_ref().unwrap();
            path.extend(Truth::new(&scene, map).path(&found));
            places.extend(Truth::new(&scene, map).beacons(map));
        }
        assert_honest(&format!("the path, {name},"), &path, axes);
        assert_honest(&format!("the beacons, {name},"), &places, axes);
    }
}

#[test]
fn live_regions_hold_the_truth() {
    for (name, scene, axes) in SCENES {
        let mut errors = Vec::new();
        for mut scene in (0..6).map(scene) {
            scene.rig.ranging = scene.rig.ranging.map(RangingModel::with_lasting_errors);
            let mut slam = RangeSlam::new(Config::default()).unwrap();
            let mut estimates = track(&mut slam, &scene.samples());
            // Dead reckoning is rightly unsure of a lever arm that this vehicle does not have.
            estimates.retain(|estimate| seconds(estimate.stamp) > 20.0);
            errors.extend(Truth::new(&scene, &slam.map().unwrap()).live(&estimates));
        }
        assert_honest(name, &errors, axes);
    }
}

#[test]
fn errors_that_persist_neither_roughen_the_path_nor_narrow_its_regions() {
    let mut errors = Vec::new();
    for seed in 0..5 {
        let scene = ranged(sim::Motion::robot(60.0, seed), RangingModel::new(&yard(), 300.0, 0.02), seed);
        let (mut noise, mut multipath) = (Noise::new(seed, 9), [0.0; 6]);
        let samples = edited(&scene, |_, range| {
            let error = &mut multipath[range.beacon[1..].parse::<usize>().unwrap() - 1];
            *error = 0.9 * *error + noise.normal(0.04);
            range.range += *error;
            true
        });
        let found = smoother(Config::default(), &samples, &[]).solve();
        assert_close(&scene, &found, 0.08, 0.08);
        errors.extend(Truth::new(&scene, found.map.as_ref().unwrap()).path(&found));
    }
    assert_honest("the path", &errors, 2);
}

#[test]
fn weak_geometry_is_named_and_never_published() {
    let straight = || along(40.0, |t| Vector3::new(12.0 * (0.2 * t).sin(), 0.0, 0.0));
    let driving = || sim::Motion::robot(50.0, 1);
    let in_line = [[-15.0, -12.0, 0.0], [-5.0, -12.0, 0.0], [6.0, -12.0, 0.0], [16.0, -12.0, 0.0]];
    let clustered = [[0.0, 0.0, 0.0], [0.8, 0.0, 0.0], [0.0, 0.8, 0.0], [0.7, 0.9, 0.0]];
    let cases = [
        (straight(), yard(), Motion::Auto, "too straight"),
        (driving(), HALL.to_vec(), Motion::Spatial, "too flat"),
        (along(20.0, |_| Vector3::zeros()), yard(), Motion::Auto, "not moved"),
        (driving(), yard()[..2].to_vec(), Motion::Auto, "too few beacons"),
        (driving(), in_line.to_vec(), Motion::Auto, "one line"),
        (driving(), clustered.to_vec(), Motion::Auto, "too close together"),
    ];
    for (motion, places, kind, words) in cases {
        let scene = ranged(motion, RangingModel::new(&places, 20.0, 0.1), 1);
        let found = smoother(moving(kind), &scene.samples(), &[]).solve();
        assert!(found.ambiguous.as_ref().is_some_and(|why| why.contains(words)), "{words}: {:?}", found.ambiguous);
        assert!(found.undecided.is_some() && found.calibration.is_none());
        for beacon in found.map.iter().flat_map(|map| &map.beacons) {
            assert!(beacon.ambiguous && beacon.covariance.trace() > 0.25, "{words}: {beacon:?}");
        }
        let mut slam = RangeSlam::new(moving(kind)).unwrap();
        assert!(track(&mut slam, &scene.samples()).is_empty(), "{words}");
        assert!(slam.ambiguous().is_some() && slam.undecided().is_some() && slam.map().is_none());
    }
}

/// A drive in the yard whose first 20 s lie on one line.
fn straight_at_first() -> sim::Scene {
    let motion =
        along(70.0, |t| Vector3::new(10.0 * (0.25 * t).sin(), 7.0 * (0.2 * (t - 20.0).max(0.0)).sin().powi(3), 0.0));
    ranged(motion, RangingModel::new(&yard(), 20.0, 0.1), 1)
}

#[test]
fn a_beacon_heard_only_along_a_straight_stretch_has_a_twin() {
    let scene = straight_at_first();
    let samples = edited(&scene, |time, range| time < 20.0 || *range.beacon != *"b5");
    let found = smoother(Config::default(), &samples, &[]).solve();
    assert_eq!(found.undecided, None);
    assert!(found.ambiguous.unwrap().contains("`b5`"));
    let map = found.map.unwrap();
    assert_eq!(map.beacons.iter().filter(|beacon| beacon.ambiguous).count(), 1);
    assert!(named(&map, "b5").covariance.trace().sqrt() > 14.0);
    assert_eq!(found.calibration.unwrap().beacons.len(), 5);
}

#[test]
fn a_beacon_that_is_hardly_heard_leaves_the_others_as_sure_as_they_are() {
    let scene = straight_at_first();
    let [without, with] = [0.0, 2.5].map(|until| {
        let samples = edited(&scene, |time, range| time < until || *range.beacon != *"b5");
        smoother(Config::default(), &samples, &[]).solve().map.unwrap()
    });
    assert!(named(&with, "b5").ambiguous);
    for beacon in &without.beacons {
        assert!(named(&with, &beacon.name).covariance.trace() < 1.2 * beacon.covariance.trace(), "{}", beacon.name);
    }
}

#[test]
fn a_second_map_that_fits_as_well_is_named() {
    let is_named = |seed: &u64| {
        let mut scene = in_a_room(5, 4.0, 12.0, *seed);
        ranging(&mut scene).echo_share = 0.05;
        let why = smoother(moving(Motion::Spatial), &scene.samples(), &[]).solve().undecided;
        why.is_some_and(|why| why.contains("two different maps"))
    };
    assert!((80..160).filter(is_named).count() >= 2);
}
