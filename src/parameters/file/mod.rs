//! ROS parameter files, which nodes and command line both take. Whatever rcl can read is read.

#[cfg(test)]
mod tests;
mod tree;

use std::path::Path;

use super::{ParameterError, Value};
use crate::yaml;
use tree::Tree;

/// A name within this many edits of one of ours may be a slip.
const SLIP: usize = 2;

/// The parameters under one node key of a file, or those of one flag.
pub(crate) struct Section {
    /// The nodes that it means; `None` for whichever is started.
    pub key: Option<String>,
    /// Each name once.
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

    /// What to tell the user of a name that none of our nodes has, or `None` if it is an error. It is none under a
    /// wildcard, which speaks to other nodes too, nor for the parameters that rclcpp gives every node.
    pub fn excuse(&self, error: &ParameterError) -> Option<String> {
        let ParameterError::Unknown { name, nearest } = error else { return None };
        if name.starts_with("qos_overrides.") || name == "start_type_description_service" {
            return Some(format!("{}: `{name}` has no effect on plumbline", self.origin));
        }
        let hint = if is_slip(name, nearest) { format!("; did you mean `{nearest}`?") } else { String::new() };
        self.is_shared().then(|| format!("{}: `{name}` is left to other nodes{hint}", self.origin))
    }
}

/// The sections in the order in which they apply: a node's own wins over a wildcard, wherever each stands.
pub(crate) fn read(file: &Path) -> Result<Vec<Section>, String> {
    parse(&yaml::read(file).map_err(|error| error.to_string())?, file)
}

pub(crate) fn is_slip(given: &str, meant: &str) -> bool {
    strsim::damerau_levenshtein(&given.to_lowercase(), meant) <= SLIP
}

fn parse(text: &str, file: &Path) -> Result<Vec<Section>, String> {
    let mut nodes = Vec::new();
    for document in tree::parse(text)?.iter().filter(|document| !is_null(document)) {
        find_nodes("", document, &mut nodes)?;
    }
    let section = |(key, mut values): Node| {
        // Of a name that repeats only the last value counts, so an earlier one cannot be wrong.
        let mut seen = std::collections::HashSet::new();
        values.reverse();
        values.retain(|(name, _)| seen.insert(name.clone()));
        values.reverse();
        Section { origin: format!("{}, node {key}", file.display()), key: Some(key), values }
    };
    let mut sections: Vec<_> = nodes.into_iter().map(section).collect();
    sections.sort_by_key(|section| !section.is_shared());
    Ok(sections)
}

/// A node's key, and all the values that stand under it.
type Node = (String, Vec<(String, Value)>);

fn find_nodes(key: &str, tree: &Tree, nodes: &mut Vec<Node>) -> Result<(), String> {
    let Tree::Map(children) = tree else {
        let subject = if key.is_empty() { "the file".into() } else { format!("`{key}`") };
        return Err(format!("{subject} must stand as NODE: ros__parameters: NAME: VALUE, with two underscores"));
    };
    for (name, child) in children.iter() {
        if name.starts_with("ros__parameters") {
            let index = nodes.iter().position(|(known, _)| known == key).unwrap_or_else(|| {
                nodes.push((key.into(), Vec::new()));
                nodes.len() - 1
            });
            flatten("", child, &mut nodes[index].1);
        } else {
            find_nodes(&if key.is_empty() { name.to_string() } else { format!("{key}/{name}") }, child, nodes)?;
        }
    }
    Ok(())
}

/// Nested groups as dotted names.
fn flatten(name: &str, tree: &Tree, values: &mut Vec<(String, Value)>) {
    match tree {
        Tree::Map(children) => {
            let dot = if name.is_empty() { "" } else { "." };
            children.iter().for_each(|(key, child)| flatten(&format!("{name}{dot}{key}"), child, values));
        }
        _ if name.is_empty() => {}
        _ => values.push((name.into(), value(tree))),
    }
}

/// Words such as `no` and `on` stay text, which a switch takes too: they may as well name a frame.
fn value(tree: &Tree) -> Value {
    match tree {
        _ if is_null(tree) => Value::Unset,
        Tree::Plain(text) => {
            let hexadecimal = || i64::from_str_radix(text.strip_prefix("0x")?, 16).ok();
            let integer = text.parse().ok().or_else(hexadecimal).map(Value::Integer);
            let float = || text.parse().ok().filter(|number: &f64| number.is_finite()).map(Value::Float);
            integer
                .or_else(float)
                .or_else(|| text.parse().ok().map(Value::Bool))
                .unwrap_or(Value::Text(text.to_string()))
        }
        Tree::Text(text) => Value::Text(text.to_string()),
        Tree::List(items) => {
            let items: Vec<_> = items.iter().map(value).collect();
            let words = items.iter().map(|item| if let Value::Text(word) = item { Some(&**word) } else { None });
            let number = |item: &Value| match *item {
                Value::Integer(number) => number as f64,
                Value::Float(number) => number,
                _ => f64::NAN,
            };
            match words.collect::<Option<Vec<_>>>() {
                Some(words) if !words.is_empty() => Value::Text(words.join(" ")),
                _ => Value::Floats(items.iter().map(number).collect()),
            }
        }
        Tree::Map(_) => Value::Unset,
    }
}

fn is_null(tree: &Tree) -> bool {
    matches!(tree, Tree::Plain(text) if matches!(&**text, "" | "~" | "null" | "Null" | "NULL"))
}
