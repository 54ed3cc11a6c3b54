//! The state of one product's collection of results.
//!
//! Each event is a method. A poll is in `offers`, the rest of a lease's life in `leases`, results and decoding in
//! `results`, and a review of who is present in `review`. An event leaves [`Change`]s for the caller to act on.

mod leases;
mod results;

use std::collections::BTreeMap;

pub use self::leases::HeartbeatRefusal;
pub use self::results::ResultStanding;
use super::bindings::Bindings;
use super::budget::{Budget, Successor};
use super::lease::{Lease, LeaseState};
use crate::coding::{self, Demand, Spec};
use crate::protocol::WorkerId;

#[derive(Clone, Debug)]
pub struct Round {
    terms: Terms,
    pub(super) progress: Progress,
    pub(super) has_ended: bool,
    failure: Option<RoundFailure>,
    changes: Vec<Change>,
}

/// What is settled when a round begins.
#[derive(Clone, Debug)]
pub struct Terms {
    /// Every share, in the order of handing out.
    pub order: Vec<usize>,
    /// R: the fewest results to decode from.
    pub threshold: usize,
    /// X: how many workers may pool their shares.
    pub colluding: usize,
    /// What a worker must have, to take a share.
    pub demand: Demand,
    /// Whether A is a stored matrix, whose bindings outlast the round.
    pub is_stored: bool,
    /// How long a lease lasts without a heartbeat.
    pub lease_ms: i64,
    pub started_at: i64,
}

/// What events change. It is all that must be saved, for a round to be resumed.
#[derive(Clone, Debug)]
pub struct Progress {
    pub leases: BTreeMap<WorkerId, Lease>,
    pub results: Vec<AcceptedResult>,
    /// How many results to have before decoding: R, or more if those in hand have proved too few.
    pub needed: usize,
    /// How many times decoding has missed `max_error`.
    pub misses: i64,
    /// How long a share may be held before it gets a backup, once a result has come to judge by.
    pub backup_after_ms: Option<i64>,
    /// `None` if the product cannot be planned again.
    pub budget: Option<Budget>,
}

/// A result that has passed its check.
#[derive(Clone, Debug, PartialEq)]
pub struct AcceptedResult {
    pub worker: WorkerId,
    pub share: usize,
    /// How close it came to failing the check, from 0 to 1.
    pub residual: f64,
    /// Whether it may have spoiled a decoding. Its share is then open again, for another party to redo.
    pub is_doubted: bool,
}

/// What an event has done that matters outside the round.
#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    Granted,
    /// A share may be on offer again.
    Reopened,
    Expired(WorkerId),
    Accepted(WorkerId),
    Rejected(WorkerId),
    /// An accepted result spoiled the product, and counts as rejected after all.
    Outvoted(WorkerId),
    /// A rejection is taken back.
    Pardoned(WorkerId),
}

impl Change {
    /// Whether a lease may have ended, so that a worker who was at its cap could take another.
    pub fn frees_a_worker(&self) -> bool {
        matches!(self, Self::Reopened | Self::Accepted(_))
    }
}

/// Why a round has ended itself.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RoundFailure {
    /// Nobody passed the check, so the fault may be the coordinator's.
    AllRejected { results: usize },
    /// The results in hand miss `max_error`, and no other can come.
    AccuracyMissed { has_doubts: bool },
}

impl Terms {
    pub fn new(plan: &Spec, lease_ms: i64, started_at: i64) -> Result<Self, coding::Error> {
        Ok(Self {
            order: plan.engine()?.order(),
            threshold: plan.threshold,
            colluding: plan.colluding,
            demand: plan.demand()?,
            is_stored: plan.stored.is_some(),
            lease_ms,
            started_at,
        })
    }
}

impl Round {
    pub fn new(terms: Terms, budget: Option<Budget>) -> Self {
        let progress = Progress {
            leases: BTreeMap::new(),
            results: Vec::new(),
            needed: terms.threshold,
            misses: 0,
            backup_after_ms: None,
            budget,
        };
        Self::resume(terms, progress, false)
    }

    pub fn resume(terms: Terms, progress: Progress, has_ended: bool) -> Self {
        Self { terms, progress, has_ended, failure: None, changes: Vec::new() }
    }

    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    pub fn failure(&self) -> Option<RoundFailure> {
        self.failure
    }

    /// The changes since this was last called.
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    pub fn lease(&self, worker: &WorkerId) -> Option<&Lease> {
        self.progress.leases.get(worker)
    }

    pub fn held_leases(&self) -> impl Iterator<Item = &Lease> {
        self.progress.leases.values().filter(|lease| lease.is_held())
    }

    /// How many results are still to come before decoding.
    pub fn lacking(&self) -> usize {
        self.progress.needed.saturating_sub(self.progress.results.len())
    }

    pub fn is_ready_to_decode(&self) -> bool {
        !self.has_ended && self.lacking() == 0
    }

    /// Whether a result for this share would be of use.
    pub fn is_open(&self, share: usize) -> bool {
        !self.has_ended && !self.progress.results.iter().any(|result| result.share == share && !result.is_doubted)
    }

    /// Such shares, in the order of handing out.
    pub fn open_shares(&self) -> Vec<usize> {
        self.terms.order.iter().copied().filter(|&share| self.is_open(share)).collect()
    }

    pub fn successor(&self, bindings: &Bindings) -> Successor {
        self.progress.budget.map_or(Successor::Fixed, |budget| budget.successor(bindings))
    }

    /// Takes back every lease, and wants nothing more.
    pub fn end(&mut self) {
        self.take_back(|_| true);
        self.progress.results.retain(|result| !result.is_doubted);
        self.has_ended = true;
    }

    /// Erases an ended round's record of who did which share.
    pub fn forget_parties(&mut self) {
        self.progress.leases.clear();
        self.progress.results.clear();
    }

    pub(super) fn fail(&mut self, failure: RoundFailure) {
        self.failure = Some(failure);
        self.end();
    }

    pub(super) fn announce(&mut self, change: Change) {
        self.changes.push(change);
    }

    /// Ends those of the held leases that are not wanted any more. Their workers are not at fault.
    fn take_back(&mut self, is_unwanted: impl Fn(&Lease) -> bool) {
        for lease in self.progress.leases.values_mut().filter(|lease| lease.is_held() && is_unwanted(lease)) {
            lease.state = LeaseState::HandedBack;
            self.changes.push(Change::Reopened);
        }
    }
}
