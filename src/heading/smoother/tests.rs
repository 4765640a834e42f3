//! The smoothed pass on simulated scenes, beside the live one.

use std::f64::consts::TAU;

use super::*;
use crate::heading::compass::YawCorrection;
use crate::heading::{Config, OffsetMethod};
use crate::sim::{GnssModel, ImuModel, MagnetometerModel, Motion, Noise, Profile, Rig, START, Scene};

/// In a field that points to true north.
fn scene(motion: Motion, seed: u64) -> Scene {
    let earth_field = Vector3::new(0.0, 21e-6, -44e-6);
    let rig = Rig {
        body_from_sensor: Noise::new(seed, 0).rotation(),
        imu: Some(ImuModel::default()),
        magnetometer: Some(MagnetometerModel { earth_field, ..MagnetometerModel::default() }),
        ..Rig::default()
    };
    Scene { motion, rig, seed }
}

/// Parked for 20 s, then two circles in 30 s, then parked for 10 s.
fn late_circles() -> Motion {
    let yaw = Profile::new([(20.0, 0.0), (50.0, 2.0 * TAU)]);
    Motion::from_path(60.0, |_| Vector3::zeros(), move |time| UnitQuaternion::from_euler_angles(0.0, 0.0, yaw.at(time)))
}

fn seconds(sample: &Sample) -> f64 {
    sample.stamp().seconds_since(START)
}

/// The scene's samples, with each reading changed by a function of its time.
fn with_field(scene: &Scene, change: impl Fn(f64, Vector3<f64>) -> Vector3<f64>) -> Vec<Sample> {
    let mut samples = scene.samples();
    for sample in &mut samples {
        let time = seconds(sample);
        if let Sample::MagneticField(reading) = sample {
            reading.field = change(time, reading.field);
        }
    }
    samples
}

/// The answers of one pass: the error of the orientation and the yaw's standard deviation, in degrees.
#[derive(Default)]
struct Pass(Vec<(f64, f64)>);

impl Pass {
    fn worst(&self) -> f64 {
        self.0.iter().map(|(error, _)| *error).fold(0.0, f64::max)
    }

    fn rms(&self, value: fn(&(f64, f64)) -> f64) -> f64 {
        (self.0.iter().map(|row| value(row).powi(2)).sum::<f64>() / self.0.len() as f64).sqrt()
    }
}

/// The live pass, the smoothed pass and the count of IMU samples. A stamp that goes back is a restart.
fn run(scene: &Scene, samples: &[Sample], config: Config) -> (Pass, Pass, usize) {
    let (mut estimator, mut smoother) = (HeadingEstimator::new(config).unwrap(), Smoother::default());
    estimator.adopt_mag_axes();
    let error = |stamp, found: UnitQuaternion<f64>| found.angle_to(&scene.world_from_sensor(stamp)).to_degrees();
    let (mut live, mut levelled, mut latest) = (Pass::default(), Vec::new(), 0.0);
    for sample in samples {
        if seconds(sample) < std::mem::replace(&mut latest, seconds(sample)) - 1.0 {
            smoother.flush(&estimator, &mut levelled);
            estimator.restart();
        }
        smoother.update(&mut estimator, sample, &mut levelled);
        if let (Sample::Imu(_), Some(found)) = (sample, estimator.estimate().filter(|found| found.converged)) {
            live.0.push((error(found.stamp, found.world_from_sensor), found.yaw_sigma.to_degrees()));
        }
    }
    smoother.flush(&estimator, &mut levelled);
    let track = smoother.finish(&estimator);
    let row = |sample| {
        track.at(sample).map(|found| (error(sample.stamp, found.world_from_sensor), found.yaw_sigma.to_degrees()))
    };
    (live, Pass(levelled.iter().filter_map(row).collect()), levelled.len())
}

#[track_caller]
fn assert_covers(scene: &Scene, samples: &[Sample], config: Config, limit_deg: f64) {
    let (_, smoothed, _) = run(scene, samples, config);
    assert_eq!(smoothed.0.len(), samples.iter().filter(|sample| matches!(sample, Sample::Imu(_))).count());
    assert!(smoothed.worst() < limit_deg, "{:.2}° off", smoothed.worst());
}

#[test]
fn it_covers_the_start_with_every_method() {
    let scene = scene(late_circles(), 1);
    let (live, _, count) = run(&scene, &scene.samples(), Config::default());
    assert!(live.0.len() < count * 2 / 3);
    for offset_method in [OffsetMethod::Fused, OffsetMethod::Thresholded] {
        assert_covers(&scene, &scene.samples(), Config { offset_method, ..Config::default() }, 1.5);
    }
}

#[test]
fn it_beats_the_live_pass_in_a_rough_field_and_is_honest() {
    for seed in 1..=3 {
        let mut scene = scene(Motion::walker(100.0, 1.8, seed), seed);
        scene.rig.imu.as_mut().unwrap().gyro_bias *= 3.0;
        let rough = |time: f64| Vector3::new((0.7 * time).sin(), (0.45 * time).cos(), (0.9 * time).sin()) * 1.5e-6;
        let sensed = |time: f64| scene.world_from_sensor(START.plus_seconds(time)).inverse() * rough(time);
        let (live, smoothed, _) =
            run(&scene, &with_field(&scene, |time, field| field + sensed(time)), Config::default());
        assert!(smoothed.rms(|row| row.0) < 0.7 * live.rms(|row| row.0), "seed {seed}");
        assert!((0.2..1.5).contains(&smoothed.rms(|row| row.0 / row.1)), "{}", smoothed.rms(|row| row.0 / row.1));
    }
}

#[test]
fn the_final_axes_hold_from_the_start_and_refuted_ones_give_nothing() {
    let swapped = |_, field: Vector3<f64>| Vector3::new(field.y, field.x, -field.z);
    let tumble = scene(Motion::tumble(30.0, 2), 2);
    assert_covers(&tumble, &with_field(&tumble, swapped), Config::default(), 1.5);
    let mut level = scene(late_circles(), 2);
    level.rig.body_from_sensor = UnitQuaternion::identity();
    assert!(run(&level, &with_field(&level, swapped), Config::default()).1.0.is_empty());
}

#[test]
fn each_side_of_a_step_has_its_own_offset() {
    let (scene, step) = (scene(Motion::tumble(80.0, 3), 3), Vector3::new(25e-6, -10e-6, 15e-6));
    assert_covers(
        &scene,
        &with_field(&scene, |time, field| field + step * f64::from(time > 40.0)),
        Config::default(),
        2.0,
    );
}

#[test]
fn gaps_restarts_and_a_silent_magnetometer_are_crossed() {
    let scene = scene(late_circles(), 4);
    let mut samples = scene.samples();
    let silent =
        |sample: &Sample| matches!(sample, Sample::MagneticField(_)) && (30.0..38.0).contains(&seconds(sample));
    samples.retain(|sample| !silent(sample) && !(8.0..14.0).contains(&seconds(sample)));
    samples.extend_from_within(..samples.len() / 3);
    assert_covers(&scene, &samples, Config::default(), 2.0);
}

#[test]
fn a_late_fix_gives_true_north_from_the_start() {
    let mut scene = scene(late_circles(), 5);
    (scene.rig.gnss, scene.rig.magnetometer) = (Some(GnssModel::default()), Some(MagnetometerModel::default()));
    let mut samples = scene.samples();
    samples.retain(|sample| matches!(sample, Sample::Imu(_) | Sample::MagneticField(_)) || seconds(sample) > 55.0);
    assert!(run(&scene, &samples, Config::default()).0.worst() > 2.5);
    assert_covers(&scene, &samples, Config::default(), 1.5);
}

#[test]
fn without_a_gyro_it_is_a_compass_with_the_final_calibration() {
    let scene = scene(late_circles(), 6);
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let Sample::Imu(imu) = sample {
            imu.angular_velocity = None;
        }
    }
    assert_covers(&scene, &samples, Config::default(), 3.0);
}

#[test]
fn a_recording_that_decides_nothing_has_no_rows_unless_only_tilt_is_wanted() {
    let scene = scene(Motion::from_path(20.0, |_| Vector3::zeros(), |_| UnitQuaternion::identity()), 7);
    assert!(run(&scene, &scene.samples(), Config::default()).1.0.is_empty());
    let (_, tilt, count) = run(&scene, &scene.samples(), Config { use_mag: false, ..Config::default() });
    assert!(tilt.0.len() == count && tilt.0.iter().all(|(_, sigma)| *sigma > 100.0));
}

#[test]
fn the_yaw_is_not_carried_to_long_before_the_magnetometer_began() {
    let scene = scene(late_circles(), 1);
    let mut samples = scene.samples();
    samples.retain(|sample| !matches!(sample, Sample::MagneticField(_)) || seconds(sample) > 30.0);
    let (_, smoothed, count) = run(&scene, &samples, Config::default());
    let share = smoothed.0.len() as f64 / count as f64;
    assert!((0.5..0.55).contains(&share), "{share}");
}

#[test]
fn the_orientation_is_withheld_where_the_tilt_is_unknown() {
    let scene = scene(late_circles(), 1);
    let (mut estimator, mut smoother) = (HeadingEstimator::new(Config::default()).unwrap(), Smoother::default());
    let mut levelled = Vec::new();
    scene.samples().iter().for_each(|sample| smoother.update(&mut estimator, sample, &mut levelled));
    smoother.flush(&estimator, &mut levelled);
    let track = smoother.finish(&estimator);
    assert!(track.at(&levelled[4000]).is_some());
    assert!(track.at(&Levelled { tilt_sigma: 0.5, ..levelled[4000] }).is_none());
}

#[test]
fn two_passes_that_disagree_are_both_within_the_sigma() {
    let knot = |angle| {
        let correction = YawCorrection { stamp: START, angle, rate: 0.0, variance: 1e-4, rate_variance: 0.0 };
        Knot { frame: 0, correction, disturbed: false }
    };
    let blended = knot(0.0).blend(knot(0.4)).correction;
    assert!((blended.angle - 0.2).abs() < 1e-9 && (0.2..0.21).contains(&blended.variance.sqrt()), "{blended:?}");
}
