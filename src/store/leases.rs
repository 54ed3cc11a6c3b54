//! Queries on leases, and on what can be leased.

use super::sql::query;
use super::{Error, LeaseRow, ShareRow, Sql};

/// Whether share `s` of job `j` is on offer at the time `$1`: it has no result, and nobody holds it or its one holder
/// is due a backup.
macro_rules! on_offer {
    () => {
        "s.job_id = j.id AND s.accepted_by IS NULL AND (
            SELECT COALESCE(SUM(CASE WHEN l.granted_at + j.backup_after_ms <= $1 THEN 1 ELSE 2 END), 0)
            FROM leases l WHERE l.job_id = j.id AND l.share = s.share AND l.state = 'held'
        ) < 2"
    };
}

/// Whether worker `$2` may have share `s`: it has seen nothing of the job, or it let go of this very share.
macro_rules! may_have {
    () => {
        "NOT EXISTS (
            SELECT 1 FROM leases l WHERE l.job_id = j.id AND l.worker_id = $2
            AND NOT (l.share = s.share AND l.state IN ('expired', 'returned') AND l.retry_at <= $1)
        )"
    };
}

impl Sql {
    pub async fn lease(&mut self, id: &str) -> Result<Option<LeaseRow>, Error> {
        self.first(query!("SELECT * FROM leases WHERE id = $1", id)).await
    }

    pub async fn lease_on_job(&mut self, job_id: &str, worker_id: &str) -> Result<Option<LeaseRow>, Error> {
        self.first(query!("SELECT * FROM leases WHERE job_id = $1 AND worker_id = $2", job_id, worker_id)).await
    }

    /// In the order of their workers' ids, which is the order in which to lock those workers.
    pub async fn leases_of_job(&mut self, job_id: &str) -> Result<Vec<LeaseRow>, Error> {
        self.all(query!("SELECT * FROM leases WHERE job_id = $1 ORDER BY worker_id", job_id)).await
    }

    pub async fn leases_held_by(&mut self, worker_id: &str) -> Result<Vec<LeaseRow>, Error> {
        self.all(query!("SELECT * FROM leases WHERE state = 'held' AND worker_id = $1", worker_id)).await
    }

    pub async fn held_leases(&mut self) -> Result<i64, Error> {
        self.number(query!("SELECT COUNT(*) FROM leases WHERE state = 'held'")).await
    }

    /// Inserts the lease, or updates it. Its job, worker and share never change.
    pub async fn save_lease(&mut self, lease: &LeaseRow) -> Result<(), Error> {
        self.execute(query!(
            "INSERT INTO leases (id, job_id, worker_id, share, state, idempotency_key, grants, granted_at, expires_at,
                retry_at)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
            ON CONFLICT (id) DO UPDATE SET state = $5, idempotency_key = $6, grants = $7, granted_at = $8,
                expires_at = $9, retry_at = $10",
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
        ))
        .await
    }

    /// Jobs with a share for this worker: those with the fewest workers on them first, then the oldest.
    pub async fn jobs_on_offer(&mut self, worker_id: &str, max_bytes: i64, now: i64) -> Result<Vec<String>, Error> {
        let text = concat!(
            "SELECT j.id FROM jobs j WHERE j.state = 'running' AND j.worker_bytes <= $3 AND j.deadline_at > $1
            AND EXISTS (SELECT 1 FROM shares s WHERE ",
            on_offer!(),
            " AND ",
            may_have!(),
            ") ORDER BY (SELECT COUNT(*) FROM leases l WHERE l.job_id = j.id AND l.state = 'held'), j.seq LIMIT 4"
        );
        self.ids(query!(text, now, worker_id, max_bytes)).await
    }

    /// The job's best share for this worker: a backup last, and before that one whose holder may yet deliver.
    pub async fn share_on_offer(&mut self, job_id: &str, worker_id: &str, now: i64) -> Result<Option<ShareRow>, Error> {
        let text = concat!(
            "SELECT s.* FROM jobs j, shares s WHERE j.id = $3 AND j.state = 'running' AND ",
            on_offer!(),
            " AND ",
            may_have!(),
            " ORDER BY (
                SELECT COALESCE(MAX(CASE l.state WHEN 'held' THEN 2 WHEN 'expired' THEN 1 ELSE 0 END), 0)
                FROM leases l WHERE l.job_id = j.id AND l.share = s.share
            ), s.turn LIMIT 1"
        );
        self.first(query!(text, now, worker_id, job_id)).await
    }

    /// Whether any share is on offer to anyone.
    pub async fn anything_on_offer(&mut self, now: i64) -> Result<bool, Error> {
        let text = concat!("SELECT j.id FROM jobs j, shares s WHERE j.state = 'running' AND ", on_offer!(), " LIMIT 1");
        Ok(!self.ids(query!(text, now)).await?.is_empty())
    }

    /// Pulls in the times of leases that lie further ahead than is possible, as they do after the clock was set back.
    pub async fn rebase_leases(&mut self, now: i64) -> Result<(), Error> {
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
