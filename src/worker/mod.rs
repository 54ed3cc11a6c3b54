//! The volunteer's loop: lease a share, multiply it, send the result, and do it again.
//!
//! While that loop is on a large lease, a second one takes small leases, so that they need not wait for it.

mod cache;
mod download;
mod memory;
mod operands;
mod polls;
mod product;
mod task;

use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::cache::Cache;
pub use self::cache::Folder;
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
        tokio::try_join!(self.take_any_work(&memory, room), self.take_small_work(&memory, room_changes))?;
        self.abandon.run_until_cancelled(memory.cache.finish_saving()).await;
        Ok(())
    }

    /// During a large lease, `room` has the bytes that it leaves for small work.
    async fn take_any_work(&self, memory: &Memory, room: watch::Sender<Option<u64>>) -> Result<()> {
        let poll = Poll { wait: LONG_POLL, max_bytes: self.max_bytes, max_operations: None };
        let mut setbacks = Backoff::new();
        while let Some(answer) = self.finish.run_until_cancelled(self.poll(poll)).await {
            let Some(lease) = answer? else { continue };
            room.send_replace(self.room_beside(&lease));
            let outcome = self.work_unless_abandoned(&lease, memory, self.threads).await;
            room.send_replace(None);
            self.settle(&lease, outcome, &mut setbacks).await?;
        }
        Ok(())
    }

    /// A poll is not broken off when the large work ends, since a lease may be on its way in the answer.
    async fn take_small_work(&self, memory: &Memory, mut room: watch::Receiver<Option<u64>>) -> Result<()> {
        let mut setbacks = Backoff::new();
        loop {
            let poll = async {
                let bytes = room.wait_for(Option::is_some).await.ok().and_then(|bytes| *bytes);
                let Some(max_bytes) = bytes else { return Ok(None) };
                self.poll(Poll { wait: SMALL_WORK_POLL, max_bytes, max_operations: Some(SMALL_OPERATIONS) }).await
            };
            let Some(answer) = self.finish.run_until_cancelled(poll).await else { return Ok(()) };
            let Some(lease) = answer? else { continue };
            // With more threads, it could queue behind the large product in a pool that they share.
            let outcome = self.work_unless_abandoned(&lease, memory, 1).await;
            self.settle(&lease, outcome, &mut setbacks).await?;
        }
    }

    /// `None` unless the lease is large. A coordinator that sends no `operations` would ignore `max_operations`.
    fn room_beside(&self, lease: &Lease) -> Option<u64> {
        lease.operations.filter(|&operations| operations > SMALL_OPERATIONS)?;
        self.max_bytes.checked_sub(Shapes::of(lease)?.memory_needed())
    }

    async fn work_unless_abandoned(&self, lease: &Lease, memory: &Memory, threads: usize) -> Result<ResultStatus> {
        let started = Instant::now();
        let outcome = self.abandon.run_until_cancelled(self.work_on(lease, memory, threads)).await;
        let status = outcome.ok_or_else(|| Error::Local("told to stop".into()))??;
        let seconds = started.elapsed().as_secs_f32();
        match lease.a.cache_key {
            // There may be hundreds of these in a second.
            Some(_) => tracing::debug!(lease = %lease.id, ?status, seconds, "done"),
            None => tracing::info!(lease = %lease.id, ?status, seconds, "done"),
        }
        Ok(status)
    }

    /// Hands back a lease that failed, and pauses.
    async fn settle(&self, lease: &Lease, outcome: Result<ResultStatus>, setbacks: &mut Backoff) -> Result<()> {
        match outcome {
            Ok(_) => *setbacks = Backoff::new(),
            Err(error) if is_final(&error) => return Err(error),
            Err(error) => {
                tracing::warn!(lease = %lease.id, "handing the share back: {error}");
                let _ = tokio::time::timeout(HAND_BACK_TIMEOUT, self.client.delete("leases", &lease.id)).await;
                self.finish.run_until_cancelled(tokio::time::sleep(setbacks.pause_after(&error))).await;
            }
        }
        Ok(())
    }
}

/// Whether the token is of no more use.
fn is_final(error: &Error) -> bool {
    error.is(Code::Unauthenticated) || error.is(Code::WrongRole)
}
