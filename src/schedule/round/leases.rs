//! A lease after it is granted: heartbeats, handing back, and the passing of time.

use super::{Change, Round, Terms};
use crate::protocol::WorkerId;
use crate::schedule::lease::{Lease, LeaseState};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HeartbeatRefusal {
    /// The worker should drop the work.
    NotNeeded,
    /// The lease cannot be extended, but a result still counts.
    Expired,
}

impl Terms {
    /// Heartbeats cannot keep the lease beyond this time.
    pub fn hold_until(&self, lease: &Lease, max_hold: u16) -> i64 {
        lease.granted_at + self.lease_ms * i64::from(max_hold)
    }
}

impl Round {
    /// Extends a lease, to at most `max_hold` times its length.
    ///
    /// One that has run out is revived, unless somebody else has taken its share or its worker `is_at_cap` of leases.
    pub fn heartbeat(
        &mut self,
        worker: &WorkerId,
        max_hold: u16,
        is_at_cap: bool,
        now: i64,
    ) -> Result<Lease, HeartbeatRefusal> {
        let lease = self.lease(worker).ok_or(HeartbeatRefusal::NotNeeded)?;
        if !self.is_open(lease.share) || lease.is_settled() || lease.state == LeaseState::HandedBack {
            return Err(HeartbeatRefusal::NotNeeded);
        }
        let hold_until = self.terms.hold_until(lease, max_hold);
        let is_taken = self.held_leases().any(|other| other.share == lease.share);
        let cannot_revive = lease.state == LeaseState::Expired && (is_taken || is_at_cap);
        if now >= hold_until || cannot_revive {
            return Err(HeartbeatRefusal::Expired);
        }
        let expires_at = hold_until.min(now + self.terms.lease_ms);
        let extended = Lease { state: LeaseState::Held, expires_at, ..lease.clone() };
        self.progress.leases.insert(worker.clone(), extended.clone());
        Ok(extended)
    }

    /// Does nothing to a lease that is not held.
    pub fn hand_back(&mut self, worker: &WorkerId, now: i64) {
        if let Some(lease) = self.progress.leases.get_mut(worker).filter(|lease| lease.is_held()) {
            lease.let_go(LeaseState::HandedBack, now);
            self.changes.push(Change::Reopened);
        }
    }

    /// Ends the leases whose time is up.
    pub fn expire_leases(&mut self, now: i64) {
        for lease in self.progress.leases.values_mut().filter(|lease| lease.is_held() && lease.expires_at <= now) {
            lease.let_go(LeaseState::Expired, now);
            self.changes.push(Change::Expired(lease.worker.clone()));
            self.changes.push(Change::Reopened);
        }
    }

    /// Makes the held leases as if they had been granted now, so that an outage takes no time from a worker.
    pub fn restart_leases(&mut self, now: i64) {
        for lease in self.progress.leases.values_mut().filter(|lease| lease.is_held()) {
            lease.granted_at = now;
            lease.expires_at = now + self.terms.lease_ms;
        }
    }

    /// Pulls in the times that lie further ahead than is possible, as they do after the clock was set back.
    pub fn rebase_leases(&mut self, now: i64) {
        let latest_expiry = now + self.terms.lease_ms;
        for lease in self.progress.leases.values_mut() {
            if !lease.is_settled() && lease.expires_at > latest_expiry {
                lease.granted_at = now;
                lease.retry_at = now;
                lease.expires_at = latest_expiry;
            }
        }
    }
}
