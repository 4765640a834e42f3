//! Sensors that freeze, clip, spike or jump, and sound ones that look as if they did.

use std::f64::consts::TAU;

use nalgebra::{Isometry3, UnitQuaternion};

use super::*;
use crate::sample::{Imu, Odometry};

/// The simulated robot's messages, each changed by its time in seconds.
fn robot(mut change: impl FnMut(f64, &mut Body)) -> Vec<Message> {
    let mut messages = Preset::Robot.scene(1).messages();
    messages.iter_mut().for_each(|message| change(message.stamp.seconds_since(START), &mut message.body));
    messages
}

/// Accelerometer, gyro or magnetometer.
fn triad(body: &mut Body, which: usize) -> Option<&mut Vector3<f64>> {
    match (body, which) {
        (Body::Imu { acceleration: reading, .. }, 0)
        | (Body::Imu { angular_velocity: reading, .. }, 1)
        | (Body::Mag { field: reading }, 2) => Some(reading),
        _ => None,
    }
}

fn kinds(passed: &Passed) -> Vec<(Sensor, Fault)> {
    passed.gate.notices().iter().map(|notice| (notice.sensor, notice.fault)).collect()
}

fn imus(passed: &Passed) -> Vec<Imu> {
    let imu = |sample: &&Sample| if let Sample::Imu(imu) = sample { Some(*imu) } else { None };
    passed.samples().iter().filter_map(imu).collect()
}

fn poses(passed: &Passed) -> Vec<Odometry> {
    let pose = |sample: &&Sample| if let Sample::Odometry(pose) = sample { Some(*pose) } else { None };
    passed.samples().iter().filter_map(pose).collect()
}

fn reading(seconds: f64, acceleration: Vector3<f64>, angular_velocity: Vector3<f64>) -> Message {
    at(
        seconds,
        Body::Imu { acceleration, angular_velocity, acceleration_variance: 0.0, angular_velocity_variance: 0.0 },
    )
}

#[test]
fn a_frozen_sensor_or_axis_is_named_and_withheld_until_it_moves() {
    let faults =
        [(Sensor::Imu, Fault::Frozen), (Sensor::Imu, Fault::AngularVelocityFrozen), (Sensor::Mag, Fault::Frozen)];
    for (which, (sensor, fault)) in faults.into_iter().enumerate() {
        for (axes, until) in [(0..3, 200.0), (0..3, 60.0), (1..2, 60.0)] {
            let mut held = None;
            let passed = pass(robot(|seconds, body| {
                if let Some(reading) = triad(body, which).filter(|_| (40.0..until).contains(&seconds)) {
                    let held = *held.get_or_insert(*reading);
                    axes.clone().for_each(|axis| reading[axis] = held[axis]);
                }
            }));
            assert_eq!(kinds(&passed), [(sensor, fault)], "{which} {axes:?}");
            assert_eq!(passed.gate.frozen(sensor).is_some(), until > 120.0);
            let gives = |sample: &&Sample| match sample {
                Sample::Imu(imu) => which == 0 || (which == 1 && imu.angular_velocity.is_some()),
                other => which == 2 && matches!(other, Sample::MagneticField(_)),
            };
            let times: Vec<_> =
                passed.samples().into_iter().filter(gives).map(|sample| sample.stamp().seconds_since(START)).collect();
            assert!(!times.iter().any(|time| (41.5..until).contains(time)), "{which} {axes:?}");
            assert_eq!(times.iter().any(|time| (until..until + 0.1).contains(time)), until < 120.0);
        }
    }
}

#[test]
fn an_imu_that_freezes_in_a_jolt_is_not_blamed_for_its_units() {
    let mut noise = Noise::new(1, 0);
    let passed = pass(ticks(0..2000).map(|seconds| match seconds {
        ..1.0 => reading(seconds, Vector3::z() * 9.8 + noise.vector(3.0), noise.vector(0.5)),
        _ => reading(seconds, Vector3::z() * 15.0, Vector3::x() * 3.0),
    }));
    assert_eq!(kinds(&passed), [(Sensor::Imu, Fault::Frozen)]);
}

#[test]
fn sensors_that_repeat_themselves_at_rest_are_not_frozen() {
    let swing = |seconds: f64| (1.0 - seconds / 5.0).max(0.0) * (TAU * seconds).sin();
    let rounded = |vector: Vector3<f64>, count: f64| vector.map(|value| (value / count).round() * count);
    let mut noise = Noise::new(1, 0);
    // Free of noise, and then coarser than its noise.
    for (sigma, count) in [(0.0, 1e-9), (0.003, 0.04)] {
        let passed = pass(ticks(0..1000).map(|seconds| {
            let mut shaken = |size: f64| noise.vector(sigma * (1.0 + 50.0 * swing(seconds).abs())).add_scalar(size);
            let acceleration = rounded(shaken(swing(seconds)) + Vector3::z() * 9.8, count);
            reading(seconds, acceleration, rounded(shaken(0.1 * swing(seconds)), count))
        }));
        assert_eq!(kinds(&passed), []);
    }
    // Only one axis is coarser than its noise.
    let passed = pass(ticks(0..1000).map(|seconds| {
        let acceleration = noise.vector(0.1).xy().push(9.8 + 0.01 * seconds);
        reading(seconds, rounded(acceleration, 0.01), Vector3::zeros())
    }));
    assert_eq!(kinds(&passed), []);
    // A gyro with a dead band, one with a single axis, and a magnetometer that is polled faster than it measures.
    let mut held = (0.0, Vector3::zeros());
    let passed = pass(robot(|seconds, body| match body {
        Body::Imu { angular_velocity: rate, .. } => {
            *rate = Vector3::z() * if rate.z.abs() < 0.02 { 0.0 } else { rate.z }
        }
        Body::Mag { field } if seconds < held.0 => *field = held.1,
        Body::Mag { field } => held = (seconds + 1.0, *field),
        _ => {}
    }));
    assert_eq!(kinds(&passed), []);
}

#[test]
fn readings_at_the_end_of_the_range_are_marked() {
    let mut noise = Noise::new(1, 0);
    for (limit, faults) in [(19.6, vec![(Sensor::Imu, Fault::AccelerationClipped)]), (39.2, vec![])] {
        let passed = pass(ticks(0..1000).map(|seconds| {
            let acceleration = Vector3::z() * (9.8 + 14.0 * (TAU * 2.7 * seconds).sin()) + noise.vector(0.05);
            reading(seconds, acceleration.map(|value| value.min(limit)), noise.vector(0.01))
        }));
        assert_eq!(kinds(&passed), faults);
        for imu in &imus(&passed)[50..] {
            assert_eq!((imu.clipped.acceleration, imu.clipped.angular_velocity), (imu.acceleration.z == limit, false));
        }
    }
}

#[test]
fn a_field_at_the_end_of_the_range_is_skipped() {
    let mut noise = Noise::new(1, 0);
    let passed = pass(ticks(0..2000).map(|seconds| {
        let field = Vector3::new(3e-5 * (TAU * seconds / 2.0).sin(), 1e-5, -4e-5) + noise.vector(5e-7);
        at(seconds, Body::Mag { field: field.map(|value| value.min(2.7e-5)) })
    }));
    assert_eq!(kinds(&passed), [(Sensor::Mag, Fault::FieldClipped)]);
    let at_limit = |sample: &&Sample| matches!(sample, Sample::MagneticField(reading) if reading.field.x == 2.7e-5);
    // The first peaks may pass, while the range is not known yet.
    assert!(passed.faults()[0].1 > 140 && !passed.samples()[1000..].iter().any(at_limit));
}

#[test]
fn a_spike_is_mended_and_a_knock_is_not() {
    let sound = imus(&pass(robot(|_, _| {})));
    let faults = [
        (Sensor::Imu, Fault::AccelerationSpike),
        (Sensor::Imu, Fault::AngularVelocitySpike),
        (Sensor::Mag, Fault::FieldSpike),
    ];
    for (which, size) in [(0, 39.2), (1, -8.7), (2, 4e-4)] {
        let mut count = 0;
        let passed = pass(robot(|_, body| {
            if let Some(reading) = triad(body, which) {
                count += 1;
                reading.y += if count % 700 == 0 { size } else { 0.0 };
            }
        }));
        assert_eq!((kinds(&passed), passed.faults()[0].1), (vec![faults[which]], count / 700));
        for (found, sound) in imus(&passed).iter().zip(&sound) {
            assert!((found.acceleration - sound.acceleration).norm() < 0.5, "{found:?}");
            assert!((found.angular_velocity.unwrap() - sound.angular_velocity.unwrap()).norm() < 0.05, "{found:?}");
        }
    }
    let ringing = |seconds: f64| {
        if seconds < 50.0 { 0.0 } else { 60.0 * (-0.7f64).powi(((seconds - 50.0) * 100.0).round() as i32) }
    };
    let passed =
        pass(robot(|seconds, body| triad(body, 0).into_iter().for_each(|reading| reading.x += ringing(seconds))));
    assert_eq!((kinds(&passed), imus(&passed).len()), (vec![], sound.len()));
    for (found, sound) in imus(&passed).iter().zip(&sound) {
        assert_eq!(found.acceleration.x, sound.acceleration.x + ringing(sound.stamp.seconds_since(START)));
    }
}

#[test]
fn odometry_is_joined_up_where_it_restarts_or_jumps() {
    let sound = poses(&pass(robot(|_, _| {})));
    let isometry = |pose: &Odometry| Isometry3::from_parts(pose.position.into(), pose.odom_from_vehicle);
    let restart = isometry(sound.iter().find(|pose| pose.stamp >= START.plus_seconds(44.0)).unwrap()).inverse();
    let shift = Isometry3::translation(0.0, 1.5, 0.0);
    for (jump, span) in [(restart, 44.0..200.0), (shift, 44.0..200.0), (shift, 44.0..44.01), (shift, 44.0..50.0)] {
        let passed = pass(robot(|seconds, body| {
            if let (Body::Odometry { position, orientation, .. }, true) = (body, span.contains(&seconds)) {
                let moved =
                    jump * Isometry3::from_parts((*position).into(), UnitQuaternion::from_quaternion(*orientation));
                (*position, *orientation) = (moved.translation.vector, *moved.rotation);
            }
        }));
        assert_eq!(kinds(&passed), [(Sensor::Odometry, Fault::PoseJump)], "{span:?}");
        for (found, sound) in poses(&passed).iter().zip(&sound) {
            assert!((found.position - sound.position).norm() < 0.1, "{span:?}: {found:?} is not {sound:?}");
            let jumped = if span.contains(&found.stamp.seconds_since(START)) { jump } else { Isometry3::identity() };
            approx::assert_abs_diff_eq!(
                (found.joint * jumped * isometry(sound)).to_matrix(),
                isometry(found).to_matrix(),
                epsilon = 1e-9
            );
        }
    }
}

#[test]
fn a_fast_vehicle_with_gaps_and_uneven_stamps_does_not_jump() {
    let mut noise = Noise::new(1, 0);
    let passed = pass((0..600).filter(|tick| !(200..250).contains(tick)).map(|tick| {
        let (seconds, orientation) = (f64::from(tick) / 10.0, Quaternion::identity());
        let position = Vector3::x() * (20.0 * seconds + 40.0 * (seconds / 3.0).sin());
        at(
            seconds + noise.uniform(0.0, 0.099),
            Body::Odometry { child_frame: "".into(), position, orientation, variance: 0.0 },
        )
    }));
    assert_eq!(kinds(&passed), [(Sensor::Odometry, Fault::Gap)]);
}

#[test]
fn whole_second_stamps_are_spread_but_slow_rounds_are_not() {
    let heard = |tick: u32, seconds: f64| {
        range(seconds, ["a", "b", "c", "d"][tick as usize % 4], 2.0 + f64::from(tick) / 100.0)
    };
    let passed = through(Config::default(), Sensor::Range, (0..200).map(|tick| heard(tick, f64::from(tick / 10))));
    assert_eq!(kinds(&passed), [(Sensor::Range, Fault::CoarseStamp)]);
    for (found, truth) in passed.stamps().iter().zip(stamps((0..200).map(|tick| f64::from(tick) / 10.0))).skip(10) {
        assert!(found.seconds_since(truth).abs() < 1e-6);
    }
    let rounds = through(Config::default(), Sensor::Range, (0..200).map(|tick| heard(tick, f64::from(tick / 4))));
    assert_eq!((kinds(&rounds), rounds.stamps()), (vec![], stamps((0..200).map(|tick| f64::from(tick / 4)))));
}

#[test]
fn a_brisk_multirotor_is_not_held_back() {
    // It rolls from side to side by 35°, with just the thrust that holds its height.
    let passed = pass(ticks(0..3000).map(|seconds| {
        let (roll, rate) = (0.6 * (4.0 * seconds).sin(), 2.4 * (4.0 * seconds).cos());
        reading(seconds, Vector3::z() * 9.81 / roll.cos(), Vector3::x() * rate)
    }));
    assert_eq!(kinds(&passed), []);
}

#[test]
fn brisk_motion_without_gravity_is_named() {
    let swing = |seconds: f64| {
        Vector3::new(3.0 + 2.0 * (4.0 * seconds).sin(), 2.0 * (4.0 * seconds).cos(), 2.0 * (5.0 * seconds).sin())
    };
    let passed = pass(ticks(0..2000).map(|seconds| reading(seconds, swing(seconds), Vector3::zeros())));
    assert_eq!(passed.gate.wrong_unit(Sensor::Imu).unwrap().fault, Fault::GravityRemoved);
    assert!(passed.samples().len() < 110);
}

#[test]
fn two_wrong_units_are_named_at_once() {
    let passed = pass(rescaled(Preset::Tumble, [1.0 / 9.81, 1f64.to_degrees(), 1.0, 1.0]));
    assert_eq!(kinds(&passed), [(Sensor::Imu, Fault::AccelerationUnit), (Sensor::Imu, Fault::AngularVelocityUnit)]);
}

#[test]
fn integer_coordinates_are_named_with_their_scale() {
    let fix = || {
        [at(
            0.0,
            Body::Fix {
                status: 0,
                latitude: -33.9e7,
                longitude: 151.2e7,
                altitude: 5.0,
                variance: Vector3::zeros(),
                utc: None,
            },
        )]
    };
    assert!(pass(fix()).said().contains("input.coordinate_scale=1e-7"));
    let mended = through(Config { coordinate_scale: 1e-7, ..Config::default() }, Sensor::Imu, fix());
    assert!(
        matches!(mended.samples()[..], [Sample::Fix(fix)] if (fix.latitude + 33.9).abs() + (fix.longitude - 151.2).abs() < 1e-9)
    );
}

#[test]
fn a_field_that_never_has_a_z_passes_and_one_that_loses_it_does_not() {
    let field = |seconds, z| at(seconds, Body::Mag { field: Vector3::new(2e-5, 1e-5, z) });
    let flat = pass([field(0.0, f64::NAN), field(0.1, f64::NAN)]);
    assert_eq!((flat.samples().len(), flat.faults()), (2, vec![(Fault::TwoAxisField, 1)]));
    assert_eq!(pass([field(0.0, 4e-5), field(0.1, f64::NAN)]).faults(), [(Fault::NotFinite, 1)]);
}

#[test]
fn imu_axes_reorder_both_of_its_sensors() {
    let config = Config { imu_axes: "z,-x,y".parse().unwrap(), ..Config::default() };
    let [imu] = imus(&through(config, Sensor::Imu, [reading(0.0, Vector3::new(1.0, 9.0, 3.0), Vector3::x())]))[..]
    else {
        panic!()
    };
    assert_eq!((imu.acceleration, imu.angular_velocity), (Vector3::new(3.0, -1.0, 9.0), Some(-Vector3::y())));
}
