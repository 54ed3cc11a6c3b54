//! A job's rows, put as the scheduling policy wants them.

use crate::coordinator::Result;
use crate::protocol::{LeaseId, WorkerId};
use crate::schedule::{Binding, LeaseState, Snapshot, Successor};
use crate::store::{JobRow, LeaseRow, Roll, Sql};

#[derive(Clone)]
pub struct Ledger {
    /// In step with the snapshot's bindings.
    pub leases: Vec<LeaseRow>,
    pub snapshot: Snapshot,
    /// How many results are in hand, the doubted ones included.
    pub results: usize,
    /// The δ that another encoding could spend.
    pub budget: f64,
    worker_bytes: u64,
    is_modular: bool,
}

impl Ledger {
    /// As if no worker were present. Follow it with [`Ledger::attend`] if that matters.
    pub async fn load(sql: &mut Sql, job: &JobRow, now: i64) -> Result<Self> {
        let (open, leases) = (sql.open_shares(&job.id).await?, sql.leases_of_job(&job.id).await?);
        let mut ledger = Self::new(job, open, leases, now);
        if let Some(matrix_id) = &job.matrix_id {
            ledger.add_holders(job, sql.holders(matrix_id).await?);
        }
        Ok(ledger)
    }

    pub fn new(job: &JobRow, open: Vec<usize>, leases: Vec<LeaseRow>, now: i64) -> Self {
        let results = job.plan.0.shares.saturating_sub(open.len()) + job.files.0.doubted.len();
        // An encoding that nobody has seen has leaked nothing. Of a sealed one, we cannot tell.
        let is_unseen = leases.is_empty() && job.sealed == 0;
        let budget = job.leakage_left + if is_unseen { job.plan.0.spent_leakage() } else { 0.0 };
        let snapshot = Snapshot {
            now,
            lease_ms: job.lease_ms,
            backup_after_ms: job.backup_after_ms,
            needed: job.needed as usize,
            lacking: (job.needed as usize).saturating_sub(results),
            open,
            bindings: leases.iter().map(binding).collect(),
            spare: 0,
            successor: Successor::new(may_plan_again(job), budget > 0.0 || job.is_modular()),
            missed_accuracy: job.redo_rounds > 0,
            is_stored: job.matrix_id.is_some(),
            is_sealed: job.sealed == 1,
        };
        Self { leases, snapshot, results, budget, worker_bytes: job.worker_bytes as u64, is_modular: job.is_modular() }
    }

    /// Binds those of the stored matrix's holders that have had no lease on this job, and takes them to be present.
    pub fn add_holders(&mut self, job: &JobRow, holders: Vec<(WorkerId, i64)>) {
        for (worker_id, share) in holders {
            if self.own(&worker_id).is_none() {
                self.record(LeaseRow {
                    id: LeaseId::random(),
                    job_id: job.id.clone(),
                    worker_id,
                    share,
                    state: LeaseState::Returned,
                    idempotency_key: None,
                    grants: 0,
                    granted_at: job.created_at,
                    expires_at: job.created_at,
                    retry_at: job.created_at,
                    max_bytes: 0,
                    modular: 0,
                });
            }
        }
    }

    pub fn own(&self, worker_id: &WorkerId) -> Option<(&LeaseRow, &Binding)> {
        self.parties().find(|(lease, _)| lease.worker_id == *worker_id)
    }

    /// Takes note of who is present.
    pub fn attend(&mut self, roll: &Roll) {
        for (at, lease) in self.leases.iter().enumerate() {
            self.snapshot.bindings[at].present = self.is_able(roll, &lease.worker_id);
        }
        self.snapshot.spare = self.newcomers(roll);
    }

    /// Whether the worker is among these, with enough memory.
    pub fn is_able(&self, workers: &Roll, id: &WorkerId) -> bool {
        workers.get(id).is_some_and(|capacity| capacity.memory(self.is_modular) >= self.worker_bytes)
    }

    /// How many of these workers have enough memory, and have seen no share.
    pub fn newcomers(&self, workers: &Roll) -> usize {
        let bound = self.leases.iter().filter(|lease| self.is_able(workers, &lease.worker_id)).count();
        self.able(workers, self.worker_bytes) - bound
    }

    /// How many of these workers could take a share of this job that needs this much memory.
    pub fn able(&self, workers: &Roll, worker_bytes: u64) -> usize {
        memories(workers, self.is_modular).filter(|&memory| memory >= worker_bytes).count()
    }

    pub fn parties(&self) -> impl Iterator<Item = (&LeaseRow, &Binding)> {
        self.leases.iter().zip(&self.snapshot.bindings)
    }

    /// Takes note of a new or changed lease, and takes its party to be present.
    pub fn record(&mut self, lease: LeaseRow) {
        if let Some(at) = self.leases.iter().position(|earlier| earlier.worker_id == lease.worker_id) {
            self.leases.remove(at);
            self.snapshot.bindings.remove(at);
        }
        self.snapshot.bindings.push(Binding { present: true, ..binding(&lease) });
        self.leases.push(lease);
    }
}

/// The memory of each of these workers that can multiply this kind of share.
pub fn memories(workers: &Roll, is_modular: bool) -> impl Iterator<Item = u64> {
    workers.values().map(move |capacity| capacity.memory(is_modular)).filter(|&memory| memory > 0)
}

/// Such a job keeps its inputs until it ends.
fn may_plan_again(job: &JobRow) -> bool {
    job.options.0.for_planner().leaves_code_open() && !job.files.0.inputs.is_empty()
}

fn binding(&LeaseRow { share, state, grants, granted_at, retry_at, .. }: &LeaseRow) -> Binding {
    Binding { share: share as usize, state, grants, granted_at, retry_at, present: false }
}
