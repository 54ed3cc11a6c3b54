//! Loads and saves the encodings of stored matrices, and their bindings.

use super::columns::{from_json, to_json};
use super::query;
use super::rows::EncodingRow;
use crate::coding::Side;
use crate::protocol::{EncodingId, MatrixId, WorkerId};
use crate::schedule::Bindings;
use crate::store::{Encoding, Error, Matrix, MatrixEncoding, Sql};

pub(super) struct EncodingsOfMatrix {
    pub plain: MatrixEncoding,
    pub transpose: Option<MatrixEncoding>,
    pub retired: Vec<MatrixEncoding>,
}

impl Sql {
    /// `None` if the matrix is gone.
    pub(super) async fn encodings_of(&mut self, id: &MatrixId) -> Result<Option<EncodingsOfMatrix>, Error> {
        let mut plain = None;
        let mut transpose = None;
        let mut retired = Vec::new();
        for row in self.all::<EncodingRow>(query!("SELECT * FROM encodings WHERE matrix_id = $1", id)).await? {
            let mut bindings = self.bindings(&row.id).await?;
            bindings.is_sealed = row.sealed == 1;
            let files = [from_json(&row.shares)?, Vec::new()];
            let encoding = MatrixEncoding {
                id: row.id,
                is_transposed: row.transposed == 1,
                inner: Encoding { plan: from_json(&row.plan)?, key: from_json(&row.secrets)?, files, bindings },
                base: from_json(&row.base)?,
                transposed_rows: from_json(&row.transposed_rows)?,
                cost_ms: row.cost_ms,
            };
            if row.retired == 1 {
                retired.push(encoding);
            } else if encoding.is_transposed {
                transpose = Some(encoding);
            } else {
                plain = Some(encoding);
            }
        }
        Ok(plain.map(|plain| EncodingsOfMatrix { plain, transpose, retired }))
    }

    /// The retired come first, since two cannot serve in one place.
    pub(super) async fn save_encodings(&mut self, matrix: &Matrix) -> Result<(), Error> {
        for encoding in matrix.all_encodings() {
            self.upsert(&EncodingRow {
                id: encoding.id.clone(),
                matrix_id: matrix.id.clone(),
                plan: to_json(&encoding.inner.plan)?,
                shares: to_json(&encoding.inner.files[Side::A as usize])?,
                secrets: to_json(&encoding.inner.key)?,
                transposed: encoding.is_transposed.into(),
                base: to_json(&encoding.base)?,
                transposed_rows: to_json(&encoding.transposed_rows)?,
                cost_ms: encoding.cost_ms,
                retired: (!matrix.is_served_by(&encoding.id)).into(),
                sealed: encoding.inner.bindings.is_sealed.into(),
            })
            .await?;
        }
        Ok(())
    }

    /// Erases a retired encoding with its bindings, and the blobs that no other has. The caller saves the locked matrix.
    pub async fn erase_encoding(&mut self, matrix: &mut Matrix, id: &EncodingId) -> Result<(), Error> {
        let before = matrix.blobs();
        matrix.retired.retain(|encoding| encoding.id != *id);
        before.difference(&matrix.blobs()).for_each(|key| self.erase_after_commit(key.clone()));
        self.execute(query!("DELETE FROM encodings WHERE id = $1", id)).await
    }

    /// Whether a job is collecting or decoding results from it.
    pub async fn is_used_by_a_job(&mut self, id: &EncodingId) -> Result<bool, Error> {
        let text = "SELECT COUNT(*) FROM jobs WHERE state IN ('running', 'decoding') AND encoding_id = $1";
        Ok(self.number(query!(text, id)).await? > 0)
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

    /// Adds to the columns of B that have leaked through it. False if it is gone.
    pub async fn count_columns(&mut self, id: &EncodingId, columns: i64) -> Result<bool, Error> {
        let text = "UPDATE encodings SET leaked_columns = leaked_columns + $2 WHERE id = $1 RETURNING leaked_columns";
        Ok(!self.column::<i64>(query!(text, id, columns)).await?.is_empty())
    }

    /// `None` if it is gone.
    pub async fn leaked_columns(&mut self, id: &EncodingId) -> Result<Option<u64>, Error> {
        let found: Vec<i64> = self.column(query!("SELECT leaked_columns FROM encodings WHERE id = $1", id)).await?;
        Ok(found.first().map(|&columns| columns as u64))
    }
}
