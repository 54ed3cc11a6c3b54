//! Which share a worker gets when it polls, if any.
//!
//! A newcomer can do any share and a bound party only its own. So newcomers go first to the shares that nobody else
//! will do, which keeps the matching as large as it can be.

use super::bindings::Bindings;
use super::budget::Successor;
use super::capacity::{Capacity, PresentWorkers};
use super::lease::{Lease, LeaseState};
use super::outlook::{Outlook, Party};
use super::round::{Change, Round};
use crate::coding::Demand;
use crate::protocol::{LeaseId, WorkerId};

const NEVER: i64 = i64::MAX;

/// A worker's request for work.
#[derive(Clone)]
pub struct Poll {
    pub worker: WorkerId,
    pub capacity: Capacity,
    pub idempotency_key: Option<String>,
    /// Set by a worker that is busy, and has time only for work that is this small.
    pub max_operations: Option<u64>,
    /// For its lease, if it has had none in that round.
    pub lease_id: LeaseId,
}

impl Poll {
    pub fn suits(&self, demand: Demand) -> bool {
        self.capacity.meets(demand) && self.max_operations.is_none_or(|most| demand.operations <= most)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Offer {
    Granted(Lease),
    /// The round wants this newcomer for this share. Record that binding durably, and then poll again.
    Bind(usize),
    Nothing,
}

/// Why a share wants a newcomer, the most pressing first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Want {
    /// Nobody has seen it.
    Unbound,
    /// Those bound to it have had their verdicts.
    NobodyLeft,
    /// Those bound to it have gone or keep stalling, but might yet deliver.
    Abandoned,
    /// It was let go by a party that is expected to take it again.
    Idle,
    /// It is held, but for long.
    Backup,
}

impl Round {
    /// A lease is only ever granted on the share that `bindings` has for the party.
    ///
    /// `present` matters only if [`Round::needs_presence`] says so.
    pub fn poll(&mut self, bindings: &Bindings, poll: &Poll, present: &PresentWorkers, now: i64) -> Offer {
        if !poll.suits(self.terms().demand) {
            return Offer::Nothing;
        }
        let outlook = Outlook::new(self, bindings, present, now);
        match outlook.parties.iter().find(|party| *party.worker == poll.worker) {
            Some(own) if outlook.offers_own_share(own) => {
                let share = own.share;
                Offer::Granted(self.grant(poll, share, now))
            }
            Some(_) => Offer::Nothing,
            None => outlook.offer_to_newcomer().map_or(Offer::Nothing, Offer::Bind),
        }
    }

    /// Whether the answer to this worker's poll depends on who else is present, which is costly to find out.
    pub fn needs_presence(&self, bindings: &Bindings, worker: &WorkerId) -> bool {
        bindings.share_of(worker).is_none() && !self.has_unbound_share(bindings)
    }

    /// Whether a share that nobody has seen wants a result. A newcomer gets it whoever else is present.
    pub fn has_unbound_share(&self, bindings: &Bindings) -> bool {
        self.open_shares().into_iter().any(|share| bindings.holders_of(share).next().is_none())
    }

    /// Nothing is offered to anyone before this time, unless the leases or the results change.
    pub fn next_offer_at(&self) -> i64 {
        self.open_shares().into_iter().map(|share| self.joinable_at(share)).min().unwrap_or(NEVER)
    }

    /// When one more worker may start on the share.
    fn joinable_at(&self, share: usize) -> i64 {
        let terms = self.terms();
        let working = self.held_leases().filter(|lease| lease.share == share && !lease.is_unreliable());
        let starts: Vec<_> = working.map(|lease| lease.granted_at).collect();
        // A backup uses up a worker that could replace a vanished one, so it waits until few results are lacking.
        let is_nearly_done = self.lacking() <= (self.progress.needed / 8).max(1);
        let backup_at = match starts[..] {
            [] => 0,
            [only] if is_nearly_done => only + self.progress.backup_after_ms.unwrap_or(terms.lease_ms),
            _ => NEVER,
        };
        match starts.iter().max() {
            // From then on its holders may turn out to be making no progress.
            Some(latest) if terms.is_stored => backup_at.min(latest + terms.missed_heartbeat_ms()),
            _ => backup_at,
        }
    }

    fn grant(&mut self, poll: &Poll, share: usize, now: i64) -> Lease {
        let earlier = self.lease(&poll.worker);
        let lease = Lease {
            id: earlier.map_or(&poll.lease_id, |lease| &lease.id).clone(),
            worker: poll.worker.clone(),
            share,
            state: LeaseState::Held,
            grants: earlier.map_or(0, |lease| lease.grants) + 1,
            granted_at: now,
            expires_at: now + self.terms().lease_ms,
            retry_at: 0,
            capacity: poll.capacity,
            idempotency_key: poll.idempotency_key.clone(),
        };
        self.progress.leases.insert(poll.worker.clone(), lease.clone());
        self.announce(Change::Granted);
        lease
    }
}

impl Outlook<'_> {
    /// Whether one of these workers would get a share if it polled now. Time or a departure can bring that about.
    pub fn has_offer_for(&self, workers: &PresentWorkers) -> bool {
        let demand = self.round.terms().demand;
        let to_bound_party =
            self.parties.iter().any(|own| workers.is_able(own.worker, demand) && self.offers_own_share(own));
        to_bound_party || (self.newcomers_among(workers) > 0 && self.offer_to_newcomer().is_some())
    }

    /// The share for a worker that has seen none.
    pub fn offer_to_newcomer(&self) -> Option<usize> {
        if self.bindings.is_sealed {
            return None;
        }
        let joinable = self.open.iter().copied().filter(|&share| self.round.joinable_at(share) <= self.now);
        let wanted = joinable.map(|share| (self.want(share), share));
        let allowed = wanted.filter(|&(want, _)| self.is_worth_a_newcomer(want));
        allowed.min_by_key(|&(want, _)| want).map(|(_, share)| share)
    }

    /// Giving a party its own share takes nothing from the matching.
    fn offers_own_share(&self, own: &Party) -> bool {
        let is_wanted = self.open.contains(&own.share) && self.round.joinable_at(own.share) <= self.now;
        let is_ready = own.is_idle() && own.lease.is_none_or(|lease| lease.retry_at <= self.now);
        is_wanted && (is_ready || self.has_lost_its_lease(own))
    }

    fn want(&self, share: usize) -> Want {
        let want_of = |party: &Party| match self.counts_on(party) {
            true if party.holds_its_lease() => Want::Backup,
            true => Want::Idle,
            false if party.lease.is_some_and(Lease::is_settled) => Want::NobodyLeft,
            false => Want::Abandoned,
        };
        self.bound_to(share).map(want_of).max().unwrap_or(Want::Unbound)
    }

    fn is_worth_a_newcomer(&self, want: Want) -> bool {
        let is_stored = self.round.terms().is_stored;
        match want {
            Want::Unbound | Want::NobodyLeft => true,
            // A copy of a stored share is for good, so none is made for want of a holder that may be there after all.
            Want::Abandoned => !(is_stored && self.present.is_incomplete),
            Want::Idle => !is_stored && self.can_afford_a_double(),
            Want::Backup => !is_stored,
        }
    }

    /// Whether two present workers may be bound to one share, when a replacement is left for every other result.
    ///
    /// Replacements can leave too. A job that was promised to any 2X + 1 workers, and cannot be planned again, might
    /// then be left with two of them on the same share.
    fn can_afford_a_double(&self) -> bool {
        let lacking = self.round.lacking();
        let is_safe = lacking == 1 || self.successor() != Successor::BudgetSpent;
        self.spares() >= lacking && is_safe
    }
}
