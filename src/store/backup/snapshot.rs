//! The database at one moment. SQLite's is a copy of its file, and PostgreSQL's an open transaction.

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use sqlx::AssertSqlSafe;

use super::folder::Folder;
use crate::store::database::{Database, ExistingDatabase};
use crate::store::reserve::Reserve;
use crate::store::sql::query;
use crate::store::{Blobs, Error, Events, Location, SQLITE_FILE, Sql, Store, blocking, data_dir};

pub(super) struct Snapshot {
    /// A transaction that sees that moment.
    sql: Sql,
    database: Database,
    origin: Origin,
}

enum Origin {
    Sqlite {
        copy: PathBuf,
    },
    #[cfg_attr(not(feature = "postgres"), expect(dead_code, reason = "such a build cannot connect"))]
    Postgres {
        url: String,
    },
}

impl Snapshot {
    pub async fn take(source: &Location, blobs: &Blobs, folder: &Folder) -> Result<Self, Error> {
        let events = Events::default();
        let (database, origin) = match source.database_url.clone() {
            Some(url) => (Database::postgres(&url, &events).await?, Origin::Postgres { url }),
            None => {
                let copy = folder.path().join("unfinished.sqlite");
                copy_sqlite(source, &copy).await?;
                (Database::sqlite(&copy).await?, Origin::Sqlite { copy })
            }
        };
        let reserve = Reserve::default();
        let store =
            Store { database, blobs: blobs.clone(), events, reserve, exclusive: false, _lock: folder.lock.clone() };
        let mut sql = store.write().await?;
        if matches!(origin, Origin::Postgres { .. }) {
            sql.execute(query!("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")).await?;
            sql.execute(query!("SET LOCAL idle_in_transaction_session_timeout = 0")).await?;
        }
        Ok(Self { sql, database: store.database, origin })
    }

    pub async fn named_blobs(&mut self) -> Result<HashSet<String>, Error> {
        self.sql.named_blobs().await
    }

    /// Puts the database into the folder, with these statements applied to it.
    pub async fn save(mut self, amendments: &[String], folder: &Folder) -> Result<(), Error> {
        match &self.origin {
            Origin::Sqlite { copy } => {
                for statement in amendments {
                    self.sql.execute(query!(AssertSqlSafe(statement.as_str()))).await?;
                }
                self.sql.commit().await?;
                // The file is about to leave its write-ahead log behind.
                self.database.empty_sqlite_log().await?;
                self.database.close().await;
                let copy = copy.clone();
                let target = folder.path().join(SQLITE_FILE);
                blocking(move || {
                    File::options().write(true).open(&copy)?.sync_all()?;
                    Ok(fs::rename(copy, target)?)
                })
                .await
            }
            #[cfg(feature = "postgres")]
            Origin::Postgres { url } => {
                super::pg_dump::write(&mut self.sql, url, amendments, folder.path()).await?;
                self.discard().await
            }
            #[cfg(not(feature = "postgres"))]
            Origin::Postgres { .. } => Err(crate::store::database::built_without_postgres()),
        }
    }

    pub async fn discard(self) -> Result<(), Error> {
        drop(self.sql);
        self.database.close().await;
        if let Origin::Sqlite { copy } = self.origin {
            tokio::fs::remove_file(copy).await?;
        }
        Ok(())
    }
}

/// It reads in one transaction, which does not hold up the coordinator's writes.
async fn copy_sqlite(source: &Location, copy: &Path) -> Result<(), Error> {
    let name = copy.to_str().ok_or_else(|| Error::Setup("its path must be valid UTF-8".into()))?;
    let file = copy.to_owned();
    blocking(move || data_dir::prepare_sqlite_file(&file)).await?;
    let database =
        ExistingDatabase::open(source).await?.ok_or_else(|| Error::Setup("the database has vanished".into()))?;
    let outcome = query!("VACUUM INTO $1", name).execute(&database.pool).await;
    database.close().await;
    outcome?;
    Ok(())
}
