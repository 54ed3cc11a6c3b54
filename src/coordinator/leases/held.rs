//! The leases that a worker holds, and how they count against `--max-leases`.

use std::collections::HashSet;

use super::Leases;
use crate::coordinator::Result;
use crate::protocol::WorkerId;
use crate::schedule::Lease;
use crate::store::Sql;

pub(super) struct HeldLeases {
    pub leases: Vec<Lease>,
    pub is_at_cap: bool,
}

impl Leases {
    pub(super) async fn held_by(&self, sql: &mut Sql, worker: &WorkerId) -> Result<HeldLeases> {
        Ok(self.held_beside(sql.leases_held_by(worker).await?, worker))
    }

    /// Adds the leases of synchronous products. Those that answered one poll are a batch, and count as one.
    pub(super) fn held_beside(&self, of_jobs: Vec<Lease>, worker: &WorkerId) -> HeldLeases {
        let in_memory = self.context.sync_products.held_leases(|lease| lease.worker == *worker);
        let mut keys = HashSet::new();
        let starts_a_batch = |lease: &&Lease| lease.idempotency_key.clone().is_none_or(|key| keys.insert(key));
        let count = of_jobs.len() + in_memory.iter().filter(starts_a_batch).count();
        let mut leases = of_jobs;
        leases.extend(in_memory);
        HeldLeases { leases, is_at_cap: count >= self.context.limits.max_leases.into() }
    }
}
