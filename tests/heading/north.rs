//! Axes, compass points, declination and units.

use plumbline::heading::North;
use plumbline::sample::{Fix, Stamp};

use super::*;

/// A level robot that makes one circle, then faces `yaw_deg`, in a field `declination_deg` east of north.
fn facing(yaw_deg: f64, declination_deg: f64) -> Scene {
    let mut scene = scene(spin(25.0, &[(3.0, 0.0), (20.0, 1.0 + yaw_deg / 360.0)]), 1);
    scene.rig.body_from_sensor = UnitQuaternion::identity();
    let (east, north) = declination_deg.to_radians().sin_cos();
    sensor(&mut scene).earth_field = Vector3::new(21.0 * east, 21.0 * north, -44.0) * MICRO;
    scene
}

#[track_caller]
fn assert_angle(radians: f64, degrees: f64) {
    let error = (radians.to_degrees() - degrees + 180.0).rem_euclid(360.0) - 180.0;
    assert!(error.abs() < 1.0, "{:.2}° is not {degrees}°", radians.to_degrees());
}

#[test]
fn each_compass_point_has_its_yaw_and_bearing_under_either_declination() {
    for (yaw, bearing) in [(0.0, 90.0), (90.0, 0.0), (180.0, 270.0), (270.0, 180.0)] {
        for declination in [12.0, -14.0] {
            let scene = facing(yaw, declination);
            let told = estimator(|config| config.declination_deg = Some(declination));
            let estimate = Run::new(told, &scene, &scene.samples()).heading.estimate().unwrap();
            assert!(estimate.converged && estimate.north == North::True);
            assert!((0.0..TAU).contains(&estimate.bearing()));
            assert_angle(estimate.yaw(), yaw);
            assert_angle(estimate.bearing(), bearing);
            assert_angle(estimate.declination, declination);

            let estimate = Run::of(&scene).heading.estimate().unwrap();
            assert_eq!((estimate.north, estimate.declination), (North::Magnetic, 0.0));
            assert_angle(estimate.bearing(), bearing - declination);
        }
    }
}

#[test]
fn a_fix_gives_true_north_once_and_the_parameter_overrides_it() {
    let (boston, seattle) = ((42.36, -71.06, -13.9), (47.6, -122.33, 15.0));
    for (latitude, longitude, declination) in [boston, seattle] {
        let scene = facing(90.0, declination);
        let with_fixes = |mut heading: HeadingEstimator| {
            for sample in scene.samples() {
                heading.update(&sample);
                if seconds(&sample).fract() == 0.0 {
                    heading.update_fix(&Fix::new(sample.stamp(), latitude, longitude, Some(20.0)));
                }
            }
            assert_eq!(heading.warning(), None);
            heading.estimate().unwrap()
        };
        let estimate = with_fixes(estimator(|_| {}));
        assert_eq!(estimate.north, North::True);
        assert_angle(estimate.yaw(), 90.0);
        assert_angle(with_fixes(estimator(|config| config.declination_deg = Some(declination))).yaw(), 90.0);
        assert_angle(with_fixes(estimator(|config| config.declination_deg = Some(0.0))).yaw(), 90.0 + declination);
    }
}

#[test]
fn a_date_outside_the_model_warns_and_goes_on() {
    let mut heading = Run::of(&facing(0.0, -14.3)).heading;
    heading.update_fix(&Fix::new(Stamp::from_seconds(12.0), 42.36, -71.06, None));
    assert!(heading.warning().unwrap().contains("World Magnetic Model"));
    let estimate = heading.estimate().unwrap();
    assert!(estimate.converged && estimate.north == North::True);
    assert_angle(estimate.yaw(), 0.0);
}

#[test]
fn a_receivers_own_time_dates_a_fix_that_is_stamped_from_boot() {
    let declination = |stamp: f64, utc: Option<f64>| {
        let (mut heading, mut fix) =
            (Run::of(&facing(0.0, 0.0)).heading, Fix::new(Stamp::from_seconds(stamp), 51.5, 0.0, None));
        fix.utc = utc.map(Stamp::from_seconds);
        heading.update_fix(&fix);
        (heading.estimate().unwrap().declination, heading.warning().is_some())
    };
    assert_eq!(declination(12.0, Some(1.8e9)), declination(1.8e9, None));
    assert!(declination(1.8e9, None).0 - declination(12.0, None).0 > 1_f64.to_radians());
}

#[test]
fn heading_holds_from_the_equator_to_high_southern_latitudes() {
    for (north, up) in [(35.0, 0.0), (18.0, 55.0), (10.0, -55.0)] {
        let mut scene = scene(Motion::walker(60.0, 1.8, 2), 2);
        sensor(&mut scene).earth_field = Vector3::new(0.0, north, up) * MICRO;
        Run::of(&scene).assert_within(40.0, 60.0, 3.0);
    }
}

#[test]
fn the_unit_of_the_field_changes_nothing() {
    let scene = scene(Motion::walker(50.0, 1.8, 3), 3);
    let in_tesla = Run::of(&scene);
    for unit in [1e4, 1e6, 6.8e7, 1e9] {
        let mut samples = scene.samples();
        for sample in &mut samples {
            if let Sample::MagneticField(reading) = sample {
                reading.field *= unit;
            }
        }
        let run = Run::new(estimator(|_| {}), &scene, &samples);
        assert!(run.converged_at().is_some() && run.converged_at() == in_tesla.converged_at());
        assert!(run.rows.iter().zip(&in_tesla.rows).all(|(a, b)| (a.error_deg - b.error_deg).abs() < 1e-4));
    }
}

#[test]
fn turning_the_sensor_changes_nothing() {
    let scene = scene(Motion::walker(60.0, 1.8, 4), 4);
    let (plain, turn) = (Run::of(&scene).heading, Noise::new(4, 7).rotation());
    let mut turned = estimator(|_| {});
    for mut sample in scene.samples() {
        match &mut sample {
            Sample::Imu(imu) => {
                (imu.acceleration, imu.angular_velocity) =
                    (turn * imu.acceleration, imu.angular_velocity.map(|rate| turn * rate));
            }
            Sample::MagneticField(reading) => reading.field = turn * reading.field,
            _ => {}
        }
        turned.update(&sample);
    }
    let orientation = |heading: &HeadingEstimator| heading.estimate().unwrap().world_from_sensor;
    assert!((orientation(&turned) * turn).angle_to(&orientation(&plain)) < 1e-6);
    assert!((turned.iron().offset - turn * plain.iron().offset).norm() < 1e-4 * MICRO);
}

#[test]
fn without_the_magnetometer_there_is_tilt_and_an_unobserved_yaw() {
    let scene = scene(Motion::tumble(20.0, 1), 1);
    let run = Run::new(estimator(|config| config.use_mag = false), &scene, &scene.samples());
    assert_eq!(run.heading.undecided(), None);
    for Row { estimate, .. } in run.between(10.0, 20.0) {
        assert!(estimate.converged && estimate.north == North::Unobserved && estimate.yaw_sigma > 1.5);
        let down = estimate.world_from_sensor.inverse() * -Vector3::z();
        assert!(down.angle(&scene.gravity(estimate.stamp)) < 1.5_f64.to_radians());
    }
}
