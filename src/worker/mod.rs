//! The volunteer's loop: lease a share, multiply it, send the result, and do it again.

mod cache;
mod download;
mod operands;
mod product;
mod task;

use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use self::cache::Cache;
pub use self::cache::Folder;
use crate::client::{Backoff, Client, Error, Result};
use crate::protocol::{Code, Lease, random_hex};

const LONG_POLL: Duration = Duration::from_secs(55);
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
        let mut setbacks = Backoff::new();
        let mut cache = Cache::new(self.cache_dir.clone());
        while let Some(lease) = self.finish.run_until_cancelled(self.next_lease()).await {
            let lease = lease?;
            let started = Instant::now();
            let error = match self.abandon.run_until_cancelled(self.work_on(&lease, &mut cache)).await {
                Some(Ok(status)) => {
                    let seconds = started.elapsed().as_secs_f32();
                    match lease.a.cache_key {
                        // There may be hundreds of these in a second.
                        Some(_) => tracing::debug!(lease = %lease.id, ?status, seconds, "done"),
                        None => tracing::info!(lease = %lease.id, ?status, seconds, "done"),
                    }
                    setbacks = Backoff::new();
                    continue;
                }
                Some(Err(error)) if is_final(&error) => return Err(error),
                Some(Err(error)) => error,
                None => Error::Local("told to stop".into()),
            };
            tracing::warn!(lease = %lease.id, "handing the share back: {error}");
            let _ = tokio::time::timeout(HAND_BACK_TIMEOUT, self.client.delete("leases", &lease.id)).await;
            self.finish.run_until_cancelled(tokio::time::sleep(setbacks.pause_after(&error))).await;
        }
        self.abandon.run_until_cancelled(cache.finish_saving()).await;
        Ok(())
    }

    /// Waits through trouble on the network, through restarts of the coordinator, and for the owner's approval.
    async fn next_lease(&self) -> Result<Lease> {
        // One key throughout, so that a lease whose answer was lost is found again.
        let key = random_hex();
        let mut backoff = Backoff::new();
        loop {
            // After trouble, a request that does not wait shows at once whether it is over.
            let wait = if backoff.has_logged() { Duration::ZERO } else { LONG_POLL };
            let started = Instant::now();
            let outcome = self.client.lease(wait, self.max_bytes, &key).await;
            if outcome.is_ok() && std::mem::replace(&mut backoff, Backoff::new()).has_logged() {
                tracing::info!("connected; waiting for work");
            }
            let pause = match outcome {
                Ok(Some(lease)) => return Ok(lease),
                // A coordinator that answers at once must not set us spinning.
                Ok(None) => wait.min(Duration::from_secs(1)).saturating_sub(started.elapsed()),
                Err(error) if is_refusal(&error) || matches!(error, Error::Local(_)) => return Err(error),
                Err(error) => {
                    backoff.log_cause(&error);
                    let pause = backoff.pause_after(&error);
                    if error.is(Code::ApprovalPending) { pause.min(Duration::from_secs(3)) } else { pause }
                }
            };
            tokio::time::sleep(pause).await;
        }
    }
}

/// Whether the token is of no more use.
fn is_final(error: &Error) -> bool {
    error.is(Code::Unauthenticated) || error.is(Code::WrongRole)
}

/// Whether the coordinator itself says no, in a way that neither time nor the owner will change.
fn is_refusal(error: &Error) -> bool {
    let up_to_the_owner = error.is(Code::ApprovalPending) || error.is(Code::WorkerSuspended);
    matches!(error, Error::Refused { problem, .. } if problem.status < 500) && !error.is_transient() && !up_to_the_owner
}
