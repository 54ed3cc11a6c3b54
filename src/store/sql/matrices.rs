//! Loads and saves stored matrices, with their encodings and bindings.

use sqlx::AssertSqlSafe;

use super::columns::{from_json, to_json};
use super::job_rows::{idempotency, signed};
use super::query;
use super::rows::{EncodingRow, MatrixRow};
use crate::coding::Side;
use crate::protocol::{EncodingId, JobId, MatrixId, WorkerId};
use crate::schedule::Bindings;
use crate::store::{Encoding, Error, Matrix, Sql};

impl Sql {
    /// In a transaction this also locks the matrix, and with it the bindings of its encodings.
    pub async fn matrix(&mut self, id: &MatrixId) -> Result<Option<Matrix>, Error> {
        let text = format!("SELECT * FROM matrices WHERE id = $1 {}", self.lock_clause(false));
        let rows = self.all(query!(AssertSqlSafe(text), id)).await?;
        Ok(self.load_matrices(rows).await?.pop())
    }

    pub async fn matrices_before(&mut self, seq: i64, name: Option<&str>, limit: i64) -> Result<Vec<Matrix>, Error> {
        let text = "SELECT * FROM matrices WHERE seq < $1 AND (CAST($2 AS TEXT) IS NULL OR name = $2)
            ORDER BY seq DESC LIMIT $3";
        let rows = self.all(query!(text, seq, name, limit)).await?;
        self.load_matrices(rows).await
    }

    pub async fn all_matrices(&mut self) -> Result<Vec<Matrix>, Error> {
        self.matrices_before(i64::MAX, None, i64::MAX).await
    }

    /// It passes over a matrix that is deleted between the reads.
    async fn load_matrices(&mut self, rows: Vec<MatrixRow>) -> Result<Vec<Matrix>, Error> {
        let mut matrices = Vec::new();
        for row in rows {
            let Some(encoding) = self.encoding(&row.encoding_id).await? else { continue };
            matrices.push(Matrix {
                id: row.id,
                seq: row.seq,
                options: from_json(&row.options)?,
                idempotency: idempotency(row.idempotency_key, row.fingerprint),
                notes: from_json(&row.notes)?,
                warnings: from_json(&row.warnings)?,
                data: from_json(&row.data)?,
                encoding_id: row.encoding_id,
                encoding,
                stored_bytes: row.stored_bytes as u64,
                products: row.products as u64,
                leaked_columns: row.leaked_columns as u64,
                failure: from_json(&row.failure)?,
                created_at: row.created_at,
            });
        }
        Ok(matrices)
    }

    async fn encoding(&mut self, id: &EncodingId) -> Result<Option<Encoding>, Error> {
        let row: Option<EncodingRow> = self.first(query!("SELECT * FROM encodings WHERE id = $1", id)).await?;
        let Some(row) = row else { return Ok(None) };
        let mut bindings = self.bindings(id).await?;
        bindings.is_sealed = row.sealed == 1;
        let files = [from_json(&row.shares)?, Vec::new()];
        Ok(Some(Encoding { plan: from_json(&row.plan)?, key: from_json(&row.secrets)?, files, bindings }))
    }

    pub(super) async fn bindings(&mut self, id: &EncodingId) -> Result<Bindings, Error> {
        let text = "SELECT worker_id, share FROM bindings WHERE encoding_id = $1";
        let mut bindings = Bindings::default();
        for (worker_id, share) in self.all::<(WorkerId, i64)>(query!(text, id)).await? {
            bindings.bind(worker_id, share as usize);
        }
        Ok(bindings)
    }

    /// Fails if the party has a share of that encoding already.
    pub async fn bind(&mut self, id: &EncodingId, worker_id: &WorkerId, share: usize) -> Result<(), Error> {
        let text = "INSERT INTO bindings (encoding_id, worker_id, share) VALUES ($1, $2, $3)";
        self.execute(query!(text, id, worker_id, share as i64)).await
    }

    /// Saves a matrix that is new, or that this transaction has locked. Bindings are saved by [`Sql::bind`] alone.
    pub async fn save_matrix(&mut self, matrix: &Matrix) -> Result<(), Error> {
        self.upsert(&MatrixRow {
            id: matrix.id.clone(),
            seq: matrix.seq,
            name: matrix.options.name.clone(),
            options: to_json(&matrix.options)?,
            idempotency_key: matrix.idempotency.as_ref().map(|given| given.key.clone()),
            fingerprint: matrix.idempotency.as_ref().map(|given| given.fingerprint.clone()),
            created_at: matrix.created_at,
            notes: to_json(&matrix.notes)?,
            warnings: to_json(&matrix.warnings)?,
            data: to_json(&matrix.data)?,
            encoding_id: matrix.encoding_id.clone(),
            stored_bytes: signed(matrix.stored_bytes),
            products: signed(matrix.products),
            leaked_columns: signed(matrix.leaked_columns),
            failure: to_json(&matrix.failure)?,
        })
        .await?;
        let encoding = &matrix.encoding;
        self.upsert(&EncodingRow {
            id: matrix.encoding_id.clone(),
            matrix_id: matrix.id.clone(),
            plan: to_json(&encoding.plan)?,
            shares: to_json(&encoding.files[Side::A as usize])?,
            secrets: to_json(&encoding.key)?,
            sealed: encoding.bindings.is_sealed.into(),
        })
        .await
    }

    pub async fn count_products(&mut self, id: &MatrixId, products: i64, columns: i64) -> Result<(), Error> {
        let text = "UPDATE matrices SET products = products + $2, leaked_columns = leaked_columns + $3 WHERE id = $1";
        self.execute(query!(text, id, products, columns)).await
    }

    /// `None` if there is no such matrix.
    pub async fn leaked_columns(&mut self, id: &MatrixId) -> Result<Option<u64>, Error> {
        let found: Vec<i64> = self.column(query!("SELECT leaked_columns FROM matrices WHERE id = $1", id)).await?;
        Ok(found.first().map(|&columns| columns as u64))
    }

    /// Its encodings, their bindings and its blobs go with it.
    pub async fn delete_matrix(&mut self, matrix: &Matrix) -> Result<(), Error> {
        matrix.blobs().into_iter().for_each(|key| self.erase_after_commit(key));
        self.execute(query!("DELETE FROM matrices WHERE id = $1", &matrix.id)).await
    }

    pub async fn count_matrices(&mut self) -> Result<i64, Error> {
        self.number(query!("SELECT COUNT(*) FROM matrices")).await
    }

    pub async fn unfinished_jobs_of(&mut self, id: &MatrixId) -> Result<Vec<JobId>, Error> {
        let text =
            "SELECT id FROM jobs WHERE state IN ('encoding', 'running', 'decoding') AND matrix_id = $1 ORDER BY id";
        self.column(query!(text, id)).await
    }
}
