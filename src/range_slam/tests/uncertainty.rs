//! Uncertainty under errors that do not average out, and where the geometry leaves a height or a side open.

use super::*;
use crate::estimator::Wired;
use crate::sim::Noise;

/// The scene's ranges with an error of about `size` metres that belongs to the place.
fn with_multipath(scene: &Scene, size: f64) -> Vec<Sample> {
    let mut noise = Noise::new(scene.seed, 9);
    let waves: Vec<_> = (0..18).map(|_| (noise.vector(0.6), noise.uniform(0.0, 6.3))).collect();
    edited(scene, |_, range| {
        let (tag, beacon) = (scene.tag_position(range.stamp), range.beacon[1..].parse::<usize>().unwrap() - 1);
        range.range += 0.8
            * size
            * waves[3 * beacon..][..3].iter().map(|(wave, phase)| (wave.dot(&tag) + phase).cos()).sum::<f64>();
        true
    })
}

fn climbing() -> sim::Motion {
    along(60.0, |t| Vector3::new(6.0 * (0.31 * t).sin(), 5.0 * (0.43 * t).cos(), 2.0 + (0.15 * (t - 35.0)).tanh()))
}

#[test]
fn sigma_covers_multipath_that_belongs_to_the_place() {
    for (seed, anchors) in [(1, 0), (2, 6)] {
        let scene = ranged(sim::Motion::robot(60.0, seed), RangingModel::new(&yard(), 60.0, 0.03), seed);
        let (samples, anchors) = (with_multipath(&scene, 0.08), &beacons(&scene)[..anchors]);
        let found = smoother(moving(Motion::Planar), &samples, anchors).solve();
        let mut slam = RangeSlam::new(moving(Motion::Planar)).unwrap();
        slam.set_anchors(anchors);
        let estimates = track(&mut slam, &samples);
        let live = Truth::new(&scene, &slam.map().unwrap()).live(&estimates[estimates.len() / 2..]);
        let ratios = [over_sigma(&Truth::new(&scene, found.map.as_ref().unwrap()).path(&found)), over_sigma(&live)];
        assert!(ratios.iter().all(|ratio| (0.45..1.6).contains(ratio)) && found.warnings.is_empty(), "{ratios:?}");
    }
}

#[test]
fn a_climbing_drone_is_not_called_planar() {
    let scene = ranged(climbing(), RangingModel::new(&HALL, 60.0, 0.03), 1);
    let samples = with_multipath(&scene, 0.04);
    let found = smoother(Config::default(), &samples, &[]).solve();
    let map = found.map.as_ref().unwrap();
    let ratio = over_sigma(&Truth::new(&scene, map).path(&found));
    assert!(map.tuning.motion == Motion::Spatial && ratio < 2.0, "{ratio}");
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.set_anchors(beacons(&scene));
    let mut errors = Vec::new();
    for part in samples.chunks(60) {
        errors.extend(in_space(&scene).live(&track(&mut slam, part)));
        assert!(slam.warnings().is_empty(), "{:?} at {}", slam.warnings(), seconds(part[0].stamp()));
    }
    let wrong = errors.iter().filter(|(error, covariance)| error.norm() > 3.0 * covariance.trace().sqrt()).count();
    assert!(
        slam.map().unwrap().tuning.motion == Motion::Spatial && 10 * wrong < errors.len(),
        "{wrong} of {}",
        errors.len()
    );
}

#[test]
fn anchors_on_tripods_leave_the_side_open() {
    let tripods = HALL.map(|[x, y, _]| [x / 2.0, y / 2.0, 0.5]);
    let scene = ranged(climbing(), RangingModel::new(&tripods, 30.0, 0.03), 1);
    let found = smoother(Config::default(), &scene.samples(), beacons(&scene)).solve();
    assert!(
        found.undecided.as_ref().unwrap().contains("above or below")
            && over_sigma(&in_space(&scene).path(&found)) < 2.0
    );
}

#[test]
fn the_height_of_a_tag_at_rest_under_a_ceiling_is_open() {
    let ceiling = HALL.map(|[x, y, _]| [x, y, 3.0]);
    let scene = ranged(along(10.0, |_| Vector3::new(1.0, 2.0, 0.5)), RangingModel::new(&ceiling, 30.0, 0.05), 1);
    let found = smoother(Config::default(), &scene.samples(), beacons(&scene)).solve();
    let errors = in_space(&scene).path(&found);
    assert!(over_sigma(&errors) < 2.5 && errors.iter().all(|(_, covariance)| covariance.m11 < 0.1), "{:?}", errors[0]);
}
