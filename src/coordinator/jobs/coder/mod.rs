//! Encodes and decodes jobs. The right to do either is a claim, which expires and fences out whoever had it before.

mod completion;
mod decoding;
mod encoding;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

pub use self::encoding::Encoded;
use crate::coordinator::metrics::Metrics;
use crate::coordinator::{Clock, Error, Lifecycle, Limits, Memory, Presence, Result};
use crate::protocol::{Code, JobId, JobState, random_hex};
use crate::store::{Event, JobRow, Sql, Store};

/// In an outage, the pause between attempts doubles up to this.
const LONGEST_PAUSE_MS: i64 = 16_000;

pub struct Coder {
    pub store: Store,
    pub clock: Clock,
    pub limits: Arc<Limits>,
    pub metrics: Arc<Metrics>,
    pub presence: Arc<Presence>,
    pub memory: Arc<Memory>,
    pub lifecycle: Arc<Lifecycle>,
    pub stopping: CancellationToken,
    /// Starts every claim that this process makes.
    pub instance: String,
    pub claim_slots: Arc<Semaphore>,
}

impl Coder {
    /// How many jobs a coordinator takes up at once, leaving the rest to others.
    pub const AT_ONCE: usize = 2;

    fn claim_ms(&self) -> i64 {
        1000 * i64::from(self.limits.claim_seconds)
    }

    pub fn claim(&self, job: &mut JobRow) {
        job.claim = Some(format!("{}.{}", self.instance, random_hex()));
        job.claim_until = self.clock.now() + self.claim_ms();
    }

    /// Starts on the jobs that wait to be encoded or decoded, as far as there is room.
    pub async fn take_up_claims(self: &Arc<Self>) -> Result<()> {
        let waiting = self.store.read().await?.unclaimed_jobs(self.clock.now()).await?;
        for id in waiting {
            let Ok(slot) = self.claim_slots.clone().try_acquire_owned() else { break };
            let Some(job) = self.try_claim(&id).await? else { continue };
            let this = self.clone();
            tokio::spawn(async move {
                this.work_on(&job).await;
                drop(slot);
                this.store.events.raise(Event::Upkeep);
            });
        }
        Ok(())
    }

    pub async fn try_claim(&self, id: &JobId) -> Result<Option<JobRow>> {
        let mut sql = self.store.write().await?;
        let claimable = |job: &JobRow| {
            matches!(job.state, JobState::Encoding | JobState::Decoding) && job.claim_until <= self.clock.now()
        };
        let Some(mut job) = sql.job_unless_locked(id).await?.filter(claimable) else { return Ok(None) };
        self.claim(&mut job);
        sql.save_job(&job).await?;
        sql.commit().await?;
        tracing::info!(job = %id, "took up {}", job.state);
        Ok(Some(job))
    }

    pub async fn work_on(self: &Arc<Self>, job: &JobRow) {
        match job.state {
            JobState::Encoding => self.under_claim(job, self.encode_stored(job)).await,
            _ => self.under_claim(job, self.decode(job)).await,
        }
    }

    /// Renews the claim while `work` runs, and deals with its failure.
    pub async fn under_claim(&self, claimed: &JobRow, work: impl Future<Output = Result<()>>) {
        let renew = async {
            loop {
                tokio::time::sleep(Duration::from_millis(self.claim_ms() as u64 / 3)).await;
                if let Err(error) = self.renew(claimed).await {
                    tracing::warn!(job = %claimed.id, %error, "could not renew a claim");
                }
            }
        };
        let outcome = tokio::select! { outcome = work => outcome, never = renew => never };
        if let Err(error) = outcome
            && !self.stopping.is_cancelled()
            && let Err(error) = self.record_failure(claimed, error).await
        {
            tracing::warn!(job = %claimed.id, %error, "could not record a failure; the claim will expire");
        }
    }

    /// A transaction with the job locked, if the claim still stands.
    pub async fn still_claimed(&self, claimed: &JobRow) -> Result<Option<(Sql, JobRow)>> {
        let mut sql = self.store.write().await?;
        let job = sql.job(&claimed.id).await?.filter(|job| job.claim == claimed.claim);
        Ok(job.map(|job| (sql, job)))
    }

    async fn renew(&self, claimed: &JobRow) -> Result<()> {
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else { return Ok(()) };
        job.claim_until = self.clock.now() + self.claim_ms();
        sql.save_job(&job).await?;
        Ok(sql.commit().await?)
    }

    async fn record_failure(&self, claimed: &JobRow, error: Error) -> Result<()> {
        let Some((mut sql, mut job)) = self.still_claimed(claimed).await? else { return Ok(()) };
        job.failed_attempts += 1;
        if error.is_outage() {
            tracing::warn!(job = %job.id, %error, "waiting for the storage");
            let pause = LONGEST_PAUSE_MS.min(1000 << job.failed_attempts.clamp(0, 16));
            (job.claim, job.claim_until) = (None, job.deadline_at.min(self.clock.now() + pause));
            sql.save_job(&job).await?;
            self.lifecycle.wait_out(&mut sql, &mut job).await?;
        } else {
            let code = if matches!(error.code, Code::StorageFull | Code::StorageDamaged) {
                error.code
            } else {
                Code::Internal
            };
            self.lifecycle.fail_job(&mut sql, &mut job, &code.to_string(), error.detail).await?;
        }
        Ok(sql.commit().await?)
    }
}
