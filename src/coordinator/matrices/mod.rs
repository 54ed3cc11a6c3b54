//! Stored matrices as their owner sees them.
//!
//! `storing` makes one or replaces its contents, `changing` writes and deletes rows, and `reading` gives them back. `jobs`
//! multiplies it by a B in a job like any other, and `synchronous` multiplies or searches it within one request.
//! `inspecting` only shows how a file would be read.

mod changing;
mod inspecting;
mod jobs;
mod reading;
mod repeats;
mod storing;
mod synchronous;
mod views;

use std::sync::Arc;
use std::time::Duration;

pub use self::synchronous::{ProductRequest, ProductResponse, SearchRequest};
use super::admission::Admission;
use super::contents::Contents;
use super::encodings::Encodings;
use super::inputs::{self, Operand, Upload};
use super::jobs::Jobs;
use super::memory::{JobNeed, Reservation};
use super::metrics::Counter;
use super::rounds::waiting::WorkerDirectory;
use super::rounds::{Rounds, existing_matrix};
use super::weak_map::WeakMap;
use super::{Context, Listing, Result};
use crate::coding::Side;
use crate::protocol::{MatrixId, Page, StoredMatrix};
use crate::store::{Event, Idempotency, SpanReader, blocking};

pub struct Matrices {
    context: Arc<Context>,
    rounds: Arc<Rounds>,
    admission: Arc<Admission>,
    pub(super) encodings: Arc<Encodings>,
    jobs: Arc<Jobs>,
    /// A matrix's changes take turns here, so that only those at other coordinators can make one start again.
    changing: WeakMap<MatrixId, tokio::sync::Mutex<()>>,
}

/// A matrix that was read from its upload. The upload and the memory must last as long as it does.
struct LoadedOperand {
    operand: Operand,
    _upload: Arc<Upload>,
    _memory: Reservation,
}

impl Matrices {
    pub(super) fn new(
        context: Arc<Context>,
        rounds: Arc<Rounds>,
        admission: Arc<Admission>,
        encodings: Arc<Encodings>,
        jobs: Arc<Jobs>,
    ) -> Self {
        Self { context, rounds, admission, encodings, jobs, changing: WeakMap::default() }
    }

    pub async fn matrix(&self, id: &MatrixId) -> Result<StoredMatrix> {
        self.rounds.write_counts().await?;
        let mut sql = self.context.store.read().await?;
        let matrix = existing_matrix(&mut sql, id).await?;
        self.view(&mut sql, matrix, &mut WorkerDirectory::default()).await
    }

    /// The matrix as soon as it is not being renewed, or as it stands after `wait`.
    pub async fn wait_for_matrix(&self, id: &MatrixId, wait: Duration) -> Result<StoredMatrix> {
        let mut renewals = self.context.store.events.subscribe(Event::Renewal);
        let deadline = tokio::time::Instant::now() + wait;
        loop {
            let matrix = self.matrix(id).await?;
            if !matrix.renewing {
                return Ok(matrix);
            }
            tokio::select! {
                biased;
                () = tokio::time::sleep_until(deadline) => return self.matrix(id).await,
                () = self.context.stopping.cancelled() => return Ok(matrix),
                _ = renewals.changed() => {}
            }
        }
    }

    /// A page of all the matrices, or of those `among` some. The listing's state is a name.
    pub async fn matrices(&self, listing: Listing<String>, among: Option<&[MatrixId]>) -> Result<Page<StoredMatrix>> {
        self.rounds.write_counts().await?;
        let mut sql = self.context.store.read().await?;
        let name = listing.state.as_deref();
        // No name has a NUL in it, and PostgreSQL would not compare one.
        let mut matrices = match name.is_some_and(|name| name.contains('\0')) {
            true => Vec::new(),
            false => sql.matrices_before(listing.before, name, among, listing.limit as i64 + 1).await?,
        };
        let mut page = Page { next: listing.trim(&mut matrices, |matrix| matrix.seq), items: Vec::new() };
        let mut directory = WorkerDirectory::default();
        for matrix in matrices {
            page.items.push(self.view(&mut sql, matrix, &mut directory).await?);
        }
        Ok(page)
    }

    /// Whether a product with its transpose would first leak the matrix again, by encoding that.
    pub async fn transposing_would_leak(&self, id: &MatrixId) -> Result<bool> {
        let matrix = existing_matrix(&mut self.context.store.read().await?, id).await?;
        Ok(matrix.transpose.is_none() && matrix.encoding.inner.plan.leakage > 0.0)
    }

    /// Asks for a fresh encoding of the matrix as it now is. Once this returns, the request survives a crash.
    pub async fn renew(&self, id: &MatrixId, idempotency_key: Option<String>) -> Result<StoredMatrix> {
        let request = idempotency_key.map(|key| Idempotency { key, fingerprint: "renew".into() });
        let mut sql = self.context.store.write().await?;
        let mut matrix = existing_matrix(&mut sql, id).await?;
        Contents::require_base(&matrix.encoding)?;
        if repeats::earlier_answer::<()>(&mut sql, id, request.as_ref()).await?.is_none() {
            let renewal = &mut matrix.renewal;
            renewal.from_version = Some(matrix.version);
            renewal.failure = None;
            if renewal.claim.token.is_none() {
                renewal.claim.until = 0;
            }
            sql.save_matrix(&matrix).await?;
            repeats::record(&mut sql, id, request.as_ref(), &(), self.context.now()).await?;
            sql.raise_after_commit(Event::Renewal);
        }
        sql.commit().await?;
        self.matrix(id).await
    }

    pub async fn delete(&self, id: &MatrixId) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        self.rounds.end_jobs_of(&mut sql, id, None).await?;
        let matrix = existing_matrix(&mut sql, id).await?;
        sql.delete_matrix(&matrix).await?;
        sql.raise_after_commit(Event::Renewal);
        sql.commit().await?;
        self.encodings.open_matrices.close(id);
        tracing::info!(matrix = %id, "matrix deleted");
        Ok(())
    }

    /// `plan` blocks, and gives what is to be done with the operand, and the bytes of the tables that this takes. `beside`
    /// is as in [`JobNeed`].
    async fn load<Plan: Send + 'static>(
        &self,
        upload: Arc<Upload>,
        side: Side,
        beside: u64,
        plan: impl Fn(&mut Operand) -> Result<(Plan, u64)> + Clone + Send + 'static,
    ) -> Result<(Arc<LoadedOperand>, Plan)> {
        let limits = self.context.limits.matrix();
        self.context.metrics.add(Counter::InputBytes, upload.files[0].bytes());
        let measured = upload.clone();
        let estimate = blocking(move || inputs::operand_memory(&measured, side, limits)).await?;
        let options = upload.options.clone();
        let load = move |files: Vec<SpanReader>| {
            let mut operand = inputs::load_operand(files, options.clone(), side, limits)?;
            let (plan, tables) = plan(&mut operand)?;
            let bytes = operand.held_bytes + tables;
            Ok(((operand, plan), bytes))
        };
        let to_read = JobNeed { certain: 0, estimate, beside };
        let ((operand, plan), _memory) = self.context.load_and_reserve(&upload.files, to_read, load).await?;
        Ok((Arc::new(LoadedOperand { operand, _upload: upload, _memory }), plan))
    }
}
