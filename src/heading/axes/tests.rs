//! Axes that differ from the IMU's, as the pipeline sets the estimator up.

use std::f64::consts::TAU;

use nalgebra::{UnitQuaternion, Vector3};

use crate::Estimator;
use crate::estimator::Wired;
use crate::heading::{Calibration, Config, HeadingEstimator};
use crate::sample::axes::Axes;
use crate::sample::{Fix, Sample, gate};
use crate::sim::{ImuModel, MagnetometerModel, Motion, Profile, Rig, START, Scene};

const NORTHERN: f64 = -44e-6;
const SOUTHERN: f64 = 44e-6;

fn axes(text: &str) -> Axes {
    text.parse().unwrap()
}

/// The IMU lies flat, in a field with this upward part.
fn scene(motion: Motion, upward: f64) -> Scene {
    let magnetometer = MagnetometerModel { earth_field: Vector3::new(0.0, 21e-6, upward), ..Default::default() };
    Scene {
        motion,
        rig: Rig { imu: Some(ImuModel::default()), magnetometer: Some(magnetometer), ..Rig::default() },
        seed: 1,
    }
}

fn level(turns: f64) -> Scene {
    let yaw = Profile::new([(3.0, 1.0), (20.0, 1.0 + turns * TAU)]);
    let attitude = move |time| UnitQuaternion::from_euler_angles(0.0, 0.0, yaw.at(time));
    scene(Motion::from_path(22.0, |_| Vector3::zeros(), attitude), NORTHERN)
}

fn estimator(imu_axes: &str, mag_axes: Option<&str>, stored: Option<Calibration>) -> HeadingEstimator {
    let mut heading = HeadingEstimator::new(Config { declination_deg: Some(0.0), ..Config::default() }).unwrap();
    heading.read_input_as(&gate::Config {
        imu_axes: axes(imu_axes),
        mag_axes: mag_axes.map(axes),
        ..Default::default()
    });
    stored.into_iter().for_each(|stored| heading.load(stored));
    heading
}

fn auto() -> HeadingEstimator {
    estimator("x,y,z", None, None)
}

/// Feeds a magnetometer that needs `order`. Gives the shares of the samples with a right and a wrong heading.
fn run(heading: &mut HeadingEstimator, scene: &Scene, order: Axes) -> (f64, f64) {
    let (mut right, mut wrong, mut count) = (0.0, 0.0, 0.0);
    for mut sample in scene.samples() {
        if let Sample::MagneticField(reading) = &mut sample {
            reading.field = order.inverse().apply(&reading.field);
        }
        heading.update(&sample);
        count += 1.0;
        if let Some(found) = heading.estimate().filter(|found| found.converged) {
            let error = found.world_from_sensor.angle_to(&scene.world_from_sensor(found.stamp));
            *if error < 10_f64.to_radians() { &mut right } else { &mut wrong } += 1.0;
        }
    }
    (right / count, wrong / count)
}

#[test]
fn a_tumble_shows_every_order_given_a_fix() {
    for (upward, latitude, longitude) in [(NORTHERN, 48.0, 11.0), (SOUTHERN, -35.0, 149.0)] {
        let scene = scene(Motion::tumble(20.0, 1), upward);
        for order in Axes::all().filter(|order| *order != Axes::IDENTITY.negated()) {
            let mut heading = auto();
            heading.update_fix(&Fix::new(START, latitude, longitude, None));
            let (right, wrong) = run(&mut heading, &scene, order);
            assert!(right > 0.3 && wrong < 0.1, "{order} at {latitude}°: {right:.2} right, {wrong:.2} wrong");
            assert_eq!((heading.iron().axes, heading.undecided()), (order, None));
            let named = heading.warnings().iter().any(|text| text.contains(&format!("`input.mag_axes={order}`")));
            assert_eq!(named, order != Axes::IDENTITY);
        }
    }
}

#[test]
fn a_field_that_points_the_wrong_way_for_the_place_names_both_causes() {
    let (scene, order) = (scene(Motion::tumble(20.0, 1), NORTHERN), axes("-x,-y,-z"));
    let [mut heading, mut told] = [None, Some("-x,-y,-z")].map(|given| estimator("x,y,z", given, None));
    [&mut heading, &mut told].into_iter().for_each(|heading| heading.update_fix(&Fix::new(START, 48.0, 11.0, None)));
    let (right, wrong) = run(&mut heading, &scene, order);
    let reason = heading.undecided().unwrap();
    assert!(right == 0.0 && wrong < 0.1 && heading.calibration().is_none());
    assert!(reason.contains("input.acceleration_scale=-1") && reason.contains("input.mag_axes=-x,-y,-z"), "{reason}");
    assert!(run(&mut told, &scene, order).0 > 0.3 && told.undecided().is_none());
}

#[test]
fn without_a_fix_the_sign_is_taken_only_where_it_is_the_usual_one() {
    for (order, upward) in [("x,-y,-z", NORTHERN), ("y,x,-z", NORTHERN), ("y,x,-z", SOUTHERN), ("x,y,z", SOUTHERN)] {
        let (right, wrong) = run(&mut auto(), &scene(Motion::tumble(20.0, 2), upward), axes(order));
        assert!(right > 0.4 && wrong == 0.0, "{order}: {right:.2} right, {wrong:.2} wrong");
    }
    // These two give the same readings, but for the heading.
    for (order, upward, latitude, longitude) in [("-x,y,z", NORTHERN, 48.0, 11.0), ("x,-y,-z", SOUTHERN, -35.0, 149.0)]
    {
        let mut heading = auto();
        assert!(run(&mut heading, &scene(Motion::tumble(20.0, 2), upward), axes(order)).1 < 0.05);
        let reason = heading.undecided().unwrap();
        assert!(reason.contains("=-x,y,z` north") && reason.contains("=x,-y,-z` south"), "{reason}");
        assert!(heading.calibration().is_none());
        heading.update_fix(&Fix::new(START, latitude, longitude, None));
        assert_eq!(heading.iron().axes, axes(order));
    }
}

#[test]
fn level_turns_refute_a_mirrored_field_and_name_the_orders_that_fit() {
    for order in ["x,-y,-z", "y,x,-z"] {
        let mut heading = auto();
        assert_eq!(run(&mut heading, &level(1.0), axes(order)), (0.0, 0.0));
        let reason = heading.undecided().unwrap();
        assert!(reason.contains(&format!("`{order}`")) && reason.matches("-z`").count() == 4, "{reason}");
        assert!(heading.calibration().is_none() && !heading.iron().converged);

        let mut told = estimator("x,y,z", Some(order), None);
        let (right, wrong) = run(&mut told, &level(1.0), axes(order));
        assert!(right > 0.5 && wrong == 0.0 && told.warnings().is_empty());
    }
}

/// Laps with a board that is rolled by `roll` degrees, and whose axes are sound. The vertical field goes with the yaw:
/// once a lap by `lean` of the horizontal field, and three times by `ripple`. Gives what is said of the axes.
fn blame_on_laps(roll: f64, lean: f64, ripple: f64) -> Vec<String> {
    let mut scene = level(3.0);
    scene.rig.body_from_sensor = UnitQuaternion::from_euler_angles(roll.to_radians(), 0.0, 0.0);
    let lap = |phase: f64| {
        let mut heading = auto();
        for mut sample in scene.samples() {
            if let Sample::MagneticField(reading) = &mut sample {
                let attitude = scene.world_from_sensor(reading.stamp);
                let yaw = attitude.euler_angles().2;
                let upward = 21e-6 * (lean * (yaw - phase).cos() + ripple * (3.0 * yaw).cos());
                reading.field += attitude.inverse() * Vector3::z() * upward;
            }
            heading.update(&sample);
        }
        heading.warnings()
    };
    (0..8).flat_map(|eighth| lap(f64::from(eighth) / 8.0 * TAU)).collect()
}

#[test]
fn steel_that_tilts_the_plane_of_the_turns_is_not_blamed_on_the_axes() {
    assert_eq!(blame_on_laps(5.0, 0.17, 0.0), [""; 0]);
}

#[test]
fn a_rough_room_is_not_blamed_on_the_axes() {
    assert_eq!(blame_on_laps(18.0, 0.8, 0.4), [""; 0]);
}

#[test]
fn level_turns_alone_replace_no_order() {
    let blame = blame_on_laps(18.0, 0.6, 0.0);
    assert!(!blame.is_empty() && blame.iter().all(|text| text.contains("turn it about a second axis")), "{blame:?}");

    // Nor do they tell this order from its negation, which is right-handed.
    let (mut heading, mut scene) = (auto(), level(2.0));
    scene.rig.body_from_sensor = UnitQuaternion::from_euler_angles(0.5, 0.3, 0.0);
    assert_eq!(run(&mut heading, &scene, axes("-x,y,z")), (0.0, 0.0));
}

#[test]
fn a_given_order_that_is_wrong_is_not_replaced_but_refused() {
    let mut heading = estimator("x,y,z", Some("x,-y,-z"), None);
    assert_eq!(run(&mut heading, &scene(Motion::tumble(20.0, 3), NORTHERN), axes("y,x,-z")), (0.0, 0.0));
    assert!(heading.undecided().unwrap().contains("set `input.mag_axes=y,x,-z`"));
}

#[test]
fn found_axes_are_stored_and_follow_the_imus() {
    let (mut heading, order) = (auto(), axes("y,x,-z"));
    run(&mut heading, &scene(Motion::tumble(30.0, 4), NORTHERN), order);
    let stored = heading.calibration().unwrap();
    let magnetometer = stored.magnetometer.as_ref().unwrap();
    let raw_offset = order.inverse().apply(&MagnetometerModel::default().offset);
    assert!(magnetometer.axes == "y,x,-z" && (Vector3::from(magnetometer.offset_tesla) - raw_offset).norm() < 1e-6);
    let field = Vector3::new(10e-6, 20e-6, -40e-6);
    assert!((heading.iron().calibrate(&(order.inverse().apply(&field) + raw_offset)) - field).norm() < 1e-6);

    // The gate turns the IMU's samples, so the scene's IMU stands for the new axes.
    for imu_axes in ["x,y,z", "y,z,x"] {
        let mut heading = estimator(imu_axes, None, Some(stored.clone()));
        let mut parked = level(0.0);
        parked.rig.magnetometer.as_mut().unwrap().offset = axes(imu_axes).apply(&MagnetometerModel::default().offset);
        let (right, wrong) = run(&mut heading, &parked, axes(imu_axes).after(order));
        assert!(right > 0.85 && wrong == 0.0, "{imu_axes}: {right:.2} right, {wrong:.2} wrong");
        assert_eq!(heading.calibration().unwrap().magnetometer.unwrap().axes, "y,x,-z");
    }
}
