//! Parameters from `--params` and `--set`.

use std::path::Path;

use serde_json::Value as Yaml;

use super::Error;
use super::jobs::KINDS;
use crate::parameters::nodes::Hosted;
use crate::parameters::settings::Settings;
use crate::parameters::{Parameters, Value, nearest};
use crate::{ParameterError, recording, yaml};

/// Values for parameters, in the order in which they apply.
#[derive(Clone, Debug, Default)]
pub(crate) struct Overrides(Vec<Override>);

#[derive(Clone, Debug)]
struct Override {
    /// `None` for every node that has such a parameter.
    node: Option<&'static str>,
    name: String,
    value: Value,
    /// The flag or file to blame.
    origin: String,
}

impl Overrides {
    /// Reads a ROS parameter file, then `NAME.KEY=VALUE` settings, and checks every one of them.
    pub fn new(file: Option<&Path>, settings: &[String]) -> Result<Self, Error> {
        let mut overrides = Self::default();
        if let Some(file) = file {
            overrides.read(file)?;
        }
        for setting in settings {
            overrides.0.push(parse_setting(setting)?);
        }
        for kind in &KINDS {
            (kind.input)(&overrides)?;
        }
        Ok(overrides)
    }

    pub fn settings<E: Hosted>(&self) -> Result<Settings<E>, Error> {
        let mut settings = Settings::default();
        for entry in self.0.iter().filter(|entry| entry.node.is_none_or(|node| node == E::NAME)) {
            match settings.set(&entry.name, &entry.value) {
                Err(ParameterError::Unknown { .. }) if entry.node.is_none() => {}
                result => result.map_err(|source| Error::Parameter { origin: entry.origin.clone(), source })?,
            }
        }
        Ok(settings)
    }

    /// `options`, completed with the offsets of the sensors' clocks.
    pub fn reading(&self, options: &recording::Options) -> Result<recording::Options, Error> {
        let mut options = options.clone();
        for kind in &KINDS {
            let input = (kind.input)(self)?;
            for sensor in kind.aids.iter().filter(|sensor| input.time_offset(**sensor) != 0.0) {
                options.time_offsets[*sensor as usize] = input.time_offset(*sensor);
            }
        }
        Ok(options)
    }

    fn read(&mut self, file: &Path) -> Result<(), Error> {
        let text = yaml::read(file).map_err(Error::at(file))?;
        let tree: Yaml = yaml::parse(&text).map_err(|cause| Error::file(file, cause))?;
        let mut sections = Vec::new();
        find_sections("", &tree, &mut sections).map_err(|cause| Error::file(file, cause))?;
        let mut ours = false;
        for (node, parameters) in sections {
            let node = match node {
                "*" | "**" => None,
                _ => match node_named(node) {
                    Ok(node) => Some(node),
                    // Other nodes may share the file, but a name this close to ours is a slip.
                    Err(meant) if strsim::damerau_levenshtein(&node.to_lowercase(), meant) <= 2 => {
                        return Err(Error::file(file, format!("there is no node `{node}`; the nearest is `{meant}`")));
                    }
                    Err(_) => continue,
                },
            };
            ours = true;
            let origin = format!("{}, node {}", file.display(), node.unwrap_or("/**"));
            self.add_tree(node, String::new(), parameters, &origin)?;
        }
        if !ours {
            let names = KINDS.map(|kind| kind.name).join(", ");
            return Err(Error::file(file, format!("no `ros__parameters` stand under `/**` or any of {names}")));
        }
        // As in ROS, a node's own section wins over a wildcard, wherever each stands.
        self.0.sort_by_key(|entry| entry.node.is_some());
        Ok(())
    }

    fn add_tree(&mut self, node: Option<&'static str>, name: String, tree: &Yaml, origin: &str) -> Result<(), Error> {
        let value = match tree {
            Yaml::Object(children) => {
                let prefix = if name.is_empty() { name } else { name + "." };
                return children
                    .iter()
                    .try_for_each(|(key, child)| self.add_tree(node, format!("{prefix}{key}"), child, origin));
            }
            // ROS itself takes these.
            _ if name.is_empty() || name == "use_sim_time" || name.starts_with("qos_overrides.") => return Ok(()),
            Yaml::Null => Value::Unset,
            Yaml::Bool(value) => Value::Bool(*value),
            Yaml::Number(number) => {
                number.as_i64().map_or(Value::Float(number.as_f64().unwrap_or(f64::NAN)), Value::Integer)
            }
            Yaml::String(text) => Value::Text(text.clone()),
            Yaml::Array(items) => Value::Floats(items.iter().map(|item| item.as_f64().unwrap_or(f64::NAN)).collect()),
        };
        self.0.push(Override::new(node, name, value, origin.into())?);
        Ok(())
    }
}

impl Override {
    fn new(node: Option<&'static str>, name: String, value: Value, origin: String) -> Result<Self, Error> {
        if node.is_none() {
            let specs: Vec<_> = KINDS.iter().flat_map(|kind| (kind.specs)()).collect();
            if specs.iter().all(|spec| spec.name != name) {
                let source = ParameterError::unknown(&name, specs.iter().map(|spec| &*spec.name));
                return Err(Error::Parameter { origin, source });
            }
        }
        Ok(Self { node, name, value, origin })
    }
}

/// Collects each `ros__parameters` with the last part of the name of the node above it.
fn find_sections<'a>(key: &'a str, tree: &'a Yaml, found: &mut Vec<(&'a str, &'a Yaml)>) -> Result<(), String> {
    let Yaml::Object(children) = tree else {
        let subject = if key.is_empty() { "the file".into() } else { format!("`{key}`") };
        return Err(format!("{subject} must stand as NODE: ros__parameters: NAME: VALUE, with two underscores"));
    };
    for (name, child) in children {
        if name == "ros__parameters" {
            found.push((key.rsplit('/').next().unwrap_or(key), child));
        } else {
            find_sections(name, child, found)?;
        }
    }
    Ok(())
}

fn parse_setting(setting: &str) -> Result<Override, Error> {
    let origin = format!("--set {setting}");
    let parts = setting.split_once('=').and_then(|(name, value)| Some((name.trim().split_once('.')?, value)));
    let Some(((node, key), value)) = parts else {
        return Err(Error::Usage(format!("{origin}: write NAME.KEY=VALUE, as in gravity.method=keypoints")));
    };
    let value = Value::Text(value.trim().into());
    if node == "input" {
        return Override::new(None, format!("input.{key}"), value, origin);
    }
    match node_named(node) {
        Ok(node) => Override::new(Some(node), key.into(), value, origin),
        Err(meant) => Err(Error::Usage(format!("{origin}: there is no estimator `{node}`; the nearest is `{meant}`"))),
    }
}

/// The estimator of this name, or else the nearest.
pub(crate) fn node_named(name: &str) -> Result<&'static str, &'static str> {
    let meant = nearest(name, KINDS.map(|kind| kind.name));
    if meant == name { Ok(meant) } else { Err(meant) }
}
