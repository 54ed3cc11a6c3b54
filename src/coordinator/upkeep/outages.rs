//! Notices outages of the blob store and the database that no request reports.

use std::time::{Duration, Instant};

use super::Upkeep;
use crate::coordinator::{Error, Result};
use crate::protocol::Code;

pub const WATCH_EVERY: Duration = Duration::from_secs(5);
/// A store that says nothing for this long is out. It is longer than any pause between rounds of upkeep.
const SILENCE: Duration = Duration::from_secs(10);

impl Upkeep {
    /// Notices a store that hangs, which no transfer lasts long enough to report.
    pub async fn watch_blobs(&self) -> Result<()> {
        let unfinished = self.context.store.read().await?.unfinished_job_ids().await?;
        if unfinished.is_empty() {
            return Ok(());
        }
        let Err(error) = within(SILENCE, async { Ok(self.context.store.blobs.require_stamp().await?) }).await else {
            return Ok(());
        };
        tracing::warn!(%error, "jobs are waiting for the blob store");
        for id in unfinished {
            self.rounds.change_unfinished(&id, |job| self.rounds.wait_out(job)).await?;
        }
        Ok(())
    }
}

/// No heartbeat is recorded while the database is out, so afterwards leases start again before any can expire.
pub struct DatabaseWatch {
    answered_at: Instant,
    failed: bool,
}

impl DatabaseWatch {
    pub fn new() -> Self {
        Self { answered_at: Instant::now(), failed: false }
    }

    /// Runs `work`, having first made up for any outage since it last ran.
    pub async fn guard<T>(&mut self, upkeep: &Upkeep, work: impl Future<Output = Result<T>>) -> Result<T> {
        let outcome = async {
            self.catch_up(upkeep).await?;
            work.await
        };
        let outcome = outcome.await;
        self.failed = outcome.as_ref().is_err_and(Error::is_outage);
        outcome
    }

    async fn catch_up(&mut self, Upkeep { context, rounds, .. }: &Upkeep) -> Result<()> {
        let store = &context.store;
        // A database that hangs gives no error. It holds this up instead, and shows in the time that has passed.
        store.read().await?.ping().await?;
        if self.failed || self.answered_at.elapsed() > SILENCE {
            let unfinished = store.read().await?.unfinished_job_ids().await?;
            for id in unfinished {
                rounds.change_unfinished(&id, |job| job.round.restart_leases(context.now())).await?;
            }
            tracing::info!("the database answers again, and held leases start afresh");
        }
        self.answered_at = Instant::now();
        Ok(())
    }
}

/// Takes a long silence for an outage.
pub async fn within(limit: Duration, work: impl Future<Output = Result<()>>) -> Result<()> {
    let silent = |_| Error::new(Code::StoreUnavailable, format!("the storage did not answer within {limit:?}"));
    tokio::time::timeout(limit, work).await.map_err(silent)?
}
