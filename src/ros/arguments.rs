//! A node's command line: remaps, parameters and parameter files.
//!
//! r2r reads these too, but it skips keys such as `/**/gravity` and forgets where a value came from.
//! A misspelt name could then not be told from one that a wildcard holds for another node.

use std::ffi::OsString;
use std::path::Path;

use serde_json::Value as Yaml;

use super::Error;
use super::names::{Names, Remap};
use super::session::Log;
use crate::parameters::nodes::is_parameter_of_any_node;
use crate::parameters::{Parameters, Value};
use crate::{ParameterError, yaml};

/// A name within this many edits of ours is a slip, and not meant for another node.
const SLIP: usize = 2;

pub(super) struct Arguments {
    remaps: Vec<Remap>,
    /// In the order in which they apply.
    sections: Vec<Section>,
}

/// The parameters under one node key of a file, or those of one `-p`.
struct Section {
    /// The nodes that it means; `None` for whichever is started.
    key: Option<String>,
    values: Vec<(String, Value)>,
    /// The flag or file to blame.
    origin: String,
}

impl Section {
    fn node(&self) -> Option<&str> {
        self.key.as_deref()?.rsplit('/').next()
    }

    fn is_shared(&self) -> bool {
        matches!(self.node(), Some("*" | "**"))
    }
}

impl Arguments {
    pub fn parse(words: impl Iterator<Item = OsString>) -> Result<Self, Error> {
        let words = words.map(|word| word.into_string().map_err(|word| format!("{} is not UTF-8", word.display())));
        let words = words.collect::<Result<Vec<_>, _>>().map_err(Error::Usage)?;
        let mut words = words.iter().map(String::as_str);
        let mut arguments = Self { remaps: Vec::new(), sections: Vec::new() };
        let mut for_ros = false;
        while let Some(word) = words.next() {
            let mut value = || words.next().ok_or_else(|| not_understood(word));
            match word {
                "--ros-args" => for_ros = true,
                "--" => for_ros = false,
                _ if !for_ros => return Err(not_understood(word)),
                "-r" | "--remap" => arguments.remaps.push(rule(value()?)?),
                "-p" | "--param" => arguments.sections.push(setting(value()?)?),
                "--params-file" => arguments.read(Path::new(value()?))?,
                "-e" | "--enclave" | "--log-level" | "--log-config-file" | "--log-file-name" => _ = value()?,
                _ if word.ends_with("-logs") => {}
                // rcl would skip it without a word.
                _ => return Err(not_understood(word)),
            }
        }
        Ok(arguments)
    }

    pub fn remaps(&self) -> Vec<Remap> {
        self.remaps.clone()
    }

    /// The defaults, overridden by all that is meant for this node.
    pub fn parameters<P: Parameters>(&self, names: &Names, log: &Log) -> Result<P, Error> {
        let mut parameters = P::default();
        for section in &self.sections {
            let origin = &section.origin;
            if section.key.as_ref().is_some_and(|key| !names.is_meant_by(key)) {
                if section.node().is_some_and(|node| is_slip(node, &names.node)) {
                    log.warn(&format!("{origin} is not applied, since this node is {}", names.full()));
                }
                continue;
            }
            for (name, value) in &section.values {
                let shared = section.is_shared();
                match parameters.set(name, value) {
                    Err(ParameterError::Unknown { .. }) if shared && is_parameter_of_any_node(name) => {}
                    Err(ParameterError::Unknown { nearest, .. }) if shared && !is_slip(name, &nearest) => {
                        log.warn(&format!(
                            "{origin}: `{name}` is left to other nodes; the nearest here is `{nearest}`"
                        ));
                    }
                    result => result.map_err(|error| Error::Usage(format!("{origin}: {error}")))?,
                }
            }
        }
        Ok(parameters)
    }

    fn read(&mut self, file: &Path) -> Result<(), Error> {
        let refuse = |cause: String| Error::Usage(format!("{}: {cause}", file.display()));
        let text = yaml::read(file).map_err(|error| refuse(error.to_string()))?;
        let tree = yaml::parse(&text).map_err(refuse)?;
        let mut sections = Vec::new();
        find_sections(file, "", &tree, &mut sections).map_err(refuse)?;
        // A node's own section wins over a wildcard, as on the command line.
        sections.sort_by_key(|section| !section.is_shared());
        self.sections.extend(sections);
        Ok(())
    }
}

fn is_slip(given: &str, meant: &str) -> bool {
    strsim::damerau_levenshtein(&given.to_lowercase(), meant) <= SLIP
}

fn not_understood(word: &str) -> Error {
    let usage = "--ros-args [-p NAME:=VALUE] [--params-file FILE] [-r FROM:=TO] [--log-level LEVEL]";
    Error::Usage(format!("`{word}` is not understood; a node takes {usage}"))
}

fn rule(word: &str) -> Result<Remap, Error> {
    let (from, to) = word.split_once(":=").ok_or_else(|| not_understood(word))?;
    let from = from.replace("rostopic://", "");
    let (node, from) = from.split_once(':').map_or((None, &*from), |(node, from)| (Some(node.into()), from));
    Ok(Remap { node, from: from.into(), to: to.into() })
}

fn setting(word: &str) -> Result<Section, Error> {
    let Remap { node, from: name, to: text } = rule(word)?;
    let quoted = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    let value = Value::Text(quoted('\'').or(quoted('"')).unwrap_or(&text).into());
    Ok(Section { key: node, values: vec![(name, value)], origin: format!("-p {word}") })
}

fn find_sections(file: &Path, key: &str, tree: &Yaml, found: &mut Vec<Section>) -> Result<(), String> {
    let Yaml::Object(children) = tree else {
        return Err(format!("`{key}` must stand as NODE: ros__parameters: NAME: VALUE, with two underscores"));
    };
    for (name, child) in children {
        if name == "ros__parameters" {
            let origin = format!("{}, node {key}", file.display());
            found.push(Section { key: Some(key.into()), values: flatten("", child), origin });
        } else {
            find_sections(file, &if key.is_empty() { name.clone() } else { format!("{key}/{name}") }, child, found)?;
        }
    }
    Ok(())
}

/// Nested groups as dotted names.
fn flatten(name: &str, tree: &Yaml) -> Vec<(String, Value)> {
    let number = |number: &Yaml| number.as_f64().unwrap_or(f64::NAN);
    let value = match tree {
        Yaml::Object(children) => {
            let dot = if name.is_empty() { "" } else { "." };
            return children.iter().flat_map(|(key, child)| flatten(&format!("{name}{dot}{key}"), child)).collect();
        }
        _ if name.is_empty() => return Vec::new(),
        Yaml::Null => Value::Unset,
        Yaml::Bool(value) => Value::Bool(*value),
        Yaml::Number(value) => value.as_i64().map_or(Value::Float(number(tree)), Value::Integer),
        Yaml::String(text) => Value::Text(text.clone()),
        Yaml::Array(items) => Value::Floats(items.iter().map(number).collect()),
    };
    vec![(name.into(), value)]
}
