//! Asks the coordinator for a lease, until it gives an answer.

use std::time::{Duration, Instant};

use super::Worker;
use crate::client::{Backoff, Error, Poll, Result};
use crate::protocol::{Code, Lease, random_hex};

impl Worker {
    /// Waits through trouble on the network, through restarts of the coordinator, and for the owner's approval.
    ///
    /// An empty list means that no lease was granted, so the caller need not ask again.
    pub(super) async fn poll(&self, poll: Poll) -> Result<Vec<Lease>> {
        // One key throughout, so that a lease whose answer was lost is found again.
        let key = random_hex();
        let mut backoff = Backoff::new();
        loop {
            // After trouble, a request that does not wait shows at once whether it is over.
            let wait = if backoff.has_logged() { Duration::ZERO } else { poll.wait };
            let started = Instant::now();
            match self.client.lease(Poll { wait, ..poll }, &key).await {
                Ok(leases) => {
                    if backoff.has_logged() {
                        tracing::info!("connected; waiting for work");
                    }
                    if leases.is_empty() {
                        // A coordinator that answers at once must not set us spinning.
                        tokio::time::sleep(wait.min(Duration::from_secs(1)).saturating_sub(started.elapsed())).await;
                    }
                    return Ok(leases);
                }
                Err(error) if is_refusal(&error) || matches!(error, Error::Local(_)) => return Err(error),
                Err(error) => {
                    backoff.log_cause(&error);
                    let pause = backoff.pause_after(&error);
                    let pause = if error.is(Code::ApprovalPending) { pause.min(Duration::from_secs(3)) } else { pause };
                    tokio::time::sleep(pause).await;
                }
            }
        }
    }
}

/// Whether the coordinator itself says no, in a way that neither time nor the owner will change.
fn is_refusal(error: &Error) -> bool {
    let up_to_the_owner = error.is(Code::ApprovalPending) || error.is(Code::WorkerSuspended);
    matches!(error, Error::Refused { problem, .. } if problem.status < 500) && !error.is_transient() && !up_to_the_owner
}
