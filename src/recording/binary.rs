//! Names a file that is neither text nor a container that is read, so that it is never parsed as a table.

use std::fs::File;
use std::io::Read;
use std::path::Path;

/// How many bytes are looked at.
const START: u64 = 16 << 10;
/// One byte in ten of binary data is a control code. Text has far fewer than one in so many, noise on its line included.
const BYTES_PER_CONTROL: usize = 40;
/// A short text may have this many all the same.
const FEW_CONTROLS: usize = 4;

/// Formats in which recordings come, by their first bytes, each with the way to a file that is read.
const KNOWN: [(&[u8], &str); 10] = [
    (b"H Product:Blackbox", "a Betaflight or INAV Blackbox log; turn it into CSV with blackbox_decode"),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted Office file, such as .xls; save it as .xlsx or CSV"),
    (b"\x1f\x8b", "a gzip archive; unpack it first"),
    (b"PK\x03\x04", "a ZIP archive within a recording; unpack it first"),
    (b"PAR1", "a Parquet file; load it in Python and give the frame to pyplumbline, or save it as CSV"),
    (b"ARROW1", "an Arrow file; load it in Python and give the frame to pyplumbline, or save it as CSV"),
    (b"\x93NUMPY", "a NumPy file; load it in Python and give the array to pyplumbline"),
    (b"\x89HDF", "an HDF5 file; save its tables as CSV"),
    (b"MATLAB 5.0 MAT-file", "a MATLAB file; save its tables as CSV"),
    (b"\xb5\x62", "a u-blox UBX log; export it as CSV"),
];

/// What the file is, unless it is text or cannot be read.
pub(super) fn refusal(path: &Path) -> Option<String> {
    let mut start = Vec::new();
    File::open(Some(path).filter(|path| path.is_file())?).ok()?.take(START).read_to_end(&mut start).ok()?;
    if let Some((_, what)) = KNOWN.iter().find(|(magic, _)| start.starts_with(magic)) {
        return Some(format!("it is {what}"));
    }
    // Text has zeros where a power cut has padded it.
    let mut text = Vec::new();
    crate::text::open(path).ok()?.take(START).read_to_end(&mut text).ok()?;
    let is_control =
        |byte: &&u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && !b"\0\x1a\x1b".contains(byte);
    let controls = text.iter().filter(is_control).count();
    let filled = String::from_utf8_lossy(&text).chars().filter(|sign| *sign != '\0').count();
    (controls > FEW_CONTROLS.max(filled / BYTES_PER_CONTROL)).then(|| match infer::get(&start) {
        Some(kind) => format!("it is a {} file ({}), not a recording", kind.extension(), kind.mime_type()),
        None => "it is binary, and neither a bag nor a log of PX4 or ArduPilot; export it as CSV".into(),
    })
}
