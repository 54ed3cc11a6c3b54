//! Keeps jobs, stored matrices and workers in SQL, and their files in blobs.
//!
//! It decides nothing about who gets which share. Its constraints refuse a second share to a party, and its queries
//! narrow down which rounds are worth a look.
//!
//! A blob is durable before the row that names it is written, and is erased only after the row has let go of it. So a
//! crash can leave an orphan for the sweep, but never a row without its blob.

mod backup;
mod blobs;
mod data_dir;
mod database;
mod error;
mod events;
mod migrations;
mod pairing;
#[cfg(feature = "postgres")]
mod postgres;
mod records;
mod reserve;
mod silence;
mod sql;
#[cfg(test)]
#[path = "../../tests/service/support/backend.rs"]
pub mod test_backend;

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use tracing::Instrument;

pub use backup::back_up;
pub use blobs::{BlobWriter, Blobs, Chunk, Damage, Span, SpanReader, Spool, Staged, blob_key, damaged, parse_key};
pub use error::{Error, is_disk_full};
pub use events::{Event, Events};
pub use records::{
    Claim, Encoding, Extent, Idempotency, Job, JobRequest, Matrix, MatrixEncoding, Outcome, PartFiles, ProductFiles,
    QueryToken, Renewal, RowChange, StoredInput, Times,
};
pub use sql::{RecordKind, SavedRows, Sql, WorkerRow};

use self::database::Database;
use self::reserve::Reserve;
use self::sql::query;
use crate::platform::tasks;

const SQLITE_FILE: &str = "sdmm.sqlite";

/// Where state is kept.
#[derive(Clone)]
pub struct Location {
    pub data_dir: PathBuf,
    pub database_url: Option<String>,
    pub blob_url: Option<String>,
}

impl Location {
    fn sqlite_file(&self) -> PathBuf {
        self.data_dir.join(SQLITE_FILE)
    }
}

/// A handle to the database and the blobs. Cheap to clone.
#[derive(Clone)]
pub struct Store {
    database: Database,
    pub blobs: Blobs,
    pub events: Events,
    pub reserve: Reserve,
    exclusive: bool,
    /// On the data directory, for as long as this process uses it.
    _lock: Arc<File>,
}

impl Store {
    /// Creates what is missing, and migrates the database. Refuses, with both untouched, a database and a blob store
    /// that do not belong together. Refuses a blob store that cannot erase. On a full disk it gives up the reserve, which
    /// the caller refills once it has started.
    pub async fn open(location: &Location) -> Result<Self, Error> {
        let (blobs, lock) = locate(location).await?;
        pairing::check(location, &blobs).await?;
        let store = Self::connect(location, blobs, lock).await?;
        let deployment = pairing::complete(&store, location).await?;
        store.blobs.prove_erasing().await?;
        Ok(Self { blobs: store.blobs.stamped(&deployment), ..store })
    }

    /// Makes a pair of the database and the blob store, whatever each belonged with before.
    pub async fn force_pair(location: &Location) -> Result<(), Error> {
        let (blobs, lock) = locate(location).await?;
        let store = Self::connect(location, blobs, lock).await?;
        pairing::force(&store).await?;
        store.close().await;
        Ok(())
    }

    async fn connect(location: &Location, blobs: Blobs, lock: File) -> Result<Self, Error> {
        let blobs = blocking(move || blobs.prepared()).await?;
        let events = Events::default();
        let database = match &location.database_url {
            None => Database::sqlite(&location.sqlite_file()).await?,
            Some(url) => Database::postgres(url, &events).await?,
        };
        let reserve = Reserve::at(location);
        Ok(Self { database, blobs, events, reserve, exclusive: location.database_url.is_none(), _lock: Arc::new(lock) })
    }

    /// Whether no other coordinator can be using the database.
    pub fn is_exclusive(&self) -> bool {
        self.exclusive
    }

    /// Writes a little to both the database and the blob store.
    pub async fn probe(&self) -> Result<(), Error> {
        let mut sql = self.write().await?;
        sql.execute(query!("UPDATE deployment SET probes = probes + 1")).await?;
        sql.commit().await?;
        Ok(self.blobs.probe().await?)
    }

    pub async fn close(&self) {
        self.database.close().await;
    }
}

/// Runs file I/O or heavy computation off the async threads.
pub async fn blocking<T: Send + 'static, E: From<io::Error> + Send + 'static>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E> {
    tasks::spawn_blocking(work).await?
}

/// Runs `work` to its end even if the caller is dropped, as a request is when its client goes away.
pub async fn detached<T: Send + 'static, E: From<io::Error> + Send + 'static>(
    work: impl Future<Output = Result<T, E>> + Send + 'static,
) -> Result<T, E> {
    tasks::spawn(work.in_current_span()).await?
}

/// Locks the data directory, makes room in it to open the database, and finds the blobs without touching them.
async fn locate(location: &Location) -> Result<(Blobs, File), Error> {
    let Location { data_dir, database_url, blob_url } = location.clone();
    let located = blocking(move || {
        let lock = data_dir::claim(&data_dir, database_url.is_none())?;
        Ok::<_, Error>((Blobs::locate(&data_dir, blob_url.as_deref())?, lock))
    })
    .await?;
    Reserve::at(location).make_room().await;
    Ok(located)
}
