//! Each step of the published method against a known answer.

use approx::assert_abs_diff_eq;
use nalgebra::Matrix3;

use super::*;
use crate::gait_frame::lateral::{Level, by_descent};
use crate::gait_frame::signal::{Rhythm, lag_covariance};

/// Ten seconds of the healthy gait in body axes, without noise.
fn clean(step_hz: f64) -> Signal {
    let mut signal = Signal::default();
    for tick in 0..500 {
        signal.push(Vector3::from(healthy(TAU * step_hz * f64::from(tick) / RATE)) + STANDARD_GRAVITY * Vector3::z());
    }
    signal
}

#[test]
fn all_three_timings_find_the_step_time() {
    for step_hz in [1.1, 1.73, 2.4] {
        let signal = clean(step_hz);
        let strides = [
            step_time::from_all_axes(&signal, &signal.autocorrelation(), None),
            step_time::from_autocorrelation(&signal.raw),
            step_time::from_spectrum(&signal.raw),
        ];
        for stride in strides {
            assert_abs_diff_eq!(2.0 * RATE / stride.unwrap() / step_hz, 1.0, epsilon = 0.01);
        }
    }
}

#[test]
fn the_running_autocorrelation_equals_the_plain_one() {
    let (mut signal, mut noise) = (Signal::default(), Noise::new(1, 0));
    for count in 1..=2000 {
        if signal.push(noise.vector(1.0)) && count % 175 == 0 {
            for (lag, running) in signal.autocorrelation().into_iter().enumerate() {
                let window = signal.window(lag).unwrap();
                let energy =
                    |by: usize| lag_covariance(&signal.smooth, window.start - by..window.end - by, 0.0).trace();
                let products = lag_covariance(&signal.smooth, window.clone(), lag as f64).trace();
                assert_abs_diff_eq!(running, 2.0 * products / (energy(0) + energy(lag)), epsilon = 1e-9);
            }
        }
    }
    assert!(signal.dropped > 0 && signal.autocorrelation().len() > 200);
}

#[test]
fn outside_the_band_is_not_walking() {
    for step_timing in [StepTiming::Autocorrelation, StepTiming::Spectrum] {
        let walks = |step_hz, max_step_hz| {
            let config = Config { step_timing, max_step_hz, ..Config::default() };
            let estimator = after(&gait(12.0, step_hz, 1, healthy), config);
            assert_eq!(estimator.status().walking, estimator.estimate().is_some());
            estimator.status().walking
        };
        assert_eq!(
            [walks(0.9, None), walks(1.8, None), walks(2.8, None), walks(2.8, Some(3.0))],
            [false, true, false, true]
        );
    }
}

#[test]
fn an_empty_band_is_refused_by_name() {
    let config = Config { min_step_hz: Some(3.0), step_timing: StepTiming::Spectrum, ..Config::default() };
    assert!(GaitFrameEstimator::new(config).unwrap_err().to_string().contains("`min_step_hz` cannot be 3"));
}

#[test]
fn sway_reverses_after_a_step_and_the_rest_repeats() {
    let Rhythm { repeating, reversing, .. } = Rhythm::of(&clean(2.0).motion, &(400..500), RATE);
    assert_abs_diff_eq!(repeating.diagonal(), Vector3::new(1.4 * 1.4, 0.0, 2.0 * 2.0) / 2.0, epsilon = 0.01);
    assert_abs_diff_eq!(reversing.diagonal(), Vector3::new(0.0, 0.9 * 0.9, 0.0) / 2.0, epsilon = 0.01);
}

#[test]
fn descent_and_eigenvector_agree() {
    let mut noise = Noise::new(2, 0);
    let turns = (0..200).map(|_| noise.rotation()).chain([UnitQuaternion::identity()]);
    for (turn, vertical) in turns.zip([2.0, -3.0].into_iter().cycle()) {
        let axes = turn.to_rotation_matrix();
        let matrix = axes * Matrix3::new(0.9, 0.0, 0.3, 0.0, -0.4, 0.0, 0.3, 0.0, vertical) * axes.transpose();
        let (left, up) = (turn * Vector3::y(), turn * Vector3::z());
        assert!(Level::of(&matrix, &up).axis.cross(&left).norm() < 1e-12);
        assert!(by_descent(&matrix, &up).cross(&left).norm() < 1e-6);
    }
}

#[test]
fn every_method_finds_the_frame() {
    let samples = worn(Motion::walker(30.0, 1.8, 3), 3);
    for favour_sway in [true, false] {
        let frames = [Method::Autocorrelation, Method::Descent, Method::Spectrum]
            .map(|method| after(&samples, Config { method, favour_sway, ..Config::default() }).overall().unwrap());
        for frame in frames {
            assert!(frame.converged && frame.quality > 0.8 && error(&frame, &mounted(3)) < 2.0, "{frame:?}");
        }
        assert!(frames[0].angle_to(&frames[1]) < 1e-6);
    }
}

#[test]
fn the_spectrum_looks_at_half_the_step_frequency_alone() {
    // Sway at three halves of the step frequency runs 45° off the sideways axis.
    let samples = gait(30.0, 1.8, 4, |phase| {
        let ([forward, left, up], stray) = (healthy(phase), 0.6 * (1.5 * phase).sin());
        [forward + stray, left + stray, up]
    });
    let off = |method| error(&after(&samples, Config { method, ..Config::default() }).overall().unwrap(), &mounted(4));
    assert!(off(Method::Spectrum) < 1.5 && off(Method::Autocorrelation) > 5.0);
}
