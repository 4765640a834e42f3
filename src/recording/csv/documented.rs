//! The files that the manual describes. Their names say what they hold, and their units are SI unless stated.

use std::path::{Path, PathBuf};

use crate::recording::error::{Error, failed, file_name, has_extension};
use crate::recording::fields::offer::Part;
use crate::sample::message::Sensor;

/// One of the files that a folder may hold.
pub(super) struct Kind {
    pub part: Part,
}

pub(super) const KINDS: [Kind; 9] = [
    Kind { part: Part::Imu },
    Kind { part: Part::Mag },
    Kind { part: Part::Fix },
    Kind { part: Part::Height },
    Kind { part: Part::Pose },
    Kind { part: Part::Odometry },
    Kind { part: Part::Link },
    Kind { part: Part::Tdoa },
    Kind { part: Part::Range },
];

const TEXT: &str = "csv tsv txt";
/// Files with the other extensions have been turned into CSV by the time they are looked at.
const EXTENSIONS: &str = "csv tsv txt xlsx json jsonl ndjson";

impl Kind {
    /// What it may be called; the documented name first.
    pub fn stems(&self) -> &'static [&'static str] {
        self.part.sensor().description().files
    }

    /// The columns before its numbers.
    pub fn leading(&self) -> &'static str {
        match self.part {
            Part::Range => "t,beacon",
            Part::Tdoa => "t,beacon,reference",
            Part::Link => "t,beacon,other",
            _ => "t",
        }
    }
}

pub(in crate::recording) fn is_table(path: &Path) -> bool {
    has_extension(path, EXTENSIONS)
}

pub(in crate::recording) fn is_text_table(path: &Path) -> bool {
    has_extension(path, TEXT)
}

/// Whether it is called as the documented file of a sensor is, whatever its extension.
pub(in crate::recording) fn names_sensor(path: &Path) -> bool {
    let mut stems = KINDS.iter().flat_map(Kind::stems);
    path.file_stem().is_some_and(|own| stems.any(|stem| own.eq_ignore_ascii_case(stem)))
}

/// The sensor after which the file that holds `sensor` is named.
pub(super) fn file_of(sensor: Sensor) -> Sensor {
    if sensor == Sensor::Velocity { Sensor::Fix } else { sensor }
}

/// The table among `entries` that has one of these names, in any letter case.
pub(in crate::recording) fn find(entries: &[PathBuf], stems: &[&str]) -> Result<Option<PathBuf>, Error> {
    for name in stems.iter().flat_map(|stem| EXTENSIONS.split(' ').map(move |extension| format!("{stem}.{extension}")))
    {
        let mut found = entries.iter().filter(|entry| file_name(entry).eq_ignore_ascii_case(&name));
        match (found.next(), found.next()) {
            (Some(one), Some(other)) => {
                return Err(failed(one, format!("{} has the same name; remove one", file_name(other))));
            }
            (Some(one), None) => return Ok(Some(one.clone())),
            _ => {}
        }
    }
    Ok(None)
}
