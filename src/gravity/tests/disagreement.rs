//! Sensors that contradict each other, and a start that seems still.

use super::*;
use crate::gravity::Source;
use crate::sim::{GnssModel, OdometryModel};

/// A run in which each axis of the gyro reads `fault(time, rate)`.
fn with_gyro(scene: &Scene, fault: impl Fn(f64, f64) -> f64) -> Run {
    let samples = altered(scene.samples(), |time, imu| {
        imu.angular_velocity = imu.angular_velocity.map(|rate| rate.map(|rate| fault(time, rate)));
        true
    });
    Run::new(estimator(Method::Filtered), &samples)
}

fn drive(seconds: f64) -> Scene {
    let mut scene = scene(Motion::car(seconds, 3), 3);
    scene.rig.gnss = Some(GnssModel::default());
    scene
}

/// The samples of a scene whose satellite speed is `factor` times too large until a time.
fn with_speed(scene: &Scene, factor: f64, until: f64) -> Vec<Sample> {
    let mut samples = scene.samples();
    for sample in &mut samples {
        match sample {
            Sample::Velocity(velocity) if time(velocity.stamp) < until => velocity.enu *= factor,
            _ => {}
        }
    }
    samples
}

#[test]
fn a_gyro_of_wrong_scale_sign_or_range_is_named_and_not_believed() {
    let scene = scene(Motion::tumble(60.0, 1), 1);
    let any = f64::INFINITY;
    for (scale, range) in [(1.0 / 57.3, any), (-1.0, any), (2.0, any), (1.0, 0.3)] {
        let run = with_gyro(&scene, |_, rate| (rate * scale).clamp(-range, range));
        let name = format!("{scale} {range}");
        assert!(run.live.iter().all(|estimate| !estimate.converged || time(estimate.stamp) < 20.0), "{name}");
        assert_below(&name, run.live_errors(&scene, 20.0).ratio, 2.0);
        assert_below(&name, run.smoothed_errors(&scene, 20.0).ratio, 2.0);
        assert!(run.estimator.undecided().unwrap().contains("input.angular_velocity_scale"), "{name}");
        assert_eq!(run.estimator.calibration(), None, "{name}");
    }
}

#[test]
fn degrees_on_a_straight_drive_are_named_and_no_aid_is_blamed() {
    let level = || Profile::new([(0.0, 0.0)]);
    let mut scene = scene(Motion::drive(40.0, Profile::new([(0.0, 20.0), (30.0, 28.0)]), level(), level()), 1);
    scene.rig.gnss = Some(GnssModel::default());
    let imu = ImuModel { gyro_bias: Vector3::new(0.02, -0.01, 0.015), ..ImuModel::default() };
    scene.rig.imu = Some(imu);
    let run = with_gyro(&scene, |_, rate| rate.to_degrees());
    assert!(run.estimator.undecided().unwrap().contains("deg/s"));
    assert_eq!(run.estimator.set_aside().count(), 0);
}

#[test]
fn a_gyro_that_mends_is_trusted_again() {
    let scene = scene(Motion::tumble(120.0, 1), 1);
    let run = with_gyro(&scene, |time, rate| if time < 30.0 { rate.clamp(-0.3, 0.3) } else { rate });
    assert!(!run.at(29.0).converged && run.last().converged);
    assert_eq!(run.estimator.warning(), None);
    assert_below("tilt", run.live_errors(&scene, 100.0).rms, 1.0);
}

#[test]
fn cornering_diving_and_an_accelerometer_that_reads_low_are_no_fault() {
    for motion in [rolling_start(), Motion::car(120.0, 1), drone(), climbing_drone(8.0)] {
        let samples = altered(scene(motion, 1).samples(), |_, imu| {
            imu.acceleration *= 0.95;
            true
        });
        let mut estimator = estimator(Method::Filtered);
        for sample in &samples {
            estimator.update(sample);
            assert!(!estimator.distrusts_gyro(), "at {}", time(sample.stamp()));
        }
    }
}

#[test]
fn a_lone_rate_is_left_out_and_a_leap_that_lasts_is_integrated_in_full() {
    let scene = scene(Motion::tumble(30.0, 1), 1);
    for spike in [150.0, -20.0] {
        let run = with_gyro(&scene, |time, rate| if (19.995..20.005).contains(&time) { spike } else { rate });
        assert_eq!(run.estimator.spikes(), 1);
        assert_below("tilt", run.live_errors(&scene, SETTLED).rms, 0.3);
    }

    let mut estimator = estimator(Method::Filtered);
    for tick in 0..20 {
        let rate = Vector3::z() * if (5..10).contains(&tick) { 20.0 } else { 1e-9 };
        let stamp = START.plus_seconds(f64::from(tick) / 100.0);
        estimator.update_imu(&Imu::new(stamp, Vector3::z() * STANDARD_GRAVITY, Some(rate)));
    }
    assert_below("turn", (estimator.attitude().unwrap().gyro_from_sensor.angle() - 1.0).abs(), 1e-6);
    assert_eq!(estimator.spikes(), 0);
}

#[test]
fn speed_in_another_unit_gives_way_to_positions() {
    let scene = drive(90.0);
    for factor in [3.6, 1.944] {
        let run = Run::new(estimator(Method::Filtered), &with_speed(&scene, factor, f64::INFINITY));
        assert_eq!(Vec::from_iter(run.estimator.set_aside()), [Source::Velocity]);
        assert_eq!(run.estimator.aid(), Some(Source::Fix));
        assert!(run.estimator.warning().unwrap().contains("m/s") && run.last().converged);
        assert_below("tilt", run.live_errors(&scene, 30.0).rms, 0.25);
        assert_eq!(run.smoothed.len(), run.live.len());
    }
}

#[test]
fn an_aid_that_mends_is_taken_back() {
    let scene = drive(150.0);
    let run = Run::new(estimator(Method::Filtered), &with_speed(&scene, 3.6, 50.0));
    assert_eq!((run.estimator.aid(), run.estimator.warning()), (Some(Source::Velocity), None));
    assert_below("tilt", run.live_errors(&scene, 30.0).rms, 0.25);
}

#[test]
fn aids_that_are_in_order_but_on_another_clock_are_all_set_aside() {
    let mut scene = drive(120.0);
    scene.rig.odometry = Some(OdometryModel::default());
    for offset in [-18.0, 18.0] {
        let mut samples = scene.samples();
        for sample in samples.iter_mut().filter(|sample| !matches!(sample, Sample::Imu(_))) {
            sample.set_stamp(sample.stamp().plus_seconds(offset));
        }
        samples.sort_by_key(Sample::stamp);
        let run = Run::new(estimator(Method::Filtered), &samples);
        assert_eq!((run.estimator.aid(), run.estimator.set_aside().count()), (None, 3));
        let warning = run.estimator.warning().unwrap();
        assert!(warning.contains("input.fix_time_offset") && warning.contains("input.odom_time_offset"));
        assert_below("tilt", run.live_errors(&scene, 60.0).rms, 0.4);
    }
}

#[test]
fn a_still_start_converges_within_a_second_and_a_steady_bend_does_not() {
    let still = scene(Motion::rest(3.0, UnitQuaternion::identity()), 1);
    assert!(Run::of(&still).live.iter().all(|estimate| estimate.converged || time(estimate.stamp) < 0.8));
    let yaw = Profile::new([(-100.0, -5.0), (100.0, 5.0)]);
    let bend = scene(Motion::drive(3.0, Profile::new([(0.0, 25.0)]), yaw, Profile::new([(0.0, 0.0)])), 1);
    assert!(!Run::of(&bend).at(1.0).converged);
}
