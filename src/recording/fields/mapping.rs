//! Which column or field holds what, as the user states it with `--fields`.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use super::label::{Label, among};

const KEYS: &str = "t nanosec accel gyro mag gravity ax ay az gx gy gz mx my mz latitude longitude altitude speed course \
                    climb v_east v_north v_down horizontal_sigma vertical_sigma fix_type status fix_ok velocity_ok \
                    utc_usec north_south east_west x y z qw qx qy qz yaw forward_speed turn_rate lateral_speed \
                    position_sigma beacon tag range range_sigma range_variance line_of_sight blocked rx_power \
                    first_path_power reference difference other pressure height array valid rate";

/// What is left out is guessed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Mapping {
    pub entries: Vec<Entry>,
    /// Rows a second, of a table without times.
    pub rate: Option<f64>,
    /// The keys whose unit the user takes care of, so that none may be guessed.
    pub scaled: Vec<&'static str>,
    /// Whether the user has accelerations negated, so that the reader must not.
    pub is_negated: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub key: &'static str,
    /// Empty for the one that would be guessed.
    pub name: String,
    /// Stands in for the stated unit.
    pub scale: Option<f64>,
    /// For `valid`.
    pub test: Test,
}

impl Mapping {
    /// The entries for `key` that name a column or field.
    pub fn named<'a>(&'a self, key: &'a str) -> impl Iterator<Item = &'a Entry> {
        self.entries.iter().filter(move |entry| entry.key == key && !entry.name.is_empty())
    }

    /// Whether it says anything of these keys.
    pub fn touches(&self, keys: &str) -> bool {
        self.entries.iter().any(|entry| among(entry.key, keys))
    }

    /// The scale that is stated for `key` without a name.
    pub fn scale(&self, key: &str) -> Option<f64> {
        self.entries.iter().find(|entry| entry.key == key && entry.name.is_empty())?.scale
    }

    pub fn and(mut self, other: &Self) -> Self {
        self.entries.extend_from_slice(&other.entries);
        self.scaled.extend(&other.scaled);
        Self { rate: other.rate.or(self.rate), is_negated: self.is_negated || other.is_negated, ..self }
    }

    /// As it holds for one file or topic: without `SOURCE:` before the names.
    pub fn within(&self, source: &str) -> Self {
        let mut mapping = self.clone();
        for entry in &mut mapping.entries {
            match entry.name.trim_start_matches('/').strip_prefix(source.trim_start_matches('/')) {
                Some("" | ":") => entry.name = WHOLE.into(),
                Some(rest) if rest.starts_with(':') => entry.name = rest[1..].into(),
                _ => {}
            }
        }
        mapping
    }

    fn add(&mut self, key: &str, value: &str) -> Result<(), String> {
        let number = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite() && *number != 0.0);
        let (name, scale) = match (key, value.rsplit_once('*')) {
            ("rate", _) => {
                let rate = number(value).filter(|rate| *rate > 0.0);
                self.rate = Some(rate.ok_or("rate is the number of rows a second, such as 100")?);
                return Ok(());
            }
            (_, Some((name, scale))) => {
                let sound = number(scale).filter(|scale| *scale > 0.0 || key != "t");
                (name, Some(sound.ok_or_else(|| format!("`{scale}` after * is no scale, such as 0.001"))?))
            }
            _ => (value, None),
        };
        let unknown =
            || format!("there is no key `{key}`; the keys are {}", KEYS.split(' ').collect::<Vec<_>>().join(", "));
        let key = KEYS.split(' ').find(|known| *known == key).ok_or_else(unknown)?;
        let (name, test) = if key == "valid" { Test::parse(name)? } else { (name, Test::NOT_ZERO) };
        if name.trim().is_empty() && scale.is_none() {
            return Err(format!("{key}= names nothing"));
        }
        self.entries.push(Entry { key, name: name.trim().into(), scale, test });
        Ok(())
    }
}

/// The name that stands for a whole file or topic.
pub const WHOLE: &str = ":";

impl Entry {
    /// The place of the label that it names, or numbers as in `#3`.
    pub fn place(&self, labels: &[Label]) -> Option<usize> {
        let numbered =
            || self.name.strip_prefix('#')?.parse::<usize>().ok()?.checked_sub(1).filter(|place| *place < labels.len());
        let exact = labels.iter().position(|label| label.text == self.name);
        exact.or_else(numbered).or_else(|| labels.iter().position(|label| label.is_called(&self.name)))
    }
}

impl FromStr for Mapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut pairs: Vec<(&str, String)> = Vec::new();
        for part in text.split(',') {
            match (part.split_once('='), pairs.last_mut()) {
                (Some((key, value)), _) => pairs.push((key.trim(), value.into())),
                // A heading may hold a comma.
                (None, Some((_, value))) => *value += &format!(",{part}"),
                (None, None) => return Err("write KEY=NAME, as in t=clock*0.001,accel=Acc".into()),
            }
        }
        let mut mapping = Self::default();
        pairs.iter().try_for_each(|(key, value)| mapping.add(key, value.trim()))?;
        Ok(mapping)
    }
}

/// What a column or field must be for its measurement to count.
#[derive(Clone, Debug, PartialEq)]
pub struct Test {
    sign: &'static str,
    value: f64,
    /// In place of the value, for `==` and `!=`.
    text: Option<String>,
}

impl Test {
    pub const ZERO: Self = Self { sign: "==", value: 0.0, text: None };
    pub const NOT_ZERO: Self = Self { sign: "!=", value: 0.0, text: None };

    pub fn equals(text: &str) -> Self {
        Self { sign: "==", value: f64::NAN, text: Some(text.into()) }
    }

    pub fn passes(&self, value: f64) -> bool {
        match value.partial_cmp(&self.value) {
            Some(Ordering::Less) => matches!(self.sign, "<" | "<=" | "!="),
            Some(Ordering::Equal) => matches!(self.sign, "==" | "<=" | ">="),
            Some(Ordering::Greater) => matches!(self.sign, ">" | ">=" | "!="),
            None => false,
        }
    }

    pub fn passes_text(&self, cell: &str) -> bool {
        match (&self.text, ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word))) {
            (Some(text), _) => (text == cell) == (self.sign == "=="),
            (None, Some(flag)) => self.passes(flag as f64),
            (None, None) => self.passes(cell.replace(',', ".").parse().unwrap_or(f64::NAN)),
        }
    }

    fn parse(text: &str) -> Result<(&str, Self), String> {
        for sign in ["==", "!=", "<=", ">=", "<", ">"] {
            let Some((name, value)) = text.split_once(sign) else { continue };
            return match value.trim().parse() {
                Ok(value) => Ok((name, Self { sign, value, text: None })),
                Err(_) if matches!(sign, "==" | "!=") => Ok((name, Self { sign, ..Self::equals(value.trim()) })),
                Err(_) => Err(format!("`{value}` after {sign} is not a number")),
            };
        }
        Ok((text, Self::NOT_ZERO))
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.sign, self.text.clone().unwrap_or_else(|| self.value.to_string()))
    }
}
