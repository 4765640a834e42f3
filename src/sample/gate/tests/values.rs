//! Values, units and limits.

use super::*;

#[test]
fn a_gyro_that_is_always_nan_is_absent() {
    let passed = pass(rescaled(Preset::Tumble, [1.0, f64::NAN, 1.0, 1.0]));
    assert_eq!(passed.faults(), [(Fault::NotFinite, 10), (Fault::AngularVelocityAbsent, 3990)]);
}

#[test]
fn a_true_spin_is_let_through_again_once_it_is_over() {
    let passed = pass(ticks(0..2000).map(|seconds| {
        let angular_velocity = Vector3::z() * if (2.0..7.0).contains(&seconds) { 21.0 } else { 0.01 };
        let acceleration = Vector3::z() * 9.81;
        at(
            seconds,
            Body::Imu { acceleration, angular_velocity, acceleration_variance: 0.0, angular_velocity_variance: 0.0 },
        )
    }));
    assert!(passed.gate.wrong_unit(Sensor::Imu).is_none() && passed.samples().len() > 1200);
}

#[test]
fn a_steep_turn_is_not_a_wrong_unit() {
    let reading = |seconds: f64| Vector3::z() * if seconds > 5.0 { 19.6 } else { 9.81 };
    assert_eq!(pass(ticks(0..3000).map(|seconds| at(seconds, imu_reading(reading(seconds), 0.0, 0.0)))).faults(), []);
}

#[test]
fn wrong_units_are_named_with_the_parameter_that_mends_them() {
    let degrees = 1f64.to_degrees();
    let fine = Config::default;
    for (preset, factors, sensor, advice, mended) in [
        (
            Preset::Walker,
            [1.0 / 9.81, 1.0, 1.0, 1.0],
            Sensor::Imu,
            "input.acceleration_scale=9.80665",
            Config { acceleration_scale: 9.80665, ..fine() },
        ),
        (
            Preset::Walker,
            [1.0, degrees, 1.0, 1.0],
            Sensor::Imu,
            "input.angular_velocity_scale=0.0174533",
            Config { angular_velocity_scale: 0.0174533, ..fine() },
        ),
        (
            Preset::Car,
            [1.0 / 0.3048, 1.0, 1.0, 1.0],
            Sensor::Imu,
            "ft/s²",
            Config { acceleration_scale: 0.3048, ..fine() },
        ),
        (
            Preset::Car,
            [1.0, degrees, 1.0, 1.0],
            Sensor::Imu,
            "deg/s",
            Config { angular_velocity_scale: 0.0174533, ..fine() },
        ),
        (
            Preset::Robot,
            [1.0, degrees, 1.0, 1.0],
            Sensor::Imu,
            "deg/s",
            Config { angular_velocity_scale: 0.0174533, ..fine() },
        ),
        (
            Preset::Tumble,
            [1.0, degrees, 1.0, 1.0],
            Sensor::Imu,
            "deg/s",
            Config { angular_velocity_scale: 0.0174533, ..fine() },
        ),
        (
            Preset::Robot,
            [1.0, 1.0, 1.0, 1e3],
            Sensor::Range,
            "input.range_unit=0.001",
            Config { range_unit: 1e-3, ..fine() },
        ),
    ] {
        let passed = pass(rescaled(preset, factors));
        let notice = passed.gate.wrong_unit(sensor).unwrap_or_else(|| panic!("{preset:?} {factors:?}"));
        assert!(notice.to_string().contains(advice), "{notice}");
        assert_eq!(passed.gate.blockage(sensor), Some(notice));
        assert_eq!(through(mended, Sensor::Imu, rescaled(preset, factors)).faults(), []);
    }
}

#[test]
fn a_field_in_another_unit_is_named_but_passes() {
    for (factor, unit) in [(1e4, "gauss"), (1e6, "µT"), (1e9, "nT"), (3e7, "counts")] {
        let passed = pass(rescaled(Preset::Tumble, [1.0, 1.0, factor, 1.0]));
        assert!(passed.said().contains(&format!("looks like {unit}")), "{}", passed.said());
        assert_eq!(passed.gate.counts(Sensor::Mag), Counts { received: 2000, used: 2000 });
    }
}

#[test]
fn acceleration_without_gravity_passes_nothing() {
    for size in [0.05, 0.6] {
        let mut noise = Noise::new(1, 0);
        let passed = pass(ticks(0..500).map(|seconds| at(seconds, imu_reading(noise.vector(size), 0.0, 0.0))));
        assert_eq!((passed.samples().len(), passed.faults()), (0, vec![(Fault::GravityRemoved, 500)]));
    }
}

#[test]
fn a_fall_is_not_a_wrong_unit() {
    let reading = |seconds: f64| Vector3::z() * if (5.0..7.0).contains(&seconds) { 0.02 } else { 9.81 };
    assert_eq!(pass(ticks(0..1000).map(|seconds| at(seconds, imu_reading(reading(seconds), 0.0, 0.0)))).faults(), []);
}

#[test]
fn unusable_values_are_skipped_and_counted() {
    let fix = |status, latitude, longitude, altitude, variance| Body::Fix {
        utc: None,
        status,
        latitude,
        longitude,
        altitude,
        variance: Vector3::repeat(variance),
    };
    let odometry = |w| Body::Odometry {
        child_frame: "".into(),
        position: Vector3::zeros(),
        orientation: Quaternion::new(w, 0.0, 0.0, 0.0),
        variance: 0.0,
    };
    let limited = |range| Body::Range {
        beacon: "a".into(),
        tag: None,
        range,
        min_range: 0.5,
        max_range: 50.0,
        rating: Default::default(),
    };
    for (body, fault) in [
        (imu_reading(Vector3::repeat(f64::NAN), 0.0, 0.0), Fault::NotFinite),
        (imu_reading(Vector3::repeat(1e300), 0.0, 0.0), Fault::Impossible),
        (imu_reading(Vector3::x() * 0.006, ABSENT, ABSENT), Fault::GravityRemoved),
        (imu_reading(Vector3::zeros(), 0.0, 0.0), Fault::AllZero),
        (imu_reading(Vector3::z() * 9.81, ABSENT, 0.0), Fault::AccelerationAbsent),
        (Body::Mag { field: Vector3::new(1e-5, f64::INFINITY, 0.0) }, Fault::NotFinite),
        (fix(-1, 48.0, 11.0, 500.0, 0.0), Fault::NoFix),
        (fix(0, f64::NAN, 11.0, 500.0, 0.0), Fault::NotFinite),
        (fix(0, 48.0, 11.0, 500.0, 1e8), Fault::PoorFix),
        (fix(0, 0.0, 0.0, 0.0, 1.0), Fault::Impossible),
        (fix(2, 4807.0, 1131.0, 500.0, 1.0), Fault::Impossible),
        (fix(0, 48.0, 11.0, -6e6, 1.0), Fault::Impossible),
        (Body::Velocity { enu: Vector3::repeat(f64::NAN) }, Fault::NotFinite),
        (odometry(0.0), Fault::AllZero),
        (odometry(f64::NAN), Fault::NotFinite),
        (range(0.0, "a", -1.0).body, Fault::ImpossibleRange),
        (range(0.0, "a", 0.0).body, Fault::ImpossibleRange),
        (range(0.0, "a", f64::INFINITY).body, Fault::NotFinite),
        (range(0.0, "/", 3.0).body, Fault::BeaconName),
        (limited(0.1), Fault::ImpossibleRange),
        (limited(51.0), Fault::ImpossibleRange),
    ] {
        let passed = pass([at(0.0, body.clone())]);
        assert_eq!((passed.samples().len(), passed.faults()), (0, vec![(fault, 1)]), "{body:?}");
    }
    let usable = [fix(-2, 48.0, 11.0, f64::NAN, 0.0), odometry(2.0), limited(3.0)];
    assert_eq!(pass(usable.map(|body| at(0.0, body))).samples().len(), 3);
}

#[test]
fn an_absurd_range_among_good_ones_is_dropped() {
    let passed = pass(ticks(0..20).map(|seconds| range(seconds, "a", if seconds == 0.1 { 4.29e6 } else { 5.0 })));
    assert_eq!((passed.samples().len(), passed.faults()), (19, vec![(Fault::ImpossibleRange, 1)]));
}

#[test]
fn a_covariance_of_minus_one_means_absent_unless_overridden() {
    let message = || [at(0.0, imu_reading(Vector3::z() * 9.81, 0.0, ABSENT))];
    let has_gyro =
        |passed: &Passed| matches!(passed.samples()[..], [Sample::Imu(imu)] if imu.angular_velocity.is_some());
    let passed = pass(message());
    assert!(!has_gyro(&passed) && passed.said().contains("input.ignore_absent_flags"));
    assert!(has_gyro(&through(Config { ignore_absent_flags: true, ..Config::default() }, Sensor::Imu, message())));
}

#[test]
fn a_leading_slash_names_the_same_beacon() {
    let passed = pass([range(0.0, "/door", 2.0)]);
    assert!(matches!(passed.samples()[..], [Sample::Range(range)] if &*range.beacon == "door"));
}

#[test]
fn the_limits_on_beacons_and_rate_are_held() {
    let passed = pass((0..=MAX_BEACONS).map(|index| range(0.0, &index.to_string(), 2.0)));
    assert_eq!(
        (passed.samples().len(), passed.gate.past_limit().next().unwrap().fault),
        (MAX_BEACONS, Fault::TooManyBeacons)
    );
    assert_eq!(
        pass((0..60_000).map(|index| imu(f64::from(index) * 1e-6))).gate.past_limit().next().unwrap().fault,
        Fault::TooFast
    );
    assert_eq!(pass((0..60_000).map(|index| imu(f64::from(index) / 8000.0))).faults(), []);
}

#[test]
fn tags_are_passed_on_and_a_counter_in_their_place_costs_no_range() {
    let by = |seconds: f64, tag: &str| at(seconds, Body::range("door", Some(tag.into()), 3.0 + seconds));
    let counted = (0..MAX_TAGS + 4).map(|count| by(1.0 + count as f64 / 100.0, &count.to_string()));
    let passed = through(Config::default(), Sensor::Range, [by(0.1, "/nose"), by(0.2, "")].into_iter().chain(counted));
    let tag = |sample: &&Sample| if let Sample::Range(range) = sample { range.tag.clone() } else { None };
    let tags: Vec<_> = passed.samples().iter().map(tag).collect();
    assert_eq!(tags[..3], [Some("nose".into()), None, Some("0".into())]);
    assert_eq!((tags.len(), passed.faults()), (MAX_TAGS + 6, vec![(Fault::TagName, 5)]));
}

#[test]
fn a_round_of_two_tags_may_share_a_whole_second() {
    let round = |second: i32| {
        [("nose", 3.0), ("tail", 4.0)]
            .map(|(tag, range)| at(second.into(), Body::range("door", Some(tag.into()), range)))
    };
    assert_eq!(through(Config::default(), Sensor::Range, (0..5).flat_map(round)).faults(), []);
}
