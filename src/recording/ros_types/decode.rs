//! Copies the fields of sensor messages into [`Message`]s.

use std::collections::HashSet;
use std::sync::Arc;

use super::cursor::{Cursor, Wire};
use super::definition::Value;
use super::layout::{Described, Layout};
use super::poses::Transform;
use crate::recording::fields::dead_reckoning::DeadReckoning;
use crate::recording::options::Options;
use crate::recording::ros_types::vendor::Measured;
use crate::sample::Stamp;
use crate::sample::joints::Joints;
use crate::sample::message::{Body, Message, Rating, Sensor, tag_of_frame};

/// How many names are shared between messages. Past that, each message has its own copy.
const SHARED_NAMES: usize = 1024;

/// Turns the messages of one topic into ours.
pub(crate) struct Decoder {
    layout: Layout,
    wire: Wire,
    topic: Arc<str>,
    names: Names,
    beacon: Option<Arc<str>>,
    /// The latest reading of a sensor whose readings are held.
    latest: Option<Body>,
    wheels: DeadReckoning,
    /// Measurements that their own flag marked invalid.
    pub invalid: u64,
}

impl Decoder {
    pub(in crate::recording) fn new(layout: Layout, wire: Wire, topic: &str) -> Self {
        Self {
            layout,
            wire,
            topic: topic.into(),
            names: Names::default(),
            beacon: None,
            latest: None,
            wheels: DeadReckoning::default(),
            invalid: 0,
        }
    }

    /// For the CDR of a live topic, with the guesses that are made for bags, and words on what they were.
    /// `definition` is `.msg` text as a bag stores it, and may be empty for a standard type.
    #[cfg_attr(not(feature = "ros"), allow(dead_code))]
    pub fn for_topic(
        sensor: Sensor,
        topic: &str,
        type_name: &str,
        definition: &str,
        options: &Options,
    ) -> Result<(Self, Option<String>), String> {
        let described =
            Described { name: topic, type_name, definition: Some(definition).filter(|text| !text.is_empty()) };
        described.layout(sensor, options).map(|(layout, note)| (Self::new(layout, Wire::Cdr, topic), note))
    }

    /// Gives all its ranges this beacon, whatever their messages say.
    pub fn name_beacon(&mut self, name: &str) {
        self.beacon = Some(name.into());
    }

    /// Appends what a message holds, or gives `None` if its bytes do not fit its type.
    pub fn decode(&mut self, bytes: &[u8], received: Stamp, messages: &mut Vec<Message>) -> Option<()> {
        match &mut self.layout {
            Layout::Poses(poses) => poses.read(&mut Cursor::new(bytes, self.wire)?, received, messages)?,
            Layout::Standard(sensor) => {
                let mut cursor = Cursor::new(bytes, self.wire)?;
                let (stamp, frame) = cursor.header()?;
                let frame = self.names.get(frame);
                let beacon = self.beacon.as_ref().unwrap_or(if frame.is_empty() { &self.topic } else { &frame });
                let body = standard(*sensor, &mut cursor, beacon, &mut self.names)?;
                messages.push(Message { stamp, received, frame, body });
            }
            Layout::Vendor(vendor) => {
                let round = vendor.read(bytes, self.wire, received)?;
                let (stamp, frame) = (round.stamp, self.names.get(round.frame));
                self.invalid += round.invalid;
                let is_only_range = round.ranges.len() == 1 && vendor.sensor == Sensor::Range;
                for Measured { id, other, tag, metres, rating } in round.ranges {
                    let beacon = match id {
                        Some(id) => self.names.of(id),
                        None if frame.is_empty() => self.topic.clone(),
                        None => frame.clone(),
                    };
                    let tag = match tag {
                        Some(Value::Header(_, frame)) => tag_of_frame(&self.names.get(frame), &beacon, is_only_range),
                        tag => tag.map(|tag| self.names.of(tag)),
                    };
                    let body = match other {
                        Some(other) => Body::of_pair(vendor.sensor, [beacon, self.names.of(other)], tag, metres),
                        None => Body::range(self.beacon.clone().unwrap_or(beacon), tag, metres).rated(rating),
                    };
                    messages.push(Message { stamp, received, frame: frame.clone(), body });
                }
            }
            Layout::Record(record) => {
                let reading = record.read(bytes, self.wire, received)?;
                let frame = if reading.frame.is_empty() { record.offer.part.frame().as_bytes() } else { reading.frame };
                let child_frame =
                    if record.sensor == Sensor::Odometry { self.names.get(b"base_link") } else { self.topic.clone() };
                if !reading.is_valid {
                    self.invalid += 1;
                    return Some(());
                }
                let bodies = self.wheels.bodies(&record.offer, reading.stamp, |key| reading.numbers[key], &child_frame);
                for body in bodies.into_iter().flatten() {
                    let message = Message { stamp: reading.stamp, received, frame: self.names.get(frame), body };
                    let mut repeats =
                        || self.latest.replace(message.body.clone()).is_some_and(|latest| latest == message.body);
                    if message.sensor() == record.sensor && !(record.held && repeats()) {
                        messages.push(message);
                    }
                }
            }
        }
        Some(())
    }
}

/// What follows the header. What follows the last field that is needed may be missing, so a `Range` with or
/// without `variance` serves, and so does a `Vector3Stamped` for a field or a velocity.
fn standard(sensor: Sensor, cursor: &mut Cursor<'_>, beacon: &Arc<str>, names: &mut Names) -> Option<Body> {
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
            Body::Fix { status, latitude, longitude, altitude, variance: cursor.diagonal()?, utc: None }
        }
        Sensor::Velocity => Body::Velocity { enu: cursor.vector()? },
        Sensor::Odometry => {
            let (child_frame, (position, orientation)) = (names.get(cursor.string()?), cursor.pose()?);
            let variance = cursor.vector().map_or(0.0, |covariance| covariance.x);
            Body::Odometry { child_frame, position, orientation, variance }
        }
        Sensor::Height => Body::Pressure { pascal: f64::from_le_bytes(cursor.number()?) },
        Sensor::Pose | Sensor::Link | Sensor::Tdoa => return None,
        Sensor::Range => {
            let (_radiation, _field_of_view) = (cursor.number::<1>()?, cursor.single()?);
            let (min_range, max_range, range) = (cursor.single()?, cursor.single()?, cursor.single()?);
            let rating = Rating { variance: cursor.single().unwrap_or(0.0), line_of_sight: None };
            Body::Range { beacon: beacon.clone(), tag: None, range, min_range, max_range, rating }
        }
    })
}

/// Notes the transforms of a `TFMessage`, as far as its bytes go.
pub(in crate::recording) fn note_joints(bytes: &[u8], wire: Wire, joints: &mut Joints) -> Option<()> {
    let mut cursor = Cursor::new(bytes, wire)?;
    for _ in 0..cursor.count()? {
        let Transform { parent, child, translation, rotation, .. } = Transform::read(&mut cursor)?;
        joints.note(&parent, &child, translation, rotation);
    }
    Some(())
}

/// Spares each message an allocation for its frame.
#[derive(Default)]
struct Names {
    latest: Arc<str>,
    known: HashSet<Arc<str>>,
}

impl Names {
    fn of(&mut self, id: Value<'_>) -> Arc<str> {
        match id {
            Value::Text(name) | Value::Header(_, name) => self.get(name),
            Value::Integer(number) => self.get(number.to_string().as_bytes()),
            Value::Float(number) => self.get(number.to_string().as_bytes()),
        }
    }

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
