//! Loads and saves stored matrices, and finds them.

use futures_util::future::BoxFuture;
use sqlx::AssertSqlSafe;

use super::columns::{from_json, to_json};
use super::job_rows::{idempotency, signed};
use super::query;
use super::rows::MatrixRow;
use crate::protocol::{JobId, MatrixId};
use crate::store::{Claim, Error, Extent, Matrix, Renewal, Sql};

impl Sql {
    /// In a transaction this also locks the matrix, and with it its encodings, their bindings and its changes.
    pub async fn matrix(&mut self, id: &MatrixId) -> Result<Option<Matrix>, Error> {
        let text = format!("SELECT * FROM matrices WHERE id = $1 {}", self.lock_clause(false));
        let rows = self.all(query!(AssertSqlSafe(text), id)).await?;
        Ok(self.load_matrices(rows).await?.pop())
    }

    /// `among` is never empty.
    pub async fn matrices_before(
        &mut self,
        seq: i64,
        name: Option<&str>,
        among: Option<&[MatrixId]>,
        limit: i64,
    ) -> Result<Vec<Matrix>, Error> {
        let ids = among.unwrap_or_default();
        let places: Vec<_> = (4..4 + ids.len()).map(|place| format!("${place}")).collect();
        let is_among = among.map(|_| format!("AND id IN ({})", places.join(", "))).unwrap_or_default();
        let text = format!(
            "SELECT * FROM matrices WHERE seq < $1 AND (CAST($2 AS TEXT) IS NULL OR name = $2) {is_among}
            ORDER BY seq DESC LIMIT $3"
        );
        let query = ids.iter().fold(query!(AssertSqlSafe(text), seq, name, limit), |query, id| query.bind(id));
        let rows = self.all(query).await?;
        self.load_matrices(rows).await
    }

    /// An id counts before a name that looks like one.
    pub async fn matrix_id_for(&mut self, id_or_name: &str) -> Result<Option<MatrixId>, Error> {
        let text = "SELECT id FROM matrices WHERE id = $1 OR name = $1 ORDER BY id = $1";
        Ok(self.column(query!(text, id_or_name)).await?.pop())
    }

    pub async fn all_matrices(&mut self) -> Result<Vec<Matrix>, Error> {
        self.matrices_before(i64::MAX, None, None, i64::MAX).await
    }

    /// It passes over a matrix that is deleted between the reads. Outside a transaction, the encodings may be newer than
    /// the rest.
    fn load_matrices(&mut self, rows: Vec<MatrixRow>) -> BoxFuture<'_, Result<Vec<Matrix>, Error>> {
        Box::pin(async move {
            let mut matrices = Vec::new();
            for row in rows {
                let Some(encodings) = self.encodings_of(&row.id).await? else { continue };
                let plan = &encodings.plain.inner.plan;
                let as_planned = || Extent::new([plan.shape[0], plan.shape[1]], plan.product_field, false);
                matrices.push(Matrix {
                    id: row.id,
                    seq: row.seq,
                    options: from_json(&row.options)?,
                    idempotency: idempotency(row.idempotency_key, row.fingerprint),
                    notes: from_json(&row.notes)?,
                    warnings: from_json(&row.warnings)?,
                    version: row.version,
                    extent: from_json::<Option<Extent>>(&row.extent)?.unwrap_or_else(as_planned),
                    encoding: encodings.plain,
                    transpose: encodings.transpose,
                    retired: encodings.retired,
                    encodings_made: row.encodings_made as u64,
                    erased_leakage_bits: row.erased_leakage_bits,
                    renewal: Renewal {
                        from_version: row.renew_from_version,
                        claim: Claim { token: row.claim, until: row.claim_until, failed_attempts: 0 },
                        failure: from_json(&row.renewal_failure)?,
                    },
                    products: row.products as u64,
                    failure: from_json(&row.failure)?,
                    created_at: row.created_at,
                });
            }
            Ok(matrices)
        })
    }

    /// Saves a matrix that is new, or that this transaction has locked. Bindings are saved by [`Sql::bind`] alone.
    pub fn save_matrix<'a>(&'a mut self, matrix: &'a Matrix) -> BoxFuture<'a, Result<(), Error>> {
        Box::pin(async move {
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
                version: matrix.version,
                extent: to_json(&matrix.extent)?,
                encodings_made: signed(matrix.encodings_made),
                erased_leakage_bits: matrix.erased_leakage_bits,
                renew_from_version: matrix.renewal.from_version,
                claim: matrix.renewal.claim.token.clone(),
                claim_until: matrix.renewal.claim.until,
                renewal_failure: to_json(&matrix.renewal.failure)?,
                stored_bytes: signed(matrix.stored_bytes()),
                products: signed(matrix.products),
                failure: to_json(&matrix.failure)?,
            })
            .await?;
            self.save_encodings(matrix).await
        })
    }

    pub async fn count_products(&mut self, id: &MatrixId, products: i64) -> Result<(), Error> {
        self.execute(query!("UPDATE matrices SET products = products + $2 WHERE id = $1", id, products)).await
    }

    /// Its encodings, their bindings, its changes and its blobs go with it.
    pub async fn delete_matrix(&mut self, matrix: &Matrix) -> Result<(), Error> {
        self.erase_changes(&matrix.id, i64::MAX).await?;
        matrix.blobs().into_iter().for_each(|key| self.erase_after_commit(key));
        self.execute(query!("DELETE FROM matrices WHERE id = $1", &matrix.id)).await
    }

    pub async fn count_matrices(&mut self) -> Result<i64, Error> {
        self.number(query!("SELECT COUNT(*) FROM matrices")).await
    }

    /// Those that want a renewal, or have a retired encoding.
    pub async fn matrices_to_tend(&mut self) -> Result<Vec<MatrixId>, Error> {
        let text = "SELECT id FROM matrices WHERE renew_from_version IS NOT NULL
            UNION ALL SELECT matrix_id FROM encodings WHERE retired = 1";
        self.column(query!(text)).await
    }

    pub async fn unfinished_jobs_of(&mut self, id: &MatrixId) -> Result<Vec<JobId>, Error> {
        let text =
            "SELECT id FROM jobs WHERE state IN ('encoding', 'running', 'decoding') AND matrix_id = $1 ORDER BY id";
        self.column(query!(text, id)).await
    }
}
