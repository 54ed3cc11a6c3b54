//! Finds the stored shares that a worker has reason to keep.

use super::columns::from_json;
use super::query;
use crate::protocol::WorkerId;
use crate::store::{Error, Span, Sql};

impl Sql {
    /// Where A's side is of each share that the worker is bound to, in any encoding of any stored matrix.
    pub async fn shares_bound_to(&mut self, worker_id: &WorkerId) -> Result<Vec<Span>, Error> {
        let text = "SELECT e.shares, b.share FROM encodings e JOIN bindings b ON b.encoding_id = e.id
            WHERE b.worker_id = $1";
        let mut spans = Vec::new();
        for (shares, share) in self.all::<(String, i64)>(query!(text, worker_id)).await? {
            spans.extend(from_json::<Vec<Span>>(&shares)?.into_iter().nth(share as usize));
        }
        Ok(spans)
    }
}
