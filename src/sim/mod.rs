//! Seeded scenes with ground truth: a [`Motion`] watched by a [`Rig`] of imperfect sensors.

mod motion;
mod movers;
mod radios;
mod rig;
mod scenes;
#[cfg(test)]
mod tests;

use nalgebra::{UnitQuaternion, Vector3};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

pub use motion::{Motion, Profile};
pub use radios::RangingModel;
pub(crate) use rig::ORIGIN;
pub use rig::{BarometerModel, GnssModel, ImuModel, MagnetometerModel, OdometryModel, Rig};
pub use scenes::Preset;

use crate::sample::gate::{self, Event, Gate};
use crate::sample::message::{Message, Sensor};
use crate::sample::{STANDARD_GRAVITY, Sample, Stamp, Tag, metres_per_degree};

/// When every scene begins: 2026-01-01 00:00 UTC.
pub const START: Stamp = Stamp::from_nanos(1_767_225_600_000_000_000);

/// A motion, the sensors that watch it, and the seed of their noise.
pub struct Scene {
    pub motion: Motion,
    pub rig: Rig,
    pub seed: u64,
}

impl Scene {
    /// What the sensors report, in order of stamp.
    pub fn messages(&self) -> Vec<Message> {
        self.rig.record(&self.motion, self.seed)
    }

    /// The same after the gate, as an estimator gets it: aids trail the IMU, or else the ranges.
    pub fn samples(&self) -> Vec<Sample> {
        self.samples_led_by(if self.rig.imu.is_some() { Sensor::Imu } else { Sensor::Range })
    }

    /// The same for an estimator whose main sensor is `lead`.
    pub fn samples_led_by(&self, lead: Sensor) -> Vec<Sample> {
        let mut gate = Gate::new(gate::Config::default(), lead);
        let mut events = Vec::new();
        self.messages().iter().for_each(|message| gate.push(message, &mut events));
        gate.flush(&mut events);
        events
            .into_iter()
            .filter_map(|event| if let Event::Sample(sample) = event { Some(sample) } else { None })
            .collect()
    }

    /// The true orientation of the IMU, against true north.
    pub fn world_from_sensor(&self, stamp: Stamp) -> UnitQuaternion<f64> {
        self.motion.world_from_body(stamp.seconds_since(START)) * self.rig.body_from_sensor
    }

    /// True gravity, pointing down, in sensor axes.
    pub fn gravity(&self, stamp: Stamp) -> Vector3<f64> {
        self.world_from_sensor(stamp).inverse() * Vector3::new(0.0, 0.0, -STANDARD_GRAVITY)
    }

    /// The true position of the ranging tag; of several, the first.
    pub fn tag_position(&self, stamp: Stamp) -> Vector3<f64> {
        let lever_arm = self.rig.ranging.as_ref().map_or(Vector3::zeros(), |ranging| ranging.all_tags()[0].lever_arm);
        self.motion.point(stamp.seconds_since(START), &lever_arm)
    }

    /// The true lever arms: in the IMU's axes, or in the body's where there is no IMU.
    pub fn tags(&self) -> Vec<Tag> {
        let turn = self.rig.imu.as_ref().map(|_| self.rig.body_from_sensor.inverse()).unwrap_or_default();
        let tags = self.rig.ranging.iter().flat_map(RangingModel::all_tags);
        tags.map(|tag| Tag::new(tag.name, turn * tag.lever_arm)).collect()
    }
}

/// Where a place on the Earth is in the world of every scene.
pub fn world_position(latitude: f64, longitude: f64, altitude: f64) -> Vector3<f64> {
    let (east, north) = metres_per_degree(ORIGIN.0);
    Vector3::new(east * (longitude - ORIGIN.1), north * (latitude - ORIGIN.0), altitude - ORIGIN.2)
}

/// Random numbers that are the same on every machine.
pub struct Noise(rand_pcg::Pcg64);

impl Noise {
    /// `stream` keeps the users of one seed independent of each other.
    pub fn new(seed: u64, stream: u64) -> Self {
        Self(rand_pcg::Pcg64::seed_from_u64(seed.wrapping_mul(1009).wrapping_add(stream)))
    }

    pub fn uniform(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.random::<f64>()
    }

    pub fn normal(&mut self, sigma: f64) -> f64 {
        sigma * self.0.sample::<f64, _>(StandardNormal)
    }

    pub fn vector(&mut self, sigma: f64) -> Vector3<f64> {
        Vector3::from_fn(|_, _| self.normal(sigma))
    }

    /// Any rotation, all equally likely.
    pub fn rotation(&mut self) -> UnitQuaternion<f64> {
        UnitQuaternion::from_quaternion(nalgebra::Quaternion::from_parts(self.normal(1.0), self.vector(1.0)))
    }
}
