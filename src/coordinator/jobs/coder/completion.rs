//! Acts on a job's decoding: completes it and blames those who were outvoted, or asks for another result, or fails it.

use std::sync::Arc;

use super::Coder;
use crate::coding;
use crate::coordinator::Result;
use crate::coordinator::decoding::{Outcome, Product, StagedProduct};
use crate::protocol::JobState;
use crate::schedule::Verdict;
use crate::store::{Event, JobRow, Json, Opinion, ShareRow, Sql, blob_key};

impl Coder {
    pub async fn decode(self: &Arc<Self>, claimed: &JobRow) -> Result<()> {
        let shares = self.store.read().await?.shares(&claimed.id).await?;
        let results: Vec<_> =
            shares.iter().filter_map(ShareRow::opinion).chain(claimed.files.0.doubted.clone()).collect();
        let (effort, key_bytes) =
            (self.effort(&claimed.plan.0), claimed.files.0.key.as_ref().map_or(0, |span| span.bytes));
        let memory =
            self.memory.matrices.reserve((2 * effort.threads * effort.band_bytes) as u64 + 4 * key_bytes).await?;
        let outcome = self.decode_results(claimed, &results, effort, memory).await?;

        if let Outcome::Decoded(product) = outcome {
            return self.complete(claimed, product, &results).await;
        }
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else { return Ok(()) };
        match outcome {
            Outcome::Inaccurate { error, other_results_can_help: false, .. } => {
                let detail =
                    format!("the measured error is {error:.1e}, above max_error; raise max_error or precision");
                self.lifecycle.fail_job(&mut sql, &mut job, "accuracy_missed", detail).await?;
            }
            Outcome::Inaccurate { error, doubts, .. } => {
                job.redo_rounds += 1;
                self.ask_again(&mut sql, &mut job, error, &doubts).await?;
                self.resume(&mut sql, &mut job, results.len() + 1).await?;
            }
            Outcome::BadlyPlaced => self.resume(&mut sql, &mut job, results.len() + 1).await?,
            _ => {
                self.lifecycle
                    .fail_job(&mut sql, &mut job, "product_overflow", coding::Error::Overflow.to_string())
                    .await?
            }
        }
        Ok(sql.commit().await?)
    }

    async fn complete(&self, claimed: &JobRow, decoded: Product<StagedProduct>, results: &[Opinion]) -> Result<()> {
        let Product { file: StagedProduct { staged, file }, measured_error, report, liars } = decoded;
        let mut liars: Vec<_> = liars.into_iter().map(|at| &results[at]).collect();
        let name = blob_key(&claimed.id, "product");
        let errors = staged.span(&name, file.end..staged.bytes());
        let product = staged.span(&name, file);
        self.store.blobs.commit(staged, &product.key).await?;
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else {
            self.store.blobs.erase(vec![product.key]).await;
            return Ok(());
        };
        let doubted = job.files.0.doubted.clone();
        self.lifecycle.end_job(&mut sql, &mut job, JobState::Completed).await?;
        // Workers' rows are locked in the order of their ids.
        liars.sort_by_key(|liar| &liar.worker_id);
        let mut suspended = Vec::new();
        for liar in &liars {
            suspended.extend(self.lifecycle.overturn(&mut sql, &mut job, liar).await?.then_some(&liar.worker_id));
        }
        for cleared in doubted.iter().filter(|opinion| liars.iter().all(|liar| liar.worker_id != opinion.worker_id)) {
            if let Some(share) = sql.share(&job.id, cleared.share as i64).await?.filter(|row| row.accepted_by.is_none())
            {
                sql.save_share(&ShareRow { accepted_by: Some(cleared.worker_id.clone()), ..share }).await?;
            }
        }
        job.notes.0.extend(report.notes);
        job.warnings.0 = report.warnings;
        job.measured_error = Some(measured_error);
        job.relative_error = Some(report.relative_error);
        job.stored_bytes = (product.bytes + errors.bytes) as i64;
        (job.files.0.product, job.files.0.errors) = (Some(product), Some(errors));
        sql.save_job(&job).await?;
        sql.commit().await?;
        for worker_id in suspended {
            self.lifecycle.dismiss(worker_id).await?;
        }
        Ok(())
    }

    /// Opens the doubted shares to other parties, and keeps their results to compare.
    async fn ask_again(&self, sql: &mut Sql, job: &mut JobRow, error: f64, doubts: &[usize]) -> Result<()> {
        let mut reopened = 0;
        for share in sql.shares(&job.id).await? {
            let Some(opinion) = share.opinion().filter(|opinion| doubts.contains(&opinion.share)) else { continue };
            sql.save_share(&ShareRow { accepted_by: None, result: Json(None), ..share }).await?;
            job.stored_bytes += opinion.result.bytes as i64;
            job.files.0.doubted.push(opinion);
            reopened += 1;
        }
        let shortfall = format!("the measured error is {error:.1e}, above max_error {:e}", job.plan.0.max_error);
        if reopened > 0 {
            job.notes.0.push(format!("{shortfall}, so other workers are asked to redo {reopened} of the shares"));
        } else if job.redo_rounds == 1 {
            job.notes.0.push(shortfall);
        }
        Ok(())
    }

    /// Goes back to waiting until there are `needed` results, which there may be already, or may never be.
    async fn resume(&self, sql: &mut Sql, job: &mut JobRow, needed: usize) -> Result<()> {
        (job.state, job.needed, job.claim, job.claim_until) = (JobState::Running, needed as i64, None, 0);
        sql.raise_after_commit(Event::Work);
        self.lifecycle.advance(sql, job).await?;
        let roll = self.presence.roll(sql).await?;
        let (ledger, verdict) = self.lifecycle.judge(sql, job, &roll, self.clock.now()).await?;
        if verdict == Verdict::GiveUp || ledger.snapshot.open.len() < ledger.snapshot.lacking {
            self.lifecycle.give_up(sql, job).await?;
        }
        Ok(())
    }
}
