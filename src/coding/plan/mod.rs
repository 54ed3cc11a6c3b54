//! Chooses a scheme and its parameters, and says what they will cost and how accurate they will be.
//!
//! A [`Spec`] is the planner's decision, which a job stores. A [`Plan`] describes one to a user of the library.

mod cost;
mod public;
mod search;
mod spec;
mod suggest;

pub(crate) use cost::ZERO_LEAKAGE_OPENING;
pub use cost::{Operations, Seconds, Traffic};
pub use public::Plan;
pub use spec::PerSide;
pub(crate) use spec::Spec;
