//! Takes up a stored matrix's job that the workers could not finish: with the matrix's fresh encoding, or without workers.

use std::sync::Arc;

use super::Coder;
use crate::coding::Spec;
use crate::coordinator::decoding::{self, InBlobs};
use crate::coordinator::encodings::{Goal, Snapshot};
use crate::coordinator::error::until_not_superseded;
use crate::coordinator::inputs::BAND_BYTES;
use crate::coordinator::jobs::adopt_shares;
use crate::coordinator::memory::JobNeed;
use crate::coordinator::rounds::record_leakage_of_job;
use crate::coordinator::{Error, Result, kept};
use crate::matrix::Source;
use crate::protocol::Code;
use crate::store::{Event, Job, blocking};

impl Coder {
    pub(super) async fn start_again(self: &Arc<Self>, claimed: &Job) -> Result<()> {
        let (Some(stored), Some(kept_b)) = (&claimed.request.stored, claimed.request.kept_b.clone()) else {
            return Err(Error::new(Code::Internal, "the job came to start again without its B"));
        };
        let blobs = self.context.store.blobs.clone();
        let b = blocking(move || kept::open_verified(&blobs, &kept_b)).await?;
        until_not_superseded(|| async {
            let snapshot = self.encodings.snapshot(&stored.matrix_id, claimed.request.options.transpose_a).await?;
            self.rounds.watch(None, self.start_on(Arc::new(snapshot), claimed, b.clone()).await).await
        })
        .await
    }

    async fn start_on(&self, snapshot: Arc<Snapshot>, claimed: &Job, b: Arc<dyn Source>) -> Result<()> {
        let context = &self.context;
        let changed = |error: Error| error.about("the matrix changed while the job waited");
        let mut plan = snapshot.plan_product(&context.limits, &*b, &[]).map_err(changed)?;
        plan.max_error = claimed.request.options.max_error.unwrap_or(plan.max_error);
        let certain = snapshot.memory_for_product(&plan)?;
        let beside = context.memory.bytes_for_matrix(snapshot.encoding.plan())?;
        let _memory =
            context.memory.reserve_soon_for_job(JobNeed { certain, estimate: certain + BAND_BYTES, beside }).await?;
        if claimed.request.is_local {
            return self.multiply_locally(snapshot, claimed, b, plan).await;
        }

        let (shares, _) = self.encodings.commit_shares_of_b(&snapshot, &claimed.id, b, plan, Goal::Product).await?;
        let blobs = shares.blobs();
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else {
            context.store.blobs.erase(blobs).await;
            return Ok(());
        };
        if let Err(error) = record_leakage_of_job(&mut sql, &shares.stored, &shares.encoding.plan).await {
            drop(sql);
            context.store.blobs.erase(blobs).await;
            return Err(error);
        }
        adopt_shares(&mut job, shares, context.now())?;
        sql.raise_after_commit(Event::Work);
        self.rounds.commit(sql, &mut job).await
    }

    async fn multiply_locally(
        &self,
        snapshot: Arc<Snapshot>,
        claimed: &Job,
        b: Arc<dyn Source>,
        plan: Spec,
    ) -> Result<()> {
        let blobs = self.context.store.blobs.clone();
        let warnings = claimed.warnings.clone();
        let product = blocking(move || {
            decoding::write_local(&snapshot.multiply_locally(&*b, &blobs)?, &plan, &warnings, &InBlobs(&blobs))
        });
        let product = self.commit_product(claimed, product.await?).await?;
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else {
            self.context.store.blobs.erase(vec![product.file.npy.key]).await;
            return Ok(());
        };
        self.complete(&mut sql, &mut job, product).await?;
        self.rounds.commit(sql, &mut job).await
    }
}
