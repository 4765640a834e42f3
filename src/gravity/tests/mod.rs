//! The estimator against known answers and simulated scenes.

mod aided;
mod algebra;
mod disagreement;
mod evidence;
mod faults;
mod poor_aids;
mod poor_imus;
mod published;
mod scenes;
mod signs;
mod stored;

use nalgebra::{UnitQuaternion, Vector3};

use super::{Config, Estimate, GravityEstimator, Method, Smoothed, Smoother};
use crate::Estimator;
use crate::sample::{Imu, STANDARD_GRAVITY, Sample, Stamp};
use crate::sim::{ImuModel, Motion, Noise, Profile, Rig, START, Scene};

/// Errors count from this many seconds into a scene.
const SETTLED: f64 = 10.0;

fn estimator(method: Method) -> GravityEstimator {
    GravityEstimator::new(Config { method, ..Config::default() }).unwrap()
}

/// An ordinary IMU, mounted at random.
fn scene(motion: Motion, seed: u64) -> Scene {
    scene_with(motion, ImuModel::default(), seed)
}

fn scene_with(motion: Motion, imu: ImuModel, seed: u64) -> Scene {
    Scene {
        motion,
        rig: Rig { imu: Some(imu), body_from_sensor: Noise::new(seed, 0).rotation(), ..Rig::default() },
        seed,
    }
}

/// A drone that waits for three seconds, then sweeps at up to 8 m/s, leaning into its thrust.
fn drone() -> Motion {
    climbing_drone(1.0)
}

/// The same, rising and falling by `height` metres either way.
fn climbing_drone(height: f64) -> Motion {
    let flown = |time: f64| (time - 3.0).max(0.0) - 3.0 * ((time - 3.0).max(0.0) / 3.0).tanh();
    let path = move |time: f64| {
        let time = flown(time);
        Vector3::new(
            20.0 * (0.3 * time).sin() + 2.0 * (0.9 * time).sin(),
            15.0 * (0.37 * time + 1.0).sin(),
            height * (0.5 * time).sin(),
        )
    };
    Motion::from_path(90.0, path, move |time| {
        let thrust =
            (path(time + 0.01) - 2.0 * path(time) + path(time - 0.01)) / 1e-4 + STANDARD_GRAVITY * Vector3::z();
        let lean = UnitQuaternion::rotation_between(&Vector3::z(), &thrust).unwrap();
        lean * UnitQuaternion::from_euler_angles(0.0, 0.0, 2.0 * (0.1 * flown(time)).sin())
    })
}

/// A car that starts inside a bend of 4 m/s², and never stops.
fn rolling_start() -> Motion {
    let speed = Profile::new([
        (6.0, 12.0),
        (14.0, 18.0),
        (22.0, 10.0),
        (34.0, 10.0),
        (42.0, 16.0),
        (52.0, 9.0),
        (62.0, 9.0),
        (70.0, 14.0),
    ]);
    let yaw = Profile::new([(-7.0, 0.0), (7.0, 3.1), (24.0, 3.1), (32.0, 1.6), (53.0, 1.6), (61.0, 3.2)]);
    Motion::drive(70.0, speed, yaw, Profile::new([(10.0, 0.0), (25.0, 0.03), (50.0, -0.02)]))
}

fn time(stamp: Stamp) -> f64 {
    stamp.seconds_since(START)
}

/// The samples with `change` made to each of the IMU's, less those for which it returns false.
fn altered(mut samples: Vec<Sample>, mut change: impl FnMut(f64, &mut Imu) -> bool) -> Vec<Sample> {
    samples.retain_mut(|sample| if let Sample::Imu(imu) = sample { change(time(imu.stamp), imu) } else { true });
    samples
}

/// Both passes over some samples.
struct Run {
    estimator: GravityEstimator,
    live: Vec<Estimate>,
    smoothed: Vec<Smoothed>,
    smoother: Smoother,
}

/// The root mean square error in degrees, and its ratio to the one that was stated.
#[derive(Debug)]
struct Errors {
    rms: f64,
    ratio: f64,
}

impl Run {
    fn of(scene: &Scene) -> Self {
        Self::filtered(&scene.samples())
    }

    fn filtered(samples: &[Sample]) -> Self {
        Self::new(estimator(Method::Filtered), samples)
    }

    fn new(mut estimator: GravityEstimator, samples: &[Sample]) -> Self {
        let (mut smoother, mut live, mut smoothed) = (Smoother::default(), Vec::new(), Vec::new());
        for sample in samples {
            if let Sample::Imu(imu) = sample {
                smoother.update_imu(&mut estimator, imu, &mut smoothed);
                live.extend(estimator.estimate());
            } else {
                estimator.update(sample);
            }
        }
        smoother.flush(&estimator, &mut smoothed);
        Self { estimator, live, smoothed, smoother }
    }

    /// The first live estimate at or after a time.
    fn at(&self, seconds: f64) -> &Estimate {
        self.live.iter().find(|estimate| time(estimate.stamp) >= seconds).unwrap()
    }

    fn last(&self) -> &Estimate {
        self.live.last().unwrap()
    }

    fn live_errors(&self, scene: &Scene, from: f64) -> Errors {
        errors(scene, from, self.live.iter().map(|estimate| (estimate.stamp, estimate.gravity, estimate.tilt_sigma)))
    }

    fn smoothed_errors(&self, scene: &Scene, from: f64) -> Errors {
        errors(scene, from, self.smoothed.iter().map(|sample| (sample.stamp, sample.gravity, sample.tilt_sigma)))
    }
}

fn errors(scene: &Scene, from: f64, estimates: impl Iterator<Item = (Stamp, Vector3<f64>, f64)>) -> Errors {
    let (mut squares, mut stated, mut count) = (0.0, 0.0, 0.0);
    for (stamp, gravity, sigma) in estimates.filter(|(stamp, ..)| time(*stamp) >= from).step_by(7) {
        squares += gravity.angle(&scene.gravity(stamp)).powi(2);
        stated += 2.0 * sigma * sigma;
        count += 1.0;
    }
    Errors { rms: f64::sqrt(squares / count).to_degrees(), ratio: f64::sqrt(squares / stated) }
}

/// The samples of a scene whose gyro loses `walk` radians in a root second, for each rad/s of its rate.
fn with_poor_gyro(scene: &Scene, walk: f64) -> Vec<Sample> {
    let (mut noise, mut error) = (Noise::new(scene.seed, 50), Vector3::zeros());
    altered(scene.samples(), |_, imu| {
        // It lasts for a tenth of a second, so that the roughness of the samples does not show it.
        error = 0.9 * error + noise.vector(walk);
        imu.angular_velocity = imu.angular_velocity.map(|rate| rate + error * rate.norm());
        true
    })
}

/// The share of the converged live estimates that are off by more than three sigma and two degrees.
fn wrong_share(run: &Run, scene: &Scene) -> f64 {
    let converged = || run.live.iter().filter(|estimate| estimate.converged);
    let is_wrong = |it: &&Estimate| it.gravity.angle(&scene.gravity(it.stamp)) > (3.0 * it.tilt_sigma).max(0.035);
    converged().filter(is_wrong).count() as f64 / converged().count().max(1) as f64
}

#[track_caller]
fn assert_below(name: &str, value: f64, limit: f64) {
    assert!(value < limit, "{name}: {value} is not below {limit}");
}
