//! Jobs as their owner sees them. `intake` admits them, and `coder` encodes and decodes them.

mod coder;
pub mod inputs;
mod intake;
pub mod planning;
mod products;
mod views;
mod waiting;

use std::time::Duration;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub use self::coder::{Coder, Encoded};
pub use self::inputs::Upload;
pub use self::intake::{Admission, Intake, earlier_job};
pub use self::waiting::Crew;
use super::lifecycle::existing_job;
use super::lifecycle::setbacks::OUTAGE_NOTE;
use super::metrics::Metrics;
use super::{Clock, Lifecycle, Listing, Memory, Presence, Result};
use crate::protocol::{Job, JobId, JobState, Page};
use crate::store::{Event, JobRow, Sql, Store};

pub struct Jobs {
    pub store: Store,
    pub clock: Clock,
    pub metrics: Arc<Metrics>,
    pub presence: Arc<Presence>,
    pub memory: Arc<Memory>,
    pub lifecycle: Arc<Lifecycle>,
    pub stopping: CancellationToken,
}

impl Jobs {
    pub async fn job(&self, id: &JobId) -> Result<Job> {
        let mut sql = self.store.read().await?;
        let job = existing_job(&mut sql, id).await?;
        self.job_view(&mut sql, job, &mut None).await
    }

    /// The job as soon as it has ended, or as it stands after `wait`.
    pub async fn wait_for_job(&self, id: &JobId, wait: Duration) -> Result<Job> {
        let (mut endings, deadline) =
            (self.store.events.subscribe(Event::JobEnded), tokio::time::Instant::now() + wait);
        while !wait.is_zero() && !existing_job(&mut self.store.read().await?, id).await?.state.has_ended() {
            tokio::select! {
                _ = endings.changed() => {}
                () = tokio::time::sleep_until(deadline) => break,
                () = self.stopping.cancelled() => break,
            }
        }
        self.job(id).await
    }

    pub async fn jobs(&self, listing: Listing<JobState>) -> Result<Page<Job>> {
        let mut sql = self.store.read().await?;
        let mut rows = sql.jobs_before(listing.before, listing.state, listing.limit as i64 + 1).await?;
        let mut page = Page { next: listing.trim(&mut rows, |job| job.seq), items: Vec::new() };
        let mut crew = None;
        for job in rows {
            page.items.push(self.job_view(&mut sql, job, &mut crew).await?);
        }
        Ok(page)
    }

    /// A job that has already ended stays as it is.
    pub async fn cancel_job(&self, id: &JobId) -> Result<Job> {
        let mut sql = self.store.write().await?;
        let mut job = existing_job(&mut sql, id).await?;
        if !job.state.has_ended() {
            self.lifecycle.end_job(&mut sql, &mut job, JobState::Cancelled).await?;
        }
        sql.commit().await?;
        self.job(id).await
    }

    pub async fn delete_job(&self, id: &JobId) -> Result<()> {
        let mut sql = self.store.write().await?;
        let mut job = existing_job(&mut sql, id).await?;
        self.lifecycle.erase_data(&mut sql, &mut job).await?;
        sql.delete_job(id).await?;
        Ok(sql.commit().await?)
    }

    pub async fn fail_at_deadline(&self, sql: &mut Sql, job: &mut JobRow) -> Result<()> {
        self.lifecycle.fail_if_only_rejected(sql, job).await?;
        if job.state.has_ended() {
            return Ok(());
        }
        let Job { progress, waiting_for, .. } = self.job_view(sql, job.clone(), &mut None).await?;
        let cause = waiting_for.map_or_else(String::new, |cause| format!(". It was waiting for {cause}"));
        let met_outage = job.notes.0.iter().any(|note| note == OUTAGE_NOTE);
        let advice = if met_outage {
            "the coordinator's storage was unavailable for part of that time"
        } else if job.sealed == 1 {
            "its shares could go only to their holders on record"
        } else {
            "add workers, or raise deadline_seconds"
        };
        let detail =
            format!("the deadline passed with {} of {} results; {advice}{cause}", progress.accepted, progress.needed);
        self.lifecycle.fail_job(sql, job, "deadline_exceeded", detail).await
    }
}
