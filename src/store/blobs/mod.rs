//! Write-once files, in a directory or an S3 bucket.
//!
//! Every blob is first written to a local staging file, and then committed under its key as a whole.

mod backend;
mod chunk;
mod damage;
mod directory;
mod keys;
mod reader;
#[cfg(feature = "s3")]
mod s3;
mod spool;
mod writer;

use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

pub use chunk::Chunk;
pub use damage::{Damage, damaged};
pub use keys::{blob_key, parse_key};
pub use reader::SpanReader;
pub use spool::Spool;
pub use writer::{BlobWriter, Staged};

use self::backend::{Backend, Rereading, STAMPS};
use self::directory::Directory;
use super::{Error, blocking};
use crate::platform::tasks;

/// A run of bytes in a blob, with its checksum.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub key: String,
    pub offset: u64,
    pub bytes: u64,
    pub crc32: u32,
}

/// A handle to the blobs. Cheap to clone.
#[derive(Clone)]
pub struct Blobs {
    /// Stages every blob, whichever back end keeps it.
    staging: Arc<Directory>,
    backend: Arc<dyn Backend>,
    /// The store counts as being there only while it bears this. `None` until it is paired.
    stamp: Option<Arc<str>>,
    threads: Arc<Semaphore>,
    rereading: Rereading,
}

impl Blobs {
    /// Creates nothing, so the handle is only good for looking until it is [prepared](Self::prepared). Blocks.
    pub(super) fn locate(data_dir: &Path, url: Option<&str>) -> Result<Self, Error> {
        let refuse = |reason: &str| Error::Setup(format!("cannot use --blob-url: {reason}"));
        let url = url.map(reqwest::Url::parse).transpose().map_err(|error| refuse(&error.to_string()))?;
        let root = match url.as_ref().filter(|url| url.scheme() == "file") {
            Some(url) => url.to_file_path().map_err(|()| refuse("write file:///absolute/path"))?,
            None => data_dir.join("blobs"),
        };
        let staging = Arc::new(Directory::at(root));
        let backend: Arc<dyn Backend> = match url.as_ref().map(|url| (url.scheme(), url)) {
            None | Some(("file", _)) => Arc::new(staging.clone()),
            #[cfg(feature = "s3")]
            Some(("s3", url)) => Arc::new(s3::Bucket::at(url).map_err(|error| refuse(&error.to_string()))?),
            #[cfg(not(feature = "s3"))]
            Some(("s3", _)) => return Err(refuse("s3:// needs a build with --features s3")),
            Some(_) => return Err(refuse("it must start with file:// or s3://")),
        };
        let threads = Arc::new(Semaphore::new(backend.requirements().threads));
        Ok(Self { staging, threads, backend, stamp: None, rereading: Rereading::Seldom })
    }

    /// Creates the directories. Blocks.
    pub(super) fn prepared(self) -> Result<Self, Error> {
        self.staging
            .prepare()
            .map_err(|error| Error::Setup(format!("cannot use {}: {error}", self.staging.place())))?;
        Ok(self)
    }

    /// A handle for what is read again and again, which the system may keep in its page cache.
    pub fn cached(&self) -> Self {
        Self { rereading: Rereading::Often, ..self.clone() }
    }

    pub(super) fn stamped(&self, deployment: &str) -> Self {
        Self { stamp: Some(deployment.into()), ..self.clone() }
    }

    fn stamp(&self) -> io::Result<&str> {
        self.stamp.as_deref().ok_or_else(backend::unstamped)
    }

    pub(super) fn place(&self) -> String {
        self.backend.place()
    }

    /// Runs one short step of a transfer off the async threads, when its turn comes.
    pub async fn step<T: Send + 'static, E: From<io::Error> + Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let this = self.clone();
        let turn = self.threads.clone().acquire_owned().await;
        blocking(move || {
            let _turn = turn;
            work(&this)
        })
        .await
    }

    /// Starts a blob, reserving its space if its size is known. Blocks.
    pub fn create(&self, bytes: Option<u64>) -> io::Result<BlobWriter> {
        Ok(BlobWriter::new(self.staging.stage(bytes)?))
    }

    /// Copies a span to an ordinary file, which is cheap to read in small pieces and disappears when closed. Blocks.
    pub fn cached_copy(&self, source: SpanReader) -> io::Result<File> {
        let mut copy = self.staging.scratch()?;
        source.copy_to(&mut copy)?;
        copy.rewind()?;
        Ok(copy)
    }

    /// Makes a staged blob durable under `key`.
    pub async fn commit(&self, staged: Staged, key: &str) -> io::Result<()> {
        self.backend.commit(self, staged, key).await
    }

    /// Commits them side by side. If any fails, all are erased.
    pub async fn commit_all(&self, blobs: Vec<(Staged, String)>) -> io::Result<()> {
        let keys = blobs.iter().map(|(_, key)| key.clone()).collect();
        let commits = blobs.into_iter().map(|(staged, key)| async move { self.commit(staged, &key).await });
        let outcome: io::Result<()> = futures_util::future::join_all(commits).await.into_iter().collect();
        if outcome.is_err() {
            self.erase(keys).await;
        }
        outcome
    }

    /// The most memory that committing a blob holds.
    pub fn commit_bytes(&self) -> u64 {
        self.backend.requirements().commit_bytes
    }

    /// Blocks, as does the reader.
    pub fn read(&self, span: &Span) -> io::Result<SpanReader> {
        Ok(SpanReader::new(self.backend.open(&span.key, self.stamp()?, self.rereading)?, span.clone()))
    }

    /// Fails with `InvalidData` only if the blob is missing. Blocks.
    pub(super) fn copy_whole(&self, key: &str, target: &mut File) -> io::Result<()> {
        let blob = self.backend.open(key, self.stamp()?, self.rereading)?;
        let mut copied = 0;
        loop {
            let chunk = blob.fetch(copied, Chunk::streaming_bytes(usize::MAX) as u64)?;
            if chunk.is_empty() {
                return Ok(());
            }
            target.write_all(&chunk)?;
            copied += chunk.len() as u64;
        }
    }

    /// How many small reads are worth making side by side.
    pub fn reads_at_once(&self) -> usize {
        self.backend.requirements().reads_at_once
    }

    /// A failure is only logged: the sweep finds the blob later.
    pub async fn erase(&self, keys: Vec<String>) {
        if !keys.is_empty()
            && let Err(error) = self.backend.erase(keys).await
        {
            tracing::warn!(%error, "could not erase a blob");
        }
    }

    /// Every key, with the age of its blob.
    pub async fn list(&self) -> io::Result<Vec<(String, Duration)>> {
        self.backend.list(None).await
    }

    /// Every key, and none if the directory has yet to be made.
    pub(super) async fn keys(&self) -> io::Result<Vec<String>> {
        names(self.list().await)
    }

    /// Removes the staging files that nothing has written to for `age`.
    pub async fn sweep_staging(&self, age: Duration) -> io::Result<()> {
        let staging = self.staging.clone();
        blocking(move || staging.sweep_staging(age)).await
    }

    pub(super) async fn probe(&self) -> io::Result<()> {
        self.backend.probe().await?;
        let staging = self.staging.clone();
        blocking(move || staging.probe_staging()).await
    }

    pub(super) async fn prove_erasing(&self) -> Result<(), Error> {
        let unusable = |error| Error::Setup(format!("cannot use {}: {error}", self.place()));
        self.backend.prove_erasing().await.map_err(unusable)
    }

    pub(super) async fn stamps(&self) -> io::Result<Vec<String>> {
        names(self.backend.list(Some(STAMPS)).await)
    }

    pub(super) async fn add_stamp(&self, id: &str) -> io::Result<()> {
        self.backend.add_stamp(id).await
    }

    pub(super) async fn remove_stamp(&self, id: &str) -> io::Result<()> {
        self.backend.erase(vec![format!("{STAMPS}/{id}")]).await
    }

    /// Fails unless the store answers, and is still this deployment's. It only reads.
    pub async fn require_stamp(&self) -> io::Result<()> {
        self.backend.require_stamp(self.stamp()?).await
    }
}

/// The names in a listing. A folder that does not exist has none.
fn names(listing: io::Result<Vec<(String, Duration)>>) -> io::Result<Vec<String>> {
    match listing {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
        listing => Ok(listing?.into_iter().map(|(name, _)| name).collect()),
    }
}

/// For what takes a while to free, and may be let go of on any thread.
fn drop_off_async_threads(value: impl Send + 'static) {
    if tasks::can_spawn() {
        tasks::spawn_blocking(move || drop(value));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::directory::DISK_THREADS;
    use super::*;

    #[tokio::test]
    async fn a_crowd_of_transfers_shares_a_few_threads() {
        let directory = tempfile::tempdir().unwrap();
        let blobs = Blobs::locate(directory.path(), None).unwrap();
        let running = Arc::new(AtomicUsize::new(0));
        let steps = std::iter::repeat_n(running, 10 * DISK_THREADS).map(|running| {
            blobs.step(move |_| {
                running.fetch_add(1, SeqCst);
                std::thread::sleep(Duration::from_millis(10));
                Ok::<_, io::Error>(running.fetch_sub(1, SeqCst))
            })
        });
        let at_once = futures_util::future::try_join_all(steps).await.unwrap();
        assert!(at_once.iter().all(|&count| count <= DISK_THREADS), "{at_once:?}");
    }
}
