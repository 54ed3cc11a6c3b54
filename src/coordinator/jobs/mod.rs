//! Jobs as their owner sees them. `intake` reads and plans them, and `coder` encodes and decodes them.

mod coder;
mod intake;
mod products;
mod setup;
mod views;

use std::sync::Arc;
use std::time::Duration;

pub use self::coder::Coder;
pub use self::intake::Intake;
pub use self::setup::{adopt_plan, adopt_shares, new_job, storage_needed};
use super::rounds::setbacks::OUTAGE_NOTE;
use super::rounds::waiting::WorkerDirectory;
use super::rounds::{Rounds, existing_job};
use super::{Context, Error, Listing, Result};
use crate::protocol::{self, Failure, JobId, JobState, Page};
use crate::store::{Encoding, Event, Job, Sql};

pub struct Jobs {
    pub(super) context: Arc<Context>,
    pub(super) rounds: Arc<Rounds>,
}

impl Jobs {
    pub async fn job(&self, id: &JobId) -> Result<protocol::Job> {
        let mut sql = self.context.store.read().await?;
        let job = existing_job(&mut sql, id).await?;
        self.view(&mut sql, &job, &mut WorkerDirectory::default()).await
    }

    /// The job as soon as it has ended, or as it stands after `wait`.
    pub async fn wait_for_job(&self, id: &JobId, wait: Duration) -> Result<protocol::Job> {
        let mut endings = self.context.store.events.subscribe(Event::JobEnded);
        let deadline = tokio::time::Instant::now() + wait;
        while !wait.is_zero() && !self.state(id).await?.has_ended() {
            tokio::select! {
                _ = endings.changed() => {}
                () = tokio::time::sleep_until(deadline) => break,
                () = self.context.stopping.cancelled() => break,
            }
        }
        self.job(id).await
    }

    async fn state(&self, id: &JobId) -> Result<JobState> {
        self.context.store.read().await?.job_state(id).await?.ok_or_else(|| Error::not_found("job"))
    }

    pub async fn jobs(&self, listing: Listing<JobState>) -> Result<Page<protocol::Job>> {
        let mut sql = self.context.store.read().await?;
        let mut jobs = sql.jobs_before(listing.before, listing.state, listing.limit as i64 + 1).await?;
        let mut page = Page { next: listing.trim(&mut jobs, |job| job.seq), items: Vec::new() };
        let mut directory = WorkerDirectory::default();
        for job in &jobs {
            page.items.push(self.view(&mut sql, job, &mut directory).await?);
        }
        Ok(page)
    }

    /// A job that has already ended stays as it is.
    pub async fn cancel_job(&self, id: &JobId) -> Result<protocol::Job> {
        self.rounds.change_unfinished(id, |job| self.rounds.end(job, JobState::Cancelled)).await?;
        self.job(id).await
    }

    pub async fn delete_job(&self, id: &JobId) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        let job = existing_job(&mut sql, id).await?;
        self.rounds.delete(&mut sql, job).await?;
        Ok(sql.commit().await?)
    }

    /// For a locked job that is still waiting for results. The caller saves it.
    pub async fn fail_at_deadline(&self, sql: &mut Sql, job: &mut Job) -> Result<()> {
        job.round.fail_if_only_rejected();
        if job.round.failure().is_some() {
            return Ok(());
        }
        let protocol::Job { progress, waiting_for, .. } = self.view(sql, job, &mut WorkerDirectory::default()).await?;
        let cause = waiting_for.map_or_else(String::new, |cause| format!(". It was waiting for {cause}"));
        let advice = if job.notes.iter().any(|note| note == OUTAGE_NOTE) {
            "the coordinator's storage was unavailable for part of that time"
        } else if job.encoding.bindings.is_sealed {
            "its shares could go only to their holders on record"
        } else {
            "add workers, or raise deadline_seconds"
        };
        let detail =
            format!("the deadline passed with {} of {} results; {advice}{cause}", progress.accepted, progress.needed);
        self.rounds.fail(job, Failure::new(Failure::DEADLINE_EXCEEDED, detail));
        Ok(())
    }

    /// Ends a locked job's retention: nothing is left of it but its own row, and of a temporary job not even that.
    pub async fn purge(&self, sql: &mut Sql, mut job: Job) -> Result<()> {
        if job.request.is_temporary {
            return self.rounds.delete(sql, job).await;
        }
        sql.withdraw_shares(&mut job).await?;
        sql.forget_withdrawn_leases(&job.id).await?;
        job.outcome.accepted_shares.extend(job.round.progress().results.iter().map(|result| result.share));
        job.round.forget_parties();
        job.let_go_of_blobs();
        job.encoding = Encoding::planned(job.encoding.plan);
        job.times.purge_at = None;
        Ok(sql.save_job(&mut job).await?)
    }
}
