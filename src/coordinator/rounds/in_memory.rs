//! Rounds that are not saved: those of synchronous products.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Rounds, ready_matrix};
use crate::coordinator::sync_products::{SyncProduct, SyncState};
use crate::coordinator::{Error, Result, lock};
use crate::protocol::Code;
use crate::schedule::renewal::Detour;
use crate::schedule::{Bindings, Change, Outlook};
use crate::store::Event;

/// Ends its product's round when it is dropped, as it is if the owner hangs up.
pub struct UnderWay<'a> {
    rounds: &'a Rounds,
    product: Arc<SyncProduct>,
}

impl Drop for UnderWay<'_> {
    fn drop(&mut self) {
        self.rounds.apply_in_memory(&self.product, |state, _| state.round.end());
        self.rounds.context.sync_products.remove(&self.product);
    }
}

impl Rounds {
    /// Puts the product's shares on offer.
    pub fn start_in_memory(&self, product: Arc<SyncProduct>) -> UnderWay<'_> {
        self.context.sync_products.add(product.clone());
        UnderWay { rounds: self, product }
    }

    /// Applies an event, and acts on its changes. After one that can reject a result, call [`Rounds::write_strikes`].
    pub fn apply_in_memory<T>(&self, product: &SyncProduct, event: impl FnOnce(&mut SyncState, &Bindings) -> T) -> T {
        let (answer, changes) = product.with(|state, bindings| {
            let answer = event(state, bindings);
            if state.round.is_ready_to_decode() || state.round.failure().is_some() || state.interruption.is_some() {
                product.needs_attention.notify_one();
            }
            (answer, state.round.take_changes())
        });
        if changes.contains(&Change::Reopened) {
            self.context.sync_products.announce_offers();
        }
        if changes.iter().any(Change::frees_a_worker) {
            self.context.store.events.raise(Event::LeaseEnded);
        }
        self.write_worker_counts_later(&self.count(&product.id, &changes));
        answer
    }

    /// Tells the synchronous products' rounds the time and who is present, and wakes the polls that this gives work to.
    pub async fn review_in_memory(&self) -> Result<()> {
        let context = &self.context;
        let products = context.sync_products.under_way();
        if products.is_empty() {
            return Ok(());
        }
        let mut sql = context.store.read().await?;
        let present = context.present_workers(&mut sql).await?;
        let expected = context.expected_workers(&mut sql, &present).await?;
        let mut matrices = BTreeMap::new();
        for id in products.iter().map(|product| &product.encoding.stored.matrix_id) {
            if !matrices.contains_key(id) {
                matrices.insert(id, ready_matrix(&mut sql, id).await);
            }
        }
        drop(sql);

        let waiting = context.presence.waiting();
        let now = context.now();
        for product in &products {
            let stored = &product.encoding.stored;
            let matrix = &matrices[&stored.matrix_id];
            if let Some(on_record) = matrix.as_ref().ok().and_then(|matrix| matrix.encoding_with(&stored.encoding_id)) {
                lock(&product.encoding.bindings).merge(&on_record.inner.bindings);
            }
            self.apply_in_memory(product, |state, bindings| {
                state.present = present.clone();
                state.round.expire_leases(now);
                state.round.give_up_if_hopeless(bindings, &present, &expected, now);
                let outlook = Outlook::new(&state.round, bindings, &present, now);
                if outlook.has_offer_for(&waiting) {
                    context.sync_products.announce_offers();
                }
                state.interruption = match matrix {
                    Ok(matrix) => self.review_stored(matrix, &stored.encoding_id, &outlook).map(interruption),
                    Err(error) => Some(error.clone()),
                };
            });
        }
        Ok(())
    }
}

/// What has a synchronous request take this detour.
fn interruption(detour: Detour) -> Error {
    match detour {
        Detour::FreshEncoding => Error::superseded(),
        Detour::Locally => Error::new(Code::Unfinished, "the workers who are present cannot finish the product"),
    }
}
