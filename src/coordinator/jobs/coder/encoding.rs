//! Encodes a job into one blob: the `.npy` files of every share, and then the key.
//!
//! No share is offered until that blob is durable and named by the job. An encoding that is cut short is never seen,
//! so starting again with new noise is safe.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::Coder;
use crate::coding::{Effort, Inputs, Side, Spec, WriteShare};
use crate::coordinator::Result;
use crate::coordinator::jobs::inputs;
use crate::coordinator::metrics::Stage;
use crate::formats::npy::{self, HEADER_BYTES};
use crate::protocol::{JobId, JobState};
use crate::store::{Event, JobRow, Json, ShareRow, Span, Sql, Staged, blob_key, blocking};

/// For the bands of all threads together.
const BAND_BYTES: usize = 24 << 20;
/// Each plane of each share is a read or a write of its own, and small ones cost more.
const MODULAR_BAND_BYTES: usize = 64 << 20;
/// Larger writes to each share save less than the memory for them costs to touch.
const LARGEST_WRITE_BYTES: usize = 1 << 20;

pub struct Encoded {
    pub staged: Staged,
    /// For each share, its file for each side that was encoded.
    pub shares: Vec<Vec<Span>>,
    pub key: Span,
}

impl Encoded {
    pub async fn save_shares(sql: &mut Sql, job: &JobRow, sides: impl Fn(usize) -> [Span; 2]) -> Result<()> {
        for (turn, share) in (0..).zip(job.plan.0.engine()?.order()) {
            let (job_id, sides, share) = (job.id.clone(), Json(sides(share)), share as i64);
            sql.save_share(&ShareRow {
                job_id,
                share,
                turn,
                sides,
                accepted_by: None,
                result: Json(None),
                residual: 0.0,
            })
            .await?;
        }
        sql.raise_after_commit(Event::Work);
        Ok(())
    }
}

impl Coder {
    pub fn effort(&self, plan: &Spec) -> Effort {
        let (threads, bytes) =
            (Effort::default().threads, if plan.moduli.is_some() { MODULAR_BAND_BYTES } else { BAND_BYTES });
        Effort { threads, band_bytes: bytes / threads.max(2), reads_at_once: self.store.blobs.reads_at_once() }
    }

    /// Blocks.
    pub fn encode(&self, job_id: &JobId, inputs: &Inputs, plan: &Spec) -> Result<Encoded> {
        self.write_shares(job_id, plan, &Side::BOTH, |effort, write, keep| {
            Ok(plan
                .engine()?
                .encode(inputs, &mut rand::rng(), effort, write)?
                .stored_parts()
                .try_for_each(|part| keep(&part))?)
        })
    }

    /// Stages a blob for this job or matrix. `encode` makes these sides of every share, and then passes on the key, a
    /// part at a time. Blocks.
    pub fn write_shares(
        &self,
        owner: &str,
        plan: &Spec,
        sides: &[Side],
        encode: impl FnOnce(Effort, &WriteShare, &mut dyn FnMut(&[u8]) -> io::Result<()>) -> Result<()>,
    ) -> Result<Encoded> {
        let (engine, started) = (plan.engine()?, Instant::now());
        let payloads = Vec::from_iter(sides.iter().map(|&side| engine.share_payload(side))).repeat(plan.shares);
        let writer = self.store.blobs.create(Some(payloads.iter().map(|payload| payload.file_bytes()).sum()))?;
        let (mut files, mut end) = (Vec::new(), 0);
        for payload in payloads {
            let file = writer.start_file(end, &npy::header(payload), payload.bytes())?;
            end = file.end;
            files.push(file);
        }
        let mut effort = self.effort(plan);
        let runs = plan.shares * plan.moduli.as_ref().map_or(1, Vec::len);
        effort.band_bytes = effort.band_bytes.min(runs * LARGEST_WRITE_BYTES);
        let write = |share: usize, side: Side, offset: u64, bytes: &[u8]| {
            let file = &files[share * sides.len() + side as usize % sides.len()];
            writer.write_at(file.start + HEADER_BYTES as u64 + offset, bytes)
        };
        let mut key_end = end;
        encode(effort, &write, &mut |part| {
            key_end += part.len() as u64;
            writer.write_at(key_end - part.len() as u64, part)
        })?;

        let (staged, name) = (writer.finish()?, blob_key(owner, "shares"));
        let spans = |files: &[Range<u64>]| files.iter().map(|file| staged.span(&name, file.clone())).collect();
        let shares = files.chunks(sides.len()).map(spans).collect();
        self.metrics.time(Stage::Encode, started);
        Ok(Encoded { shares, key: staged.span(&name, end..staged.bytes()), staged })
    }

    /// Encodes from the stored inputs, for a job that was planned again or whose first coordinator fell short.
    pub async fn encode_stored(self: &Arc<Self>, job: &JobRow) -> Result<()> {
        let (this, stored, limits) = (self.clone(), job.clone(), self.limits.matrix());
        let (bytes, files) = blocking(move || {
            let open = || stored.files.0.inputs.iter().map(|span| this.store.blobs.read(span));
            open().try_for_each(|file| file?.verify())?;
            let mut files = open().collect::<Result<Vec<_>, _>>()?;
            inputs::memory_needed(&mut files, &stored.options.0, limits).map(|bytes| (bytes, files))
        })
        .await?;
        let _memory = self.memory.matrices.reserve(bytes).await?;
        let (this, stored) = (self.clone(), job.clone());
        let encoded = blocking(move || {
            let matrices = inputs::load(files, stored.options.0, limits)?;
            this.encode(&stored.id, &matrices.inputs()?, &stored.plan.0)
        });
        self.publish(job, encoded.await?).await
    }

    /// Puts the shares on offer, unless the claim has been lost.
    pub async fn publish(&self, claimed: &JobRow, Encoded { staged, shares, key }: Encoded) -> Result<()> {
        self.store.blobs.commit(staged, &key.key).await?;
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else {
            self.store.blobs.erase(vec![key.key]).await;
            return Ok(());
        };
        Encoded::save_shares(&mut sql, &job, |share| [0, 1].map(|side| shares[share][side].clone())).await?;
        (job.state, job.files.0.key, job.claim, job.claim_until) = (JobState::Running, Some(key), None, 0);
        sql.save_job(&job).await?;
        Ok(sql.commit().await?)
    }
}
