//! What is stored between runs: readable, versioned YAML, written atomically.
//!
//! A folder holds one file per estimator, named after it. A file that cannot be loaded is never
//! overwritten, since it may be a newer release's or the only copy of a survey. One that the new
//! calibration does not carry on, such as a surer one or the map of another site, is kept beside it under a number.

mod learnt;
pub(crate) mod scatter;
#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::disk::{self, Lock};
use crate::sealed::Sealed;
use crate::text::{NOT_UTF_8, is_garbled};
use crate::yaml;
pub(crate) use learnt::Learnt;

/// How the name of a file that is still being written begins.
const UNFINISHED: &str = ".saving-";

/// A calibration that can be stored. Only this crate implements it.
pub trait Stored: Sealed + Serialize + DeserializeOwned + Clone + Send + 'static {
    /// The name of the estimator that it belongs to, and the stem of its file.
    const KIND: &'static str;
    /// The version of its format that this release writes.
    const VERSION: u32;

    /// Holds the values against physics: finite numbers, orthonormal axes and the like.
    ///
    /// # Errors
    /// With the name of the value that is wrong, and how.
    fn check(&self) -> Result<(), String>;

    /// The quantities that it holds, where it is no more than those.
    #[doc(hidden)]
    fn learnt(&self) -> Vec<Learnt> {
        Vec::new()
    }

    /// What an `older` one holds that would be lost if this took its place.
    #[doc(hidden)]
    fn displaces(&self, older: &Self) -> Option<String> {
        learnt::loss(&self.learnt(), &older.learnt())
    }

    /// Whether it is so much better than an `older` one that a running node should save again.
    #[doc(hidden)]
    fn improves_on(&self, _older: &Self) -> bool {
        false
    }
}

/// A calibration that could not be loaded or saved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file could not be read or written.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or its folder.
        path: PathBuf,
        /// The cause.
        source: io::Error,
    },
    /// The file is not a whole and sound calibration of this kind.
    #[error("{} is damaged: {cause}. It is left as it is; mend it or move it away", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is wrong in it.
        cause: String,
    },
    /// A later release wrote the file.
    #[error(
        "{} has format version {found}, and this release reads up to {supported}. It is left as it is; upgrade plumbline or move it away",
        path.display()
    )]
    #[non_exhaustive]
    Newer {
        /// The file.
        path: PathBuf,
        /// Its version.
        found: u32,
        /// The newest that this release reads.
        supported: u32,
    },
    /// The calibration to be saved fails its own check.
    #[error("{} was not written: {cause}", path.display())]
    #[non_exhaustive]
    Unsound {
        /// The file.
        path: PathBuf,
        /// What is wrong with the calibration.
        cause: String,
    },
}

/// The frame of every file. `end` comes last, so that a file cut short cannot pass for whole.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document<T> {
    kind: String,
    version: u32,
    calibration: T,
    end: bool,
}

#[derive(Deserialize)]
struct Header {
    kind: String,
    version: u32,
}

/// What a save did.
pub(crate) struct Saved {
    pub path: PathBuf,
    /// A sentence on the older file, if that was kept.
    pub kept: Option<String>,
}

/// The file in `folder` that holds a calibration of this kind.
pub(crate) fn path<T: Stored>(folder: &Path) -> PathBuf {
    folder.join(format!("{}.yaml", T::KIND))
}

/// Loads the calibration of this kind from `folder`; `None` if it holds none.
///
/// # Errors
/// If the file is unreadable, damaged or of a newer version.
pub fn load<T: Stored>(folder: &Path) -> Result<Option<T>, Error> {
    load_file(path::<T>(folder))
}

fn load_file<T: Stored>(path: PathBuf) -> Result<Option<T>, Error> {
    let damaged = |cause: String| Error::Damaged { path: path.clone(), cause };
    let text = match yaml::read(&path) {
        Ok(text) => text,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) if error.kind() == io::ErrorKind::InvalidData => return Err(damaged(error.to_string())),
        Err(source) => return Err(Error::Io { path, source }),
    };
    let header: Header = yaml::parse(&text).map_err(damaged)?;
    if header.kind != T::KIND {
        return Err(damaged(format!("it holds a calibration of `{}`, not of `{}`", header.kind, T::KIND)));
    }
    if header.version > T::VERSION {
        return Err(Error::Newer { path, found: header.version, supported: T::VERSION });
    }
    let document: Document<T> = yaml::parse(&text).map_err(damaged)?;
    document.calibration.check().map_err(damaged)?;
    // Another code page does no harm in a comment, but changes a beacon's name. A radio may also have sent such a name.
    if spelled(&document.calibration).is_ok_and(|values| is_garbled(&values)) && fs::read_to_string(&path).is_err() {
        return Err(damaged(NOT_UTF_8.into()));
    }
    Ok(Some(document.calibration))
}

/// Saves a calibration in `folder`, which is made if need be, and returns the file.
///
/// Whenever the process or the power fails, the old or the new file is there whole. A file that the new one does not
/// carry on is first copied to `NAME.1.yaml`, or the next number that is free: one that is surer, that is of another
/// sensor or site, or that has comments.
///
/// # Errors
/// If the calibration is unsound, the folder cannot be written, or a file that [`load`] refuses is
/// in the way.
pub fn save<T: Stored>(folder: &Path, calibration: &T) -> Result<PathBuf, Error> {
    store(folder, calibration).map(|saved| saved.path)
}

/// [`save`], with all that it did.
pub(crate) fn store<T: Stored>(folder: &Path, calibration: &T) -> Result<Saved, Error> {
    let path = path::<T>(folder);
    let unsound = |cause: String| Error::Unsound { path: path.clone(), cause };
    calibration.check().map_err(unsound)?;
    let text = spelled(calibration).map_err(unsound)?;
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    let failed = |source| Error::Io { path: path.clone(), source };
    fs::create_dir_all(folder).map_err(failed)?;
    let _lock = Lock::take(folder, || Ok::<_, Error>(()))?;
    disk::leftovers(folder, UNFINISHED).map_err(failed)?.iter().try_for_each(fs::remove_file).map_err(failed)?;
    let mut kept = None;
    if let Some(why) = load::<T>(folder)?.and_then(|older| loss(folder, calibration, &older)) {
        let copy = disk::first_free(|number| numbered::<T>(folder, number));
        fs::read(&path).and_then(|bytes| write(folder, &copy, &bytes, false)).map_err(failed)?;
        kept = Some(format!("the earlier {}.yaml is kept as {}, since {why}", T::KIND, copy.display()));
    }
    write(folder, &path, text.as_bytes(), true).map_err(failed)?;
    Ok(Saved { path, kept })
}

/// The text of its file.
fn spelled<T: Stored>(calibration: &T) -> Result<String, String> {
    let document = Document { kind: T::KIND.into(), version: T::VERSION, calibration, end: true };
    serde_saphyr::to_string(&document).map_err(|error| error.to_string())
}

fn numbered<T: Stored>(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{}.{number}.yaml", T::KIND))
}

/// Why the stored file, which holds `older`, must be kept when `newer` takes its place.
fn loss<T: Stored>(folder: &Path, newer: &T, older: &T) -> Option<String> {
    // A node saves on every start. Without this, its folder would gain a copy each time.
    let is_kept = || {
        let mut copies = (1..).map_while(|number| load_file::<T>(numbered::<T>(folder, number)).ok()?);
        !older.learnt().is_empty() && copies.any(|copy| copy.displaces(older).is_none())
    };
    // A name may hold the sign that begins a comment.
    let signs = |text: String| text.matches('#').count();
    let has_comments = yaml::read(&path::<T>(folder)).map_or(0, signs) > spelled(older).map_or(0, signs);
    newer.displaces(older).filter(|_| !is_kept()).or(has_comments.then(|| "it has comments".into()))
}

/// Puts a whole file at `path` or none. Another that is there is only replaced if `replace` is set.
fn write(folder: &Path, path: &Path, bytes: &[u8], replace: bool) -> io::Result<()> {
    let mut builder = disk::temporary(UNFINISHED);
    // Temporary files are private by default; a calibration is as readable as any other file.
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut file = builder.tempfile_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    if replace { file.persist(path) } else { file.persist_noclobber(path) }?;
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}
