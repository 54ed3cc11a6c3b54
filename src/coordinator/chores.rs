//! What time, rather than a request, sets off: expiry, deadlines, retention, and taking up encoding and decoding.

use std::sync::Arc;
use std::time::Duration;

use super::{Coordinator, Result, lock};
use crate::protocol::JobState;
use crate::store::Event;

/// How often to look for new due times. A lease or a retry is set at least this far ahead, so none is missed.
const BUSY_TICK: Duration = Duration::from_secs(1);
const IDLE_TICK: Duration = Duration::from_secs(5);
/// A chore that cannot be done yet stays due, and is tried no more often than this.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const SIGHTINGS_EVERY: Duration = Duration::from_secs(20);
const SWEEP_EVERY: Duration = Duration::from_secs(3600);

impl Coordinator {
    /// Runs until the coordinator stops.
    pub async fn run_chores(self: Arc<Self>) {
        let tend = async {
            let (mut chores, mut since) = (self.store.events.subscribe(Event::Chore), self.clock.now());
            let mut woken = true;
            loop {
                let pause = self.tend_if_due(woken, &mut since).await.unwrap_or_else(|error| {
                    tracing::warn!(%error, "could not look after the jobs");
                    IDLE_TICK
                });
                woken = tokio::time::timeout(pause, chores.changed()).await.is_ok();
            }
        };
        let all = async {
            tokio::join!(
                tend,
                every(SIGHTINGS_EVERY, || self.record_sightings()),
                every(SWEEP_EVERY, || self.sweep(false))
            )
        };
        self.stopping.run_until_cancelled(all).await;
    }

    /// Does whatever has come due, and says how long to pause. `since` is when that was last done.
    pub(super) async fn tend_if_due(self: &Arc<Self>, woken: bool, since: &mut i64) -> Result<Duration> {
        let now = self.clock.now();
        // The clock may have been set back.
        *since = now.min(*since);
        if !woken {
            let (busy, due) = self.next_due(*since).await?;
            if due > now {
                return Ok(self.pause_until(due, busy));
            }
        }
        self.take_up_claims().await?;
        self.end_what_is_overdue().await?;
        if self.store.read().await?.offers_ripened(*since, now).await? {
            self.store.events.raise(Event::Work);
        }
        *since = now;
        let (busy, due) = self.next_due(now).await?;
        Ok(self.pause_until(due, busy))
    }

    /// Notes on the way whether the service is idle.
    async fn next_due(&self, since: i64) -> Result<(bool, i64)> {
        let offers = *self.store.events.subscribe(Event::Work).borrow();
        let (busy, due) = self.store.read().await?.next_due(since).await?;
        *lock(&self.idle_at) = (!busy).then_some(offers);
        Ok((busy, due))
    }

    fn pause_until(&self, due: i64, busy: bool) -> Duration {
        let left = Duration::from_millis(due.saturating_sub(self.clock.now()).max(0) as u64);
        left.clamp(SHORTEST_PAUSE, if busy { BUSY_TICK } else { IDLE_TICK })
    }

    pub(super) async fn end_what_is_overdue(&self) -> Result<()> {
        let now = self.clock.now();
        let overdue = self.store.read().await?.overdue_jobs(now).await?;
        for id in overdue {
            let mut sql = self.store.write().await?;
            let Some(mut job) = sql.job(&id).await? else { continue };
            self.expire_leases(&mut sql, &job).await?;
            if matches!(job.state, JobState::Encoding | JobState::Running) && job.deadline_at <= now {
                self.fail_if_only_rejected(&mut sql, &mut job).await?;
                if !job.state.has_ended() {
                    let (accepted, needed) = (sql.accepted_shares(&id).await?, job.needed);
                    let detail = format!(
                        "the deadline passed with {accepted} of {needed} results; add workers, or raise deadline_seconds"
                    );
                    self.fail_job(&mut sql, &mut job, "deadline_exceeded", detail).await?;
                }
            }
            if job.purge_at.is_some_and(|at| at <= now) {
                self.erase_data(&mut sql, &mut job).await?;
                sql.save_job(&job).await?;
            }
            sql.commit().await?;
        }
        Ok(())
    }
}

async fn every<Chore: Future<Output = Result<()>>>(period: Duration, chore: impl Fn() -> Chore) {
    loop {
        tokio::time::sleep(period).await;
        if let Err(error) = chore().await {
            tracing::warn!(%error, "a chore failed, and will be tried again");
        }
    }
}
