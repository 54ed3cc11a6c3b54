//! What time, rather than a request, sets off: expiry, deadlines, retention, and taking up encoding and decoding.

pub mod outages;
mod readiness;
pub mod review;
mod sweep;

use std::sync::Arc;
use std::time::Duration;

use self::outages::DatabaseWatch;
use self::readiness::LastProof;
use self::review::{REVIEW_EVERY, ReviewState};
use super::admission::Admission;
use super::encodings::{Encodings, Watch};
use super::error::unless_full;
use super::jobs::{Coder, Jobs};
use super::leases::Leases;
use super::open_matrices::OpenMatrices;
use super::presence::PUBLISH_EVERY;
use super::rounds::Rounds;
use super::workers::Workers;
use super::{Context, Error, Result, lock};
use crate::protocol::JobState;
use crate::store::Event;

/// How often to look for new due times. A lease is set at least this far ahead, so none is missed.
const BUSY_TICK: Duration = Duration::from_secs(1);
const IDLE_TICK: Duration = Duration::from_secs(5);
/// What cannot be done yet stays due, and is tried no more often than this.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const SIGHTINGS_EVERY: Duration = Duration::from_secs(20);
const REFILL_EVERY: Duration = Duration::from_secs(5);
const SWEEP_EVERY: Duration = Duration::from_secs(3600);
/// Synchronous products are short, so their rounds are reviewed more often than jobs' are.
const REVIEW_IN_MEMORY_EVERY: Duration = Duration::from_millis(200);

pub struct Upkeep {
    pub(super) context: Arc<Context>,
    pub(super) rounds: Arc<Rounds>,
    pub(super) admission: Arc<Admission>,
    pub(super) open_matrices: Arc<OpenMatrices>,
    pub(super) encodings: Arc<Encodings>,
    pub(super) jobs: Arc<Jobs>,
    pub(super) coder: Arc<Coder>,
    pub(super) leases: Arc<Leases>,
    pub(super) workers: Arc<Workers>,
    pub(super) last_proof: LastProof,
}

impl Upkeep {
    /// Recovers from whatever stopped the last process. A full disk does not stop it, so that the owner can free some.
    pub async fn recover(&self) -> Result<()> {
        let store = &self.context.store;
        unless_full(store.probe().await.map_err(Error::from))?;
        if store.is_exclusive() {
            unless_full(self.resume_jobs().await)?;
        }
        self.sweep(store.is_exclusive()).await?;
        store.reserve.refill().await;
        Ok(())
    }

    /// Without this, the last process's claims and leases run out by themselves.
    async fn resume_jobs(&self) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        sql.release_claims("").await?;
        for id in sql.unfinished_job_ids().await? {
            let Some(mut job) = sql.job(&id).await? else { continue };
            job.round.rebase_leases(self.context.now());
            sql.save_job(&mut job).await?;
        }
        Ok(sql.commit().await?)
    }

    /// Leaves unfinished encoding and decoding to the next coordinator, and closes the store.
    pub async fn stop(&self) -> Result<()> {
        self.context.stopping.cancel();
        let store = &self.context.store;
        let room = store.reserve.make_room().await;
        let outcome = self.write_last_records().await;
        store.close().await;
        drop(room);
        store.reserve.refill().await;
        outcome
    }

    async fn write_last_records(&self) -> Result<()> {
        self.rounds.return_unspent_columns().await?;
        self.workers.record_sightings().await?;
        self.rounds.write_counts().await?;
        let mut sql = self.context.store.write().await?;
        sql.release_claims(&self.context.instance).await?;
        sql.raise_after_commit(Event::Upkeep);
        Ok(sql.commit().await?)
    }

    /// Runs until the coordinator stops.
    pub async fn run(self: Arc<Self>) {
        let publish_presence = async {
            if !self.context.store.is_exclusive() {
                every(PUBLISH_EVERY, || self.context.presence.publish(&self.context.store)).await;
            }
        };
        let refill_reserve = || async {
            self.context.store.reserve.refill().await;
            Ok(())
        };
        let all = async {
            tokio::join!(
                self.keep_tending(),
                self.keep_reviewing(),
                self.keep_matrices_alive(),
                publish_presence,
                every(REVIEW_IN_MEMORY_EVERY, || self.rounds.review_in_memory()),
                every(SIGHTINGS_EVERY, || self.workers.record_sightings()),
                every(BUSY_TICK, || self.rounds.write_counts()),
                every(SIGHTINGS_EVERY, || self.open_matrices.close_deleted()),
                every(SIGHTINGS_EVERY, || self.rounds.forget_columns_of_deleted_matrices()),
                every(REFILL_EVERY, refill_reserve),
                every(outages::WATCH_EVERY, || self.watch_blobs()),
                every(SWEEP_EVERY, || self.sweep(false))
            )
        };
        self.context.stopping.run_until_cancelled(all).await;
    }

    async fn keep_tending(&self) {
        let mut wake_ups = self.context.store.events.subscribe(Event::Upkeep);
        let mut woken = true;
        let mut database = DatabaseWatch::new();
        loop {
            let pause = database.guard(self, self.tend_if_due(woken)).await.unwrap_or_else(|error| {
                tracing::warn!(%error, "could not look after the jobs");
                IDLE_TICK
            });
            woken = tokio::time::timeout(pause, wake_ups.changed()).await.is_ok();
        }
    }

    async fn keep_reviewing(&self) {
        let mut state = ReviewState::default();
        loop {
            tokio::time::sleep(REVIEW_EVERY).await;
            let is_idle = lock(&self.leases.idle_at).is_some();
            if !is_idle && let Err(error) = self.review_jobs(&mut state).await {
                tracing::warn!(%error, "could not review the running jobs");
                // Workers could not poll either, so they get their full time to return.
                state = ReviewState::default();
                tokio::time::sleep(IDLE_TICK).await;
            }
        }
    }

    async fn keep_matrices_alive(&self) {
        let mut wake_ups = self.context.store.events.subscribe(Event::Renewal);
        let mut watch = Watch::default();
        loop {
            let _ = tokio::time::timeout(BUSY_TICK, wake_ups.changed()).await;
            if let Err(error) = self.encodings.tend(&mut watch).await {
                tracing::warn!(%error, "could not look after the stored matrices");
                // Workers could not poll either, so they get their full time to return.
                watch = Watch::default();
                tokio::time::sleep(IDLE_TICK).await;
            }
        }
    }

    /// Does whatever has come due, and says how long to pause.
    pub async fn tend_if_due(&self, woken: bool) -> Result<Duration> {
        if !woken {
            let (busy, due) = self.next_due().await?;
            if due > self.context.now() {
                return Ok(self.pause_until(due, busy));
            }
        }
        self.coder.take_up_claims().await?;
        self.end_what_is_overdue().await?;
        let (busy, due) = self.next_due().await?;
        Ok(self.pause_until(due, busy))
    }

    /// Notes on the way whether the service is idle.
    async fn next_due(&self) -> Result<(bool, i64)> {
        let offers = *self.context.store.events.subscribe(Event::Work).borrow();
        let (busy, due) = self.context.store.read().await?.next_due().await?;
        *lock(&self.leases.idle_at) = (!busy).then_some(offers);
        Ok((busy, due))
    }

    fn pause_until(&self, due: i64, busy: bool) -> Duration {
        let left = Duration::from_millis(due.saturating_sub(self.context.now()).max(0) as u64);
        left.clamp(SHORTEST_PAUSE, if busy { BUSY_TICK } else { IDLE_TICK })
    }

    pub async fn end_what_is_overdue(&self) -> Result<()> {
        let now = self.context.now();
        let overdue = self.context.store.read().await?.overdue_jobs(now).await?;
        for id in overdue {
            let mut sql = self.context.store.write().await?;
            let Some(mut job) = sql.job(&id).await? else { continue };
            if job.times.purge_at.is_some_and(|at| at <= now) {
                self.jobs.purge(&mut sql, job).await?;
                sql.commit().await?;
                continue;
            }
            job.round.expire_leases(now);
            if matches!(job.state, JobState::Encoding | JobState::Running) && job.times.deadline_at <= now {
                self.jobs.fail_at_deadline(&mut sql, &mut job).await?;
            }
            self.rounds.commit(sql, &mut job).await?;
        }
        Ok(())
    }
}

async fn every<Task: Future<Output = Result<()>>>(period: Duration, task: impl Fn() -> Task) {
    loop {
        tokio::time::sleep(period).await;
        task().await.unwrap_or_else(log_failure);
    }
}

fn log_failure(error: Error) {
    tracing::warn!(%error, "upkeep failed, and will be tried again");
}
