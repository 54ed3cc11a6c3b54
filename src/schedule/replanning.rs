//! Plans a stuck job again, for the workers who are present and within its leakage budget.

use super::budget::Budget;
use super::capacity::PresentWorkers;
use super::outlook::Outlook;
use super::round::Round;
use crate::coding::{Options, Spec};

/// What planning needs from a round. It owns its data, since planning takes long enough to want a thread of its own.
#[derive(Clone)]
pub struct Replanning {
    /// The δ that the next encoding may spend.
    pub available: f64,
    present: PresentWorkers,
    /// Those of them who have neither lied in this round nor kept dropping their shares.
    reliable: PresentWorkers,
}

/// Why the planner has no plan.
#[derive(Clone, Copy, Debug)]
pub enum NoPlan {
    TooInaccurate,
    Other,
}

pub enum NextPlan {
    Adopt(Spec, Budget),
    /// What is left of the budget is too little to meet `max_error`, whoever comes.
    BudgetTooSmall,
    /// No plan suits the workers who are present.
    Wait,
}

impl Outlook<'_> {
    pub fn replanning(&self) -> Replanning {
        let mut reliable = self.present.clone();
        for party in self.parties.iter().filter(|party| party.is_unreliable()) {
            reliable.capacities.remove(party.worker);
        }
        let available = self.round.progress().budget.map_or(0.0, |budget| budget.available(self.bindings));
        Replanning { available, present: self.present.clone(), reliable }
    }
}

impl Replanning {
    /// `options` are the job's own, and `plan` is the planner.
    pub fn decide(&self, options: Options, mut plan: impl FnMut(Options) -> Result<Spec, NoPlan>) -> NextPlan {
        let for_anyone = Options { leakage: self.available, ..options };
        let present = self.reliable.memories(for_anyone.share_kind());
        match plan(Options { present, ..for_anyone.clone() }) {
            Ok(next) if next.demand().is_ok_and(|demand| self.present.count_able(demand) >= next.threshold) => {
                let budget = Budget::spending(next.spent_leakage(), self.available);
                NextPlan::Adopt(next, budget)
            }
            Err(_) if matches!(plan(for_anyone), Err(NoPlan::TooInaccurate)) => NextPlan::BudgetTooSmall,
            _ => NextPlan::Wait,
        }
    }
}

impl Round {
    /// Gives up the part of the budget that no encoding has claimed, so that no further plan is waited for.
    pub fn forfeit_budget(&mut self) {
        if let Some(budget) = &mut self.progress.budget {
            budget.left = 0.0;
        }
    }
}
