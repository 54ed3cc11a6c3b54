//! Rounds that are not saved: those of synchronous products.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Rounds, ready_matrix};
use crate::coordinator::sync_products::{SyncProduct, SyncState};
use crate::coordinator::{Result, lock};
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
            if state.round.is_ready_to_decode() || state.round.failure().is_some() || state.matrix_error.is_some() {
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
        for id in products.iter().map(|product| &product.matrix.record.id) {
            if !matrices.contains_key(id) {
                matrices.insert(id, ready_matrix(&mut sql, id).await);
            }
        }
        drop(sql);

        let waiting = context.presence.waiting();
        let now = context.now();
        for product in &products {
            let matrix = &matrices[&product.matrix.record.id];
            if let Ok(matrix) = matrix {
                lock(&product.matrix.bindings).merge(&matrix.encoding.bindings);
            }
            self.apply_in_memory(product, |state, bindings| {
                state.matrix_error = matrix.as_ref().err().cloned();
                state.present = present.clone();
                state.round.expire_leases(now);
                state.round.give_up_if_hopeless(bindings, &present, &expected, now);
                if Outlook::new(&state.round, bindings, &present, now).has_offer_for(&waiting) {
                    context.sync_products.announce_offers();
                }
            });
        }
        Ok(())
    }
}
