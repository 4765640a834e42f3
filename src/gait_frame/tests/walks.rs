//! Gaits of all kinds, and motions that are none.

use super::*;

pub(super) type Shape = fn(f64) -> [f64; 3];

#[test]
fn the_step_time_survives_slow_gaits_and_robots() {
    // A shuffle hardly bounces, a humanoid mostly sways, and a trot has impacts and no sway to speak of.
    let shuffle = |phase: f64| [0.7 * phase.sin(), 0.6 * (phase / 2.0).cos(), -0.25 * phase.cos()];
    let humanoid =
        |phase: f64| [0.5 * phase.sin(), 1.5 * (phase / 2.0).cos(), 0.6 * phase.cos() + (phase / 2.0).sin().powi(9)];
    let trot =
        |phase: f64| [0.8 * phase.sin(), 0.3 * (phase / 2.0).cos(), 2.0 * phase.cos() + 1.5 * (2.0 * phase).sin()];
    let gaits: [(f64, Shape); 4] = [(0.6, shuffle), (1.05, humanoid), (4.0, trot), (2.9, healthy)];
    for (step_hz, shape) in gaits {
        let estimator = after(&gait(30.0, step_hz, 10, shape), Config::default());
        assert_cadence(&estimator, step_hz);
        let mounting = estimator.estimate().unwrap();
        assert!(mounting.converged && unsigned_error(&mounting, &mounted(10)) < 3.0, "{step_hz} Hz: {mounting:?}");
        assert!(mounting.sign_is_guess, "{step_hz} Hz is no human walk");
    }
}

#[test]
fn a_gait_without_sway_is_not_taken_for_twice_as_fast() {
    let samples = gait(20.0, 1.8, 11, |phase| [healthy(phase)[0], 0.15 * (phase / 2.0).cos(), healthy(phase)[2]]);
    let estimator = after(&samples, Config::default());
    assert_cadence(&estimator, 1.8);
    assert!(error(&estimator.estimate().unwrap(), &mounted(11)) < 2.0);
}

/// One step is far stronger than the other, and the trunk lurches along a line that is not sideways.
pub(super) fn limping(severity: f64, twist: f64) -> impl Fn(f64) -> [f64; 3] {
    move |phase| {
        let ([forward, left, up], half) = (healthy(phase), phase / 2.0);
        [
            forward * (1.0 - severity / 2.0) + 1.2 * severity * (half + twist).sin(),
            left,
            up * (1.0 - severity / 2.0) + 1.5 * severity * half.sin(),
        ]
    }
}

#[test]
fn a_bad_limp_gives_its_cadence_but_no_frame() {
    let mut estimator = fresh();
    let shown = feed(&mut estimator, &gait(40.0, 1.4, 12, limping(1.0, 0.5)));
    assert_cadence(&estimator, 1.4);
    assert!(shown.iter().all(|(_, _, shown)| shown.is_none_or(|shown| !shown.converged)));
    assert!(
        estimator.undecided().unwrap().contains("left and right steps differ") && estimator.calibration().is_none()
    );
}

#[test]
fn a_thigh_gives_its_cadence_but_no_frame() {
    let thigh =
        |phase: f64| [4.0 * (phase / 2.0).sin(), 0.8 * phase.sin(), -3.0 * phase.cos() + 2.0 * (phase / 2.0).cos()];
    let estimator = after(&gait(20.0, 1.7, 13, thigh), Config::default());
    assert_cadence(&estimator, 1.7);
    assert!(estimator.undecided().unwrap().contains("leg or an arm"));
}

/// Each wearer has a posture, a skewed sway and a limp of their own.
#[test]
fn the_uncertainty_matches_the_errors() {
    let (mut squares, mut walks) = (Vector3::zeros(), 0.0);
    for seed in 100..160 {
        let mut noise = Noise::new(seed, 50);
        let stance =
            UnitQuaternion::from_scaled_axis(noise.vector(1.0).component_mul(&Vector3::new(0.026, 0.026, 0.07)));
        let shape = limping(noise.uniform(0.0, 0.7), noise.uniform(0.0, TAU));
        let gravity = STANDARD_GRAVITY * Vector3::z();
        let samples = gait(20.0, noise.uniform(1.3, 2.1), seed, |phase| {
            (stance * (Vector3::from(shape(phase)) + gravity) - gravity).into()
        });
        if let Some(found) = after(&samples, Config::default()).overall().filter(|found| found.converged) {
            let error = (found.body_from_sensor * mounted(seed).inverse()).scaled_axis();
            squares += error.component_div(&found.sigma).map(|ratio| ratio * ratio);
            walks += 1.0;
        }
    }
    let ratios = (squares / walks).map(f64::sqrt);
    assert!(walks >= 40.0 && ratios.min() > 0.5 && ratios.max() < 1.4, "{walks} walks: {ratios:?}");
}

#[test]
fn the_forward_sign_is_found_for_human_walking() {
    for seed in 20..26 {
        let mounting = after(&worn(Motion::walker(15.0, 1.8, seed), seed), Config::default()).estimate().unwrap();
        assert!(!mounting.sign_is_guess && error(&mounting, &mounted(seed)) < 3.0);
    }
}

#[test]
fn the_sign_is_a_guess_where_surge_and_bounce_are_in_phase() {
    let samples = gait(20.0, 1.8, 14, |phase| [1.4 * phase.cos(), healthy(phase)[1], healthy(phase)[2]]);
    let mut estimator = fresh();
    let shown: Vec<_> = feed(&mut estimator, &samples)
        .into_iter()
        .filter_map(|(_, _, shown)| shown.filter(|shown| shown.converged))
        .collect();
    assert!(shown.len() > 20);
    assert!(
        shown.iter().all(|mounting| mounting.sign_is_guess && mounting.angle_to(&shown[0]) < 0.1),
        "the guess must not flip"
    );
}

#[test]
fn bouts_are_found_in_a_long_recording_and_only_they_have_a_frame() {
    let bouts = [(100.0, 115.0), (330.0, 360.0), (500.0, 512.0)];
    let keys = bouts.iter().flat_map(|(start, end)| [(start - 1.0, 0.0), (*start, 1.0), (*end, 1.0), (end + 1.0, 0.0)]);
    let motion =
        Motion::walk(600.0, 1.7, Profile::new(keys.collect::<Vec<_>>()), Profile::new([(0.0, 0.0), (600.0, 9.0)]));
    let mut estimator = fresh();
    for (time, status, shown) in feed(&mut estimator, &worn(motion, 15)) {
        let within =
            |before: f64, after: f64| bouts.iter().any(|(start, end)| (start + before..end + after).contains(&time));
        assert!(status.walking || !within(4.5, 0.0), "missed at {time} s");
        assert!(!status.walking || within(0.0, 3.5), "still walking at {time} s");
        assert_eq!((shown.is_some(), status.step_hz.is_some()), (status.walking, status.walking));
    }
    let Tally { bouts, walking_seconds, .. } = estimator.tally();
    assert!(bouts == 3 && (walking_seconds / 60.0 - 1.0).abs() < 0.1, "{bouts} bouts, {walking_seconds} s");
    assert!(estimator.undecided().unwrap().starts_with("not walking") && estimator.overall_doubt().is_none());
    assert!(error(&estimator.overall().unwrap(), &mounted(15)) < 2.0 && estimator.calibration().is_some());
}

#[test]
fn cars_hands_machines_and_rest_are_not_walking() {
    let motions =
        [Motion::car(200.0, 16), Motion::robot(100.0, 16), Motion::tumble(60.0, 16), Motion::rest(30.0, mounted(1))];
    let shapes: [Shape; 4] = [
        |phase| [3.0 * phase.sin(), 0.0, 0.0],
        |phase| [0.0, 1.2 * (phase / 2.0).sin(), 0.0],
        |phase| [2.0 * phase.sin(), 2.0 * phase.cos(), 0.5 * phase.sin()],
        |phase| healthy(phase).map(|value| 8.0 * value),
    ];
    let recordings =
        motions.into_iter().map(|motion| worn(motion, 16)).chain(shapes.map(|shape| gait(20.0, 1.8, 16, shape)));
    for (index, samples) in recordings.enumerate() {
        let estimator = after(&samples, Config::default());
        assert_eq!(estimator.tally().bouts, 0, "recording {index}");
        assert!(estimator.overall_doubt().unwrap().starts_with("no walking"));
    }
}

#[test]
fn any_sample_rate_will_do() {
    for rate in [15.0, 25.0, 1000.0] {
        let rig = Rig {
            body_from_sensor: mounted(17),
            imu: Some(ImuModel { rate, ..ImuModel::default() }),
            ..Rig::default()
        };
        let estimator =
            after(&Scene { motion: Motion::walker(15.0, 1.8, 17), rig, seed: 17 }.samples(), Config::default());
        assert_cadence(&estimator, 1.8);
        assert!(error(&estimator.estimate().unwrap(), &mounted(17)) < 3.0);
    }
}

#[test]
fn a_cyclist_rocks_but_does_not_bounce() {
    let pedalling = |phase: f64| [0.3 * phase.sin(), 1.0 * (phase / 2.0).cos(), -0.4 * phase.cos()];
    assert_eq!(after(&gait(30.0, 2.3, 18, pedalling), Config::default()).tally().bouts, 0);
    // At the pace of a slow walk, the same bounce lifts the trunk by a centimetre.
    assert_cadence(&after(&gait(30.0, 1.0, 18, pedalling), Config::default()), 1.0);
}

#[test]
fn a_weaving_drone_is_not_walking() {
    // Drag sways it once in a cycle and thrust swells twice, while the pilot holds the height unevenly.
    let weaving = |phase: f64| {
        let climbing = 0.45 * (0.5 * phase + 1.0).sin() + 0.55 * (0.75 * phase).sin();
        [0.3 * phase.sin(), 0.6 * (phase / 2.0).cos(), -0.45 * phase.cos() + climbing]
    };
    assert_eq!(after(&gait(60.0, 0.9, 19, weaving), Config::default()).tally().bouts, 0);
}

#[test]
fn the_sign_is_a_guess_for_whoever_leaves_the_ground() {
    let hopping = |phase: f64| [healthy(phase)[0], 2.0 * healthy(phase)[1], -11.0 * phase.cos()];
    assert!(after(&gait(20.0, 2.2, 20, hopping), Config::default()).estimate().unwrap().sign_is_guess);
    assert!(!after(&gait(20.0, 2.2, 20, healthy), Config::default()).estimate().unwrap().sign_is_guess);
}
