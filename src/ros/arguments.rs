//! A node's command line: remaps, parameters and parameter files.
//!
//! r2r reads these too, but it skips keys such as `/**/gravity` and forgets where a value came from.
//! A misspelt name could then not be told from one that a wildcard holds for another node.

use std::ffi::OsString;
use std::path::Path;

use super::Error;
use super::log::Log;
use super::names::{Names, Remap};
use crate::parameters::file::{self, Section, is_slip};
use crate::parameters::{Parameters, Value};
use crate::pipeline::known_to_any;

pub(super) struct Arguments {
    remaps: Vec<Remap>,
    /// In the order in which they apply.
    sections: Vec<Section>,
    /// Whether the log is to be published.
    pub rosout: bool,
}

impl Arguments {
    pub fn parse(words: impl Iterator<Item = OsString>) -> Result<Self, Error> {
        let words = words.map(|word| word.into_string().map_err(|word| format!("{} is not UTF-8", word.display())));
        let words = words.collect::<Result<Vec<_>, _>>().map_err(Error::Usage)?;
        let mut words = words.iter().map(String::as_str);
        let mut arguments = Self { remaps: Vec::new(), sections: Vec::new(), rosout: true };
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
                "--enable-rosout-logs" => arguments.rosout = true,
                "--disable-rosout-logs" => arguments.rosout = false,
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
                let Err(error) = parameters.set(name, value) else { continue };
                let excuse = section.excuse(&error).ok_or_else(|| Error::Usage(format!("{origin}: {error}")))?;
                if known_to_any(name).is_err() {
                    log.warn(&excuse);
                }
            }
        }
        Ok(parameters)
    }

    fn read(&mut self, path: &Path) -> Result<(), Error> {
        let sections = file::read(path).map_err(|cause| Error::Usage(format!("{}: {cause}", path.display())))?;
        self.sections.extend(sections);
        Ok(())
    }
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
