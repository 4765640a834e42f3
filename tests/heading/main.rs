//! The heading estimator on simulated scenes, through its public interface.

mod calibration;
mod command_line;
mod disturbance;
mod gyro_error;
mod north;
mod odd_input;
mod rough_fields;
mod storage;
mod uncertainty;
mod without_gyro;

use std::f64::consts::TAU;

use plumbline::Estimator;
use plumbline::heading::{Config, Estimate, HeadingEstimator};
use plumbline::nalgebra::{UnitQuaternion, Vector3};
use plumbline::sample::Sample;
use plumbline::sim::{ImuModel, MagnetometerModel, Motion, Noise, Profile, Rig, START, Scene};

/// One microtesla.
const MICRO: f64 = 1e-6;

/// An IMU and a magnetometer, mounted any way round, in a field that points to true north.
fn scene(motion: Motion, seed: u64) -> Scene {
    let earth_field = Vector3::new(0.0, 21.0, -44.0) * MICRO;
    let rig = Rig {
        body_from_sensor: Noise::new(seed, 0).rotation(),
        imu: Some(ImuModel::default()),
        magnetometer: Some(MagnetometerModel { earth_field, ..MagnetometerModel::default() }),
        ..Rig::default()
    };
    Scene { motion, rig, seed }
}

fn sensor(scene: &mut Scene) -> &mut MagnetometerModel {
    scene.rig.magnetometer.as_mut().unwrap()
}

fn offset(scene: &Scene) -> Vector3<f64> {
    scene.rig.magnetometer.as_ref().unwrap().offset
}

/// A robot on level ground that turns on the spot, through `(seconds, full turns)`.
fn spin(duration: f64, keys: &[(f64, f64)]) -> Motion {
    let yaw = Profile::new(keys.iter().map(|(time, turns)| (*time, turns * TAU)).collect::<Vec<_>>());
    Motion::from_path(
        duration,
        |_| Vector3::zeros(),
        move |time| UnitQuaternion::from_euler_angles(0.0, 0.0, yaw.at(time)),
    )
}

fn seconds(sample: &Sample) -> f64 {
    sample.stamp().seconds_since(START)
}

/// The scene's samples, with `extra` of the time added to each reading, in sensor axes.
fn with_field(scene: &Scene, extra: impl Fn(f64) -> Vector3<f64>) -> Vec<Sample> {
    let mut samples = scene.samples();
    for sample in &mut samples {
        let time = seconds(sample);
        if let Sample::MagneticField(reading) = sample {
            reading.field += extra(time);
        }
    }
    samples
}

/// The same for a field that is given in world axes.
fn with_world_field(scene: &Scene, extra: impl Fn(f64) -> Vector3<f64>) -> Vec<Sample> {
    with_field(scene, |time| scene.world_from_sensor(START.plus_seconds(time)).inverse() * extra(time))
}

fn estimator(change: impl FnOnce(&mut Config)) -> HeadingEstimator {
    let mut config = Config::default();
    change(&mut config);
    HeadingEstimator::new(config).unwrap()
}

#[track_caller]
fn assert_below(name: &str, value: f64, limit: f64) {
    assert!(value < limit, "{name}: {value} is not below {limit}");
}

/// The estimate after one IMU sample, and how far it is turned about the vertical from the truth.
struct Row {
    time: f64,
    estimate: Estimate,
    error_deg: f64,
}

impl Row {
    /// Whether it has converged, and is off by more than three standard deviations.
    fn is_wrong(&self) -> bool {
        self.estimate.converged && self.error_deg.abs() > 3.0 * self.estimate.yaw_sigma.to_degrees()
    }
}

struct Run {
    heading: HeadingEstimator,
    rows: Vec<Row>,
}

impl Run {
    fn of(scene: &Scene) -> Self {
        Self::new(estimator(|_| {}), scene, &scene.samples())
    }

    fn new(mut heading: HeadingEstimator, scene: &Scene, samples: &[Sample]) -> Self {
        let mut rows = Vec::new();
        for sample in samples {
            heading.update(sample);
            if let (Sample::Imu(imu), Some(estimate)) = (sample, heading.estimate()) {
                let error = estimate.world_from_sensor * scene.world_from_sensor(imu.stamp).inverse();
                rows.push(Row {
                    time: seconds(sample),
                    estimate,
                    error_deg: 2.0 * (error.k / error.w).atan().to_degrees(),
                });
            }
        }
        Self { heading, rows }
    }

    fn between(&self, from: f64, to: f64) -> impl Iterator<Item = &Row> {
        assert!(self.rows.iter().any(|row| (from..to).contains(&row.time)), "no samples from {from} s to {to} s");
        self.rows.iter().filter(move |row| (from..to).contains(&row.time))
    }

    /// The share of the rows of a stretch of which something holds.
    fn share(&self, from: f64, to: f64, holds: impl Fn(&Row) -> bool) -> f64 {
        self.between(from, to).filter(|row| holds(row)).count() as f64 / self.between(from, to).count() as f64
    }

    fn worst(&self, from: f64, to: f64) -> f64 {
        self.between(from, to).map(|row| row.error_deg.abs()).fold(0.0, f64::max)
    }

    fn converged_at(&self) -> Option<f64> {
        self.rows.iter().find(|row| row.estimate.converged).map(|row| row.time)
    }

    /// Asserts that heading is converged and within `limit` degrees all through a stretch.
    #[track_caller]
    fn assert_within(&self, from: f64, to: f64, limit: f64) {
        let unconverged = self.between(from, to).filter(|row| !row.estimate.converged).last();
        assert_eq!(unconverged.map(|row| row.time), None, "not converged; at the end: {:?}", self.heading.undecided());
        let worst = self.between(from, to).max_by(|a, b| a.error_deg.abs().total_cmp(&b.error_deg.abs())).unwrap();
        assert!(worst.error_deg.abs() < limit, "{:.2}° off at {:.1} s", worst.error_deg, worst.time);
    }

    #[track_caller]
    fn assert_offset(&self, truth: Vector3<f64>, limit_micro: f64) {
        let error = (self.heading.iron().offset - truth) / MICRO;
        assert!(self.heading.iron().converged, "{:?}", self.heading.undecided());
        assert!(error.norm() < limit_micro, "the offset is off by {:.2?} µT", error.as_slice());
    }

    /// As [`Self::assert_offset`], for the part that turns on level ground can show.
    #[track_caller]
    fn assert_level_offset(&self, scene: &Scene, truth: Vector3<f64>, limit_micro: f64) {
        let up = scene.rig.body_from_sensor.inverse() * Vector3::z();
        self.assert_offset(truth + up * up.dot(&(self.heading.iron().offset - truth)), limit_micro);
    }
}
