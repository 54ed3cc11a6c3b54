//! A connection or transaction, and what must follow its commit.
//!
//! The futures that nearly every request awaits are boxed, here and above. Otherwise each caller's future would hold a
//! copy of theirs, which fills the stack and is compiled again for each.

mod changes;
mod columns;
mod due;
mod encodings;
mod idempotency;
mod job_rows;
mod jobs;
mod kept_shares;
mod leases;
mod matrices;
mod named_blobs;
mod query_tokens;
mod restoring;
mod rows;
mod workers;

pub(super) use self::columns::from_json;
pub use self::idempotency::RecordKind;
pub(super) use self::job_rows::Files;
pub(super) use self::restoring::MARK_AS_RESTORED;
pub use self::rows::{SavedRows, WorkerRow};

use std::collections::BTreeSet;

use futures_util::future::BoxFuture;
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::pool::PoolConnection;
use sqlx::{Any, AnyConnection, AssertSqlSafe, FromRow, Transaction};

use self::columns::Row;
use super::{Error, Event, Store, detached};

pub(super) type Query<'a> = sqlx::query::Query<'a, Any, AnyArguments>;

/// A statement with its arguments.
macro_rules! query {
    ($text:expr $(, $argument:expr)* $(,)?) => { sqlx::query($text)$(.bind($argument))* };
}
pub(super) use query;

/// Runs the queries of the files beside this one. Dropping it without [`Sql::commit`] rolls back.
///
/// A transaction that changes a job or its leases locks the job's row first, then workers' rows, and a matrix's last.
pub struct Sql {
    connection: Connection,
    store: Store,
    events: Vec<Event>,
    dead_blobs: BTreeSet<String>,
    may_use_reserve: bool,
}

enum Connection {
    Reading(PoolConnection<Any>),
    Writing(Transaction<'static, Any>),
}

impl Store {
    pub fn read(&self) -> BoxFuture<'_, Result<Sql, Error>> {
        Box::pin(async move { Ok(self.sql(Connection::Reading(self.database.readers.acquire().await?))) })
    }

    pub fn write(&self) -> BoxFuture<'_, Result<Sql, Error>> {
        Box::pin(async move {
            // Dropping a BEGIN half-way could return a connection to the pool with its transaction open.
            let writers = self.database.writers.clone();
            let dialect = self.database.dialect;
            let transaction = detached(async move { dialect.answer(writers.begin_with(dialect.begin)).await }).await?;
            Ok(self.sql(Connection::Writing(transaction)))
        })
    }

    fn sql(&self, connection: Connection) -> Sql {
        Sql { connection, store: self.clone(), events: Vec::new(), dead_blobs: BTreeSet::new(), may_use_reserve: false }
    }
}

impl Sql {
    pub fn raise_after_commit(&mut self, event: Event) {
        if !self.events.contains(&event) {
            self.events.push(event);
        }
    }

    /// Lets this transaction commit on a full disk. It is for those that free room, or that the owner cannot do without.
    pub fn allow_reserve(&mut self) {
        self.may_use_reserve = true;
    }

    pub fn erase_after_commit(&mut self, key: String) {
        self.allow_reserve();
        self.dead_blobs.insert(key);
    }

    pub fn commit(mut self) -> BoxFuture<'static, Result<(), Error>> {
        Box::pin(async move {
            if let Some(notify) = self.store.database.dialect.notify {
                for event in self.events.clone() {
                    self.execute(query!(notify, format!("{event:?}"))).await?;
                }
            }
            if self.may_use_reserve {
                detached(self.finish_with_reserve()).await
            } else {
                detached(self.finish()).await
            }
        })
    }

    async fn finish(self) -> Result<(), Error> {
        let Self { connection, store, events, dead_blobs, .. } = self;
        if let Connection::Writing(transaction) = connection {
            store.database.dialect.answer(transaction.commit()).await?;
        }
        store.blobs.erase(dead_blobs.into_iter().collect()).await;
        events.into_iter().for_each(|event| store.events.raise(event));
        Ok(())
    }

    async fn finish_with_reserve(self) -> Result<(), Error> {
        let store = self.store.clone();
        let room = store.reserve.make_room().await;
        let outcome = self.finish().await;
        if room.is_from_reserve {
            // Otherwise the log would keep a little more of the reserve each time.
            if let Err(error) = store.database.empty_sqlite_log().await {
                tracing::warn!(%error, "could not empty the database's log");
            }
            drop(room);
            store.reserve.refill().await;
        }
        outcome
    }

    /// The `seq` of a new job or stored matrix. No other can be admitted until this transaction ends.
    pub async fn next_admission(&mut self) -> Result<i64, Error> {
        self.next_seq("jobs").await
    }

    /// The same for a worker.
    pub async fn next_enrolment(&mut self) -> Result<i64, Error> {
        self.next_seq("workers").await
    }

    async fn next_seq(&mut self, counter: &str) -> Result<i64, Error> {
        self.number(query!("UPDATE counters SET value = value + 1 WHERE name = $1 RETURNING value", counter)).await
    }

    /// Fails unless the database answers.
    pub async fn ping(&mut self) -> Result<(), Error> {
        self.number(query!("SELECT COUNT(*) FROM counters")).await.map(drop)
    }

    /// What to add to a SELECT of one row: a lock if this is a transaction.
    pub(super) fn lock_clause(&self, skip_locked: bool) -> &'static str {
        match self.connection {
            Connection::Reading(_) => "",
            Connection::Writing(_) if skip_locked => self.store.database.dialect.lock_or_skip,
            Connection::Writing(_) => self.store.database.dialect.lock,
        }
    }

    pub(super) fn execute<'a>(&'a mut self, query: Query<'a>) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(async move {
            let dialect = self.store.database.dialect;
            dialect.answer(query.execute(self.connection())).await?;
            Ok(())
        })
    }

    pub(super) async fn all<T: for<'r> FromRow<'r, AnyRow>>(&mut self, query: Query<'_>) -> Result<Vec<T>, Error> {
        parse_rows(self.rows(query).await?)
    }

    fn rows<'a>(&'a mut self, query: Query<'a>) -> BoxFuture<'a, Result<Vec<AnyRow>, Error>> {
        Box::pin(async move {
            let dialect = self.store.database.dialect;
            dialect.answer(query.fetch_all(self.connection())).await
        })
    }

    pub(super) async fn first<T: for<'r> FromRow<'r, AnyRow>>(&mut self, query: Query<'_>) -> Result<Option<T>, Error> {
        Ok(self.all(query).await?.into_iter().next())
    }

    pub(super) async fn number(&mut self, query: Query<'_>) -> Result<i64, Error> {
        Ok(self.first::<(i64,)>(query).await?.ok_or(sqlx::Error::RowNotFound)?.0)
    }

    /// For a query that selects one column.
    async fn column<T>(&mut self, query: Query<'_>) -> Result<Vec<T>, Error>
    where
        (T,): for<'r> FromRow<'r, AnyRow>,
    {
        Ok(self.all(query).await?.into_iter().map(|(value,)| value).collect())
    }

    async fn upsert<R: Row>(&mut self, row: &R) -> Result<(), Error> {
        self.execute(row.bind_to(query!(AssertSqlSafe(R::upsert())))).await
    }

    fn connection(&mut self) -> &mut AnyConnection {
        match &mut self.connection {
            Connection::Reading(connection) => connection,
            Connection::Writing(transaction) => transaction,
        }
    }
}

fn parse_rows<T: for<'r> FromRow<'r, AnyRow>>(rows: Vec<AnyRow>) -> Result<Vec<T>, Error> {
    let mut parsed = Vec::with_capacity(rows.len());
    for row in &rows {
        parsed.push(T::from_row(row)?);
    }
    Ok(parsed)
}
