//! The directory that a backup is written into. It is private, and lies beside its destination until it is whole.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::{NamedTempFile, TempDir};

use crate::platform::sync_directory;
use crate::store::{Blobs, Error, blocking, data_dir};

/// Dropping it before [`Folder::finish`] removes it.
pub(super) struct Folder {
    directory: TempDir,
    destination: PathBuf,
    pub lock: Arc<File>,
    blobs: Blobs,
    copied: HashSet<String>,
}

impl Folder {
    /// The stamp comes first and the database last, so no coordinator starts on what a killed backup leaves.
    pub async fn begin(destination: &Path, deployment: &str) -> Result<Self, Error> {
        let destination = std::path::absolute(destination)?;
        let folder = blocking(move || Self::create(destination)).await?;
        folder.blobs.add_stamp(deployment).await?;
        Ok(folder)
    }

    fn create(destination: PathBuf) -> Result<Self, Error> {
        if destination.symlink_metadata().is_ok() {
            return Err(Error::Setup("it exists already; name a new directory".into()));
        }
        let parent = parent_of(&destination);
        let directory = TempDir::with_prefix_in("sdmm-unfinished-backup-", parent)
            .map_err(|error| Error::Setup(format!("cannot write in {}: {}", parent.display(), error.kind())))?;
        let lock = Arc::new(data_dir::claim(directory.path(), true)?);
        let blobs = Blobs::locate(directory.path(), None)?.prepared()?;
        Ok(Self { directory, destination, lock, blobs, copied: HashSet::new() })
    }

    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    /// Passes over those that do not exist.
    pub async fn copy_files(&self, files: &[PathBuf]) -> io::Result<()> {
        for file in files {
            if let Some(name) = file.file_name()
                && tokio::fs::try_exists(file).await?
            {
                let source = file.clone();
                let target = self.path().join(name);
                blocking(move || write_private(&target, |copy| io::copy(&mut File::open(source)?, copy).map(drop)))
                    .await?;
            }
        }
        Ok(())
    }

    /// Copies those that are not here yet, and returns the keys of those that the source lacks.
    pub async fn copy_blobs(&mut self, source: &Blobs, keys: &HashSet<String>) -> io::Result<HashSet<String>> {
        let mut missing = HashSet::new();
        for key in keys - &self.copied {
            let target = self.blob_directory().join(&key);
            let wanted = key.clone();
            match source.step(move |source| write_private(&target, |copy| source.copy_whole(&wanted, copy))).await {
                Ok(()) => self.copied.insert(key),
                Err(error) if error.kind() == io::ErrorKind::InvalidData => missing.insert(key),
                Err(error) => return Err(error),
            };
        }
        Ok(missing)
    }

    /// Erases the blobs that only earlier snapshots named, and moves the directory to its destination.
    pub async fn finish(self, named: HashSet<String>) -> Result<(), Error> {
        blocking(move || {
            for key in self.copied.difference(&named) {
                fs::remove_file(self.blob_directory().join(key))?;
            }
            sync_directory(&self.blob_directory())?;
            sync_directory(self.path())?;
            drop(self.lock);
            fs::rename(self.directory.path(), &self.destination)?;
            let _moved = self.directory.keep();
            Ok(sync_directory(parent_of(&self.destination))?)
        })
        .await
    }

    fn blob_directory(&self) -> PathBuf {
        self.path().join("blobs")
    }
}

/// Makes a durable file that only this user can read, and that has its name only once it is complete. Blocks.
pub(super) fn write_private(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let mut file = NamedTempFile::new_in(parent_of(path))?;
    write(file.as_file_mut())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

fn parent_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}
