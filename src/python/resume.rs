//! Which recordings a second start may skip: those whose results are whole, and came from the same files and settings.
//!
//! Files are told by their sizes and times, since reading a fleet's logs takes as long as processing them.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::offline::Error;
use crate::offline::fleet::record::Record;
use crate::offline::run::Request;
use crate::offline::staging::FOREIGN;

/// Written into a result folder when all else is there.
const MARK: &str = ".done.json";
/// How the text of every mark begins.
const MARK_START: &[u8] = br#"{"key":{"settings":"#;
/// No reader looks deeper into a recording's folder.
const DEPTH: usize = 3;

#[derive(Serialize, Deserialize)]
struct Mark {
    key: Value,
    results: Files,
    record: Record,
}

/// The size and a time of each file, by its path within a folder.
type Files = BTreeMap<String, (u64, String)>;

/// All that decides a result but the recording. `library` is this code, whose version number may outlast a change.
pub(super) fn settings(request: &Request, library: &Path) -> io::Result<Value> {
    let mut overrides = request.overrides.clone();
    let named = overrides.files().map(|file| Path::new(file)).chain(request.calibration.as_deref());
    let files: Vec<_> = named.map(|path| files(path, None, changed)).collect();
    Ok(json!({"program": crc32fast::hash(&fs::read(library)?), "request": format!("{request:?}"), "files": files}))
}

/// `out` may lie within the recording's folder, and is no part of it.
pub(super) fn key(settings: &Value, input: &Path, out: &Path) -> Value {
    json!({"settings": settings, "input": input.to_string_lossy(), "files": files(input, Some(out), changed)})
}

pub(super) fn done(folder: &Path, key: &Value) -> Option<Record> {
    let mark: Mark = serde_json::from_slice(&fs::read(folder.join(MARK)).ok()?).ok()?;
    let now = files(folder, None, modified);
    (mark.key == *key && mark.results.iter().all(|(name, file)| now.get(name) == Some(file))).then_some(mark.record)
}

/// Removes the mark, whole or cut short, before the results that it speaks of are made anew.
pub(super) fn clear(folder: &Path) -> Result<(), Error> {
    let path = folder.join(MARK);
    let Ok(text) = fs::read(&path) else { return Ok(()) };
    if text.iter().zip(MARK_START).any(|(found, expected)| found != expected) {
        return Err(Error::file(&path, FOREIGN));
    }
    fs::remove_file(&path).map_err(Error::at(&path))
}

/// A mark that is cut short is no JSON, and so counts as none.
pub(super) fn mark(folder: &Path, key: &Value, record: Record) -> Result<Record, Error> {
    let (mark, path) = (Mark { key: key.clone(), results: files(folder, None, modified), record }, folder.join(MARK));
    serde_json::to_vec(&mark)
        .map_err(io::Error::from)
        .and_then(|text| fs::write(&path, text))
        .map_err(Error::at(&path))?;
    Ok(mark.record)
}

/// Hidden ones are passed over, as the readers do.
fn files(root: &Path, except: Option<&Path>, time: fn(&Metadata) -> String) -> Files {
    let (mut found, mut open) = (Files::new(), vec![(root.to_owned(), 0)]);
    while let Some((path, depth)) = open.pop() {
        let Ok(about) = path.metadata() else { continue };
        if !about.is_dir() {
            let name = path.strip_prefix(root).unwrap_or(&path).to_string_lossy().into_owned();
            found.insert(name, (about.len(), time(&about)));
        } else if depth < DEPTH && Some(&*path) != except {
            let entries = fs::read_dir(&path).into_iter().flatten().flatten();
            let shown = entries.filter(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
            open.extend(shown.map(|entry| (entry.path(), depth + 1)));
        }
    }
    found
}

fn modified(about: &Metadata) -> String {
    format!("{:?}", about.modified().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok()))
}

/// `cp -p` and `rsync` give new content an old time of modification, but cannot set that of the change.
fn changed(about: &Metadata) -> String {
    #[cfg(unix)]
    let change = {
        use std::os::unix::fs::MetadataExt;
        (about.ctime(), about.ctime_nsec())
    };
    #[cfg(not(unix))]
    let change = about.created().ok();
    format!("{} {change:?}", modified(about))
}
