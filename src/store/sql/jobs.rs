//! Queries on jobs and their shares.

use sqlx::{AssertSqlSafe, FromRow};

use super::query;
use crate::protocol::{JobId, JobState};
use crate::store::{Error, Files, JobRow, Json, ShareRow, Sql};

/// Naming every state lets the index pass over the jobs that hold nothing.
pub(super) const STORED_BYTES: &str = "SELECT CAST(COALESCE(SUM(stored_bytes), 0) AS BIGINT) FROM jobs
    WHERE state IN ('encoding', 'running', 'decoding', 'completed', 'failed', 'cancelled') AND stored_bytes > 0";

/// All that the orphan sweep needs of a job.
#[derive(FromRow)]
pub struct JobFiles {
    pub id: JobId,
    #[sqlx(try_from = "String")]
    pub state: JobState,
    #[sqlx(try_from = "String")]
    pub files: Json<Files>,
}

impl Sql {
    /// In a transaction this also locks the job.
    pub async fn job(&mut self, id: &JobId) -> Result<Option<JobRow>, Error> {
        self.select_job(id, false).await
    }

    /// Locks the job, or gives `None` at once if another transaction has it.
    pub async fn job_unless_locked(&mut self, id: &JobId) -> Result<Option<JobRow>, Error> {
        self.select_job(id, true).await
    }

    async fn select_job(&mut self, id: &JobId, skip_locked: bool) -> Result<Option<JobRow>, Error> {
        let text = format!("SELECT * FROM jobs WHERE id = $1 {}", self.lock_clause(skip_locked));
        self.first(query!(AssertSqlSafe(text), id)).await
    }

    pub async fn job_by_idempotency_key(&mut self, key: &str) -> Result<Option<JobRow>, Error> {
        self.first(query!("SELECT * FROM jobs WHERE idempotency_key = $1", key)).await
    }

    pub async fn jobs_before(&mut self, seq: i64, state: Option<JobState>, limit: i64) -> Result<Vec<JobRow>, Error> {
        let text = "SELECT * FROM jobs WHERE seq < $1 AND state = COALESCE($2, state) ORDER BY seq DESC LIMIT $3";
        self.all(query!(text, seq, state.map(|state| state.to_string()), limit)).await
    }

    /// Inserts the job, or updates the columns that can change.
    pub async fn save_job(&mut self, job: &JobRow) -> Result<(), Error> {
        self.execute(query!(
            "INSERT INTO jobs (id, seq, state, plan, options, notes, files, idempotency_key, fingerprint, stored_bytes,
                worker_bytes, lease_ms, needed, redo_rounds, backup_after_ms, claim, claim_until, stumbles,
                measured_error, failure, created_at, deadline_at, ended_at, purge_at, offer_at, leakage_left,
                relative_error, accepted_shares, modular, matrix_id, fleeting, warnings, sealed)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18, $19, $20, $21, $22,
                $23, $24, $25, $26, $27, $28, $29, $30, $31, $32, $33)
            ON CONFLICT (id) DO UPDATE SET state = $3, plan = $4, notes = $6, files = $7, stored_bytes = $10,
                worker_bytes = $11, lease_ms = $12, needed = $13, redo_rounds = $14, backup_after_ms = $15, claim = $16,
                claim_until = $17, stumbles = $18, measured_error = $19, failure = $20, ended_at = $23, purge_at = $24,
                offer_at = $25, leakage_left = $26, relative_error = $27, accepted_shares = $28, warnings = $32,
                sealed = $33",
            &job.id,
            job.seq,
            job.state.to_string(),
            job.plan.text()?,
            job.options.text()?,
            job.notes.text()?,
            job.files.text()?,
            &job.idempotency_key,
            &job.fingerprint,
            job.stored_bytes,
            job.worker_bytes,
            job.lease_ms,
            job.needed,
            job.redo_rounds,
            job.backup_after_ms,
            &job.claim,
            job.claim_until,
            job.failed_attempts,
            job.measured_error,
            job.failure.text()?,
            job.created_at,
            job.deadline_at,
            job.ended_at,
            job.purge_at,
            job.offer_at,
            job.leakage_left,
            job.relative_error,
            job.accepted_shares.text()?,
            i64::from(job.is_modular()),
            &job.matrix_id,
            job.fleeting,
            job.warnings.text()?,
            job.sealed,
        ))
        .await
    }

    pub async fn set_offer_at(&mut self, job_id: &JobId, at: i64) -> Result<(), Error> {
        self.execute(query!("UPDATE jobs SET offer_at = $2 WHERE id = $1", job_id, at)).await
    }

    /// Running jobs that may have a share on offer, in the order of their `seq`, from after this one.
    ///
    /// Adding zero keeps SQLite from walking the index of every job there has been.
    pub async fn jobs_with_offers(&mut self, after_seq: i64, now: i64, limit: i64) -> Result<Vec<JobRow>, Error> {
        let text = "SELECT * FROM jobs WHERE id IN (
            SELECT id FROM jobs WHERE state = 'running' AND offer_at <= $2 AND seq + 0 > $1 ORDER BY seq + 0 LIMIT $3
        ) ORDER BY seq + 0";
        self.all(query!(text, after_seq, now, limit)).await
    }

    /// Its shares and leases go with it.
    pub async fn delete_job(&mut self, id: &JobId) -> Result<(), Error> {
        self.execute(query!("DELETE FROM jobs WHERE id = $1", id)).await
    }

    pub async fn unfinished_jobs(&mut self) -> Result<i64, Error> {
        self.number(query!("SELECT COUNT(*) FROM jobs WHERE state IN ('encoding', 'running', 'decoding')")).await
    }

    pub async fn unfinished_job_ids(&mut self) -> Result<Vec<JobId>, Error> {
        self.job_ids(query!("SELECT id FROM jobs WHERE state IN ('encoding', 'running', 'decoding')")).await
    }

    pub async fn oldest_unfinished_job(&mut self) -> Result<Option<JobRow>, Error> {
        let text = "SELECT * FROM jobs WHERE state IN ('encoding', 'running', 'decoding') ORDER BY created_at LIMIT 1";
        self.first(query!(text)).await
    }

    pub async fn jobs_by_state(&mut self) -> Result<Vec<(String, i64)>, Error> {
        self.all(query!("SELECT state, COUNT(*) FROM jobs GROUP BY state")).await
    }

    /// Of jobs and stored matrices together.
    pub async fn stored_bytes(&mut self) -> Result<i64, Error> {
        Ok(self.number(query!(STORED_BYTES)).await? + self.matrix_totals().await?.1)
    }

    /// Ends every claim whose token starts with `prefix`, which holds no wildcard.
    pub async fn release_claims(&mut self, prefix: &str) -> Result<(), Error> {
        self.execute(query!(
            "UPDATE jobs SET claim = NULL, claim_until = 0
            WHERE state IN ('encoding', 'decoding') AND COALESCE(claim, '') LIKE $1",
            format!("{prefix}%"),
        ))
        .await
    }

    pub async fn all_job_files(&mut self) -> Result<Vec<JobFiles>, Error> {
        self.all(query!("SELECT id, state, files FROM jobs")).await
    }

    pub async fn shares(&mut self, job_id: &JobId) -> Result<Vec<ShareRow>, Error> {
        self.all(query!("SELECT * FROM shares WHERE job_id = $1 ORDER BY share", job_id)).await
    }

    pub async fn share(&mut self, job_id: &JobId, share: i64) -> Result<Option<ShareRow>, Error> {
        self.first(query!("SELECT * FROM shares WHERE job_id = $1 AND share = $2", job_id, share)).await
    }

    /// The shares that have no result, in the order of handing out.
    pub async fn open_shares(&mut self, job_id: &JobId) -> Result<Vec<usize>, Error> {
        let text = "SELECT share FROM shares WHERE job_id = $1 AND accepted_by IS NULL ORDER BY turn";
        Ok(self.all(query!(text, job_id)).await?.into_iter().map(|(share,): (i64,)| share as usize).collect())
    }

    /// Deletes the job's shares, and remembers of its leases only whose they were.
    pub async fn withdraw_shares(&mut self, job_id: &JobId) -> Result<(), Error> {
        let remember = "INSERT INTO withdrawn_leases SELECT id, job_id, worker_id FROM leases WHERE job_id = $1";
        for text in [remember, "DELETE FROM leases WHERE job_id = $1", "DELETE FROM shares WHERE job_id = $1"] {
            self.execute(query!(text, job_id)).await?;
        }
        Ok(())
    }

    /// Deletes every row that belongs to the job, but its own.
    pub async fn purge_shares(&mut self, job_id: &JobId) -> Result<(), Error> {
        self.withdraw_shares(job_id).await?;
        self.execute(query!("DELETE FROM withdrawn_leases WHERE job_id = $1", job_id)).await
    }

    /// Inserts the share, or updates its result. Its files never change.
    pub async fn save_share(&mut self, share: &ShareRow) -> Result<(), Error> {
        self.execute(query!(
            "INSERT INTO shares (job_id, share, turn, sides, accepted_by, result, residual)
            VALUES ($1, $2, $3, $4, $5, $6, $7)
            ON CONFLICT (job_id, share) DO UPDATE SET accepted_by = $5, result = $6, residual = $7",
            &share.job_id,
            share.share,
            share.turn,
            share.sides.text()?,
            &share.accepted_by,
            share.result.text()?,
            share.residual,
        ))
        .await
    }
}
