//! Which party has which share of one encoding. A binding is for life.

use std::collections::{BTreeMap, BTreeSet};

use crate::protocol::WorkerId;

#[derive(Clone, Debug, Default)]
pub struct Bindings {
    shares: BTreeMap<WorkerId, usize>,
    /// Those who let a product time out while they held its lease, and have delivered nothing since. It is not saved.
    stalled: BTreeSet<WorkerId>,
    /// Whether bindings may be missing, as they are after a backup is restored. Nobody new can then be bound.
    pub is_sealed: bool,
}

impl Bindings {
    pub fn share_of(&self, worker: &WorkerId) -> Option<usize> {
        self.shares.get(worker).copied()
    }

    /// A party that is bound already keeps the share that it has.
    pub fn bind(&mut self, worker: WorkerId, share: usize) {
        self.shares.entry(worker).or_insert(share);
    }

    /// Takes in what another copy of the same bindings knows.
    pub fn merge(&mut self, other: &Self) {
        for (worker, share) in other.iter() {
            self.bind(worker.clone(), share);
        }
        self.is_sealed |= other.is_sealed;
    }

    /// In the order of the workers' ids.
    pub fn iter(&self) -> impl Iterator<Item = (&WorkerId, usize)> {
        self.shares.iter().map(|(worker, &share)| (worker, share))
    }

    pub fn holders_of(&self, share: usize) -> impl Iterator<Item = &WorkerId> {
        self.iter().filter(move |&(_, own)| own == share).map(|(worker, _)| worker)
    }

    pub fn has_stalled(&self, worker: &WorkerId) -> bool {
        self.stalled.contains(worker)
    }

    pub fn note_stall(&mut self, worker: &WorkerId) {
        self.stalled.insert(worker.clone());
    }

    pub fn note_delivery(&mut self, worker: &WorkerId) {
        self.stalled.remove(worker);
    }

    /// Whether it is certain that no share has left the coordinator.
    pub fn is_unseen(&self) -> bool {
        self.shares.is_empty() && !self.is_sealed
    }
}
