//! One test for each kind of fault.

use nalgebra::{Quaternion, Vector3};

use super::*;
use crate::sample::message::{ABSENT, Body};
use crate::sim::{Noise, Preset, START};

fn at(seconds: f64, body: Body) -> Message {
    let stamp = START.plus_seconds(seconds);
    Message { stamp, received: stamp, frame: "".into(), body }
}

fn imu_reading(acceleration: Vector3<f64>, acceleration_variance: f64, angular_velocity_variance: f64) -> Body {
    Body::Imu { acceleration, angular_velocity: Vector3::zeros(), acceleration_variance, angular_velocity_variance }
}

fn imu(seconds: f64) -> Message {
    at(seconds, imu_reading(Vector3::z() * 9.81, 0.0, 0.0))
}

fn mag(seconds: f64) -> Message {
    at(seconds, Body::Mag { field: Vector3::x() * 5e-5 })
}

fn range(seconds: f64, beacon: &str, range: f64) -> Message {
    at(seconds, Body::Range { beacon: beacon.into(), range, min_range: 0.0, max_range: 0.0 })
}

/// Hundredths of a second.
fn ticks(span: std::ops::Range<i32>) -> impl Iterator<Item = f64> + Clone {
    span.map(|tick| f64::from(tick) / 100.0)
}

struct Passed {
    gate: Gate,
    events: Vec<Event>,
}

fn through(config: Config, lead: Sensor, messages: impl IntoIterator<Item = Message>) -> Passed {
    let (mut gate, mut events) = (Gate::new(config, lead), Vec::new());
    messages.into_iter().for_each(|message| gate.push(&message, &mut events));
    gate.flush(&mut events);
    Passed { gate, events }
}

fn pass(messages: impl IntoIterator<Item = Message>) -> Passed {
    through(Config::default(), Sensor::Imu, messages)
}

impl Passed {
    fn faults(&self) -> Vec<(Fault, u64)> {
        self.gate.notices().iter().map(|notice| (notice.fault, notice.count)).collect()
    }

    fn said(&self) -> String {
        self.gate.notices().iter().map(Notice::to_string).collect()
    }

    fn samples(&self) -> Vec<&Sample> {
        self.events
            .iter()
            .filter_map(|event| if let Event::Sample(sample) = event { Some(sample) } else { None })
            .collect()
    }

    fn stamps(&self) -> Vec<Stamp> {
        self.samples().iter().map(|sample| sample.stamp()).collect()
    }

    fn restarts(&self) -> usize {
        self.events.iter().filter(|event| **event == Event::Restart).count()
    }
}

fn stamps(seconds: impl Iterator<Item = f64>) -> Vec<Stamp> {
    seconds.map(|seconds| START.plus_seconds(seconds)).collect()
}

/// A scene with its accelerations, rates, fields and ranges multiplied.
fn rescaled(preset: Preset, factors: [f64; 4]) -> Vec<Message> {
    let mut messages = preset.scene(1).messages();
    for message in &mut messages {
        match &mut message.body {
            Body::Imu { acceleration, angular_velocity, .. } => {
                *acceleration *= factors[0];
                *angular_velocity *= factors[1];
            }
            Body::Mag { field } => *field *= factors[2],
            Body::Range { range, .. } => *range *= factors[3],
            _ => {}
        }
    }
    messages
}

#[test]
fn zero_stamps_give_way_to_the_time_of_receipt() {
    let seconds = || ticks(0..5).chain(ticks(30_000..30_005));
    let passed = pass(seconds().map(|seconds| Message { stamp: Stamp::default(), ..imu(seconds) }));
    assert_eq!(passed.stamps(), stamps(seconds()));
    assert_eq!(passed.faults(), [(Fault::ZeroStamp, 10), (Fault::Gap, 1)]);
}

#[test]
fn a_clock_that_starts_at_zero_is_believed() {
    let passed = pass(ticks(0..5).map(|seconds| Message { stamp: Stamp::from_seconds(seconds), ..imu(seconds) }));
    assert_eq!(passed.stamps(), ticks(0..5).map(Stamp::from_seconds).collect::<Vec<_>>());
    assert_eq!(passed.faults(), []);
}

#[test]
fn bursts_are_counted_and_can_be_spaced_evenly() {
    let bursts = || (0..100).map(|index| imu(f64::from(index / 5) * 0.05));
    let passed = pass(bursts());
    assert_eq!((passed.samples().len(), passed.faults()), (100, vec![(Fault::SharedStamp, 80)]));
    assert!(passed.said().contains("input.imu_period"));
    let spaced = through(Config { imu_period: Some(0.01), ..Config::default() }, Sensor::Imu, bursts());
    assert_eq!((spaced.stamps(), spaced.faults()), (stamps(ticks(0..100)), vec![]));
}

#[test]
fn a_late_sample_is_dropped_without_a_restart() {
    let passed = pass([0.0, 0.02, 0.01, 0.03].map(imu));
    assert_eq!((passed.samples().len(), passed.restarts(), passed.faults()), (3, 0, vec![(Fault::Late, 1)]));
}

#[test]
fn a_lone_wild_stamp_costs_only_its_own_sample() {
    for wild in [-1e6, 1e6] {
        let passed = pass(ticks(0..10).chain([wild]).chain(ticks(10..20)).map(imu));
        assert_eq!((passed.stamps(), passed.faults()), (stamps(ticks(0..20)), vec![(Fault::StrayStamp, 1)]));
    }
}

#[test]
fn a_looping_bag_restarts_once_and_loses_no_lead_sample() {
    let lap = || ticks(0..500).flat_map(|seconds| [mag(seconds), imu(seconds)]);
    let passed = pass(lap().chain(lap()));
    assert_eq!((passed.restarts(), passed.gate.counts(Sensor::Imu).used), (1, 1000));
    let second_lap = passed.events.split(|event| *event == Event::Restart).nth(1).unwrap();
    assert_eq!(second_lap, pass(lap()).events);
    assert!(passed.said().contains("jumped back by 5.0 s"));
}

#[test]
fn a_magnetometer_alone_restarts_too() {
    assert_eq!(pass(ticks(0..500).chain(ticks(0..500)).map(mag)).restarts(), 1);
}

#[test]
fn a_gap_is_measured_and_nothing_is_lost_to_it() {
    for length in [1.0, 3e7] {
        let passed = pass(ticks(0..100).chain(ticks(99..199).map(|seconds| seconds + length)).map(imu));
        assert_eq!((passed.samples().len(), passed.faults()), (200, vec![(Fault::Gap, 1)]));
        assert!(passed.said().contains(&format!("{length:.2} s")));
    }
}

#[test]
fn a_sensor_that_stops_is_named_and_the_others_go_on() {
    let heard =
        |silent: Sensor| {
            let all = ticks(0..2000).flat_map(|seconds| [imu(seconds), mag(seconds)]);
            pass(all.filter(|message| {
                message.sensor() != silent || !(5.0..15.0).contains(&message.stamp.seconds_since(START))
            }))
        };
    for silent in [Sensor::Imu, Sensor::Mag] {
        let passed = heard(silent);
        assert_eq!((passed.samples().len(), passed.restarts()), (3000, 0));
        assert_eq!(passed.faults(), [(Fault::Gap, 1), (Fault::Stopped, 1)]);
        assert!(passed.gate.notices().iter().all(|notice| notice.sensor == silent));
    }
}

#[test]
fn clocks_seconds_apart_are_measured_and_can_be_mended() {
    for (offset, words) in [(18.0, "18.0 s ahead of"), (-5.0, "5.0 s behind")] {
        let messages = || ticks(0..300).flat_map(|seconds| [imu(seconds), mag(seconds + offset)]);
        let said = pass(messages()).said();
        assert!(
            said.contains(words) && said.contains(&format!("add {:.1} to input.mag_time_offset", -offset)),
            "{said}"
        );
        let mended = through(Config { mag_time_offset: -offset, ..Config::default() }, Sensor::Imu, messages());
        assert_eq!(mended.faults(), []);
    }
}

#[test]
fn the_order_of_arrival_does_not_matter() {
    let messages = Preset::Robot.scene(1).messages();
    for lead in [Sensor::Imu, Sensor::Range] {
        let mut noise = Noise::new(1, 0);
        let delays = Sensor::ALL.map(|_| noise.uniform(0.0, 0.09));
        let mut delayed = messages.clone();
        delayed.sort_by_key(|message| message.stamp.plus_seconds(delays[message.sensor() as usize]));
        assert_ne!(delayed, messages);
        let events = |messages| through(Config::default(), lead, messages).events;
        assert!(events(delayed) == events(messages.clone()));
    }
}

#[test]
fn the_lead_never_waits() {
    let (mut gate, mut events) = (Gate::new(Config::default(), Sensor::Imu), Vec::new());
    for seconds in ticks(0..100) {
        gate.push(&mag(seconds), &mut events);
        gate.push(&imu(seconds), &mut events);
        assert!(
            matches!(events.last(), Some(Event::Sample(Sample::Imu(imu))) if imu.stamp == START.plus_seconds(seconds))
        );
    }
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
    let mut noise = Noise::new(1, 0);
    let passed = pass(ticks(0..500).map(|seconds| at(seconds, imu_reading(noise.vector(0.05), 0.0, 0.0))));
    assert_eq!((passed.samples().len(), passed.faults()), (0, vec![(Fault::GravityRemoved, 500)]));
}

#[test]
fn a_fall_is_not_a_wrong_unit() {
    let reading = |seconds: f64| Vector3::z() * if (5.0..7.0).contains(&seconds) { 0.02 } else { 9.81 };
    assert_eq!(pass(ticks(0..1000).map(|seconds| at(seconds, imu_reading(reading(seconds), 0.0, 0.0)))).faults(), []);
}

#[test]
fn unusable_values_are_skipped_and_counted() {
    let fix = |status, latitude, longitude, altitude, variance| Body::Fix {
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
    };
    let limited = |range| Body::Range { beacon: "a".into(), range, min_range: 0.5, max_range: 50.0 };
    for (body, fault) in [
        (imu_reading(Vector3::repeat(f64::NAN), 0.0, 0.0), Fault::NotFinite),
        (imu_reading(Vector3::repeat(1e300), 0.0, 0.0), Fault::Impossible),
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
    assert_eq!((passed.samples().len(), passed.gate.past_limit().unwrap().fault), (MAX_BEACONS, Fault::TooManyBeacons));
    assert_eq!(
        pass((0..60_000).map(|index| imu(f64::from(index) * 1e-6))).gate.past_limit().unwrap().fault,
        Fault::TooFast
    );
    assert_eq!(pass((0..60_000).map(|index| imu(f64::from(index) / 8000.0))).faults(), []);
}
