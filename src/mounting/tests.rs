//! Tests of what both mounting estimators share, and helpers for theirs.

use std::fs;
use std::path::Path;

use approx::assert_abs_diff_eq;
use nalgebra::{UnitQuaternion, Vector3};

use super::blocks::{self, Block};
use super::resample::{Resampler, Step};
use super::*;
use crate::calibration::{self, Stored};
use crate::gait_frame::{GaitFrameEstimator, StepTiming};
use crate::sample::{Imu, Sample, Stamp};
use crate::sim::{Noise, Preset, START};
use crate::vehicle_frame::VehicleFrameEstimator;
use crate::{Estimator, gait_frame, vehicle_frame};

/// The angle between an estimate and the truth, in degrees.
pub(crate) fn error(mounting: &Mounting, body_from_sensor: &UnitQuaternion<f64>) -> f64 {
    mounting.body_from_sensor.angle_to(body_from_sensor).to_degrees()
}

#[track_caller]
pub(crate) fn assert_below(name: &str, value: f64, limit: f64) {
    assert!(value < limit, "{name}: {value} is not below {limit}");
}

pub(crate) fn seconds(sample: &Sample) -> f64 {
    sample.stamp().seconds_since(START)
}

/// Turns the sensor by `turn(time)`, a rotation vector in degrees about the body's axes, and returns the
/// mounting at the end.
pub(crate) fn shift_sensor(
    samples: &mut [Sample],
    body_from_sensor: &UnitQuaternion<f64>,
    turn: impl Fn(f64) -> Vector3<f64>,
) -> UnitQuaternion<f64> {
    let mut shifted = *body_from_sensor;
    for sample in samples {
        let time = seconds(sample);
        if let Sample::Imu(imu) = sample {
            shifted = UnitQuaternion::from_scaled_axis(turn(time).map(f64::to_radians)) * body_from_sensor;
            let new_from_old = shifted.inverse() * body_from_sensor;
            imu.acceleration = new_from_old * imu.acceleration;
            imu.angular_velocity = imu.angular_velocity.map(|rate| new_from_old * rate);
        }
    }
    shifted
}

/// A mounting as another computer would send it, good to `degrees` about each axis.
pub(crate) fn sent(body_from_sensor: &UnitQuaternion<f64>, degrees: f64) -> Mounting {
    let axis = |axis| body_from_sensor.inverse() * Vector3::ith(axis, 1.0);
    Mounting::from_axes(axis(0), axis(1), axis(2), Vector3::repeat(degrees.to_radians())).unwrap()
}

fn fixture<T: Stored>() -> T {
    calibration::load(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/calibration/v1")).unwrap().unwrap()
}

#[test]
fn axes_become_the_rotation_that_takes_them_to_x_y_and_z() {
    let mounting = Mounting::from_axes(Vector3::z(), Vector3::x(), Vector3::y(), Vector3::zeros()).unwrap();
    assert_abs_diff_eq!(
        mounting.body_from_sensor * Vector3::new(2.0, 3.0, 1.0),
        Vector3::new(1.0, 2.0, 3.0),
        epsilon = 1e-12
    );
    assert_abs_diff_eq!(mounting.left(), Vector3::x(), epsilon = 1e-12);
    assert!(mounting.converged);
}

#[test]
fn axes_typed_with_three_decimals_are_accepted() {
    let (forward, left) = (Vector3::new(0.707, 0.707, 0.0), Vector3::new(-0.707, 0.707, 0.0));
    let mounting = Mounting::from_axes(forward, left, Vector3::z(), Vector3::zeros()).unwrap();
    assert_abs_diff_eq!(mounting.forward(), forward.normalize(), epsilon = 1e-12);
}

#[test]
fn bad_axes_are_refused_by_name() {
    let (x, y, z) = (Vector3::x(), Vector3::y(), Vector3::z());
    let refusal = |forward, left, up| Mounting::from_axes(forward, left, up, Vector3::zeros()).unwrap_err().to_string();
    assert!(refusal(x, 1.1 * y, z).contains("not orthonormal: `left` has length 1.1"));
    assert!(refusal(x, y, f64::NAN * z).contains("`up` has length NaN"));
    assert!(refusal(x, y, (z + 0.1 * x).normalize()).contains("`forward` and `up` are 84.3° apart"));
    assert!(refusal(x, -y, z).contains("not right-handed"));
    assert!(Mounting::from_axes(x, y, z, -x).unwrap_err().to_string().contains("sigma_deg"));
}

#[test]
fn a_stored_mirror_image_is_refused_and_never_overwritten() {
    fn check<T: Stored>(mirror: impl Fn(&mut T)) {
        let (folder, good) = (tempfile::tempdir().unwrap(), fixture::<T>());
        let mut bad = good.clone();
        mirror(&mut bad);
        let document = serde_json::json!({"kind": T::KIND, "version": 1, "calibration": bad, "end": true}).to_string();
        let path = calibration::path::<T>(folder.path());
        fs::write(&path, &document).unwrap();
        let refusal = calibration::load::<T>(folder.path()).err().unwrap().to_string();
        assert!(refusal.contains(T::KIND) && refusal.contains("not right-handed"), "{refusal}");
        assert!(calibration::save(folder.path(), &good).is_err());
        assert_eq!(fs::read_to_string(path).unwrap(), document);
    }
    check::<vehicle_frame::Calibration>(|stored| stored.left = stored.left.map(|value| -value));
    check::<gait_frame::Calibration>(|stored| stored.up = stored.up.map(|value| -value));
}

/// Both files come from the simulator's scenes with seed 1, which share a mounting.
#[test]
fn files_of_version_1_load() {
    let forward = Noise::new(1, 0).rotation().inverse() * Vector3::x();
    let vehicle: vehicle_frame::Calibration = fixture();
    assert!(Vector3::from(vehicle.forward).angle(&forward) < 0.01);
    assert_abs_diff_eq!(vehicle.lag_s.unwrap(), 0.2, epsilon = 0.03);
    assert!(vehicle.quality > 0.95 && (0.2..1.0).contains(&vehicle.sigma_deg[2]));
    let gait: gait_frame::Calibration = fixture();
    assert!(Vector3::from(gait.forward).angle(&forward) < 0.05);
    assert!(gait.quality > 0.9 && !gait.sign_is_guess);
}

#[test]
fn only_news_changes_the_revision() {
    let mounting = |degrees: f64| sent(&UnitQuaternion::from_euler_angles(0.0, 0.0, degrees.to_radians()), 1.0);
    let mut published = Published::default();
    let mut revision_after = |offered| {
        published.offer(offered);
        published.revision()
    };
    let offers =
        [None, Some(mounting(0.0)), Some(mounting(0.1)), Some(mounting(0.5)), Some(mounting(0.5).gone_stale()), None];
    assert_eq!(offers.map(&mut revision_after), [0, 1, 1, 2, 3, 4]);
}

#[test]
fn cells_are_exact_means_of_uneven_samples_and_skip_gaps() {
    let (mut resampler, mut steps) = (Resampler::new(0.1), Vec::new());
    for time in [0.0, 0.03, 0.03, 0.02, 0.26, 0.31, 3e7, 3e7 + 0.15] {
        resampler.push(&Imu::new(Stamp::from_seconds(time), Vector3::repeat(time % 1e7), None), &mut steps);
        resampler.push(&Imu::new(Stamp::from_seconds(time + 0.001), Vector3::repeat(f64::NAN), None), &mut steps);
    }
    let values: Vec<_> =
        steps.iter().map(|step| if let Step::Cell(cell) = step { cell.acceleration.x } else { -1.0 }).collect();
    assert_abs_diff_eq!(values[..], [-1.0, 0.05, 0.15, 0.25, -1.0, 0.05][..], epsilon = 1e-7);
}

/// The sum of some angles, and their count.
#[derive(Clone)]
struct Angles(f64, f64);

impl Block for Angles {
    fn add_scaled(&mut self, other: &Self, factor: f64) {
        *self = Self(self.0 + factor * other.0, self.1 + factor * other.1);
    }

    fn seconds(&self) -> f64 {
        self.1
    }
}

#[test]
fn the_jackknife_of_a_mean_is_its_standard_error() {
    let blocks = [0.01, 0.03, 0.05, 0.07].map(|angle| Angles(angle, 1.0));
    let mean = |sums: &Angles| Some(UnitQuaternion::from_euler_angles(0.0, 0.0, sums.0 / sums.1));
    let total = blocks::total(&blocks).unwrap();
    let sigma = blocks::jackknife(&blocks, &total, &mean(&total).unwrap(), mean);
    assert_abs_diff_eq!(sigma, Vector3::z() * (0.002_f64 / 3.0 / 4.0).sqrt(), epsilon = 1e-9);
}

#[test]
fn blocks_stay_few_and_even_and_lose_nothing() {
    let mut kept = Vec::new();
    (0..10_000).for_each(|_| blocks::append(&mut kept, Angles(2.0, 1.0)));
    let (old, recent) = kept.split_at(kept.len() - blocks::RECENT);
    assert_eq!((kept.len(), blocks::total(&kept).unwrap().0), (48, 20_000.0));
    assert!(recent.iter().all(|block| block.1 == 1.0));
    assert!(blocks::effective_count(old.iter().map(Block::seconds)) > 25.0);
}

/// Scenes that converge, with some readings and stamps replaced by the worst that a caller could send.
#[test]
fn corrupted_scenes_give_no_panic_and_no_nan() {
    const VALUES: [f64; 8] = [f64::NAN, f64::INFINITY, -1e300, 1e300, 0.0, 1e-300, 90.0, -1500.0];
    const JUMPS: [f64; 6] = [-0.01, -0.4, -30.0, 0.45, 3e8, 1e300];
    for seed in 0..12 {
        let mut noise = Noise::new(seed, 0);
        let mut samples = [Preset::Robot, Preset::Walker][seed as usize % 2].scene(seed).samples();
        let share = [0.0005, 0.01, 0.5][seed as usize % 3];
        for sample in &mut samples {
            if noise.uniform(0.0, 1.0) > share {
                continue;
            }
            let (value, choice) = (VALUES[noise.uniform(0.0, 8.0) as usize], noise.uniform(0.0, 12.0) as usize);
            match sample {
                _ if choice >= 6 => sample.set_stamp(sample.stamp().plus_seconds(JUMPS[choice - 6])),
                Sample::Imu(imu) if choice < 3 => imu.acceleration[choice] = value,
                Sample::Imu(imu) => imu.angular_velocity = Some(Vector3::repeat(value)),
                Sample::Fix(fix) if choice < 3 => fix.latitude = value,
                Sample::Fix(fix) => fix.altitude = Some(value),
                Sample::Velocity(velocity) => velocity.enu[choice % 3] = value,
                Sample::Odometry(odometry) => odometry.position[choice % 3] = value,
                _ => {}
            }
        }
        let method = [vehicle_frame::Method::Fused, vehicle_frame::Method::Pca][seed as usize / 6];
        let step_timing = [StepTiming::Stride, StepTiming::Autocorrelation, StepTiming::Spectrum][seed as usize / 4];
        let mut vehicle = VehicleFrameEstimator::new(vehicle_frame::Config { method, ..Default::default() }).unwrap();
        let mut gait = GaitFrameEstimator::new(gait_frame::Config { step_timing, ..Default::default() }).unwrap();
        for sample in &samples {
            vehicle.update(sample);
            gait.update(sample);
            for mounting in [vehicle.estimate(), gait.estimate()].into_iter().flatten() {
                assert!(Record::of(&mounting).mounting().is_ok() && mounting.lag.is_none_or(f64::is_finite));
            }
        }
    }
}
