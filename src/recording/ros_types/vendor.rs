//! Takes ranges out of any message, by its definition and a field mapping.

use std::fmt;

use super::cursor::Wire;
use super::definition::{Definition, Field, FieldPath, Kind, Shape, Value};
use super::mapping::{Mapping, Test};
use crate::recording::error::excerpt;
use crate::sample::Stamp;

/// What vendors call these fields, the surest first, in lower case and without underscores.
const RANGES: &str = "range distance dist dis ranges distances disarr rangem distancem \
                      rangemm distancemm distmm rangecm distancecm distcm";
const IDS: &str = "beacon beaconid anchorid anchor responderid remoteid targetid destinationid id ids anchorids \
                   nodeid address addr name";
const FLAGS: &str = "valid isvalid rangevalid";

pub(in crate::recording) struct Vendor {
    definition: Definition,
    header: Option<FieldPath>,
    id: Option<FieldPath>,
    range: FieldPath,
    scale: f64,
    valid: Option<(FieldPath, Test)>,
}

/// What one message holds.
pub(super) struct Round<'a> {
    pub header: Option<(Stamp, &'a [u8])>,
    /// Each beacon's id, if it has one, and its range in metres.
    pub ranges: Vec<(Option<Value<'a>>, f64)>,
    /// How many more were marked invalid.
    pub invalid: u64,
}

impl Vendor {
    pub fn new(type_name: &str, definition: &str, mapping: &Mapping) -> Result<Self, String> {
        let definition = Definition::parse(type_name, definition)?;
        let array = match &mapping.array {
            Some(name) => stated(&definition, &[], name)?,
            None => Vec::new(),
        };
        let range = match &mapping.range {
            Some(name) => within_any(&definition, &array, |base| definition.find(base, name))
                .map_or_else(|| stated(&definition, &array, name), Ok)?,
            None if definition.along(&array).last().is_some_and(is_number) => array.clone(),
            None => within_any(&definition, &array, |base| guess(&definition, base, RANGES, is_number)).ok_or_else(
                || {
                    format!(
                        "no field looks like a range; name it with --range-fields. {}",
                        listing(&definition, &array)
                    )
                },
            )?,
        };
        let siblings = &range[..range.len() - 1];
        let shape = definition.fields(siblings)[range[siblings.len()]].shape;
        // Beside an array of ranges, a lone id is the tag's own.
        let alike = |field: &Field| (field.shape == Shape::One) == (shape == Shape::One);
        let id = match &mapping.id {
            Some(name) => Some(stated(&definition, siblings, name.trim_end_matches(".frame_id"))?),
            None => guess(&definition, siblings, IDS, |field| alike(field) && is_id(field)),
        };
        let valid = match &mapping.valid {
            Some((name, test)) => Some((stated(&definition, siblings, name)?, *test)),
            None => guess(&definition, siblings, FLAGS, is_number).map(|path| (path, Test::NOT_ZERO)),
        };
        let check = |path: Option<&FieldPath>, fits: fn(&Field) -> bool, what: &str| {
            let field = path.and_then(|path| definition.along(path).last()).filter(|field| !fits(field));
            field.map_or(Ok(()), |field| Err(format!("the field `{}` is not {what}", excerpt(&field.name))))
        };
        check(Some(&range), is_number, "a number")?;
        check(valid.as_ref().map(|(path, _)| path), is_number, "a number or a flag")?;
        check(id.as_ref(), is_id, "a number or a string")?;
        let scale = mapping.scale.unwrap_or_else(|| match definition.along(&range).last() {
            Some(field) if field.name.ends_with("mm") => 1e-3,
            Some(field) if field.name.ends_with("cm") => 1e-2,
            _ => 1.0,
        });
        let header =
            definition.fields(&[]).iter().position(|field| field.kind == Kind::Header).map(|place| vec![place]);
        Ok(Self { definition, header, id, range, scale, valid })
    }

    /// Whether the ranges come in an array, and so cannot be told apart by the frame.
    pub fn has_array(&self) -> bool {
        self.definition.along(&self.range).any(|field| field.shape != Shape::One)
    }

    pub(super) fn read<'a>(&self, message: &'a [u8], wire: Wire) -> Option<Round<'a>> {
        let valid = self.valid.as_ref();
        let paths = [self.header.as_deref(), self.id.as_deref(), Some(&self.range), valid.map(|(path, _)| &path[..])];
        let [header, ids, ranges, flags] = self.definition.values(message, wire, paths)?;
        let header = if let Some(Value::Header(stamp, frame)) = header.first() { Some((*stamp, *frame)) } else { None };
        // One value serves all ranges; else there must be one for each.
        let at = |values: &[Value<'a>], index: usize| match values {
            [one] => Some(*one),
            _ => values.get(index).copied().filter(|_| values.len() == ranges.len()),
        };
        let (mut round, has_array) = (Round { header, ranges: Vec::new(), invalid: 0 }, self.has_array());
        for (index, range) in ranges.iter().enumerate() {
            if let Some((_, test)) = valid
                && !test.passes(number(at(&flags, index)?))
            {
                round.invalid += 1;
                continue;
            }
            let id = if self.id.is_some() {
                Some(at(&ids, index)?)
            } else {
                has_array.then_some(Value::Integer(index as i128))
            };
            round.ranges.push((id, number(*range) * self.scale));
        }
        Some(round)
    }
}

/// The mapping in force, as `--range-fields` takes it.
impl fmt::Display for Vendor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |path| excerpt(&self.definition.along(path).map(|field| &*field.name).collect::<Vec<_>>().join("."));
        self.id.iter().try_for_each(|id| write!(f, "id={},", name(id)))?;
        write!(f, "range={},scale={}", name(&self.range), self.scale)?;
        self.valid.iter().try_for_each(|(path, test)| write!(f, ",valid={}{test}", name(path)))
    }
}

fn number(value: Value<'_>) -> f64 {
    match value {
        Value::Integer(value) => value as f64,
        Value::Float(value) => value,
        Value::Text(_) | Value::Header(..) => f64::NAN,
    }
}

fn is_number(field: &Field) -> bool {
    matches!(field.kind, Kind::Signed(_) | Kind::Unsigned(_) | Kind::Float(_))
}

fn is_id(field: &Field) -> bool {
    is_number(field) || matches!(field.kind, Kind::Text | Kind::Header)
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

fn guess(definition: &Definition, base: &[usize], names: &str, fits: impl Fn(&Field) -> bool) -> Option<FieldPath> {
    let fields = definition.fields(base);
    let called =
        |name| fields.iter().position(|field| fits(field) && field.name.to_lowercase().replace('_', "") == name);
    names.split_whitespace().find_map(called).map(|place| [base, &[place]].concat())
}

fn listing(definition: &Definition, base: &[usize]) -> String {
    const MOST: usize = 40;
    let name = |field: &Field| excerpt(&field.name) + if field.shape == Shape::One { "" } else { "[]" };
    let with_elements = |(place, field): (usize, &Field)| {
        let inner: Vec<_> = definition.fields(&[base, &[place]].concat()).iter().take(MOST).map(name).collect();
        if field.shape == Shape::One || inner.is_empty() {
            name(field)
        } else {
            format!("{} ({})", name(field), inner.join(", "))
        }
    };
    let names: Vec<_> = definition.fields(base).iter().take(MOST).enumerate().map(with_elements).collect();
    let holder = definition.along(base).last().map_or("The message".into(), |field| format!("`{}`", name(field)));
    format!("{holder} has {}", names.join(", "))
}
