//! Waits on a synchronous product's round, and decodes whenever it has enough results.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::coding::{self, EncodedProduct, ResultsInHand};
use crate::coordinator::decoding::Product;
use crate::coordinator::matrices::Matrices;
use crate::coordinator::memory_file::MemoryFile;
use crate::coordinator::rounds::waiting::{Subject, WorkerDirectory};
use crate::coordinator::rounds::{AfterDecoding, after_decoding, describe_failure, notes_on_liars};
use crate::coordinator::sync_products::SyncProduct;
use crate::coordinator::{Error, Result, lock};
use crate::protocol::{Code, Failure, Progress};
use crate::store::blocking;

impl Matrices {
    pub(super) async fn collect(
        &self,
        encoded: EncodedProduct,
        deadline: Instant,
        timeout: Duration,
    ) -> Result<Product<MemoryFile>> {
        let encoded = Arc::new(encoded);
        let product = &encoded.product;
        let mut notes = encoded.notes.clone();
        self.rounds.count_product(&product.matrix.record.id, &product.plan).await?;
        // Its leakage is spent now, so the workers get a chance however long it has taken to come this far.
        let deadline = deadline.max(Instant::now() + timeout / 10);
        let _under_way = self.rounds.start_in_memory(product.clone());
        loop {
            tokio::select! {
                biased;
                () = product.needs_attention.notified() => {}
                () = tokio::time::sleep_until(deadline) => return Err(self.time_out(product, timeout).await?),
                () = self.context.stopping.cancelled() => return Err(Error::new(Code::Overloaded, "the coordinator is stopping")),
            }
            let Some(in_hand) = results_to_decode(product)? else { continue };
            match self.decode(&encoded, in_hand).await? {
                AfterDecoding::NeedsAnother { note } => notes.extend(note),
                AfterDecoding::Failed(failure) => return Err(unfinished(failure)),
                AfterDecoding::Completed(mut decoded) => {
                    if !decoded.liars.is_empty() {
                        self.rounds.write_strikes().await?;
                        notes.extend(notes_on_liars(&mut self.context.store.read().await?, &decoded.liars).await?);
                    }
                    decoded.report.notes.splice(..0, notes);
                    return Ok(decoded);
                }
            }
        }
    }

    async fn decode(&self, encoded: &Arc<EncodedProduct>, in_hand: ResultsInHand) -> Result<AfterDecoding<MemoryFile>> {
        let tried = in_hand.results.len();
        let shared = encoded.clone();
        let blobs = self.context.store.blobs.clone();
        let outcome = blocking(move || coding::decode(&shared, &in_hand, &blobs)).await?;
        let product = &encoded.product;
        if outcome.shows_a_miss() {
            self.open_matrices.close(&product.matrix.record.id);
        }
        Ok(self
            .rounds
            .apply_in_memory(product, |state, _| after_decoding(&mut state.round, &product.plan, tried, outcome)))
    }

    /// The error to answer with.
    async fn time_out(&self, product: &SyncProduct, timeout: Duration) -> Result<Error> {
        let (round, bindings) = self.rounds.apply_in_memory(product, |state, bindings| {
            state.round.fail_if_only_rejected();
            (state.round.clone(), bindings.clone())
        });
        for lease in round.stalled_leases(self.context.now()) {
            lock(&product.matrix.bindings).note_stall(&lease.worker);
        }
        if let Some(failure) = round.failure() {
            self.rounds.write_strikes().await?;
            return Ok(unfinished(describe_failure(failure, &product.plan)));
        }
        let subject = Subject { plan: &product.plan, round: &round, bindings: &bindings, has_shares_on_offer: true };
        let mut sql = self.context.store.read().await?;
        let waiting_for = WorkerDirectory::default().waiting_for(&self.context, &mut sql, subject).await?;
        let progress = Progress { accepted: round.progress().results.len(), needed: round.progress().needed };
        Ok(timed_out(progress, timeout, waiting_for))
    }
}

/// `None` while there are too few. It fails if there will never be enough.
fn results_to_decode(product: &SyncProduct) -> Result<Option<ResultsInHand>> {
    product.with(|state, _| {
        if let Some(failure) = state.round.failure() {
            return Err(unfinished(describe_failure(failure, &product.plan)));
        }
        if !state.round.is_ready_to_decode() {
            return state.matrix_error.clone().map_or(Ok(None), Err);
        }
        let results = state.round.progress().results.clone();
        let files = results.iter().filter_map(|result| state.result_files.get(&result.worker)).cloned().collect();
        Ok(Some(ResultsInHand { results, files }))
    })
}

/// The error for a product that has failed as a job would.
pub(super) fn unfinished(Failure { code, detail }: Failure) -> Error {
    Error::new(if code == Failure::PRODUCT_OVERFLOW { Code::InvalidMatrix } else { Code::Unfinished }, detail)
}

pub(super) fn timed_out(
    Progress { accepted, needed }: Progress,
    timeout: Duration,
    waiting_for: Option<String>,
) -> Error {
    let cause = match waiting_for {
        Some(cause) => format!("It was waiting for {cause}"),
        None => "The workers are still at it, and may be downloading their shares; try again, or raise timeout".into(),
    };
    Error::new(Code::Unfinished, format!("{accepted} of {needed} results came in {} s. {cause}", timeout.as_secs_f64()))
}
