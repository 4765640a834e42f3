//! Files are made in a hidden folder beside their place, and replace those of an earlier run only when all went well.
//!
//! One of the files is the [`ledger`], which lists the others. Only what the earlier ledger lists is replaced or
//! removed. That ledger leaves the folder first and the new one enters it last, so no ledger ever stands beside the
//! files of another run. If the process is killed between the two, the next run into the folder finishes the moves.

mod ledger;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Error;
use crate::disk::{self, Lock, Scratch};
use ledger::Listing;

/// How the name of a folder of unfinished results begins.
const PREFIX: &str = ".running-";
/// Within that folder: the [`Journal`], once all files are whole.
const JOURNAL: &str = ".journal";
/// The refusal of a file of the user's that stands in the place of a result.
pub(crate) const FOREIGN: &str =
    "no earlier run wrote this file, and it would be lost; move it, or give --out another name";

pub(crate) struct Staging {
    out: PathBuf,
    journal: Journal,
    /// A file that is being read, and so must stay even if an earlier run wrote it.
    input: Option<PathBuf>,
    folder: Scratch,
    /// Declared last, so that it outlasts the folder.
    _lock: Lock,
}

/// All that is needed to finish the moves.
#[derive(Serialize, Deserialize)]
struct Journal {
    /// The ledger's path within the folder.
    ledger: String,
    earlier: Listing,
}

impl Staging {
    /// Takes `out` for this run alone. `waiting` is called while another run has it, and ends the wait with any error.
    /// `implied` gives the files of a ledger that has no checksums, or `None` if no run wrote it.
    pub fn within(
        out: &Path,
        ledger: &str,
        implied: impl FnOnce(&Value) -> Option<Vec<String>>,
        waiting: impl FnMut() -> Result<(), Error>,
    ) -> Result<Self, Error> {
        fs::create_dir_all(out).map_err(Error::at(out))?;
        let lock = Lock::take(out, waiting)?;
        for leftover in disk::leftovers(out, PREFIX).map_err(Error::at(out))?.iter().filter(|path| path.is_dir()) {
            let journal = fs::read(leftover.join(JOURNAL)).ok();
            if let Some(journal) = journal.and_then(|text| serde_json::from_slice::<Journal>(&text).ok()) {
                journal.carry_out(leftover, out)?;
            }
            fs::remove_dir_all(leftover).map_err(Error::at(leftover))?;
        }
        let journal = Journal { ledger: ledger.into(), earlier: Listing::read(out, ledger, implied) };
        let folder = Scratch::within(out, PREFIX).map_err(Error::at(out))?;
        let staging = Self { out: out.into(), journal, input: None, folder, _lock: lock };
        staging.check(&[]).map(|()| staging)
    }

    /// Makes [`Self::check`] refuse to replace or remove the file with this canonical path.
    pub fn protecting(self, input: Option<PathBuf>) -> Self {
        Self { input, ..self }
    }

    /// The folder that the files are meant for.
    pub fn out(&self) -> &Path {
        &self.out
    }

    /// The folder to write in.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn write(&self, name: &str, text: &str) -> Result<(), Error> {
        let path = self.path().join(name);
        fs::write(&path, text).map_err(Error::at(&path))
    }

    /// Refuses a file of the user's in the place of one that is made so far, or that is `planned`.
    pub fn check(&self, planned: &[&str]) -> Result<(), Error> {
        let Journal { ledger, earlier } = &self.journal;
        let refusal = |name: &str, cause| Err(Error::file(&self.out.join(name), cause));
        let is_input = |name: &&str| self.input.is_some() && self.out.join(name).canonicalize().ok() == self.input;
        let is_foreign = |name: &&str| !earlier.lists(name) && self.out.join(name).symlink_metadata().is_ok();
        let made = ledger::files(self.path())?;
        let mut wanted = made.iter().chain([ledger]).map(String::as_str).chain(planned.iter().copied());
        if let Some(name) = wanted.clone().chain(earlier.names()).find(is_input) {
            return refusal(name, "this is the recording itself; give --out another folder");
        }
        wanted.find(is_foreign).map_or(Ok(()), |name| refusal(name, FOREIGN))
    }

    /// Adds the list of files to `ledger` as its `output`, and moves all into place. Returns a sentence on each file
    /// that was kept because it had been changed. The folder stays taken until this is dropped.
    pub fn commit(&self, ledger: &mut Value) -> Result<Vec<String>, Error> {
        self.check(&[])?;
        ledger["output"] = ledger::output(self.path(), &self.journal.ledger)?;
        self.write(&self.journal.ledger, &format!("{ledger:#}\n"))?;
        self.folder.finish(|| {
            self.write(JOURNAL, &json!(self.journal).to_string())?;
            self.journal.carry_out(self.path(), &self.out)
        })
    }
}

impl Journal {
    /// Moves the files that are still in `staged` into `out`. It can be broken off and begun again at any point.
    fn carry_out(&self, staged: &Path, out: &Path) -> Result<Vec<String>, Error> {
        let ledger = self.ledger.as_str();
        if !(ledger::is_within(ledger) && staged.join(ledger).exists()) {
            return Ok(Vec::new());
        }
        let (new, waiting) = (Listing::read(staged, ledger, |_| None), ledger::files(staged)?);
        let waiting = || waiting.iter().map(String::as_str).filter(|name| *name != ledger);
        let stale = self.earlier.names().filter(|name| !new.lists(name));
        let mut notes = Vec::new();
        for name in [ledger].into_iter().chain(stale).chain(waiting()) {
            notes.extend(self.vacate(out, name)?);
        }
        for name in waiting().chain([ledger]) {
            let place = out.join(name);
            place.parent().map_or(Ok(()), fs::create_dir_all).map_err(Error::at(&place))?;
            fs::rename(staged.join(name), &place).map_err(Error::at(&place))?;
        }
        Ok(notes)
    }

    /// Removes a file that is as the earlier run left it. Any other is kept under a number.
    fn vacate(&self, out: &Path, name: &str) -> Result<Option<String>, Error> {
        let place = out.join(name);
        if place.symlink_metadata().is_err() {
            return Ok(None);
        }
        if self.earlier.is_unchanged(out, name) {
            return fs::remove_file(&place).map(|()| None).map_err(Error::at(&place));
        }
        let copy = disk::first_free(|number| out.join(format!("{name}.{number}")));
        fs::rename(&place, &copy).map_err(Error::at(&place))?;
        Ok(Some(format!("the earlier {name} is kept as {}, since it was changed after its run", copy.display())))
    }
}
