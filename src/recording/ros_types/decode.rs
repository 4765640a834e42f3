//! Copies the fields of sensor messages into [`Message`]s.

use std::collections::HashSet;
use std::sync::Arc;

use nalgebra::Quaternion;

use super::cursor::{Cursor, Wire};
use super::definition::Value;
use super::vendor::Vendor;
use crate::sample::Stamp;
use crate::sample::message::{Body, Message, Sensor};

/// How many names are shared between messages. Past that, each message has its own copy.
const SHARED_NAMES: usize = 1024;

/// How the messages of one topic are laid out.
pub(in crate::recording) enum Layout {
    /// That of the sensor's standard type, or of one that begins alike.
    Standard(Sensor),
    Vendor(Box<Vendor>),
}

pub(in crate::recording) struct Decoder {
    layout: Layout,
    wire: Wire,
    topic: Arc<str>,
    names: Names,
    /// Ranges that their own flag marked invalid.
    pub invalid: u64,
}

impl Decoder {
    pub fn new(layout: Layout, wire: Wire, topic: &str) -> Self {
        Self { layout, wire, topic: topic.into(), names: Names::default(), invalid: 0 }
    }

    /// Appends what a message holds, or gives `None` if its bytes do not fit its type.
    pub fn decode(&mut self, bytes: &[u8], received: Stamp, messages: &mut Vec<Message>) -> Option<()> {
        match &self.layout {
            Layout::Standard(sensor) => {
                let mut cursor = Cursor::new(bytes, self.wire)?;
                let (stamp, frame) = cursor.header()?;
                let frame = self.names.get(frame);
                let body = standard(*sensor, &mut cursor, &frame, &mut self.names)?;
                messages.push(Message { stamp, received, frame, body });
            }
            Layout::Vendor(vendor) => {
                let round = vendor.read(bytes, self.wire)?;
                let (stamp, frame) = round.header.unwrap_or((received, b""));
                let frame = self.names.get(frame);
                self.invalid += round.invalid;
                for (id, range) in round.ranges {
                    let beacon = match id {
                        Some(Value::Text(name) | Value::Header(_, name)) => self.names.get(name),
                        Some(Value::Integer(number)) => self.names.get(number.to_string().as_bytes()),
                        Some(Value::Float(number)) => self.names.get(number.to_string().as_bytes()),
                        None if frame.is_empty() => self.topic.clone(),
                        None => frame.clone(),
                    };
                    let body = Body::Range { beacon, range, min_range: 0.0, max_range: 0.0 };
                    messages.push(Message { stamp, received, frame: frame.clone(), body });
                }
            }
        }
        Some(())
    }
}

/// What follows the header. Fields after the last that is needed are not read, so a `Range` with or
/// without `variance` serves, and so does a `Vector3Stamped` for a field or a velocity.
fn standard(sensor: Sensor, cursor: &mut Cursor<'_>, frame: &Arc<str>, names: &mut Names) -> Option<Body> {
    Some(match sensor {
        Sensor::Imu => {
            cursor.skip_floats(4 + 9)?;
            let (angular_velocity, angular_velocity_variance) = (cursor.vector()?, cursor.diagonal()?.x);
            let (acceleration, acceleration_variance) = (cursor.vector()?, cursor.diagonal()?.x);
            Body::Imu { acceleration, angular_velocity, acceleration_variance, angular_velocity_variance }
        }
        Sensor::Mag => Body::Mag { field: cursor.vector()? },
        Sensor::Fix => {
            let (status, _service) = (i8::from_le_bytes(cursor.number()?), cursor.number::<2>()?);
            let [latitude, longitude, altitude] = cursor.vector()?.into();
            Body::Fix { status, latitude, longitude, altitude, variance: cursor.diagonal()? }
        }
        Sensor::Velocity => Body::Velocity { enu: cursor.vector()? },
        Sensor::Odometry => {
            let (child_frame, position) = (names.get(cursor.string()?), cursor.vector()?);
            let (axis, scalar) = (cursor.vector()?, cursor.float()?);
            Body::Odometry { child_frame, position, orientation: Quaternion::from_parts(scalar, axis) }
        }
        Sensor::Range => {
            let (_radiation, _field_of_view) = (cursor.number::<1>()?, cursor.single()?);
            let (min_range, max_range, range) = (cursor.single()?, cursor.single()?, cursor.single()?);
            Body::Range { beacon: frame.clone(), range, min_range, max_range }
        }
    })
}

/// Spares each message an allocation for its frame.
#[derive(Default)]
struct Names {
    latest: Arc<str>,
    known: HashSet<Arc<str>>,
}

impl Names {
    fn get(&mut self, bytes: &[u8]) -> Arc<str> {
        if self.latest.as_bytes() != bytes {
            let text = String::from_utf8_lossy(bytes);
            self.latest = self.known.get(&*text).cloned().unwrap_or_else(|| {
                let name: Arc<str> = text.into();
                if self.known.len() < SHARED_NAMES && name.len() < SHARED_NAMES {
                    self.known.insert(name.clone());
                }
                name
            });
        }
        self.latest.clone()
    }
}
