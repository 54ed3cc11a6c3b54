//! Stored matrices as their owner sees them.
//!
//! `storing` encodes one. `jobs` multiplies it by a B in a job like any other, and `synchronous` within one request.

mod jobs;
mod storing;
mod synchronous;

use std::sync::Arc;

pub use self::synchronous::{ProductRequest, ProductResponse};
use super::admission::Admission;
use super::clock::seconds;
use super::inputs::{self, Operand, Upload};
use super::jobs::Jobs;
use super::memory::{JobNeed, Reservation};
use super::metrics::Counter;
use super::open_matrices::{OpenMatrices, OpenMatrix};
use super::rounds::waiting::{Subject, WorkerDirectory};
use super::rounds::{Rounds, existing_matrix, new_round, ready_matrix};
use super::{Context, Error, Limits, Listing, Result, planning};
use crate::coding::{Side, Spec};
use crate::protocol::{MatrixId, MatrixShare, MatrixState, Page, Plan, StoredMatrix};
use crate::store::{Encoding, Matrix, SpanReader, Sql, blocking};

pub struct Matrices {
    pub(super) context: Arc<Context>,
    pub(super) rounds: Arc<Rounds>,
    pub(super) admission: Arc<Admission>,
    pub(super) open_matrices: Arc<OpenMatrices>,
    pub(super) jobs: Arc<Jobs>,
}

/// One side of a product, read from its upload. The upload and the memory must last as long as the operand.
struct LoadedOperand {
    operand: Operand,
    _upload: Upload,
    _memory: Reservation,
}

impl Matrices {
    pub async fn matrix(&self, id: &MatrixId) -> Result<StoredMatrix> {
        self.rounds.write_counts().await?;
        let mut sql = self.context.store.read().await?;
        let matrix = existing_matrix(&mut sql, id).await?;
        self.view(&mut sql, matrix, &mut WorkerDirectory::default()).await
    }

    /// The listing's state is a name.
    pub async fn matrices(&self, listing: Listing<String>) -> Result<Page<StoredMatrix>> {
        self.rounds.write_counts().await?;
        let mut sql = self.context.store.read().await?;
        let name = listing.state.as_deref();
        // No name has a NUL in it, and PostgreSQL would not compare one.
        let mut matrices = match name.is_some_and(|name| name.contains('\0')) {
            true => Vec::new(),
            false => sql.matrices_before(listing.before, name, listing.limit as i64 + 1).await?,
        };
        let mut page = Page { next: listing.trim(&mut matrices, |matrix| matrix.seq), items: Vec::new() };
        let mut directory = WorkerDirectory::default();
        for matrix in matrices {
            page.items.push(self.view(&mut sql, matrix, &mut directory).await?);
        }
        Ok(page)
    }

    pub async fn delete(&self, id: &MatrixId) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        self.rounds.end_jobs_of(&mut sql, id, None).await?;
        let matrix = existing_matrix(&mut sql, id).await?;
        sql.delete_matrix(&matrix).await?;
        sql.commit().await?;
        self.open_matrices.close(id);
        tracing::info!(matrix = %id, "matrix deleted");
        Ok(())
    }

    async fn view(&self, sql: &mut Sql, matrix: Matrix, directory: &mut WorkerDirectory) -> Result<StoredMatrix> {
        let Encoding { plan, bindings, .. } = &matrix.encoding;
        let round = &new_round(plan, &matrix.options, None, self.context.now())?;
        let next_product = Subject { plan, round, bindings, has_shares_on_offer: false };
        let share = |index| MatrixShare { index, holders: bindings.holders_of(index).cloned().collect() };
        Ok(StoredMatrix {
            state: if matrix.failure.is_some() { MatrixState::Failed } else { MatrixState::Ready },
            shape: [plan.shape[0], plan.shape[1]],
            plan: Plan::new(plan, matrix.options.for_planner().link_mbit)?,
            shares: (0..plan.shares).map(share).collect(),
            share_bytes: matrix.encoding.file(Side::A, 0).map_or(0, |span| span.bytes),
            products: matrix.products + self.rounds.unwritten_products(&matrix.id),
            leakage_bits: plan.leakage_bits(self.rounds.leaked_columns(sql, &matrix).await?),
            waiting_for: directory.waiting_for(&self.context, sql, next_product).await?,
            created_at: seconds(matrix.created_at),
            id: matrix.id,
            name: matrix.options.name,
            notes: matrix.notes,
            failure: matrix.failure,
        })
    }

    /// Fails unless the matrix can be multiplied.
    async fn open(&self, id: &MatrixId) -> Result<Arc<OpenMatrix>> {
        let matrix = ready_matrix(&mut self.context.store.read().await?, id).await?;
        self.rounds.watch(None, self.open_matrices.open(matrix).await).await
    }

    /// `plan` blocks, and gives the operand's plan with the bytes of its tables. `beside` is as in [`JobNeed`].
    async fn load(
        &self,
        upload: Upload,
        side: Side,
        beside: u64,
        plan: impl Fn(&Operand) -> Result<(Spec, u64)> + Clone + Send + 'static,
    ) -> Result<(LoadedOperand, Spec)> {
        let limits = self.context.limits.matrix();
        self.context.metrics.add(Counter::InputBytes, upload.files[0].bytes());
        let measure = move || inputs::operand_memory(&upload, side, limits).map(|bytes| (bytes, upload));
        let (estimate, upload) = blocking(measure).await?;
        let options = upload.options.clone();
        let load = move |mut files: Vec<SpanReader>| {
            let operand = inputs::load_operand(files.swap_remove(0), options.clone(), side, limits)?;
            let (plan, tables) = plan(&operand)?;
            let bytes = operand.held_bytes + tables;
            Ok(((operand, plan), bytes))
        };
        let to_read = JobNeed { certain: 0, estimate, beside };
        let ((operand, plan), _memory) = self.context.load_and_reserve(&upload.files, to_read, load).await?;
        Ok((LoadedOperand { operand, _upload: upload, _memory }, plan))
    }
}

/// The matrix's plan, for its product with this B.
fn plan_product(limits: &Limits, matrix: &Matrix, b: &Operand) -> Result<Spec> {
    // If the shapes do not fit, either file may have been misread.
    let with_notes = |error| Error::from(error).noting(&[&matrix.notes[..], &b.notes].concat());
    let plan = matrix.encoding.plan.for_product(b.matrix.shape(), b.matrix.field()).map_err(with_notes)?;
    planning::require_product_fits(limits, &plan)?;
    Ok(plan)
}
