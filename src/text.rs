//! Bytes as text, for tables and YAML alike.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;

/// The refusal of text that [`is_garbled`].
pub(crate) const NOT_UTF_8: &str = "the file is not UTF-8; save it in that encoding";

/// UTF-8, or UTF-16 behind a byte-order mark. Bytes that are neither become U+FFFD.
pub(crate) fn open(path: &Path) -> io::Result<impl Read + Send + use<>> {
    Ok(DecodeReaderBytesBuilder::new().encoding(Some(encoding_rs::UTF_8)).bom_override(true).build(File::open(path)?))
}

/// Whether some of its bytes could not be decoded. That does no harm in a comment, but may change a unit or a name.
pub(crate) fn is_garbled(text: &str) -> bool {
    text.contains(char::REPLACEMENT_CHARACTER)
}
