//! Every rule about leases, as a state machine with no I/O, no clock and no randomness. Times are in milliseconds.
//!
//! A [`Round`] collects the results of one product. A job saves its round after each event, a synchronous product
//! keeps its round in memory, and the simulator in `tests` drives the same type.
//!
//! A party that has seen a share can only ever do that share, which an encoding's [`Bindings`] record. So scheduling is
//! a matching problem. The promise is that a job whose code was left to the planner finishes whenever 2X + 1 honest
//! workers with enough memory stay present, unless its leakage budget is spent. A job with a named code finishes
//! whenever a matching exists.
//!
//! The database refuses a second share to a party, whatever is decided here. But a restored one has forgotten bindings,
//! and then privacy rests on [`Bindings::is_sealed`].

mod bindings;
mod budget;
mod capacity;
mod holders;
mod lease;
mod offers;
mod outlook;
mod outvote;
pub mod renewal;
mod replanning;
mod review;
mod round;
#[cfg(test)]
mod tests;

pub use bindings::Bindings;
pub use budget::{Budget, Successor};
pub use capacity::{Capacity, PresentWorkers};
pub use lease::{Lease, LeaseState};
pub use offers::{Offer, Poll};
pub use outlook::{Outlook, Party};
pub use outvote::{Selection, Thresholds, doubts, outvote};
pub use replanning::{NextPlan, NoPlan};
pub use review::Review;
pub use round::{AcceptedResult, Change, HeartbeatRefusal, Progress, ResultStanding, Round, RoundFailure, Terms};
