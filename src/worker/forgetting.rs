//! Drops the kept shares that the coordinator no longer wants, from memory and from `--cache-dir`.

use std::collections::HashSet;
use std::convert::Infallible;
use std::time::Duration;

use super::cache::{Cache, label};
use crate::client::{Client, Error, Result};
use crate::protocol::Code;

const PERIOD: Duration = Duration::from_secs(10);
/// An older coordinator has no such route, and logs each request for it. It may be upgraded, though.
const PERIOD_AFTER_NOT_FOUND: Duration = Duration::from_secs(300);
/// A lease may be waiting for the answer, and can do without it.
const TIMEOUT: Duration = Duration::from_secs(3);

pub(super) async fn forget_periodically(client: &Client, cache: &Cache) -> Infallible {
    loop {
        let is_older = forget_unwanted(client, cache).await.is_err_and(|error| error.is(Code::NotFound));
        tokio::time::sleep(if is_older { PERIOD_AFTER_NOT_FOUND } else { PERIOD }).await;
    }
}

/// If it fails, everything is kept.
pub(super) async fn forget_unwanted(client: &Client, cache: &Cache) -> Result<()> {
    // A share that arrives after the question may be missing from the answer, so these are listed first.
    let mut names = cache.names().await;
    if names.is_empty() {
        return Ok(());
    }
    let keys = tokio::time::timeout(TIMEOUT, client.wanted_shares()).await.map_err(|_| Error::Stalled(TIMEOUT))??;
    let wanted: HashSet<_> = keys.iter().map(|key| label(key)).collect();
    names.retain(|name| !wanted.contains(&name.key));
    if !names.is_empty() {
        tracing::info!(count = names.len(), "dropping shares that are no longer wanted");
        cache.remove(names).await;
    }
    Ok(())
}
