//! The changes to stored matrices, and the answers to the requests that made them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::columns::{from_json, to_json};
use super::query;
use crate::protocol::MatrixId;
use crate::store::{Error, Idempotency, PartFiles, RowChange, Sql};

/// For this long, a repeat of a request that changed a matrix is known for one.
const REQUESTS_KEPT_MS: i64 = 86_400_000;

pub struct EarlierRequest {
    pub fingerprint: String,
    answer: String,
}

impl EarlierRequest {
    pub fn answer<T: DeserializeOwned>(&self) -> Result<T, Error> {
        from_json(&self.answer)
    }
}

impl Sql {
    /// Those after one version and up to another, in order.
    pub async fn changes(&mut self, id: &MatrixId, after: i64, up_to: i64) -> Result<Vec<RowChange>, Error> {
        let text = "SELECT files, touched_rows FROM changes WHERE matrix_id = $1 AND version > $2 AND version <= $3
            ORDER BY version";
        let rows = self.all::<(String, i64)>(query!(text, id, after, up_to)).await?;
        let change =
            |(files, rows): (String, i64)| Ok(RowChange { files: from_json(&files)?, touched_rows: rows as usize });
        rows.into_iter().map(change).collect()
    }

    pub async fn add_change(&mut self, id: &MatrixId, change: &RowChange) -> Result<(), Error> {
        let text = "INSERT INTO changes (matrix_id, version, files, touched_rows) VALUES ($1, $2, $3, $4)";
        self.execute(query!(text, id, change.files.version, to_json(&change.files)?, change.touched_rows as i64)).await
    }

    /// Those up to this version, with their blobs.
    pub async fn erase_changes(&mut self, id: &MatrixId, up_to: i64) -> Result<(), Error> {
        for change in self.changes(id, 0, up_to).await? {
            change.files.spans().for_each(|span| self.erase_after_commit(span.key.clone()));
        }
        self.execute(query!("DELETE FROM changes WHERE matrix_id = $1 AND version <= $2", id, up_to)).await
    }

    pub(super) async fn all_change_files(&mut self) -> Result<Vec<PartFiles>, Error> {
        self.column::<String>(query!("SELECT files FROM changes")).await?.iter().map(|files| from_json(files)).collect()
    }

    pub async fn earlier_request(&mut self, id: &MatrixId, key: &str) -> Result<Option<EarlierRequest>, Error> {
        let text = "SELECT fingerprint, answer FROM matrix_requests WHERE matrix_id = $1 AND idempotency_key = $2";
        let row = self.first::<(String, String)>(query!(text, id, key)).await?;
        Ok(row.map(|(fingerprint, answer)| EarlierRequest { fingerprint, answer }))
    }

    /// The matrix is locked. Its old requests are forgotten on the way.
    pub async fn record_request(
        &mut self,
        id: &MatrixId,
        request: &Idempotency,
        answer: &(impl Serialize + Sync),
        now: i64,
    ) -> Result<(), Error> {
        let forget = "DELETE FROM matrix_requests WHERE matrix_id = $1 AND created_at < $2";
        self.execute(query!(forget, id, now - REQUESTS_KEPT_MS)).await?;
        let text = "INSERT INTO matrix_requests (matrix_id, idempotency_key, fingerprint, answer, created_at)
            VALUES ($1, $2, $3, $4, $5)";
        self.execute(query!(text, id, &request.key, &request.fingerprint, to_json(answer)?, now)).await
    }
}
