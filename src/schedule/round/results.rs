//! Results: the verdict of each one's check, and what comes of decoding them together.

use super::{AcceptedResult, Change, Round, RoundFailure};
use crate::protocol::WorkerId;
use crate::schedule::bindings::Bindings;
use crate::schedule::lease::{Lease, LeaseState};

/// No lease gets a backup sooner than this.
const MIN_BACKUP_MS: i64 = 2000;
/// Fewer rejections than this say more about the workers than about the product.
const MIN_REJECTIONS_TO_FAIL: usize = 3;

/// Where a party's result stands. A late result is wanted for as long as its share is open.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ResultStanding {
    Wanted,
    Accepted,
    Rejected,
    NotNeeded,
}

impl Round {
    pub fn standing(&self, worker: &WorkerId) -> ResultStanding {
        match self.lease(worker) {
            Some(lease) if lease.state == LeaseState::Accepted => ResultStanding::Accepted,
            Some(lease) if lease.state == LeaseState::Rejected => ResultStanding::Rejected,
            Some(lease) if self.is_open(lease.share) => ResultStanding::Wanted,
            _ => ResultStanding::NotNeeded,
        }
    }

    /// Counts a result that has passed its check, and says whether it was still wanted.
    pub fn accept(&mut self, worker: &WorkerId, residual: f64, now: i64) -> bool {
        let Some(lease) = self.lease_awaiting_result(worker) else { return false };
        lease.state = LeaseState::Accepted;
        let share = lease.share;
        let took_ms = now - lease.granted_at;

        self.progress.results.push(AcceptedResult { worker: worker.clone(), share, residual, is_doubted: false });
        self.progress.backup_after_ms = Some((2 * took_ms).max(MIN_BACKUP_MS));
        self.take_back(|rival| rival.share == share);
        self.announce(Change::Accepted(worker.clone()));
        true
    }

    /// Holds a result that has failed its check against its worker, if it was still wanted.
    ///
    /// `expected` are the workers who are present or may yet turn up. If none of them could do better, the round fails.
    pub fn reject(&mut self, bindings: &Bindings, worker: &WorkerId, expected: &[WorkerId]) {
        let Some(lease) = self.lease_awaiting_result(worker) else { return };
        lease.state = LeaseState::Rejected;
        self.announce(Change::Rejected(worker.clone()));
        self.announce(Change::Reopened);

        let is_unanimous = self.progress.leases.values().all(|lease| lease.state == LeaseState::Rejected);
        if is_unanimous && !self.expects_a_result(bindings, expected) {
            self.fail_if_only_rejected();
        }
    }

    /// For a round that will get no more results. If nobody passed its check, it fails and nobody is blamed.
    pub fn fail_if_only_rejected(&mut self) {
        let workers_in = |state: LeaseState| -> Vec<WorkerId> {
            let leases = self.progress.leases.values().filter(|lease| lease.state == state);
            leases.map(|lease| lease.worker.clone()).collect()
        };
        let rejected = workers_in(LeaseState::Rejected);
        if self.has_ended || rejected.len() < MIN_REJECTIONS_TO_FAIL || !workers_in(LeaseState::Accepted).is_empty() {
            return;
        }
        self.fail(RoundFailure::AllRejected { results: rejected.len() });
        self.changes.extend(rejected.into_iter().map(Change::Pardoned));
    }

    /// Whether any of these workers could add a result.
    pub fn expects_a_result(&self, bindings: &Bindings, expected: &[WorkerId]) -> bool {
        expected.iter().any(|worker| self.could_add_a_result(bindings, worker))
    }

    pub fn could_add_a_result(&self, bindings: &Bindings, worker: &WorkerId) -> bool {
        match bindings.share_of(worker) {
            Some(share) => self.is_open(share) && !self.lease(worker).is_some_and(Lease::is_settled),
            None => !bindings.is_sealed,
        }
    }

    /// Whether the parties that are bound already could bring the results that are lacking, if they all came.
    pub fn bound_parties_could_finish(&self, bindings: &Bindings) -> bool {
        let has_a_party =
            |&share: &usize| bindings.holders_of(share).any(|worker| self.could_add_a_result(bindings, worker));
        self.open_shares().into_iter().filter(has_a_party).count() >= self.lacking()
    }

    /// Waits for one more result than the `tried` ones, which were too badly placed to decode.
    pub fn need_another_result(&mut self, tried: usize) {
        self.progress.needed = tried + 1;
        self.announce(Change::Reopened);
    }

    /// The same after they missed `max_error`. The results for the shares in `doubts` are kept to compare with, and
    /// other parties may redo those shares. Returns how many that opens.
    pub fn miss(&mut self, tried: usize, doubts: &[usize]) -> usize {
        let mut reopened = 0;
        for result in &mut self.progress.results {
            if doubts.contains(&result.share) && !result.is_doubted {
                result.is_doubted = true;
                reopened += 1;
            }
        }
        self.progress.misses += 1;
        self.need_another_result(tried);
        reopened
    }

    /// Ends a round whose product has been decoded without the results of these liars.
    pub fn complete(&mut self, liars: &[AcceptedResult]) {
        for liar in liars {
            if let Some(lease) = self.progress.leases.get_mut(&liar.worker) {
                lease.state = LeaseState::Rejected;
                self.changes.push(Change::Outvoted(liar.worker.clone()));
            }
            self.progress.results.retain(|result| result.worker != liar.worker);
        }
        // A doubted result that proved honest stands for its share, unless another has come to.
        for index in 0..self.progress.results.len() {
            if self.is_open(self.progress.results[index].share) {
                self.progress.results[index].is_doubted = false;
            }
        }
        self.end();
    }

    fn lease_awaiting_result(&mut self, worker: &WorkerId) -> Option<&mut Lease> {
        let is_wanted = self.standing(worker) == ResultStanding::Wanted;
        self.progress.leases.get_mut(worker).filter(|_| is_wanted)
    }
}
