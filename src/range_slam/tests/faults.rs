//! Ranges as real radios give them.

use super::*;
use crate::estimator::Wired;
use crate::sim::Noise;

fn solved(samples: &[Sample]) -> Smoothed {
    smoother(Config::default(), samples, &[]).solve()
}

/// Asserts that the smoothed and the live path are about as good as from clean ranges.
#[track_caller]
fn assert_unharmed(scene: &Scene, samples: &[Sample]) -> Map {
    let found = solved(samples);
    assert_close(scene, &found, 0.11, 0.08);
    let mut slam = RangeSlam::new(Config::default()).unwrap();
    let mut estimates = track(&mut slam, samples);
    estimates.retain(|estimate| seconds(estimate.stamp) > 40.0);
    let expected = found.ranges.iter().filter(|range| seconds(range.stamp) > 40.0).count();
    let error = size(&Truth::new(scene, &slam.map().unwrap()).live(&estimates));
    assert!(error < 0.35 && 100 * estimates.len() > 97 * expected, "{error} m at {} of {expected}", estimates.len());
    found.map.unwrap()
}

#[test]
fn spikes_are_rejected_and_counted_against_their_beacon() {
    let (scene, mut noise, mut spikes) = (robot(80.0, 1), Noise::new(1, 9), 0);
    let samples = edited(&scene, |_, range| {
        if *range.beacon == *"b2" && noise.uniform(0.0, 1.0) < 0.2 {
            range.range = [range.range + 20.0, 0.3, 1e6][spikes % 3];
            spikes += 1;
        }
        true
    });
    for Beacon { name, residuals, .. } in assert_unharmed(&scene, &samples).beacons {
        assert!(
            residuals.rejected.abs_diff(if *name == *"b2" { spikes as u64 } else { 0 }) <= 2,
            "{name}: {residuals:?}"
        );
        assert!((0.07..0.12).contains(&residuals.rms) && residuals.mean.abs() < 0.02, "{name}: {residuals:?}");
    }
}

#[test]
fn late_echoes_do_not_push_the_beacons_out() {
    for seed in 0..3 {
        let mut scene = robot(80.0, seed);
        ranging(&mut scene).echo_share = 0.15;
        assert_unharmed(&scene, &scene.samples());
    }
}

#[test]
fn a_beacon_that_is_blocked_for_a_while_is_ignored() {
    let scene = robot(80.0, 7);
    let samples = edited(&scene, |time, range| {
        range.range += if *range.beacon == *"b1" && (50.0..65.0).contains(&time) { 1.5 } else { 0.0 };
        true
    });
    assert!((45..55).contains(&named(&assert_unharmed(&scene, &samples), "b1").residuals.rejected));
}

#[test]
fn a_radio_that_repeats_its_last_value_does_not_hold_the_path_back() {
    let (scene, mut last) = (robot(80.0, 2), 0.0);
    let samples = edited(&scene, |time, range| {
        if *range.beacon == *"b3" {
            last = if time % 10.0 < 5.0 { range.range } else { last };
            range.range = last;
        }
        true
    });
    assert!(named(&assert_unharmed(&scene, &samples), "b3").residuals.repeated > 80);
}

#[test]
fn beacons_come_and_go_and_one_heard_once_gets_no_place() {
    let scene = robot(120.0, 3);
    let mut samples = edited(&scene, |time, range| match &*range.beacon {
        "b1" => time < 60.0,
        "b4" => time > 50.0,
        _ => true,
    });
    samples.insert(900, Sample::Range(Range::new(samples[900].stamp(), "stray", 7.0)));
    assert_eq!(assert_unharmed(&scene, &samples).unplaced, ["stray".into()]);
}

#[test]
fn ranges_out_of_order_are_put_in_their_place() {
    let scene = robot(80.0, 4);
    let mut samples = scene.samples();
    samples.chunks_mut(8).for_each(|chunk| chunk.swap(0, 3));
    assert_unharmed(&scene, &samples);
}

#[test]
fn a_silence_widens_the_path_and_the_tag_is_found_again() {
    let scene = robot(130.0, 5);
    let samples = edited(&scene, |time, _| !(60.0..90.0).contains(&time));
    assert_unharmed(&scene, &samples);
    let curve = solved(&samples).trajectories.remove(0);
    let sigma = |time| curve.at(START.plus_seconds(time)).unwrap().covariance.trace().sqrt();
    assert!(sigma(75.0) > 30.0 * sigma(50.0));
}

#[test]
fn a_gap_of_years_and_a_jump_back_each_begin_a_new_curve_in_the_same_map() {
    let scene = robot(120.0, 6);
    let samples = edited(&scene, |time, range| {
        range.stamp = range.stamp.plus_seconds([0.0, 3e8, -1e3][time as usize / 40]);
        true
    });
    let found = solved(&samples);
    let map = found.map.unwrap();
    let truth = Truth::new(&scene, &map);
    assert_eq!(found.trajectories.len(), 3);
    for (curve, (time, shift)) in found.trajectories.iter().zip([(20.0, 0.0), (60.0, 3e8), (100.0, -1e3)]) {
        let position = curve.at(START.plus_seconds(time + shift)).unwrap().position;
        assert!(truth.error(&position, &scene.motion.position(time)).norm() < 0.2);
        assert!(curve.points().len() < 500);
    }
}

#[test]
fn nonsense_gives_no_panic_and_no_nan() {
    const VALUES: [f64; 9] = [f64::NAN, f64::INFINITY, -1.0, 0.0, 1e300, 1e-3, 1e7, 5.0, 5.0];
    const LEAPS: [f64; 8] = [0.0, 0.0, 1e-9, -3.0, 100.0, -1e6, 1e9, 1e12];
    for seed in 0..10 {
        let (mut noise, mut scene) = (Noise::new(seed, 9), robot(22.0, seed));
        scene.rig.odometry = (seed % 2 == 0).then(sim::OdometryModel::default);
        let (share, from) = ([0.02, 0.3, 1.0][seed as usize % 3], [0.0, 19.0][seed as usize / 3 % 2]);
        let mut samples = scene.samples();
        for sample in samples.iter_mut().filter(|sample| seconds(sample.stamp()) >= from) {
            let mut pick = |values: &[f64]| {
                (noise.uniform(0.0, 1.0) < share).then(|| values[noise.uniform(0.0, values.len() as f64) as usize])
            };
            sample.set_stamp(sample.stamp().plus_seconds(pick(&LEAPS[..2 + seed as usize % 7]).unwrap_or(0.0)));
            match sample {
                Sample::Range(range) => range.range = pick(&VALUES).unwrap_or(range.range),
                Sample::Odometry(pose) => pose.position.x = pick(&VALUES).unwrap_or(pose.position.x),
                _ => {}
            }
        }
        let anchors = &beacons(&scene)[..[0, 0, 1, 2, 6][seed as usize % 5]];
        let config = moving([Motion::Auto, Motion::Planar, Motion::Spatial, Motion::Auto][seed as usize / 2 % 4]);
        let mut slam = RangeSlam::new(config.clone()).unwrap();
        slam.set_anchors(anchors);
        let (estimates, found) = (track(&mut slam, &samples), smoother(config, &samples, anchors).solve());
        let everything =
            format!("{estimates:?} {:?} {:?} {:?} {:?}", slam.map(), slam.trajectory(), found.map, found.trajectories);
        assert!(!everything.contains("NaN") && !everything.contains("inf"), "seed {seed}");
    }
}

#[test]
fn a_beacon_that_is_moved_on_the_way_is_placed_anew_and_named() {
    let (mut scene, earlier) = (robot(160.0, 1), robot(160.0, 1));
    ranging(&mut scene).beacons[2].position += Vector3::new(3.0, -2.0, 0.0);
    let mut samples = edited(&earlier, |time, _| time < 90.0);
    samples.retain(|sample| matches!(sample, Sample::Range(_)));
    samples.extend(edited(&scene, |time, _| time >= 90.0).into_iter().filter(|it| matches!(it, Sample::Range(_))));
    let found = solved(&samples);
    assert_close(&scene, &found, 0.11, 0.15);
    assert!(found.calibration.is_some());
    assert_eq!(found.warnings, ["beacon `b3` was moved, and is placed anew"]);

    let mut slam = RangeSlam::new(Config::default()).unwrap();
    track(&mut slam, &samples);
    let map = slam.map().unwrap();
    assert!(size(&Truth::new(&scene, &map).beacons(&map)) < 0.2);
    assert_eq!(slam.warnings(), found.warnings);
}

#[test]
fn a_beacon_that_fits_no_place_is_named_and_left_out() {
    let (scene, mut noise) = (robot(100.0, 2), Noise::new(2, 9));
    let nonsense = edited(&scene, |time, range| {
        if *range.beacon == *"b1" && time > 30.0 {
            range.range = noise.uniform(40.0, 260.0);
        }
        true
    });
    let carried = edited(&scene, |time, range| {
        range.range += if *range.beacon == *"b1" { 4.0 + 4.0 * (time / 5.0).sin() } else { 0.0 };
        true
    });
    for samples in [nonsense, carried] {
        let (found, mut slam) = (solved(&samples), RangeSlam::new(Config::default()).unwrap());
        let error = size(&Truth::new(&scene, found.map.as_ref().unwrap()).path(&found));
        assert!(found.ambiguous.is_none() && error < 0.13, "{error}");
        assert!(found.warnings.concat().contains("beacon `b1` fit no one place"), "{:?}", found.warnings);
        assert_eq!(*found.map.unwrap().unplaced[0], *"b1");
        let estimates = track(&mut slam, &samples);
        let late: Vec<_> = estimates.into_iter().filter(|estimate| seconds(estimate.stamp) > 70.0).collect();
        assert!(late.len() > 550 && size(&Truth::new(&scene, &slam.map().unwrap()).live(&late)) < 0.4);
        assert_eq!(slam.warnings(), found.warnings);
    }
}
