//! Encodes a stored matrix afresh, with its pending changes, for the workers who are present.
//!
//! The old encoding serves until the new one is durable, and one transaction swaps them. So a crash leaves one or the
//! other, whole. The right to renew is a claim, as for a job, so two coordinators never do it at once.

use std::sync::Arc;

use super::Encodings;
use super::making::{NewEncoding, plan_matrix};
use crate::coding::{Footprint, Side, Spec};
use crate::coordinator::contents::{Contents, Reader, Rows, StagedPart};
use crate::coordinator::inputs::BAND_BYTES;
use crate::coordinator::memory::JobNeed;
use crate::coordinator::rounds::waiting::SEALED_NOTE;
use crate::coordinator::{Context, Error, Result, planning};
use crate::platform::tasks;
use crate::protocol::{Code, Failure, MatrixId};
use crate::schedule::PresentWorkers;
use crate::store::{Claim, Event, Matrix, MatrixEncoding, RecordKind, Renewal, Sql, Staged, blocking};

/// How long the next automatic attempt is held off, after one that met an outage, and after any other failure.
const PAUSE_AFTER_OUTAGE_MS: i64 = 5000;
const PAUSE_AFTER_FAILURE_MS: i64 = 60_000;

/// The plans of a matrix's encodings.
pub(super) struct Plans {
    plain: Spec,
    transpose: Option<Spec>,
}

impl Plans {
    pub fn all(&self) -> impl Iterator<Item = &Spec> {
        std::iter::once(&self.plain).chain(&self.transpose)
    }
}

struct Fresh {
    /// Of the matrix, as it was encoded.
    version: i64,
    plain: MatrixEncoding,
    transpose: Option<MatrixEncoding>,
}

impl Encodings {
    /// Starts on a renewal that is wanted, if no coordinator is at it and this one has room.
    pub(super) async fn take_up_renewal(self: &Arc<Self>, id: &MatrixId) -> Result<()> {
        let Ok(slot) = self.renewal_slots.clone().try_acquire_owned() else { return Ok(()) };
        let Some(claimed) = self.try_claim(id).await? else { return Ok(()) };
        let this = self.clone();
        tasks::spawn(async move {
            this.context.stopping.run_until_cancelled(this.renew(&claimed)).await;
            drop(slot);
            this.context.store.events.raise(Event::Renewal);
        });
        Ok(())
    }

    pub async fn try_claim(&self, id: &MatrixId) -> Result<Option<Matrix>> {
        let mut sql = self.context.store.write().await?;
        let Some(mut matrix) = sql.matrix(id).await?.filter(|matrix| matrix.renewal.is_claimable(self.context.now()))
        else {
            return Ok(None);
        };
        self.context.claim(&mut matrix.renewal.claim);
        sql.save_matrix(&matrix).await?;
        sql.commit().await?;
        tracing::info!(matrix = %id, "renewing");
        Ok(Some(matrix))
    }

    /// Whatever goes wrong, the old encoding goes on serving.
    pub async fn renew(&self, claimed: &Matrix) {
        let work = async { self.rounds.watch(None, self.encode_and_swap(claimed).await).await };
        let outcome = self.context.keeping_claim(&claimed.id, work, || self.extend_claim(claimed)).await;
        if let Err(error) = outcome
            && let Err(error) = self.record_failure(claimed, error).await
        {
            tracing::warn!(matrix = %claimed.id, %error, "could not record a failure; the claim will expire");
        }
    }

    /// With the workers who are present, and are of use to it.
    pub(super) async fn plan_renewal(&self, matrix: &Matrix, usable: PresentWorkers) -> Result<Plans> {
        let context = self.context.clone();
        let matrix = matrix.clone();
        blocking(move || {
            let rows = matrix.extent.live_rows().max(1);
            let cols = matrix.extent.shape[1];
            let plan = |shape| plan_matrix(&context, &matrix.options, shape, matrix.extent.field, &usable);
            let transpose = matrix.transpose.is_some().then(|| plan([cols, rows])).transpose()?;
            Ok(Plans { plain: plan([rows, cols])?, transpose })
        })
        .await
    }

    async fn encode_and_swap(&self, claimed: &Matrix) -> Result<()> {
        let context = &self.context;
        let usable = self.rounds.usable_workers(&claimed.id, &context.workers_to_plan_for().await?);
        let plans = self.plan_renewal(claimed, usable).await?;
        let contents = Contents::load(context, claimed).await?;

        let copies = u64::from(contents.has_changes()) + u64::from(plans.transpose.is_some());
        let mut bytes = copies * contents.stored_bytes();
        let mut tables = 0;
        for plan in plans.all() {
            bytes = bytes.saturating_add(planning::share_bytes(plan, &[Side::A])?);
            tables = Footprint::of(plan)?.storing().max(tables);
        }
        let _room = self.admission.reserve_storage(RecordKind::Matrix, bytes).await?;
        let certain = tables + contents.memory_for_next_labels();
        let need = JobNeed { certain, estimate: certain + BAND_BYTES, beside: 0 };
        let memory = context.memory.reserve_soon_for_job(need).await?;

        let shared = context.clone();
        let matrix = claimed.clone();
        let (fresh, blobs) = blocking(move || {
            let _memory = memory;
            encode(&shared, &matrix, contents, &plans)
        })
        .await?;
        let names = blobs.iter().map(|(_, name)| name.clone()).collect();
        context.store.blobs.commit_all(blobs).await?;
        match self.still_claimed(claimed).await? {
            Some((sql, matrix)) => self.swap(sql, matrix, fresh).await,
            None => {
                context.store.blobs.erase(names).await;
                Ok(())
            }
        }
    }

    /// The changes that came during the renewal stay pending.
    async fn swap(&self, mut sql: Sql, mut matrix: Matrix, fresh: Fresh) -> Result<()> {
        sql.erase_changes(&matrix.id, fresh.version).await?;
        let later = sql.changes(&matrix.id, fresh.version, i64::MAX).await?;
        let extent = &mut matrix.extent;
        extent.touched_rows = later.iter().map(|change| change.touched_rows).sum();
        extent.pending_rows = extent.pending_rows.min(extent.touched_rows);
        extent.change_bytes = later.iter().map(|change| change.files.bytes()).sum();

        let from_version = matrix.renewal.from_version.filter(|&wanted| wanted > fresh.version);
        matrix.renewal = Renewal { from_version, ..Renewal::default() };
        matrix.notes.retain(|note| note != SEALED_NOTE);
        self.adopt(&mut sql, &mut matrix, fresh.plain, fresh.transpose).await?;
        sql.commit().await?;
        self.open_matrices.close(&matrix.id);
        let plan = &matrix.encoding.inner.plan;
        tracing::info!(matrix = %matrix.id, scheme = %plan.scheme, shares = plan.shares, "matrix renewed");
        Ok(())
    }

    /// A transaction with the matrix locked, if the claim still stands.
    async fn still_claimed(&self, claimed: &Matrix) -> Result<Option<(Sql, Matrix)>> {
        let mut sql = self.context.store.write().await?;
        let matrix = sql.matrix(&claimed.id).await?;
        Ok(matrix
            .filter(|matrix| matrix.renewal.claim.token == claimed.renewal.claim.token)
            .map(|matrix| (sql, matrix)))
    }

    async fn extend_claim(&self, claimed: &Matrix) -> Result<()> {
        let Some((mut sql, mut matrix)) = self.still_claimed(claimed).await? else { return Ok(()) };
        self.context.extend_claim(&mut matrix.renewal.claim);
        sql.save_matrix(&matrix).await?;
        Ok(sql.commit().await?)
    }

    async fn record_failure(&self, claimed: &Matrix, error: Error) -> Result<()> {
        let Some((mut sql, mut matrix)) = self.still_claimed(claimed).await? else { return Ok(()) };
        tracing::warn!(matrix = %matrix.id, code = %error.code, "could not renew; the old encoding goes on serving");
        let will_pass = error.is_outage() || error.code == Code::Overloaded;
        let pause_ms = if will_pass { PAUSE_AFTER_OUTAGE_MS } else { PAUSE_AFTER_FAILURE_MS };
        matrix.renewal = Renewal {
            from_version: matrix.renewal.from_version.filter(|_| will_pass),
            claim: Claim { until: self.context.now() + pause_ms, ..Claim::default() },
            failure: Some(Failure::new(error.code, &error.detail)),
        };
        sql.allow_reserve();
        sql.raise_after_commit(Event::Renewal);
        sql.save_matrix(&matrix).await?;
        Ok(sql.commit().await?)
    }
}

/// With the blobs to commit. The base is written again only if it has changed. Blocks.
fn encode(
    context: &Context,
    matrix: &Matrix,
    contents: Arc<Contents>,
    plans: &Plans,
) -> Result<(Fresh, Vec<(Staged, String)>)> {
    let Matrix { id, options, .. } = matrix;
    let store = &context.store.blobs;
    let reader = Reader::new(contents.clone(), store)?;
    let precision = reader.verify()?;
    let mut blobs = Vec::new();
    let (base, rows) = if contents.has_changes() {
        let live = Rows { reader, numbers: contents.live_rows().collect() };
        let labels = contents.labels_of_next_base();
        let staged = StagedPart::new(store, id, contents.version(), Some((&live, precision)), &labels)?;
        let base = (staged.files.clone(), staged.rows()?);
        blobs.push(staged.into_blob());
        base
    } else {
        (Contents::require_base(&matrix.encoding)?.clone(), reader.into_base())
    };

    let mut keep = |new: NewEncoding| {
        blobs.extend(new.blobs);
        new.record
    };
    let plain = keep(NewEncoding::of_base(context, id, options, &base, &*rows, &plans.plain)?);
    let of_transpose = |plan| NewEncoding::of_transpose(context, id, options, &base, (&*rows, precision), plan);
    let transpose = plans.transpose.as_ref().map(of_transpose).transpose()?.map(keep);
    Ok((Fresh { version: contents.version(), plain, transpose }, blobs))
}
