//! What is stored between runs: readable, versioned YAML, written atomically.
//!
//! A folder holds one file per estimator, named after it. A file that cannot be loaded is never
//! overwritten, since it may be a newer release's or the only copy of a survey. One that the new
//! calibration does not carry on, such as the map of another site, is kept beside it under a number.

#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::sealed::Sealed;
use crate::yaml;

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

    /// What an `older` one holds that would be lost if this took its place.
    #[doc(hidden)]
    fn displaces(&self, _older: &Self) -> Option<String> {
        None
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
    let path = path::<T>(folder);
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
    Ok(Some(document.calibration))
}

/// Saves a calibration in `folder`, which is made if need be, and returns the file.
///
/// Whenever the process or the power fails, the old or the new file is there whole. A beacon map that the new one does
/// not carry on is first copied to `range_slam.1.yaml`, or the next number that is free.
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
    let loss = load::<T>(folder)?.and_then(|older| calibration.displaces(&older));
    let document = Document { kind: T::KIND.into(), version: T::VERSION, calibration, end: true };
    let text = serde_saphyr::to_string(&document).map_err(|error| unsound(error.to_string()))?;
    let kept =
        loss.map(|why| Ok(format!("the earlier {}.yaml is kept as {}, since {why}", T::KIND, keep::<T>(folder)?)));
    match kept.transpose().and_then(|kept| write(folder, &path, text.as_bytes(), true).map(|()| kept)) {
        Ok(kept) => Ok(Saved { path, kept }),
        Err(source) => Err(Error::Io { path, source }),
    }
}

/// Copies the stored file to the first numbered name that is free, and returns that.
fn keep<T: Stored>(folder: &Path) -> io::Result<String> {
    let (bytes, mut number) = (fs::read(path::<T>(folder))?, 0_u64);
    loop {
        number += 1;
        let copy = folder.join(format!("{}.{number}.yaml", T::KIND));
        if copy.symlink_metadata().is_err() {
            return write(folder, &copy, &bytes, false).map(|()| copy.display().to_string());
        }
    }
}

/// Puts a whole file at `path` or none. Another that is there is only replaced if `replace` is set.
fn write(folder: &Path, path: &Path, bytes: &[u8], replace: bool) -> io::Result<()> {
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    fs::create_dir_all(folder)?;
    let mut builder = tempfile::Builder::new();
    builder.prefix(".saving-");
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
