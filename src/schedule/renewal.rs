//! When a stored matrix needs a fresh encoding.
//!
//! Its bindings are for life, so churn can leave enough workers present and still no matching. All of them are new to a
//! fresh encoding. So a matrix that renews itself answers whenever enough honest workers stay present, whoever they are.

use std::collections::HashSet;

use super::bindings::Bindings;
use super::capacity::PresentWorkers;
use super::outlook::{Outlook, Party};
use super::review::Review;
use crate::coding::Demand;
use crate::protocol::WorkerId;

/// Even the cheapest encoding is given this long for a holder to come back.
const SHORTEST_WAIT_MS: i64 = 10_000;
/// Up to one row in this many may be left for the coordinator to multiply.
const ROWS_FOR_EACH_PENDING: usize = 8;

/// How many of the present workers could leave, in the worst case, with `threshold` results still within reach. If it is
/// negative, that many are lacking.
pub fn margin(threshold: usize, demand: Demand, bindings: &Bindings, present: &PresentWorkers) -> i64 {
    let able_holders = || bindings.iter().filter(|(worker, _)| present.is_able(worker, demand));
    let spares = if bindings.is_sealed { 0 } else { present.count_able(demand) - able_holders().count() };
    let mut shares: Vec<_> = able_holders().map(|(_, share)| share).collect();
    shares.sort_unstable();
    // Each result that is within reach is lost when this many workers have left.
    let mut supports: Vec<_> = shares.chunk_by(usize::eq).map(<[usize]>::len).chain(vec![1; spares]).collect();
    supports.sort_unstable();
    match supports.len().checked_sub(threshold) {
        Some(surplus) => supports[..=surplus].iter().sum::<usize>() as i64 - 1,
        None => supports.len() as i64 - threshold as i64,
    }
}

/// An encoding as it stands with the workers who are present.
pub struct Standing {
    pub margin: i64,
    /// Whether they are enough for some plan.
    pub could_be_staffed: bool,
    /// How long it took to make and send.
    pub cost_ms: i64,
}

impl Standing {
    /// Waiting as long as a renewal takes costs at most twice the better choice, whether or not the holder comes back.
    ///
    /// `stuck_since` is from the last review, if that found it stuck.
    pub fn review(&self, stuck_since: Option<i64>, now: i64) -> Review {
        if self.margin >= 0 || !self.could_be_staffed {
            return Review::CarryOn;
        }
        let since = stuck_since.unwrap_or(now);
        if now - since >= self.cost_ms.max(SHORTEST_WAIT_MS) { Review::PlanAgain } else { Review::Stuck { since } }
    }
}

/// Whether so much has changed that the workers should be given it. `touched` counts a row each time that it changed.
pub fn has_changed_enough(live_rows: usize, pending: usize, touched: usize) -> bool {
    ROWS_FOR_EACH_PENDING * pending > live_rows || touched > live_rows
}

/// Another way to a stored matrix's product, once its round has been given up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Detour {
    /// B is encoded again, for the encoding that now serves.
    FreshEncoding,
    /// The coordinator multiplies by itself.
    Locally,
}

impl Outlook<'_> {
    /// A round goes on with a retired encoding for as long as that can finish it, so a renewal redoes no work.
    pub fn detour(&self, is_retired: bool, falls_back: bool) -> Option<Detour> {
        if !self.is_surely_stuck() {
            return None;
        }
        is_retired.then_some(Detour::FreshEncoding).or(falls_back.then_some(Detour::Locally))
    }

    pub fn is_surely_stuck(&self) -> bool {
        self.is_stuck() && !self.round.has_ended && !self.present.is_incomplete
    }

    /// The holders that are present, and have lied or are making no progress. Being present makes them no use.
    pub fn failing_holders(&self) -> HashSet<WorkerId> {
        let is_failing =
            |holder: &&Party| holder.is_able && self.open.contains(&holder.share) && !self.counts_on(holder);
        self.parties.iter().filter(is_failing).map(|holder| holder.worker.clone()).collect()
    }
}
