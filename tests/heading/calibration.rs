//! Hard and soft iron from the motion that happens anyway.

use plumbline::heading::{Advice, OffsetMethod, WeightShape};
use plumbline::nalgebra::Matrix3;

use super::*;

fn soft_iron(strength: f64) -> Matrix3<f64> {
    let matrix = Matrix3::identity() + Matrix3::new(0.6, 0.3, -0.2, 0.3, -0.5, 0.2, -0.2, 0.2, -0.1) * strength;
    matrix / matrix.determinant().cbrt()
}

fn without_imu(scene: &Scene, heading: HeadingEstimator, mut samples: Vec<Sample>) -> Run {
    samples.retain(|sample| !matches!(sample, Sample::Imu(_)));
    Run::new(heading, scene, &samples)
}

#[test]
fn a_tumble_gives_hard_and_soft_iron() {
    for (seed, strength, limit) in [(1, 0.0, 1.0), (2, 0.1, 1.0), (3, 0.25, 1.5), (4, 0.5, 3.0)] {
        let mut scene = scene(Motion::tumble(60.0, seed), seed);
        sensor(&mut scene).soft_iron = soft_iron(strength);
        let run = Run::of(&scene);
        run.assert_offset(offset(&scene), 0.5 * limit);
        run.assert_within(40.0, 60.0, limit);
        let iron = run.heading.iron();
        assert!((iron.soft_iron - soft_iron(strength)).amax() < 0.01 * limit, "{}", iron.soft_iron);
        assert!((iron.strength / MICRO - 48.75).abs() < limit, "{}", iron.strength);
        assert_eq!((iron.coverage, iron.advice()), (1.0, None));
    }
}

#[test]
fn a_quarter_turn_on_level_ground_gives_heading() {
    for seed in 1..=4 {
        let scene = scene(spin(20.0, &[(5.0, 0.0), (11.0, 0.25)]), seed);
        let run = Run::of(&scene);
        assert!(run.converged_at() > Some(7.0));
        run.assert_within(13.0, 20.0, 2.5);
        run.assert_level_offset(&scene, offset(&scene), 1.0);
    }
}

#[test]
fn small_wobbles_show_that_a_sensor_is_already_calibrated() {
    let lift = Profile::new([(3.0, 0.0), (6.0, 0.12)]);
    let wobble = move |time: f64| {
        UnitQuaternion::from_scaled_axis(Vector3::new(1.3, 1.9, 2.3).map(|rate| (rate * time).sin()) * lift.at(time))
    };
    let mut scene = scene(Motion::from_path(40.0, |_| Vector3::zeros(), wobble), 1);
    assert_eq!(Run::of(&scene).converged_at(), None);
    sensor(&mut scene).offset = Vector3::zeros();
    Run::of(&scene).assert_within(20.0, 40.0, 1.0);
}

#[test]
fn level_turns_fit_the_ellipse_and_admit_that_the_vertical_is_unknown() {
    let mut scene = scene(spin(50.0, &[(4.0, 0.0), (48.0, 3.0)]), 1);
    scene.rig.body_from_sensor = UnitQuaternion::identity();
    sensor(&mut scene).soft_iron = Matrix3::new(1.1, 0.05, 0.0, 0.05, 0.9, 0.0, 0.0, 0.0, 1.0);
    sensor(&mut scene).offset.z = 412.0 * MICRO;
    let run = Run::of(&scene);
    run.assert_within(30.0, 50.0, 1.5);
    run.assert_level_offset(&scene, offset(&scene), 0.5);
    let iron = run.heading.iron();
    assert!((iron.offset.z - offset(&scene).z).abs() < 3.0 * iron.offset_sigma().z, "{iron:?}");
    assert!(iron.offset_sigma().z > 10.0 * iron.offset_sigma().x && iron.offset_sigma().z < 60.0 * MICRO);
    assert!((iron.soft_iron.m12 - 0.05).abs() < 0.01 && iron.soft_iron.m13.abs() < 0.005, "{}", iron.soft_iron);
    assert_eq!(iron.advice(), Some(Advice::Tilt));
}

#[test]
fn walkers_and_cars_calibrate_on_their_way() {
    for seed in 1..=3 {
        let mut walker = scene(Motion::walker(60.0, 1.8, seed), seed);
        sensor(&mut walker).offset *= 12.0;
        Run::of(&walker).assert_within(32.0, 60.0, 2.5);
        Run::of(&scene(Motion::car(180.0, seed), seed)).assert_within(80.0, 180.0, 5.0);
    }
}

#[test]
fn rest_and_straight_roads_decide_nothing() {
    let straight = || {
        let speed = Profile::new([(0.0, 20.0), (30.0, 30.0), (60.0, 15.0), (200.0, 30.0)]);
        Motion::drive(200.0, speed, Profile::new([(0.0, 1.0), (90.0, 1.1)]), Profile::new([(0.0, 0.0), (70.0, 0.04)]))
    };
    for (seed, motion) in (1..).zip([spin(200.0, &[]), straight(), straight(), straight()]) {
        let mut scene = scene(motion, seed);
        // The gyro's bias feigns whole circles, and the field wanders as along a real road.
        scene.rig.imu.as_mut().unwrap().gyro_bias *= seed as f64 * 2.0;
        let wander =
            |time: f64| Vector3::new((0.21 * time).sin(), (0.13 * time).cos(), (0.37 * time).sin()) * 2.0 * MICRO;
        let samples = with_world_field(&scene, wander);
        let run = Run::new(estimator(|_| {}), &scene, &samples);
        assert_eq!(run.converged_at(), None, "seed {seed}");
        assert!(run.heading.calibration().is_none() && run.heading.undecided().unwrap().contains("turn"));
        assert!(!without_imu(&scene, estimator(|_| {}), samples).heading.iron().converged);
    }
}

#[test]
fn axes_that_are_not_the_imus_are_found_out() {
    let scene = scene(Motion::tumble(60.0, 1), 1);
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let Sample::MagneticField(reading) = sample {
            reading.field = Vector3::new(reading.field.y, reading.field.x, -reading.field.z);
        }
    }
    let run = Run::new(estimator(|_| {}), &scene, &samples);
    assert!(run.between(30.0, 60.0).all(|row| !row.estimate.converged) && run.heading.calibration().is_none());
    assert!(run.heading.undecided().unwrap().contains("axes"), "{:?}", run.heading.undecided());
}

#[test]
fn a_lagging_magnetometer_is_paired_with_the_right_moment() {
    let scene = scene(Motion::tumble(40.0, 5), 5);
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let Sample::MagneticField(reading) = sample {
            reading.stamp = reading.stamp.plus_seconds(0.06);
        }
    }
    let run = Run::new(estimator(|_| {}), &scene, &samples);
    run.assert_within(25.0, 40.0, 1.0);
    let lag = run.heading.calibration().unwrap().magnetometer.unwrap().lag_s;
    assert!((lag - 0.06).abs() < 0.005, "{lag}");
}

#[test]
fn the_calibration_needs_no_imu() {
    for (seed, strength) in [(1, 0.0), (2, 0.1), (3, 0.5)] {
        let mut scene = scene(Motion::tumble(60.0, seed), seed);
        (sensor(&mut scene).soft_iron, sensor(&mut scene).offset.z) = (soft_iron(strength), 400.0 * MICRO);
        let spikes = |time: f64| Vector3::x() * if (time * 50.0).round() % 97.0 == 50.0 { 2e-3 } else { 0.0 };
        let run = without_imu(&scene, estimator(|_| {}), with_field(&scene, spikes));
        run.assert_offset(offset(&scene), 0.6);
        assert!((run.heading.iron().soft_iron - soft_iron(strength)).amax() < 0.02);
        assert!(run.heading.undecided().is_none() && run.heading.estimate().is_none());
    }
}

#[test]
fn without_an_imu_a_step_is_learnt_anew() {
    let (scene, step) = (scene(Motion::tumble(100.0, 1), 1), Vector3::new(20.0, 5.0, -25.0) * MICRO);
    let run = without_imu(&scene, estimator(|_| {}), with_field(&scene, |time| step * f64::from(time > 45.0)));
    run.assert_offset(offset(&scene) + step, 0.6);
}

#[test]
fn an_imu_without_a_gyro_gives_a_compass() {
    for zeros in [false, true] {
        let mut scene = scene(spin(60.0, &[(4.0, 0.0), (30.0, 2.0), (40.0, 2.0), (45.0, 2.2)]), 2);
        sensor(&mut scene).offset *= 8.0;
        let mut samples = scene.samples();
        for sample in &mut samples {
            if let Sample::Imu(imu) = sample {
                imu.angular_velocity = zeros.then(Vector3::zeros);
            }
        }
        let run = Run::new(estimator(|_| {}), &scene, &samples);
        run.assert_level_offset(&scene, offset(&scene), 0.5);
        run.assert_within(31.0, 40.0, 4.0);
        run.assert_within(46.0, 60.0, 4.0);
    }
}

#[test]
fn the_published_methods_give_offset_and_heading() {
    let methods = [
        (OffsetMethod::Thresholded, WeightShape::Power),
        (OffsetMethod::Weighted, WeightShape::Power),
        (OffsetMethod::Weighted, WeightShape::SCurve),
    ];
    for (method, shape) in methods {
        let published = || estimator(|config| (config.offset_method, config.sphere.shape) = (method, shape));
        let tumble = scene(Motion::tumble(90.0, 1), 1);
        let run = Run::new(published(), &tumble, &tumble.samples());
        run.assert_offset(offset(&tumble), 1.0);
        run.assert_within(70.0, 90.0, 2.0);
        assert_eq!(run.heading.iron().soft_iron, Matrix3::identity());
        without_imu(&tumble, published(), tumble.samples()).assert_offset(offset(&tumble), 1.0);

        let level = scene(spin(90.0, &[(4.0, 0.0), (88.0, 5.0)]), 2);
        let run = Run::new(published(), &level, &level.samples());
        run.assert_level_offset(&level, offset(&level), 1.0);
        run.assert_within(70.0, 90.0, 2.0);

        let rest = scene(spin(60.0, &[]), 3);
        assert_eq!(Run::new(published(), &rest, &rest.samples()).converged_at(), None);
    }
}

#[test]
fn a_two_axis_sensor_works_with_every_method() {
    for method in [OffsetMethod::Fused, OffsetMethod::Weighted, OffsetMethod::Thresholded] {
        for roll in [0.0, TAU / 2.0] {
            let mut scene = scene(spin(70.0, &[(4.0, 0.0), (68.0, 4.0)]), 3);
            scene.rig.body_from_sensor = UnitQuaternion::from_euler_angles(roll, 0.0, 0.4);
            let samples = with_field(&scene, |time| Vector3::z() * (7.0 * time).sin() * 30.0 * MICRO);
            let flat = || estimator(|config| (config.offset_method, config.two_axis) = (method, true));
            let run = Run::new(flat(), &scene, &samples);
            run.assert_within(55.0, 70.0, 2.0);
            run.assert_offset(offset(&scene).xy().push(0.0), 1.0);
            without_imu(&scene, flat(), samples).assert_offset(offset(&scene).xy().push(0.0), 1.0);
        }
    }
}

#[test]
fn a_small_misalignment_is_found_and_stored() {
    let (mut scene, turn) = (scene(Motion::tumble(60.0, 2), 2), Vector3::new(0.03, -0.04, 0.02));
    sensor(&mut scene).soft_iron = soft_iron(0.1) * UnitQuaternion::from_scaled_axis(turn).to_rotation_matrix();
    let run = Run::of(&scene);
    run.assert_within(40.0, 60.0, 1.0);
    assert!((run.heading.iron().soft_iron - soft_iron(0.1)).amax() < 0.01);
    let stored = run.heading.calibration().unwrap();
    assert!((Vector3::from(stored.magnetometer.as_ref().unwrap().misalignment_rad) - turn).norm() < 0.008);
    let (mut loaded, raw) = (estimator(|_| {}), Vector3::new(30.0, 10.0, -20.0) * MICRO);
    loaded.load(stored);
    assert!((loaded.iron().calibrate(&raw) - run.heading.iron().calibrate(&raw)).norm() < 1e-6 * MICRO);
}

#[test]
fn an_offset_that_creeps_as_the_robot_warms_is_followed() {
    let mut scene = scene(spin(1200.0, &[(4.0, 0.0), (1200.0, 60.0)]), 3);
    (scene.rig.imu.as_mut().unwrap().rate, sensor(&mut scene).rate) = (25.0, 25.0);
    let creep = scene.rig.body_from_sensor.inverse() * Vector3::x() * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_field(&scene, |time| creep * time / 1200.0));
    run.assert_level_offset(&scene, offset(&scene) + creep, 0.25);
}
