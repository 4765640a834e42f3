//! ROS parameter files, which nodes and command line both take.

use std::path::Path;

use serde_json::Value as Yaml;

use super::Value;
use crate::yaml;

/// A name within this many edits of one of ours is a slip, and not meant for another node.
const SLIP: usize = 2;

/// The parameters under one node key of a file, or those of one flag.
pub(crate) struct Section {
    /// The nodes that it means; `None` for whichever is started.
    pub key: Option<String>,
    pub values: Vec<(String, Value)>,
    /// The flag or file to blame.
    pub origin: String,
}

impl Section {
    /// The key without its namespace.
    pub fn node(&self) -> Option<&str> {
        self.key.as_deref()?.rsplit('/').next()
    }

    pub fn is_shared(&self) -> bool {
        matches!(self.node(), Some("*" | "**"))
    }
}

/// The sections in the order in which they apply: a node's own wins over a wildcard, wherever each stands.
pub(crate) fn read(file: &Path) -> Result<Vec<Section>, String> {
    let tree = yaml::parse(&yaml::read(file).map_err(|error| error.to_string())?)?;
    let mut sections = Vec::new();
    find_sections(file, "", &tree, &mut sections)?;
    sections.sort_by_key(|section| !section.is_shared());
    Ok(sections)
}

pub(crate) fn is_slip(given: &str, meant: &str) -> bool {
    strsim::damerau_levenshtein(&given.to_lowercase(), meant) <= SLIP
}

fn find_sections(file: &Path, key: &str, tree: &Yaml, found: &mut Vec<Section>) -> Result<(), String> {
    let Yaml::Object(children) = tree else {
        let subject = if key.is_empty() { "the file".into() } else { format!("`{key}`") };
        return Err(format!("{subject} must stand as NODE: ros__parameters: NAME: VALUE, with two underscores"));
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
