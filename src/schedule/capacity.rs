//! What workers can take on, and who is present.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};

use crate::coding::{Demand, ShareKind};
use crate::protocol::WorkerId;

/// The memory that a worker offers for each kind of share. It is zero for a kind that the worker cannot multiply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Capacity {
    floats: u64,
    residues: u64,
}

impl Capacity {
    pub fn new(memory: u64, takes_residues: bool) -> Self {
        Self { floats: memory, residues: if takes_residues { memory } else { 0 } }
    }

    /// Machines that share a token can take whatever any of them can.
    pub fn or(self, other: Self) -> Self {
        Self { floats: self.floats.max(other.floats), residues: self.residues.max(other.residues) }
    }

    pub fn memory(self, kind: ShareKind) -> u64 {
        match kind {
            ShareKind::Floats => self.floats,
            ShareKind::Residues => self.residues,
        }
    }

    pub fn meets(self, demand: Demand) -> bool {
        self.memory(demand.kind) >= demand.bytes
    }
}

#[derive(Clone, Debug, Default)]
pub struct PresentWorkers {
    pub capacities: HashMap<WorkerId, Capacity>,
    /// Those of them who are at work on a lease, or have only just finished one.
    pub busy: HashSet<WorkerId>,
    /// Whether others may be present too, so that nobody should be taken for absent.
    pub is_incomplete: bool,
}

impl PresentWorkers {
    pub fn unknown() -> Self {
        Self { is_incomplete: true, ..Self::default() }
    }

    pub fn add(&mut self, worker: WorkerId, capacity: Capacity) {
        let known = self.capacities.entry(worker).or_default();
        *known = known.or(capacity);
    }

    pub fn contains(&self, worker: &WorkerId) -> bool {
        self.capacities.contains_key(worker)
    }

    /// Whether the worker is present, and can take such a share.
    pub fn is_able(&self, worker: &WorkerId, demand: Demand) -> bool {
        self.capacities.get(worker).is_some_and(|capacity| capacity.meets(demand))
    }

    pub fn count_able(&self, demand: Demand) -> usize {
        self.capacities.values().filter(|capacity| capacity.meets(demand)).count()
    }

    /// The memory of each worker that can multiply this kind of share.
    pub fn memories(&self, kind: ShareKind) -> Vec<u64> {
        self.capacities.values().map(|capacity| capacity.memory(kind)).filter(|&memory| memory > 0).collect()
    }
}
