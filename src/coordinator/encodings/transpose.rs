//! Encodes a stored matrix's transpose, when a product first needs it. The same shares would need more workers.

use std::sync::Arc;

use super::Encodings;
use super::making::{NewEncoding, plan_matrix};
use crate::coding::Footprint;
use crate::coding::Side;
use crate::coordinator::contents::{Contents, rows_of};
use crate::coordinator::inputs::BAND_BYTES;
use crate::coordinator::memory::JobNeed;
use crate::coordinator::rounds::ready_matrix;
use crate::coordinator::{Error, Result, kept, planning};
use crate::protocol::MatrixId;
use crate::store::{Matrix, MatrixEncoding, RecordKind, blocking};

impl Encodings {
    /// Does nothing if there is one. It is of the base, so the same rows are pending for both encodings.
    pub(super) async fn encode_transpose(self: Arc<Self>, id: MatrixId) -> Result<()> {
        let transposing = self.transposing.get_or_make(&id, Default::default);
        let _turn = transposing.lock().await;
        let matrix = ready_matrix(&mut self.context.store.read().await?, &id).await?;
        if matrix.transpose.is_some() {
            return Ok(());
        }
        let transpose = self.rounds.watch(None, self.commit_transpose(&matrix).await).await?;

        let mut sql = self.context.store.write().await?;
        let is_still_wanted = |now: &Matrix| now.encoding.id == matrix.encoding.id && now.transpose.is_none();
        let Some(mut matrix) = sql.matrix(&id).await?.filter(is_still_wanted) else {
            drop(sql);
            let own_spans = transpose.transposed_rows.iter().chain(&transpose.inner.key);
            self.context.store.blobs.erase(own_spans.map(|span| span.key.clone()).collect()).await;
            return Err(Error::superseded());
        };
        matrix.transpose = Some(transpose);
        matrix.encodings_made += 1;
        sql.save_matrix(&matrix).await?;
        sql.commit().await?;
        tracing::info!(matrix = %id, "transpose encoded");
        Ok(())
    }

    async fn commit_transpose(&self, matrix: &Matrix) -> Result<MatrixEncoding> {
        let base = Contents::require_base(&matrix.encoding)?.clone();
        let span = rows_of(&base)?.clone();
        let present = self.rounds.usable_workers(&matrix.id, &self.context.workers_to_plan_for().await?);
        let [rows, cols, _] = matrix.encoding.inner.plan.shape;
        let field = matrix.extent.field;
        let context = self.context.clone();
        let options = matrix.options.clone();
        let plan = blocking(move || plan_matrix(&context, &options, [cols, rows], field, &present)).await?;

        let bytes = planning::share_bytes(&plan, &[Side::A])?.saturating_add(span.bytes);
        let _room = self.admission.reserve_storage(RecordKind::Matrix, bytes).await?;
        let certain = Footprint::of(&plan)?.storing();
        let need = JobNeed { certain, estimate: certain + BAND_BYTES, beside: 0 };
        let _memory = self.context.memory.reserve_soon_for_job(need).await?;
        let context = self.context.clone();
        let matrix = matrix.clone();
        let new = blocking(move || {
            let blobs = &context.store.blobs;
            let precision = kept::read_layout(blobs, &span)?.dtype.precision();
            let rows = kept::open_verified(blobs, &span)?;
            NewEncoding::of_transpose(&context, &matrix.id, &matrix.options, &base, (&*rows, precision), &plan)
        });
        let NewEncoding { record, blobs } = new.await?;
        self.context.store.blobs.commit_all(blobs).await?;
        Ok(record)
    }
}
