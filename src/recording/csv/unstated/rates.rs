//! Whether angular rates that state no unit are in deg/s.
//!
//! The gate objects where rates claim far more turning than the accelerometer saw. A stretch of spoilt rates does
//! that too, so its objections are weighed against what the rest of the file shows.

use std::ops::ControlFlow;

use nalgebra::Vector3;

use crate::recording::csv::plan::Plan;
use crate::recording::csv::reading::merge;
use crate::recording::csv::series::Series;
use crate::recording::fields::dead_reckoning::DeadReckoning;
use crate::recording::fields::units::DEGREE;
use crate::recording::options::Options;
use crate::sample::Stamp;
use crate::sample::gate::{CALM, Config, Event, Fault, Gate};
use crate::sample::message::{Body, Message, Sensor};

/// Seconds averaged into one block, which takes out vibration.
const BLOCK: f64 = 0.2;
const BLOCKS_PER_WINDOW: u32 = 10;
/// A unit explains a window if its rates leave less than this share of the squared tilting that the accelerometer saw.
const UNEXPLAINED: f64 = 0.5;
/// Objections that are more than so many seconds apart are not of one stretch.
const ONE_STRETCH: f64 = 10.0;

pub(super) fn are_in_degrees(plans: &[&Plan], all: &[Series], options: &Options) -> bool {
    let (mut objections, mut tilting) = (Objections::new(), Tilting::default());
    merge(plans, all, &[Sensor::Imu], options, &mut DeadReckoning::default(), &mut |message, _| {
        if let Body::Imu { acceleration, angular_velocity, .. } = message.body
            && tilting.add(message.stamp, acceleration, angular_velocity)
        {
            objections.ask(message.stamp);
        }
        objections.push(message);
        ControlFlow::Continue(())
    });
    let Tilting { explained: [by_radians, by_degrees], windows, calm, .. } = tilting;
    if objections.count == 0 || by_radians != by_degrees {
        return objections.count > 0 && by_degrees > by_radians;
    }
    // On level ground nothing tilts. One short stretch then decides only if the gyro is never as calm as in rad/s.
    objections.stretches > 1 || 2 * objections.count > windows || calm == 0
}

/// How often the gate finds the rates too large. It starts afresh after each time, since it would keep its verdict.
struct Objections {
    gate: Gate,
    events: Vec<Event>,
    count: u32,
    stretches: u32,
    latest: Option<Stamp>,
}

impl Objections {
    fn new() -> Self {
        Self {
            gate: Gate::new(Config::default(), Sensor::Imu),
            events: Vec::new(),
            count: 0,
            stretches: 0,
            latest: None,
        }
    }

    fn push(&mut self, message: &Message) {
        self.gate.push(message, &mut self.events);
        self.events.clear();
    }

    fn ask(&mut self, now: Stamp) {
        if self.gate.notices().iter().any(|notice| notice.fault == Fault::AngularVelocityUnit) {
            let is_new = self.latest.is_none_or(|latest| now.seconds_since(latest).abs() > ONE_STRETCH);
            let (count, stretches) = (self.count + 1, self.stretches + u32::from(is_new));
            *self = Self { count, stretches, latest: Some(now), ..Self::new() };
        }
    }
}

/// Holds the change of "up" in the sensor's axes against what the rates predict in either unit.
#[derive(Default)]
struct Tilting {
    block: Option<Block>,
    /// The direction of acceleration in the block before, and the angle that the rates sum to over it.
    previous: Option<(Vector3<f64>, Vector3<f64>)>,
    window: Window,
    windows: u32,
    /// The windows that rad/s explain, and those that deg/s do.
    explained: [u32; 2],
    /// The windows in which the rates claim no tilting.
    calm: u32,
}

#[derive(Default)]
struct Block {
    start: Stamp,
    acceleration: Vector3<f64>,
    rate: Vector3<f64>,
    tilt_rate: f64,
    count: f64,
}

/// Sums over its blocks.
#[derive(Default)]
struct Window {
    blocks: u32,
    seen: f64,
    left: [f64; 2],
    tilt_rate: f64,
}

impl Tilting {
    /// Says whether the sample ended a block.
    fn add(&mut self, stamp: Stamp, acceleration: Vector3<f64>, rate: Vector3<f64>) -> bool {
        let tilt_rate = rate.cross(&acceleration).norm() / acceleration.norm();
        if !tilt_rate.is_finite() {
            return false;
        }
        let block = self.block.get_or_insert_with(|| Block { start: stamp, ..Block::default() });
        block.acceleration += acceleration;
        block.rate += rate;
        block.tilt_rate += tilt_rate;
        block.count += 1.0;
        let seconds = stamp.seconds_since(block.start);
        let Some(block) = self.block.take_if(|_| !(0.0..BLOCK).contains(&seconds)) else { return false };
        let (up, angle) = (block.acceleration.normalize(), block.rate / block.count * seconds);
        if let Some((before, earlier_angle)) = self.previous.replace((up, angle)) {
            // A direction that is fixed in the world turns against the sensor.
            let (seen, claimed) = (up - before, (up + before).cross(&(angle + earlier_angle)) / 4.0);
            self.window.seen += seen.norm_squared();
            self.window.left[0] += (seen - claimed).norm_squared();
            self.window.left[1] += (seen - claimed * DEGREE).norm_squared();
            self.window.tilt_rate += block.tilt_rate / block.count;
            self.window.blocks += 1;
        }
        if self.window.blocks == BLOCKS_PER_WINDOW {
            let Window { seen, left, tilt_rate, .. } = std::mem::take(&mut self.window);
            self.explained
                .iter_mut()
                .zip(left)
                .for_each(|(count, left)| *count += u32::from(left < UNEXPLAINED * seen));
            // Some chips give exact zeros at rest, in any unit.
            self.calm += u32::from(tilt_rate > 0.0 && tilt_rate < CALM * f64::from(BLOCKS_PER_WINDOW));
            self.windows += 1;
        }
        true
    }
}
