//! Results are made beside those of an earlier run, and replace them only when all went well.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::Error;
use super::results::Results;

const SUMMARY: &str = "summary.json";
/// How the name of a folder of unfinished results begins.
pub(crate) const PREFIX: &str = ".running-";

pub(super) struct Staging {
    out: PathBuf,
    folder: TempDir,
}

impl Staging {
    pub fn within(out: &Path) -> Result<Self, Error> {
        fs::create_dir_all(out).map_err(Error::at(out))?;
        let folder = tempfile::Builder::new().prefix(PREFIX).tempdir_in(out).map_err(Error::at(out))?;
        Ok(Self { out: out.into(), folder })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Moves the results into place. Files that the earlier run's summary lists as its own go, so
    /// that none passes for this run's; all others stay.
    pub fn commit(self, results: &mut Results) -> Result<(), Error> {
        let mut made = [names(self.path())?, vec![SUMMARY.into()]].concat();
        made.sort();
        results.files.clone_from(&made);
        let path = self.path().join(SUMMARY);
        fs::write(&path, format!("{:#}\n", results.summary())).map_err(Error::at(&path))?;
        let earlier = fs::read(self.out.join(SUMMARY)).ok().and_then(|text| serde_json::from_slice(&text).ok());
        let earlier: Value = earlier.unwrap_or_default();
        let listed = earlier["output"]["files"].as_array().map_or(&[][..], Vec::as_slice);
        for name in names(&self.out)?.iter().filter(|name| listed.contains(&json!(name)) && !made.contains(name)) {
            let path = self.out.join(name);
            fs::remove_file(&path).map_err(Error::at(&path))?;
        }
        made.iter().try_for_each(|name| {
            let place = self.out.join(name);
            fs::rename(self.path().join(name), &place).map_err(Error::at(&place))
        })
    }
}

fn names(folder: &Path) -> Result<Vec<String>, Error> {
    let entries = fs::read_dir(folder).map_err(Error::at(folder))?;
    let names = entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    let mut names = names.collect::<Result<Vec<_>, _>>().map_err(Error::at(folder))?;
    names.sort();
    Ok(names)
}
