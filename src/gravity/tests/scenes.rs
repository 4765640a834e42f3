//! One setting on every kind of carrier.

use super::*;
use crate::sim::Preset;

/// A name, a motion, and the error in degrees that it must stay below.
fn carriers(seed: u64) -> [(&'static str, Motion, f64); 6] {
    [
        ("hand", Motion::tumble(60.0, seed), 0.2),
        ("walker", Motion::walker(90.0, 1.8, seed), 0.25),
        ("robot", Motion::robot(120.0, seed), 0.3),
        ("car", Motion::car(180.0, seed), 0.4),
        ("drone", drone(), 1.2),
        ("shelf", Motion::rest(30.0, UnitQuaternion::identity()), 0.25),
    ]
}

#[test]
fn every_carrier_gets_its_tilt_with_an_honest_uncertainty() {
    for seed in 1..=3 {
        for (name, motion, limit) in carriers(seed) {
            let scene = scene(motion, seed);
            let run = Run::of(&scene);
            let (live, smoothed) = (run.live_errors(&scene, SETTLED), run.smoothed_errors(&scene, SETTLED));
            assert_below(name, live.rms, limit);
            assert_below(name, smoothed.rms, 1.05 * live.rms);
            // On a shelf the error is one draw of the accelerometer's bias, which may be small by luck.
            assert!(live.ratio < 2.0 && (live.ratio > 0.5 || name == "shelf"), "{name} {seed}: {live:?}");
            assert!(run.last().converged && run.estimator.undecided().is_none());
        }
    }
}

#[test]
fn the_smoothed_uncertainty_is_honest_too() {
    for preset in [Preset::Car, Preset::Walker, Preset::Tumble, Preset::Robot] {
        let ratios = [1, 2, 3].map(|seed| {
            let scene = preset.scene(seed);
            Run::of(&scene).smoothed_errors(&scene, 0.0).ratio
        });
        let ratio = (ratios.iter().map(|ratio| ratio * ratio).sum::<f64>() / 3.0).sqrt();
        assert!((0.5..2.0).contains(&ratio), "{preset:?}: {ratios:?}");
    }
}

#[test]
fn a_large_gyro_bias_is_learnt_in_seconds_at_rest() {
    let gyro_bias = Vector3::new(0.06, -0.04, 0.05);
    let run = Run::of(&scene_with(
        Motion::rest(8.0, UnitQuaternion::identity()),
        ImuModel { gyro_bias, ..ImuModel::default() },
        1,
    ));
    assert!(run.last().at_rest && !run.at(1.0).at_rest);
    assert_below("bias", (run.last().gyro_bias - gyro_bias).norm(), 5e-4);
}

#[test]
fn gyro_bias_is_learnt_without_any_rest() {
    let gyro_bias = Vector3::new(0.05, -0.04, 0.045);
    let scene = scene_with(Motion::tumble(60.0, 1), ImuModel { gyro_bias, ..ImuModel::default() }, 1);
    let run = Run::new(estimator(Method::Filtered), &altered(scene.samples(), |time, _| time > 9.0));
    assert!(run.live.iter().all(|estimate| !estimate.at_rest));
    assert_below("bias", (run.last().gyro_bias - gyro_bias).norm(), 1e-3);
    assert_below("tilt", run.live_errors(&scene, 30.0).rms, 0.4);
}

#[test]
fn a_start_inside_a_turn_is_recovered_from() {
    let scene = scene(rolling_start(), 1);
    let run = Run::of(&scene);
    let first = &run.live[0];
    assert!(first.gravity.angle(&scene.gravity(first.stamp)).to_degrees() > 20.0 && !first.converged);
    let errors = run.live_errors(&scene, SETTLED);
    assert!(errors.rms < 3.0 && errors.ratio < 2.0, "{errors:?}");
    assert_below("late", run.live_errors(&scene, 35.0).rms, 1.5);
    assert_below("smoothed, from the start", run.smoothed_errors(&scene, 0.0).rms, 1.0);
}

#[test]
fn slow_steady_turns_are_not_taken_for_bias() {
    let tipping = |rate: f64| {
        Motion::from_path(
            40.0,
            |_| Vector3::zeros(),
            move |time| UnitQuaternion::from_euler_angles(rate * time, 0.0, 0.0),
        )
    };
    for rate in [0.02, 0.1] {
        let scene = scene(tipping(rate), 1);
        assert_below("tipping", Run::of(&scene).live_errors(&scene, SETTLED).rms, 1.0);
    }
    let turntable = |time: f64| UnitQuaternion::from_euler_angles(0.0, 0.0, 0.05 * (time - 5.0).max(0.0));
    let run = Run::of(&scene(Motion::from_path(120.0, |_| Vector3::zeros(), turntable), 1));
    assert!(!run.last().at_rest);
    assert_below("turntable", (run.last().gyro_bias - ImuModel::default().gyro_bias).norm(), 1.5e-3);
}

#[test]
fn a_steady_push_is_linear_acceleration() {
    let push = Vector3::new(1.2, -0.9, 0.5);
    let velocity = move |time: f64| push * (time - 6.0).max(0.0);
    let scene = scene(Motion::from_velocity(14.0, velocity, |_| UnitQuaternion::identity()), 1);
    let run = Run::of(&scene);
    let late = &run.live[run.live.len() - 200..];
    let mean = |part: fn(&Estimate) -> Vector3<f64>| {
        scene.rig.body_from_sensor * late.iter().map(part).sum::<Vector3<f64>>() / 200.0
    };
    assert_below("linear", (mean(|estimate| estimate.linear_acceleration) - push).norm(), 0.1);
    assert_below("horizontal", (mean(|estimate| estimate.horizontal_acceleration) - push.xy().push(0.0)).norm(), 0.1);
    assert!(late.iter().all(|estimate| (estimate.vertical_acceleration - push.z).abs() < 0.2 && !estimate.at_rest));
}

#[test]
fn a_motorcycle_that_leans_and_pulls_away_hard_keeps_its_tilt() {
    let speed = Profile::new([(5.0, 0.0), (17.0, 32.0), (40.0, 32.0), (52.0, 8.0)]);
    let yaw =
        |time: f64| 0.1 * (1.0 - (0.9 * (time - 5.0).max(0.0)).cos()) * ((time - 5.0) / 8.0).clamp(0.0, 1.0).powi(2);
    let pace = speed.clone();
    let motion = Motion::from_velocity(
        70.0,
        move |time| pace.at(time) * Vector3::new(yaw(time).cos(), yaw(time).sin(), 0.0),
        move |time| {
            let lateral = speed.at(time) * (yaw(time + 0.05) - yaw(time - 0.05)) / 0.1;
            UnitQuaternion::from_euler_angles(-lateral.atan2(STANDARD_GRAVITY), 0.0, yaw(time))
        },
    );
    let scene = scene(motion, 1);
    let errors = Run::of(&scene).live_errors(&scene, SETTLED);
    assert!(errors.rms < 1.5 && errors.ratio < 2.0, "{errors:?}");
}

#[test]
fn uneven_rates_from_10_hz_to_1_khz_work() {
    for (name, motion, limit) in [("hand", Motion::tumble(40.0, 2), 0.5), ("car", Motion::car(60.0, 2), 0.5)] {
        let scene = scene_with(motion, ImuModel { rate: 2000.0, ..ImuModel::default() }, 2);
        let samples = scene.samples();
        for usual in [200.0, 40.0, 2.0] {
            // A slower sensor, whose rate is the mean since its last sample.
            let (mut noise, mut rates, mut wanted) = (Noise::new(2, 9), Vec::new(), 1);
            let thinned = altered(samples.clone(), |_, imu| {
                rates.extend(imu.angular_velocity);
                let due = rates.len() >= wanted;
                if due {
                    let count = rates.len() as f64;
                    imu.angular_velocity = Some(rates.drain(..).sum::<Vector3<f64>>() / count);
                    wanted = (usual * noise.uniform(0.4, 1.6)).round() as usize;
                }
                due
            });
            let errors = Run::new(estimator(Method::Filtered), &thinned).live_errors(&scene, SETTLED);
            assert_below(&format!("{name} at {} Hz", 2000.0 / usual), errors.rms, limit);
        }
    }
}

#[test]
fn without_a_gyro_the_uncertainty_is_wider_and_still_honest() {
    for (name, motion, limit) in [
        ("car", Motion::car(180.0, 1), 3.5),
        ("hand", Motion::tumble(60.0, 1), 7.0),
        ("robot", Motion::robot(120.0, 1), 3.0),
    ] {
        let scene = scene_with(motion, ImuModel { has_gyro: false, ..ImuModel::default() }, 1);
        let run = Run::of(&scene);
        let live = run.live_errors(&scene, SETTLED);
        assert!(live.rms < limit && (0.5..2.0).contains(&live.ratio), "{name}: {live:?}");
        assert_below(name, run.smoothed_errors(&scene, SETTLED).rms, live.rms);
        assert!(run.at(2.9).converged && run.estimator.calibration().is_none());
    }
}

#[test]
fn turning_the_sensor_and_shifting_the_clock_change_nothing() {
    let (samples, turn) = (scene(rolling_start(), 1).samples(), Noise::new(7, 0).rotation());
    let disguised = altered(samples.clone(), |_, imu| {
        *imu = Imu::new(
            imu.stamp.plus_seconds(-1e9),
            turn * imu.acceleration,
            imu.angular_velocity.map(|rate| turn * rate),
        );
        true
    });
    for method in [Method::Filtered, Method::Keypoints] {
        let (plain, turned) = (Run::new(estimator(method), &samples), Run::new(estimator(method), &disguised));
        for (plain, turned) in plain.live.iter().zip(&turned.live) {
            assert_below("live", (turn * plain.gravity - turned.gravity).norm(), 1e-6);
        }
        for (plain, turned) in plain.smoothed.iter().zip(&turned.smoothed) {
            assert_below("smoothed", (turn * plain.gravity - turned.gravity).norm(), 1e-6);
        }
    }
}

#[test]
fn smoothing_does_not_change_the_live_pass() {
    let samples = Preset::Robot.scene(1).samples();
    let mut alone = estimator(Method::Filtered);
    samples.iter().for_each(|sample| alone.update(sample));
    assert_eq!(alone.estimate().as_ref(), Some(Run::new(estimator(Method::Filtered), &samples).last()));
}

#[test]
fn a_long_recording_is_smoothed_in_pieces_without_seams() {
    let scene = scene_with(Motion::car(1500.0, 1), ImuModel { rate: 20.0, ..ImuModel::default() }, 1);
    let samples = scene.samples();
    for (method, limit) in [(Method::Filtered, 0.2), (Method::Keypoints, 1.5)] {
        let (mut estimator, mut smoother, mut early) = (estimator(method), Smoother::default(), Vec::new());
        for sample in &samples {
            let Sample::Imu(imu) = sample else { continue };
            smoother.update_imu(&mut estimator, imu, &mut early);
        }
        assert!(early.len() > samples.len() / 3, "samples are given out before the end");
        smoother.flush(&estimator, &mut early);
        assert!(early.iter().map(|sample| sample.stamp).eq(samples.iter().map(Sample::stamp)));
        let errors = errors(&scene, 0.0, early.iter().map(|sample| (sample.stamp, sample.gravity, sample.tilt_sigma)));
        assert_below(method.name(), errors.rms, limit);
    }
}
