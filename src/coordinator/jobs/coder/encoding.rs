//! Encodes a job, and puts its shares on offer.

use std::io;
use std::sync::Arc;

use super::Coder;
use crate::coding::{Footprint, Inputs, Side, Spec};
use crate::coordinator::memory::JobNeed;
use crate::coordinator::shares::StagedEncoding;
use crate::coordinator::{Result, inputs};
use crate::protocol::{JobId, JobState};
use crate::store::{Claim, Event, Job, blocking};

impl Coder {
    /// Blocks.
    pub fn encode(&self, job_id: &JobId, inputs: &Inputs, plan: &Spec) -> Result<StagedEncoding> {
        self.context.stage_encoding(job_id, plan, &Side::BOTH, |effort, write_share, write_key| {
            let secrets = plan.engine()?.encode(inputs, &mut rand::rng(), effort, write_share)?;
            Ok(secrets.stored_parts().try_for_each(|part| write_key(&part))?)
        })
    }

    /// For a job that was planned again, or whose first coordinator fell short.
    pub(super) async fn encode_from_blobs(self: &Arc<Self>, job: &Job) -> Result<()> {
        let limits = self.context.limits.matrix();
        let blobs = self.context.store.blobs.clone();
        let spans = job.request.inputs.clone();
        let files = blocking(move || {
            spans.iter().try_for_each(|span| blobs.read(span)?.verify())?;
            spans.iter().map(|span| blobs.read(span)).collect::<io::Result<Vec<_>>>()
        });
        let (bytes, files) = inputs::measure(files.await?, job.request.options.clone(), limits).await?;
        let tables = Footprint::of(&job.encoding.plan)?.scaling();
        let need = JobNeed { certain: tables + job.encoding.plan.input_bytes(), estimate: tables + bytes, beside: 0 };
        let _memory = self.context.memory.reserve_for_job(need).await?;

        let this = self.clone();
        let copy = job.clone();
        let encoded = blocking(move || {
            let matrices = inputs::load(files, copy.request.options, limits)?;
            this.encode(&copy.id, &matrices.inputs()?, &copy.encoding.plan)
        });
        self.publish(job, encoded.await?).await
    }

    /// Puts the shares on offer, unless the claim has been lost.
    pub async fn publish(&self, claimed: &Job, StagedEncoding { blob, name, encoding }: StagedEncoding) -> Result<()> {
        let blobs = &self.context.store.blobs;
        blobs.commit(blob, &name).await?;
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else {
            blobs.erase(vec![name]).await;
            return Ok(());
        };
        job.state = JobState::Running;
        job.encoding = encoding;
        job.claim = Claim::default();
        sql.raise_after_commit(Event::Work);
        self.rounds.commit(sql, &mut job).await
    }
}
