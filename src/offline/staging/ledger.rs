//! The `output` of a JSON file such as `summary.json`: which files a run wrote, and what they held.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Component, Path};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::offline::Error;

/// The files of a run by their paths within its folder, the ledger among them, each with its CRC-32 if that is known.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Listing(BTreeMap<String, Option<u32>>);

impl Listing {
    /// Empty unless a run wrote the file `ledger`. `implied` gives the files of one that has no checksums.
    pub fn read(folder: &Path, ledger: &str, implied: impl FnOnce(&Value) -> Option<Vec<String>>) -> Self {
        let listing = || {
            let bytes = fs::read(folder.join(ledger)).ok()?;
            let content: Value = serde_json::from_slice(&bytes).ok()?;
            let mut files = match BTreeMap::deserialize(&content["output"]["crc32"]) {
                Ok(files) => files,
                Err(_) => implied(&content)?.into_iter().map(|name| (name, None)).collect(),
            };
            files.insert(ledger.into(), Some(crc32fast::hash(&bytes)));
            Some(Self(files))
        };
        listing().unwrap_or_default()
    }

    /// Those that lie within the folder, whatever a ledger says.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.0.keys().map(String::as_str).filter(|name| is_within(name))
    }

    pub fn lists(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn is_unchanged(&self, folder: &Path, name: &str) -> bool {
        let path = folder.join(name);
        let matches = |listed: &Option<u32>| listed.is_none() || checksum(&path).ok() == *listed;
        path.is_file() && self.0.get(name).is_some_and(matches)
    }
}

/// Whether a path leads down from a folder, and not out of it.
pub(super) fn is_within(name: &str) -> bool {
    !name.is_empty() && Path::new(name).components().all(|part| matches!(part, Component::Normal(_)))
}

/// What the ledger is to say of the files in `folder`.
pub(super) fn output(folder: &Path, ledger: &str) -> Result<Value, Error> {
    let (mut names, mut checksums) = (files(folder)?, Map::new());
    for name in &names {
        let path = folder.join(name);
        checksums.insert(name.clone(), checksum(&path).map_err(Error::at(&path))?.into());
    }
    names.push(ledger.into());
    names.sort();
    Ok(json!({"files": names, "crc32": checksums}))
}

/// The paths of all files in and below a staging folder but its journal, in order.
pub(super) fn files(folder: &Path) -> Result<Vec<String>, Error> {
    let (mut found, mut open) = (Vec::new(), vec![String::new()]);
    while let Some(prefix) = open.pop() {
        for entry in fs::read_dir(folder.join(&prefix)).map_err(Error::at(folder))? {
            let entry = entry.map_err(Error::at(folder))?;
            let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
            if entry.path().is_dir() {
                open.push(name + "/");
            } else if name != super::JOURNAL {
                found.push(name);
            }
        }
    }
    found.sort();
    Ok(found)
}

fn checksum(path: &Path) -> io::Result<u32> {
    let (mut file, mut hasher) = (BufReader::with_capacity(1 << 16, File::open(path)?), crc32fast::Hasher::new());
    while let bytes @ [_, ..] = file.fill_buf()? {
        hasher.update(bytes);
        let count = bytes.len();
        file.consume(count);
    }
    Ok(hasher.finalize())
}
