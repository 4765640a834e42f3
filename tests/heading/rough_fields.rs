//! Fields that mislead the filter or the search for the axes, and sensors at the edge of what is usual.

use plumbline::sample::Fix;

use super::*;

#[test]
fn a_magnetometer_later_than_any_lag_still_leaves_a_calibration() {
    let scene = scene(spin(120.0, &[(3.0, 0.0), (30.0, 1.0), (60.0, -0.5), (90.0, 1.0), (120.0, 0.0)]), 1);
    let mut samples = scene.samples();
    for sample in &mut samples {
        if let Sample::MagneticField(reading) = sample {
            reading.stamp = reading.stamp.plus_seconds(0.32);
        }
    }
    samples.sort_by_key(Sample::stamp);
    let run = Run::new(estimator(|_| {}), &scene, &samples);
    assert!(run.heading.calibration().is_some());
}

#[test]
fn a_field_that_turns_about_a_parked_robot_is_not_taken_for_a_slip_of_the_gyro() {
    let scene = scene(spin(70.0, &[(3.0, 0.0), (23.0, 1.5)]), 1);
    let turned =
        |time: f64| Vector3::new(0.6_f64.sin(), 0.6_f64.cos() - 1.0, 0.0) * 21.0 * MICRO * f64::from(time > 30.0);
    assert_below(
        "error",
        Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, turned)).worst(25.0, 70.0),
        2.0,
    );
}

#[test]
fn north_is_found_anew_after_a_silence_in_which_the_gyro_lost_it() {
    let scene = scene(Motion::tumble(150.0, 1), 1);
    let mut samples = scene.samples();
    samples.retain_mut(|sample| {
        let time = seconds(sample);
        if let (true, Sample::Imu(imu)) = ((20.0..90.0).contains(&time), &mut *sample) {
            imu.angular_velocity = imu.angular_velocity.map(|rate| rate * 1.3);
        }
        !((20.0..120.0).contains(&time) && matches!(sample, Sample::MagneticField(_)))
    });
    assert_below("error", Run::new(estimator(|_| {}), &scene, &samples).worst(122.0, 150.0), 16.0);
}

#[test]
fn a_huge_offset_along_the_vertical_does_not_delay_heading() {
    let mut scene = scene(spin(40.0, &[(3.0, 0.0), (23.0, 1.0)]), 1);
    sensor(&mut scene).offset = scene.rig.body_from_sensor.inverse() * Vector3::z() * 900.0 * MICRO;
    let run = Run::of(&scene);
    assert_below("converged", run.converged_at().unwrap(), 11.0);
    assert_below("error", run.worst(25.0, 40.0), 2.0);
}

#[test]
fn a_clean_field_does_not_blind_the_filter_to_a_rough_one() {
    let mut scene = scene(Motion::tumble(160.0, 1), 1);
    sensor(&mut scene).noise = 0.02 * MICRO;
    let rough = |time: f64| {
        Vector3::new((0.9 * time).sin(), (1.3 * time).sin(), (0.7 * time).sin()) * MICRO * f64::from(time > 120.0)
    };
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, rough));
    assert_below("wrong", run.share(120.0, 160.0, Row::is_wrong), 0.03);
    assert_below("error", run.worst(120.0, 160.0), 0.7);
}

#[test]
fn a_bent_field_that_persists_is_not_averaged_away() {
    let scene = scene(Motion::tumble(150.0, 3), 3);
    let bent =
        |time: f64| Vector3::new((0.05 * time).sin() * 0.7, (0.17 * time).sin(), (0.13 * time).cos()) * 6.0 * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, bent));
    assert_below("wrong", run.share(60.0, 150.0, Row::is_wrong), 0.05);
}

#[test]
fn a_disturbance_that_swings_through_zero_stays_one_disturbance() {
    let scene = scene(Motion::tumble(50.0, 1), 1);
    let motor = |time: f64| Vector3::x() * 12.0 * MICRO * (3.0 * time).sin() * f64::from((30.0..40.0).contains(&time));
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, motor));
    assert_below("trusted", run.share(31.0, 40.0, |row| !row.estimate.disturbed), 0.01);
}

#[test]
fn a_field_that_was_left_minutes_ago_is_a_disturbance_like_any_other() {
    let scene = scene(Motion::tumble(160.0, 2), 2);
    let steel =
        |time: f64| Vector3::new(15.0, 0.0, 10.0) * f64::from(time < 30.0 || (140.0..150.0).contains(&time)) * MICRO;
    assert_below(
        "error",
        Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, steel)).worst(60.0, 160.0),
        3.0,
    );
}

#[test]
fn a_field_that_was_seen_for_seconds_gives_way_in_seconds() {
    let scene = scene(Motion::tumble(40.0, 2), 2);
    let steel = |time: f64| Vector3::new(15.0, 0.0, 10.0) * f64::from(time < 10.0) * MICRO;
    let run = Run::new(estimator(|_| {}), &scene, &with_world_field(&scene, steel));
    assert_below("wrong", run.share(10.0, 40.0, |row| row.error_deg.abs() > 5.0), 0.4);
}

#[test]
fn a_heading_that_coasts_is_withdrawn_with_the_tilt() {
    let scene = scene(Motion::tumble(60.0, 1), 1);
    let mut samples = scene.samples();
    samples.retain_mut(|sample| {
        let late = seconds(sample) > 30.0;
        if let (true, Sample::Imu(imu)) = (late, &mut *sample) {
            imu.angular_velocity = imu.angular_velocity.map(|rate| -rate);
        }
        !(late && matches!(sample, Sample::MagneticField(_)))
    });
    let run = Run::new(estimator(|_| {}), &scene, &samples);
    assert_below("converged", run.share(30.0, 60.0, |row| row.estimate.converged), 0.2);
}

fn adopting() -> HeadingEstimator {
    let mut heading = estimator(|_| {});
    heading.adopt_mag_axes();
    heading
}

#[test]
fn steel_along_a_walk_is_not_blamed_on_the_axes() {
    for (size, seed) in [(10.0, 3), (30.0, 1), (30.0, 5)] {
        let scene = scene(Motion::walker(60.0, 1.8, seed), seed);
        let steel = |time: f64| {
            Vector3::new((0.3 * time).sin(), (0.23 * time + seed as f64).sin(), (0.37 * time).cos()) * MICRO * size
        };
        let mut heading = estimator(|_| {});
        for samples in with_world_field(&scene, steel).chunks(50) {
            samples.iter().for_each(|sample| heading.update(sample));
            assert_eq!(heading.undecided().filter(|reason| reason.contains("input.mag_axes")), None, "{size} µT");
        }
    }
}

/// The samples as a magnetometer with other axes gives them.
fn remapped(mut samples: Vec<Sample>, map: fn(Vector3<f64>) -> Vector3<f64>) -> Vec<Sample> {
    for sample in &mut samples {
        if let Sample::MagneticField(reading) = sample {
            reading.field = map(reading.field);
        }
    }
    samples
}

#[test]
fn swapped_axes_are_found_in_spite_of_a_magnet_that_passes() {
    let right = (1..=4).map(|seed| {
        let scene = scene(Motion::tumble(40.0, seed), seed);
        let magnet = |time: f64| Vector3::new(300.0, 100.0, -200.0) * MICRO * f64::from((5.0..7.0).contains(&time));
        let run = Run::new(
            adopting(),
            &scene,
            &remapped(with_field(&scene, magnet), |field| Vector3::new(field.y, field.x, -field.z)),
        );
        run.share(0.0, 40.0, |row| row.estimate.converged && row.error_deg.abs() < 10.0)
    });
    assert_below("without a right heading", 1.0 - right.sum::<f64>() / 4.0, 0.73);
}

#[test]
fn near_the_magnetic_equator_the_dip_does_not_decide_the_sign() {
    // The model has the field pointing slightly up at this place, and a building bends it down by 35°.
    let mut scene = scene(Motion::tumble(30.0, 1), 1);
    sensor(&mut scene).earth_field = Vector3::new(0.0, 33.0, -23.0) * MICRO;
    let mut heading = adopting();
    heading.update_fix(&Fix::new(START, 4.0, 102.0, None));
    assert_below("error", Run::new(heading, &scene, &scene.samples()).worst(20.0, 30.0), 3.0);
}

#[test]
fn a_sign_that_tilts_have_shown_outlasts_level_turns() {
    let (size, yaw) =
        (Profile::new([(2.0, 0.0), (3.0, 0.9), (5.0, 0.9), (6.0, 0.0)]), |time: f64| 0.6 * (time - 2.0).max(0.0));
    let attitude = move |time: f64| {
        UnitQuaternion::from_euler_angles(
            size.at(time) * (1.3 * time).sin(),
            size.at(time) * (0.9 * time).cos(),
            yaw(time),
        )
    };
    let scene = scene(Motion::from_path(400.0, |_| Vector3::zeros(), attitude), 1);
    let mut heading = adopting();
    heading.update_fix(&Fix::new(START, 48.0, 11.0, None));
    // The fix brings a declination of 4°, which the scene's field lacks. Only the dip tells this order from its negation.
    assert_below(
        "error",
        Run::new(heading, &scene, &remapped(scene.samples(), |field| Vector3::new(field.x, field.y, -field.z)))
            .worst(30.0, 400.0),
        8.0,
    );
}
