//! Files that appear whole or not at all.

use crate::{Error, Result};
use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use tempfile::NamedTempFile;

static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Deletes every unfinished file and ends the process, for a signal handler.
pub(crate) fn abandon_and_exit(status: i32) -> ! {
    let paths = unfinished();
    for path in paths.iter() {
        let _ = fs::remove_file(path);
    }
    std::process::exit(status)
}

/// Blames a failure on the folder for temporary files, which is no fault of the input or the output.
pub(crate) fn temporary_failure(error: io::Error) -> Error {
    let folder = std::env::temp_dir();
    let message =
        format!("no temporary file can be kept in {}: {error}; TMPDIR names another folder", folder.display());
    Error::from(io::Error::new(error.kind(), message))
}

/// A temporary file that a signal does not leave behind.
pub(crate) struct Scratch(Option<NamedTempFile>, PathBuf);

impl Scratch {
    pub fn new() -> Result<Self> {
        Self::with(&tempfile::Builder::new(), &std::env::temp_dir()).map_err(temporary_failure)
    }

    fn with(builder: &tempfile::Builder, folder: &Path) -> io::Result<Self> {
        let mut paths = unfinished();
        // The temporary name would only confuse a message.
        let file = builder.tempfile_in(folder).map_err(|error| io::Error::from(error.kind()))?;
        let path = file.path().to_owned();
        paths.push(path.clone());
        Ok(Self(Some(file), path))
    }

    pub fn path(&self) -> &Path {
        &self.1
    }

    pub fn file(&self) -> io::Result<File> {
        self.0.as_ref().ok_or(io::ErrorKind::NotFound)?.as_file().try_clone()
    }

    pub fn copy_to(&self, target: &mut dyn Write) -> io::Result<()> {
        let mut file = self.file()?;
        file.rewind()?;
        io::copy(&mut file, target)?;
        target.flush()
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        self.0 = None;
        unfinished().retain(|path| *path != self.1);
    }
}

/// A file written beside its destination and renamed into place by [`WholeFile::commit`].
pub(crate) struct WholeFile {
    scratch: Scratch,
    destination: PathBuf,
    /// A device or a pipe is written to, never replaced.
    special: bool,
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
        if existing.as_ref().is_some_and(|found| !found.is_file()) {
            return Ok(Self {
                scratch: Scratch::new().map_err(io::Error::other)?,
                destination: path.to_owned(),
                special: true,
            });
        }
        // Following links replaces their target and keeps them.
        let destination = if existing.is_some() { fs::canonicalize(path)? } else { path.to_owned() };
        let folder = destination.parent().filter(|folder| !folder.as_os_str().is_empty());
        let mut builder = tempfile::Builder::new();
        builder.prefix(".georidge-");
        #[cfg(unix)]
        builder.permissions(
            existing.map_or_else(|| std::os::unix::fs::PermissionsExt::from_mode(0o666), |found| found.permissions()),
        );
        let scratch = Scratch::with(&builder, folder.unwrap_or(Path::new(".")))?;
        Ok(Self { scratch, destination, special: false })
    }

    pub fn file(&self) -> Result<File> {
        self.scratch.file().map_err(|error| Error::file(&self.destination, error))
    }

    pub fn commit(mut self) -> Result<()> {
        let mut finish = || -> io::Result<()> {
            if self.special {
                return self.scratch.copy_to(&mut File::options().write(true).open(&self.destination)?);
            }
            let file = self.scratch.0.take().ok_or(io::ErrorKind::NotFound)?;
            file.as_file().sync_all()?;
            file.persist(&self.destination).map(drop).map_err(|failure| failure.error)
        };
        finish().map_err(|error| Error::file(&self.destination, error))
    }

    pub fn write(path: &Path, contents: &[u8]) -> Result<()> {
        let whole = Self::create(path)?;
        whole.file()?.write_all(contents).map_err(|error| Error::file(path, error))?;
        whole.commit()
    }
}
