//! What holds for every estimator: no sample sequence breaks it, and neither the way the sensor is
//! turned nor the clock's origin changes its answer.

use std::fmt::Debug;
use std::sync::LazyLock;

use plumbline::calibration::Stored;
use plumbline::gait_frame::{self, GaitFrameEstimator};
use plumbline::gravity::{self, GravityEstimator};
use plumbline::heading::{self, HeadingEstimator};
use plumbline::nalgebra::{UnitQuaternion, Vector3};
use plumbline::range_slam::{self, RangeSlam};
use plumbline::sample::{Fix, Imu, MagneticField, Odometry, Range, Sample, Stamp, Velocity};
use plumbline::sim::{Noise, Preset, START};
use plumbline::vehicle_frame::{self, VehicleFrameEstimator};
use plumbline::{Estimator, ParameterError};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

/// The first part of a scene, by the end of which its estimators have an answer.
fn opening(preset: Preset, seconds: f64) -> Vec<Sample> {
    let mut scene = preset.scene(1);
    scene.motion.duration = seconds;
    scene.samples()
}

static ROBOT: LazyLock<Vec<Sample>> = LazyLock::new(|| opening(Preset::Robot, 70.0));
static RANGES: LazyLock<Vec<Sample>> = LazyLock::new(|| opening(Preset::Robot, 35.0));
static CAR: LazyLock<Vec<Sample>> = LazyLock::new(|| opening(Preset::Car, 240.0));
static WALKER: LazyLock<Vec<Sample>> = LazyLock::new(|| opening(Preset::Walker, 40.0));
static TUMBLE: LazyLock<Vec<Sample>> = LazyLock::new(|| opening(Preset::Tumble, 30.0));

fn for_all<S: Strategy>(cases: u32, strategy: S, holds: impl Fn(S::Value)) {
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Config::default()
    };
    let checked = TestRunner::new(config).run(&strategy, |value| {
        holds(value);
        Ok(())
    });
    checked.unwrap();
}

fn fed<E: Estimator>(new: Result<E, ParameterError>, samples: impl IntoIterator<Item = Sample>) -> E {
    let mut estimator = new.unwrap();
    samples.into_iter().for_each(|sample| estimator.update(&sample));
    estimator
}

fn by_default<E: Estimator>(samples: impl IntoIterator<Item = Sample>) -> E {
    fed(E::new(E::Config::default()), samples)
}

/// A run of samples of one sensor that all hold the same values.
#[derive(Clone, Debug)]
struct Burst {
    sensor: u8,
    values: [f64; 6],
    period: f64,
    count: usize,
}

fn bursts() -> impl Strategy<Value = Vec<Burst>> {
    let odd = [0.0, 9.81, -9.81, 1e-300, 1e-9, 5e-5, 1e6, 1e150, -1e300, f64::MAX, f64::INFINITY, f64::NAN];
    let value = prop_oneof![3 => -12.0..12.0, 2 => Just(0.0), 1 => proptest::sample::select(odd.to_vec())];
    let odd = [0.0, 1e-9, -0.01, -3.0, 0.6, 7.0, 1e5, -1e5, 4e9, -4e9];
    let period = prop_oneof![3 => 0.001..0.1, 1 => proptest::sample::select(odd.to_vec())];
    let burst = (0..8u8, proptest::array::uniform6(value), period, prop_oneof![1..4usize, 20..150usize]);
    proptest::collection::vec(
        burst.prop_map(|(sensor, values, period, count)| Burst { sensor, values, period, count }),
        1..40,
    )
}

impl Burst {
    fn sample(&self, stamp: Stamp, index: usize) -> Sample {
        let [first, second] = [0, 3].map(|start| Vector3::from_column_slice(&self.values[start..start + 3]));
        match self.sensor {
            0 | 1 => Sample::Imu(Imu::new(stamp, first, Some(second))),
            2 => Sample::Imu(Imu::new(stamp, first, None)),
            3 => Sample::MagneticField(MagneticField::new(stamp, first * 5e-6)),
            4 => Sample::Fix(Fix::new(stamp, 48.0 + first.x * 1e-4, 11.0 + first.y * 1e-4, Some(first.z))),
            5 => Sample::Velocity(Velocity::new(stamp, first)),
            6 => Sample::Odometry(Odometry::new(stamp, first, UnitQuaternion::new(second))),
            _ => Sample::Range(Range::new(stamp, format!("b{}", 1 + index % 6), self.values[index % 6].abs())),
        }
    }
}

/// Feeds wild samples to a new estimator and to one that has an answer, then good ones again.
fn survives<E: Estimator + Clone, Shown: Debug>(config: E::Config, scene: &[Sample], shown: impl Fn(&E) -> Shown) {
    let new = E::new(config).unwrap();
    let warm = fed(Ok(new.clone()), scene.iter().cloned());
    let sound = |estimator: &E| {
        let text = format!("{:?}", shown(estimator));
        assert!(
            !text.split(|character: char| !character.is_alphabetic()).any(|word| word == "NaN" || word == "inf"),
            "{text}"
        );
        assert_eq!(estimator.calibration().map_or(Ok(()), |calibration| calibration.check()), Ok(()));
    };
    for_all(32, (any::<bool>(), bursts()), |(warmed, bursts)| {
        let mut estimator = if warmed { warm.clone() } else { new.clone() };
        let mut stamp = scene.last().unwrap().stamp();
        for burst in bursts {
            for index in 0..burst.count {
                stamp = stamp.plus_seconds(burst.period);
                estimator.update(&burst.sample(stamp, index));
            }
            sound(&estimator);
        }
        estimator.restart();
        sound(&fed(Ok(estimator), scene[..1000].iter().cloned()));
    });
}

#[test]
fn no_sequence_breaks_gravity() {
    for method in [gravity::Method::Filtered, gravity::Method::Keypoints] {
        let mut config = gravity::Config::default();
        config.method = method;
        survives(config, &ROBOT, GravityEstimator::estimate);
    }
}

#[test]
fn no_sequence_breaks_heading() {
    for method in [heading::OffsetMethod::Fused, heading::OffsetMethod::Weighted, heading::OffsetMethod::Thresholded] {
        let mut config = heading::Config::default();
        config.offset_method = method;
        survives(config, &TUMBLE, |estimator: &HeadingEstimator| (estimator.estimate(), *estimator.iron()));
    }
}

#[test]
fn no_sequence_breaks_the_vehicle_frame() {
    for method in [vehicle_frame::Method::Fused, vehicle_frame::Method::Pca] {
        let mut config = vehicle_frame::Config::default();
        config.method = method;
        survives(config, &CAR, VehicleFrameEstimator::estimate);
    }
}

#[test]
fn no_sequence_breaks_the_gait_frame() {
    for method in [gait_frame::Method::Autocorrelation, gait_frame::Method::Descent, gait_frame::Method::Spectrum] {
        let mut config = gait_frame::Config::default();
        config.method = method;
        survives(config, &WALKER, |estimator: &GaitFrameEstimator| (estimator.estimate(), estimator.status()));
    }
}

#[test]
fn no_sequence_breaks_range_slam() {
    survives(range_slam::Config::default(), &RANGES, |slam: &RangeSlam| {
        (slam.estimate(), slam.map(), slam.trajectory())
    });
}

/// The samples of the same motion from a sensor that is turned, on a clock that is shifted.
fn disguised(samples: &[Sample], turn: UnitQuaternion<f64>, shift: i64) -> impl Iterator<Item = Sample> {
    samples.iter().cloned().map(move |mut sample| {
        let stamp = match &mut sample {
            Sample::Imu(imu) => {
                imu.acceleration = turn * imu.acceleration;
                imu.angular_velocity = imu.angular_velocity.map(|rate| turn * rate);
                &mut imu.stamp
            }
            Sample::MagneticField(mag) => {
                mag.field = turn * mag.field;
                &mut mag.stamp
            }
            Sample::Fix(fix) => &mut fix.stamp,
            Sample::Velocity(velocity) => &mut velocity.stamp,
            Sample::Odometry(odometry) => &mut odometry.stamp,
            Sample::Range(range) => &mut range.stamp,
            _ => unreachable!(),
        };
        *stamp = Stamp::from_nanos(stamp.nanos() + shift);
        sample
    })
}

/// `found` gives vectors in sensor axes, which must turn with the sensor to within a ten-thousandth.
fn is_unaffected<E: Estimator>(scene: &[Sample], found: impl Fn(&E, UnitQuaternion<f64>) -> Vec<Vector3<f64>>) {
    let plain = found(&by_default(scene.iter().cloned()), UnitQuaternion::identity());
    for_all(4, (any::<u64>(), -START.nanos()..START.nanos()), |(seed, shift)| {
        let turn = Noise::new(seed, 0).rotation();
        let turned_back = found(&by_default(disguised(scene, turn, shift)), turn.inverse());
        for (found, plain) in turned_back.iter().zip(&plain) {
            assert!((found - plain).norm() <= 1e-4 * plain.norm(), "{found:?} is not {plain:?}");
        }
    });
}

#[test]
fn gravity_turns_with_the_sensor_on_any_clock() {
    for scene in [&TUMBLE, &CAR] {
        is_unaffected(scene, |estimator: &GravityEstimator, back| vec![back * estimator.estimate().unwrap().gravity]);
    }
}

#[test]
fn heading_turns_with_the_sensor_on_any_clock() {
    is_unaffected(&TUMBLE, |estimator: &HeadingEstimator, back| {
        let north = estimator.estimate().unwrap().world_from_sensor.inverse() * Vector3::y();
        vec![back * north, back * estimator.iron().offset]
    });
}

#[test]
fn mountings_turn_with_the_sensor_on_any_clock() {
    is_unaffected(&CAR, |estimator: &VehicleFrameEstimator, back| {
        let mounting = estimator.estimate().unwrap();
        vec![back * mounting.forward(), back * mounting.up()]
    });
    is_unaffected(&WALKER, |estimator: &GaitFrameEstimator, back| {
        let mounting = estimator.estimate().unwrap();
        vec![back * mounting.forward(), back * mounting.up()]
    });
}

#[test]
fn range_slam_is_the_same_on_any_clock() {
    let found = |turn, shift| by_default::<RangeSlam>(disguised(&RANGES, turn, shift)).estimate().unwrap().position;
    let plain = found(UnitQuaternion::identity(), 0);
    for_all(3, (any::<u64>(), -START.nanos()..START.nanos()), |(seed, shift)| {
        assert!((found(UnitQuaternion::identity(), shift) - plain).norm() < 1e-6);
        // A gyro's errors of scale lie along its own axes, so its mounting does matter a little.
        assert!((found(Noise::new(seed, 0).rotation(), 0) - plain).norm() < 0.05);
    });
}
