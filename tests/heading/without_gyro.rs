//! What the shape of the readings alone must not be taken to show.

use plumbline::heading::{Iron, OffsetMethod};

use super::*;

/// The calibration after each reading, with its time, where there is no IMU.
fn irons(method: OffsetMethod, samples: &[Sample]) -> Vec<(f64, Iron)> {
    let mut heading = estimator(|config| config.offset_method = method);
    let readings = samples.iter().filter(|sample| matches!(sample, Sample::MagneticField(_)));
    let after = |sample| {
        heading.update(sample);
        (seconds(sample), *heading.iron())
    };
    readings.map(after).collect()
}

fn converged_share(irons: &[(f64, Iron)]) -> f64 {
    irons.iter().filter(|(_, iron)| iron.converged).count() as f64 / irons.len() as f64
}

fn worst_offset(irons: &[(f64, Iron)], scene: &Scene) -> f64 {
    irons
        .iter()
        .filter(|(_, iron)| iron.converged)
        .map(|(_, iron)| (iron.offset - offset(scene)).norm() / MICRO)
        .fold(0.0, f64::max)
}

#[test]
fn a_field_that_changes_around_a_sensor_at_rest_is_no_calibration() {
    let traffic = |time: f64| {
        Vector3::new(
            (0.9 * time).sin() + (2.3 * time).sin(),
            (1.3 * time).sin() + (0.4 * time).sin(),
            (0.7 * time).sin() + (1.9 * time).sin(),
        )
    };
    let scene = scene(spin(120.0, &[]), 1);
    for (method, size) in [(OffsetMethod::Fused, 20.0), (OffsetMethod::Weighted, 1.5)] {
        let irons = irons(method, &with_field(&scene, |time| traffic(time) * size * MICRO));
        assert_eq!(converged_share(&irons), 0.0, "{method:?}");
    }
}

#[test]
fn noise_free_level_turns_give_a_calibration() {
    let mut scene = scene(spin(40.0, &[(3.0, 0.0), (30.0, 2.0)]), 1);
    sensor(&mut scene).noise = 0.0;
    assert!(converged_share(&irons(OffsetMethod::Fused, &scene.samples())) > 0.6);
}

#[test]
fn half_a_circle_is_no_calibration() {
    let scene = scene(spin(60.0, &[(2.0, 0.0), (12.0, 0.5), (22.0, 0.0), (32.0, 0.5), (42.0, 0.0), (52.0, 0.5)]), 1);
    assert_eq!(converged_share(&irons(OffsetMethod::Fused, &scene.samples())), 0.0);
}

#[test]
fn the_offsets_sigma_allows_for_a_field_whose_errors_last() {
    let ratios = (1..=6).map(|seed| {
        let scene = scene(Motion::tumble(60.0, seed), seed);
        let bent = |time: f64| Vector3::new((0.3 * time).sin(), (0.23 * time).sin(), (0.37 * time).cos()) * 2.0 * MICRO;
        let (_, last) = *irons(OffsetMethod::Fused, &with_world_field(&scene, bent)).last().unwrap();
        (last.offset - offset(&scene)).norm() / last.offset_sigma().norm()
    });
    assert_below("error over sigma", ratios.sum::<f64>() / 6.0, 2.0);
}

#[test]
fn the_calibration_returns_when_a_disturbance_has_passed() {
    let scene = scene(Motion::tumble(50.0, 1), 1);
    let steel = |time: f64| Vector3::new(7.5, 15.0, -20.0) * MICRO * f64::from((30.0..36.0).contains(&time));
    let mut irons = irons(OffsetMethod::Fused, &with_world_field(&scene, steel));
    irons.retain(|(time, _)| *time > 30.0);
    assert_below("withdrawn", 1.0 - converged_share(&irons), 0.4);
    assert_below("offset", worst_offset(&irons, &scene), 1.5);
}

fn gyroless(motion: Motion) -> Scene {
    let mut scene = scene(motion, 1);
    scene.rig.imu = Some(ImuModel { has_gyro: false, ..ImuModel::default() });
    scene
}

#[test]
fn a_huge_offset_along_the_vertical_is_not_taken_for_the_field() {
    let mut scene = gyroless(spin(40.0, &[(3.0, 0.0), (30.0, 2.0)]));
    sensor(&mut scene).offset = scene.rig.body_from_sensor.inverse() * Vector3::z() * 900.0 * MICRO;
    Run::of(&scene).assert_within(32.0, 40.0, 4.0);
}

#[test]
fn a_compass_beside_steel_is_not_sure_of_itself() {
    let scene = gyroless(spin(50.0, &[(3.0, 0.0), (30.0, 2.0)]));
    let steel = |time: f64| Vector3::new(10.0, 0.0, -10.0) * MICRO * f64::from(time > 40.0);
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, steel));
    assert_below("wrong", run.share(40.5, 50.0, Row::is_wrong), 0.05);
}
