//! Beacons that range each other.

use super::*;
use crate::sample::Link;

/// Exact links between those of these places that are within reach of each other.
fn links(places: &[[f64; 2]], reach: f64) -> Vec<Sample> {
    let pairs = (0..places.len()).flat_map(|one| (0..one).map(move |other| (one, other)));
    let link = |(one, other): (usize, usize)| {
        let range = (places[one][0] - places[other][0]).hypot(places[one][1] - places[other][1]);
        (range < reach).then(|| Sample::Link(Link::new(START, format!("b{one}"), format!("b{other}"), range)))
    };
    pairs.filter_map(link).collect()
}

fn only_links(scene: &Scene) -> Vec<Sample> {
    scene.samples().into_iter().filter(|sample| matches!(sample, Sample::Link(_))).collect()
}

#[test]
fn alone_they_give_a_map_in_which_a_tag_is_found_later() {
    let scene = Preset::Links.scene(1);
    let found = smoother(Config::default(), &only_links(&scene), &[]).solve();
    let (map, live) = (found.map.unwrap(), tracked(&only_links(&scene), &[]).0);
    let truth = Truth::new(&scene, &map);
    assert!(found.undecided.is_none() && found.trajectories.is_empty() && size(&truth.beacons(&map)) < 0.1);
    assert_eq!(live.calibration(), found.calibration);

    let mut slam = RangeSlam::new(Config::default()).unwrap();
    slam.load(found.calibration.unwrap());
    let ranges: Vec<_> = scene.samples().into_iter().filter(Sample::is_radio).take(600).collect();
    let errors = truth.live(&track(&mut slam, &ranges));
    assert!(errors.len() > 580 && size(&errors) < 0.15, "{}", size(&errors));
}

#[test]
fn a_beacon_that_could_fold_is_ambiguous_and_is_not_stored() {
    // The last hears only two others.
    let places = [[0.0, 0.0], [8.0, 0.0], [8.0, 7.0], [0.0, 6.0], [4.0, -3.0], [17.0, 3.0]];
    let found = smoother(Config::default(), &links(&places, 12.0), &[]).solve();
    let open: Vec<_> = found.map.unwrap().beacons.into_iter().filter(|it| it.ambiguous).map(|it| it.name).collect();
    assert_eq!((open, found.undecided), (vec!["b5".into()], None));
    assert!(found.ambiguous.unwrap().contains("b5"));
    assert_eq!(found.calibration.unwrap().beacons.len(), 5);
}

#[test]
fn one_link_through_a_wall_does_not_bend_the_map() {
    let places: Vec<_> =
        (0..9).map(|index| [7.0 * f64::from(index % 3) + 0.3 * f64::from(index), 6.0 * f64::from(index / 3)]).collect();
    let mut samples = links(&places, 100.0);
    if let Sample::Link(link) = &mut samples[7] {
        link.range += 3.0;
    }
    let map = smoother(Config::default(), &samples, &[]).solve().map.unwrap();
    for sample in links(&places, 100.0) {
        let Sample::Link(link) = sample else { unreachable!() };
        let apart = (named(&map, &link.beacon).position - named(&map, &link.other).position).norm();
        assert!((apart - link.range).abs() < 0.1, "{link:?}: {apart}");
    }
}

#[test]
fn too_few_are_declined() {
    let found = smoother(Config::default(), &links(&[[0.0, 0.0], [8.0, 0.0]], 12.0), &[]).solve();
    assert!(found.undecided.unwrap().contains("too few") && found.calibration.is_none());
}

#[test]
fn with_them_a_tag_is_placed_before_it_moves() {
    let scene = Scene { motion: along(5.0, |_| Vector3::new(3.0, 2.0, 0.0)), ..Preset::Links.scene(1) };
    let (slam, estimates) = tracked(&scene.samples(), &[]);
    assert!(
        seconds(estimates[0].stamp) < 1.0 && size(&Truth::new(&scene, &slam.map().unwrap()).live(&estimates)) < 0.2
    );
    let ranges: Vec<_> = scene.samples().into_iter().filter(Sample::is_radio).collect();
    assert!(tracked(&ranges, &[]).1.is_empty());
}

#[test]
fn with_an_imu_their_map_waits_until_it_is_upright() {
    let mut scene = Scene { motion: sim::Motion::flight(25.0, 1), ..Preset::Tdoa.scene(1) };
    ranging(&mut scene).has_links = true;
    let (slam, mut estimates) = tracked(&sensed(&scene), &[]);
    estimates.retain(|estimate| seconds(estimate.stamp) > 17.0);
    let errors = Truth::new(&scene, &slam.map().unwrap()).live(&estimates);
    assert!(errors.len() > 600 && size(&errors) < 0.4, "{} {}", errors.len(), size(&errors));
}
