//! Parameters from `--params` and `--set`.

use std::path::Path;

use super::options::Hosted;
use super::{Error, KINDS, Settings, known_to_any, node_named};
use crate::parameters::file::{self, is_slip};
use crate::parameters::{Parameters, Value};
use crate::{ParameterError, recording};

/// Values for parameters, in the order in which they apply.
#[derive(Clone, Debug, Default)]
pub(crate) struct Overrides {
    entries: Vec<Override>,
    /// What in the file was passed over or is in doubt.
    pub notes: Vec<String>,
}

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
            overrides.entries.push(parse_setting(setting)?);
        }
        for kind in &KINDS {
            (kind.input)(&overrides)?;
        }
        Ok(overrides)
    }

    pub fn settings<E: Hosted>(&self) -> Result<Settings<E>, Error> {
        let mut settings = Settings::default();
        for entry in self.entries.iter().filter(|entry| entry.node.is_none_or(|node| node == E::NAME)) {
            match settings.set(&entry.name, &entry.value) {
                Err(ParameterError::Unknown { .. }) if entry.node.is_none() => {}
                result => result.map_err(|source| Error::Parameter { origin: entry.origin.clone(), source })?,
            }
        }
        Ok(settings)
    }

    /// `options`, completed with the offsets of the sensors' clocks and the units that the user has set.
    pub fn reading(&self, options: &recording::Options) -> Result<recording::Options, Error> {
        let mut options = options.clone();
        for kind in &KINDS {
            let input = (kind.input)(self)?;
            options.heed(&input);
            for sensor in kind.aids.iter().filter(|sensor| input.time_offset(**sensor) != 0.0) {
                options.time_offsets[*sensor as usize] = input.time_offset(*sensor);
            }
        }
        Ok(options)
    }

    /// The paths that parameters name.
    #[cfg(feature = "python")]
    pub fn files(&mut self) -> impl Iterator<Item = &mut String> {
        self.entries.iter_mut().filter_map(|entry| match &mut entry.value {
            Value::Text(path) if entry.name.ends_with("_file") && !path.is_empty() => Some(path),
            _ => None,
        })
    }

    fn read(&mut self, path: &Path) -> Result<(), Error> {
        let (mut taken, mut slips) = (Vec::new(), Vec::new());
        let sections = file::read(path).map_err(|cause| Error::file(path, cause))?;
        for section in &sections {
            let (given, origin) = (section.node().unwrap_or_default(), &section.origin);
            let node = match node_named(given) {
                _ if section.is_shared() => None,
                Ok(node) => Some(node),
                // Other nodes may share the file.
                Err(meant) => {
                    let slip = || format!("`{given}` is taken for another node; did you mean `{meant}`?");
                    slips.extend(is_slip(given, meant).then(slip));
                    continue;
                }
            };
            if node.is_some() && taken.contains(&node) {
                self.notes.push(format!("{origin} is not the only section for {given}; where they differ, it wins"));
            }
            taken.push(node);
            for (name, value) in section.values.iter().cloned() {
                match known_to_any(&name).err().and_then(|error| section.excuse(&error)) {
                    Some(note) => self.notes.push(note),
                    None => self.entries.push(Override { node, name, value, origin: origin.clone() }),
                }
            }
        }
        if taken.is_empty() && !sections.is_empty() {
            let names = KINDS.map(|kind| kind.name).join(", ");
            slips.insert(0, format!("no `ros__parameters` stand under `/**` or any of {names}"));
            return Err(Error::file(path, slips.join("; ")));
        }
        self.notes.extend(slips.iter().map(|slip| format!("{}: {slip}", path.display())));
        Ok(())
    }
}

fn parse_setting(setting: &str) -> Result<Override, Error> {
    let origin = format!("--set {setting}");
    let parts = setting.split_once('=').and_then(|(name, value)| Some((name.trim().split_once('.')?, value)));
    let Some(((node, key), value)) = parts else {
        return Err(Error::Usage(format!("{origin}: write NAME.KEY=VALUE, as in gravity.method=keypoints")));
    };
    let value = Value::Text(value.trim().into());
    if node == "input" {
        let name = format!("input.{key}");
        known_to_any(&name).map_err(|source| Error::Parameter { origin: origin.clone(), source })?;
        return Ok(Override { node: None, name, value, origin });
    }
    match node_named(node) {
        Ok(node) => Ok(Override { node: Some(node), name: key.into(), value, origin }),
        Err(meant) => Err(Error::Usage(format!("{origin}: there is no estimator `{node}`; the nearest is `{meant}`"))),
    }
}
