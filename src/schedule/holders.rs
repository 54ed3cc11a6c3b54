//! Whether a stored matrix's holder can still be counted on.
//!
//! A binding is for life, so a spare worker that takes over a share is used up for good. That is worth it only if the
//! holder is absent, failing or making no progress. One that is busy with other work is making progress.

use super::lease::Lease;
use super::outlook::{Outlook, Party};
use super::round::{Round, Terms};

impl Terms {
    /// Workers send a heartbeat every third of a lease, so after this long one has gone missing.
    pub(super) fn missed_heartbeat_ms(&self) -> i64 {
        self.lease_ms * 2 / 5
    }

    /// How long a holder may show no progress. It is a little longer, so that one who has restarted gets in first.
    pub fn patience_ms(&self) -> i64 {
        self.lease_ms / 2
    }

    /// When the lease was granted, or last extended.
    fn last_heard(&self, lease: &Lease) -> i64 {
        lease.expires_at - self.lease_ms
    }
}

impl Outlook<'_> {
    pub(super) fn holder_makes_progress(&self, holder: &Party) -> bool {
        let terms = self.round.terms();
        let is_recent = |time: i64| self.now < time + terms.patience_ms();
        match holder.lease.filter(|lease| lease.is_held()) {
            // Its heartbeats have led to nothing before, so they are no sign of progress now.
            Some(lease) if self.bindings.has_stalled(holder.worker) => is_recent(lease.granted_at),
            Some(lease) => is_recent(terms.last_heard(lease)),
            None => {
                let is_on_its_way = self.present.busy.contains(holder.worker) || is_recent(self.may_start_at(holder));
                holder.is_idle() && holder.is_able && is_on_its_way
            }
        }
    }

    /// Whether a holder asks for work while its lease goes without heartbeats, as it does after it was killed.
    pub(super) fn has_lost_its_lease(&self, holder: &Party) -> bool {
        let terms = self.round.terms();
        let is_neglected = |lease: &Lease| self.now >= terms.last_heard(lease) + terms.missed_heartbeat_ms();
        terms.is_stored && holder.lease.is_some_and(|lease| lease.is_held() && is_neglected(lease))
    }
}

impl Round {
    /// The leases that have been held for long, with no result.
    pub fn stalled_leases(&self, now: i64) -> impl Iterator<Item = &Lease> {
        self.held_leases().filter(move |lease| now >= lease.granted_at + self.terms().patience_ms())
    }
}
