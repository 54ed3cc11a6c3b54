//! Blobs as files in one directory.
//!
//! Blobs bypass the page cache where the file system allows it. They are synced anyway and most are read once or
//! twice, so caching them would cost a copy of every byte and push out pages that matter.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use async_trait::async_trait;
use tempfile::NamedTempFile;

use super::backend::{Backend, Requirements, Rereading, STAMPS, unstamped};
use super::chunk::{Chunk, PAGE};
use super::reader::OpenBlob;
use super::{Blobs, Staged, damaged};
use crate::platform::{bypass_cache, create_private_dir, reserve, sync_directory, write_all_at};
use crate::store::blocking;

pub(super) const DISK_THREADS: usize = 16;

pub(super) struct Directory {
    root: PathBuf,
    staging: PathBuf,
    direct_io: AtomicBool,
}

impl Directory {
    pub fn at(root: PathBuf) -> Self {
        Self { staging: root.join("staging"), root, direct_io: false.into() }
    }

    pub fn prepare(&self) -> io::Result<()> {
        create_private_dir(&self.root)?;
        create_private_dir(&self.staging)?;
        sync_directory(self.root.parent().unwrap_or(&self.root))?;
        let trial = self.scratch()?;
        let page = Chunk::take(PAGE)?;
        let direct_io = bypass_cache(&trial).is_ok() && write_all_at(&trial, &page[..PAGE], PAGE as u64).is_ok();
        self.direct_io.store(direct_io, Relaxed);
        Ok(())
    }

    pub fn probe_staging(&self) -> io::Result<()> {
        let mut file = self.scratch()?;
        file.write_all(b"ready")?;
        file.sync_data()
    }

    pub fn stage(&self, bytes: Option<u64>) -> io::Result<NamedTempFile> {
        let file = NamedTempFile::new_in(&self.staging)?;
        if self.direct_io.load(Relaxed) {
            bypass_cache(file.as_file())?;
        }
        if let Some(bytes) = bytes {
            reserve(file.as_file(), bytes)?;
        }
        Ok(file)
    }

    pub fn scratch(&self) -> io::Result<File> {
        tempfile::tempfile_in(&self.staging)
    }

    pub fn sweep_staging(&self, min_age: Duration) -> io::Result<()> {
        let stale = files_in(&self.staging)?.into_iter().filter(|(_, age)| *age >= min_age);
        stale.map(|(name, _)| self.staging.join(name)).try_for_each(|path| remove(&path))
    }

    fn find_stamp(&self, stamp: &str) -> io::Result<()> {
        if self.root.join(STAMPS).join(stamp).try_exists()? { Ok(()) } else { Err(unstamped()) }
    }
}

#[async_trait]
impl Backend for Arc<Directory> {
    fn place(&self) -> String {
        self.root.display().to_string()
    }

    fn requirements(&self) -> Requirements {
        Requirements { threads: DISK_THREADS, reads_at_once: 1, commit_bytes: 0 }
    }

    fn open(&self, key: &str, stamp: &str, rereading: Rereading) -> io::Result<Box<dyn OpenBlob>> {
        let open = || match File::open(self.root.join(key)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => self.find_stamp(stamp).map(|()| None),
            file => file.map(Some),
        };
        let file = match open()? {
            Some(file) => file,
            // The second look is in case the volume came back just before the stamp was seen.
            None => open()?.ok_or_else(|| damaged(key, "is missing"))?,
        };
        if rereading == Rereading::Seldom && self.direct_io.load(Relaxed) {
            bypass_cache(&file)?;
        }
        Ok(Box::new(file))
    }

    async fn commit(&self, blobs: &Blobs, staged: Staged, key: &str) -> io::Result<()> {
        let this = self.clone();
        let path = self.root.join(key);
        let commit = move |blobs: &Blobs| {
            let file = staged.into_file()?;
            file.as_file().sync_all()?;
            this.find_stamp(blobs.stamp()?)?;
            file.persist(path)?;
            sync_directory(&this.root)
        };
        blobs.step(commit).await
    }

    async fn erase(&self, keys: Vec<String>) -> io::Result<()> {
        let root = self.root.clone();
        blocking(move || keys.iter().try_for_each(|key| remove(&root.join(key)))).await
    }

    async fn list(&self, folder: Option<&'static str>) -> io::Result<Vec<(String, Duration)>> {
        let folder = self.root.join(folder.unwrap_or_default());
        blocking(move || files_in(&folder)).await
    }

    async fn add_stamp(&self, stamp: &str) -> io::Result<()> {
        let root = self.root.clone();
        let folder = self.root.join(STAMPS);
        let stamp = stamp.to_owned();
        blocking(move || {
            create_private_dir(&folder)?;
            File::create(folder.join(stamp))?.sync_all()?;
            [folder, root].iter().try_for_each(|folder| sync_directory(folder))
        })
        .await
    }

    async fn require_stamp(&self, stamp: &str) -> io::Result<()> {
        let this = self.clone();
        let stamp = stamp.to_owned();
        blocking(move || this.find_stamp(&stamp)).await
    }
}

fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// Names and ages. A file that vanishes meanwhile is left out.
fn files_in(directory: &Path) -> io::Result<Vec<(String, Duration)>> {
    let describe = |entry: fs::DirEntry| {
        let modified = entry.metadata().ok().filter(fs::Metadata::is_file)?.modified().ok()?;
        Some((entry.file_name().into_string().ok()?, modified.elapsed().unwrap_or_default()))
    };
    Ok(fs::read_dir(directory)?.flatten().filter_map(describe).collect())
}
