//! Reads YAML files as editors save them, within limits on size and nesting.

use std::io::{self, Read};
use std::path::Path;

use serde::de::DeserializeOwned;

use crate::text;

/// The largest YAML file, in bytes. A map of the most beacons allowed takes an eighth of it.
const MAX_BYTES: u64 = 8 << 20;

/// The text of a file.
pub(crate) fn read(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    text::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        let cause = format!("it is larger than the limit of {} MiB for a YAML file", MAX_BYTES >> 20);
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    String::from_utf8(bytes).map_err(io::Error::other)
}

/// Parses YAML, or gives the cause and its line. The parser bounds nesting and alias expansion.
pub(crate) fn parse<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    let options = serde_saphyr::options! { with_snippet: false, strict_booleans: true };
    serde_saphyr::from_str_with_options(text, options).map_err(|error| error.to_string())
}
