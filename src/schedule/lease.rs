//! One party's right to work on its share in one round. A party that takes its share again renews the same lease.

use serde::{Deserialize, Serialize};

use super::capacity::Capacity;
use crate::protocol::{LeaseId, WorkerId};

/// A party that has let a share go this many times is no longer counted on, though it may keep trying.
pub(super) const TRIES: i64 = 3;

#[derive(Clone, Debug, PartialEq)]
pub struct Lease {
    pub id: LeaseId,
    pub worker: WorkerId,
    pub share: usize,
    pub state: LeaseState,
    /// How many times the party has taken it.
    pub grants: i64,
    pub granted_at: i64,
    pub expires_at: i64,
    /// When the party may take it again, after letting go.
    pub retry_at: i64,
    /// What the worker offered when it asked.
    pub capacity: Capacity,
    /// Of the poll that it answered, so that a repeat of that poll gets the same lease.
    pub idempotency_key: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LeaseState {
    Held,
    /// It ran out. The worker can still deliver, or lease the same share again.
    Expired,
    /// It was handed back, or is not wanted for now. The worker can do the same.
    #[serde(rename = "returned")]
    HandedBack,
    Accepted,
    Rejected,
}

display_as_serialized!(LeaseState);

impl Lease {
    pub fn is_held(&self) -> bool {
        self.state == LeaseState::Held
    }

    /// Whether the worker has let go of the share, and could take it again.
    pub fn is_idle(&self) -> bool {
        matches!(self.state, LeaseState::Expired | LeaseState::HandedBack)
    }

    /// Whether the worker has had its verdict, and can add nothing more.
    pub fn is_settled(&self) -> bool {
        matches!(self.state, LeaseState::Accepted | LeaseState::Rejected)
    }

    /// Whether its worker has lied, or keeps dropping the share.
    pub fn is_unreliable(&self) -> bool {
        match self.state {
            LeaseState::Held => self.grants > TRIES,
            LeaseState::Expired | LeaseState::HandedBack => self.grants >= TRIES,
            LeaseState::Accepted => false,
            LeaseState::Rejected => true,
        }
    }

    /// Whether this is the lease that a poll with this key was given, and it is still held.
    pub fn answers(&self, idempotency_key: Option<&str>) -> bool {
        self.is_held() && idempotency_key.is_some() && self.idempotency_key.as_deref() == idempotency_key
    }

    /// The pause before the party may take it again doubles each time, so that it cannot keep the share from others.
    pub(super) fn let_go(&mut self, state: LeaseState, now: i64) {
        let setbacks = self.grants - i64::from(state == LeaseState::HandedBack);
        self.state = state;
        self.retry_at = now + 1000 * ((1 << setbacks.clamp(0, 6)) - 1);
    }
}
