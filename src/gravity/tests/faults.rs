//! Gaps, failing sensors and absurd input.

use super::*;
use crate::sample::{Fix, Odometry, Velocity};

#[test]
fn a_short_gap_widens_the_uncertainty_and_is_recovered_from() {
    for (name, motion, limit) in [("hand", Motion::tumble(60.0, 1), 0.5), ("car", Motion::car(90.0, 1), 1.5)] {
        let scene = scene(motion, 1);
        let run =
            Run::new(estimator(Method::Filtered), &altered(scene.samples(), |time, _| !(30.0..31.5).contains(&time)));
        assert!(run.at(31.5).tilt_sigma > 2.0 * run.at(29.9).tilt_sigma, "{name}");
        assert_below(name, run.live_errors(&scene, 45.0).rms, limit);
        assert_below(name, run.smoothed_errors(&scene, SETTLED).rms, limit);
        assert_below(name, run.live_errors(&scene, 30.0).ratio, 2.0);
    }
}

#[test]
fn nothing_is_integrated_across_a_gap_of_years_and_the_bias_is_kept() {
    let mut estimator = Run::of(&scene(Motion::rest(6.0, UnitQuaternion::identity()), 1)).estimator;
    let (before, calibration) = (estimator.attitude().unwrap(), estimator.calibration());
    let upside_down = estimator.estimate().unwrap().gravity;
    estimator.update_imu(&Imu::new(START.plus_seconds(1e8), upside_down, Some(Vector3::x())));
    let (after, estimate) = (estimator.attitude().unwrap(), estimator.estimate().unwrap());
    assert!(after.crossed_gap && !before.crossed_gap && !estimate.converged && estimator.undecided().is_some());
    assert_below("turn", after.gyro_from_sensor.angle_to(&before.gyro_from_sensor), 1e-7);
    assert_below("gravity", (estimate.gravity + upside_down).norm(), 1e-9);
    assert!(calibration.is_some() && estimator.calibration() == calibration);
}

#[test]
fn a_turn_that_the_gyro_missed_is_recovered_from() {
    let scene = scene(Motion::tumble(60.0, 1), 1);
    for missed in [0.25, 1.0, 3.0] {
        let samples = altered(scene.samples(), |time, imu| {
            let axis = imu.acceleration.cross(&Vector3::x()).normalize();
            imu.angular_velocity = imu
                .angular_velocity
                .map(|rate| if (20.0..20.1).contains(&time) { rate + axis * missed * 10.0 } else { rate });
            true
        });
        let run = Run::new(estimator(Method::Filtered), &samples);
        assert_below(&format!("{missed} rad"), run.live_errors(&scene, 45.0).rms, 1.0);
    }
}

#[test]
fn a_gyro_that_stops_and_returns_is_bridged() {
    let scene = scene(Motion::walker(60.0, 1.8, 1), 1);
    let samples = altered(scene.samples(), |time, imu| {
        imu.angular_velocity = imu.angular_velocity.filter(|_| !(20.0..30.0).contains(&time));
        true
    });
    let run = Run::new(estimator(Method::Filtered), &samples);
    assert!(run.at(29.0).tilt_sigma > 3.0 * run.at(19.0).tilt_sigma);
    assert_below("throughout", run.live_errors(&scene, SETTLED).rms, 1.5);
    assert_below("afterwards", run.live_errors(&scene, 45.0).rms, 0.3);
    assert_eq!(run.smoothed.len(), run.live.len());
}

#[test]
fn a_gyro_of_exact_zeros_counts_as_absent() {
    let samples = scene(Motion::tumble(20.0, 1), 1).samples();
    let [zeros, absent] = [Some(Vector3::zeros()), None].map(|rate| {
        let samples = altered(samples.clone(), |_, imu| {
            imu.angular_velocity = rate;
            true
        });
        Run::new(estimator(Method::Filtered), &samples).live
    });
    assert_eq!(zeros, absent);
}

#[test]
fn noise_free_input_along_any_axis_is_exact() {
    for method in [Method::Filtered, Method::Keypoints] {
        for up in [Vector3::z(), -Vector3::z(), Vector3::x()].map(|axis| axis * STANDARD_GRAVITY) {
            for rate in [None, Some(Vector3::zeros()), Some(Vector3::repeat(1e-12))] {
                let imu = |tick| Sample::Imu(Imu::new(START.plus_seconds(f64::from(tick) / 50.0), up, rate));
                let run = Run::new(estimator(method), &Vec::from_iter((0..400).map(imu)));
                assert!(run.live.iter().all(|estimate| (estimate.gravity + up).norm() < 1e-6));
                assert!(run.smoothed.iter().all(|sample| (sample.gravity + up).norm() < 1e-6));
                assert!(run.last().converged && run.last().at_rest);
            }
        }
    }
}

#[test]
fn acceleration_without_gravity_never_converges() {
    for has_gyro in [true, false] {
        let scene =
            scene_with(Motion::rest(60.0, UnitQuaternion::identity()), ImuModel { has_gyro, ..ImuModel::default() }, 1);
        let samples = altered(scene.samples(), |_, imu| {
            imu.acceleration += scene.gravity(imu.stamp);
            true
        });
        assert!(
            Run::new(estimator(Method::Filtered), &samples).live.iter().all(|estimate| !estimate.converged),
            "{has_gyro}"
        );
    }
}

#[test]
fn absurd_samples_give_no_nan_and_leave_it_usable() {
    const ODD: [f64; 9] = [0.0, f64::NAN, f64::INFINITY, -1e300, 1e-300, 3e3, -300.0, 30.0, 1e-7];
    const STEPS: [f64; 8] = [0.0, 1e-9, -0.2, -50.0, 0.3, 1.4, 4.0, 1e8];
    for seed in 0..40 {
        let (mut noise, mut stamp) = (Noise::new(seed, 0), START);
        let share = [0.002, 0.02, 0.3, 1.0][seed as usize % 4];
        let mut pick = |usual: f64, spread: f64, odd: &[f64]| {
            let index = noise.uniform(0.0, odd.len() as f64 / share) as usize;
            odd.get(index).copied().unwrap_or(usual + noise.normal(spread))
        };
        let mut samples = Vec::new();
        for index in 0..3000 {
            stamp = stamp.plus_seconds(pick(0.03, 0.002, &STEPS));
            let [a, b] = [5.6, 0.0].map(|usual| Vector3::from_fn(|_, _| pick(usual, 1.0, &ODD)));
            samples.push(match (index % 5, seed % 3) {
                (0, 0) => Sample::Fix(Fix::new(stamp, 48.0 + b.x * 1e-5, 11.0 + b.y * 1e-5, Some(b.z))),
                (0, 1) => Sample::Velocity(Velocity::new(stamp, a)),
                (0, _) => Sample::Odometry(Odometry::new(stamp, b, UnitQuaternion::from_scaled_axis(a))),
                _ => Sample::Imu(Imu::new(stamp, a, (index / 500 != 2).then_some(b))),
            });
        }
        let method = if seed % 8 < 4 { Method::Filtered } else { Method::Keypoints };
        let mut run = Run::new(estimator(method), &samples);
        let sound = |gravity: &Vector3<f64>, sigma: f64| {
            (gravity.norm() - STANDARD_GRAVITY).abs() < 1e-6 && sigma > 0.0 && sigma.is_finite()
        };
        assert!(
            run.live.iter().all(|it| sound(&it.gravity, it.tilt_sigma)
                && (it.stability + it.threshold + it.gyro_bias.sum()).is_finite()),
            "{seed}"
        );
        assert!(run.smoothed.iter().all(|sample| sound(&sample.gravity, sample.tilt_sigma)), "{seed}");

        run.estimator.restart();
        let scene = scene(Motion::rest(30.0, UnitQuaternion::identity()), seed);
        assert_below(
            &format!("seed {seed}"),
            Run::new(run.estimator, &scene.samples()).live_errors(&scene, 25.0).rms,
            0.5,
        );
    }
}
