//! Notices streams that are not in SI units, from what physics allows them to read.

use std::ops::Range;

use nalgebra::Vector3;

use super::faults::{Fault, Faults};
use super::imu_scale::ImuScale;
use super::larger;
use crate::sample::message::Sensor;
use crate::sample::{Imu, MAX_ACCELERATION, MAX_ANGULAR_RATE, Sample, Stamp};

/// What an accelerometer under gravity reads most of the time, even when swung by hand, in m/s².
const ACCELERATIONS: Range<f64> = 3.0..100.0;
/// Below this typical acceleration no unit explains the reading: gravity is missing from it.
pub(super) const WITHOUT_GRAVITY: f64 = 0.7;
/// The mean deviation of the magnitude's logarithm that pure noise reaches, and a walk in g does not.
const RESTLESS: f64 = 0.3;
/// While velocity stays bounded, the mean magnitude of acceleration is gravity or more. A fall of four seconds in
/// ten brings it down to this, in m/s².
const LEAST_MEAN: f64 = 6.0;
/// From a shielded cabin to a large hard-iron offset, in tesla.
const FIELDS: Range<f64> = 1e-6..5e-3;
/// Radio ranges in metres stay below this, and ranges in millimetres above it.
const RANGES: Range<f64> = 0.0..500.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Units {
    acceleration: Magnitudes,
    scale: ImuScale,
    field: Magnitudes,
    range: Magnitudes,
    link: Magnitudes,
}

impl Units {
    /// Watches one sample, and says whether it may pass.
    pub fn admit(&mut self, sample: &Sample, faults: &mut Faults) -> bool {
        let (sensor, typical) = match sample {
            Sample::Imu(imu) => return self.admit_imu(imu, faults),
            Sample::MagneticField(mag) => (Sensor::Mag, self.field.add(mag.stamp, mag.field.norm(), FIELDS)),
            Sample::Range(range) => (Sensor::Range, self.range.add(range.stamp, range.range, RANGES)),
            Sample::Link(link) => (Sensor::Link, self.link.add(link.stamp, link.range, RANGES)),
            _ => return true,
        };
        self.passes(sensor, typical, faults)
    }

    #[inline(always)]
    pub fn admit_imu(&mut self, imu: &Imu, faults: &mut Faults) -> bool {
        self.scale.add(imu);
        let typical = self.acceleration.add(imu.stamp, imu.acceleration.norm(), ACCELERATIONS);
        let typical = if self.acceleration.implausible() { typical } else { self.acceleration.mean };
        let passes = (self.accelerometer().is_none() && !self.scale.is_in_degrees())
            || self.passes(Sensor::Imu, self.scale.wrong_gravity().unwrap_or(typical), faults);
        let exceeds = |reading: &Vector3<f64>, limit| reading.iter().any(|value| value.abs() > limit);
        let glitch = exceeds(&imu.acceleration, MAX_ACCELERATION)
            || imu.angular_velocity.as_ref().is_some_and(|rate| exceeds(rate, MAX_ANGULAR_RATE));
        if passes && glitch {
            faults.count(Sensor::Imu, Fault::Impossible);
        }
        passes && !glitch
    }

    /// Counts what is wrong with a sensor's units, and says whether its samples may pass all the same.
    #[inline(never)]
    fn passes(&self, sensor: Sensor, typical: f64, faults: &mut Faults) -> bool {
        let mut passes = true;
        for fault in self.verdicts(sensor).into_iter().flatten() {
            // The first few samples cannot tell these two apart.
            match fault {
                Fault::GravityRemoved => faults.rename(sensor, Fault::AccelerationUnit, fault),
                Fault::AccelerationUnit => faults.rename(sensor, Fault::GravityRemoved, fault),
                _ => {}
            }
            faults.measure(sensor, fault, typical);
            passes &= !fault.drops();
        }
        passes
    }

    /// What is wrong with a sensor's units. An IMU has two.
    pub fn verdicts(&self, sensor: Sensor) -> [Option<Fault>; 2] {
        match sensor {
            Sensor::Imu => [self.accelerometer(), self.scale.is_in_degrees().then_some(Fault::AngularVelocityUnit)],
            Sensor::Mag => [self.field.implausible().then_some(Fault::FieldUnit), None],
            Sensor::Range => [self.range.implausible().then_some(Fault::RangeUnit), None],
            Sensor::Link => [self.link.implausible().then_some(Fault::RangeUnit), None],
            _ => [None; 2],
        }
    }

    fn accelerometer(&self) -> Option<Fault> {
        let Magnitudes { typical, spread, mean, seconds, .. } = self.acceleration;
        if self.acceleration.implausible() {
            // In any unit gravity keeps the magnitude steady; without it, it is small and restless.
            let removed = typical < WITHOUT_GRAVITY || (typical < ACCELERATIONS.start && spread > RESTLESS);
            Some(if removed { Fault::GravityRemoved } else { Fault::AccelerationUnit })
        } else if self.scale.wrong_gravity().is_some() {
            Some(Fault::AccelerationUnit)
        } else {
            (seconds > 1.0 && mean < LEAST_MEAN).then_some(Fault::GravityRemoved)
        }
    }
}

/// A running vote on whether a stream's magnitudes lie where its SI unit puts them.
#[derive(Clone, Debug, Default)]
struct Magnitudes {
    count: f64,
    last: Stamp,
    /// The mean of the recent magnitudes, and the seconds that have gone into it.
    mean: f64,
    seconds: f64,
    share_outside: f64,
    outside: u64,
    /// The geometric mean of the recent magnitudes outside.
    typical: f64,
    /// The mean distance of their logarithms from that of `typical`.
    spread: f64,
}

impl Magnitudes {
    /// Seconds that the vote remembers: longer than a throw or a fall.
    const MEMORY: f64 = 10.0;
    /// The weight of one sample at most and at least, whatever its stamp says.
    const WEIGHTS: (f64, f64) = (5e-5, 0.05);
    const MAJORITY: f64 = 0.6;

    #[inline(always)]
    fn add(&mut self, stamp: Stamp, magnitude: f64, plausible: Range<f64>) -> f64 {
        let by_time = (stamp.seconds_since(self.last) / Self::MEMORY).clamp(Self::WEIGHTS.0, Self::WEIGHTS.1);
        self.last = stamp;
        self.count += 1.0;
        let outside = !plausible.contains(&magnitude);
        let weight = larger(by_time, 1.0 / self.count);
        self.mean += weight * (if magnitude < plausible.end { magnitude } else { plausible.end } - self.mean);
        self.seconds += if self.count > 1.0 { by_time * Self::MEMORY } else { 0.0 };
        self.share_outside += weight * (f64::from(outside) - self.share_outside);
        if outside {
            self.outside += 1;
            let weight = by_time.max(1.0 / self.outside as f64);
            let magnitude = magnitude.max(f64::MIN_POSITIVE);
            self.typical = self.typical.powf(1.0 - weight) * magnitude.powf(weight);
            self.spread += weight * ((magnitude.ln() - self.typical.ln()).abs() - self.spread);
        }
        self.typical
    }

    fn implausible(&self) -> bool {
        self.share_outside > Self::MAJORITY
    }
}
