//! A file's text with plain line ends, and text as a cell.

use std::io::{self, Read};
use std::path::Path;

use crate::recording::limits;

/// The end-of-file mark of DOS.
const CONTROL_Z: u8 = 0x1a;

/// Gives a file's text with every line ended by one line feed.
pub(super) struct Text {
    bytes: Box<dyn Read + Send>,
    last: u8,
    /// Whether the file's last line had no end of its own.
    pub unterminated: bool,
}

impl Text {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self { bytes: Box::new(crate::text::open(path)?), last: b'\n', unterminated: false })
    }

    /// Mends line ends in place, and drops the zeros with which a power cut pads a file.
    fn tidy(&mut self, bytes: &mut [u8]) -> usize {
        if self.last != b'\r' && memchr::memchr3(b'\r', 0, CONTROL_Z, bytes).is_none() {
            self.last = bytes[bytes.len() - 1];
            return bytes.len();
        }
        let mut kept = 0;
        for index in 0..bytes.len() {
            let byte = bytes[index];
            if byte == 0 || byte == CONTROL_Z {
                continue;
            }
            if (self.last, byte) != (b'\r', b'\n') {
                bytes[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += 1;
            }
            self.last = byte;
        }
        kept
    }
}

impl Read for Text {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.bytes.read(buffer)?;
            if count == 0 {
                if buffer.is_empty() || matches!(self.last, b'\n' | b'\r') {
                    return Ok(0);
                }
                (buffer[0], self.last, self.unterminated) = (b'\n', b'\n', true);
                return Ok(1);
            }
            let kept = self.tidy(&mut buffer[..count]);
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

/// Fails once a single row has drawn more than the limit.
pub(super) struct RowLimit<R> {
    pub inner: R,
    /// Bytes read since the last row ended.
    pub drawn: usize,
}

impl<R: Read> Read for RowLimit<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.drawn > limits::ROW_BYTES {
            let limit = limits::ROW_BYTES >> 20;
            return Err(io::Error::other(format!(
                "a row is longer than the limit of {limit} MiB; is a quote left open?"
            )));
        }
        let count = self.inner.read(buffer)?;
        self.drawn += count;
        Ok(count)
    }
}

/// A cell without the padding around it.
pub(super) fn cell_text(cell: &[u8]) -> &str {
    // All text is decoded by now. Only a line that is cut at a limit can end within a character.
    bare(str::from_utf8(cell).unwrap_or_default())
}

/// Without blanks, and without the `="..."` by which exports keep a spreadsheet from changing a cell.
fn bare(text: &str) -> &str {
    let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
    text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(text)
}

/// Text as one CSV cell: quoted where need be, and behind an apostrophe if it would be a formula.
pub(crate) fn text_cell(text: &str) -> String {
    let formula = text.trim_start().starts_with(['=', '+', '-', '@']) && text.parse::<i64>().is_err();
    let guard = if formula || text.starts_with(['\t', '\r']) { "'" } else { "" };
    if text.contains([',', ';', '"', '\t', '\r', '\n']) || text.trim() != text {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

/// A name without the apostrophe that keeps a spreadsheet from taking it for a formula.
pub(super) fn unguarded(name: &str) -> &str {
    let guarded = |rest: &&str| rest.starts_with(['\t', '\n']) || rest.trim_start().starts_with(['=', '+', '-', '@']);
    name.strip_prefix('\'').filter(guarded).unwrap_or(name)
}
