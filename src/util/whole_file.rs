//! Atomic file output: write to a temporary file beside the destination, then rename it into place.
//!
//! A failed or interrupted run thus leaves neither a partial file nor a temporary one. A device or a pipe cannot be
//! replaced by renaming, so its contents are collected in the system's temporary folder and copied to it at the end.

use crate::{Error, Result};
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use tempfile::NamedTempFile;

/// The temporary files that exist now, for a signal handler to delete.
static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    // The list is still valid after another thread has panicked, so a poisoned lock is used all the same.
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Deletes every unfinished temporary file, and ends the process with the exit code `status`. It is called when a
/// signal, such as Ctrl-C, interrupts the run.
pub(crate) fn abandon_and_exit(status: i32) -> ! {
    // The lock is held until the exit, so that no other thread can create another file.
    let paths = unfinished();
    for path in paths.iter() {
        let _ = fs::remove_file(path);
    }
    std::process::exit(status)
}

/// Wraps a failure to create or write a temporary file. The message names the system's temporary folder, so that users
/// do not look for the cause in their own files.
pub(crate) fn temporary_failure(error: io::Error) -> Error {
    let folder = std::env::temp_dir();
    let message =
        format!("no temporary file can be kept in {}: {error}; TMPDIR names another folder", folder.display());
    Error::from(io::Error::new(error.kind(), message))
}

/// A temporary file that is deleted when it is dropped, or when a signal ends the process.
pub(crate) struct Scratch {
    /// `None` once the file has been renamed or deleted.
    file: Option<NamedTempFile>,
    path: PathBuf,
}

impl Scratch {
    pub fn new() -> Result<Self> {
        Self::create_in(&tempfile::Builder::new(), &std::env::temp_dir()).map_err(temporary_failure)
    }

    fn create_in(builder: &tempfile::Builder, folder: &Path) -> io::Result<Self> {
        // The list stays locked from before the file exists until it is listed, so that a signal cannot miss it.
        let mut paths = unfinished();
        // Keep only the kind of error, since the random file name would mean nothing to the user.
        let file = builder.tempfile_in(folder).map_err(|error| io::Error::from(error.kind()))?;
        let path = file.path().to_owned();
        paths.push(path.clone());
        Ok(Self { file: Some(file), path })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Another handle to the open file. All handles share one position in it.
    pub fn file(&self) -> io::Result<File> {
        self.file.as_ref().ok_or(io::ErrorKind::NotFound)?.as_file().try_clone()
    }

    /// Copies the whole file to `target`, from its beginning.
    pub fn copy_to(&self, target: &mut dyn Write) -> io::Result<()> {
        let mut file = self.file()?;
        file.rewind()?;
        io::copy(&mut file, target)?;
        target.flush()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // Dropping a `NamedTempFile` deletes it. That comes before taking it off the list, so that a signal in between
        // cannot leave the file behind.
        self.file = None;
        unfinished().retain(|path| *path != self.path);
    }
}

/// A file written beside its destination and renamed into place by [`WholeFile::commit`].
pub(crate) struct WholeFile {
    scratch: Scratch,
    destination: PathBuf,
    /// Whether the destination is a device or a pipe, such as `/dev/stdout`. A rename must not replace those, so the
    /// contents are copied into them instead.
    is_device_or_pipe: bool,
}

impl WholeFile {
    pub fn create(path: &Path) -> Result<Self> {
        Self::open(path).map_err(|error| Error::file(path, error))
    }

    fn open(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(fs::Metadata::is_dir) {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        // What is neither a folder nor an ordinary file is treated as a device or a pipe.
        if existing.as_ref().is_some_and(|found| !found.is_file()) {
            return Ok(Self {
                scratch: Scratch::new().map_err(io::Error::other)?,
                destination: path.to_owned(),
                is_device_or_pipe: true,
            });
        }

        // Resolve symbolic links, so that the rename replaces the target and not the link.
        let destination = if existing.is_some() { fs::canonicalize(path)? } else { path.to_owned() };
        // The parent of a bare file name is the empty path, which stands for the current folder.
        let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty());
        let mut builder = tempfile::Builder::new();
        builder.prefix(".georidge-");
        // Keep the permissions of an existing file. A new file gets 0666 less the umask, like any ordinary file,
        // instead of the private 0600 of a temporary file.
        #[cfg(unix)]
        builder.permissions(
            existing.map_or_else(|| std::os::unix::fs::PermissionsExt::from_mode(0o666), |found| found.permissions()),
        );
        let scratch = Scratch::create_in(&builder, folder.unwrap_or(Path::new(".")))?;
        Ok(Self { scratch, destination, is_device_or_pipe: false })
    }

    /// A handle to the temporary file, to which the contents are written.
    pub fn file(&self) -> Result<File> {
        self.scratch.file().map_err(|error| Error::file(&self.destination, error))
    }

    pub fn commit(mut self) -> Result<()> {
        self.move_into_place().map_err(|error| Error::file(&self.destination, error))
    }

    fn move_into_place(&mut self) -> io::Result<()> {
        if self.is_device_or_pipe {
            return self.scratch.copy_to(&mut File::options().write(true).open(&self.destination)?);
        }
        let file = self.scratch.file.take().ok_or(io::ErrorKind::NotFound)?;
        // The contents must reach the disk before `persist` renames the file, or a crash could leave it incomplete.
        file.as_file().sync_all()?;
        file.persist(&self.destination).map_err(|failure| failure.error)?;
        Ok(())
    }

    pub fn write(path: &Path, contents: &[u8]) -> Result<()> {
        let whole = Self::create(path)?;
        whole.file()?.write_all(contents).map_err(|error| Error::file(path, error))?;
        whole.commit()
    }
}
