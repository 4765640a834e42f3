//! Each step of the published method against a known answer.

use approx::assert_abs_diff_eq;

use super::*;
use crate::vehicle_frame::pca::{Axis, Interval};

fn config() -> Config {
    Config { method: Method::Pca, ..Config::default() }
}

fn interval(x: f64, y: f64, speeding_up: bool) -> Interval {
    Interval { acceleration: Vector3::new(x, y, 9.8), speeding_up }
}

/// Straights on which the speed changes, between bends to either side that are taken at one speed.
fn circuit(duration: f64, gnss: GnssModel) -> Scene {
    let speed = repeated(&[(0.0, 6.0), (6.0, 15.0), (12.0, 6.0)], 18.0, 0.0);
    let yaw = repeated(&[(12.0, 0.0), (18.0, 1.5), (30.0, 1.5), (36.0, 0.0)], 36.0, 0.0);
    Scene { motion: Motion::drive(duration, speed, yaw, flat()), rig: Rig { gnss: Some(gnss), ..rig(30) }, seed: 30 }
}

#[test]
fn up_is_the_mean_of_all_acceleration() {
    let mut watch = Watch::default();
    for acceleration in [[1.0, 0.0, 3.0], [-1.0, 6.0, 5.0]] {
        watch.has_moved(&acceleration.into(), None, 1.0);
    }
    assert_abs_diff_eq!(watch.up().unwrap(), Vector3::new(0.0, 0.6, 0.8), epsilon = 1e-12);
}

#[test]
fn forward_is_the_principal_component_and_q_gives_its_sign() {
    for sign in [1.0, -1.0] {
        let along = |size: f64, speeding_up| interval(0.6 * sign * size, 0.8 * sign * size, speeding_up);
        let intervals = [along(1.0, true), along(2.0, true), along(-1.5, false), along(-0.5, false), along(0.2, false)];
        let axis = Axis::of(&intervals, &Vector3::z());
        assert_abs_diff_eq!(axis.forward, sign * Vector3::new(0.6, 0.8, 0.0), epsilon = 1e-12);
        assert_abs_diff_eq!(axis.quality, (4.0 - 1.0) / 5.0, epsilon = 1e-12);
        assert_abs_diff_eq!(axis.disagreement, 0.0, epsilon = 1e-12);
    }
}

#[test]
fn the_cross_check_sees_a_component_that_is_not_the_speed_change() {
    // A bank to either side outweighs the speed change along x.
    let intervals =
        [interval(1.0, 3.0, true), interval(1.0, -3.0, true), interval(-1.0, 3.0, false), interval(-1.0, -3.0, false)];
    let axis = Axis::of(&intervals, &Vector3::z());
    assert_abs_diff_eq!(axis.disagreement.to_degrees(), 90.0, epsilon = 1e-9);
    assert_eq!(axis.quality, 0.0);
}

#[test]
fn it_converges_from_fixes_alone_or_with_velocity() {
    for velocity_noise in [None, Some(0.04)] {
        let scene = circuit(180.0, GnssModel { velocity_noise, ..GnssModel::default() });
        let mounting = after(&scene.samples(), config()).estimate().unwrap();
        assert!(mounting.converged && mounting.quality > 0.95, "{mounting:?}");
        assert!(error(&mounting, &scene.rig.body_from_sensor) < 0.6);
        assert_abs_diff_eq!(mounting.left(), mounting.up().cross(&mounting.forward()), epsilon = 1e-12);
    }
}

#[test]
fn only_straights_with_a_speed_change_are_selected() {
    let (speed, yaw) = (repeated(&[(0.0, 6.0), (6.0, 15.0)], 12.0, 0.0), Profile::new([(-200.0, 0.0), (400.0, 60.0)]));
    for motion in
        [Motion::drive(200.0, speed, yaw, flat()), Motion::drive(200.0, Profile::new([(0.0, 15.0)]), flat(), flat())]
    {
        let estimator = after(&Scene { motion, rig: rig(31), seed: 31 }.samples(), config());
        assert!(estimator.estimate().is_none() && estimator.undecided().unwrap().contains("too few manoeuvres"));
    }
}

#[test]
fn intervals_are_shifted_by_the_receivers_period() {
    let scene = circuit(250.0, GnssModel { rate: 1.0, lag: 1.0, ..GnssModel::default() });
    let with = |lag| after(&scene.samples(), Config { lag, ..config() }).estimate().unwrap();
    let (shifted, unshifted) = (with(None), with(Some(-1.0)));
    assert_abs_diff_eq!(shifted.lag.unwrap(), 1.0, epsilon = 1e-6);
    assert!(shifted.converged && shifted.quality > 0.95 && unshifted.quality < 0.7, "{shifted:?} {unshifted:?}");
    let reason = after(&scene.samples(), Config { lag: Some(-1.0), ..config() }).undecided().unwrap();
    assert!(reason.contains("min_quality"), "{reason}");
}

#[test]
fn it_waits_for_a_kilometre() {
    let samples = circuit(90.0, GnssModel::default()).samples();
    assert!(after(&samples, config()).undecided().unwrap().contains("m of 1000 m driven"));
    assert_eq!(after(&samples, Config { min_distance: Some(500.0), ..config() }).undecided(), None);
}
