//! The time, in Unix milliseconds. It is passed in, so that tests of leases never sleep.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> i64 + Send + Sync>);

impl Clock {
    /// Reads the system's clock once and counts on from there, so that setting that clock expires nothing.
    pub fn steady() -> Self {
        let start = Instant::now();
        let epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self::new(move || (epoch + start.elapsed()).as_millis() as i64)
    }

    pub fn new(now: impl Fn() -> i64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(now))
    }

    pub fn now(&self) -> i64 {
        self.0()
    }
}

/// A time as the wire has it.
pub fn seconds(milliseconds: i64) -> i64 {
    milliseconds.div_euclid(1000)
}
