//! Notices streams that are not in SI units, from what physics allows them to read.

use std::ops::Range;

use nalgebra::Vector3;

use super::faults::{Fault, Faults};
use crate::sample::message::Sensor;
use crate::sample::{Imu, Sample, Stamp};

/// What an accelerometer under gravity reads most of the time, even when swung by hand, in m/s².
const ACCELERATIONS: Range<f64> = 3.0..100.0;
/// Below this typical acceleration no unit explains the reading: gravity is missing from it.
const WITHOUT_GRAVITY: f64 = 0.7;
/// From a shielded cabin to a large hard-iron offset, in tesla.
const FIELDS: Range<f64> = 1e-6..5e-3;
/// Radio ranges in metres stay below this, and ranges in millimetres above it.
const RANGES: Range<f64> = 0.0..500.0;
/// Beyond any accelerometer (m/s²) or gyro (rad/s) on a robot: such a sample is a glitch.
const MAX_ACCELERATION: f64 = 4000.0;
const MAX_RATE: f64 = 400.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Units {
    acceleration: Magnitudes,
    rate: RateAgainstTilt,
    field: Magnitudes,
    range: Magnitudes,
}

impl Units {
    /// Watches one sample, and says whether it may pass.
    pub fn admit(&mut self, sample: &Sample, faults: &mut Faults) -> bool {
        let (sensor, typical) = match sample {
            Sample::Imu(imu) => {
                self.rate.add(imu);
                (Sensor::Imu, self.acceleration.add(imu.stamp, imu.acceleration.norm(), ACCELERATIONS))
            }
            Sample::MagneticField(mag) => (Sensor::Mag, self.field.add(mag.stamp, mag.field.norm(), FIELDS)),
            Sample::Range(range) => (Sensor::Range, self.range.add(range.stamp, range.range, RANGES)),
            _ => return true,
        };
        let glitch = matches!(sample, Sample::Imu(imu) if imu.acceleration.amax() > MAX_ACCELERATION
            || imu.angular_velocity.is_some_and(|rate| rate.amax() > MAX_RATE));
        let fault = self.verdict(sensor).or(glitch.then_some(Fault::Impossible));
        if let Some(fault) = fault {
            faults.measure(sensor, fault, typical);
        }
        !fault.is_some_and(Fault::drops)
    }

    pub fn verdict(&self, sensor: Sensor) -> Option<Fault> {
        match sensor {
            Sensor::Imu if self.acceleration.implausible() => {
                // In g the magnitude is near 1; without gravity it is anything small.
                let typical = self.acceleration.typical;
                let removed = typical < WITHOUT_GRAVITY || (1.5..ACCELERATIONS.start).contains(&typical);
                Some(if removed { Fault::GravityRemoved } else { Fault::AccelerationUnit })
            }
            Sensor::Imu => self.rate.in_degrees.then_some(Fault::AngularVelocityUnit),
            Sensor::Mag => self.field.implausible().then_some(Fault::FieldUnit),
            Sensor::Range => self.range.implausible().then_some(Fault::RangeUnit),
            _ => None,
        }
    }
}

/// A running vote on whether a stream's magnitudes lie where its SI unit puts them.
#[derive(Clone, Debug, Default)]
struct Magnitudes {
    count: u64,
    last: Stamp,
    share_outside: f64,
    outside: u64,
    /// The geometric mean of the recent magnitudes outside.
    typical: f64,
}

impl Magnitudes {
    /// Seconds that the vote remembers: longer than a throw or a fall.
    const MEMORY: f64 = 10.0;
    /// The weight of one sample at most and at least, whatever its stamp says.
    const WEIGHTS: (f64, f64) = (5e-5, 0.05);
    const MAJORITY: f64 = 0.6;

    fn add(&mut self, stamp: Stamp, magnitude: f64, plausible: Range<f64>) -> f64 {
        let by_time = (stamp.seconds_since(self.last) / Self::MEMORY).clamp(Self::WEIGHTS.0, Self::WEIGHTS.1);
        self.last = stamp;
        self.count += 1;
        let outside = !plausible.contains(&magnitude);
        self.share_outside += by_time.max(1.0 / self.count as f64) * (f64::from(outside) - self.share_outside);
        if outside {
            self.outside += 1;
            let weight = by_time.max(1.0 / self.outside as f64);
            self.typical = self.typical.powf(1.0 - weight) * magnitude.max(f64::MIN_POSITIVE).powf(weight);
        }
        self.typical
    }

    fn implausible(&self) -> bool {
        self.share_outside > Self::MAJORITY
    }
}

/// Holds the tilting that the gyro claims against the tilting that the accelerometer saw.
///
/// Rates in deg/s claim 57 times too much. A true rate claims about as much or, under linear
/// acceleration, less.
#[derive(Clone, Debug, Default)]
struct RateAgainstTilt {
    block: Option<Block>,
    previous_up: Option<Vector3<f64>>,
    blocks: u32,
    claimed_tilt: f64,
    claimed_turn: f64,
    seen_tilt: f64,
    in_degrees: bool,
}

#[derive(Clone, Debug)]
struct Block {
    start: Stamp,
    acceleration: Vector3<f64>,
    rate: Vector3<f64>,
    count: f64,
}

impl RateAgainstTilt {
    /// Seconds averaged into one block, which takes out vibration.
    const BLOCK: f64 = 0.1;
    const BLOCKS_PER_VERDICT: u32 = 20;
    /// Mean rates in rad/s that neither gyro bias nor a banked turn reaches: of tilting, and of
    /// any turning (three turns a second).
    const LEAST_TILT_RATE: f64 = 1.0;
    const LEAST_TURN_RATE: f64 = 19.0;
    /// How many times the claim must exceed what was seen: midway between 1 and 57, by ratio.
    const EXCESS: f64 = 8.0;

    fn add(&mut self, imu: &Imu) {
        let Some(rate) = imu.angular_velocity.filter(|_| !self.in_degrees) else { return };
        let zero = Vector3::zeros();
        let block = self.block.get_or_insert(Block { start: imu.stamp, acceleration: zero, rate: zero, count: 0.0 });
        block.acceleration += imu.acceleration;
        // A lone glitch must not outvote two seconds of good samples.
        block.rate += rate.cap_magnitude(MAX_RATE / 10.0);
        block.count += 1.0;
        let span = imu.stamp.seconds_since(block.start);
        if (0.0..Self::BLOCK).contains(&span) {
            return;
        }
        let (up, rate) = (block.acceleration.try_normalize(0.0), block.rate / block.count);
        self.block = None;
        let previous = std::mem::replace(&mut self.previous_up, up);
        let Some((up, previous)) = up.zip(previous).filter(|_| (0.0..3.0 * Self::BLOCK).contains(&span)) else {
            return;
        };
        self.claimed_tilt += rate.cross(&up).norm() * span;
        self.claimed_turn += rate.norm() * span;
        self.seen_tilt += up.angle(&previous);
        self.blocks += 1;
        if self.blocks == Self::BLOCKS_PER_VERDICT {
            let seconds = Self::BLOCK * f64::from(self.blocks);
            let exceeds = |claim: f64, least: f64| claim > least * seconds && claim > Self::EXCESS * self.seen_tilt;
            let in_degrees =
                exceeds(self.claimed_tilt, Self::LEAST_TILT_RATE) || exceeds(self.claimed_turn, Self::LEAST_TURN_RATE);
            *self = Self { in_degrees, ..Self::default() };
        }
    }
}
