//! Tags that move on their own in one map.

use super::*;
use crate::estimator::Wired;

fn crowd(duration: f64) -> Scene {
    let mut scene = Scene { motion: sim::Motion::robot(duration, 1), ..Preset::Crowd.scene(1) };
    ranging(&mut scene).visitors = 3;
    scene
}

/// Asserts that every visitor is where it should be at the end, over the floor, in both passes.
#[track_caller]
fn assert_followed(scene: &Scene, anchors: &[Anchor]) {
    let (found, (slam, _)) =
        (smoother(Config::default(), &scene.samples(), anchors).solve(), tracked(&scene.samples(), anchors));
    assert_eq!((&*found.tag, slam.tag(), found.other_tags.len(), slam.other_tags().count()), ("robot", "robot", 3, 3));
    assert!(found.warnings.is_empty() && slam.warnings().is_empty());
    let visitors = scene.rig.ranging.as_ref().unwrap().visitor_paths(scene.seed);
    for ((name, path), (found_name, own)) in visitors.iter().zip(&found.other_tags) {
        let live = slam.other_tag(name).unwrap().estimate().unwrap();
        let smoothed = own.trajectories[0].at(live.stamp).unwrap().position;
        for (place, map) in [(live.position, slam.map().unwrap()), (smoothed, found.map.clone().unwrap())] {
            let error = Truth::new(scene, &map).error(&place, &path(seconds(live.stamp))).xy().norm();
            assert!(name == found_name && error < 0.3, "{name}: {error}");
        }
    }
}

#[test]
fn each_has_its_own_path_among_anchors() {
    let scene = crowd(15.0);
    assert_followed(&scene, beacons(&scene));
}

#[test]
fn without_anchors_they_share_the_map_of_the_first() {
    assert_followed(&crowd(60.0), &[]);
}
