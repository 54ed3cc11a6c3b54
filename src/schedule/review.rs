//! What to do about a round that the present workers cannot finish.

use super::bindings::Bindings;
use super::budget::Successor;
use super::capacity::PresentWorkers;
use super::outlook::Outlook;
use super::round::{Round, RoundFailure, Terms};
use crate::protocol::WorkerId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Review {
    CarryOn,
    /// A new plan would help, but a worker that is only restarting is waited for. Pass `since` to the next review.
    Stuck {
        since: i64,
    },
    /// Withdraw the shares, and encode afresh for the workers who are present.
    PlanAgain,
}

impl Terms {
    /// Whether these workers are as many as the smallest code needs.
    pub fn could_be_staffed_by(&self, workers: &PresentWorkers) -> bool {
        workers.memories(self.demand.kind).len() > 2 * self.colluding
    }
}

impl Outlook<'_> {
    /// `stuck_since` is from the last review, if that found the round stuck.
    pub fn review(&self, stuck_since: Option<i64>) -> Review {
        let terms = self.round.terms();
        // The wait for a new plan starts only when there are workers for one, so that more can follow them.
        let could_be_staffed = terms.could_be_staffed_by(self.present);
        if self.round.has_ended || !self.is_stuck() || self.successor() != Successor::Possible || !could_be_staffed {
            return Review::CarryOn;
        }
        let since = stuck_since.unwrap_or(self.now);
        if self.now - since >= terms.lease_ms { Review::PlanAgain } else { Review::Stuck { since } }
    }

    /// Whether the results in hand miss `max_error`, and no other can come. `expected` are the workers who are present
    /// or may yet turn up.
    pub fn is_hopeless(&self, expected: &[WorkerId]) -> bool {
        if self.round.has_ended {
            return false;
        }
        let has_run_out_of_shares = self.open.len() < self.round.lacking();
        let has_run_out_of_workers = self.round.progress().misses > 0
            && self.is_stuck()
            && self.successor() != Successor::Possible
            && !self.round.expects_a_result(self.bindings, expected);
        has_run_out_of_shares || has_run_out_of_workers
    }
}

impl Round {
    pub fn give_up_if_hopeless(
        &mut self,
        bindings: &Bindings,
        present: &PresentWorkers,
        expected: &[WorkerId],
        now: i64,
    ) {
        if Outlook::new(self, bindings, present, now).is_hopeless(expected) {
            let has_doubts = self.progress.results.iter().any(|result| result.is_doubted);
            self.fail(RoundFailure::AccuracyMissed { has_doubts });
        }
    }
}
