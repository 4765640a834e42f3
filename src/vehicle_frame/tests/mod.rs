//! The vehicle frame on simulated drives.

mod fused;
mod lasting;
mod pca;
mod troubled;

use nalgebra::{UnitQuaternion, Vector3};

use super::*;
use crate::mounting::tests::{error, seconds};
use crate::sim::{GnssModel, ImuModel, Motion, Noise, Profile, Rig, Scene};

/// A car's sensors, at a rate that keeps the tests quick, mounted at random.
fn rig(seed: u64) -> Rig {
    let imu = Some(ImuModel { rate: 25.0, ..ImuModel::default() });
    Rig { body_from_sensor: Noise::new(seed, 0).rotation(), imu, gnss: Some(GnssModel::default()), ..Rig::default() }
}

fn town(duration: f64, seed: u64) -> Scene {
    Scene { motion: Motion::car(duration, seed), rig: rig(seed), seed }
}

fn flat() -> Profile {
    Profile::new([])
}

/// A profile that repeats `keys` every `period` seconds and gains `gain` each time.
fn repeated(keys: &[(f64, f64)], period: f64, gain: f64) -> Profile {
    let lap = |lap: u32| {
        keys.iter().map(move |(time, value)| (time + f64::from(lap) * period, value + f64::from(lap) * gain))
    };
    Profile::new((0..60).flat_map(lap).collect::<Vec<_>>())
}

/// Each mounting that the estimator shows, with its time.
fn feed(estimator: &mut VehicleFrameEstimator, samples: &[Sample]) -> Vec<(f64, Mounting)> {
    let mut shown = Vec::new();
    for sample in samples {
        let (revision, before) = (estimator.revision(), estimator.estimate());
        estimator.update(sample);
        assert_eq!(estimator.revision() != revision, estimator.estimate() != before);
        shown.extend(
            estimator.estimate().filter(|_| estimator.revision() != revision).map(|new| (seconds(sample), new)),
        );
    }
    shown
}

fn fresh() -> VehicleFrameEstimator {
    VehicleFrameEstimator::new(Config::default()).unwrap()
}

fn after(samples: &[Sample], config: Config) -> VehicleFrameEstimator {
    let mut estimator = VehicleFrameEstimator::new(config).unwrap();
    feed(&mut estimator, samples);
    estimator.conclude();
    estimator
}

/// The mounting at the end of a drive, which must have converged to within `degrees`. On the way it must
/// never have been called stale, nor converged when it was three standard deviations off.
#[track_caller]
fn converges(samples: &[Sample], truth: &UnitQuaternion<f64>, degrees: f64) -> Mounting {
    let mut estimator = fresh();
    for (time, shown) in feed(&mut estimator, samples) {
        let honest = error(&shown, truth) < 3.0 * shown.uncertainty().to_degrees();
        assert!(
            !shown.stale && (honest || !shown.converged),
            "{:.1}° off at {time} s: {shown:?}",
            error(&shown, truth)
        );
    }
    estimator.conclude();
    assert_eq!(estimator.undecided(), None);
    let mounting = estimator.estimate().unwrap();
    assert!(error(&mounting, truth) < degrees, "{:.2}° off: {mounting:?}", error(&mounting, truth));
    mounting
}

/// The reason why a drive never converged.
#[track_caller]
fn declines(samples: &[Sample]) -> String {
    let mut estimator = fresh();
    assert!(feed(&mut estimator, samples).iter().all(|(_, shown)| !shown.converged));
    estimator.conclude();
    assert_eq!(estimator.calibration(), None);
    estimator.undecided().unwrap()
}

#[test]
fn it_needs_the_imu_and_any_one_aid() {
    let missing = |has: &[Sensor]| VehicleFrameEstimator::missing(&Config::default(), &|sensor| has.contains(&sensor));
    for aid in [Sensor::Fix, Sensor::Velocity, Sensor::Odometry] {
        assert_eq!(missing(&[Sensor::Imu, aid]), []);
        assert_eq!(missing(&[aid]), [Sensor::Imu]);
    }
    assert_eq!(missing(&[Sensor::Imu, Sensor::Mag]), [Sensor::Fix]);
}
