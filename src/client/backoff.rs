//! Pauses between attempts: growing, capped, and random so that workers do not come back together.

use std::time::Duration;

use backon::{BackoffBuilder, ExponentialBuilder};

use super::{Error, Result};

const FIRST: Duration = Duration::from_millis(200);
const LONGEST: Duration = Duration::from_secs(15);
/// `Retry-After` is honoured up to here.
const LONGEST_ASKED: Duration = Duration::from_secs(600);
const MOST_CAUSES: usize = 16;

/// One spell of trouble. Each cause in it is logged once.
pub struct Backoff {
    pauses: <ExponentialBuilder as BackoffBuilder>::Backoff,
    /// What the pauses to come may add up to.
    retry_time: Duration,
    causes: Vec<String>,
}

impl Backoff {
    pub fn new() -> Self {
        Self::within(Duration::MAX)
    }

    pub fn within(retry_time: Duration) -> Self {
        // The jitter adds up to as much again, hence the halves.
        let pauses = ExponentialBuilder::new().with_min_delay(FIRST / 2).with_max_delay(LONGEST / 2);
        Self { pauses: pauses.with_jitter().without_max_times().build(), retry_time, causes: Vec::new() }
    }

    /// Starts the pauses afresh, but does not log the same causes again.
    pub fn note_progress(&mut self, retry_time: Duration) {
        *self = Self { causes: std::mem::take(&mut self.causes), ..Self::within(retry_time) };
    }

    pub fn pause_after(&mut self, error: &Error) -> Duration {
        error.retry_after().map_or(Duration::ZERO, |asked| asked.min(LONGEST_ASKED))
            + self.pauses.next().unwrap_or(LONGEST)
    }

    pub fn log_cause(&mut self, error: &Error) {
        let cause = error.to_string();
        if !self.causes.contains(&cause) && self.causes.len() < MOST_CAUSES {
            tracing::warn!("{cause}; will keep trying");
            self.causes.push(cause);
        }
    }

    pub fn has_logged(&self) -> bool {
        !self.causes.is_empty()
    }

    /// Pauses, or gives the error back if it will not pass or the retry time is used up.
    pub async fn wait_out(&mut self, error: Error) -> Result<()> {
        let pause = self.pause_after(&error);
        let Some(left) = self.retry_time.checked_sub(pause).filter(|_| error.is_transient()) else { return Err(error) };
        self.retry_time = left;
        self.log_cause(&error);
        tokio::time::sleep(pause).await;
        Ok(())
    }

    /// Repeats `attempt` through transient failures, as long as the pauses add up to no more than `retry_time`.
    pub async fn retry<T, Attempt: Future<Output = Result<T>>>(
        retry_time: Duration,
        attempt: impl Fn() -> Attempt,
    ) -> Result<T> {
        let mut backoff = Self::within(retry_time);
        loop {
            match attempt().await {
                Err(error) => backoff.wait_out(error).await?,
                outcome => return outcome,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_grow_to_a_cap_and_honour_retry_after() {
        let mut backoff = Backoff::new();
        let pauses: Vec<_> = (0..100).map(|_| backoff.pause_after(&Error::Stalled(LONGEST))).collect();
        assert!(pauses[0] <= FIRST && pauses[4] > 4 * FIRST);
        assert!(pauses[10..].iter().all(|pause| (LONGEST / 2..=LONGEST).contains(pause)));
        assert_ne!(pauses[98], pauses[99]);

        for (asked, least) in [(40, 40), (u64::MAX, 600)] {
            let problem = serde_json::from_str(r#"{"title": "", "status": 503, "code": "", "detail": ""}"#).unwrap();
            let error = Error::Refused { problem, retry_after: Some(Duration::from_secs(asked)) };
            assert_eq!(Backoff::new().pause_after(&error).as_secs(), least);
        }
    }
}
