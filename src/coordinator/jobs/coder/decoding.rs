//! Hands a job's stored key, results and inputs to [`decoding`].

use std::io;
use std::sync::Arc;
use std::time::Instant;

use tokio::runtime::Handle;

use super::Coder;
use crate::coding::{Effort, Secrets};
use crate::coordinator::contents::Patch;
use crate::coordinator::decoding::{
    self, Decoding, InBlobs, Inputs, Outcome, ResultEntries, StagedProduct, StoredResult,
};
use crate::coordinator::memory::{JobNeed, Reservation};
use crate::coordinator::metrics::Stage;
use crate::coordinator::{Error, Result, inputs, kept};
use crate::protocol::Code;
use crate::schedule::AcceptedResult;
use crate::store::{Blobs, Job, Span, blocking};

impl Coder {
    pub(super) async fn decode_results(self: &Arc<Self>, job: &Job) -> Result<Outcome<StagedProduct>> {
        let context = &self.context;
        let kept_a = self.kept_a(job).await?;
        let effort = context.effort(&job.encoding.plan)?;
        let certain = job.encoding.plan.memory_to_decode()?;
        // The secrets of format 1 are not folded, so they may be larger than the plan says.
        let tables = certain.max(2 * job.encoding.require_key()?.bytes);
        let of_patch = job.request.patch.as_ref().map_or(0, |patch| 2 * patch.bytes);
        let estimate = tables + of_patch + (2 * effort.threads * effort.band_bytes) as u64;
        let memory = context.memory.reserve_for_job(JobNeed { certain, estimate, beside: 0 }).await?;

        let this = self.clone();
        let job = job.clone();
        blocking(move || this.decode_from_blobs(&job, effort, |patch| this.open_inputs(&job, kept_a, patch, memory)))
            .await
    }

    /// A stored A, just as the workers have it.
    async fn kept_a(&self, job: &Job) -> Result<Option<Span>> {
        let Some(stored) = &job.request.stored else { return Ok(None) };
        let matrix = self.context.store.read().await?.matrix(&stored.matrix_id).await?;
        Ok(matrix.and_then(|matrix| matrix.encoding_with(&stored.encoding_id)?.encoded_rows().cloned()))
    }

    /// Blocks.
    fn decode_from_blobs(
        &self,
        job: &Job,
        effort: Effort,
        open_inputs: impl FnOnce(Option<&Patch>) -> Result<Option<Inputs>>,
    ) -> Result<Outcome<StagedProduct>> {
        let started = Instant::now();
        let blobs = &self.context.store.blobs;
        let plan = &job.encoding.plan;
        let key = job.encoding.require_key()?;
        let secrets = Secrets::read(plan.task()?, key.bytes as usize, blobs.read(key)?)?;

        let results = &job.round.progress().results;
        let open = |result: &AcceptedResult| match job.result_files.get(&result.worker) {
            Some(span) => Ok(StoredResult::open(blobs, span)?),
            None => Err(Error::new(Code::Internal, "the job came to decoding without one of its results")),
        };
        let files = results.iter().map(open).collect::<Result<Vec<_>>>()?;
        let entries = files.iter().map(|file| file as &dyn ResultEntries).collect();
        let patch = job.request.patch.as_ref().map(|span| read_patch(blobs, span)).transpose()?;
        let patch = patch.as_ref();
        let request =
            Decoding { plan, secrets: &secrets, results, entries, input_warnings: &job.warnings, patch, effort };
        let outcome = decoding::decode(&request, &InBlobs(blobs), || open_inputs(patch));
        self.context.metrics.time(Stage::Decode, started);
        outcome
    }

    /// `memory` is what was reserved for decoding. Blocks.
    fn open_inputs(
        &self,
        job: &Job,
        kept_a: Option<Span>,
        patch: Option<&Patch>,
        memory: Reservation,
    ) -> Result<Option<Inputs>> {
        let blobs = &self.context.store.blobs;
        let request = &job.request;
        if let (Some(a), Some(b)) = (&kept_a, &request.kept_b) {
            let b = kept::open(blobs, b)?;
            let b = patch.map_or(Ok(b.clone()), |patch| patch.b_for_workers(b))?;
            return Ok(Some(Inputs { a: kept::open(blobs, a)?, b, _memory: memory }));
        }
        if request.inputs.is_empty() {
            return Ok(None);
        }
        let limits = self.context.limits.matrix();
        let mut files = request.inputs.iter().map(|span| blobs.read(span)).collect::<io::Result<Vec<_>>>()?;
        let secrets = job.encoding.require_key()?.bytes;
        let estimate = secrets + inputs::memory_needed(&mut files, &request.options, limits)?;
        let need = JobNeed { certain: secrets, estimate, beside: 0 };
        // To hold one reservation while waiting for another could deadlock.
        drop(memory);
        let memory = Handle::current().block_on(self.context.memory.reserve_for_job(need))?;
        let matrices = inputs::load(files, request.options.clone(), limits)?;
        Ok(Some(Inputs { a: matrices.a, b: matrices.b, _memory: memory }))
    }
}

/// Blocks.
fn read_patch(blobs: &Blobs, span: &Span) -> io::Result<Patch> {
    blobs.read(span)?.verify()?;
    Patch::read(blobs.read(span)?, span.bytes)
}
