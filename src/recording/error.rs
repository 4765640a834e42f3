//! What goes wrong with a recording, and the words for it.

use std::path::{Path, PathBuf};

use crate::sample::message::Sensor;

/// A recording that cannot be read or written.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct Error {
    pub(super) path: PathBuf,
    pub(super) cause: String,
}

pub(super) fn failed(path: &Path, cause: impl ToString) -> Error {
    Error { path: path.into(), cause: cause.to_string() }
}

pub(super) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Whether its extension, in any letter case, is in a list that blanks part.
pub(super) fn has_extension(path: &Path, list: &str) -> bool {
    path.extension().is_some_and(|extension| list.split(' ').any(|known| extension.eq_ignore_ascii_case(known)))
}

/// The start of text from a file, short enough for a message.
pub(super) fn excerpt(text: &str) -> String {
    text.char_indices().nth(120).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

impl Error {
    /// As a note, where the recording may do without the file.
    pub(super) fn passing_over(&self) -> String {
        format!("{} is passed over: {}", file_name(&self.path), self.cause)
    }

    /// As a note, where the sensor that it concerns can be left out.
    pub(crate) fn doing_without(&self, sensor: Sensor) -> String {
        format!("going on without the {}: {}: {}", sensor.role(), file_name(&self.path), self.cause)
    }
}
