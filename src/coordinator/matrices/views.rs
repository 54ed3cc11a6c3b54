//! A stored matrix as its owner is shown it.

use super::Matrices;
use crate::coding::Side;
use crate::coordinator::Result;
use crate::coordinator::clock::seconds;
use crate::coordinator::rounds::new_round;
use crate::coordinator::rounds::waiting::{Subject, WorkerDirectory};
use crate::protocol::{Holder, MatrixShare, MatrixState, Plan, Renew, StoredMatrix};
use crate::store::{Encoding, Matrix, Sql};

impl Matrices {
    pub(super) async fn view(
        &self,
        sql: &mut Sql,
        matrix: Matrix,
        directory: &mut WorkerDirectory,
    ) -> Result<StoredMatrix> {
        let encoding = &matrix.encoding.inner;
        let transpose_shares = match &matrix.transpose {
            Some(transpose) => self.shares(sql, &transpose.inner, directory).await?,
            None => Vec::new(),
        };
        Ok(StoredMatrix {
            state: if matrix.failure.is_some() { MatrixState::Failed } else { MatrixState::Ready },
            shape: matrix.extent.shape,
            field: matrix.extent.field,
            deleted_rows: matrix.extent.deleted_rows,
            pending_rows: matrix.extent.pending_rows,
            has_keys: matrix.extent.has_keys,
            margin: self.encodings.margin(&matrix, directory.present(&self.context, sql).await?)?,
            renew: matrix.renew().unwrap_or(Renew::Manual),
            renewing: matrix.renewal.from_version.is_some(),
            encodings: matrix.encodings_made,
            local_fallback: matrix.options.falls_back(),
            plan: Plan::new(&encoding.plan, matrix.options.for_planner().link_mbit)?,
            shares: self.shares(sql, encoding, directory).await?,
            transpose_shares,
            share_bytes: encoding.file(Side::A, 0).map_or(0, |span| span.bytes),
            products: matrix.products + self.rounds.unwritten_products(&matrix.id),
            leakage_bits: self.rounds.leakage_bits(sql, &matrix).await?,
            waiting_for: self.waiting_for(sql, &matrix, directory).await?,
            created_at: seconds(matrix.created_at),
            id: matrix.id,
            name: matrix.options.name,
            notes: matrix.notes,
            renewal_failure: matrix.renewal.failure,
            failure: matrix.failure,
        })
    }

    async fn shares(
        &self,
        sql: &mut Sql,
        encoding: &Encoding,
        directory: &mut WorkerDirectory,
    ) -> Result<Vec<MatrixShare>> {
        let mut shares = Vec::new();
        for index in 0..encoding.plan.shares {
            let holders: Vec<_> = encoding.bindings.holders_of(index).cloned().collect();
            let mut named_holders = Vec::new();
            for id in &holders {
                let online = directory.present(&self.context, sql).await?.contains(id);
                named_holders.push(Holder { id: id.clone(), name: directory.name(sql, id).await?, online });
            }
            shares.push(MatrixShare { index, holders, named_holders });
        }
        Ok(shares)
    }

    /// What the next product would wait for.
    async fn waiting_for(
        &self,
        sql: &mut Sql,
        matrix: &Matrix,
        directory: &mut WorkerDirectory,
    ) -> Result<Option<String>> {
        for encoding in matrix.serving() {
            let Encoding { plan, bindings, .. } = &encoding.inner;
            let round = &new_round(plan, &matrix.options, None, self.context.now())?;
            let next_product = Subject { plan, round, bindings, has_shares_on_offer: false, renew: matrix.renew() };
            if let Some(cause) = directory.waiting_for(&self.context, sql, next_product).await? {
                return Ok(Some(if encoding.is_transposed { format!("{cause} (for the transpose)") } else { cause }));
            }
        }
        Ok(None)
    }
}
