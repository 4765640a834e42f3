//! Gaps, rates and values that a caller without the gate may pass.

use plumbline::calibration::Stored;
use plumbline::heading::OffsetMethod;
use plumbline::sample::{Fix, Stamp};

use super::*;

#[test]
fn a_gap_keeps_the_calibration_and_finds_north_again() {
    let scene = scene(spin(60.0, &[(4.0, 0.0), (24.0, 1.0), (32.0, 1.0), (38.0, 1.4)]), 1);
    for mag_goes_on in [false, true] {
        let mut samples = scene.samples();
        let kept = |sample: &Sample| mag_goes_on && matches!(sample, Sample::MagneticField(_));
        samples.retain(|sample| !(30.0..40.0).contains(&seconds(sample)) || kept(sample));
        let run = Run::new(estimator(|_| {}), &scene, &samples);
        assert!(run.between(40.0, 43.0).all(|row| !row.estimate.converged || row.error_deg.abs() < 5.0));
        run.assert_within(43.0, 60.0, 2.0);
    }
}

#[test]
fn hours_of_rest_neither_block_nor_wear_off_the_calibration() {
    let keys = [(3600.0, 0.0), (3620.0, 1.0), (10_800.0, 1.0), (10_810.0, 1.4)];
    let mut scene = scene(spin(10_820.0, &keys), 3);
    (scene.rig.imu.as_mut().unwrap().rate, sensor(&mut scene).rate) = (10.0, 10.0);
    let run = Run::of(&scene);
    assert!(run.converged_at() > Some(3600.0));
    run.assert_within(3620.0, 10_820.0, 2.0);
    run.assert_level_offset(&scene, offset(&scene), 0.7);
}

#[test]
fn slow_and_fast_sensors_work_alike() {
    for (imu_rate, mag_rate) in [(10.0, 10.0), (1000.0, 100.0), (50.0, 400.0), (200.0, 3.0)] {
        let mut scene = scene(spin(40.0, &[(4.0, 0.0), (36.0, 1.5)]), 2);
        (scene.rig.imu.as_mut().unwrap().rate, sensor(&mut scene).rate) = (imu_rate, mag_rate);
        Run::of(&scene).assert_within(25.0, 40.0, 2.5);
    }
}

#[test]
fn readings_may_come_a_second_late_or_just_early() {
    let scene = scene(Motion::tumble(40.0, 2), 2);
    for delay in [1.0, -0.02] {
        let mut samples = scene.samples();
        samples.sort_by_key(|sample| {
            sample.stamp().plus_seconds(if matches!(sample, Sample::Imu(_)) { 0.0 } else { delay })
        });
        Run::new(estimator(|_| {}), &scene, &samples).assert_within(25.0, 40.0, 1.0);
    }
}

#[test]
fn clocks_that_are_seconds_apart_are_named() {
    let scene = scene(Motion::tumble(40.0, 2), 2);
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let Sample::MagneticField(reading) = sample {
            reading.stamp = reading.stamp.plus_seconds(5.0);
        }
    }
    let run = Run::new(estimator(|_| {}), &scene, &samples);
    assert_eq!(run.converged_at(), None);
    assert!(run.heading.undecided().unwrap().contains("ahead of the IMU"), "{:?}", run.heading.undecided());
}

#[test]
fn noise_free_sensors_work_upright_and_upside_down() {
    for roll in [0.0, TAU / 2.0] {
        let mut scene = scene(spin(30.0, &[(4.0, 0.0), (24.0, 1.0)]), 1);
        scene.rig.body_from_sensor = UnitQuaternion::from_euler_angles(roll, 0.0, 0.0);
        let (acceleration_bias, gyro_bias) = (Vector3::zeros(), Vector3::zeros());
        scene.rig.imu = Some(ImuModel {
            acceleration_noise: 0.0,
            gyro_noise: 0.0,
            acceleration_bias,
            gyro_bias,
            ..ImuModel::default()
        });
        sensor(&mut scene).noise = 0.0;
        Run::of(&scene).assert_within(18.0, 30.0, 1.0);
    }
}

#[test]
fn no_damage_to_the_samples_gives_a_nan_or_an_unsound_calibration() {
    const ODD: [f64; 9] = [f64::NAN, f64::INFINITY, 0.0, 1e300, 1e-300, 1e11, 1e-9, -1.0, 50.0];
    const JUMPS: [f64; 7] = [-1e9, -30.0, -0.05, 0.3, 5.0, 1e8, 1e10];
    let samples = scene(Motion::tumble(30.0, 1), 1).samples();
    for seed in 0..60 {
        let mut noise = Noise::new(seed, 0);
        let mut heading = estimator(|config| {
            config.offset_method =
                [OffsetMethod::Fused, OffsetMethod::Weighted, OffsetMethod::Fused][seed as usize % 3];
            (config.two_axis, config.assume_calibrated) = (seed % 7 == 0, seed % 5 == 0);
        });
        let (mut factor, mut shift, mut has_gyro) = (1.0, 0.0, true);
        for mut sample in samples.iter().cloned() {
            let odd = ODD[noise.uniform(0.0, 9.0) as usize];
            match noise.uniform(0.0, 100.0 * (1 + seed % 20) as f64) as u32 {
                0 => factor = odd,
                1..=3 => factor = 1.0,
                4 => shift = JUMPS[noise.uniform(0.0, 7.0) as usize],
                5 => has_gyro = !has_gyro,
                6 => heading.update_fix(&Fix::new(Stamp::from_seconds(odd), odd, 90.0 * odd, Some(odd))),
                7 => heading.restart(),
                _ => {}
            }
            match &mut sample {
                Sample::Imu(imu) => {
                    imu.stamp = imu.stamp.plus_seconds(shift);
                    imu.angular_velocity = imu.angular_velocity.filter(|_| has_gyro);
                }
                Sample::MagneticField(reading) => {
                    (reading.stamp, reading.field) = (reading.stamp.plus_seconds(shift), reading.field * factor);
                }
                _ => {}
            }
            heading.update(&sample);
            if let Some(estimate) = heading.estimate() {
                assert!((estimate.world_from_sensor.norm() - 1.0).abs() < 1e-9, "seed {seed}: {estimate:?}");
                assert!(estimate.yaw_sigma > 0.0 && estimate.yaw_sigma < 2.0, "seed {seed}: {estimate:?}");
            }
            let iron = heading.iron();
            let sum =
                iron.calibrate(&Vector3::x()).sum() + iron.offset_covariance.sum() + iron.strength + iron.coverage;
            assert!(sum.is_finite(), "seed {seed}: {iron:?}");
        }
        assert!(heading.calibration().is_none_or(|calibration| calibration.check().is_ok()));
    }
}
