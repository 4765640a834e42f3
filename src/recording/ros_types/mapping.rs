//! Where a vendor's message keeps its ranges, as the user states it.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

/// Fields are dotted paths. What is left out is guessed from the definition.
#[derive(Clone, Debug, Default, PartialEq)]
pub(in crate::recording) struct Mapping {
    pub(super) array: Option<String>,
    pub(super) id: Option<String>,
    pub(super) range: Option<String>,
    pub(super) scale: Option<f64>,
    pub(super) valid: Option<(String, Test)>,
}

/// What a field must be for its range to count.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Test {
    sign: &'static str,
    value: f64,
}

impl Test {
    pub const NOT_ZERO: Self = Self { sign: "!=", value: 0.0 };

    pub fn passes(self, value: f64) -> bool {
        match value.partial_cmp(&self.value) {
            Some(Ordering::Less) => matches!(self.sign, "<" | "<=" | "!="),
            Some(Ordering::Equal) => matches!(self.sign, "==" | "<=" | ">="),
            Some(Ordering::Greater) => matches!(self.sign, ">" | ">=" | "!="),
            None => false,
        }
    }

    fn parse(text: &str) -> Result<(String, Self), String> {
        for sign in ["==", "!=", "<=", ">=", "<", ">"] {
            if let Some((field, value)) = text.split_once(sign) {
                let value = value.trim().parse().map_err(|_| format!("`{value}` after {sign} is not a number"))?;
                return Ok((field.trim().into(), Self { sign, value }));
            }
        }
        Ok((text.into(), Self::NOT_ZERO))
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.sign, self.value)
    }
}

impl FromStr for Mapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut mapping = Self::default();
        for part in text.split(',') {
            match part.split_once('=').map(|(key, value)| (key.trim(), value.trim())) {
                Some(("array", field)) => mapping.array = Some(field.into()),
                Some(("id", field)) => mapping.id = Some(field.into()),
                Some(("range", field)) => mapping.range = Some(field.into()),
                Some(("valid", test)) => mapping.valid = Some(Test::parse(test)?),
                Some(("scale", number)) => {
                    let scale = number.parse().ok().filter(|scale: &f64| scale.is_finite() && *scale > 0.0);
                    mapping.scale = Some(scale.ok_or("scale is the metres in one unit of the range, such as 0.001")?);
                }
                _ => return Err(format!("`{part}` is not KEY=VALUE with one of array, id, range, scale and valid")),
            }
        }
        Ok(mapping)
    }
}
