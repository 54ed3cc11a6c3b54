//! Room that is held back beside a SQLite database, so that a full disk cannot prevent what would free it.
//!
//! Even a deletion has to write, and a start has to make SQLite's two side files. The reserve is given up only for
//! such a step, and is taken back straight after it, so that ordinary writes do not use it up.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::{OwnedRwLockReadGuard, RwLock};

use super::error::is_disk_full;
use super::{Location, blocking};
use crate::platform::{reserve, restrict_file};

const FILE: &str = "reserve";
/// SQLite's write-ahead log grows to about this size, and emptying it may add as much to the database.
const BYTES: u64 = 4 << 20;
/// With this much free, the reserve is not needed.
const ENOUGH_BYTES: u64 = 1 << 20;
/// When not all of it fits, it grows by this much at a time.
const STEP_BYTES: usize = 32 << 10;

/// Cheap to clone. The default holds nothing back.
#[derive(Clone, Default)]
pub struct Reserve {
    directory: Option<Arc<PathBuf>>,
    /// Shared by the steps that may need the room, and exclusive for taking it back.
    users: Arc<RwLock<()>>,
}

/// The reserve is not taken back while this lasts.
pub struct Room {
    pub(super) is_from_reserve: bool,
    _user: OwnedRwLockReadGuard<()>,
}

impl Reserve {
    /// PostgreSQL has a disk of its own, which a file here would not help.
    pub(super) fn at(location: &Location) -> Self {
        let directory = location.database_url.is_none().then(|| Arc::new(location.data_dir.clone()));
        Self { directory, ..Self::default() }
    }

    /// Gives up the reserve if the disk is full or nearly so. A failure is only logged, since the step may work anyway.
    pub async fn make_room(&self) -> Room {
        let _user = self.users.clone().read_owned().await;
        let Some(directory) = self.directory.clone() else { return Room { is_from_reserve: false, _user } };
        let give_up_if_needed = move || {
            let trial = tempfile::tempfile_in(&*directory).and_then(|file| reserve(&file, ENOUGH_BYTES));
            let is_needed = trial.is_err_and(|error| is_disk_full(&error));
            if is_needed && directory.join(FILE).try_exists()? {
                fs::remove_file(directory.join(FILE))?;
            }
            Ok(is_needed)
        };
        let is_from_reserve = blocking(give_up_if_needed).await.unwrap_or_else(|error: io::Error| {
            tracing::warn!(%error, "could not give up the disk's reserve");
            false
        });
        Room { is_from_reserve, _user }
    }

    /// Takes back as much as fits, unless the room is in use. A failure is only logged.
    pub async fn refill(&self) {
        let Some(directory) = &self.directory else { return };
        let Ok(no_users) = self.users.clone().try_write_owned() else { return };
        let path = directory.join(FILE);
        let grow = move || {
            let _no_users = no_users;
            let file = File::options().write(true).create(true).truncate(false).open(&path)?;
            restrict_file(&path)?;
            let held = file.metadata()?.len();
            if held >= BYTES || reserve(&file, BYTES).is_ok() {
                return Ok(());
            }
            (held..=BYTES).step_by(STEP_BYTES).try_for_each(|bytes| reserve(&file, bytes))
        };
        if let Err(error) = blocking(grow).await
            && !is_disk_full(&error)
        {
            tracing::warn!(%error, "could not make the disk's reserve");
        }
    }
}
