//! Takes ranges, their differences or links out of any message, by its definition and a field mapping.

use std::fmt;

use super::cursor::Wire;
use super::definition::{Definition, Field, FieldPath, Kind, Shape, Value};
use super::leaves::{Leaf, dotted, leaves, listing};
use super::stamps::Stamps;
use crate::recording::error::excerpt;
use crate::recording::fields::label::Label;
use crate::recording::fields::mapping::{Entry, Mapping, Test, WHOLE};
use crate::recording::fields::offer::Part;
use crate::recording::fields::pairs::Pair;
use crate::recording::fields::rating::{HINTS, is_hint, rating};
use crate::recording::fields::scalar::{DOUBTFUL, Scalar, beacon_rank, is_no_range, names_tag};
use crate::recording::fields::units::{LENGTH, Unit};
use crate::recording::fields::{makers, pairs};
use crate::sample::Stamp;
use crate::sample::message::{Rating, Sensor};

/// Most radios that count whole numbers count millimetres.
const WHOLE_UNIT: f64 = 1e-3;

#[derive(Clone)]
pub(in crate::recording) struct Vendor {
    definition: Definition,
    stamps: Stamps,
    pub sensor: Sensor,
    id: Option<FieldPath>,
    /// That of a second beacon.
    other: Option<FieldPath>,
    tag: Option<FieldPath>,
    range: FieldPath,
    /// The array of messages whose elements each hold an array of ranges, such as one for each tag.
    groups: Option<FieldPath>,
    /// Whether those elements have no id, so that their index names the tag.
    numbers_tags: bool,
    /// The metres in one unit; `None` for whole numbers whose unit nothing states.
    scale: Option<f64>,
    valid: Option<(FieldPath, Test)>,
    /// The field of each of the [`HINTS`].
    hints: [Option<FieldPath>; HINTS.len()],
}

/// What one message holds.
pub(super) struct Round<'a> {
    pub stamp: Stamp,
    pub frame: &'a [u8],
    pub ranges: Vec<Measured<'a>>,
    /// How many more were marked invalid.
    pub invalid: u64,
}

/// One measurement, with the ids of its beacons and its tag where it has them.
pub(super) struct Measured<'a> {
    pub id: Option<Value<'a>>,
    pub other: Option<Value<'a>>,
    pub tag: Option<Value<'a>>,
    pub metres: f64,
    pub rating: Rating,
}

impl Vendor {
    /// For differences or links. They are read as ranges are, with a second id.
    pub fn of_pairs(part: Part, type_name: &str, text: &str, mapping: &Mapping) -> Result<Self, String> {
        let definition = Definition::parse(type_name, text)?;
        let mut leaves = leaves(&definition);
        leaves.retain(|leaf| is_id(&leaf.field));
        let labels: Vec<_> = leaves.iter().map(|leaf| leaf.label.clone()).collect();
        let lacking = |keys: Vec<_>| {
            format!(
                "no field looks like the {}; name it with --fields {}=NAME. {}",
                keys.join(" or the "),
                keys[0],
                listing(&definition, &[])
            )
        };
        let Pair { value, beacon, other } = pairs::find(part, &labels, mapping).map_err(lacking)?;
        let is_open = labels[value.place].whole && !mapping.scaled.contains(&"range");
        let scale = if value.unit == Unit::Unstated && is_open { WHOLE_UNIT } else { value.unit.factor() };
        let entry =
            |key, place: usize, scale| Entry { key, name: labels[place].text.clone(), scale, test: Test::NOT_ZERO };
        let mut mapping = mapping.clone();
        mapping.entries.retain(|entry| ["t", "nanosec", "tag", "valid"].contains(&entry.key));
        mapping.entries.extend([entry("range", value.place, Some(scale)), entry("beacon", beacon, None)]);
        Ok(Self {
            sensor: part.sensor(),
            other: Some(leaves[other].path.clone()),
            ..Self::new(type_name, text, &mapping)?
        })
    }

    pub fn new(type_name: &str, definition: &str, mapping: &Mapping) -> Result<Self, String> {
        let definition = Definition::parse(type_name, definition)?;
        let (leaves, named) =
            (leaves(&definition), |key| mapping.named(key).last().filter(|entry| entry.name != WHOLE));
        let array = named("array").map_or(Ok(Vec::new()), |array| stated(&definition, &[], &array.name))?;
        let range = match named("range") {
            Some(Entry { name, .. }) => within_any(&definition, &array, |base| definition.find(base, name))
                .map_or_else(|| stated(&definition, &array, name), Ok)?,
            None if definition.along(&array).last().is_some_and(Field::is_number) => array.clone(),
            None => guess_range(&leaves, &array).ok_or_else(|| {
                format!(
                    "no field looks like a range; name it with --fields range=NAME. {}",
                    listing(&definition, &array)
                )
            })?,
        };
        let (siblings, leaf) = (&range[..range.len() - 1], leaves.iter().find(|leaf| leaf.path == range));
        let element = leaf.map_or(siblings, |leaf| &leaf.element);
        let beside =
            |name: &str| definition.find(siblings, name).map_or_else(|| stated(&definition, element, name), Ok);
        let mut arrays =
            (1..=range.len()).rev().map(|depth| &range[..depth]).filter(|path| is_array(&definition, path));
        let groups = arrays.nth(1).map(<[usize]>::to_vec);
        let group_id = groups.as_ref().and_then(|groups| {
            let within = leaves.iter().filter(|leaf| leaf.element == *groups && leaf.field.shape == Shape::One);
            within
                .filter(|leaf| is_id(&leaf.field))
                .filter_map(|leaf| Some((beacon_rank(&leaf.label)?, leaf)))
                .min_by_key(|(rank, _)| *rank)
        });
        let (group_beacon, group_tag) = match group_id.map(|(_, leaf)| leaf) {
            Some(leaf) if leaf.label.says("anchor anchors beacon beacons") && !names_tag(&leaf.label) => {
                (Some(leaf), None)
            }
            leaf => (None, leaf),
        };
        let id = match named("beacon") {
            Some(entry) if entry.name == "none" => None,
            Some(entry) => Some(beside(entry.name.trim_end_matches(".frame_id"))?),
            None => group_beacon.map(|leaf| leaf.path.clone()).or_else(|| guess_id(&leaves, leaf?)),
        };
        let is_tag = |leaf: &&Leaf| {
            names_tag(&leaf.label)
                && is_id(&leaf.field)
                && leaf.field.shape == Shape::One
                && range.starts_with(&leaf.path[..leaf.path.len() - 1])
                && Some(&leaf.path) != id.as_ref()
        };
        let tag = match named("tag") {
            Some(entry) if entry.name == "none" => None,
            Some(entry) => Some(beside(entry.name.trim_end_matches(".frame_id"))?),
            None => {
                let of_group = group_tag.filter(|leaf| Some(&leaf.path) != id.as_ref());
                of_group.or_else(|| leaves.iter().find(is_tag)).map(|leaf| leaf.path.clone())
            }
        };
        let numbers_tags = groups.is_some() && group_id.is_none() && named("tag").is_none();
        let flags = Scalar::named("valid");
        let is_flag = |leaf: &&Leaf| {
            leaf.path.starts_with(siblings)
                && leaf.path.len() == range.len()
                && leaf.field.is_number()
                && flags.fit(&leaf.label).is_some_and(|fit| fit.others.is_empty())
        };
        let valid = match named("valid") {
            Some(entry) => Some((beside(&entry.name)?, entry.test.clone())),
            None => leaves.iter().find(is_flag).map(|leaf| (leaf.path.clone(), Test::NOT_ZERO)),
        };
        let mut hints: [_; HINTS.len()] = Default::default();
        for (hint, path) in hints.iter_mut().enumerate() {
            let is_beside = |leaf: &&Leaf| {
                leaf.path.starts_with(siblings) && leaf.path.len() == range.len() && leaf.field.is_number()
            };
            let called_so = || {
                leaves.iter().filter(is_beside).find(|leaf| is_hint(&leaf.label, hint)).map(|leaf| leaf.path.clone())
            };
            *path = named(HINTS[hint].0).map(|entry| beside(&entry.name)).transpose()?.or_else(called_so);
        }
        let check = |path: Option<&FieldPath>, fits: fn(&Field) -> bool, what: &str| {
            let field = path.and_then(|path| definition.along(path).last()).filter(|field| !fits(field));
            field.map_or(Ok(()), |field| Err(format!("the field `{}` is not {what}", excerpt(&field.name))))
        };
        check(Some(&range), Field::is_number, "a number")?;
        check(valid.as_ref().map(|(path, _)| path), is_id, "a number or a flag")?;
        check(id.as_ref(), is_id, "a number or a string")?;
        check(tag.as_ref(), is_id, "a number or a string")?;
        let scale = mapping.named("range").find_map(|entry| entry.scale).or(mapping.scale("range"));
        let scale = scale.or_else(|| leaf.map_or(Some(1.0), |leaf| metres(leaf, !mapping.scaled.contains(&"range"))));
        Ok(Self {
            stamps: Stamps::new(&leaves, &range, mapping, false),
            definition,
            sensor: Sensor::Range,
            id,
            other: None,
            tag,
            range,
            groups,
            numbers_tags,
            scale,
            valid,
            hints,
        })
    }

    /// Whether the range's field is called just that, and so leaves no doubt.
    pub fn is_plain(&self) -> bool {
        let name = Label::new(&dotted(&self.definition, &self.range));
        Scalar::named("range").fit(&name).is_some_and(|fit| fit.others.is_empty())
    }

    /// Whether its ranges are only taken to be in millimetres, because they are whole numbers.
    pub fn assumes_unit(&self) -> bool {
        self.scale.is_none()
    }

    /// Whether the ranges come in an array, and so cannot be told apart by the frame.
    pub fn has_array(&self) -> bool {
        self.definition.along(&self.range).any(|field| field.shape != Shape::One)
    }

    pub(super) fn read<'a>(&self, message: &'a [u8], wire: Wire, received: Stamp) -> Option<Round<'a>> {
        let (valid, [a, b, c, d]) = (self.valid.as_ref(), self.stamps.paths());
        let (flag, groups) = (valid.map(|(path, _)| &path[..]), self.groups.as_deref());
        let [e, f, g, h, i, j] = self.hints.each_ref().map(Option::as_deref);
        let paths = [
            self.id.as_deref(),
            self.other.as_deref(),
            self.tag.as_deref(),
            Some(&self.range),
            flag,
            e,
            f,
            g,
            h,
            i,
            j,
            groups,
            a,
            b,
            c,
            d,
        ];
        let (values, mut ends) = self.definition.values_by_element(message, wire, paths)?;
        let (stamp, frame) = self.stamps.read(&values[12..], received);
        if groups.is_none() {
            ends.push(values.each_ref().map(Vec::len));
        }
        let (mut round, mut starts) = (Round { stamp, frame, ranges: Vec::new(), invalid: 0 }, [0; 16]);
        let (has_array, scale) = (self.has_array(), self.scale.unwrap_or(WHOLE_UNIT));
        for (group, ends) in ends.into_iter().enumerate() {
            // A field outside the groups holds for each of them.
            let [ids, others, tags, ranges, flags, hints @ ..]: [_; 11] =
                std::array::from_fn(|at| match paths[at].zip(groups) {
                    Some((path, groups)) if path.starts_with(groups) => &values[at][starts[at]..ends[at]],
                    _ => &values[at][..],
                });
            starts = ends;
            // One value serves all ranges; else there must be one for each.
            let at = |values: &[Value<'a>], index: usize| match values {
                [one] => Some(*one),
                _ => values.get(index).copied().filter(|_| values.len() == ranges.len()),
            };
            for (index, range) in ranges.iter().enumerate() {
                if let Some((_, test)) = valid
                    && !at(flags, index)?.passes(test)
                {
                    round.invalid += 1;
                    continue;
                }
                let id = if self.id.is_some() {
                    Some(at(ids, index)?)
                } else {
                    has_array.then_some(Value::Integer(index as i128))
                };
                let tag = at(tags, index).or(self.numbers_tags.then_some(Value::Integer(group as i128)));
                let rating = rating(|hint| at(hints[hint], index).map_or(f64::NAN, |value| value.number()));
                let other = if self.other.is_some() { Some(at(others, index)?) } else { None };
                round.ranges.push(Measured { id, other, tag, metres: range.number() * scale, rating });
            }
        }
        Some(round)
    }
}

/// The mapping in force, as `--fields` takes it.
impl fmt::Display for Vendor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |path| dotted(&self.definition, path);
        self.id.iter().try_for_each(|id| write!(f, "beacon={},", name(id)))?;
        self.tag.iter().try_for_each(|tag| write!(f, "tag={},", name(tag)))?;
        let part = if self.sensor == Sensor::Tdoa { Part::Tdoa } else { Part::Link };
        self.other.iter().try_for_each(|other| write!(f, "{}={},", pairs::other_key(part), name(other)))?;
        write!(f, "{}={}*{}", part.keys()[0], name(&self.range), self.scale.unwrap_or(WHOLE_UNIT))?;
        self.valid.iter().try_for_each(|(path, test)| write!(f, ",valid={}{test}", name(path)))
    }
}

/// The field within `array` that is most surely called a range, one in an array first; or the `data` of a bare number.
fn guess_range(leaves: &[Leaf], array: &[usize]) -> Option<FieldPath> {
    let (scalar, within) =
        (Scalar::named("range"), leaves.iter().filter(|leaf| leaf.path.starts_with(array) && leaf.field.is_number()));
    let fits = within.clone().filter_map(|leaf| {
        // The `range` of `ranges.id` is no name of the `id`.
        let own = Label::new(&leaf.field.name);
        let (others, rank, _) =
            scalar.fit(&own).filter(|_| own.words.concat().len() > 2 && !is_no_range(&own))?.doubt();
        Some(((others, leaf.element.is_empty(), rank), &leaf.path))
    });
    let data = || within.clone().find(|leaf| leaf.label.text == "data" && matches!(leaf.field.kind, Kind::Float(_)));
    fits.min().map(|(_, path)| path).or_else(|| Some(&data()?.path)).cloned()
}

/// The field that names the beacon, else the frame of a header in the same element of an array.
fn guess_id(leaves: &[Leaf], range: &Leaf) -> Option<FieldPath> {
    let is_above =
        |leaf: &&Leaf| leaf.element == range.element && range.path.starts_with(&leaf.path[..leaf.path.len() - 1]);
    let header = leaves.iter().filter(is_above).find(|leaf| leaf.field.kind == Kind::Header);
    // Beside an array of ranges, a lone id is the tag's own.
    let alike =
        |leaf: &&Leaf| is_id(&leaf.field) && (leaf.field.shape == Shape::One) == (range.field.shape == Shape::One);
    let is_sure = |rank: &usize| *rank < DOUBTFUL || (*rank == DOUBTFUL && header.is_none());
    let ranked = leaves.iter().filter(is_above).filter(alike).filter(|leaf| leaf.path != range.path);
    let ranked = ranked.filter_map(|leaf| Some((beacon_rank(&leaf.label).filter(is_sure)?, &leaf.path)));
    ranked.min().map(|(.., path)| path).or(header.filter(|_| !range.element.is_empty()).map(|leaf| &leaf.path)).cloned()
}

/// The metres in one unit, by the field's name or, if it `guesses`, by its comment or maker.
/// No radio counts whole metres, so whole numbers leave it open.
fn metres(range: &Leaf, guesses: bool) -> Option<f64> {
    let named = [("mm", 1e-3), ("cm", 1e-2), ("_m", 1.0)]
        .into_iter()
        .find(|(unit, _)| range.field.name.to_lowercase().ends_with(unit));
    match range.label.unit_among(LENGTH, named.map(|(_, metres)| metres)) {
        Unit::Factor(metres) if guesses || named.is_some() => Some(metres),
        _ if guesses && range.label.whole => makers::range_unit(&range.label),
        _ => Some(1.0),
    }
}

fn is_array(definition: &Definition, path: &[usize]) -> bool {
    definition.along(path).last().is_some_and(|field| field.shape != Shape::One)
}

fn is_id(field: &Field) -> bool {
    field.is_number() || matches!(field.kind, Kind::Text | Kind::Header)
}

/// A field that the user named, within `base` or from the top of the message.
fn stated(definition: &Definition, base: &[usize], name: &str) -> Result<FieldPath, String> {
    let found = definition.find(base, name).or_else(|| definition.find(&[], name));
    found.ok_or_else(|| format!("there is no field `{name}`. {}", listing(definition, base)))
}

/// Looks within `array` or, if none is stated, within each array of the message and then beside them.
fn within_any(
    definition: &Definition,
    array: &[usize],
    look: impl Fn(&[usize]) -> Option<FieldPath>,
) -> Option<FieldPath> {
    if !array.is_empty() {
        return look(array);
    }
    let arrays = definition.fields(&[]).iter().enumerate().filter(|(_, field)| field.shape != Shape::One);
    arrays.filter_map(|(place, _)| look(&[place])).next().or_else(|| look(&[]))
}
