//! Connects to SQLite or PostgreSQL. But for backups, everything in which the two differ is in this file.

use std::fmt::Write;
use std::path::Path;
use std::time::Duration;

use sqlx::any::{AnyPoolOptions, AnyRow};
use sqlx::{AnyPool, Executor, FromRow};

use super::{Error, Events, Location, blocking, data_dir, migrations};

/// A coordinator that freezes in a transaction must not keep its row locks from the others. And a binding that a crash
/// could undo would let its party have a second share, so commits are synchronous. Only `remote_apply` is stronger.
#[cfg(feature = "postgres")]
const POSTGRES_SETTINGS: &str = "SET idle_in_transaction_session_timeout = '30s';
    SELECT set_config('synchronous_commit',
        CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false)";

/// The few pieces of SQL that are not portable.
pub(super) struct Dialect {
    pub begin: &'static str,
    /// Locks the selected row until the transaction ends. SQLite's one writer has them all.
    pub lock: &'static str,
    pub lock_or_skip: &'static str,
    /// Tells other coordinators of the event `$1` when the transaction commits.
    pub notify: Option<&'static str>,
}

#[derive(Clone)]
pub(super) struct Database {
    pub readers: AnyPool,
    pub writers: AnyPool,
    pub dialect: &'static Dialect,
}

impl Database {
    pub async fn sqlite(path: &Path) -> Result<Self, Error> {
        let url = sqlite_url(path)?;
        let file = path.to_owned();
        blocking(move || data_dir::prepare_sqlite_file(&file)).await?;
        let pragmas = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON";
        let connect = |connections| {
            let pool = pool_running(pragmas, connections);
            pool.test_before_acquire(false).idle_timeout(None).max_lifetime(None).connect(&url)
        };
        // Writers queue for one connection, which is faster than SQLite's own sleep-and-retry.
        let writers = connect(1).await?;
        migrations::run(&writers).await?;
        let dialect = &Dialect { begin: "BEGIN IMMEDIATE", lock: "", lock_or_skip: "", notify: None };
        Ok(Self { readers: connect(4).await?, writers, dialect })
    }

    #[cfg(feature = "postgres")]
    pub async fn postgres(url: &str, events: &Events) -> Result<Self, Error> {
        require_postgres(url)?;
        let connect = |connections| pool_running(POSTGRES_SETTINGS, connections).connect(url);
        let writers = connect(8).await?;
        migrations::run(&writers).await?;
        let mut listener = sqlx::postgres::PgListener::connect(url).await?;
        listener.listen("sdmm").await?;
        let events = events.clone();
        let closed = writers.clone();
        tokio::spawn(async move { closed.close_event().do_until(relay(listener, events)).await });
        let dialect = &Dialect {
            begin: "BEGIN",
            lock: "FOR NO KEY UPDATE",
            lock_or_skip: "FOR NO KEY UPDATE SKIP LOCKED",
            notify: Some("SELECT CAST(pg_notify('sdmm', $1) AS TEXT)"),
        };
        Ok(Self { readers: connect(8).await?, writers, dialect })
    }

    #[cfg(not(feature = "postgres"))]
    pub async fn postgres(_url: &str, _events: &Events) -> Result<Self, Error> {
        Err(built_without_postgres())
    }

    /// Moves the write-ahead log into the database, and frees the room that it took.
    pub async fn empty_sqlite_log(&self) -> Result<(), Error> {
        sqlx::query("PRAGMA wal_checkpoint(TRUNCATE)").execute(&self.writers).await?;
        Ok(())
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writers.close().await;
    }
}

/// A database as it is found: opening it neither creates nor migrates it.
pub(super) struct ExistingDatabase {
    pub pool: AnyPool,
    /// Counts the tables named `$1`.
    count_tables: &'static str,
}

impl ExistingDatabase {
    /// `None` if there is no SQLite file yet.
    pub async fn open(location: &Location) -> Result<Option<Self>, Error> {
        let (url, count_tables) = match &location.database_url {
            Some(url) => (require_postgres(url)?.to_owned(), "SELECT COUNT(to_regclass($1))"),
            None if !tokio::fs::try_exists(location.sqlite_file()).await? => return Ok(None),
            None => (sqlite_url(&location.sqlite_file())?, "SELECT COUNT(*) FROM sqlite_master WHERE name = $1"),
        };
        Ok(Some(Self { pool: pool(1).connect(&url).await?, count_tables }))
    }

    /// Nothing, if the table is not there yet.
    pub async fn rows<Row>(&self, table: &str, select: &'static str) -> Result<Vec<Row>, Error>
    where
        Row: for<'r> FromRow<'r, AnyRow> + Send + Unpin,
    {
        let tables: i64 = sqlx::query_scalar(self.count_tables).bind(table).fetch_one(&self.pool).await?;
        Ok(if tables == 0 { Vec::new() } else { sqlx::query_as(select).fetch_all(&self.pool).await? })
    }

    pub async fn close(self) {
        self.pool.close().await;
    }
}

fn sqlite_url(path: &Path) -> Result<String, Error> {
    let mut url = String::from("sqlite:");
    for byte in std::path::absolute(path)?.as_os_str().as_encoded_bytes() {
        let _ = if *byte == b'/' { write!(url, "/") } else { write!(url, "%{byte:02X}") };
    }
    Ok(url + "?mode=rwc")
}

fn require_postgres(url: &str) -> Result<&str, Error> {
    if !cfg!(feature = "postgres") {
        return Err(built_without_postgres());
    }
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        return Err(Error::Setup("--database-url must start with postgres://; leave it out for SQLite".into()));
    }
    Ok(url)
}

pub(super) fn built_without_postgres() -> Error {
    Error::Setup("--database-url needs a build with the feature postgres: cargo build --features postgres".into())
}

fn pool(connections: u32) -> AnyPoolOptions {
    sqlx::any::install_default_drivers();
    AnyPoolOptions::new().max_connections(connections).acquire_timeout(Duration::from_secs(15))
}

/// Each new connection runs `setup` first.
fn pool_running(setup: &'static str, connections: u32) -> AnyPoolOptions {
    pool(connections)
        .after_connect(move |connection, _| Box::pin(async move { connection.execute(setup).await.map(drop) }))
}

/// Raises other coordinators' events here. Notifications can be lost, so a slow poll raises those that work waits on.
#[cfg(feature = "postgres")]
async fn relay(mut listener: sqlx::postgres::PgListener, events: Events) {
    use super::Event;
    let listen = async {
        loop {
            match listener.recv().await {
                Ok(heard) => Event::ALL
                    .into_iter()
                    .filter(|event| format!("{event:?}") == heard.payload())
                    .for_each(|event| events.raise(event)),
                Err(_) => tokio::time::sleep(Duration::from_secs(1)).await,
            }
        }
    };
    let poll = async {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            let awaited = [Event::Work, Event::LeaseEnded, Event::JobEnded, Event::Upkeep];
            awaited.into_iter().for_each(|event| events.raise(event));
        }
    };
    tokio::join!(listen, poll);
}
