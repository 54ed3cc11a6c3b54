//! A worker's long poll: when it searches for work, and what it waits for in between.

use std::time::Duration;

use futures_util::future::try_join_all;
use tokio::sync::{MutexGuard, watch};

use super::Leases;
use super::grants::Search;
use crate::coordinator::rounds::Assignment;
use crate::coordinator::{Result, lock};
use crate::protocol::{self, Grant, LeaseId};
use crate::schedule::{Capacity, Poll};
use crate::store::{Event, WorkerRow};

type FindOthers<'a> = &'a (dyn Fn(&Search, &Poll) -> Result<Vec<Assignment>> + Sync);

/// A worker's request for work.
pub struct LeaseRequest {
    pub worker: WorkerRow,
    /// The memory it has for a share and its result.
    pub max_bytes: Option<u64>,
    pub max_operations: Option<u64>,
    pub takes_residues: bool,
    pub idempotency_key: Option<String>,
}

impl LeaseRequest {
    fn poll(&self) -> Poll {
        self.poll_within(self.max_bytes)
    }

    fn poll_within(&self, max_bytes: Option<u64>) -> Poll {
        // With no stated limit it is as much as the database can hold.
        let memory = max_bytes.unwrap_or(u64::MAX).min(i64::MAX as u64);
        Poll {
            worker: self.worker.id.clone(),
            capacity: Capacity::new(memory, self.takes_residues),
            idempotency_key: self.idempotency_key.clone(),
            max_operations: self.max_operations,
            lease_id: LeaseId::random(),
        }
    }
}

impl Leases {
    /// A lease as soon as there is one for this worker, or `None` after `wait`.
    pub async fn lease(&self, request: &LeaseRequest, wait: Duration) -> Result<Option<protocol::Lease>> {
        let granted = self.wait_for_work(request, wait, &|_, _| Ok(Vec::new())).await?;
        granted.map(|(assignment, _)| self.view(&assignment)).transpose()
    }

    /// The same for a worker that takes [batches](super::batches).
    pub async fn lease_batch(&self, request: &LeaseRequest, wait: Duration) -> Result<Option<Grant>> {
        let find_others = |search: &Search, poll: &Poll| match search {
            Search::Granted(first) => self.grant_others(first, poll),
            Search::Repeated(first) => self.others_granted_before(first, poll),
            Search::AtCap | Search::Nothing => Ok(Vec::new()),
        };
        let Some((first, others)) = self.wait_for_work(request, wait, &find_others).await? else { return Ok(None) };
        let lease = self.view_with_b(&first).await?;
        let others = try_join_all(others.iter().map(|other| self.view_with_b(other))).await?;
        Ok(Some(Grant { lease, others }))
    }

    /// The least memory with which an idle worker would be offered a share that is too large for it now.
    pub async fn memory_for_waiting_share(&self, request: &LeaseRequest) -> Result<Option<u64>> {
        let (Some(offered), None) = (request.max_bytes, request.max_operations) else { return Ok(None) };
        let unlimited = request.poll_within(None);
        let announcements = *self.context.store.events.subscribe(Event::Work).borrow();
        let jobs = match self.is_idle_at(announcements) {
            true => Vec::new(),
            false => self.context.store.read().await?.jobs_on_offer(&unlimited, self.context.now()).await?,
        };
        let of_jobs = jobs.into_iter().map(|(_, bytes)| bytes as u64);
        let sync_products = self.sync_products_for(&unlimited);
        let of_products = sync_products.map(|product| product.with(|state, _| state.round.terms().demand.bytes));
        Ok(of_jobs.chain(of_products).filter(|&bytes| bytes > offered).min())
    }

    /// A lease, and those that `find_others` adds to it within the worker's same turn to search.
    async fn wait_for_work(
        &self,
        request: &LeaseRequest,
        wait: Duration,
        find_others: FindOthers<'_>,
    ) -> Result<Option<(Assignment, Vec<Assignment>)>> {
        let context = &self.context;
        let poll = request.poll();
        let _present = context.presence.open_poll(&poll.worker, context.presence.whole_capacity(&poll));
        let deadline = tokio::time::Instant::now() + wait;
        let mut job_offers = context.store.events.subscribe(Event::Work);
        let mut sync_offers = context.sync_products.subscribe_to_offers();
        let mut ended_leases = context.store.events.subscribe(Event::LeaseEnded);
        let mut withdrawals = context.store.events.subscribe(Event::TokenWithdrawn);

        let mut turn = None;
        loop {
            let announcements = *job_offers.borrow_and_update();
            let may_have_jobs = wait.is_zero() || !self.is_idle_at(announcements);
            ended_leases.mark_unchanged();
            let (search, others) = {
                let searches = self.searches.get_or_make(&poll.worker, Default::default);
                let _searching = searches.lock().await;
                let search = self.search(&request.worker, &poll, may_have_jobs).await?;
                let others = find_others(&search, &poll)?;
                (search, others)
            };
            drop(turn.take());
            let is_at_cap = match search {
                Search::Granted(assignment) | Search::Repeated(assignment) => {
                    self.note_at_work(&assignment);
                    return Ok(Some((assignment, others)));
                }
                _ if wait.is_zero() => return Ok(None),
                Search::AtCap => true,
                Search::Nothing => false,
            };
            tokio::select! {
                // In this order, so that a worker whose token has been withdrawn takes no offer.
                biased;
                _ = withdrawals.changed() => self.require_still_active(&mut context.store.read().await?, &request.worker).await?,
                () = tokio::time::sleep_until(deadline) => return Ok(None),
                () = context.stopping.cancelled() => return Ok(None),
                next = self.next_turn(&mut job_offers), if !is_at_cap => turn = next?,
                () = self.next_sync_offer(&poll, &mut sync_offers), if !is_at_cap => {}
                _ = ended_leases.changed(), if is_at_cap => {}
            }
        }
    }

    /// Any job since the service was found idle would have been announced, so then there is none to search for.
    fn is_idle_at(&self, announcements: u64) -> bool {
        *lock(&self.idle_at) == Some(announcements)
    }

    /// Waits until jobs have offers that this long poll has not seen.
    ///
    /// Long polls stand in line, and only the first listens. It leaves the line when something is on offer, and the
    /// next then looks too. So new work wakes about as many polls as it has shares, however many are waiting.
    async fn next_turn(&self, offers: &mut watch::Receiver<u64>) -> Result<Option<MutexGuard<'_, ()>>> {
        // Those ahead may have seen the latest offers already, and would keep this poll from them.
        if offers.has_changed().unwrap_or(false) {
            return Ok(None);
        }
        let turn = self.long_polls.lock().await;
        while offers.changed().await.is_ok() {
            if self.context.store.read().await?.anything_on_offer(self.context.now()).await? {
                break;
            }
        }
        Ok(Some(turn))
    }

    /// Waits until a synchronous product may have a share for this worker.
    async fn next_sync_offer(&self, poll: &Poll, offers: &mut watch::Receiver<()>) {
        while offers.changed().await.is_ok() && self.sync_products_for(poll).next().is_none() {}
    }
}
