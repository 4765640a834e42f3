//! Folders that are called after the user's files.

use std::collections::HashSet;
use std::ffi::OsStr;

/// The names within one folder.
pub(super) struct Names(HashSet<String>);

impl Names {
    /// `own` are in lower case.
    pub fn beside(own: &[&str]) -> Self {
        Self(own.iter().map(|name| name.to_string()).collect())
    }

    /// The name itself, numbered where two would meet, even on a disk that ignores case.
    pub fn claim(&mut self, wish: Option<&OsStr>, otherwise: &str) -> String {
        let stem = wish.filter(|wish| *wish != "." && *wish != "..").map_or(otherwise.into(), OsStr::to_string_lossy);
        let mut name = stem.to_string();
        for number in 2.. {
            if self.0.insert(name.to_lowercase()) {
                break;
            }
            name = format!("{stem}-{number}");
        }
        name
    }
}
