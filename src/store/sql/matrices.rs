//! Queries on stored matrices and their holders.

use sqlx::AssertSqlSafe;

use super::query;
use crate::protocol::{Failure, JobId, MatrixId, WorkerId};
use crate::store::{Error, Json, MatrixRow, Sql};

impl Sql {
    /// In a transaction this also locks the matrix.
    pub async fn matrix(&mut self, id: &MatrixId) -> Result<Option<MatrixRow>, Error> {
        let text = format!("SELECT * FROM matrices WHERE id = $1 {}", self.lock_clause(false));
        self.first(query!(AssertSqlSafe(text), id)).await
    }

    pub async fn matrix_by_idempotency_key(&mut self, key: &str) -> Result<Option<MatrixRow>, Error> {
        self.first(query!("SELECT * FROM matrices WHERE idempotency_key = $1", key)).await
    }

    pub async fn matrices_before(&mut self, seq: i64, name: Option<&str>, limit: i64) -> Result<Vec<MatrixRow>, Error> {
        let text = "SELECT * FROM matrices WHERE seq < $1 AND (CAST($2 AS TEXT) IS NULL OR name = $2)
            ORDER BY seq DESC LIMIT $3";
        self.all(query!(text, seq, name, limit)).await
    }

    /// How many there are, and the storage that they take.
    pub async fn matrix_totals(&mut self) -> Result<(i64, i64), Error> {
        let text = "SELECT COUNT(*), CAST(COALESCE(SUM(stored_bytes), 0) AS BIGINT) FROM matrices";
        Ok(self.first(query!(text)).await?.unwrap_or_default())
    }

    pub async fn insert_matrix(&mut self, matrix: &MatrixRow) -> Result<(), Error> {
        self.execute(query!(
            "INSERT INTO matrices (id, seq, name, plan, options, notes, shares, secrets, idempotency_key, fingerprint,
                stored_bytes, products, leaked_columns, failure, created_at, warnings, data)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17)",
            &matrix.id,
            matrix.seq,
            &matrix.name,
            matrix.plan.text()?,
            matrix.options.text()?,
            matrix.notes.text()?,
            matrix.shares.text()?,
            matrix.secrets.text()?,
            &matrix.idempotency_key,
            &matrix.fingerprint,
            matrix.stored_bytes,
            matrix.products,
            matrix.leaked_columns,
            matrix.failure.text()?,
            matrix.created_at,
            matrix.warnings.text()?,
            matrix.data.text()?,
        ))
        .await
    }

    pub async fn count_products(&mut self, id: &MatrixId, products: i64, columns: i64) -> Result<(), Error> {
        let text = "UPDATE matrices SET products = products + $2, leaked_columns = leaked_columns + $3 WHERE id = $1";
        self.execute(query!(text, id, products, columns)).await
    }

    pub async fn fail_matrix(&mut self, id: &MatrixId, failure: Failure) -> Result<(), Error> {
        self.execute(query!("UPDATE matrices SET failure = $2 WHERE id = $1", id, Json(failure).text()?)).await
    }

    /// Its holders go with it.
    pub async fn delete_matrix(&mut self, id: &MatrixId) -> Result<(), Error> {
        self.execute(query!("DELETE FROM matrices WHERE id = $1", id)).await
    }

    pub async fn unfinished_jobs_of(&mut self, id: &MatrixId) -> Result<Vec<JobId>, Error> {
        let text =
            "SELECT id FROM jobs WHERE state IN ('encoding', 'running', 'decoding') AND matrix_id = $1 ORDER BY id";
        self.job_ids(query!(text, id)).await
    }

    /// Each party that has had a share, with that share.
    pub async fn holders(&mut self, id: &MatrixId) -> Result<Vec<(WorkerId, i64)>, Error> {
        self.all(query!("SELECT worker_id, share FROM holders WHERE matrix_id = $1 ORDER BY worker_id", id)).await
    }

    /// Fails if the party has a share already.
    pub async fn bind_holder(&mut self, id: &MatrixId, worker_id: &WorkerId, share: i64) -> Result<(), Error> {
        let text = "INSERT INTO holders (matrix_id, worker_id, share) VALUES ($1, $2, $3)";
        self.execute(query!(text, id, worker_id, share)).await
    }
}
