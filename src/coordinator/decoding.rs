//! Decodes a job, and decides what to do when the product is not accurate enough.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::metrics::Stage;
use super::sweep::blob_key;
use super::{Coordinator, Error, Result};
use crate::coding::{self, Effort, Key};
use crate::matrix::formats::npy::HEADER_BYTES;
use crate::protocol::{Code, JobState};
use crate::store::{Event, JobRow, ShareRow, SpanReader, Sql, Staged, blocking};

const MAX_REDO_ROUNDS: i64 = 3;
/// A prediction can be this far out, so up to here decoding is worth trying.
const PREDICTION_SLACK: f64 = 3.0;
/// Honest kernels stay below this fraction of the check's tolerance.
const SUSPICIOUS_RESIDUAL: f64 = 0.15;

enum Outcome {
    Product {
        staged: Staged,
        /// Where the `.npy` file lies in it.
        file: Range<u64>,
        measured_error: f64,
    },
    /// The results in hand are too close together on the circle to be worth decoding.
    BadlyPlaced,
    Inaccurate {
        measured: f64,
    },
    Overflow,
}

impl Coordinator {
    pub(super) async fn decode(self: &Arc<Self>, claimed: &JobRow) -> Result<()> {
        let mut used = self.store.read().await?.shares(&claimed.id).await?;
        used.retain(|share| share.result.0.is_some());
        let (effort, key_bytes) = (self.effort(), claimed.files.0.key.as_ref().map_or(0, |span| span.bytes));
        let memory =
            self.matrix_memory.reserve((2 * effort.threads * effort.band_bytes) as u64 + 4 * key_bytes).await?;
        let (this, job, results) = (self.clone(), claimed.clone(), used.clone());
        let outcome = blocking(move || this.decode_results(&job, &results, effort)).await?;
        drop(memory);

        if let Outcome::Product { staged, file, measured_error } = outcome {
            return self.complete(claimed, staged, file, measured_error).await;
        }
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else { return Ok(()) };
        match outcome {
            Outcome::Inaccurate { measured } => self.remedy(&mut sql, &mut job, &used, measured).await?,
            Outcome::BadlyPlaced => self.resume(&mut sql, &mut job, used.len() + 1).await?,
            _ => self.fail_job(&mut sql, &mut job, "product_overflow", coding::Error::Overflow.to_string()).await?,
        }
        Ok(sql.commit().await?)
    }

    /// Blocks.
    fn decode_results(&self, job: &JobRow, used: &[ShareRow], effort: Effort) -> Result<Outcome> {
        let (plan, blobs, started) = (&job.plan.0, &self.store.blobs, Instant::now());
        let indices: Vec<usize> = used.iter().map(|share| share.share as usize).collect();
        let (Some(key_span), true) = (&job.files.0.key, indices.len() >= plan.threshold) else {
            return Err(Error::new(Code::Internal, "the job came to decoding without its key or its results"));
        };
        let predicted_error = plan.error_from(&indices)?;
        if indices.len() < plan.shares && predicted_error > PREDICTION_SLACK * plan.max_error {
            return Ok(Outcome::BadlyPlaced);
        }
        let key = Key::read(plan, key_span.bytes as usize, blobs.read(key_span)?)?;
        let results = used.iter().flat_map(|share| &share.result.0).map(|span| blobs.read(span));
        let results = results.collect::<Result<Vec<_>, _>>()?;

        let layout = plan.design()?.product_layout();
        let writer = blobs.create(Some(layout.file_bytes()))?;
        let file = writer.start_file(0, &layout.npy_header(), layout.bytes())?;
        let decoded =
            key.decode_loans(&indices, effort, &|result, bytes| results[result].lend(bytes), &|offset, bytes| {
                writer.write_at(file.start + HEADER_BYTES as u64 + offset, bytes)
            });
        self.metrics.time(Stage::Decode, started);
        match decoded {
            Ok(measured_error) => {
                // A small product's measured error can be low by luck, in just the entries that dominate it.
                let errors = key.entry_errors(measured_error.max(predicted_error));
                writer.write_in_turn(file.end, errors)?;
                Ok(Outcome::Product { staged: writer.finish()?, file, measured_error })
            }
            Err(coding::Error::Overflow) => Ok(Outcome::Overflow),
            Err(coding::Error::Inaccurate { measured, .. }) => {
                // The probes catch a damaged result too. The checksums tell that from the workers' doing.
                results.into_iter().try_for_each(SpanReader::verify)?;
                Ok(Outcome::Inaccurate { measured })
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn complete(&self, claimed: &JobRow, staged: Staged, file: Range<u64>, measured_error: f64) -> Result<()> {
        let name = blob_key(&claimed.id, "product");
        let (errors, product) = (staged.span(&name, file.end..staged.bytes()), staged.span(&name, file));
        self.store.blobs.commit(staged, &product.key).await?;
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else {
            self.store.blobs.erase(vec![product.key]).await;
            return Ok(());
        };
        self.end_job(&mut sql, &mut job, JobState::Completed).await?;
        job.measured_error = Some(measured_error);
        job.purge_at = Some(self.clock.now() + 1000 * i64::from(self.limits.retention_seconds));
        job.stored_bytes = (product.bytes + errors.bytes) as i64;
        (job.files.0.product, job.files.0.errors) = (Some(product), Some(errors));
        sql.save_job(&job).await?;
        Ok(sql.commit().await?)
    }

    /// Redoes suspect shares if other workers can take them, or else waits for one more result, or else fails.
    async fn remedy(&self, sql: &mut Sql, job: &mut JobRow, used: &[ShareRow], measured: f64) -> Result<()> {
        let (mut suspects, max_error) = (suspects(used), job.plan.0.max_error);
        let fresh_workers = sql.fresh_workers(self.online_since(), Some(&job.id)).await? as usize;
        let shortfall = format!("the measured error is {measured:.1e}, above max_error {max_error:e}");
        let found_suspects = !suspects.is_empty();
        suspects.truncate(if job.redo_rounds < MAX_REDO_ROUNDS { fresh_workers } else { 0 });
        if !suspects.is_empty() {
            job.redo_rounds += 1;
            job.notes.0.push(format!("{shortfall}, so other workers redo {} of the shares", suspects.len()));
            for mut share in suspects {
                share.result.0.take().into_iter().for_each(|result| sql.erase_after_commit(result.key));
                sql.save_share(&ShareRow { accepted_by: None, ..share }).await?;
            }
            return self.resume(sql, job, job.needed as usize).await;
        }
        if used.len() < job.plan.0.shares && !found_suspects {
            return self.resume(sql, job, used.len() + 1).await;
        }
        let advice = if found_suspects {
            "some results only just passed their check, and no other workers are left to redo them"
        } else {
            "raise max_error or leakage, and post the job again"
        };
        self.fail_job(sql, job, "accuracy_missed", format!("{shortfall}; {advice}")).await
    }

    /// Goes back to waiting until there are `needed` results, which there may be already.
    async fn resume(&self, sql: &mut Sql, job: &mut JobRow, needed: usize) -> Result<()> {
        (job.state, job.needed, job.claim, job.claim_until) = (JobState::Running, needed as i64, None, 0);
        sql.raise_after_commit(Event::Work);
        self.advance(sql, job, None).await
    }
}

/// The results whose residuals stand out, largest first.
fn suspects(used: &[ShareRow]) -> Vec<ShareRow> {
    let mut ranked = used.to_vec();
    ranked.sort_by(|left, right| right.residual.total_cmp(&left.residual));
    let (Some(largest), Some(smallest)) = (ranked.first(), ranked.last()) else { return ranked };
    let floor = SUSPICIOUS_RESIDUAL.min(3.0 * smallest.residual).max(largest.residual / 4.0);
    ranked.retain(|share| share.residual > floor);
    ranked
}
