//! Queries on workers.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use sqlx::{AssertSqlSafe, FromRow};

use super::query;
use crate::protocol::{JobId, WorkerId, WorkerState};
use crate::store::{Error, Json, Sql, WorkerRow};

/// What each of some workers can take on.
pub type Roll = HashMap<WorkerId, Capacity>;

/// The memory that a worker offers for each kind of share. It is zero for a kind that it cannot multiply.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Capacity {
    floats: u64,
    residues: u64,
}

impl Capacity {
    pub fn new(memory: u64, is_modular: bool) -> Self {
        Self { floats: memory, residues: if is_modular { memory } else { 0 } }
    }

    /// Machines that share a token can take whatever any of them can.
    pub fn or(self, other: Self) -> Self {
        Self { floats: self.floats.max(other.floats), residues: self.residues.max(other.residues) }
    }

    pub fn memory(self, is_modular: bool) -> u64 {
        if is_modular { self.residues } else { self.floats }
    }
}

#[derive(FromRow)]
pub struct WorkerName {
    pub id: WorkerId,
    pub name: String,
    #[sqlx(try_from = "String")]
    pub state: WorkerState,
}

#[derive(FromRow)]
struct PresenceRow {
    #[sqlx(try_from = "String")]
    workers: Json<Roll>,
}

impl Sql {
    /// In a transaction this also locks the worker.
    pub async fn worker(&mut self, id: &WorkerId) -> Result<Option<WorkerRow>, Error> {
        let text = format!("SELECT * FROM workers WHERE id = $1 {}", self.lock_clause(false));
        self.first(query!(AssertSqlSafe(text), id)).await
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
        let text = "SELECT * FROM workers WHERE seq < $1 AND COALESCE(state = $2, state <> 'revoked') ORDER BY seq DESC LIMIT $3";
        self.all(query!(text, seq, state.map(|state| state.to_string()), limit)).await
    }

    /// Inserts the worker, or updates the columns that can change.
    pub async fn save_worker(&mut self, worker: &WorkerRow) -> Result<(), Error> {
        self.execute(query!(
            "INSERT INTO workers (id, seq, name, token_hash, state, accepted, rejected, expired, strikes, created_at, seen_at)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
            ON CONFLICT (id) DO UPDATE SET token_hash = $4, state = $5, accepted = $6, rejected = $7, expired = $8,
                strikes = $9",
            &worker.id,
            worker.seq,
            &worker.name,
            &worker.token_hash,
            worker.state.to_string(),
            worker.accepted,
            worker.rejected,
            worker.expired,
            worker.strikes,
            worker.created_at,
            worker.seen_at,
        ))
        .await
    }

    /// For a worker that another row refers to.
    pub async fn update_worker(
        &mut self,
        id: &WorkerId,
        change: impl FnOnce(&mut WorkerRow),
    ) -> Result<WorkerRow, Error> {
        let mut worker = self.worker(id).await?.ok_or(sqlx::Error::RowNotFound)?;
        change(&mut worker);
        self.save_worker(&worker).await.map(|()| worker)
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

    /// The active workers that could add a result to the job, and when each was last seen or else enrolled.
    pub async fn workers_with_more_to_give(&mut self, job_id: &JobId) -> Result<Vec<(WorkerId, i64)>, Error> {
        let text = "SELECT id, COALESCE(seen_at, created_at) FROM workers WHERE state = 'active'
            AND id NOT IN (
                SELECT l.worker_id FROM leases l JOIN shares s ON s.job_id = l.job_id AND s.share = l.share
                WHERE l.job_id = $1 AND (l.state IN ('accepted', 'rejected') OR s.accepted_by IS NOT NULL)
            )
            AND ((SELECT sealed FROM jobs WHERE id = $1) = 0 OR id IN (
                SELECT worker_id FROM leases WHERE job_id = $1
                UNION ALL SELECT h.worker_id FROM holders h JOIN jobs j ON j.matrix_id = h.matrix_id WHERE j.id = $1
            ))";
        self.all(query!(text, job_id)).await
    }

    /// The id, name and state of every worker but the applicants, oldest first.
    pub async fn worker_names(&mut self) -> Result<Vec<WorkerName>, Error> {
        self.all(query!("SELECT id, name, state FROM workers WHERE state <> 'pending' ORDER BY seq")).await
    }

    /// Says who is polling this coordinator, until `expires_at`. It also clears away what dead coordinators said.
    pub async fn publish_presence(
        &mut self,
        coordinator: &str,
        workers: &Json<Roll>,
        now: i64,
        expires_at: i64,
    ) -> Result<(), Error> {
        let text = "INSERT INTO presence (coordinator, workers, expires_at) VALUES ($1, $2, $3)
            ON CONFLICT (coordinator) DO UPDATE SET workers = $2, expires_at = $3";
        self.execute(query!(text, coordinator, workers.text()?, expires_at)).await?;
        self.execute(query!("DELETE FROM presence WHERE expires_at < $1", now - 3_600_000)).await
    }

    /// Who is polling each of the other coordinators.
    pub async fn presence_elsewhere(&mut self, coordinator: &str, now: i64) -> Result<Vec<Roll>, Error> {
        let text = "SELECT workers FROM presence WHERE coordinator <> $1 AND expires_at > $2";
        Ok(self.all(query!(text, coordinator, now)).await?.into_iter().map(|row: PresenceRow| row.workers.0).collect())
    }
}
