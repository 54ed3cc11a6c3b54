//! Queries on workers, and on which of them are polling each coordinator.

use std::collections::HashMap;

use sqlx::AssertSqlSafe;

use super::columns::{from_json, to_json};
use super::query;
use crate::protocol::{WorkerId, WorkerState};
use crate::schedule::Capacity;
use crate::store::{Error, Sql, WorkerRow};

impl Sql {
    /// In a transaction this also locks the worker.
    pub async fn worker(&mut self, id: &WorkerId) -> Result<Option<WorkerRow>, Error> {
        let text = format!("SELECT * FROM workers WHERE id = $1 {}", self.lock_clause(false));
        self.first(query!(AssertSqlSafe(text), id)).await
    }

    /// It locks nothing.
    pub async fn worker_name(&mut self, id: &WorkerId) -> Result<String, Error> {
        let names = self.column(query!("SELECT name FROM workers WHERE id = $1", id)).await?;
        Ok(names.into_iter().next().ok_or(sqlx::Error::RowNotFound)?)
    }

    pub async fn worker_by_token_hash(&mut self, hash: &str) -> Result<Option<WorkerRow>, Error> {
        self.first(query!("SELECT * FROM workers WHERE token_hash = $1", hash)).await
    }

    /// Without a state, all but the revoked.
    pub async fn workers_before(
        &mut self,
        seq: i64,
        state: Option<WorkerState>,
        limit: i64,
    ) -> Result<Vec<WorkerRow>, Error> {
        let text = "SELECT * FROM workers WHERE seq < $1 AND COALESCE(state = $2, state <> 'revoked')
            ORDER BY seq DESC LIMIT $3";
        self.all(query!(text, seq, state, limit)).await
    }

    /// Every worker but the applicants, oldest first.
    pub async fn enrolled_workers(&mut self) -> Result<Vec<WorkerRow>, Error> {
        self.all(query!("SELECT * FROM workers WHERE state <> 'pending' ORDER BY seq")).await
    }

    /// It leaves `seen_at` to [`Sql::mark_seen`].
    pub async fn save_worker(&mut self, worker: &WorkerRow) -> Result<(), Error> {
        self.upsert(worker).await
    }

    pub async fn mark_seen(&mut self, ids: &[WorkerId], at: i64) -> Result<(), Error> {
        for ids in ids.chunks(200) {
            let places: Vec<_> = (2..2 + ids.len()).map(|place| format!("${place}")).collect();
            let text = format!("UPDATE workers SET seen_at = $1 WHERE id IN ({})", places.join(", "));
            self.execute(ids.iter().fold(query!(AssertSqlSafe(text), at), |query, id| query.bind(id))).await?;
        }
        Ok(())
    }

    pub async fn workers_by_state(&mut self) -> Result<Vec<(String, i64)>, Error> {
        self.all(query!("SELECT state, COUNT(*) FROM workers GROUP BY state")).await
    }

    /// The active workers, and when each was last seen or else enrolled.
    pub async fn active_workers(&mut self) -> Result<Vec<(WorkerId, i64)>, Error> {
        self.all(query!("SELECT id, COALESCE(seen_at, created_at) FROM workers WHERE state = 'active'")).await
    }

    /// Says who is polling this coordinator, until `expires_at`. It also clears away what dead coordinators said.
    pub async fn publish_presence(
        &mut self,
        coordinator: &str,
        workers: &HashMap<WorkerId, Capacity>,
        now: i64,
        expires_at: i64,
    ) -> Result<(), Error> {
        let text = "INSERT INTO presence (coordinator, workers, expires_at) VALUES ($1, $2, $3)
            ON CONFLICT (coordinator) DO UPDATE SET workers = $2, expires_at = $3";
        self.execute(query!(text, coordinator, to_json(workers)?, expires_at)).await?;
        self.execute(query!("DELETE FROM presence WHERE expires_at < $1", now - 3_600_000)).await
    }

    /// Who is polling the other coordinators. A worker may come more than once.
    pub async fn presence_elsewhere(
        &mut self,
        coordinator: &str,
        now: i64,
    ) -> Result<Vec<(WorkerId, Capacity)>, Error> {
        let text = "SELECT workers FROM presence WHERE coordinator <> $1 AND expires_at > $2";
        let mut pollers = Vec::new();
        for list in self.column::<String>(query!(text, coordinator, now)).await? {
            pollers.extend(from_json::<HashMap<WorkerId, Capacity>>(&list)?);
        }
        Ok(pollers)
    }
}
