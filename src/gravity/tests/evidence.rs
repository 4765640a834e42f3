//! Sensors that are worse than a datasheet says, and a multirotor's drag.

use super::*;

#[test]
fn a_multirotor_keeps_its_tilt_in_a_room_and_over_a_field() {
    for (reach, period, limit) in [(1.0, 5.0, 0.4), (15.0, 20.0, 0.9)] {
        let scene = scene(Motion::multirotor(60.0, reach, period, 1), 1);
        let run = Run::of(&scene);
        let live = run.live_errors(&scene, 20.0);
        assert!(live.rms < limit && live.ratio < 2.0, "{reach} m: {live:?}");
        assert_eq!(run.estimator.warning(), None);
    }
}

#[test]
fn a_poor_gyro_is_learnt_in_flight_and_in_a_hand() {
    for (name, motion, walk) in
        [("flight", Motion::multirotor(60.0, 1.0, 5.0, 2), 0.03), ("hand", Motion::tumble(60.0, 2), 0.008)]
    {
        let scene = scene(motion, 2);
        let (good, poor) = (Run::of(&scene), Run::filtered(&with_poor_gyro(&scene, walk)));
        let [of_good, of_poor] = [&good, &poor].map(|run| run.estimator.attitude().unwrap().gyro_noise);
        assert!(of_poor > 100.0 * of_good, "{name}: {of_poor} against {of_good}");
        let (live, smoothed) = (poor.live_errors(&scene, 20.0), poor.smoothed_errors(&scene, 20.0));
        assert!(live.rms < 3.0 && (0.5..2.0).contains(&live.ratio), "{name}: {live:?}");
        assert!(smoothed.rms < live.rms && smoothed.ratio < 2.0, "{name}: {smoothed:?}");
    }
}

#[test]
fn an_accelerometer_that_is_off_along_the_vertical_is_doubted_across_it() {
    let imu = ImuModel { acceleration_bias: Vector3::new(0.4, 0.0, 0.9), ..ImuModel::default() };
    let mut scene = scene_with(Motion::rest(30.0, UnitQuaternion::identity()), imu, 1);
    scene.rig.body_from_sensor = UnitQuaternion::identity();
    let errors = Run::of(&scene).live_errors(&scene, SETTLED);
    assert!(errors.rms > 2.0 && errors.ratio < 1.5, "{errors:?}");
}

#[test]
fn a_clipped_accelerometer_is_not_blamed_on_the_gyro() {
    // A runner's hand: it swings with every stride, and bounces with every step.
    let pace =
        |time: f64| ((time - 3.0) / 3.0).clamp(0.0, 1.0).powi(2) * (3.0 - 2.0 * ((time - 3.0) / 3.0).clamp(0.0, 1.0));
    let path = move |time: f64| pace(time) * Vector3::new(0.15 * (9.0 * time).sin(), 0.0, 0.05 * (18.0 * time).sin());
    let swing = move |time: f64| UnitQuaternion::from_euler_angles(0.0, 0.5 * pace(time) * (9.0 * time).sin(), 0.0);
    let scene = scene(Motion::from_path(60.0, path, swing), 1);
    for flagged in [false, true] {
        let run = Run::filtered(&altered(scene.samples(), |_, imu| {
            imu.clipped.acceleration = flagged && imu.acceleration.amax() > 16.0;
            imu.acceleration = imu.acceleration.map(|axis| axis.clamp(-16.0, 16.0));
            true
        }));
        assert_eq!(run.estimator.warning(), None);
        // Without the gate's flags only the vertical shortfall shows, and this clipping is mostly sideways.
        assert_below("ratio", run.live_errors(&scene, 20.0).ratio, if flagged { 2.0 } else { 3.5 });
    }
}

#[test]
fn a_turn_that_a_clipped_gyro_missed_is_stated_at_once() {
    let flick = Profile::new([(10.0, 0.0), (10.3, 1.5)]);
    let attitude = move |time: f64| UnitQuaternion::from_euler_angles(flick.at(time), 0.0, 0.0);
    let mut scene = scene(Motion::from_path(30.0, |_| Vector3::zeros(), attitude), 1);
    scene.rig.body_from_sensor = UnitQuaternion::identity();
    let run = Run::filtered(&altered(scene.samples(), |_, imu| {
        imu.clipped.angular_velocity = imu.angular_velocity.is_some_and(|rate| rate.amax() > 4.4);
        imu.angular_velocity = imu.angular_velocity.map(|rate| rate.map(|axis| axis.clamp(-4.4, 4.4)));
        true
    }));
    assert!(!run.at(10.6).converged);
    assert_below("wrong", wrong_share(&run, &scene), 0.015);
    assert_below("afterwards", run.live_errors(&scene, 15.0).rms, 1.0);
}

#[test]
fn an_aeroplane_that_circles_at_three_g_keeps_its_tilt() {
    let turn = Profile::new([(15.0, 0.0), (16.5, 1.2), (40.0, 1.2), (41.5, 0.0)]);
    let speed = Profile::new([(3.0, 0.0), (10.0, 23.0)]);
    let yaw = move |time: f64| 1.2 * (softplus(time - 15.75) - softplus(time - 40.75));
    let pace = speed.clone();
    let motion = Motion::from_velocity(
        60.0,
        move |time| pace.at(time) * Vector3::new(yaw(time).cos(), yaw(time).sin(), 0.0),
        move |time| {
            let bank = (speed.at(time) * turn.at(time)).atan2(STANDARD_GRAVITY);
            UnitQuaternion::from_euler_angles(-bank, 0.0, yaw(time))
        },
    );
    let scene = scene(motion, 1);
    let run = Run::of(&scene);
    assert_below("tilt", run.live_errors(&scene, SETTLED).rms, 2.0);
    assert!(run.estimator.warning().is_none() && run.last().converged);
}

/// A ramp whose corner is rounded over about a second.
fn softplus(time: f64) -> f64 {
    (4.0 * time).exp().ln_1p() / 4.0
}
