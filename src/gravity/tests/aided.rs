//! Satellite positions, satellite velocity and odometry, with the mounting unknown.

use super::*;
use crate::gravity::Source;
use crate::sim::{GnssModel, OdometryModel};

fn aided(motion: Motion, gnss: Option<GnssModel>, odometry: Option<OdometryModel>) -> Scene {
    let mut scene = scene(motion, 3);
    (scene.rig.gnss, scene.rig.odometry) = (gnss, odometry);
    scene
}

fn positions(rate: f64, lag: f64, jitter: f64) -> Option<GnssModel> {
    Some(GnssModel { rate, lag, jitter, velocity_noise: None, ..GnssModel::default() })
}

#[test]
fn each_aid_improves_a_car_that_never_stops() {
    let alone = scene(rolling_start(), 3);
    let alone = Run::of(&alone).live_errors(&alone, 30.0).rms;
    let cases = [
        (Source::Velocity, Some(GnssModel::default()), None),
        (Source::Fix, positions(5.0, 0.0, 0.03), None),
        (Source::Fix, positions(1.0, 1.3, 0.2), None),
        (Source::Odometry, None, Some(OdometryModel { scale: 1.05, ..OdometryModel::default() })),
    ];
    for (source, gnss, odometry) in cases {
        let scene = aided(rolling_start(), gnss, odometry);
        let run = Run::of(&scene);
        let errors = run.live_errors(&scene, 30.0);
        assert_eq!(run.estimator.aid(), Some(source));
        assert!(errors.rms < (alone / 2.0).min(0.7) && errors.ratio < 2.0, "{source:?}: {errors:?} against {alone}");
    }
}

#[test]
fn a_receiver_helps_a_drone_and_a_poor_one_does_not_harm_a_walker() {
    let flight = aided(drone(), Some(GnssModel::default()), None);
    assert_below("drone", Run::of(&flight).live_errors(&flight, SETTLED).rms, 0.2);
    let walk = aided(Motion::walker(90.0, 1.8, 3), positions(1.0, 0.5, 1.0), None);
    assert_below("walker", Run::of(&walk).live_errors(&walk, SETTLED).rms, 0.5);
}

#[test]
fn jumps_and_a_tunnel_do_no_harm() {
    let scene = aided(Motion::car(150.0, 3), positions(5.0, 0.2, 0.03), None);
    let mut samples = scene.samples();
    samples.retain_mut(|sample| {
        let Sample::Fix(fix) = sample else { return true };
        fix.latitude += if (30.0..33.0).contains(&time(fix.stamp)) || time(fix.stamp) > 120.0 { 3e-4 } else { 0.0 };
        !(60.0..100.0).contains(&time(fix.stamp))
    });
    let run = Run::new(estimator(Method::Filtered), &samples);
    assert_below("tilt", run.live_errors(&scene, SETTLED).rms, 0.25);
    assert_eq!(run.estimator.aid(), Some(Source::Fix));
}

#[test]
fn a_lesser_aid_takes_over_when_the_best_stops() {
    let scene = aided(Motion::car(120.0, 3), Some(GnssModel::default()), None);
    let mut samples = scene.samples();
    samples.retain(|sample| !matches!(sample, Sample::Velocity(velocity) if time(velocity.stamp) > 40.0));
    let run = Run::new(estimator(Method::Filtered), &samples);
    assert_eq!(run.estimator.aid(), Some(Source::Fix));
    assert_below("tilt", run.live_errors(&scene, SETTLED).rms, 0.25);
}

#[test]
fn an_aid_on_another_clock_is_left_out() {
    let scene = aided(Motion::car(90.0, 3), Some(GnssModel::default()), None);
    for offset in [-30.0, 30.0] {
        let mut samples = scene.samples();
        for sample in samples.iter_mut().filter(|sample| !matches!(sample, Sample::Imu(_))) {
            sample.set_stamp(sample.stamp().plus_seconds(offset));
        }
        let run = Run::new(estimator(Method::Filtered), &samples);
        assert_eq!(run.estimator.aid(), None);
        assert_below("tilt", run.live_errors(&scene, SETTLED).rms, 0.4);
    }
}

#[test]
fn a_smooth_cruise_is_not_rest_to_an_aided_filter() {
    let level = || Profile::new([(0.0, 0.0)]);
    let cruise = Motion::drive(30.0, Profile::new([(0.0, 20.0)]), level(), level());
    let scene = aided(cruise, Some(GnssModel::default()), None);
    let run = Run::of(&scene);
    assert!(run.live.iter().all(|estimate| !estimate.at_rest || time(estimate.stamp) < 4.0));
    assert_below("tilt", run.live_errors(&scene, SETTLED).rms, 0.4);
}
