//! Several tags on one body.

use super::*;
use crate::sample::Tag;

fn three_tags(scene: &mut Scene) {
    let arms = [("front", [0.4, 0.0, 0.1]), ("left", [-0.3, 0.35, 0.1]), ("right", [-0.3, -0.35, 0.1])];
    let ranging = ranging(scene);
    ranging.tags = arms.map(|(name, arm)| Tag::new(name, arm.into())).into();
    (ranging.rate, ranging.noise, ranging.link_offset) = (90.0, 0.04, 0.05);
}

fn trolley(seed: u64) -> Scene {
    let mut scene = robot(60.0, seed);
    three_tags(&mut scene);
    scene
}

fn solved(samples: &[Sample], tags: &[Tag], anchors: &[Anchor]) -> Smoothed {
    let mut smoother = smoother(Config::default(), samples, anchors);
    smoother.set_tags(tags);
    smoother.solve()
}

#[test]
fn three_tags_give_yaw_and_handedness_without_an_imu() {
    for seed in 0..4 {
        let scene = trolley(seed);
        let found = solved(&sensed(&scene), &scene.tags(), &[]);
        assert_close(&scene, &found, 0.08, 0.15);
        let truth = Truth::new(&scene, found.map.as_ref().unwrap());
        let turns = truth.turns(&found);
        assert!(truth.map_from_world.turn.determinant() > 0.0 && turns.len() == found.ranges.len(), "seed {seed}");
        assert!(size(&turns) < 3f64.to_radians(), "seed {seed}: {}", size(&turns));
    }
}

#[test]
fn two_tags_give_yaw_live_among_anchors_but_none_in_a_map_that_may_be_mirrored() {
    let mut scene = trolley(1);
    ranging(&mut scene).tags.remove(0);
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.set_tags(&scene.tags());
    slam.set_anchors(beacons(&scene));
    let mut estimates = track(&mut slam, &sensed(&scene));
    estimates.retain(|estimate| seconds(estimate.stamp) > 20.0);
    let truth = Truth::new(&scene, &slam.map().unwrap());
    let (turns, error) = (truth.live_turns(&estimates), size(&truth.live(&estimates)));
    assert!(turns.len() > 3500 && size(&turns) < 0.15 && error < 0.12, "{} {error}", size(&turns));

    let blind = solved(&sensed(&scene), &scene.tags(), &[]);
    let map = blind.map.as_ref().unwrap();
    assert!(map.tags.len() == 2 && Truth::new(&scene, map).turns(&blind).is_empty());
}

#[test]
fn an_imu_finds_the_lever_arms() {
    let mut scene = drone(40.0, 1);
    three_tags(&mut scene);
    let found = solved(&sensed(&scene), &[], &[]);
    assert_close(&scene, &found, 0.08, 0.2);
    let places = &found.map.unwrap().tags;
    assert_eq!(places.len(), 3);
    for (place, truth) in places.iter().zip(scene.tags()) {
        assert!(place.name == truth.name && (place.lever_arm - truth.lever_arm).norm() < 0.12, "{place:?} {truth:?}");
    }
}

#[test]
fn the_path_is_that_of_the_first_tag_that_is_given() {
    let mut scene = trolley(2);
    let samples = sensed(&scene);
    ranging(&mut scene).tags.rotate_left(2);
    assert_close(&scene, &solved(&samples, &scene.tags(), beacons(&scene)), 0.08, 1e-9);
}

#[test]
fn a_tag_on_another_body_is_named_and_left_out() {
    let scene = trolley(1);
    let mut strays = [(); 2].map(|()| trolley(1));
    strays[0].motion = sim::Motion::robot(60.0, 7);
    let ahead = std::sync::Arc::new(sim::Motion::robot(60.0, 1));
    strays[1].motion = sim::Motion::from_path(60.0, move |time| ahead.position(time), |_| UnitQuaternion::identity());
    for stray in strays {
        let is_left = |sample: &Sample| matches!(sample, Sample::Range(range) if range.tag.as_deref() == Some("left"));
        let mixed =
            sensed(&scene).into_iter().zip(sensed(&stray)).map(|(ours, its)| if is_left(&ours) { its } else { ours });
        let found = solved(&mixed.collect::<Vec<_>>(), &scene.tags(), beacons(&scene));
        assert!(
            found.warnings.len() == 1 && found.warnings[0].starts_with("tag `left` does not"),
            "{:?}",
            found.warnings
        );
        let map = found.map.as_ref().unwrap();
        assert!(found.undecided.is_none() && map.tags.len() == 2 && size(&Truth::new(&scene, map).path(&found)) < 0.08);
    }
}

#[test]
fn tags_without_lever_arms_or_an_imu_each_get_a_path() {
    let scene = trolley(1);
    let found = solved(&sensed(&scene), &[], &[]);
    let others: Vec<_> = found.other_tags.iter().map(|(name, own)| (&**name, own.undecided.is_none())).collect();
    assert_eq!((others, &found.warnings), (vec![("left", true), ("right", true)], &vec![]));
    assert!(size(&Truth::new(&scene, found.map.as_ref().unwrap()).path(&found)) < 0.08);
}

#[test]
fn names_that_only_stand_for_the_beacons_are_one_tag() {
    let scene = robot(60.0, 1);
    let framed = edited(&scene, |_, range| range.tag.replace(range.beacon.clone()).is_none());
    assert_eq!(solved(&framed, &[], &[]).trajectories, smooth(&scene).trajectories);
}
