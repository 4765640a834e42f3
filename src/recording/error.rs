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

/// The start of text from a file, short enough for a message.
pub(super) fn excerpt(text: &str) -> String {
    text.char_indices().nth(120).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

impl Error {
    /// As a note, where the sensor that it concerns can be left out.
    pub(crate) fn doing_without(&self, sensor: Sensor) -> String {
        format!("going on without the {}: {}: {}", sensor.role(), file_name(&self.path), self.cause)
    }
}
