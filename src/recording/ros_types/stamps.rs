//! When a message of any type was measured.

use std::sync::OnceLock;

use super::definition::{FieldPath, Kind, Shape, Value};
use super::leaves::Leaf;
use crate::recording::fields::label::Label;
use crate::recording::fields::mapping::Mapping;
use crate::recording::fields::scalar::Scalar;
use crate::recording::fields::source::Source;
use crate::recording::fields::units::Unit;
use crate::sample::Stamp;

/// A time field is on the log's clock if it lies within this many seconds of the log time.
const NEAR: f64 = 0.5;

#[derive(Clone, Debug, Default)]
pub(super) struct Stamps {
    /// The header nearest to the values, and the message's own.
    headers: [Option<FieldPath>; 2],
    /// A time field, and its nanoseconds.
    time: [Option<FieldPath>; 2],
    index: usize,
    /// Whether the user named it.
    stated: bool,
    /// The seconds in its unit, or nothing if it is on another clock. The first message settles that.
    unit: OnceLock<Option<f64>>,
}

impl Stamps {
    /// For the values at `path`. A time field serves only without a header, and only if `guesses`.
    pub fn new(leaves: &[Leaf], path: &[usize], mapping: &Mapping, guesses: bool) -> Self {
        let above =
            |leaf: &&Leaf| leaf.field.kind == Kind::Header && path.starts_with(&leaf.path[..leaf.path.len() - 1]);
        let headers = || leaves.iter().filter(above);
        let (nearest, own) =
            (headers().max_by_key(|leaf| leaf.path.len()), headers().min_by_key(|leaf| leaf.path.len()));

        // The user may name an element of an array, as in `data[0]`.
        let index = mapping.named("t").find_map(|entry| entry.name.strip_suffix(']')?.rsplit_once('[')?.1.parse().ok());
        let is_single = |leaf: &Leaf| leaf.field.shape == Shape::One;
        let single: Vec<_> =
            leaves.iter().filter(|leaf| leaf.field.is_number() && (is_single(leaf) || index.is_some())).collect();
        let label = |leaf: &&Leaf| match index {
            Some(index) if !is_single(leaf) => Label::new(&format!("{}[{index}]", leaf.label.text)),
            _ => leaf.label.clone(),
        };
        let labels: Vec<Label> = single.iter().map(label).collect();
        let stated = Source::new("", &labels, mapping).stated("t");
        let guess = |key: &str| Scalar::named(key).fits(&labels).first().map(|(place, _)| *place);
        let time = stated.as_ref().map(|pick| pick.place).or_else(|| guess("t").filter(|_| guesses && own.is_none()));
        let nanosec = guess("nanosec").filter(|nanosec| time.is_some_and(|time| *nanosec == time + 1));
        let unit = if let Some(Unit::Factor(seconds)) = stated.as_ref().map(|pick| &pick.unit) {
            Some(*seconds).into()
        } else {
            OnceLock::new()
        };
        Self {
            headers: [if guesses { nearest } else { own }, own].map(|leaf| Some(leaf?.path.clone())),
            time: [time, nanosec].map(|place| Some(single[place?].path.clone())),
            index: time.filter(|time| !is_single(single[*time])).and(index).unwrap_or(0),
            stated: stated.is_some(),
            unit,
        }
    }

    pub fn paths(&self) -> [Option<&[usize]>; 4] {
        [&self.headers[0], &self.headers[1], &self.time[0], &self.time[1]].map(Option::as_deref)
    }

    /// The stamp and the frame, from the values at its [`Self::paths`].
    pub fn read<'a>(&self, values: &[Vec<Value<'a>>], received: Stamp) -> (Stamp, &'a [u8]) {
        let header = |at: usize| {
            if let Some(Value::Header(stamp, frame)) = values[at].first() { Some((*stamp, *frame)) } else { None }
        };
        // Drivers often fill only the outer header.
        let header = header(0).filter(|(stamp, _)| *stamp != Stamp::default()).or(header(1));
        let (stamp, frame) = header.unwrap_or((received, b""));
        let Some(time) = values[2].get(self.index) else { return (stamp, frame) };
        let at = |unit: f64| {
            let nanos = match (*time, (unit * 1e9).round()) {
                (Value::Integer(time), size @ 1.0..) if (size / (unit * 1e9) - 1.0).abs() < 1e-12 => {
                    (time as i64).saturating_mul(size as i64)
                }
                (time, _) => (time.number() * unit * 1e9).round() as i64,
            };
            Stamp::from_nanos(nanos.saturating_add(values[3].first().map_or(0, |nanos| nanos.number() as i64)))
        };
        let near = || [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|unit| at(*unit).seconds_since(received).abs() < NEAR);
        (self.unit.get_or_init(|| near().or(self.stated.then_some(1.0))).map_or(stamp, at), frame)
    }
}
