//! A barometer or a depth sensor.

use super::*;
use crate::sim::{BarometerModel, OdometryModel};

/// A flight between 1 and 6 m among level anchors at this height.
fn among_level_anchors(height: f64) -> Scene {
    let places = [[-12.0, -10.0], [12.0, -9.0], [11.0, 10.0], [-10.0, 11.0], [0.0, -12.0]].map(|[x, y]| [x, y, height]);
    let mut scene = ranged(flight(60.0), RangingModel::new(&places, 30.0, 0.08).with_lasting_errors(), 1);
    scene.rig.barometer = Some(BarometerModel::default());
    scene
}

/// The scene's samples with each height changed.
fn changed(scene: &Scene, change: impl Fn(f64, f64) -> f64) -> Vec<Sample> {
    let mut samples = sensed(scene);
    for sample in &mut samples {
        if let Sample::Height(it) = sample {
            it.height = change(seconds(it.stamp), it.height);
        }
    }
    samples
}

/// The smoothed error of height, and the live one after the first ten seconds.
fn errors(scene: &Scene, samples: &[Sample]) -> [f64; 2] {
    let (found, (_, mut estimates)) =
        (smoother(Config::default(), samples, beacons(scene)).solve(), tracked(samples, beacons(scene)));
    estimates.retain(|estimate| seconds(estimate.stamp) > 10.0);
    assert!(found.undecided.is_none() && estimates.len() > 900, "{:?} {}", found.undecided, estimates.len());
    [in_space(scene).path(&found), in_space(scene).live(&estimates)]
        .map(|errors| rms(errors.iter().map(|(error, _)| error.z)))
}

fn without_barometer(scene: &Scene) -> Vec<Sample> {
    sensed(scene).into_iter().filter(|sample| !matches!(sample, Sample::Height(_))).collect()
}

#[test]
fn it_sharpens_the_height_under_a_ceiling_and_one_that_fails_does_no_harm() {
    let scene = among_level_anchors(7.0);
    let (alone, sound) = (errors(&scene, &without_barometer(&scene)), errors(&scene, &sensed(&scene)));
    assert!(sound[0] < alone[0] && sound[1] < 0.8 * alone[1], "{sound:?} against {alone:?}");
    let faults: [fn(f64, f64) -> f64; 3] = [
        |time, height| height + 0.1 * time,
        |time, height| if time < 20.0 { height } else { 500.0 },
        |time, height| height + 3.0 * f64::from(time > 30.0),
    ];
    for (index, fault) in faults.into_iter().enumerate() {
        let faulty = errors(&scene, &changed(&scene, fault));
        assert!(
            faulty[0] < 1.3 * alone[0] && faulty[1] < 1.3 * alone[1],
            "fault {index}: {faulty:?} against {alone:?}"
        );
    }
}

#[test]
fn it_settles_the_side_of_level_anchors() {
    let scene = among_level_anchors(0.0);
    assert!(smoother(Config::default(), &without_barometer(&scene), beacons(&scene)).solve().ambiguous.is_some());
    let found = smoother(Config::default(), &sensed(&scene), beacons(&scene)).solve();
    assert_eq!(found.ambiguous, None);
    assert!(size(&in_space(&scene).path(&found)) < 0.3);
}

#[test]
fn it_carries_a_lift_to_another_floor() {
    let corners = [[-10.0, -8.0], [10.0, -8.0], [10.0, 8.0], [-10.0, 8.0]];
    let places: Vec<_> = [2.8, 6.8].into_iter().flat_map(|z| corners.map(|[x, y]| [x, y, z])).collect();
    let drive = || {
        let speed = sim::Profile::new([(2.0, 0.0), (3.0, 0.8), (29.0, 0.8), (30.0, 0.0), (42.0, 0.0), (43.0, 0.8)]);
        let yaw = sim::Profile::new([(3.0, 0.0), (29.0, 6.0), (43.0, 6.0), (70.0, 12.0)]);
        sim::Motion::drive(70.0, speed, yaw, sim::Profile::new([(0.0, 0.0)]))
    };
    let rise = |t: f64| Vector3::z() * (2.0 - 2.0 * (((t - 32.0) / 8.0).clamp(0.0, 1.0) * std::f64::consts::PI).cos());
    let wheels =
        Scene { motion: drive(), rig: Rig { odometry: Some(OdometryModel::default()), ..Rig::default() }, seed: 1 };
    let (place, turn) = (std::sync::Arc::new(drive()), drive());
    let motion = sim::Motion::from_path(70.0, move |t| place.position(t) + rise(t), move |t| turn.world_from_body(t));
    let mut scene = ranged(motion, RangingModel::new(&places, 40.0, 0.05), 1);
    scene.rig.barometer = Some(BarometerModel::default());
    // Each floor's anchors are heard on that floor alone, and none in the lift.
    let mut samples = edited(&scene, |time, range| if &*range.beacon < "b5" { time < 32.0 } else { time > 40.0 });
    samples.extend(wheels.samples());
    samples.sort_by_key(Sample::stamp);
    let found = smoother(Config::default(), &samples, beacons(&scene)).solve();
    assert_eq!((&found.undecided, &found.warnings), (&None, &vec![]));
    let midway = found.trajectories[0].at(START.plus_seconds(36.0)).unwrap().position.z;
    assert!(size(&in_space(&scene).path(&found)) < 0.3 && (midway - 2.0).abs() < 0.4, "{midway}");
    let upstairs: Vec<_> =
        tracked(&samples, beacons(&scene)).1.into_iter().filter(|it| seconds(it.stamp) > 42.0).collect();
    let error = size(&in_space(&scene).live(&upstairs));
    assert!(upstairs.len() > 500 && error < 0.5, "{} {error}", upstairs.len());
}
