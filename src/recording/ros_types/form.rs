//! Writes messages of a type that is known only by its definition, and that holds nothing but numbers.

use super::definition::{Definition, Kind, Shape};
use super::encode::Encoder;

/// The fields of such a type in their order, each with its name and its number of elements.
pub(crate) struct Form(Vec<(String, Kind, usize)>);

impl Form {
    pub fn new(type_name: &str, definition: &str) -> Result<Self, String> {
        let definition = Definition::parse(type_name, definition)?;
        let fields = definition.fields(&[]).iter().map(|field| match field.shape {
            Shape::One if field.is_number() => Ok((field.name.clone(), field.kind, 1)),
            Shape::Fixed(count) if field.is_number() => Ok((field.name.clone(), field.kind, count)),
            _ => Err(format!("its field `{}` is not a fixed count of numbers", field.name)),
        });
        fields.collect::<Result<_, _>>().map(Self)
    }

    /// The first of these values for which it has no field of that name and length.
    pub fn lacks<'a>(&self, values: &[(&'a str, Vec<f64>)]) -> Option<&'a str> {
        let has = |(name, values): &&(&str, Vec<f64>)| {
            self.0.iter().any(|(own, _, count)| own == name && *count == values.len())
        };
        values.iter().find(|value| !has(value)).map(|(name, _)| *name)
    }

    /// Fields that get no value are zero.
    pub fn fill<'a>(&self, values: &[(&str, Vec<f64>)], encoder: &'a mut Encoder) -> &'a [u8] {
        encoder.begin();
        for (name, kind, count) in &self.0 {
            let given = values.iter().find(|(own, _)| own == name).map_or(&[][..], |(_, values)| values);
            for value in (0..*count).map(|index| given.get(index).copied().unwrap_or(0.0)) {
                match kind {
                    Kind::Float(4) => encoder.singles(&[value]),
                    Kind::Float(_) => encoder.floats(&[value]),
                    Kind::Signed(1) | Kind::Unsigned(1) => encoder.put((value as i64 as u8).to_le_bytes()),
                    Kind::Signed(2) | Kind::Unsigned(2) => encoder.put((value as i64 as u16).to_le_bytes()),
                    Kind::Signed(4) | Kind::Unsigned(4) => encoder.put((value as i64 as u32).to_le_bytes()),
                    _ => encoder.put((value as i64).to_le_bytes()),
                };
            }
        }
        encoder.bytes()
    }
}
