//! The gait frame on simulated walks.

mod lasting;
mod published;
mod uneven;
mod walks;

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};

use super::*;
use crate::mounting::tests::{error, seconds};
use crate::sample::STANDARD_GRAVITY;
use crate::sim::{ImuModel, Motion, Noise, Profile, Rig, START, Scene};

fn mounted(seed: u64) -> UnitQuaternion<f64> {
    Noise::new(seed, 0).rotation()
}

/// The samples of an accelerometer with no gyro, mounted by [`mounted`].
fn worn(motion: Motion, seed: u64) -> Vec<Sample> {
    let imu = Some(ImuModel { rate: 60.0, has_gyro: false, ..ImuModel::default() });
    Scene { motion, rig: Rig { body_from_sensor: mounted(seed), imu, ..Rig::default() }, seed }.samples()
}

/// A gait given by its acceleration in body axes at each phase of a step, in radians. Its pace wavers by 3 %.
fn gait(duration: f64, step_hz: f64, seed: u64, shape: impl Fn(f64) -> [f64; 3]) -> Vec<Sample> {
    let (mut noise, sensor_from_body) = (Noise::new(seed, 1), mounted(seed).inverse());
    let sample = |tick: usize| {
        let time = tick as f64 / 100.0;
        let phase = TAU * step_hz * (time + 0.03 / 0.4 * (0.4 * time).sin());
        let force = Vector3::from(shape(phase)) + STANDARD_GRAVITY * Vector3::z() + noise.vector(0.2);
        Sample::Imu(Imu::new(START.plus_seconds(time), sensor_from_body * force, None))
    };
    (0..(duration * 100.0) as usize).map(sample).collect()
}

fn healthy(phase: f64) -> [f64; 3] {
    [1.4 * phase.sin(), 0.9 * (phase / 2.0).cos(), -2.0 * phase.cos()]
}

/// The status and the estimate, every half second.
fn feed(estimator: &mut GaitFrameEstimator, samples: &[Sample]) -> Vec<(f64, Status, Option<Mounting>)> {
    let mut shown = Vec::new();
    for sample in samples {
        let (revision, before, analyses) = (estimator.revision(), estimator.estimate(), estimator.tally.analyses);
        estimator.update(sample);
        assert_eq!(estimator.revision() != revision, estimator.estimate() != before);
        if estimator.tally.analyses != analyses {
            shown.push((seconds(sample), estimator.status(), estimator.estimate()));
        }
    }
    shown
}

fn fresh() -> GaitFrameEstimator {
    GaitFrameEstimator::new(Config::default()).unwrap()
}

fn after(samples: &[Sample], config: Config) -> GaitFrameEstimator {
    let mut estimator = GaitFrameEstimator::new(config).unwrap();
    feed(&mut estimator, samples);
    estimator
}

/// The error in degrees, whichever way the frame faces.
fn unsigned_error(mounting: &Mounting, truth: &UnitQuaternion<f64>) -> f64 {
    error(mounting, truth).min(error(&mounting.turned_round(), truth))
}

#[track_caller]
fn assert_cadence(estimator: &GaitFrameEstimator, step_hz: f64) {
    let found = estimator.status().step_hz.expect("walking");
    assert!((found / step_hz - 1.0).abs() < 0.04, "{found} Hz for {step_hz} Hz");
}
