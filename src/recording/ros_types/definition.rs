//! Message definitions as bags store them: `.msg` text, followed by that of each type within.

use std::collections::HashMap;

use super::cursor::{Cursor, Wire};
use super::schemas::schema;
use crate::recording::fields::mapping::Test;
use crate::recording::{error::excerpt, limits};
use crate::sample::Stamp;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// Of so many bytes.
    Signed(usize),
    Unsigned(usize),
    Float(usize),
    Text,
    Time,
    Header,
    /// The type at this place of the definition.
    Nested(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    One,
    Fixed(usize),
    Sequence,
}

#[derive(Clone, Debug)]
pub(super) struct Field {
    pub name: String,
    pub kind: Kind,
    pub shape: Shape,
    /// What stands behind it on its line.
    pub comment: String,
}

impl Field {
    pub fn is_number(&self) -> bool {
        matches!(self.kind, Kind::Signed(_) | Kind::Unsigned(_) | Kind::Float(_))
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Value<'a> {
    Integer(i128),
    Float(f64),
    Text(&'a [u8]),
    Header(Stamp, &'a [u8]),
}

impl Value<'_> {
    pub fn number(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Float(value) => value,
            Self::Text(_) | Self::Header(..) => f64::NAN,
        }
    }

    pub fn passes(self, test: &Test) -> bool {
        if let Self::Text(text) = self {
            test.passes_text(&String::from_utf8_lossy(text))
        } else {
            test.passes(self.number())
        }
    }
}

/// A field, as its place in each type on the way down to it.
pub(super) type FieldPath = Vec<usize>;

/// The values at each of several paths.
type Found<'a, const N: usize> = [Vec<Value<'a>>; N];

/// The fields of each type, with the message's own last.
#[derive(Clone, Debug)]
pub(super) struct Definition(Vec<Vec<Field>>);

impl Definition {
    pub fn parse(type_name: &str, text: &str) -> Result<Self, String> {
        if is_idl(text) {
            return Err("its definition is stored as IDL, and only .msg text is read".into());
        }
        let mut parser = Parser { sections: sections(type_name, text), done: HashMap::new(), types: Vec::new() };
        parser.resolve(&short(type_name), 0)?;
        Ok(Self(parser.types))
    }

    /// The fields within the one at `path`; those of the message itself for an empty path.
    pub fn fields(&self, path: &[usize]) -> &[Field] {
        let root = self.0.last().map_or(&[][..], Vec::as_slice);
        path.iter().fold(root, |fields, place| match fields[*place].kind {
            Kind::Nested(inner) => &self.0[inner],
            _ => &[],
        })
    }

    /// Each field on the way down a path.
    pub fn along<'a>(&'a self, path: &'a [usize]) -> impl Iterator<Item = &'a Field> {
        (0..path.len()).map(|depth| &self.fields(&path[..depth])[path[depth]])
    }

    /// The field with the dotted `name` within the one at `base`.
    pub fn find(&self, base: &[usize], name: &str) -> Option<FieldPath> {
        let mut path = base.to_vec();
        for part in name.split('.') {
            path.push(self.fields(&path).iter().position(|field| field.name == part.trim_end_matches("[]"))?);
        }
        Some(path)
    }

    /// The values at each of `paths`, through every array on the way. `None` if the bytes do not fit.
    pub fn values<'a, const N: usize>(
        &self,
        message: &'a [u8],
        wire: Wire,
        paths: [Option<&[usize]>; N],
    ) -> Option<Found<'a, N>> {
        self.values_by_element(message, wire, paths).map(|(values, _)| values)
    }

    /// The same where one path ends at an array of messages. For each of its elements, this also tells how many values
    /// of each path had been found by the element's end.
    pub fn values_by_element<'a, const N: usize>(
        &self,
        message: &'a [u8],
        wire: Wire,
        paths: [Option<&[usize]>; N],
    ) -> Option<(Found<'a, N>, Vec<[usize; N]>)> {
        // Types without fields take no bytes in ROS 1, so running out of bytes does not end every walk.
        let steps = limits::NESTING * message.len() + 1024;
        let mut walk = Walk {
            types: &self.0,
            cursor: Cursor::new(message, wire)?,
            steps,
            found: [const { Vec::new() }; N],
            ends: Vec::new(),
        };
        walk.fields(self.fields(&[]), paths)?;
        Some((walk.found, walk.ends))
    }
}

/// Whether a message of this definition begins with a header.
pub(super) fn begins_with_header(text: &str) -> bool {
    if is_idl(text) {
        let members = text.split_once("struct ").and_then(|(_, rest)| rest.split_once(';'));
        return members.is_some_and(|(first, _)| first.ends_with("std_msgs::msg::Header header"));
    }
    let own = text.lines().take_while(|line| !line.starts_with("==="));
    own.filter_map(declaration).next().is_some_and(|(type_name, _)| builtin(type_name) == Some(Kind::Header))
}

fn is_idl(text: &str) -> bool {
    text.lines().take(3).any(|line| line.starts_with("IDL: ") || line.starts_with("module "))
}

/// `package/Type`.
fn short(type_name: &str) -> String {
    type_name.replace("/msg/", "/")
}

fn sections(type_name: &str, text: &str) -> HashMap<String, String> {
    let mut sections = HashMap::new();
    let mut name = short(type_name);
    for line in text.lines().filter(|line| !line.starts_with("===")) {
        if let Some(next) = line.strip_prefix("MSG:") {
            name = short(next.trim());
            sections.insert(name.clone(), String::new());
        } else if let Some((type_name, field)) = declaration(line) {
            *sections.entry(name.clone()).or_default() += &format!("{type_name} {field} #{}\n", comment(line));
        }
    }
    sections.entry(short(type_name)).or_default();
    sections
}

/// The type and the name of the field on a line. Constants and comments take no bytes.
fn declaration(line: &str) -> Option<(&str, &str)> {
    let (type_name, rest) = line.split('#').next()?.trim().split_once(char::is_whitespace)?;
    let rest = rest.trim_start();
    let (name, rest) = rest.split_at(rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len()));
    (!rest.trim_start().starts_with('=')).then_some((type_name, name))
}

fn comment(line: &str) -> String {
    line.split_once('#').map_or_else(String::new, |(_, comment)| excerpt(comment))
}

fn builtin(type_name: &str) -> Option<Kind> {
    Some(match type_name {
        "bool" | "uint8" | "char" | "byte" => Kind::Unsigned(1),
        "uint16" => Kind::Unsigned(2),
        "uint32" => Kind::Unsigned(4),
        "uint64" => Kind::Unsigned(8),
        "int8" => Kind::Signed(1),
        "int16" => Kind::Signed(2),
        "int32" => Kind::Signed(4),
        "int64" => Kind::Signed(8),
        "float32" => Kind::Float(4),
        "float64" => Kind::Float(8),
        "string" => Kind::Text,
        "time" | "duration" => Kind::Time,
        "Header" | "std_msgs/Header" | "std_msgs/msg/Header" => Kind::Header,
        _ => return None,
    })
}

struct Parser {
    sections: HashMap<String, String>,
    /// The place of each finished type, and how deep it nests.
    done: HashMap<String, (usize, usize)>,
    types: Vec<Vec<Field>>,
}

impl Parser {
    fn resolve(&mut self, name: &str, depth: usize) -> Result<(usize, usize), String> {
        let done = self.done.get(name).copied();
        if depth + done.map_or(1, |(_, height)| height) > limits::NESTING {
            return Err(format!("its types nest deeper than the limit of {}", limits::NESTING));
        }
        if let Some(done) = done {
            return Ok(done);
        }
        let standard = || sections(name, &schema(name)).remove(name).filter(|text| !text.is_empty());
        let text = self.sections.get(name).cloned().or_else(standard);
        let text = text.ok_or_else(|| format!("its definition lacks the type {}", excerpt(name)))?;
        let (mut fields, mut height) = (Vec::new(), 1);
        for ((declared, field), line) in text.lines().filter_map(|line| Some((declaration(line)?, line))) {
            let shape = match declared.split_once('[').map(|(_, bound)| bound.trim_end_matches(']')) {
                None => Shape::One,
                Some(bound) if bound.is_empty() || bound.starts_with("<=") => Shape::Sequence,
                Some(size) => Shape::Fixed(size.parse().map_err(|_| format!("`{}` is no type", excerpt(declared)))?),
            };
            let base = declared.split(['[', '<']).next().unwrap_or_default();
            let kind = if let Some(kind) = builtin(base) {
                kind
            } else {
                let package = name.split('/').next().unwrap_or_default();
                let full = if base.contains('/') { short(base) } else { format!("{package}/{base}") };
                let (place, below) = self.resolve(&full, depth + 1)?;
                height = height.max(below + 1);
                Kind::Nested(place)
            };
            fields.push(Field { name: field.into(), kind, shape, comment: comment(line) });
        }
        self.types.push(fields);
        self.done.insert(name.into(), (self.types.len() - 1, height));
        Ok((self.types.len() - 1, height))
    }
}

struct Walk<'a, 'd, const N: usize> {
    types: &'d [Vec<Field>],
    cursor: Cursor<'a>,
    steps: usize,
    found: Found<'a, N>,
    ends: Vec<[usize; N]>,
}

impl<'a, const N: usize> Walk<'a, '_, N> {
    fn fields(&mut self, fields: &[Field], paths: [Option<&[usize]>; N]) -> Option<()> {
        if fields.is_empty() && self.cursor.wire() == Wire::Cdr {
            // ROS 2 gives a type without fields one placeholder byte.
            self.cursor.take(1, 1)?;
        }
        for (place, field) in fields.iter().enumerate() {
            let paths = paths.map(|path| path?.strip_prefix(&[place]));
            let count = match field.shape {
                Shape::One => 1,
                Shape::Fixed(count) => count,
                Shape::Sequence => self.cursor.count()?,
            };
            self.steps = self.steps.checked_sub(count.max(1))?;
            match field.kind {
                Kind::Nested(inner) => (0..count).try_for_each(|_| {
                    self.fields(&self.types[inner], paths)?;
                    if paths.iter().flatten().any(|path| path.is_empty()) {
                        self.ends.push(self.found.each_ref().map(Vec::len));
                    }
                    Some(())
                })?,
                Kind::Time => self.cursor.take(4, count.checked_mul(2)?).map(drop)?,
                Kind::Signed(size) | Kind::Unsigned(size) | Kind::Float(size) if paths.iter().all(Option::is_none) => {
                    self.cursor.take(size, count)?;
                }
                kind => (0..count).try_for_each(|_| {
                    let value = self.value(kind)?;
                    self.found
                        .iter_mut()
                        .zip(paths)
                        .filter(|(_, path)| path.is_some())
                        .for_each(|(all, _)| all.push(value));
                    Some(())
                })?,
            }
        }
        Some(())
    }

    fn value(&mut self, kind: Kind) -> Option<Value<'a>> {
        let cursor = &mut self.cursor;
        Some(match kind {
            Kind::Unsigned(1) => Value::Integer(u8::from_le_bytes(cursor.number()?).into()),
            Kind::Unsigned(2) => Value::Integer(u16::from_le_bytes(cursor.number()?).into()),
            Kind::Unsigned(4) => Value::Integer(u32::from_le_bytes(cursor.number()?).into()),
            Kind::Unsigned(_) => Value::Integer(u64::from_le_bytes(cursor.number()?).into()),
            Kind::Signed(1) => Value::Integer(i8::from_le_bytes(cursor.number()?).into()),
            Kind::Signed(2) => Value::Integer(i16::from_le_bytes(cursor.number()?).into()),
            Kind::Signed(4) => Value::Integer(i32::from_le_bytes(cursor.number()?).into()),
            Kind::Signed(_) => Value::Integer(i64::from_le_bytes(cursor.number()?).into()),
            Kind::Float(4) => Value::Float(cursor.single()?),
            Kind::Float(_) => Value::Float(cursor.float()?),
            Kind::Text => Value::Text(cursor.string()?),
            Kind::Header => cursor.header().map(|(stamp, frame)| Value::Header(stamp, frame))?,
            Kind::Time | Kind::Nested(_) => return None,
        })
    }
}
