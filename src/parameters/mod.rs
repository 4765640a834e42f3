//! Parameters, each defined once with its unit, default and valid range.
//!
//! [`parameters!`] turns such definitions into a plain struct and into the [`Spec`]s from which the
//! nodes, `--set` and the reference page are made.

mod field;
pub(crate) mod file;
mod macros;
#[cfg(test)]
mod tests;

use std::fmt;

pub(crate) use field::{Field, Limits, single};
pub(crate) use macros::{choice, parameters};

/// A parameter that does not exist, or a value that it cannot take.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ParameterError {
    /// No parameter has this name.
    #[error("there is no parameter `{name}`; the nearest is `{nearest}`")]
    #[non_exhaustive]
    Unknown {
        /// The name as given.
        name: String,
        /// The valid name most like it.
        nearest: String,
    },
    /// The value has the wrong type, lies outside the valid range, or contradicts another.
    #[error("parameter `{name}` cannot be {value}: it takes {expected}")]
    #[non_exhaustive]
    Invalid {
        /// The parameter's name.
        name: String,
        /// The value as given.
        value: String,
        /// What would be valid.
        expected: String,
    },
}

impl ParameterError {
    pub(crate) fn invalid(name: &str, value: impl fmt::Display, expected: impl Into<String>) -> Self {
        Self::Invalid { name: name.into(), value: value.to_string(), expected: expected.into() }
    }

    pub(crate) fn unknown<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        Self::Unknown { name: name.into(), nearest: nearest(name, known).into() }
    }
}

/// The name in `known` that `name` is most likely a misspelling of.
pub(crate) fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> &'a str {
    let leaf = |name: &'a str| name.rsplit('.').next().unwrap_or(name);
    let distance = |known: &&'a str| {
        strsim::damerau_levenshtein(name, known).min(strsim::damerau_levenshtein(name, leaf(known)) + 1)
    };
    known.into_iter().min_by_key(distance).unwrap_or_default()
}

/// A value in the types that ROS parameters have. Text is parsed where another type is wanted.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    /// An optional number that is left to the estimator. Written `auto`.
    Unset,
    Bool(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    Floats(Vec<f64>),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unset => f.write_str("auto"),
            Self::Bool(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            Self::Float(value) => write!(f, "{value:?}"),
            Self::Text(value) => write!(f, "{value:?}"),
            Self::Floats(values) => write!(f, "{values:?}"),
        }
    }
}

/// All that is known of one parameter.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Spec {
    /// With dots between the groups that hold it.
    pub name: String,
    pub about: String,
    pub unit: &'static str,
    /// What it takes, in words: "a number from 0 to 1".
    pub expected: String,
    /// Its value in the config that was asked.
    pub value: Value,
}

/// A struct made by [`parameters!`].
pub(crate) trait Parameters: Clone + Default + Send + 'static {
    /// Every parameter with its present value, those of nested groups included.
    fn specs(&self) -> Vec<Spec>;

    /// Sets a parameter, unless its value is invalid (`Some(false)`) or it is unknown (`None`).
    fn assign(&mut self, name: &str, value: &Value) -> Option<bool>;

    /// Sets a parameter by name, or says why not.
    fn set(&mut self, name: &str, value: &Value) -> Result<(), ParameterError> {
        if self.assign(name, value) == Some(true) {
            return Ok(());
        }
        let specs = self.specs();
        Err(match specs.iter().find(|spec| spec.name == name) {
            Some(spec) if *value == Value::Unset => ParameterError::invalid(name, "empty", &*spec.expected),
            Some(spec) => ParameterError::invalid(name, value, &*spec.expected),
            None => ParameterError::unknown(name, specs.iter().map(|spec| &*spec.name)),
        })
    }

    /// Holds fields that a program wrote directly against their valid ranges.
    fn validate(&self) -> Result<(), ParameterError> {
        let mut copy = self.clone();
        self.specs().iter().try_for_each(|spec| copy.set(&spec.name, &spec.value))
    }
}
