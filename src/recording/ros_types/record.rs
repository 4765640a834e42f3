//! Takes an IMU, a magnetometer, a fix, odometry or a height out of any message, by its definition.

use super::cursor::Wire;
use super::definition::{Definition, FieldPath, Shape};
use super::leaves::{Leaf, leaves, listing};
use super::stamps::Stamps;
use crate::recording::fields::choice::Candidate;
use crate::recording::fields::label::{Label, words};
use crate::recording::fields::mapping::{Entry, Mapping, Test};
use crate::recording::fields::offer::{MOST_KEYS, Offer, Part};
use crate::recording::fields::source::Source;
use crate::sample::Stamp;
use crate::sample::message::Sensor;

/// The most elements of an array that the user can name.
const MOST_ELEMENTS: usize = 64;

/// The single numbers of a type.
pub(in crate::recording) struct Numbers {
    definition: Definition,
    leaves: Vec<Leaf>,
    /// For each label, its leaf and its index in that leaf's array.
    places: Vec<(usize, usize)>,
    pub labels: Vec<Label>,
    topic: String,
    mapping: Mapping,
}

/// Where one sensor's values stand in a type.
#[derive(Clone)]
pub(in crate::recording) struct Record {
    definition: Definition,
    stamps: Stamps,
    values: [Option<(FieldPath, usize)>; MOST_KEYS],
    valid: Option<(FieldPath, Test)>,
    pub offer: Offer,
    /// A fix's offer serves as the fix or as the velocity.
    pub sensor: Sensor,
    /// Whether it shares its messages with an IMU, and so repeats until it reports again.
    pub held: bool,
}

impl Numbers {
    pub fn new(topic: &str, type_name: &str, definition: &str, mapping: &Mapping) -> Result<Self, String> {
        let definition = Definition::parse(type_name, definition)?;
        let (leaves, mut places, mut labels) = (leaves(&definition), Vec::new(), Vec::new());
        for (place, leaf) in
            leaves.iter().enumerate().filter(|(_, leaf)| leaf.field.is_number() && leaf.element.is_empty())
        {
            let is_indexed = mapping.entries.iter().any(|entry| entry.name.contains(&format!("{}[", leaf.label.text)));
            let count = match leaf.field.shape {
                Shape::One => {
                    places.push((place, 0));
                    labels.push(leaf.label.clone());
                    continue;
                }
                Shape::Fixed(count) if count <= 4 || is_indexed => count.min(MOST_ELEMENTS),
                Shape::Fixed(_) => 0,
                Shape::Sequence => {
                    if is_indexed {
                        MOST_ELEMENTS
                    } else {
                        3
                    }
                }
            };
            for index in 0..count {
                let Label { text, comment, whole, .. } = leaf.label.clone();
                places.push((place, index));
                labels.push(Label { comment, whole, ..Label::new(&format!("{text}[{index}]")) });
            }
        }
        Ok(Self { definition, leaves, places, labels, topic: topic.into(), mapping: mapping.within(topic) })
    }

    fn source(&self) -> Source<'_> {
        Source::new(&self.topic, &self.labels, &self.mapping)
    }

    /// Whether entry number `at` of the mapping names anything here.
    pub fn knows(&self, at: usize) -> bool {
        let entry: &Entry = &self.mapping.entries[at];
        let name = entry.name.trim_end_matches(".frame_id").replace("[]", "");
        self.source().knows(entry)
            || self.leaves.iter().any(|leaf| format!(".{}.", leaf.label.text).contains(&format!(".{name}.")))
    }

    /// What it offers as source number `source`. The user has named it for the `claimed` sensor.
    pub fn candidates(&self, source: usize, claimed: Option<Sensor>) -> Vec<Candidate> {
        let mut named = self.source();
        named.name.extend(claimed.map(|sensor| sensor.role().to_owned()));
        let candidate = |offer: Offer| {
            let words = [words(&self.topic), self.labels[offer.place()].words.clone()].concat();
            Candidate { source, rows: 0, words, offer, magnitude: None }
        };
        named.offers().into_iter().filter(|offer| offer.lacks().is_empty()).map(candidate).collect()
    }

    pub fn has_imu(&self) -> bool {
        self.candidates(0, None).iter().any(|other| other.offer.part == Part::Imu)
    }

    pub fn record(&self, offer: &Offer, sensor: Sensor) -> Record {
        let path = |place: usize| self.leaves[self.places[place].0].path.clone();
        let value =
            |key: usize| offer.picks.get(key)?.as_ref().map(|pick| (path(pick.place), self.places[pick.place].1));
        let valid =
            self.mapping.named("valid").find_map(|entry| Some((path(entry.place(&self.labels)?), entry.test.clone())));
        Record {
            definition: self.definition.clone(),
            stamps: Stamps::new(&self.leaves, &path(offer.place()), &self.mapping, true),
            values: std::array::from_fn(value),
            valid,
            offer: offer.clone(),
            sensor,
            held: matches!(offer.part, Part::Mag | Part::Fix | Part::Height) && self.has_imu(),
        }
    }

    pub fn listing(&self) -> String {
        listing(&self.definition, &[])
    }
}

/// What one message holds.
pub(super) struct Reading<'a> {
    pub stamp: Stamp,
    pub frame: &'a [u8],
    /// For each key, in our units; NaN where it has none.
    pub numbers: [f64; MOST_KEYS],
    pub is_valid: bool,
}

impl Record {
    pub(super) fn read<'a>(&self, message: &'a [u8], wire: Wire, received: Stamp) -> Option<Reading<'a>> {
        let mut paths = [None; MOST_KEYS + 5];
        paths.iter_mut().zip(&self.values).for_each(|(path, value)| *path = value.as_ref().map(|(path, _)| &path[..]));
        paths[MOST_KEYS] = self.valid.as_ref().map(|(path, _)| &path[..]);
        paths[MOST_KEYS + 1..].copy_from_slice(&self.stamps.paths());
        let found = self.definition.values(message, wire, paths)?;
        let number = |key: usize| {
            let (index, factor) = (self.values[key].as_ref()?.1, self.offer.picks[key].as_ref()?.unit.factor());
            Some(found[key].get(index)?.number() * factor)
        };
        let (stamp, frame) = self.stamps.read(&found[MOST_KEYS + 1..], received);
        let is_valid = self.valid.iter().zip(&found[MOST_KEYS]).all(|((_, test), flag)| flag.passes(test));
        Some(Reading { stamp, frame, numbers: std::array::from_fn(|key| number(key).unwrap_or(f64::NAN)), is_valid })
    }
}
