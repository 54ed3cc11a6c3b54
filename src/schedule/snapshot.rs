//! All that the policy knows of a job's current encoding. Times are in milliseconds.

use serde::{Deserialize, Serialize};

pub const NEVER: i64 = i64::MAX;
/// A party that has let a share go this many times is no longer counted on, though it may keep trying.
const TRIES: i64 = 3;

#[derive(Clone, Debug)]
pub struct Snapshot {
    pub now: i64,
    pub lease_ms: i64,
    /// How long a share may be held before it gets a backup, if any result has come to judge by.
    pub backup_after_ms: Option<i64>,
    /// How many results to have before decoding.
    pub needed: usize,
    /// How many of those are still to come.
    pub lacking: usize,
    /// The shares that want a result, in the order of handing out.
    pub open: Vec<usize>,
    pub bindings: Vec<Binding>,
    /// How many present workers have enough memory and have seen no share.
    pub spare: usize,
    pub successor: Successor,
    /// Whether decoding has been tried, and has missed `max_error`.
    pub missed_accuracy: bool,
    /// Whether A is a stored matrix. Its holders are then among the bindings, as if they had handed their shares back.
    pub is_stored: bool,
    /// Whether the encoding is older than a restore. A party with no binding may then have seen a share, and gets none.
    pub is_sealed: bool,
}

/// A party, and the one share that it can do.
#[derive(Clone, Copy, Debug)]
pub struct Binding {
    pub share: usize,
    pub state: LeaseState,
    pub grants: i64,
    pub granted_at: i64,
    /// When it may have the share again.
    pub retry_at: i64,
    /// Whether it is present, with enough memory.
    pub present: bool,
}

impl Binding {
    /// Whether it has lied, or keeps dropping its share. A new plan does not count on such a party.
    pub fn has_let_the_job_down(&self) -> bool {
        match self.state {
            LeaseState::Held => self.grants > TRIES,
            LeaseState::Expired | LeaseState::Returned => self.grants >= TRIES,
            LeaseState::Accepted => false,
            LeaseState::Rejected => true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LeaseState {
    Held,
    /// It ran out. The worker can still deliver, or lease the same share again.
    Expired,
    /// It was handed back, or is not wanted for now. The worker can do the same.
    Returned,
    Accepted,
    Rejected,
}

display_as_serialized!(LeaseState);

impl LeaseState {
    /// Whether the worker has let go of the share, and could take it again.
    pub fn is_idle(self) -> bool {
        matches!(self, Self::Expired | Self::Returned)
    }

    /// Whether the worker has had its verdict, and can add nothing more.
    pub fn is_settled(self) -> bool {
        matches!(self, Self::Accepted | Self::Rejected)
    }
}

/// Whether another encoding can follow this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Successor {
    Possible,
    BudgetSpent,
    /// The owner chose the code or the number of workers, or the inputs are gone.
    Fixed,
}

impl Successor {
    /// A job with zero leakage can always afford another encoding.
    pub fn new(may_plan_again: bool, can_afford_it: bool) -> Self {
        match may_plan_again {
            true if can_afford_it => Self::Possible,
            true => Self::BudgetSpent,
            false => Self::Fixed,
        }
    }
}

impl Snapshot {
    pub fn bound_to(&self, share: usize) -> impl Iterator<Item = &Binding> {
        self.bindings.iter().filter(move |binding| binding.share == share)
    }

    /// Whether this party can be expected to deliver. Every way of stalling ends that in a bounded time.
    pub fn counts_on(&self, binding: &Binding) -> bool {
        // Its time to come back starts when the last party that could keep it waiting lets go.
        let rivals = self.bound_to(binding.share).filter(|rival| rival.grants <= TRIES);
        let is_in_time = || self.now < rivals.map(|rival| rival.retry_at).fold(0, i64::max) + self.lease_ms;
        let may_return = binding.state.is_idle() && binding.present && is_in_time();
        (binding.state == LeaseState::Held || may_return) && !binding.has_let_the_job_down()
    }

    /// Whether someone bound to the share can be expected to deliver it.
    pub fn is_covered(&self, share: usize) -> bool {
        self.bound_to(share).any(|binding| self.counts_on(binding))
    }
}
