//! What every writer of files shares: a lock on a folder, and scratch folders that an interrupt does not leave behind.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

/// How long a writer sleeps before it tries a taken lock again.
const RETRY: Duration = Duration::from_millis(50);
/// The random letters and digits that end the name of a temporary file or folder.
const RANDOM_LENGTH: usize = 6;
/// Another thread may add a file to a scratch folder while it is being removed, so that is tried this often.
const REMOVALS: usize = 8;

/// The scratch folders of this process.
static SCRATCH: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Keeps all other writers, in this process and in others, out of a folder. It ends with its process.
pub(crate) struct Lock(Option<File>);

impl Lock {
    /// `waiting` is called while another writer has the folder, and ends the wait with any error. A file system
    /// without locks is written to all the same.
    pub fn take<E>(folder: &Path, mut waiting: impl FnMut() -> Result<(), E>) -> Result<Self, E> {
        let folder = File::open(folder).ok();
        while let Some(Err(TryLockError::WouldBlock)) = folder.as_ref().map(File::try_lock) {
            waiting()?;
            thread::sleep(RETRY);
        }
        Ok(Self(folder))
    }
}

impl Drop for Lock {
    /// Closing the file would not do, since a forked child shares it.
    fn drop(&mut self) {
        let _ = self.0.as_ref().map(File::unlock);
    }
}

/// A builder of temporary files and folders that [`leftovers`] finds.
pub(crate) fn temporary(prefix: &str) -> tempfile::Builder<'_, '_> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(prefix).rand_bytes(RANDOM_LENGTH);
    builder
}

/// The temporary files and folders in `folder`. Whoever holds its lock knows that their writers were killed.
pub(crate) fn leftovers(folder: &Path, prefix: &str) -> io::Result<Vec<PathBuf>> {
    let is_random = |rest: &str| rest.len() == RANDOM_LENGTH && rest.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let mut found = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().strip_prefix(prefix).is_some_and(is_random) {
            found.push(entry.path());
        }
    }
    Ok(found)
}

/// The first of the paths numbered from one at which nothing stands.
pub(crate) fn first_free(numbered: impl Fn(u64) -> PathBuf) -> PathBuf {
    (1..).map(numbered).find(|path| path.symlink_metadata().is_err()).unwrap_or_default()
}

/// A folder that is removed when it is dropped, or by [`remove_all_scratch`].
pub(crate) struct Scratch(PathBuf);

impl Scratch {
    /// In `TMPDIR`.
    pub fn new() -> io::Result<Self> {
        Self::within(&std::env::temp_dir(), "plumbline-")
    }

    pub fn within(folder: &Path, prefix: &str) -> io::Result<Self> {
        let mut all = all_scratch();
        let path = temporary(prefix).tempdir_in(folder)?.keep();
        all.push(path.clone());
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Does `work`, which an interrupt waits for. If that fails, the folder stays on the disk.
    pub fn finish<T, E>(&self, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let mut all = all_scratch();
        work().inspect_err(|_| all.retain(|path| *path != self.0))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        all_scratch().extract_if(.., |path| *path == self.0).for_each(|path| remove(&path));
    }
}

/// Removes every scratch folder, for a process that is about to end. No new one is made until the result is dropped.
pub(crate) fn remove_all_scratch() -> impl Sized {
    let mut all = all_scratch();
    all.drain(..).for_each(|path| remove(&path));
    all
}

fn all_scratch() -> MutexGuard<'static, Vec<PathBuf>> {
    SCRATCH.lock().unwrap_or_else(PoisonError::into_inner)
}

fn remove(folder: &Path) {
    let _ = (0..REMOVALS).any(|_| fs::remove_dir_all(folder).is_ok());
}
