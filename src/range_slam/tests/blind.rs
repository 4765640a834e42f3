//! The start without any knowledge.

use super::*;
use crate::range_slam::trial::Trial;

#[test]
fn cat_and_mouse_reach_the_risk_of_a_solve_from_the_truth() {
    for preset in [Preset::Cat, Preset::Mouse] {
        let reaches = |seed: &u64| {
            let scene = preset.scene(*seed);
            let smoother = smoother(Config::default(), &scene.samples(), &[]);
            let trial = Trial::new(smoother, &|stamp| scene.tag_position(stamp), beacons(&scene)).unwrap();
            trial.blind_risk() < trial.solve_from_truth(&[]).0 + 0.5
        };
        let reached = (0..100).filter(reaches).count();
        assert!(reached >= 95, "{preset:?}: {reached} of 100");
    }
}

#[test]
fn auto_tells_planar_from_spatial() {
    for seed in 0..3 {
        let flying = ranged(flight(50.0), RangingModel::new(&HALL, 30.0, 0.05), seed);
        let driving = ranged(sim::Motion::robot(50.0, seed), RangingModel::new(&HALL, 30.0, 0.05), seed);
        for (scene, motion) in [(flying, Motion::Spatial), (driving, Motion::Planar)] {
            let found = smooth(&scene);
            assert_eq!(found.map.as_ref().unwrap().tuning.motion, motion);
            assert_close(&scene, &found, 0.08, 0.08);
        }
    }
}

#[test]
fn beacons_above_a_planar_path_get_their_heights() {
    let scene = ranged(sim::Motion::robot(80.0, 1), RangingModel::new(&HALL, 30.0, 0.05), 1);
    let map = smoother(moving(Motion::Planar), &scene.samples(), &[]).solve().map.unwrap();
    for truth in beacons(&scene).iter().filter(|beacon| beacon.position.z > 2.0) {
        assert!((named(&map, &truth.beacon).position.z - truth.position.z).abs() < 0.1);
    }
}

#[test]
fn a_site_in_which_no_place_hears_all_beacons_is_pieced_together() {
    let places: Vec<_> = (0..24)
        .map(|i| [f64::from(i / 3) * 14.0 - 49.0 + f64::from(i % 2), f64::from(i % 3) * 15.0 - 15.0, 0.0])
        .collect();
    for seed in 0..3 {
        let motion = along(200.0, |t| Vector3::new(50.0 * (0.035 * t).sin(), 13.0 * (0.19 * t).sin(), 0.0));
        let scene = ranged(motion, RangingModel { reach: 25.0, ..RangingModel::new(&places, 72.0, 0.1) }, seed);
        assert_close(&scene, &smooth(&scene), 0.15, 0.15);
    }
}

#[test]
fn a_flight_far_around_its_beacons_is_found() {
    // Scattered seeds alone do not reach the basin of these.
    for seed in [5, 9, 16, 39, 44] {
        let mut scene = in_a_room(5, 20.0, 30.0, seed);
        ranging(&mut scene).echo_share = 0.05;
        let found = smoother(moving(Motion::Spatial), &scene.samples(), &[]).solve();
        let map = found.map.unwrap();
        let error = size(&Truth::new(&scene, &map).beacons(&map));
        assert!(found.undecided.is_none() && error < 0.5, "seed {seed}: {:?}, {error}", found.undecided);
    }
}

#[test]
fn names_and_the_clock_change_nothing() {
    let scene = robot(40.0, 4);
    let disguised = edited(&scene, |_, range| {
        range.beacon = format!("{}", 99 - range.beacon[1..].parse::<u32>().unwrap()).into();
        range.stamp = range.stamp.plus_seconds(-1e9);
        true
    });
    let (plain, other) = (smooth(&scene), smoother(Config::default(), &disguised, &[]).solve());
    assert_eq!(plain.trajectories[0].points(), other.trajectories[0].points());
}

#[test]
fn exact_ranges_give_the_exact_map() {
    let mut scene = robot(50.0, 1);
    ranging(&mut scene).noise = 0.0;
    assert_close(&scene, &smooth(&scene), 0.01, 0.01);
}
