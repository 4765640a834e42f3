//! A heading, a field's path, or the name of a file or topic, as words.

use super::units::{self, Unit, Units};

/// The most words of a unit, as in `rad_s_1`, or of a term, as in `course_over_ground`.
pub const LONGEST_TERM: usize = 4;
/// Longer text is prose.
const LONGEST: usize = 200;

/// Words that make a quantity something other than its measurement.
const DERIVED: &str = "bias offset cov covariance var variance std stdev stddev sd sigma error err noise accuracy \
                       uncertainty quality delta diff integral mean avg min max limit scale setpoint sp cmd command \
                       desired innov innovation residual truth gt groundtruth ref reference origin home";

#[derive(Clone, Debug, Default)]
pub struct Label {
    /// As it is written.
    pub text: String,
    /// In lower case, parted at signs, capitals and digits, and without a unit in brackets.
    pub words: Vec<String>,
    /// How many of the words stand before the last `.` or `/`.
    pub path: usize,
    /// From brackets, or from a row of units.
    pub unit: Option<String>,
    /// What a message's definition says beside the field.
    pub comment: String,
    /// Whether its type holds only whole numbers.
    pub whole: bool,
}

impl Label {
    pub fn new(text: &str) -> Self {
        let mut label = Self { text: text.into(), ..Self::default() };
        if text.len() > LONGEST {
            return label;
        }
        let (mut name, mut rest) = (String::new(), text);
        while let Some((before, opened)) = rest.split_once(['(', '[']) {
            let (inner, after) = opened.split_once([')', ']']).unwrap_or((opened, ""));
            name += before;
            let is_axis =
                inner.bytes().all(|byte| byte.is_ascii_digit()) || ["x", "y", "z", "X", "Y", "Z"].contains(&inner);
            if is_axis || name.trim().is_empty() {
                name += &format!(" {inner} ");
            } else if label.unit.as_deref().is_none_or(|unit| !units::is_known(unit)) {
                label.unit = Some(inner.into());
            }
            rest = after;
        }
        name += rest;
        label.words = words(&name);
        label.path = name.rfind(['.', '/']).map_or(0, |end| words(&name[..end]).len());
        label
    }

    pub fn says(&self, list: &str) -> bool {
        says(&self.words, list)
    }

    /// Whether its words after any path, run together, are in the list.
    pub fn is_among(&self, list: &str) -> bool {
        among(&self.words[self.path..].concat(), list)
    }

    /// Whether the user means this one by `name`, which may leave out the unit and the letter case.
    pub fn is_called(&self, name: &str) -> bool {
        self.text == name || (!self.words.is_empty() && Self::new(name).is_like(self))
    }

    fn is_like(&self, other: &Self) -> bool {
        self.words.concat() == other.words.concat() && (self.unit.is_none() || self.unit == other.unit)
    }

    /// The unit that stands in brackets or in the comment, or else `suffix`.
    pub fn unit_among(&self, units: Units, suffix: Option<f64>) -> Unit {
        // Comments state one as in `[mm]`, `(m/s)` or `distance in cm`, or begin with it, as `rad` or `0.01 m; height`.
        let bracketed = self.comment.split(['(', '[']).skip(1).filter_map(|rest| rest.split([')', ']']).next());
        let after_in = self.comment.split(" in ").skip(1).filter_map(|rest| rest.split([' ', ',']).next());
        let leading = || {
            let clause = self.comment.split([',', ';', ':']).next()?.split(" - ").next()?.trim();
            let counted = clause.split_once(' ').and_then(|(count, unit)| Some((count.parse::<f64>().ok()?, unit)));
            let (count, unit) = counted.filter(|(count, _)| *count > 0.0 && *count <= 1.0).unwrap_or((1.0, clause));
            Some(count * units::factor(units, unit)?)
        };
        let commented = || bracketed.chain(after_in).find_map(|unit| units::factor(units, unit)).or_else(leading);
        let stated = self.unit.as_deref().and_then(|unit| units::factor(units, unit));
        match (stated.or(suffix).or_else(commented), &self.unit) {
            (Some(factor), _) => Unit::Factor(factor),
            (None, Some(unit)) => Unit::Unknown(unit.clone()),
            (None, None) => Unit::Unstated,
        }
    }

    /// How many of its words `other` has too.
    pub fn shared(&self, other: &Self) -> usize {
        self.words.iter().filter(|word| other.words.contains(word)).count()
    }
}

pub fn words(text: &str) -> Vec<String> {
    let characters: Vec<char> = units::plain(text).chars().collect();
    let mut words: Vec<String> = Vec::new();
    for (at, character) in characters.iter().enumerate().filter(|(_, character)| character.is_alphanumeric()) {
        let before = at.checked_sub(1).map_or(' ', |before| characters[before]);
        // The `L` of `GPSLat` starts a word, as that of `gpsLat` does.
        let heads = characters.get(at + 1).is_some_and(|next| next.is_lowercase());
        let capital = character.is_uppercase() && (before.is_lowercase() || heads);
        match words.last_mut() {
            Some(word) if before.is_alphanumeric() && before.is_numeric() == character.is_numeric() && !capital => {
                word.extend(character.to_lowercase())
            }
            _ => words.push(character.to_lowercase().collect()),
        }
    }
    words
}

/// Whether `word` is in a list that blanks part.
pub fn among(word: &str, list: &str) -> bool {
    list.split_ascii_whitespace().any(|known| known == word)
}

pub fn says(words: &[String], list: &str) -> bool {
    words.iter().any(|word| among(word, list))
}

pub fn is_number(word: &str) -> bool {
    word.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the words make it a bias, a variance, a setpoint or the like.
pub fn is_derived(words: &[String]) -> bool {
    says(words, DERIVED)
}

/// `words` without a unit at their end, and the size of that unit. The first `keep` are no unit.
pub fn without_unit(words: &[String], keep: usize, units: Units) -> (&[String], Option<f64>) {
    let starts = keep.max(words.len().saturating_sub(LONGEST_TERM))..words.len();
    let mut found =
        starts.filter_map(|start| Some((&words[..start], Some(units::factor(units, &words[start..].concat())?))));
    found.next().unwrap_or((words, None))
}
