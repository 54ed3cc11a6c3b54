//! Starts a round for a plan.

use crate::coding::Spec;
use crate::coordinator::Result;
use crate::protocol::JobOptions;
use crate::schedule::{Budget, Round, Terms};

const SHORTEST_DEFAULT_LEASE_SECONDS: f64 = 30.0;
/// A default lease is enough for a link and a core this slow, with no heartbeat.
const SLOW_BYTES_PER_SECOND: f64 = 5e6;
const SLOW_OPERATIONS_PER_SECOND: f64 = 5e9;

pub fn new_round(plan: &Spec, options: &JobOptions, budget: Option<Budget>, now: i64) -> Result<Round> {
    let engine = plan.engine()?;
    let default_seconds = SHORTEST_DEFAULT_LEASE_SECONDS
        + engine.file_bytes() as f64 / SLOW_BYTES_PER_SECOND
        + engine.work().worker / SLOW_OPERATIONS_PER_SECOND;
    let lease_seconds = options.lease_seconds.map_or(default_seconds as i64, i64::from);
    Ok(Round::new(Terms::new(plan, lease_seconds.saturating_mul(1000), now)?, budget))
}
