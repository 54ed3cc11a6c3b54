//! Queries on what has come due, and on when something next will.

use super::sql::query;
use super::{Error, Sql};

/// When lease `l` of job `j` puts its share on offer with no other change: as a backup, or for a retry.
macro_rules! ripens_at {
    () => {
        "CASE l.state WHEN 'held' THEN l.granted_at + j.backup_after_ms ELSE l.retry_at END"
    };
}

/// For a plain UNION, SQLite would read every job in the order of its id.
const OVERDUE_JOBS: &str = "SELECT job_id FROM leases WHERE state = 'held' AND expires_at <= $1
    UNION ALL SELECT id FROM jobs WHERE state IN ('encoding', 'running') AND deadline_at <= $1
    UNION ALL SELECT id FROM jobs WHERE purge_at <= $1";

/// The times that `overdue_jobs`, `unclaimed_jobs` and `offers_ripened` look for, the last only after `$1`.
const NEXT_DUE: &str = concat!(
    "SELECT (SELECT COUNT(*) FROM jobs WHERE state IN ('encoding', 'running', 'decoding')),
    COALESCE(MIN(due), 9223372036854775807) FROM (
        SELECT MIN(expires_at) AS due FROM leases WHERE state = 'held'
        UNION ALL SELECT MIN(deadline_at) FROM jobs WHERE state IN ('encoding', 'running')
        UNION ALL SELECT MIN(purge_at) FROM jobs WHERE purge_at IS NOT NULL
        UNION ALL SELECT MIN(claim_until) FROM jobs WHERE state IN ('encoding', 'decoding')
        UNION ALL SELECT MIN(",
    ripens_at!(),
    ")
            FROM jobs j CROSS JOIN leases l WHERE j.state = 'running' AND l.job_id = j.id
            AND ",
    ripens_at!(),
    " > $1
    ) times"
);

impl Sql {
    /// Whether any job is unfinished, and the first time at which there is a chore. Offers up to `since` are dealt with.
    pub async fn next_due(&mut self, since: i64) -> Result<(bool, i64), Error> {
        let (unfinished, due): (i64, i64) =
            self.first(query!(NEXT_DUE, since)).await?.ok_or(sqlx::Error::RowNotFound)?;
        Ok((unfinished > 0, due))
    }

    /// Jobs with a lease, a deadline or a product whose time is up.
    pub async fn overdue_jobs(&mut self, now: i64) -> Result<Vec<String>, Error> {
        let mut ids = self.ids(query!(OVERDUE_JOBS, now)).await?;
        ids.sort();
        ids.dedup();
        Ok(ids)
    }

    /// Jobs to encode or decode that no coordinator has a live claim on.
    pub async fn unclaimed_jobs(&mut self, now: i64) -> Result<Vec<String>, Error> {
        let text =
            "SELECT id FROM jobs WHERE state IN ('encoding', 'decoding') AND claim_until <= $1 ORDER BY created_at";
        self.ids(query!(text, now)).await
    }

    /// Whether time alone put something on offer in `(since, now]`: a retry or a backup.
    pub async fn offers_ripened(&mut self, since: i64, now: i64) -> Result<bool, Error> {
        let text = concat!(
            "SELECT j.id FROM jobs j WHERE j.state = 'running' AND EXISTS (
                SELECT 1 FROM leases l WHERE l.job_id = j.id
                AND ",
            ripens_at!(),
            " BETWEEN $1 AND $2
            ) LIMIT 1"
        );
        Ok(!self.ids(query!(text, since + 1, now)).await?.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use sqlx::AssertSqlSafe;

    use super::*;
    use crate::store::database::Database;
    use crate::store::jobs::STORED_BYTES;

    #[tokio::test]
    async fn queries_made_for_every_job_or_tick_do_not_read_the_whole_table() {
        let directory = tempfile::tempdir().unwrap();
        let database = Database::sqlite(&directory.path().join("plans.sqlite")).await.unwrap();
        for text in [STORED_BYTES, OVERDUE_JOBS, NEXT_DUE] {
            let explain = AssertSqlSafe(format!("EXPLAIN QUERY PLAN {}", text.replace("$1", "0")));
            let plan: Vec<(i64, i64, i64, String)> =
                sqlx::query_as(explain).fetch_all(&database.readers).await.unwrap();
            let uses = |word| plan.iter().any(|(.., step)| step.starts_with(word) && step != "SCAN times");
            assert!(uses("SEARCH") && !uses("SCAN"), "{plan:?}");
        }
    }
}
