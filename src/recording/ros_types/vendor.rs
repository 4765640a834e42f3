//! Takes ranges out of any message, by its definition and a field mapping.

use std::fmt;

use super::cursor::Wire;
use super::definition::{Definition, Field, FieldPath, Kind, Shape, Value};
use super::leaves::{Leaf, dotted, leaves, listing};
use super::stamps::Stamps;
use crate::recording::error::excerpt;
use crate::recording::fields::label::Label;
use crate::recording::fields::mapping::{Entry, Mapping, Test, WHOLE};
use crate::recording::fields::scalar::{DOUBTFUL, Scalar, beacon_rank, names_tag};
use crate::recording::fields::units::{LENGTH, Unit};
use crate::sample::Stamp;

#[derive(Clone)]
pub(in crate::recording) struct Vendor {
    definition: Definition,
    stamps: Stamps,
    id: Option<FieldPath>,
    tag: Option<FieldPath>,
    range: FieldPath,
    scale: f64,
    valid: Option<(FieldPath, Test)>,
}

/// What one message holds.
pub(super) struct Round<'a> {
    pub stamp: Stamp,
    pub frame: &'a [u8],
    /// The ids of each range's beacon and tag, where it has them, and the range in metres.
    pub ranges: Vec<(Option<Value<'a>>, Option<Value<'a>>, f64)>,
    /// How many more were marked invalid.
    pub invalid: u64,
}

impl Vendor {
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
        let id = match named("beacon") {
            Some(entry) if entry.name == "none" => None,
            Some(entry) => Some(beside(entry.name.trim_end_matches(".frame_id"))?),
            None => leaf.and_then(|range| guess_id(&leaves, range)),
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
            None => leaves.iter().find(is_tag).map(|leaf| leaf.path.clone()),
        };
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
        let check = |path: Option<&FieldPath>, fits: fn(&Field) -> bool, what: &str| {
            let field = path.and_then(|path| definition.along(path).last()).filter(|field| !fits(field));
            field.map_or(Ok(()), |field| Err(format!("the field `{}` is not {what}", excerpt(&field.name))))
        };
        check(Some(&range), Field::is_number, "a number")?;
        check(valid.as_ref().map(|(path, _)| path), is_id, "a number or a flag")?;
        check(id.as_ref(), is_id, "a number or a string")?;
        check(tag.as_ref(), is_id, "a number or a string")?;
        let scale = mapping.named("range").find_map(|entry| entry.scale).or(mapping.scale("range"));
        let scale = scale.or(leaf.map(|leaf| metres(leaf, !mapping.scaled.contains(&"range")))).unwrap_or(1.0);
        Ok(Self { stamps: Stamps::new(&leaves, &range, mapping, false), definition, id, tag, range, scale, valid })
    }

    /// Whether the range's field is called just that, and so leaves no doubt.
    pub fn is_plain(&self) -> bool {
        let name = Label::new(&dotted(&self.definition, &self.range));
        Scalar::named("range").fit(&name).is_some_and(|fit| fit.others.is_empty())
    }

    pub fn names_tags(&self) -> bool {
        self.tag.is_some()
    }

    /// Whether the ranges come in an array, and so cannot be told apart by the frame.
    pub fn has_array(&self) -> bool {
        self.definition.along(&self.range).any(|field| field.shape != Shape::One)
    }

    pub(super) fn read<'a>(&self, message: &'a [u8], wire: Wire, received: Stamp) -> Option<Round<'a>> {
        let (valid, [a, b, c, d]) = (self.valid.as_ref(), self.stamps.paths());
        let paths =
            [self.id.as_deref(), self.tag.as_deref(), Some(&self.range), valid.map(|(path, _)| &path[..]), a, b, c, d];
        let [ids, tags, ranges, flags, times @ ..] = self.definition.values(message, wire, paths)?;
        let (stamp, frame) = self.stamps.read(&times, received);
        // One value serves all ranges; else there must be one for each.
        let at = |values: &[Value<'a>], index: usize| match values {
            [one] => Some(*one),
            _ => values.get(index).copied().filter(|_| values.len() == ranges.len()),
        };
        let (mut round, has_array) = (Round { stamp, frame, ranges: Vec::new(), invalid: 0 }, self.has_array());
        for (index, range) in ranges.iter().enumerate() {
            if let Some((_, test)) = valid
                && !at(&flags, index)?.passes(test)
            {
                round.invalid += 1;
                continue;
            }
            let id = if self.id.is_some() {
                Some(at(&ids, index)?)
            } else {
                has_array.then_some(Value::Integer(index as i128))
            };
            round.ranges.push((id, at(&tags, index), range.number() * self.scale));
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
        write!(f, "range={}*{}", name(&self.range), self.scale)?;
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
        let (others, rank, _) = scalar.fit(&own).filter(|_| own.words.concat().len() > 2)?.doubt();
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

/// The metres in one unit, by the field's name or, if it `guesses`, by its comment or type: no radio counts whole metres.
fn metres(range: &Leaf, guesses: bool) -> f64 {
    let named = [("mm", 1e-3), ("cm", 1e-2), ("_m", 1.0)]
        .into_iter()
        .find(|(unit, _)| range.field.name.to_lowercase().ends_with(unit));
    match range.label.unit_among(LENGTH, named.map(|(_, metres)| metres)) {
        Unit::Factor(metres) if guesses || named.is_some() => metres,
        _ if guesses && range.label.whole => 1e-3,
        _ => 1.0,
    }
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
