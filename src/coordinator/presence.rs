//! Who is polling: a worker counts from when it opens a poll until five seconds after, and while it is busy with a lease.
//!
//! Polls are noted in memory, so that waiting workers write nothing. Coordinators that share a database each publish
//! their own list in one row.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Duration;

use super::{Clock, Result, lock};
use crate::protocol::{LeaseId, WorkerId};
use crate::schedule::{Capacity, Lease, Poll, PresentWorkers};
use crate::store::Store;

const LINGER_MS: i64 = 5000;
pub const PUBLISH_EVERY: Duration = Duration::from_millis(500);
/// An unchanged list is published again this often, well before it lapses.
const REPUBLISH_MS: i64 = 2000;

pub struct Presence {
    clock: Clock,
    /// Names this coordinator's row.
    instance: String,
    started_at: i64,
    pollers: Mutex<HashMap<WorkerId, Poller>>,
    published: Mutex<Published>,
}

#[derive(Default)]
struct Poller {
    open_polls: usize,
    lingers_until: i64,
    /// Until then it is taken to be at work on a lease, which keeps it present too.
    busy_until: i64,
    busy_with: Option<LeaseId>,
    capacity: Capacity,
}

#[derive(Default)]
struct Published {
    list: HashMap<WorkerId, Capacity>,
    at: i64,
}

/// Keeps a worker present until it is dropped, and for a little longer.
pub struct OpenPoll<'a> {
    presence: &'a Presence,
    worker_id: &'a WorkerId,
}

impl Presence {
    pub fn new(clock: Clock, instance: String) -> Self {
        Self { started_at: clock.now(), clock, instance, pollers: Mutex::default(), published: Mutex::default() }
    }

    pub fn open_poll<'a>(&'a self, worker_id: &'a WorkerId, capacity: Capacity) -> OpenPoll<'a> {
        let mut pollers = lock(&self.pollers);
        let poller = pollers.entry(worker_id.clone()).or_default();
        poller.capacity = if poller.open_polls > 0 { poller.capacity.or(capacity) } else { capacity };
        poller.open_polls += 1;
        OpenPoll { presence: self, worker_id }
    }

    /// What the worker has when it is idle. A poll for small work states only what its large work leaves.
    pub fn whole_capacity(&self, poll: &Poll) -> Capacity {
        match lock(&self.pollers).get(&poll.worker) {
            Some(poller) if poll.max_operations.is_some() => poller.capacity.or(poll.capacity),
            _ => poll.capacity,
        }
    }

    /// Takes a worker to be at work until its next sign is due.
    pub fn note_busy(&self, lease: &Lease, until: i64) {
        let mut pollers = lock(&self.pollers);
        let new = || Poller { capacity: lease.capacity, ..Poller::default() };
        let poller = pollers.entry(lease.worker.clone()).or_insert_with(new);
        poller.busy_until = until;
        poller.busy_with = Some(lease.id.clone());
    }

    /// For a worker that is done with a lease, and will poll again in a moment. It may be on its next lease already.
    pub fn note_between_leases(&self, lease: &Lease) {
        let until = self.clock.now() + LINGER_MS;
        let is_on_another = |poller: &Poller| poller.busy_until > until && poller.busy_with.as_ref() != Some(&lease.id);
        if !lock(&self.pollers).get(&lease.worker).is_some_and(is_on_another) {
            self.note_busy(lease, until);
        }
    }

    /// For a worker that may no longer work.
    pub fn forget(&self, worker_id: &WorkerId) {
        lock(&self.pollers).remove(worker_id);
    }

    /// Those of this coordinator.
    pub fn pollers(&self) -> PresentWorkers {
        let now = self.clock.now();
        lock(&self.pollers)
            .retain(|_, poller| poller.open_polls > 0 || poller.lingers_until.max(poller.busy_until) > now);
        // Just after a start, workers who are on their way back still seem absent.
        PresentWorkers { is_incomplete: now < self.started_at + LINGER_MS, ..self.those_that(|_| true) }
    }

    /// Those of them who have a poll open.
    pub fn waiting(&self) -> PresentWorkers {
        self.those_that(|poller| poller.open_polls > 0)
    }

    fn those_that(&self, is_wanted: impl Fn(&Poller) -> bool) -> PresentWorkers {
        let pollers = lock(&self.pollers);
        let now = self.clock.now();
        let wanted = pollers.iter().filter(|(_, poller)| is_wanted(poller));
        let capacities = wanted.map(|(id, poller)| (id.clone(), poller.capacity)).collect();
        let busy = pollers.iter().filter(|(_, poller)| poller.busy_until > now).map(|(id, _)| id.clone()).collect();
        PresentWorkers { capacities, busy, is_incomplete: false }
    }

    /// Tells other coordinators who is polling this one, if that has changed or is about to lapse.
    pub async fn publish(&self, store: &Store) -> Result<()> {
        let list = self.pollers().capacities;
        let now = self.clock.now();
        let is_current = |last: &Published| last.list == list && (list.is_empty() || now - last.at < REPUBLISH_MS);
        if is_current(&lock(&self.published)) {
            return Ok(());
        }
        let mut sql = store.write().await?;
        sql.publish_presence(&self.instance, &list, now, now + LINGER_MS).await?;
        sql.commit().await?;
        *lock(&self.published) = Published { list, at: now };
        Ok(())
    }
}

impl Drop for OpenPoll<'_> {
    fn drop(&mut self) {
        if let Some(poller) = lock(&self.presence.pollers).get_mut(self.worker_id) {
            poller.open_polls = poller.open_polls.saturating_sub(1);
            poller.lingers_until = self.presence.clock.now() + LINGER_MS;
        }
    }
}
