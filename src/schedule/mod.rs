//! The scheduling policy: pure functions from a [`Snapshot`] of one job to decisions. It has no I/O and no clock.
//!
//! A party that has seen a share can only ever do that share, so scheduling is a matching problem. The promise is that
//! a job whose code was left to the planner finishes whenever 2X + 1 honest workers with enough memory stay present,
//! unless its leakage budget is spent, and that a job with a named code finishes whenever a matching exists.
//!
//! The database refuses a second share to a party, whatever is decided here. But a restored one has forgotten bindings,
//! and then privacy rests on [`Snapshot::is_sealed`].

mod offers;
mod outlook;
mod outvote;
mod snapshot;
#[cfg(test)]
mod tests;

pub use offers::{backup_after_ms, retry_at};
pub use outlook::Verdict;
pub use outvote::{Ballot, Tally, Thresholds, doubts, outvote};
pub use snapshot::{Binding, LeaseState, Snapshot, Successor};
