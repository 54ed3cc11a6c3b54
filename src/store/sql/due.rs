//! Queries on what has come due, and on when something next will.

use super::query;
use crate::protocol::JobId;
use crate::store::{Error, Sql};

/// For a plain UNION, SQLite would read every job in the order of its id.
const OVERDUE_JOBS: &str = "SELECT job_id FROM leases WHERE state = 'held' AND expires_at <= $1
    UNION ALL SELECT id FROM jobs WHERE state IN ('encoding', 'running') AND deadline_at <= $1
    UNION ALL SELECT id FROM jobs WHERE purge_at <= $1";

/// The times that `overdue_jobs` and `unclaimed_jobs` look for.
const NEXT_DUE: &str = "SELECT (SELECT COUNT(*) FROM jobs WHERE state IN ('encoding', 'running', 'decoding')),
    COALESCE(MIN(due), 9223372036854775807) FROM (
        SELECT MIN(expires_at) AS due FROM leases WHERE state = 'held'
        UNION ALL SELECT MIN(deadline_at) FROM jobs WHERE state IN ('encoding', 'running')
        UNION ALL SELECT MIN(purge_at) FROM jobs WHERE purge_at IS NOT NULL
        UNION ALL SELECT MIN(claim_until) FROM jobs WHERE state IN ('encoding', 'decoding')
    ) times";

impl Sql {
    /// Whether any job is unfinished, and the first time at which something is due.
    pub async fn next_due(&mut self) -> Result<(bool, i64), Error> {
        let (unfinished, due): (i64, i64) = self.first(query!(NEXT_DUE)).await?.ok_or(sqlx::Error::RowNotFound)?;
        Ok((unfinished > 0, due))
    }

    /// Jobs with a lease, a deadline or a product whose time is up.
    pub async fn overdue_jobs(&mut self, now: i64) -> Result<Vec<JobId>, Error> {
        let mut ids: Vec<JobId> = self.column(query!(OVERDUE_JOBS, now)).await?;
        ids.sort();
        ids.dedup();
        Ok(ids)
    }

    /// Jobs to encode or decode that no coordinator has a live claim on.
    pub async fn unclaimed_jobs(&mut self, now: i64) -> Result<Vec<JobId>, Error> {
        let text =
            "SELECT id FROM jobs WHERE state IN ('encoding', 'decoding') AND claim_until <= $1 ORDER BY created_at";
        self.column(query!(text, now)).await
    }
}

#[cfg(test)]
mod tests {
    use sqlx::AssertSqlSafe;

    use super::*;
    use crate::store::database::Database;
    use crate::store::sql::jobs::STORED_BYTES;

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
