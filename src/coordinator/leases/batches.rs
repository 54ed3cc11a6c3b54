//! Answers one poll with several leases, and with their shares of B, so that small products take one round trip.
//!
//! A batch is of synchronous products with one share of A. It takes no more time than one small lease may, and so
//! counts as one against `--max-leases`. Each of its leases is granted by its own round, and is then like any other.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine as _};
use futures_util::TryStreamExt;

use super::Leases;
use crate::coding::{Side, Spec};
use crate::coordinator::Result;
use crate::coordinator::rounds::{Assignment, Place};
use crate::protocol::{self, LeaseId, MAX_BATCH_LEASES, MAX_BATCH_RESULT_BYTES, MAX_INLINE_BYTES, SMALL_OPERATIONS};
use crate::schedule::{Offer, Poll, PresentWorkers};

/// What some leases take together, apart from the share of A that they have in common.
#[derive(Clone, Copy)]
struct Load {
    operations: u64,
    memory: u64,
    b_bytes: u64,
    result_bytes: u64,
}

impl Load {
    fn of(plan: &Spec) -> Result<Self> {
        let engine = plan.engine()?;
        let demand = plan.demand()?;
        Ok(Self {
            operations: demand.operations,
            memory: demand.bytes.saturating_sub(engine.share_payload(Side::A).bytes()),
            b_bytes: engine.share_payload(Side::B).file_bytes(),
            result_bytes: engine.result_payload().file_bytes(),
        })
    }

    /// The most that a batch may take, if it is for this poll and begins with this lease.
    fn limit(first: &Assignment, poll: &Poll) -> Result<Self> {
        let share_of_a = first.plan.engine()?.share_payload(Side::A).bytes();
        Ok(Self {
            operations: poll.max_operations.unwrap_or(u64::MAX).min(SMALL_OPERATIONS),
            memory: poll.capacity.memory(first.terms.demand.kind).saturating_sub(share_of_a),
            b_bytes: MAX_INLINE_BYTES,
            result_bytes: MAX_BATCH_RESULT_BYTES,
        })
    }

    /// `None` if `other` does not fit.
    fn checked_sub(self, other: Self) -> Option<Self> {
        Some(Self {
            operations: self.operations.checked_sub(other.operations)?,
            memory: self.memory.checked_sub(other.memory)?,
            b_bytes: self.b_bytes.checked_sub(other.b_bytes)?,
            result_bytes: self.result_bytes.checked_sub(other.result_bytes)?,
        })
    }
}

impl Leases {
    /// Puts the poll to the other products with the first lease's share of A, oldest first, while they fit.
    pub(super) fn grant_others(&self, first: &Assignment, poll: &Poll) -> Result<Vec<Assignment>> {
        let mut others = Vec::new();
        // The poll's key is all that marks leases as one batch.
        let (Place::InMemory(first_product), Some(_)) = (&first.place, &poll.idempotency_key) else {
            return Ok(others);
        };
        let Some(mut room) = Load::limit(first, poll)?.checked_sub(Load::of(&first.plan)?) else { return Ok(others) };
        let candidates =
            self.sync_products_for(poll).filter(|other| Arc::ptr_eq(&other.encoding, &first_product.encoding));
        for product in candidates.take(MAX_BATCH_LEASES - 1) {
            let Some(left) = room.checked_sub(Load::of(&product.plan)?) else { continue };
            let poll = Poll { lease_id: LeaseId::random(), ..poll.clone() };
            if let Offer::Granted(_) = self.poll_in_memory(&product, &poll, &PresentWorkers::unknown()) {
                others.push(Assignment::in_memory(product, &poll.worker)?);
                room = left;
            }
        }
        Ok(others)
    }

    /// For a poll that is repeated: the other leases that it was given, and that are still held.
    pub(super) fn others_granted_before(&self, first: &Assignment, poll: &Poll) -> Result<Vec<Assignment>> {
        let Place::InMemory(first_product) = &first.place else { return Ok(Vec::new()) };
        let mut products = self.context.sync_products.under_way();
        products.retain(|product| {
            let is_of_this_poll = product.with(|state, _| {
                state.round.lease(&poll.worker).is_some_and(|lease| lease.answers(poll.idempotency_key.as_deref()))
            });
            is_of_this_poll && product.id != first_product.id && Arc::ptr_eq(&product.encoding, &first_product.encoding)
        });
        products.truncate(MAX_BATCH_LEASES - 1);
        products.into_iter().map(|product| Assignment::in_memory(product, &poll.worker)).collect()
    }

    /// The lease with its share of B inside, if that is small and A is stored.
    pub(super) async fn view_with_b(&self, assignment: &Assignment) -> Result<protocol::Lease> {
        let mut lease = self.view(assignment)?;
        if lease.a.cache_key.is_some() && lease.b.bytes <= MAX_INLINE_BYTES {
            // If it cannot be read, the worker learns why when it tries to download it.
            lease.b.base64 = self.read_b(assignment).await.ok().map(|file| BASE64_STANDARD.encode(file));
        }
        Ok(lease)
    }

    async fn read_b(&self, assignment: &Assignment) -> Result<Vec<u8>> {
        let download = self.download(assignment, Side::B)?;
        let whole = 0..download.bytes();
        let chunks: Vec<_> = download.stream(whole).await?.try_collect().await?;
        Ok(chunks.concat())
    }
}
