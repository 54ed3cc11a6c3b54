//! Encodes and decodes jobs. The right to do either is a claim, which expires and fences out whoever had it before.

mod completion;
mod decoding;
mod encoding;
mod stored;

use std::sync::Arc;

use tokio::sync::Semaphore;

use crate::coordinator::encodings::Encodings;
use crate::coordinator::rounds::Rounds;
use crate::coordinator::{Context, Error, Result};
use crate::platform::tasks;
use crate::protocol::{Code, Failure, JobId, JobState};
use crate::store::{Event, Job, Sql};

/// How many jobs a coordinator takes up at once, leaving the rest to others.
const CLAIMS_AT_ONCE: usize = 2;
/// In an outage, the pause between attempts doubles up to this.
const LONGEST_PAUSE_MS: i64 = 16_000;

pub struct Coder {
    context: Arc<Context>,
    rounds: Arc<Rounds>,
    encodings: Arc<Encodings>,
    claim_slots: Arc<Semaphore>,
}

impl Coder {
    pub fn new(context: Arc<Context>, rounds: Arc<Rounds>, encodings: Arc<Encodings>) -> Self {
        Self { context, rounds, encodings, claim_slots: Arc::new(Semaphore::new(CLAIMS_AT_ONCE)) }
    }

    pub fn claim(&self, job: &mut Job) {
        self.context.claim(&mut job.claim);
    }

    /// Starts on the jobs that wait to be encoded or decoded, as far as there is room.
    pub async fn take_up_claims(self: &Arc<Self>) -> Result<()> {
        let waiting = self.context.store.read().await?.unclaimed_jobs(self.context.now()).await?;
        for id in waiting {
            let Ok(slot) = self.claim_slots.clone().try_acquire_owned() else { break };
            let Some(job) = self.try_claim(&id).await? else { continue };
            let this = self.clone();
            tasks::spawn(async move {
                this.work_on(&job).await;
                drop(slot);
                this.context.store.events.raise(Event::Upkeep);
            });
        }
        Ok(())
    }

    pub async fn try_claim(&self, id: &JobId) -> Result<Option<Job>> {
        let mut sql = self.context.store.write().await?;
        let is_claimable = |job: &Job| {
            matches!(job.state, JobState::Encoding | JobState::Decoding) && job.claim.until <= self.context.now()
        };
        let Some(mut job) = sql.job_unless_locked(id).await?.filter(is_claimable) else { return Ok(None) };
        self.claim(&mut job);
        self.rounds.commit(sql, &mut job).await?;
        tracing::info!(job = %id, "took up {}", job.state);
        Ok(Some(job))
    }

    pub async fn work_on(self: &Arc<Self>, job: &Job) {
        match job.state {
            JobState::Encoding if job.request.stored.is_some() => self.under_claim(job, self.start_again(job)).await,
            JobState::Encoding => self.under_claim(job, self.encode_from_blobs(job)).await,
            _ => self.under_claim(job, self.decode(job)).await,
        }
    }

    /// Keeps the claim while `work` runs, and deals with its failure.
    pub async fn under_claim(&self, claimed: &Job, work: impl Future<Output = Result<()>>) {
        let outcome = self.context.keeping_claim(&claimed.id, work, || self.extend_claim(claimed)).await;
        if let Err(error) = outcome
            && !self.context.stopping.is_cancelled()
            && let Err(error) = self.record_failure(claimed, error).await
        {
            tracing::warn!(job = %claimed.id, %error, "could not record a failure; the claim will expire");
        }
    }

    /// A transaction with the job locked, if the claim still stands.
    async fn still_claimed(&self, claimed: &Job) -> Result<Option<(Sql, Job)>> {
        let mut sql = self.context.store.write().await?;
        let job = sql.job(&claimed.id).await?.filter(|job| job.claim.token == claimed.claim.token);
        Ok(job.map(|job| (sql, job)))
    }

    async fn extend_claim(&self, claimed: &Job) -> Result<()> {
        let Some((sql, mut job)) = self.still_claimed(claimed).await? else { return Ok(()) };
        self.context.extend_claim(&mut job.claim);
        self.rounds.commit(sql, &mut job).await
    }

    async fn record_failure(&self, claimed: &Job, error: Error) -> Result<()> {
        let Some((sql, mut job)) = self.still_claimed(claimed).await? else { return Ok(()) };
        if error.is_outage() || error.code == Code::Overloaded {
            tracing::warn!(job = %job.id, %error, "waiting for the storage");
            job.claim.failed_attempts += 1;
            let pause = LONGEST_PAUSE_MS.min(1000 << job.claim.failed_attempts.clamp(0, 16));
            job.claim.token = None;
            job.claim.until = job.times.deadline_at.min(self.context.now() + pause);
            self.rounds.wait_out(&mut job);
        } else {
            let is_expected = matches!(error.code, Code::StorageFull | Code::StorageDamaged | Code::InvalidMatrix);
            let code = if is_expected { error.code } else { Code::Internal };
            self.rounds.fail(&mut job, Failure::new(code, &error.detail));
        }
        self.rounds.commit(sql, &mut job).await
    }
}
