//! Whether this coordinator should be sent requests. Anyone may ask, so the writes that prove it are rationed.

use std::sync::Arc;
use std::time::Duration;

use super::Upkeep;
use super::outages::within;
use crate::coordinator::{Error, Result};
use crate::protocol::Code;
use crate::store::detached;

const PROOF_LASTS_MS: i64 = 5000;
/// `sdmm health` waits a little longer than this.
const PATIENCE: Duration = Duration::from_secs(4);

/// When writing was last tried, and how that went.
pub type LastProof = Arc<tokio::sync::Mutex<Option<(i64, Result<()>)>>>;

impl Upkeep {
    /// Fails unless the database and the blob store answer now, and both took a write in the last few seconds.
    pub async fn ready(&self) -> Result<()> {
        if self.context.stopping.is_cancelled() {
            return Err(Error::new(Code::Overloaded, "the coordinator is shutting down"));
        }
        within(PATIENCE, async {
            self.context.store.read().await?.ping().await?;
            self.context.store.blobs.require_stamp().await?;
            self.prove_writable().await
        })
        .await
    }

    async fn prove_writable(&self) -> Result<()> {
        let mut last = self.last_proof.clone().lock_owned().await;
        if let Some((at, outcome)) = &*last
            && (0..PROOF_LASTS_MS).contains(&(self.context.now() - at))
        {
            return outcome.clone();
        }
        // Detached, or a caller could get a write for each request by hanging up.
        let context = self.context.clone();
        detached(async move {
            let outcome = context.store.probe().await.map_err(Error::from);
            *last = Some((context.now(), outcome.clone()));
            outcome
        })
        .await
    }
}
