//! One test for each kind of fault.

mod clocks;
mod health;
mod values;

use nalgebra::{Quaternion, Vector3};

use super::*;
use crate::sample::Stamp;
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
    at(seconds, Body::range(beacon, None, range))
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
