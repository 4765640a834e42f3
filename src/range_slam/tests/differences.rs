//! Time differences of arrival.

use super::*;
use crate::estimator::Wired;
use crate::sample::Difference;

/// The drone among its anchors, with no other sensor and no outage.
fn bare(seed: u64) -> Scene {
    let mut scene = Scene { motion: sim::Motion::flight(30.0, seed), ..Preset::Tdoa.scene(seed) };
    (scene.rig.imu, scene.rig.barometer) = (None, None);
    (ranging(&mut scene).outages, ranging(&mut scene).delay) = (Vec::new(), 0.0);
    scene
}

fn changed(scene: &Scene, mut change: impl FnMut(&mut Difference)) -> Vec<Sample> {
    let mut samples = sensed(scene);
    for sample in &mut samples {
        if let Sample::Difference(difference) = sample {
            change(difference);
        }
    }
    samples
}

/// The smoothed and the live error among the scene's anchors. Both passes must answer nearly throughout.
#[track_caller]
fn errors(scene: &Scene, samples: &[Sample]) -> (f64, f64) {
    let (found, (_, estimates)) =
        (smoother(Config::default(), samples, beacons(scene)).solve(), tracked(samples, beacons(scene)));
    assert_eq!(found.undecided, None);
    assert!(estimates.len() > samples.iter().filter(|sample| sample.is_radio()).count() * 9 / 10);
    (size(&in_space(scene).path(&found)), size(&in_space(scene).live(&estimates)))
}

#[test]
fn a_flight_is_followed_from_a_cold_start_and_better_with_an_imu_and_a_barometer() {
    let aided = Scene { motion: sim::Motion::flight(30.0, 1), ..Preset::Tdoa.scene(1) };
    let [alone, aided] = [bare(1), aided].map(|scene| errors(&scene, &sensed(&scene)));
    assert!(alone.0 < 0.15 && alone.1 < 0.25 && aided.0 < alone.0 && aided.1 < 0.2, "{alone:?} {aided:?}");
}

#[test]
fn a_third_of_them_may_be_gross() {
    let (scene, mut random) = (bare(2), sim::Noise::new(2, 0));
    let samples =
        changed(&scene, |it| it.difference += f64::from(random.uniform(0.0, 3.0) < 1.0) * random.uniform(-4.0, 4.0));
    let (smoothed, live) = errors(&scene, &samples);
    assert!(smoothed < 0.2 && live < 0.4, "{smoothed} {live}");
}

#[test]
fn the_offset_of_an_anchor_is_estimated() {
    let scene = with_white_errors(bare(1));
    let samples = changed(&scene, |it| {
        it.difference += 0.3 * (f64::from(&*it.beacon == "b3") - f64::from(&*it.reference == "b3"))
    });
    let map = smoother(Config::default(), &samples, beacons(&scene)).solve().map.unwrap();
    let others =
        map.beacons.iter().filter(|beacon| &*beacon.name != "b3").map(|beacon| beacon.offset).sum::<f64>() / 7.0;
    assert!((named(&map, "b3").offset - others - 0.3).abs() < 0.1, "{} {others}", named(&map, "b3").offset);
}

#[test]
fn they_need_a_known_map_and_a_stored_one_will_do() {
    let scene = bare(1);
    let blind = smoother(Config::default(), &scene.samples(), &[]);
    let (slam, estimates) = tracked(&scene.samples(), &[]);
    assert!(estimates.is_empty());
    for reason in [blind.solve().undecided, slam.undecided()] {
        assert!(reason.unwrap().contains("four beacons of known place"));
    }
    let stored = smoother(Config::default(), &scene.samples(), beacons(&scene)).solve().calibration.unwrap();
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.load(stored);
    let errors = in_space(&scene).live(&track(&mut slam, &scene.samples()));
    assert!(errors.len() > 2000 && size(&errors) < 0.25, "{}", size(&errors));
}

#[test]
fn they_join_ranges_that_alone_are_too_few() {
    let scene = bare(1);
    let mut of_ranges = bare(1);
    ranging(&mut of_ranges).gives_differences = false;
    let mut samples = edited(&of_ranges, |_, range| &*range.beacon == "b1");
    samples.extend(scene.samples());
    samples.sort_by_key(Sample::stamp);
    let (smoothed, live) = errors(&scene, &samples);
    assert!(smoothed < 0.15 && live < 0.25, "{smoothed} {live}");
}

#[test]
fn a_wrong_unit_or_sign_is_named_and_gives_no_path() {
    let mut scene = bare(1);
    ranging(&mut scene).beacons[0].position += Vector3::new(3.0, 1.0, 0.0);
    for (factor, cause) in [(100.0, "longer than their two anchors are apart"), (-1.0, "the other sign")] {
        let samples = changed(&scene, |it| it.difference *= factor);
        let (found, (slam, estimates)) =
            (smoother(Config::default(), &samples, beacons(&scene)).solve(), tracked(&samples, beacons(&scene)));
        assert!(found.trajectories.is_empty() && estimates.len() < 60, "{factor}: {}", estimates.len());
        for reason in [found.undecided, slam.undecided()] {
            assert!(reason.as_ref().unwrap().contains(cause), "{reason:?}");
        }
    }
}

#[test]
fn a_few_impossible_ones_are_left_out_and_told_of() {
    let (scene, mut count) = (bare(1), 0);
    let samples = changed(&scene, |it| {
        count += 1;
        it.difference += f64::from(count % 20 == 0) * 100.0;
    });
    let (slam, estimates) = tracked(&samples, beacons(&scene));
    assert!(size(&in_space(&scene).live(&estimates)) < 0.25);
    assert!(
        slam.warnings().iter().any(|warning| warning.starts_with("5 % of the differences")),
        "{:?}",
        slam.warnings()
    );
}

#[test]
fn echoes_that_fit_a_place_above_the_ceiling_give_no_position() {
    let scene = bare(1);
    let (ghost, place) = (Vector3::new(1.0, 0.5, 12.0), |name: &str| {
        beacons(&scene).iter().find(|anchor| &*anchor.beacon == name).unwrap().position
    });
    let samples = changed(&scene, |it| {
        if seconds(it.stamp) < 4.0 {
            it.difference = (ghost - place(&it.beacon)).norm() - (ghost - place(&it.reference)).norm();
        }
    });
    let estimates = tracked(&samples, beacons(&scene)).1;
    assert!((4.0..5.5).contains(&seconds(estimates[0].stamp)), "{}", seconds(estimates[0].stamp));
    assert!(size(&in_space(&scene).live(&estimates)) < 0.4);
}
