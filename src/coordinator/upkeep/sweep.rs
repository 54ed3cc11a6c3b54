//! Erases the blobs that a crash left without a row.

use std::collections::HashMap;
use std::time::Duration;

use super::Upkeep;
use crate::coordinator::Result;
use crate::store::parse_key;

/// No upload that is still going to be committed is this old.
const ABANDONED_AFTER: Duration = Duration::from_secs(86_400);

impl Upkeep {
    /// `alone` promises that nothing is being written, here or by another coordinator. Without that promise, a blob
    /// is kept as long as some transaction could still come to name it.
    pub async fn sweep(&self, alone: bool) -> Result<()> {
        let grace = if alone { Duration::ZERO } else { ABANDONED_AFTER };
        self.context.store.blobs.require_stamp().await?;
        self.context.store.blobs.sweep_staging(grace).await?;
        // Blobs are listed before rows are read, so a blob that is named by then is seen to be.
        let blobs = self.context.store.blobs.list().await?;
        let mut sql = self.context.store.read().await?;
        // This comes first, so that the product of a job that counts as ended is among the named.
        let jobs = sql.all_job_states().await?;
        let ended: HashMap<_, _> = jobs.into_iter().map(|(id, state)| (id.to_string(), state.has_ended())).collect();
        let named = sql.named_blobs().await?;
        drop(sql);

        let is_orphan = |key: &str, age: Duration| match parse_key(key) {
            Some((job_id, kind)) if !named.contains(key) => match ended.get(job_id) {
                Some(&ended) => alone || ended || kind == "input",
                None => age >= grace,
            },
            _ => false,
        };
        let orphans: Vec<_> = blobs.into_iter().filter(|(key, age)| is_orphan(key, *age)).map(|(key, _)| key).collect();
        if !orphans.is_empty() {
            tracing::info!(count = orphans.len(), "erasing orphaned blobs");
        }
        self.context.store.blobs.erase(orphans).await;
        Ok(())
    }
}
