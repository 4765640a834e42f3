//! Satellite fixes, and the tie to the Earth.

use super::*;
use crate::sim::GnssModel;

/// From the forecourt into the hall, with ranges and fixes alone.
fn drive(seed: u64, gnss: impl FnOnce(GnssModel) -> GnssModel) -> Scene {
    let mut scene = Preset::Hall.scene(seed);
    let lever_arm = ranging(&mut scene).lever_arm;
    ranging(&mut scene).rate = 16.0;
    scene.rig.gnss = scene.rig.gnss.map(|model| gnss(GnssModel { lever_arm, ..model }));
    (scene.rig.imu, scene.rig.odometry) = (None, None);
    scene
}

fn precise(model: GnssModel) -> GnssModel {
    GnssModel { wander: 0.02, jitter: 0.01, stated_sigma: 0.0, ..model }
}

/// How far a position is from the truth on the Earth, east and north, and the covariance of that.
fn miss(
    earth: &Earth,
    position: &Vector3<f64>,
    covariance: &Matrix3<f64>,
    truth: &Vector3<f64>,
) -> (Vector3<f64>, Matrix3<f64>) {
    let place = earth.locate(position);
    let error = sim::world_position(place.latitude, place.longitude, place.altitude.unwrap()) - truth;
    (error.xy().push(0.0), earth.covariance(position, covariance))
}

fn misses(scene: &Scene, map: &Map) -> Vec<(Vector3<f64>, Matrix3<f64>)> {
    let of = |truth: &Anchor| {
        let found = named(map, &truth.beacon);
        miss(&map.earth.unwrap(), &found.position, &found.covariance, &truth.position)
    };
    beacons(scene).iter().map(of).collect()
}

#[test]
fn precise_fixes_settle_place_scale_and_handedness() {
    let mut scene = drive(1, precise);
    ranging(&mut scene).scale = 1.05;
    let found = smoother(Config::default(), &sensed(&scene), &[]).solve();
    let map = found.map.as_ref().unwrap();
    assert!(found.ambiguous.is_none() && size(&misses(&scene, map)) < 0.15, "{}", size(&misses(&scene, map)));
    assert!((map.range_scale * 1.05 - 1.0).abs() < 0.005, "{}", map.range_scale);
    let start = found.trajectories[0].at(found.trajectories[0].start()).unwrap().position;
    let altitude = map.earth.unwrap().locate(&start).altitude.unwrap();
    assert!(start.norm() < 0.01 && map.beacons[0].position.y.abs() < 1e-6 && (altitude - 550.6).abs() < 0.1);
}

#[test]
fn rough_fixes_do_the_map_no_harm_and_the_tie_is_honest() {
    let (mut errors, mut ties) = ([0.0; 2], Vec::new());
    for seed in 0..8 {
        let scene = drive(seed, |model| GnssModel { wander: 1.5, stated_sigma: 1.5 * (seed % 2) as f64, ..model });
        for (use_fix, error) in [false, true].into_iter().zip(&mut errors) {
            let found = smoother(Config { use_fix, ..Config::default() }, &sensed(&scene), &[]).solve();
            let map = found.map.as_ref().unwrap();
            assert!(found.undecided.is_none() && map.earth.is_some() == use_fix, "seed {seed}");
            *error += size(&Truth::new(&scene, map).path(&found));
            ties.extend(use_fix.then(|| misses(&scene, map)).into_iter().flatten());
        }
    }
    assert!(
        errors[1] < 1.03 * errors[0] && coverage(&ties) > 0.85 && size(&ties) < 3.0,
        "{errors:?} {} {}",
        coverage(&ties),
        size(&ties)
    );
}

#[test]
fn fixes_settle_beacons_that_stand_together_or_are_only_two() {
    let cluster = [[-16.0, 1.0, 1.0], [-14.5, 0.5, 2.0], [-15.0, 2.0, 0.6], [-16.2, 2.2, 2.0]];
    for places in [&cluster[..], &cluster[..2]] {
        let mut scene = drive(2, |model| GnssModel { lost_at: None, ..precise(model) });
        ranging(&mut scene).beacons = RangingModel::new(places, 0.0, 0.0).beacons;
        let alone = smoother(Config { use_fix: false, ..Config::default() }, &sensed(&scene), &[]).solve();
        let found = smoother(Config::default(), &sensed(&scene), &[]).solve();
        assert!(alone.undecided.is_some() && found.undecided.is_none(), "{:?}", found.undecided);
        assert!(size(&misses(&scene, found.map.as_ref().unwrap())) < 0.1);
    }
}

#[test]
fn the_place_on_the_earth_goes_on_in_the_hall_and_in_the_next_run() {
    let (scene, mut slam) = (drive(3, precise), RangeSlam::new(Config::default()).unwrap());
    let indoors = |estimates: Vec<Estimate>| -> Vec<_> {
        let of = |it: &Estimate| miss(&it.earth.unwrap(), &it.position, &it.covariance, &scene.tag_position(it.stamp));
        estimates.iter().filter(|estimate| seconds(estimate.stamp) > 90.0).map(of).collect()
    };
    let late = |sample: &&Sample| matches!(sample, Sample::Range(range) if seconds(range.stamp) > 90.0);
    let ranges = sensed(&scene).iter().filter(late).count();
    let first = indoors(track(&mut slam, &sensed(&scene)));
    assert!(first.len() == ranges && size(&first) < 0.35, "{}", size(&first));

    let mut again = RangeSlam::new(Config { use_fix: false, ..Config::default() }).unwrap();
    again.load(slam.calibration().unwrap());
    let second = indoors(track(&mut again, &sensed(&scene)));
    assert!(second.len() == ranges && size(&second) < 0.35, "{} {}", second.len(), size(&second));
    let (before, after) = (slam.map().unwrap().earth.unwrap(), again.map().unwrap().earth.unwrap());
    assert!((before.earth_from_map().translation.vector - after.earth_from_map().translation.vector).norm() < 0.01);
}

#[test]
fn a_receiver_that_does_not_fit_is_named_and_changes_nothing() {
    let scene = drive(1, |model| model);
    let alone = smoother(Config { use_fix: false, ..Config::default() }, &sensed(&scene), &[]).solve();
    let other = Scene { motion: sim::Motion::car(120.0, 1), ..drive(1, |model| model) };
    let parked = Scene { motion: along(120.0, |_| Vector3::zeros()), ..drive(1, |model| model) };
    for stray in [other, parked] {
        let mut samples = sensed(&scene);
        let mut fixes = sensed(&stray).into_iter().filter(|sample| matches!(sample, Sample::Fix(_)));
        samples
            .iter_mut()
            .filter(|sample| matches!(sample, Sample::Fix(_)))
            .for_each(|fix| *fix = fixes.next().unwrap());
        let found = smoother(Config::default(), &samples, &[]).solve();
        assert!(found.warnings.len() == 1 && found.warnings[0].contains("fixes do not fit"), "{:?}", found.warnings);
        assert!(found.trajectories == alone.trajectories && found.map.unwrap().earth.is_none());
    }
}

#[test]
fn a_false_fix_of_a_precise_receiver_does_not_bend_the_map() {
    let scene = drive(1, |model| GnssModel { stated_sigma: 0.02, ..precise(model) });
    let mut samples = sensed(&scene);
    let mut fixes: Vec<_> =
        samples.iter_mut().filter_map(|it| if let Sample::Fix(fix) = it { Some(fix) } else { None }).collect();
    let count = fixes.len();
    fixes[count / 3..2 * count / 3].iter_mut().for_each(|fix| fix.latitude += 1.5 / 111_000.0);
    let found = smoother(Config::default(), &samples, &[]).solve();
    let map = found.map.as_ref().unwrap();
    assert!(size(&Truth::new(&scene, map).beacons(map)) < 0.2, "{}", size(&Truth::new(&scene, map).beacons(map)));
    assert!(found.warnings.iter().any(|text| text.contains("fixes")), "{:?}", found.warnings);
}
