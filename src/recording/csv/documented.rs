//! The files that the manual describes. Their names say what they hold, and their units are SI unless stated.

use std::path::{Path, PathBuf};

use crate::recording::error::{Error, failed, file_name};
use crate::recording::fields::offer::Part;
use crate::sample::message::Sensor;

/// One of the files that a folder may hold.
pub(super) struct Kind {
    pub part: Part,
    /// What it may be called; the documented name first.
    pub stems: &'static [&'static str],
}

pub(super) const KINDS: [Kind; 5] = [
    Kind { part: Part::Imu, stems: &["imu"] },
    Kind { part: Part::Mag, stems: &["mag", "magnetometer"] },
    Kind { part: Part::Fix, stems: &["gnss", "gps"] },
    Kind { part: Part::Odometry, stems: &["odom", "odometry"] },
    Kind { part: Part::Range, stems: &["ranges", "range"] },
];

const EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];

impl Kind {
    /// The columns before its numbers.
    pub fn leading(&self) -> &'static str {
        if self.part == Part::Range { "t,beacon" } else { "t" }
    }
}

pub(super) fn is_table(path: &Path) -> bool {
    path.extension().is_some_and(|extension| EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// The sensor after which the file that holds `sensor` is named.
pub(super) fn file_of(sensor: Sensor) -> Sensor {
    if sensor == Sensor::Velocity { Sensor::Fix } else { sensor }
}

/// The table among `entries` that has one of these names, in any letter case.
pub(in crate::recording) fn find(entries: &[PathBuf], stems: &[&str]) -> Result<Option<PathBuf>, Error> {
    for name in stems.iter().flat_map(|stem| EXTENSIONS.map(|extension| format!("{stem}.{extension}"))) {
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
