//! Each step of the published method against a known answer.

use approx::assert_abs_diff_eq;

use super::*;
use crate::gravity::keypoints::interpolation::interpolate;
use crate::gravity::keypoints::{Keypoints, Window};

fn about_x(degrees: f64) -> UnitQuaternion<f64> {
    UnitQuaternion::from_euler_angles(degrees.to_radians(), 0.0, 0.0)
}

/// What a sensor at rest reads when it is rolled so far.
fn reading(degrees: f64) -> Vector3<f64> {
    about_x(-degrees) * Vector3::z() * STANDARD_GRAVITY
}

/// A window in which the accelerometer and the gyro show these angles of roll.
fn window(accelerometer: f64, gyro: f64, keypoint: bool) -> Window {
    Window {
        mean: reading(accelerometer),
        gyro_from_sensor: about_x(gyro),
        seconds: 1.0,
        stability: 0.0,
        threshold: 0.0,
        keypoint,
    }
}

fn roll(up: &Vector3<f64>) -> f64 {
    up.y.atan2(up.z).to_degrees()
}

/// Feeds one second of samples that swing by `swing` along x about `mean`.
fn second(keypoints: &mut Keypoints, config: &Config, mean: Vector3<f64>, swing: f64, rate: Vector3<f64>) -> Window {
    let windows = Vec::from_iter((0..100).map(|tick| {
        let acceleration = mean + Vector3::x() * if tick % 2 == 0 { swing } else { -swing };
        keypoints.update(config, &acceleration, &rate, &UnitQuaternion::identity(), 0.01)
    }));
    assert!(windows[..99].iter().all(Option::is_none));
    windows[99].unwrap()
}

#[test]
fn stability_weighs_deviation_change_and_rate() {
    let custom = Config { deviation_weight: 1.0, change_weight: 10.0, rate_weight: 100.0, ..Config::default() };
    for (config, expected) in [(Config::default(), 0.2 * 2.0 + 0.6 * 3.0 + 0.2 * 0.5), (custom, 2.0 + 30.0 + 50.0)] {
        let mut keypoints = Keypoints::default();
        second(&mut keypoints, &config, reading(0.0), 0.0, Vector3::zeros());
        let window =
            second(&mut keypoints, &config, reading(0.0) + 3.0 * Vector3::y(), 2.0, Vector3::new(0.3, 0.0, 0.4));
        assert_abs_diff_eq!(window.stability, expected, epsilon = 1e-9);
    }
}

#[test]
fn the_threshold_starts_at_the_first_score_drops_to_keypoints_and_grows_otherwise() {
    let config = Config { deviation_weight: 1.0, threshold_growth: 1.5, ..Config::default() };
    let mut keypoints = Keypoints::default();
    let steps =
        [(4.0, 4.0, true), (2.0, 4.0, true), (5.0, 2.0, false), (5.0, 3.0, false), (4.0, 4.5, true), (4.2, 4.0, false)];
    for (score, threshold, keypoint) in steps {
        let window = second(&mut keypoints, &config, reading(0.0), score, Vector3::zeros());
        assert_abs_diff_eq!(window.threshold, threshold, epsilon = 1e-9);
        assert_eq!(window.keypoint, keypoint);
    }
}

#[test]
fn a_keypoint_is_its_mean_acceleration_and_a_steady_turn_is_none() {
    let (config, mut keypoints) = (Config::default(), Keypoints::default());
    let up = |keypoints: &Keypoints| keypoints.up(&UnitQuaternion::identity(), &reading(0.0));
    assert!(second(&mut keypoints, &config, reading(10.0), 0.1, Vector3::zeros()).keypoint);
    assert_abs_diff_eq!(up(&keypoints), reading(10.0), epsilon = 1e-9);
    for _ in 0..5 {
        assert!(!second(&mut keypoints, &config, reading(30.0), 0.0, Vector3::z() * 0.3).keypoint);
    }
    assert_abs_diff_eq!(up(&keypoints), reading(10.0), epsilon = 1e-9);
}

#[test]
fn the_gyro_turns_the_estimate_under_two_limits() {
    let carried = |estimate: f64, from: f64, gyro: f64, to: f64| {
        roll(&window(from, 0.0, false).carry(&reading(estimate), &about_x(gyro), &reading(to)))
    };
    assert_abs_diff_eq!(carried(0.0, 0.0, 5.0, 8.0), 5.0, epsilon = 1e-9);
    // No more than the acceleration changed.
    assert_abs_diff_eq!(carried(0.0, 10.0, 5.0, 12.0), 2.0, epsilon = 0.01);
    assert_abs_diff_eq!(carried(0.0, 10.0, 5.0, 10.0), 0.0, epsilon = 1e-9);
    // No further from the acceleration: not away from it, and not far past it.
    assert_abs_diff_eq!(carried(0.0, 0.0, -5.0, 8.0), 0.0, epsilon = 1e-9);
    assert_abs_diff_eq!(carried(0.0, -10.0, 5.0, 1.0), 2.0, epsilon = 0.01);
}

#[test]
fn a_stretch_is_interpolated_from_both_ends_whose_disagreement_is_measured() {
    // The gyro sees none of a roll of 8°, and the accelerometer is disturbed in between.
    let windows = [
        window(0.0, 0.0, true),
        window(20.0, 0.0, false),
        window(-15.0, 0.0, false),
        window(30.0, 0.0, false),
        window(8.0, 0.0, true),
    ];
    for (found, expected) in interpolate(&windows, 1.0).iter().zip([0.0, 2.0, 4.0, 6.0, 8.0]) {
        assert_abs_diff_eq!(roll(&found.up), expected, epsilon = 0.01);
        let disagreement = if expected % 8.0 == 0.0 { 0.0 } else { 8.0 };
        assert_abs_diff_eq!(found.disagreement.unwrap_or(0.0).to_degrees(), disagreement, epsilon = 1e-6);
    }
    // Where both sensors see the roll, the ends agree, and it is carried beyond the keypoints too.
    let angles = [-3.0, 0.0, 1.0, 7.0, 8.0, 12.0];
    for (found, angle) in
        interpolate(&angles.map(|angle| window(angle, angle, angle % 8.0 == 0.0)), 1.0).iter().zip(angles)
    {
        assert_abs_diff_eq!(roll(&found.up), angle, epsilon = 1e-6);
        assert_below("disagreement", found.disagreement.unwrap_or(0.0), 1e-6);
    }
}

#[test]
fn a_keypoint_far_from_its_neighbours_is_dropped_and_they_are_not() {
    for wrong in 0..6 {
        let windows = Vec::from_iter((0..6).map(|index| window(if index == wrong { 20.0 } else { 1.0 }, 0.0, true)));
        for (index, found) in interpolate(&windows, 3f64.to_radians()).iter().enumerate() {
            assert_eq!(found.dropped, index == wrong);
            assert_abs_diff_eq!(roll(&found.up), 1.0, epsilon = 1e-6);
        }
    }
}

#[test]
fn the_whole_method_follows_a_car_and_its_two_ends_do_better() {
    let scene = scene(Motion::car(240.0, 1), 1);
    let run = Run::new(estimator(Method::Keypoints), &scene.samples());
    let (live, smoothed) = (run.live_errors(&scene, SETTLED), run.smoothed_errors(&scene, SETTLED));
    assert!(live.rms < 3.5 && (0.5..2.0).contains(&live.ratio), "{live:?}");
    assert!(smoothed.rms < live.rms / 2.0 && (0.5..2.0).contains(&smoothed.ratio), "{smoothed:?}");
    assert!(run.smoother.quality.disagreement().is_some_and(|angle| angle.to_degrees() < 3.0));
    assert!(run.at(1.5).keypoint && run.at(9.0).stability > run.at(9.0).threshold);
}

#[test]
fn a_first_keypoint_inside_a_turn_is_dropped_by_the_two_ended_pass() {
    let level = || Profile::new([(0.0, 0.0)]);
    let scene =
        scene(Motion::drive(30.0, Profile::new([(0.0, 12.0)]), Profile::new([(-2.0, 0.0), (2.0, 0.8)]), level()), 1);
    let run = Run::new(estimator(Method::Keypoints), &scene.samples());
    assert!(run.live_errors(&scene, 0.0).rms > 3.0);
    assert_below("smoothed", run.smoothed_errors(&scene, 0.0).rms, 0.6);
    assert!(run.smoother.quality.dropped >= 1);
}
