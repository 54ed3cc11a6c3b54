//! Whether the workers who are present can finish a job, and what to do when they cannot.

use super::snapshot::{Snapshot, Successor};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    CarryOn,
    /// Withdraw the shares, and encode afresh for the workers who are present.
    PlanAgain,
    /// The results in hand miss `max_error`, and no other can come.
    GiveUp,
}

impl Snapshot {
    /// How many more results the present workers can deliver: the size of the largest matching.
    pub fn reach(&self) -> usize {
        let covered = self.open.iter().filter(|&&share| self.is_covered(share)).count();
        let newcomers = if self.is_sealed { 0 } else { self.spare };
        self.open.len().min(covered + newcomers)
    }

    /// Whether the parties that are bound already could bring the results that are lacking, if they all came.
    pub fn holders_could_finish(&self) -> bool {
        let has_holder = |share: usize| self.bound_to(share).any(|binding| !binding.state.is_settled());
        self.open.iter().filter(|&&share| has_holder(share)).count() >= self.lacking
    }

    pub fn is_stuck(&self) -> bool {
        self.reach() < self.lacking
    }

    /// `stuck_since` is when the job was first seen to be stuck, in an unbroken run of looks. `others_expected` is
    /// whether a worker who could add a result may yet turn up.
    pub fn verdict(&self, stuck_since: i64, others_expected: bool) -> Verdict {
        match self.successor {
            _ if !self.is_stuck() => Verdict::CarryOn,
            // Planning again costs budget and finished work, so a worker that is only restarting is waited for.
            Successor::Possible if self.now - stuck_since >= self.lease_ms => Verdict::PlanAgain,
            Successor::BudgetSpent | Successor::Fixed if self.missed_accuracy && !others_expected => Verdict::GiveUp,
            _ => Verdict::CarryOn,
        }
    }
}
