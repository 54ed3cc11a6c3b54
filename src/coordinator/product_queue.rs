//! Lets a stored matrix's synchronous products start a few at a time, and refuses at once those that would time out.
//!
//! Only products that have started have a round. So the work for a poll or a result does not grow with the number
//! that wait, and one that is refused has leaked nothing.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::{Error, Result, lock};
use crate::protocol::Code;

/// Enough to keep workers busy from far away.
const SMALL_AT_ONCE: usize = 32;
const LARGE_AT_ONCE: usize = 4;
/// The latest product counts for this part of the typical time.
const WEIGHT_OF_LATEST: f64 = 0.125;

/// Small products and large ones wait apart, so that small ones pass and neither kind starves.
#[derive(Clone)]
pub struct ProductQueues {
    pub small: Arc<ProductQueue>,
    pub large: Arc<ProductQueue>,
}

impl Default for ProductQueues {
    fn default() -> Self {
        Self { small: ProductQueue::new(SMALL_AT_ONCE), large: ProductQueue::new(LARGE_AT_ONCE) }
    }
}

pub struct ProductQueue {
    at_once: usize,
    turns: Arc<Semaphore>,
    waiting: WaitingCount,
    /// How long a product has lately taken, from its turn to its end.
    typical: Mutex<Duration>,
}

/// A product's right to run.
pub struct Turn {
    queue: Arc<ProductQueue>,
    started: Instant,
    _permit: OwnedSemaphorePermit,
}

impl ProductQueue {
    fn new(at_once: usize) -> Arc<Self> {
        let turns = Arc::new(Semaphore::new(at_once));
        Arc::new(Self { at_once, turns, waiting: WaitingCount::default(), typical: Mutex::default() })
    }

    /// Waits for a turn that leaves time to finish by `deadline`. `overall` counts those waiting for any matrix.
    pub async fn turn(
        self: &Arc<Self>,
        deadline: Instant,
        overall: &WaitingCount,
        most_waiting: usize,
    ) -> Result<Turn> {
        if let Ok(permit) = self.turns.clone().try_acquire_owned() {
            return Ok(self.start(permit));
        }
        overall.require_below(most_waiting)?;
        let typical = *lock(&self.typical);
        // Those that are running and those that wait must finish, and then this one.
        let expected = typical.mul_f64(2.0 + self.waiting.get() as f64 / self.at_once as f64);
        if Instant::now() + expected > deadline {
            return Err(too_late());
        }
        let _counted = [self.waiting.count_one(), overall.count_one()];
        match tokio::time::timeout_at(deadline - typical, self.turns.clone().acquire_owned()).await {
            Ok(permit) => Ok(self.start(permit.map_err(|_| too_late())?)),
            Err(_) => Err(too_late()),
        }
    }

    fn start(self: &Arc<Self>, permit: OwnedSemaphorePermit) -> Turn {
        Turn { queue: self.clone(), started: Instant::now(), _permit: permit }
    }
}

impl Turn {
    /// A product that was refused for its B says nothing of how long the next will take.
    pub fn finish_with<T>(self, outcome: &Result<T>) {
        if outcome.as_ref().err().is_none_or(|error| error.code == Code::Unfinished) {
            self.finish();
        }
    }

    fn finish(self) {
        let took = self.started.elapsed();
        let mut typical = lock(&self.queue.typical);
        let weight = if typical.is_zero() { 1.0 } else { WEIGHT_OF_LATEST };
        *typical = typical.mul_f64(1.0 - weight) + took.mul_f64(weight);
    }
}

fn too_late() -> Error {
    Error::new(
        Code::Overloaded,
        "so many products are waiting for this matrix that this one would not finish within its timeout; try again \
         shortly, raise timeout, or see whether the matrix is waiting for workers",
    )
}

/// How many products are waiting for a turn.
#[derive(Default)]
pub struct WaitingCount(AtomicUsize);

struct Counted<'a>(&'a WaitingCount);

impl WaitingCount {
    pub fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn require_below(&self, most: usize) -> Result<()> {
        if self.get() < most {
            return Ok(());
        }
        let detail = format!("{most} products are waiting already (--max-queued-products); try again shortly");
        Err(Error::new(Code::Overloaded, detail))
    }

    fn count_one(&self) -> Counted<'_> {
        self.0.fetch_add(1, Relaxed);
        Counted(self)
    }
}

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    const HOUR: Duration = Duration::from_secs(3600);

    fn is_refused_at_once(turn: impl Future<Output = Result<Turn>>) -> bool {
        turn.now_or_never().is_some_and(|turn| turn.is_err_and(|error| error.code == Code::Overloaded))
    }

    #[tokio::test]
    async fn products_wait_in_order_up_to_a_limit_and_the_rest_are_refused_at_once() {
        let queue = ProductQueue::new(1);
        let overall = WaitingCount::default();
        let ask = || Box::pin(queue.turn(Instant::now() + HOUR, &overall, 2));
        let running = ask().await.unwrap();
        let mut first = ask();
        let mut second = ask();
        assert!(first.as_mut().now_or_never().is_none() && second.as_mut().now_or_never().is_none());
        assert!(is_refused_at_once(ask()));

        running.finish();
        assert!(second.as_mut().now_or_never().is_none());
        let _running = first.await.unwrap();
        assert_eq!(overall.get(), 1);
        drop(second);
        assert_eq!(overall.get(), 0);
    }

    #[tokio::test]
    async fn one_that_would_time_out_is_refused_at_once_unless_it_can_start_at_once() {
        let queue = ProductQueue::new(1);
        let overall = WaitingCount::default();
        *lock(&queue.typical) = HOUR;
        let ask = |hours: f64| Box::pin(queue.turn(Instant::now() + HOUR.mul_f64(hours), &overall, 100));
        let _running = ask(0.5).await.unwrap();
        assert!(is_refused_at_once(ask(1.5)));
        let mut waiting = ask(2.5);
        assert!(waiting.as_mut().now_or_never().is_none());
        assert!(is_refused_at_once(ask(2.5)));
        assert!(ask(3.5).now_or_never().is_none());
    }
}
