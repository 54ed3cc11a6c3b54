//! Queries on leases, and on what can be leased.

use super::query;
use crate::protocol::{JobId, LeaseId, WorkerId};
use crate::store::{Capacity, Error, JobRow, LeaseRow, Sql};

impl Sql {
    pub async fn lease(&mut self, id: &LeaseId) -> Result<Option<LeaseRow>, Error> {
        self.first(query!("SELECT * FROM leases WHERE id = $1", id)).await
    }

    /// Whether the worker had this lease on an encoding that has been erased.
    pub async fn is_withdrawn(&mut self, id: &LeaseId, worker_id: &WorkerId) -> Result<bool, Error> {
        let text = "SELECT COUNT(*) FROM withdrawn_leases WHERE id = $1 AND worker_id = $2";
        Ok(self.number(query!(text, id, worker_id)).await? > 0)
    }

    /// In the order of their workers' ids, which is the order in which to lock those workers.
    pub async fn leases_of_job(&mut self, job_id: &JobId) -> Result<Vec<LeaseRow>, Error> {
        self.all(query!("SELECT * FROM leases WHERE job_id = $1 ORDER BY worker_id", job_id)).await
    }

    pub async fn leases_held_by(&mut self, worker_id: &WorkerId) -> Result<Vec<LeaseRow>, Error> {
        self.all(query!("SELECT * FROM leases WHERE state = 'held' AND worker_id = $1", worker_id)).await
    }

    pub async fn held_leases(&mut self) -> Result<i64, Error> {
        self.number(query!("SELECT COUNT(*) FROM leases WHERE state = 'held'")).await
    }

    /// Inserts the lease, or updates it. Its job, worker and share never change.
    pub async fn save_lease(&mut self, lease: &LeaseRow) -> Result<(), Error> {
        self.execute(query!(
            "INSERT INTO leases (id, job_id, worker_id, share, state, idempotency_key, grants, granted_at, expires_at,
                retry_at, max_bytes, modular)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)
            ON CONFLICT (id) DO UPDATE SET state = $5, idempotency_key = $6, grants = $7, granted_at = $8,
                expires_at = $9, retry_at = $10, max_bytes = $11, modular = $12",
            &lease.id,
            &lease.job_id,
            &lease.worker_id,
            lease.share,
            lease.state.to_string(),
            &lease.idempotency_key,
            lease.grants,
            lease.granted_at,
            lease.expires_at,
            lease.retry_at,
            lease.max_bytes,
            lease.modular,
        ))
        .await
    }

    /// The workers that hold a live lease, and what they offered.
    pub async fn lease_holders(&mut self, now: i64) -> Result<Vec<(WorkerId, Capacity)>, Error> {
        let text = "SELECT worker_id, max_bytes, modular FROM leases WHERE state = 'held' AND expires_at > $1";
        let holders: Vec<(WorkerId, i64, i64)> = self.all(query!(text, now)).await?;
        Ok(holders.into_iter().map(|(id, memory, modular)| (id, Capacity::new(memory as u64, modular == 1))).collect())
    }

    /// Jobs that may have a share for this worker, for the policy to decide on: first those that it has let go of, then
    /// those with the fewest workers on them, then the oldest.
    pub async fn jobs_on_offer(
        &mut self,
        worker_id: &WorkerId,
        capacity: Capacity,
        now: i64,
    ) -> Result<Vec<JobId>, Error> {
        let text = "SELECT j.id FROM jobs j
            LEFT JOIN leases own ON own.job_id = j.id AND own.worker_id = $2
            LEFT JOIN holders kept ON kept.matrix_id = j.matrix_id AND kept.worker_id = $2
            LEFT JOIN shares s ON s.job_id = j.id AND s.share = COALESCE(own.share, kept.share)
            WHERE j.state = 'running' AND j.offer_at <= $1 AND j.deadline_at > $1
            AND (j.sealed = 0 OR s.share IS NOT NULL)
            AND j.worker_bytes <= CASE j.modular WHEN 0 THEN $3 ELSE $4 END
            AND (own.id IS NULL OR own.state IN ('expired', 'returned') AND own.retry_at <= $1) AND s.accepted_by IS NULL
            ORDER BY own.id IS NULL, (SELECT COUNT(*) FROM leases l WHERE l.job_id = j.id AND l.state = 'held'), j.seq
            LIMIT 16";
        let [floats, residues] = [false, true].map(|is_modular| capacity.memory(is_modular) as i64);
        self.job_ids(query!(text, now, worker_id, floats, residues)).await
    }

    /// Whether any share may be on offer to anyone.
    pub async fn anything_on_offer(&mut self, now: i64) -> Result<bool, Error> {
        let text = "SELECT id FROM jobs WHERE state = 'running' AND offer_at <= $1 LIMIT 1";
        Ok(!self.job_ids(query!(text, now)).await?.is_empty())
    }

    /// Makes the locked job's held leases as if they had been granted `now`.
    pub async fn restart_leases(&mut self, job: &JobRow, now: i64) -> Result<(), Error> {
        let text = "UPDATE leases SET granted_at = $1, expires_at = $2 WHERE job_id = $3 AND state = 'held'";
        self.execute(query!(text, now, now + job.lease_ms, &job.id)).await
    }

    /// Pulls in the times of leases that lie further ahead than is possible, as they do after the clock was set back.
    pub async fn rebase_leases(&mut self, now: i64) -> Result<(), Error> {
        self.execute(query!("UPDATE jobs SET offer_at = 0 WHERE state = 'running'")).await?;
        self.execute(query!(
            "UPDATE leases SET granted_at = $1, retry_at = $1,
                expires_at = $1 + (SELECT lease_ms FROM jobs WHERE id = job_id)
            WHERE state IN ('held', 'expired', 'returned')
            AND expires_at > $1 + (SELECT lease_ms FROM jobs WHERE id = job_id)",
            now,
        ))
        .await
    }
}
