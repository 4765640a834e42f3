//! What the estimator gives after each sample.

use std::f64::consts::{FRAC_PI_2, TAU};

use nalgebra::{UnitQuaternion, Vector3};

use crate::sample::Stamp;

/// The standard deviation of an angle that could be anything: π/√3.
pub(super) const UNKNOWN_YAW_SIGMA: f64 = 1.813_799_364_234_217_8;
/// A converged heading is withdrawn at this many times `max_yaw_sigma`. The margin keeps it from
/// flickering, and lets it coast through a disturbance.
pub(super) const WITHDRAWAL: f64 = 3.0;

/// The orientation at one IMU sample. Angles are in radians.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The stamp of the sample.
    pub stamp: Stamp,
    /// From sensor axes to east, north and up.
    pub world_from_sensor: UnitQuaternion<f64>,
    /// The standard deviation about each horizontal axis.
    pub tilt_sigma: f64,
    /// The standard deviation about the vertical. That of a wholly unknown angle, π/√3, at most.
    pub yaw_sigma: f64,
    /// Which north the yaw refers to.
    pub north: North,
    /// How far magnetic north lies east of true north; zero unless `north` is true. It is already
    /// part of the orientation.
    pub declination: f64,
    /// What the gyro reads at rest, in rad/s and sensor axes.
    pub gyro_bias: Vector3<f64>,
    /// Whether the field is not to be trusted just now, so that the yaw is the gyro's.
    pub disturbed: bool,
    /// Whether the orientation may be used. With `use_mag` off, this speaks of the tilt alone.
    pub converged: bool,
}

impl Estimate {
    /// The direction of the sensor's x axis, counter-clockwise from east, from −π to π.
    pub fn yaw(&self) -> f64 {
        let q = &self.world_from_sensor;
        (2.0 * (q.i * q.j + q.w * q.k)).atan2(1.0 - 2.0 * (q.j * q.j + q.k * q.k))
    }

    /// The same direction as a compass shows it: clockwise from north, from 0 to 2π.
    pub fn bearing(&self) -> f64 {
        (FRAC_PI_2 - self.yaw() + TAU) % TAU
    }
}

/// What a yaw refers to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum North {
    /// Nothing: the yaw began anywhere and drifts with the gyro.
    Unobserved,
    /// Where the local field points.
    Magnetic,
    /// The geographic pole.
    True,
}

impl North {
    /// `unobserved`, `magnetic` or `true`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unobserved => "unobserved",
            Self::Magnetic => "magnetic",
            Self::True => "true",
        }
    }
}
