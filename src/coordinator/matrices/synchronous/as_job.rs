//! A synchronous product that runs as a temporary job, which is deleted when its request ends.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};

use super::collecting::{timed_out, unfinished};
use super::{ProductRequest, ProductResponse};
use crate::coordinator::inputs::Upload;
use crate::coordinator::jobs::Jobs;
use crate::coordinator::matrices::Matrices;
use crate::coordinator::rounds::existing_job;
use crate::coordinator::{Chunks, Error, Result};
use crate::formats::Format;
use crate::platform::tasks;
use crate::protocol::{Code, Job, JobId, JobOptions, JobState, MatrixId, Report};
use crate::schedule::renewal::Detour;
use crate::store::detached;

/// If the coordinator dies, the job ends this long after its request would have.
const GRACE_SECONDS: u32 = 60;

/// Deletes the job when it is dropped.
pub(super) struct TemporaryJob {
    pub jobs: Arc<Jobs>,
    pub id: JobId,
}

pub(super) fn temporary_options(timeout: Duration) -> JobOptions {
    JobOptions { deadline_seconds: Some(timeout.as_secs() as u32 + GRACE_SECONDS), ..JobOptions::default() }
}

impl Drop for TemporaryJob {
    fn drop(&mut self) {
        let jobs = self.jobs.clone();
        let id = self.id.clone();
        if tasks::can_spawn() {
            tasks::spawn(async move { jobs.delete_job(&id).await });
        }
    }
}

impl Matrices {
    pub(super) async fn multiply_as_job(
        self: &Arc<Self>,
        request: ProductRequest,
        body: Chunks<'_>,
    ) -> Result<ProductResponse> {
        let job = self.post_temporary_job(&request, body).await?;
        let (measured_error, report) = self.wait_for(&job, &request.matrix_id, request.timeout).await?;
        let (bytes, file) = if request.format == Format::Npy {
            let download = self.jobs.product_file(&job.id).await?;
            let bytes = download.bytes();
            (Some(bytes), download.stream(0..bytes).await?.map_err(io::Error::other).boxed())
        } else {
            (None, self.jobs.export(&job.id, request.format).await?)
        };
        let file = file.inspect(move |_| {
            let _kept_until_sent = &job;
        });
        Ok(ProductResponse { measured_error, report, bytes, file: file.boxed() })
    }

    /// The measured error and the report of its product, or else what to answer the request with.
    pub(super) async fn wait_for(
        &self,
        job: &TemporaryJob,
        matrix_id: &MatrixId,
        timeout: Duration,
    ) -> Result<(f64, Report)> {
        let mut view = self.jobs.wait_for_job(&job.id, timeout).await?;
        if !view.state.has_ended() {
            view = self.stop_waiting_for_results(&job.id).await?;
        }
        match view {
            Job { measured_error: Some(measured), relative_error: Some(relative_error), notes, warnings, .. } => {
                Ok((measured, Report { relative_error, notes, warnings }))
            }
            Job { failure: Some(failure), .. } => Err(unfinished(failure)),
            Job { state: JobState::Cancelled, .. } => {
                // If its matrix was deleted, that is the better answer.
                self.matrix(matrix_id).await?;
                Err(Error::new(Code::Unfinished, "the product's job was cancelled"))
            }
            Job { progress, waiting_for, .. } => Err(timed_out(progress, timeout, waiting_for)),
        }
    }

    /// The timeout ends the job's wait for results, as a deadline would. With `local_fallback` it then has a product anyway.
    async fn stop_waiting_for_results(&self, id: &JobId) -> Result<Job> {
        let mut sql = self.context.store.write().await?;
        let mut job = existing_job(&mut sql, id).await?;
        let falls_back = job.request.options.falls_back();
        if falls_back && job.state == JobState::Running {
            self.rounds.take_detour(&mut sql, &mut job, Detour::Locally).await?;
        }
        job.round.fail_if_only_rejected();
        self.rounds.commit(sql, &mut job).await?;
        let wait = if falls_back { GRACE_SECONDS } else { 0 };
        self.jobs.wait_for_job(id, Duration::from_secs(wait.into())).await
    }

    async fn post_temporary_job(self: &Arc<Self>, request: &ProductRequest, body: Chunks<'_>) -> Result<TemporaryJob> {
        let mut permit = self.admission.permit_upload(request.length, None).await?;
        let options = Some(JobOptions {
            transpose_a: request.is_transposed,
            read_b: request.read_b.clone(),
            ..temporary_options(request.timeout)
        });
        let upload = Upload { files: vec![permit.stage(body).await?], options };
        let this = self.clone();
        let matrix_id = request.matrix_id.clone();
        detached(async move {
            let id = this.create_job(&matrix_id, upload, None, true).await?;
            Ok(TemporaryJob { jobs: this.jobs.clone(), id })
        })
        .await
    }
}
