//! A completed job's product, and the errors of its entries.

use std::io::Read;

use super::Jobs;
use crate::coding::Spec;
use crate::coordinator::downloads::Content;
use crate::coordinator::file_stream::{self, FileStream};
use crate::coordinator::metrics::Counter;
use crate::coordinator::rounds::existing_job;
use crate::coordinator::{Download, Error, Result};
use crate::formats::{self, Format};
use crate::protocol::{Code, EntryErrors, JobId, JobState};
use crate::store::{ProductFiles, blocking};

impl Jobs {
    /// The product as a `.npy` file.
    pub async fn product_file(&self, job_id: &JobId) -> Result<Download> {
        let (product, _) = self.product(job_id).await?;
        Ok(Download {
            context: self.context.clone(),
            rounds: self.rounds.clone(),
            job_id: None,
            content: Content::Stored { span: product.npy, chunk_bytes: usize::MAX },
            counter: Counter::ProductBytes,
        })
    }

    pub async fn entry_errors(&self, job_id: &JobId) -> Result<EntryErrors> {
        let (product, plan) = self.product(job_id).await?;
        let cols = plan.shape[2];
        let column_factors = plan.task()?.shape[2];
        let span = product.errors.ok_or_else(expired)?;
        let blobs = self.context.store.blobs.clone();
        let read = blocking(move || {
            let mut factors = vec![0.0; span.bytes as usize / size_of::<f64>()];
            blobs.read(&span)?.read_exact(bytemuck::cast_slice_mut(&mut factors))?;
            // A complex B for a real stored matrix has a factor for each part.
            let of_parts = factors.split_off(factors.len().saturating_sub(column_factors));
            let whole = |parts: &[f64]| parts.iter().copied().fold(0.0, f64::hypot);
            let columns = of_parts.chunks((of_parts.len() / cols).max(1)).map(whole).collect();
            Ok(EntryErrors { rows: factors, columns })
        });
        self.rounds.watch(None, read.await).await
    }

    /// A completed job's files, and its plan.
    pub(in crate::coordinator) async fn product(&self, job_id: &JobId) -> Result<(ProductFiles, Spec)> {
        let job = existing_job(&mut self.context.store.read().await?, job_id).await?;
        if job.state != JobState::Completed {
            let cause = job.outcome.failure.map_or_else(String::new, |failure| format!(": {}", failure.detail));
            let detail = format!("there is no product, because the job is {}{cause}", job.state);
            return Err(Error::new(Code::WrongState, detail));
        }
        Ok((job.outcome.product.ok_or_else(expired)?, job.encoding.plan))
    }

    /// The product in a text format.
    pub async fn export(&self, job_id: &JobId, format: Format) -> Result<FileStream> {
        let (ProductFiles { npy, .. }, _) = self.product(job_id).await?;
        let bytes = npy.bytes;
        // A local copy has its checksum verified before anything is sent, and is cheap to read column by column.
        let blobs = self.context.store.blobs.clone();
        let copy = blocking(move || Ok(blobs.cached_copy(blobs.read(&npy)?)?));
        let mut copy = self.rounds.watch(None, copy.await).await?;
        let memory = self.context.memory.transfers.reserve_soon(bytes.min(32 << 20)).await?;
        self.context.metrics.add(Counter::ProductBytes, bytes);
        Ok(file_stream::written(memory, move |mut out| formats::write(format, &mut copy, &mut out)))
    }
}

fn expired() -> Error {
    Error::new(Code::ProductExpired, "the product was erased at the end of its retention; post the job again")
}
