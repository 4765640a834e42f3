//! One sensor, or one part of an IMU, that a file or topic can give; and its values as a message.

use std::sync::Arc;

use nalgebra::{Quaternion, UnitQuaternion, Vector3};

use super::label::Label;
use super::rating::{HINTS, rating};
use super::units::Unit;
use crate::recording::error::excerpt;
use crate::sample::Stamp;
use crate::sample::message::{ABSENT, Body, Sensor};

/// The most values of any part.
pub const MOST_KEYS: usize = 18;

/// The places of some of the keys of a fix.
pub mod fix {
    pub const FIX_TYPE: usize = 11;
    pub const STATUS: usize = 12;
    pub const UTC: usize = 13;
    /// From here on, all are flags.
    pub const FIX_OK: usize = 14;
    pub const VELOCITY_OK: usize = 15;
    pub const NORTH_SOUTH: usize = 16;
    pub const EAST_WEST: usize = 17;
}

/// The places of the keys of odometry that is no pose.
pub mod twist {
    pub const FORWARD: usize = 8;
    pub const TURN: usize = 9;
    pub const LATERAL: usize = 10;
}

/// The place of the standard deviation among the keys of odometry.
pub const POSITION_SIGMA: usize = 11;

/// The type of fix by which u-blox says that it has only the time. MAVLink and PX4 mean an RTK fix by it.
const TIME_ONLY: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// An accelerometer, with the gyro if that has the same stamps.
    Imu,
    Gyro,
    /// What must be added to an acceleration from which it was removed.
    Gravity,
    Mag,
    Fix,
    Odometry,
    Pose,
    /// A pressure, or a height that was made of one.
    Height,
    Link,
    Tdoa,
    Range,
}

impl Part {
    /// Its values, as `--fields` and the documented files call them.
    pub const fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Imu => &["ax", "ay", "az", "gx", "gy", "gz"],
            Self::Gyro => &["gx", "gy", "gz"],
            Self::Gravity => &["gravity"; 3],
            Self::Mag => &["mx", "my", "mz"],
            Self::Fix => &[
                "latitude",
                "longitude",
                "altitude",
                "speed",
                "course",
                "climb",
                "horizontal_sigma",
                "vertical_sigma",
                "v_east",
                "v_north",
                "v_down",
                "fix_type",
                "status",
                "utc_usec",
                "fix_ok",
                "velocity_ok",
                "north_south",
                "east_west",
            ],
            Self::Odometry => &[
                "x",
                "y",
                "z",
                "qw",
                "qx",
                "qy",
                "qz",
                "yaw",
                "forward_speed",
                "turn_rate",
                "lateral_speed",
                "position_sigma",
            ],
            Self::Pose => &["x", "y", "z", "qw", "qx", "qy", "qz", "yaw"],
            Self::Height => &["pressure", "height"],
            Self::Link => &["range"],
            Self::Tdoa => &["difference"],
            Self::Range => &["range", HINTS[0].0, HINTS[1].0, HINTS[2].0, HINTS[3].0, HINTS[4].0, HINTS[5].0],
        }
    }

    /// How many of the keys must be there.
    pub const fn required(self) -> usize {
        match self {
            Self::Height => 0,
            Self::Link | Self::Tdoa | Self::Range => 1,
            Self::Fix | Self::Odometry | Self::Pose => 2,
            _ => 3,
        }
    }

    /// The sensor that it serves. A fix brings its velocity.
    pub const fn sensor(self) -> Sensor {
        match self {
            Self::Imu | Self::Gyro | Self::Gravity => Sensor::Imu,
            Self::Mag => Sensor::Mag,
            Self::Fix => Sensor::Fix,
            Self::Odometry => Sensor::Odometry,
            Self::Pose => Sensor::Pose,
            Self::Height => Sensor::Height,
            Self::Link => Sensor::Link,
            Self::Tdoa => Sensor::Tdoa,
            Self::Range => Sensor::Range,
        }
    }

    /// Whether it names two beacons.
    pub fn is_pair(self) -> bool {
        matches!(self, Self::Link | Self::Tdoa)
    }

    /// The frame of messages that state none.
    pub const fn frame(self) -> &'static str {
        self.sensor().description().frame
    }
}

/// The keys of `--fields` that bear on a sensor.
pub fn keys_of(sensor: Sensor) -> String {
    match sensor {
        Sensor::Imu => Part::Imu.keys().join(" ") + " accel gyro gravity",
        Sensor::Mag => Part::Mag.keys().join(" ") + " mag",
        Sensor::Fix | Sensor::Velocity => Part::Fix.keys().join(" "),
        Sensor::Odometry => Part::Odometry.keys().join(" "),
        Sensor::Pose => Part::Pose.keys().join(" "),
        Sensor::Height => Part::Height.keys().join(" "),
        Sensor::Link => "other".into(),
        Sensor::Tdoa => "reference difference".into(),
        Sensor::Range => "range beacon array".into(),
    }
}

/// A column or field that was taken for a key.
#[derive(Clone, Debug, PartialEq)]
pub struct Pick {
    pub place: usize,
    pub unit: Unit,
}

impl Pick {
    pub fn plain(place: usize) -> Self {
        Self { place, unit: Unit::Unstated }
    }

    /// As `--fields` takes it.
    pub fn spelled(&self, labels: &[Label]) -> String {
        let scale = match self.unit.factor() {
            1.0 => String::new(),
            factor if factor.abs() < 1e-3 => format!("*{:e}", factor as f32),
            factor => format!("*{}", factor as f32),
        };
        excerpt(&labels[self.place].text) + &scale
    }
}

#[derive(Clone, Debug)]
pub struct Offer {
    pub part: Part,
    /// One for each of the part's keys.
    pub picks: Vec<Option<Pick>>,
    /// Whether the user named it.
    pub stated: bool,
    /// How sure its names are. Lower is surer.
    pub rank: usize,
    /// Whether it is called linear, free or the like.
    pub gravity_free: bool,
    /// Whether its types of fix are those of u-blox.
    pub is_ublox: bool,
}

impl Offer {
    pub fn new(part: Part, mut picks: Vec<Option<Pick>>) -> Self {
        picks.resize(part.keys().len(), None);
        Self { part, picks, stated: false, rank: 0, gravity_free: false, is_ublox: false }
    }

    /// The keys that it cannot do without, and has not.
    pub fn lacks(&self) -> Vec<&'static str> {
        if self.is_twist() {
            return Vec::new();
        }
        let absent = |range: std::ops::Range<usize>| range.filter(|at| !self.has(*at)).map(|at| self.part.keys()[at]);
        let unturned = matches!(self.part, Part::Odometry | Part::Pose) && !self.has(7);
        absent(0..self.part.required()).chain(absent(if unturned { 3..7 } else { 0..0 })).collect()
    }

    pub fn has(&self, key: usize) -> bool {
        self.picks[key].is_some()
    }

    /// Takes in a gyro that has the same stamps as this accelerometer.
    pub fn absorb(&mut self, gyro: &Self) {
        if (self.part, gyro.part) == (Part::Imu, Part::Gyro) {
            self.picks[3..].clone_from_slice(&gyro.picks);
        }
    }

    /// Whether it is odometry as a speed and a turn rate, which [`DeadReckoning`](super::dead_reckoning) makes poses of.
    #[inline]
    pub fn is_twist(&self) -> bool {
        self.part == Part::Odometry && self.has(twist::FORWARD) && self.has(twist::TURN)
    }

    pub fn has_velocity(&self) -> bool {
        self.part == Part::Fix && ((self.has(3) && self.has(4)) || (self.has(8) && self.has(9)))
    }

    /// The place of its first value.
    pub fn place(&self) -> usize {
        self.picks.iter().flatten().next().map_or(0, |pick| pick.place)
    }

    /// As `--fields` takes it.
    pub fn spelled(&self, labels: &[Label]) -> String {
        let pairs =
            self.part.keys().iter().zip(&self.picks).take(if self.part == Part::Gravity { 1 } else { MOST_KEYS });
        pairs
            .filter_map(|(key, pick)| Some(format!("{key}={}", pick.as_ref()?.spelled(labels))))
            .collect::<Vec<_>>()
            .join(",")
    }

    /// The messages in one row. `number` gives the value of each key, or NaN; `name` is the beacon
    /// or the odometry's child frame, and stands in for a second beacon too. Gravity goes as an acceleration.
    #[inline(always)]
    pub fn bodies(&self, number: impl Fn(usize) -> f64, name: &Arc<str>) -> [Option<Body>; 2] {
        let or_zero = |at: usize| if number(at).is_nan() { 0.0 } else { number(at) };
        let vector = |first: usize| Vector3::new(number(first), number(first + 1), number(first + 2));
        let imu = |acceleration: Option<Vector3<f64>>, rate: Option<Vector3<f64>>| Body::Imu {
            acceleration: acceleration.unwrap_or_default(),
            angular_velocity: rate.unwrap_or_default(),
            acceleration_variance: acceleration.map_or(ABSENT, |_| 0.0),
            angular_velocity_variance: rate.map_or(ABSENT, |_| 0.0),
        };
        let body = match self.part {
            Part::Imu => imu(Some(vector(0)), self.has(3).then(|| vector(3))),
            Part::Gyro => imu(None, Some(vector(0))),
            Part::Gravity => imu(Some(vector(0)), None),
            Part::Mag => Body::Mag { field: vector(0) },
            Part::Fix => {
                let signed =
                    |value: usize, side: usize| if number(side) < 0.0 { -number(value).abs() } else { number(value) };
                let (latitude, longitude, altitude) =
                    (signed(0, fix::NORTH_SOUTH), signed(1, fix::EAST_WEST), number(2));
                let is_cleared = |flag: usize| number(flag) % 2.0 == 0.0;
                let variance = Vector3::new(or_zero(6), or_zero(6), or_zero(7)).map(|sigma| sigma * sigma);
                // Receivers count 2 for a fix in the plane, and 3 for one in space.
                let kind = number(fix::FIX_TYPE);
                let is_none = kind < 2.0 || (self.is_ublox && kind == TIME_ONLY) || is_cleared(fix::FIX_OK);
                let status = if is_none { -1 } else { or_zero(fix::STATUS) as i8 };
                let utc = Some(number(fix::UTC))
                    .filter(|micros| *micros > 0.0)
                    .map(|micros| Stamp::from_nanos((micros * 1e3) as i64));
                let level = if self.has(8) && self.has(9) {
                    Some((number(8), number(9)))
                } else {
                    self.level(number(3), number(4))
                };
                let velocity = level.filter(|_| status != -1 && !is_cleared(fix::VELOCITY_OK)).map(|(east, north)| {
                    Body::Velocity {
                        enu: Vector3::new(east, north, if self.has(5) { or_zero(5) } else { 0.0 - or_zero(10) }),
                    }
                });
                let fix = Body::Fix { status, latitude, longitude, altitude, variance, utc };
                return [(!latitude.is_nan() || velocity.is_none()).then_some(fix), velocity];
            }
            Part::Odometry | Part::Pose => {
                let position = Vector3::new(number(0), number(1), or_zero(2));
                let orientation = if (3..7).all(|key| self.has(key)) {
                    Quaternion::from_parts(number(3), vector(4))
                } else {
                    UnitQuaternion::from_euler_angles(0.0, 0.0, number(7)).into_inner()
                };
                match self.part {
                    Part::Pose => Body::Pose { position, orientation, variances: [0.0; 2], correction: None },
                    _ => Body::Odometry {
                        child_frame: name.clone(),
                        position,
                        orientation,
                        variance: or_zero(POSITION_SIGMA).powi(2),
                    },
                }
            }
            Part::Height if self.has(1) => Body::Height { metres: number(1) },
            Part::Height => Body::Pressure { pascal: number(0) },
            Part::Link | Part::Tdoa => Body::of_pair(self.part.sensor(), [name.clone(), name.clone()], None, number(0)),
            Part::Range => Body::range(name.clone(), None, number(0)).rated(rating(|hint| number(1 + hint))),
        };
        [Some(body), None]
    }

    /// The velocity to the east and north. A receiver at rest gives no course, and phones write -1 for what they lack.
    fn level(&self, speed: f64, course: f64) -> Option<(f64, f64)> {
        let (sin, cos) = if speed == 0.0 { (0.0, 0.0) } else { course.to_radians().sin_cos() };
        (self.has_velocity() && (speed == 0.0 || (speed > 0.0 && course != -1.0))).then_some((speed * sin, speed * cos))
    }
}
