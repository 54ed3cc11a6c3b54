//! A round at one moment, seen together with its bindings and who is present: whom it can count on, and for how much.

use super::bindings::Bindings;
use super::budget::Successor;
use super::capacity::PresentWorkers;
use super::lease::{Lease, TRIES};
use super::round::Round;
use crate::protocol::WorkerId;

pub struct Outlook<'a> {
    pub round: &'a Round,
    pub bindings: &'a Bindings,
    pub present: &'a PresentWorkers,
    pub now: i64,
    /// The shares that want a result, in the order of handing out.
    pub open: Vec<usize>,
    pub parties: Vec<Party<'a>>,
}

/// A worker, and the one share that it can do.
#[derive(Clone, Copy)]
pub struct Party<'a> {
    pub worker: &'a WorkerId,
    pub share: usize,
    /// `None` for a stored matrix's holder that has not asked for this product.
    pub lease: Option<&'a Lease>,
    /// Whether it is present, with enough memory.
    pub is_able: bool,
}

impl Party<'_> {
    pub fn holds_its_lease(&self) -> bool {
        self.lease.is_some_and(Lease::is_held)
    }

    /// Whether it is not working on its share, and could start.
    pub fn is_idle(&self) -> bool {
        self.lease.is_none_or(Lease::is_idle)
    }

    pub fn is_unreliable(&self) -> bool {
        self.lease.is_some_and(Lease::is_unreliable)
    }
}

impl<'a> Outlook<'a> {
    pub fn new(round: &'a Round, bindings: &'a Bindings, present: &'a PresentWorkers, now: i64) -> Self {
        let party = |(worker, share)| Party {
            worker,
            share,
            lease: round.lease(worker),
            is_able: present.is_able(worker, round.terms().demand),
        };
        Self { round, bindings, present, now, open: round.open_shares(), parties: bindings.iter().map(party).collect() }
    }

    pub fn bound_to(&self, share: usize) -> impl Iterator<Item = &Party<'a>> {
        self.parties.iter().filter(move |party| party.share == share)
    }

    /// How many present workers have enough memory, and could still be bound to any share.
    pub fn spares(&self) -> usize {
        self.newcomers_among(self.present)
    }

    pub(super) fn newcomers_among(&self, workers: &PresentWorkers) -> usize {
        if self.bindings.is_sealed {
            return 0;
        }
        let demand = self.round.terms().demand;
        workers.count_able(demand) - self.parties.iter().filter(|party| workers.is_able(party.worker, demand)).count()
    }

    /// Whether this party can be expected to deliver. Every way of stalling ends that in a bounded time.
    pub fn counts_on(&self, party: &Party) -> bool {
        if self.round.terms().is_stored {
            return !party.is_unreliable() && self.holder_makes_progress(party);
        }
        let may_return = || party.is_idle() && party.is_able && self.now < self.return_deadline(party.share);
        !party.is_unreliable() && (party.holds_its_lease() || may_return())
    }

    /// A party's time to come back starts when the last one that could keep it waiting lets go.
    fn return_deadline(&self, share: usize) -> i64 {
        let rivals = self.bound_to(share).filter(|rival| rival.lease.is_none_or(|lease| lease.grants <= TRIES));
        rivals.map(|rival| self.may_start_at(rival)).fold(0, i64::max) + self.round.terms().lease_ms
    }

    /// When an idle party may take its share.
    pub(super) fn may_start_at(&self, party: &Party) -> i64 {
        party.lease.map_or(self.round.terms().started_at, |lease| lease.retry_at)
    }

    /// Whether someone bound to the share can be expected to deliver it.
    pub fn is_covered(&self, share: usize) -> bool {
        self.bound_to(share).any(|party| self.counts_on(party))
    }

    /// How many more results the present workers can deliver: the size of the largest matching.
    pub fn reach(&self) -> usize {
        let covered = self.open.iter().filter(|&&share| self.is_covered(share)).count();
        self.open.len().min(covered + self.spares())
    }

    pub fn is_stuck(&self) -> bool {
        self.reach() < self.round.lacking()
    }

    pub fn successor(&self) -> Successor {
        self.round.successor(self.bindings)
    }
}
