//! Sensor messages as they arrive, before the gate has checked anything.
//!
//! The readers, which serve the nodes too, only copy fields into these types. Every judgement on them is the gate's.

use std::sync::Arc;

use nalgebra::{Quaternion, Vector3};

use super::Stamp;
pub use super::sensor::Sensor;

/// The covariance entry by which REP 145 marks a quantity as absent.
pub const ABSENT: f64 = -1.0;

/// One unchecked message. An array of ranges is one message per element.
#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    /// The header's stamp; the log time where there is no header.
    pub stamp: Stamp,
    /// When it was received or logged.
    pub received: Stamp,
    /// The header's frame, as sent.
    pub frame: Arc<str>,
    pub body: Body,
}

/// What a message measures. A variance is 0 where unknown.
#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Imu {
        acceleration: Vector3<f64>,
        angular_velocity: Vector3<f64>,
        /// The first entry of its covariance, or [`ABSENT`].
        acceleration_variance: f64,
        /// The first entry of its covariance, or [`ABSENT`].
        angular_velocity_variance: f64,
    },
    Mag {
        field: Vector3<f64>,
    },
    Fix {
        /// As in `NavSatStatus`: -1 is no fix.
        status: i8,
        latitude: f64,
        longitude: f64,
        /// NaN where unknown.
        altitude: f64,
        /// East, north and up.
        variance: Vector3<f64>,
        /// The receiver's own time, where the message has it beside a stamp that may count from boot.
        utc: Option<Stamp>,
    },
    Velocity {
        enu: Vector3<f64>,
    },
    Odometry {
        child_frame: Arc<str>,
        position: Vector3<f64>,
        orientation: Quaternion<f64>,
        /// Of x.
        variance: f64,
    },
    Pose {
        position: Vector3<f64>,
        orientation: Quaternion<f64>,
        /// Along each level axis, and of the yaw.
        variances: [f64; 2],
        /// Where it was read off `/tf`: the translation from the map's frame, which tells who published that.
        correction: Option<Vector3<f64>>,
    },
    Range {
        beacon: Arc<str>,
        /// Which of the body's tags measured, where the message surely says so.
        tag: Option<Arc<str>>,
        range: f64,
        /// The sensor's own limits; they count only where `max_range` exceeds `min_range`.
        min_range: f64,
        max_range: f64,
        rating: Rating,
    },
    Difference {
        beacon: Arc<str>,
        reference: Arc<str>,
        tag: Option<Arc<str>>,
        difference: f64,
    },
    Link {
        beacon: Arc<str>,
        other: Arc<str>,
        range: f64,
    },
    Pressure {
        pascal: f64,
    },
    Height {
        metres: f64,
    },
}

/// What a radio says of one of its ranges.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Rating {
    pub variance: f64,
    pub line_of_sight: Option<bool>,
}

impl Body {
    /// A range from a sensor that states no limits.
    pub fn range(beacon: impl Into<Arc<str>>, tag: Option<Arc<str>>, range: f64) -> Self {
        Self::Range { beacon: beacon.into(), tag, range, min_range: 0.0, max_range: 0.0, rating: Rating::default() }
    }

    /// What a sensor that names two beacons has measured: a difference for a tag, or else a link.
    pub(crate) fn of_pair(sensor: Sensor, [beacon, other]: [Arc<str>; 2], tag: Option<Arc<str>>, metres: f64) -> Self {
        match sensor {
            Sensor::Tdoa => Self::Difference { beacon, reference: other, tag, difference: metres },
            _ => Self::Link { beacon, other, range: metres },
        }
    }

    /// The same with what the radio says of it.
    #[must_use]
    pub fn rated(mut self, stated: Rating) -> Self {
        if let Self::Range { rating, .. } = &mut self {
            *rating = stated;
        }
        self
    }
}

impl Message {
    pub fn sensor(&self) -> Sensor {
        match self.body {
            Body::Imu { .. } => Sensor::Imu,
            Body::Mag { .. } => Sensor::Mag,
            Body::Fix { .. } => Sensor::Fix,
            Body::Velocity { .. } => Sensor::Velocity,
            Body::Pose { .. } => Sensor::Pose,
            Body::Odometry { .. } => Sensor::Odometry,
            Body::Range { .. } => Sensor::Range,
            Body::Difference { .. } => Sensor::Tdoa,
            Body::Link { .. } => Sensor::Link,
            Body::Pressure { .. } | Body::Height { .. } => Sensor::Height,
        }
    }
}

/// A frame id without the leading slash that ROS 1 allowed and tf2 refuses.
pub fn plain_frame(frame: &str) -> &str {
    frame.trim_start_matches('/')
}

/// The tag that the frame of a `Ranges` names. A message of one range may instead be framed by its beacon, as a
/// `sensor_msgs/Range` is, and perhaps under a `frame_prefix`.
pub(crate) fn tag_of_frame(frame: &Arc<str>, beacon: &str, is_only_range: bool) -> Option<Arc<str>> {
    let is_beacons = is_only_range && frames_beacon(frame, beacon);
    (!frame.is_empty() && !is_beacons).then(|| frame.clone())
}

/// The frame for a `Ranges` of one range, from which [`tag_of_frame`] reads this tag. Radios are often numbered, and
/// a leading slash, which is no part of a name, tells tag 1 from beacon 1.
pub(crate) fn frame_of_tag(tag: &str, beacon: &str) -> String {
    if frames_beacon(tag, beacon) { format!("/{tag}") } else { tag.into() }
}

fn frames_beacon(frame: &str, beacon: &str) -> bool {
    frame.strip_suffix(beacon).is_some_and(|head| head.is_empty() || (head.ends_with('/') && !head.starts_with('/')))
}
