//! Hands a job's stored key, results and inputs to [`decoding`].

use std::io;
use std::sync::Arc;
use std::time::Instant;

use tokio::runtime::Handle;

use super::Coder;
use crate::coding::{Effort, Secrets};
use crate::coordinator::decoding::{
    self, Decoding, InBlobs, Inputs, Outcome, Product, StagedProduct, StoredResult, WorkerResult,
};
use crate::coordinator::jobs::inputs;
use crate::coordinator::memory::Reservation;
use crate::coordinator::metrics::Stage;
use crate::coordinator::{Error, Result, kept};
use crate::protocol::Code;
use crate::store::{JobRow, Opinion, Span, blocking};

impl Coder {
    pub async fn decode_results(
        self: &Arc<Self>,
        job: &JobRow,
        results: &[Opinion],
        effort: Effort,
        memory: Reservation,
    ) -> Result<Outcome<Product<StagedProduct>>> {
        let kept_a = match &job.matrix_id {
            Some(id) => self.store.read().await?.matrix(id).await?.and_then(|matrix| matrix.data.0),
            None => None,
        };
        let this = self.clone();
        let job = job.clone();
        let results = results.to_vec();
        blocking(move || this.decode_from_blobs(&job, &results, effort, || this.open_inputs(&job, kept_a, memory)))
            .await
    }

    fn decode_from_blobs(
        &self,
        job: &JobRow,
        accepted: &[Opinion],
        effort: Effort,
        open_inputs: impl FnOnce() -> Result<Option<Inputs>>,
    ) -> Result<Outcome<Product<StagedProduct>>> {
        let started = Instant::now();
        let plan = &job.plan.0;
        let blobs = &self.store.blobs;
        let Some(key) = &job.files.0.key else {
            return Err(Error::new(Code::Internal, "the job came to decoding without its key"));
        };
        let secrets = Secrets::read(plan.task()?, key.bytes as usize, blobs.read(key)?)?;
        let files = accepted.iter().map(|opinion| StoredResult::open(blobs, &opinion.result));
        let files = files.collect::<io::Result<Vec<_>>>()?;
        let results = accepted.iter().zip(&files).map(|(opinion, entries)| WorkerResult {
            share: opinion.share,
            residual: opinion.residual,
            doubted: job.files.0.doubted.iter().any(|doubted| doubted.result == opinion.result),
            entries,
        });
        let request =
            Decoding { plan, secrets: &secrets, results: results.collect(), input_warnings: &job.warnings.0, effort };
        let outcome = decoding::decode(&request, &InBlobs(blobs), open_inputs);
        self.metrics.time(Stage::Decode, started);
        outcome
    }

    /// `memory` is what was reserved for decoding. Blocks.
    fn open_inputs(&self, job: &JobRow, kept_a: Option<Span>, memory: Reservation) -> Result<Option<Inputs>> {
        let blobs = &self.store.blobs;
        if let (Some(a), Some(b)) = (&kept_a, &job.files.0.kept_b) {
            return Ok(Some(Inputs { a: kept::open(blobs, a)?, b: kept::open(blobs, b)?, _memory: memory }));
        }
        if job.files.0.inputs.is_empty() {
            return Ok(None);
        }
        let limits = self.limits.matrix();
        let mut files = job.files.0.inputs.iter().map(|span| blobs.read(span)).collect::<io::Result<Vec<_>>>()?;
        let bytes = inputs::memory_needed(&mut files, &job.options.0, limits)?;
        // To hold one reservation while waiting for another could deadlock.
        drop(memory);
        let memory = Handle::current().block_on(self.memory.matrices.reserve(bytes))?;
        let matrices = inputs::load(files, job.options.0.clone(), limits)?;
        Ok(Some(Inputs { a: matrices.a.into(), b: matrices.b.into(), _memory: memory }))
    }
}
