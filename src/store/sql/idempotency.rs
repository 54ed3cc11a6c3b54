//! Finds what an earlier request with the same `Idempotency-Key` made.

use super::query;
use crate::store::{Error, Sql};

/// What a request makes. Each kind has keys of its own.
#[derive(Clone, Copy, PartialEq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum RecordKind {
    Job,
    Matrix,
}

display_as_serialized!(RecordKind);

pub struct EarlierRecord {
    pub id: String,
    pub fingerprint: Option<String>,
    pub stored_bytes: u64,
}

impl Sql {
    pub async fn earlier_record(&mut self, kind: RecordKind, key: &str) -> Result<Option<EarlierRecord>, Error> {
        let text = match kind {
            RecordKind::Job => "SELECT id, fingerprint, stored_bytes FROM jobs WHERE idempotency_key = $1",
            RecordKind::Matrix => "SELECT id, fingerprint, stored_bytes FROM matrices WHERE idempotency_key = $1",
        };
        let row: Option<(String, Option<String>, i64)> = self.first(query!(text, key)).await?;
        Ok(row.map(|(id, fingerprint, bytes)| EarlierRecord { id, fingerprint, stored_bytes: bytes as u64 }))
    }
}
