//! The volunteer's loop: lease a share, multiply it, send the result, and do it again.
//!
//! There are two lanes. One takes any work. While that is on a large lease, the other takes small leases, so that they
//! need not wait for it. Each lane has two loops, which take turns to poll and multiply. So one can poll while the
//! other sends the results of a stored matrix's products, and such a product takes a single round trip.

mod batch;
mod cache;
mod download;
mod forgetting;
mod memory;
mod operands;
mod polls;
mod product;
mod task;

use std::time::{Duration, Instant};

use futures_util::future::{join_all, try_join4};
use tokio::sync::{Mutex, watch};
use tokio_util::sync::CancellationToken;

use self::cache::Cache;
pub use self::cache::Folder;
use self::forgetting::forget_periodically;
use self::memory::Memory;
use self::operands::Shapes;
use crate::client::{Backoff, Client, Error, Poll, Result};
use crate::protocol::{Code, Lease, ResultStatus, SMALL_OPERATIONS};

const LONG_POLL: Duration = Duration::from_secs(55);
/// A poll for small work can outlast the large lease that it began beside, by up to this.
const SMALL_WORK_POLL: Duration = Duration::from_secs(5);
/// How long to keep work for a coordinator that is away.
const RETRY_TIME: Duration = Duration::from_secs(3600);
const HAND_BACK_TIMEOUT: Duration = Duration::from_secs(3);

/// During a large lease, the bytes that it leaves for small work.
type Room = Option<u64>;

pub struct Worker {
    pub client: Client,
    pub threads: usize,
    /// The most memory for the work in hand and the shares that are kept.
    pub max_bytes: u64,
    pub cache_dir: Option<Folder>,
    /// Cancel it to stop once the work in hand is done.
    pub finish: CancellationToken,
    /// Cancel it as well to hand that work back.
    pub abandon: CancellationToken,
}

impl Worker {
    /// Runs until it is told to stop, or until the coordinator will not have it.
    pub async fn run(&self) -> Result<()> {
        let memory = Memory::new(self.max_bytes, Cache::new(self.cache_dir.clone()));
        let (room, room_changes) = watch::channel(None);
        let any_lane = Mutex::new(room);
        let small_lane = Mutex::new(room_changes);
        let work = try_join4(
            self.take_any_work(&memory, &any_lane),
            self.take_any_work(&memory, &any_lane),
            self.take_small_work(&memory, &small_lane),
            self.take_small_work(&memory, &small_lane),
        );
        tokio::select! {
            outcome = work => outcome?,
            never = forget_periodically(&self.client, &memory.cache) => match never {},
        };
        self.abandon.run_until_cancelled(memory.cache.finish_saving()).await;
        Ok(())
    }

    async fn take_any_work(&self, memory: &Memory, lane: &Mutex<watch::Sender<Room>>) -> Result<()> {
        let poll = Poll { wait: LONG_POLL, max_bytes: self.max_bytes, max_operations: None };
        let mut setbacks = Backoff::new();
        loop {
            let room = lane.lock().await;
            room.send_replace(None);
            let Some(answer) = self.finish.run_until_cancelled(self.poll(poll)).await else { return Ok(()) };
            let leases = answer?;
            let Some(first) = leases.first() else { continue };
            room.send_replace(self.room_beside(first));
            self.serve(&leases, memory, self.threads, Box::new(room), &mut setbacks).await?;
        }
    }

    /// A poll is not broken off when the large work ends, since a lease may be on its way in the answer.
    async fn take_small_work(&self, memory: &Memory, lane: &Mutex<watch::Receiver<Room>>) -> Result<()> {
        let mut setbacks = Backoff::new();
        loop {
            let mut room = lane.lock().await;
            let poll = async {
                let bytes = room.wait_for(Option::is_some).await.ok().and_then(|bytes| *bytes);
                let Some(max_bytes) = bytes else { return Ok(Vec::new()) };
                self.poll(Poll { wait: SMALL_WORK_POLL, max_bytes, max_operations: Some(SMALL_OPERATIONS) }).await
            };
            let Some(answer) = self.finish.run_until_cancelled(poll).await else { return Ok(()) };
            let leases = answer?;
            if !leases.is_empty() {
                // With more threads, it could queue behind the large product in a pool that they share.
                self.serve(&leases, memory, 1, Box::new(room), &mut setbacks).await?;
            }
        }
    }

    /// `None` unless the lease is large. A coordinator that sends no `operations` would ignore `max_operations`.
    fn room_beside(&self, lease: &Lease) -> Room {
        lease.operations.filter(|&operations| operations > SMALL_OPERATIONS)?;
        self.max_bytes.checked_sub(Shapes::of(lease)?.memory_needed())
    }

    /// Does the work, or hands back what has failed and pauses. The lane's other loop goes on when `turn` is dropped.
    async fn serve(
        &self,
        leases: &[Lease],
        memory: &Memory,
        threads: usize,
        turn: Box<dyn Send + '_>,
        setbacks: &mut Backoff,
    ) -> Result<()> {
        let started = Instant::now();
        let mut turn = Some(turn);
        let work = self.work_on(leases, memory, threads, || drop(turn.take()));
        let outcome = self.abandon.run_until_cancelled(work).await;
        let outcome = outcome.unwrap_or_else(|| Err(Error::Local("told to stop".into())));
        let verdicts = outcome.unwrap_or_else(|error| vec![Err(error); leases.len()]);

        let mut failures = Vec::new();
        for (lease, verdict) in leases.iter().zip(verdicts) {
            match verdict {
                Ok(status) => log_done(lease, status, started),
                Err(error) if is_unwanted(&error) => log_done(lease, ResultStatus::NotNeeded, started),
                Err(error) if is_final(&error) => return Err(error),
                Err(error) => failures.push((lease, error)),
            }
        }
        join_all(failures.iter().map(|(lease, error)| self.hand_back(lease, error))).await;
        match failures.first() {
            Some((_, error)) => {
                self.finish.run_until_cancelled(tokio::time::sleep(setbacks.pause_after(error))).await;
            }
            None => *setbacks = Backoff::new(),
        }
        Ok(())
    }

    async fn hand_back(&self, lease: &Lease, cause: &Error) {
        tracing::warn!(lease = %lease.id, "handing the share back: {cause}");
        let _ = tokio::time::timeout(HAND_BACK_TIMEOUT, self.client.delete("leases", &lease.id)).await;
    }
}

fn log_done(lease: &Lease, status: ResultStatus, started: Instant) {
    let seconds = started.elapsed().as_secs_f32();
    match lease.a.cache_key {
        // There may be hundreds of these in a second.
        Some(_) => tracing::debug!(lease = %lease.id, ?status, seconds, "done"),
        None => tracing::info!(lease = %lease.id, ?status, seconds, "done"),
    }
}

fn is_unwanted(error: &Error) -> bool {
    error.is(Code::NotNeeded) || error.is(Code::NotFound)
}

/// Whether the token is of no more use.
fn is_final(error: &Error) -> bool {
    error.is(Code::Unauthenticated) || error.is(Code::WrongRole)
}
