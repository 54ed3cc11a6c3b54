//! A request that changes a matrix is done once for each `Idempotency-Key`, and a repeat of it gets the same answer.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::coordinator::Result;
use crate::coordinator::admission::key_reused;
use crate::protocol::MatrixId;
use crate::store::{Idempotency, Sql};

/// Sets one route's requests apart from another's that have the same body.
pub fn for_route(route: &str, request: Option<Idempotency>) -> Option<Idempotency> {
    request.map(|request| Idempotency { fingerprint: format!("{route}.{}", request.fingerprint), ..request })
}

pub async fn earlier_answer<T: DeserializeOwned>(
    sql: &mut Sql,
    id: &MatrixId,
    request: Option<&Idempotency>,
) -> Result<Option<T>> {
    let Some(request) = request else { return Ok(None) };
    match sql.earlier_request(id, &request.key).await? {
        Some(earlier) if earlier.fingerprint == request.fingerprint => Ok(Some(earlier.answer()?)),
        Some(_) => Err(key_reused("change to this matrix")),
        None => Ok(None),
    }
}

/// In the transaction that makes the change.
pub async fn record(
    sql: &mut Sql,
    id: &MatrixId,
    request: Option<&Idempotency>,
    answer: &(impl Serialize + Sync),
    now: i64,
) -> Result<()> {
    match request {
        Some(request) => Ok(sql.record_request(id, request, answer, now).await?),
        None => Ok(()),
    }
}
