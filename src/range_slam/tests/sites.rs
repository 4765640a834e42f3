//! Sites with so many beacons that the map is sparse.

use std::f64::consts::TAU;

use super::*;
use crate::calibration::{self, Stored};
use crate::sample::gate::MAX_BEACONS;

/// A scene in which the beacons within 22 m answer, about four times a second each.
fn site(motion: sim::Motion, places: &[[f64; 3]], seed: u64) -> Scene {
    let ranging = RangingModel::new(places, 4.0 * places.len() as f64, 0.1);
    ranged(motion, RangingModel { reach: 22.0, echo_share: 0.03, ..ranging }, seed)
}

/// Rows of beacons under a roof, and a robot that winds along the aisles between them.
fn warehouse(rows: u32, seed: u64) -> Scene {
    let mut noise = sim::Noise::new(1, 0);
    let mut place =
        |index: u32| Vector3::new(f64::from(index % 6), f64::from(index / 6), 0.25) * 12.0 + noise.vector(0.6);
    let places: Vec<_> = (0..6 * rows).map(|index| place(index).into()).collect();
    let winding = |t: f64| {
        let phase = t * TAU / 100.0;
        Vector3::new(30.0 - 30.0 * phase.cos(), 24.0 * (phase + 0.5 * (2.0 * phase).sin()) / TAU, 0.0)
    };
    site(along(50.0 * f64::from(rows - 1), winding), &places, seed)
}

fn assert_honest(errors: &[(Vector3<f64>, Matrix3<f64>)]) {
    let ratio = rms(errors.iter().map(|(error, covariance)| error.norm() / covariance.trace().sqrt()));
    assert!((0.25..1.7).contains(&ratio), "the errors are {ratio} times what is stated");
}

fn longest_gap(estimates: &[Estimate]) -> f64 {
    estimates.windows(2).map(|pair| pair[1].stamp.seconds_since(pair[0].stamp)).fold(0.0, f64::max)
}

#[test]
fn a_warehouse_is_grown_blind_with_honest_covariances() {
    let scene = warehouse(8, 1);
    let found = smooth(&scene);
    let (map, truth) = (found.map.as_ref().unwrap(), Truth::new(&scene, found.map.as_ref().unwrap()));
    assert_eq!((&found.undecided, map.beacons.len()), (&None, 48));
    assert!(size(&truth.path(&found)) < 0.08, "{}", size(&truth.path(&found)));
    assert_honest(&truth.path(&found));
    assert_honest(&truth.beacons(map));
}

#[test]
fn the_position_stays_while_exploring_and_follows_from_the_stamps_alone() {
    let (scene, mut slam) = (warehouse(9, 2), RangeSlam::new(Config::default()).unwrap());
    let samples = scene.samples();
    let (early, late) = samples.split_at(2 * samples.len() / 3);
    let mut estimates = track(&mut slam, early);
    let (mut twin, first) = (slam.clone(), estimates.len());
    estimates.extend(track(&mut slam, late));
    assert_eq!(track(&mut twin, late), estimates[first..]);
    let map = slam.map().unwrap();
    let errors = Truth::new(&scene, &map).live(&estimates);
    assert!(seconds(estimates[0].stamp) < 120.0 && longest_gap(&estimates) < 1.0, "{}", longest_gap(&estimates));
    assert!(size(&errors) < 0.25, "{}", size(&errors));
    assert_honest(&errors);
    assert!(map.beacons.iter().filter(|beacon| !beacon.ambiguous).count() >= 48);
}

#[test]
fn a_loop_around_a_long_corridor_closes() {
    let on_ring = |radius: f64, angle: f64| Vector3::new(radius * angle.cos(), radius * angle.sin(), 0.0);
    let places: Vec<_> =
        (0..64).map(|i| on_ring(53.0 + f64::from(i % 2) * 14.0, TAU * f64::from(i) / 64.0).into()).collect();
    let round = |t: f64| (60.0 + 4.0 * (0.25 * t).sin()) * Vector3::new((t / 40.0).cos(), (t / 40.0).sin(), 0.0);
    let (scene, mut slam) = (site(along(360.0, round), &places, 1), RangeSlam::new(moving(Motion::Planar)).unwrap());
    assert_close(&scene, &smooth(&scene), 0.2, 0.2);
    let estimates = track(&mut slam, &scene.samples());
    let map = slam.map().unwrap();
    let errors = size(&Truth::new(&scene, &map).beacons(&map));
    assert!(errors < 0.25 && longest_gap(&estimates) < 2.0, "{errors} m, {} s", longest_gap(&estimates));
}

#[test]
fn a_visit_to_one_corner_mends_its_moved_beacons_and_keeps_the_rest() {
    let first = warehouse(8, 1);
    let found = smooth(&first);
    let (stored, old) = (found.calibration.unwrap(), found.map.unwrap());
    let mut scene = warehouse(8, 3);
    scene.motion.duration = 110.0;
    [7, 9].iter().for_each(|index| ranging(&mut scene).beacons[*index].position += Vector3::new(2.0, -2.0, 0.0));
    let (mut slam, truth) =
        (RangeSlam::new(Config::default()).unwrap(), Truth { scene: &scene, ..Truth::new(&first, &old) });
    slam.load(stored.clone());
    let estimates = track(&mut slam, &scene.samples());
    assert!(
        seconds(estimates[0].stamp) < 3.0 && size(&truth.live(&estimates)) < 0.3,
        "{}",
        size(&truth.live(&estimates))
    );
    let (map, new) = (slam.map().unwrap(), slam.calibration().unwrap());
    assert!(truth.beacons(&map)[..12].iter().all(|(error, _)| error.norm() < 0.4), "{:?}", &truth.beacons(&map)[..12]);
    assert_eq!((new.beacons.len(), new.displaces(&stored)), (stored.beacons.len(), None));
    assert_eq!(new.beacons.last().unwrap().position_m[..2], stored.beacons.last().unwrap().position_m[..2]);
}

#[test]
fn a_surveyed_warehouse_is_tracked_from_the_start() {
    let (scene, mut slam) = (warehouse(7, 4), RangeSlam::new(Config::default()).unwrap());
    slam.set_anchors(beacons(&scene));
    let estimates = track(&mut slam, &scene.samples());
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates);
    assert!(seconds(estimates[0].stamp) < 3.0 && longest_gap(&estimates) < 1.0, "{}", longest_gap(&estimates));
    assert!(size(&errors) < 0.2, "{}", size(&errors));
}

#[test]
fn a_map_of_the_most_beacons_is_stored_and_loaded() {
    let (mut stored, folder) = (smooth(&robot(50.0, 1)).calibration.unwrap(), tempfile::tempdir().unwrap());
    let renamed = |index: usize| StoredBeacon { name: format!("beacon {index}"), ..stored.beacons[index % 6].clone() };
    stored.beacons = (0..MAX_BEACONS).map(renamed).collect();
    calibration::save(folder.path(), &stored).unwrap();
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.load(calibration::load(folder.path()).unwrap().unwrap());
    assert_eq!(slam.map().unwrap().beacons.len(), MAX_BEACONS);
}
