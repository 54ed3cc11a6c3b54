//! A synchronous product that runs as a temporary job, which is deleted when its request ends.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};

use super::collecting::{timed_out, unfinished};
use super::{ProductRequest, ProductResponse};
use crate::coordinator::inputs::Upload;
use crate::coordinator::jobs::Jobs;
use crate::coordinator::matrices::Matrices;
use crate::coordinator::{Error, Result};
use crate::formats::Format;
use crate::protocol::{Code, Job, JobId, JobOptions, JobState, Report};
use crate::store::detached;

/// If the coordinator dies, the job ends this long after its request would have.
const GRACE_SECONDS: u32 = 60;

/// Deletes the job when it is dropped.
struct TemporaryJob {
    jobs: Arc<Jobs>,
    id: JobId,
}

impl Drop for TemporaryJob {
    fn drop(&mut self) {
        let jobs = self.jobs.clone();
        let id = self.id.clone();
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { jobs.delete_job(&id).await });
        }
    }
}

impl Matrices {
    pub(super) async fn multiply_as_job(
        self: &Arc<Self>,
        request: ProductRequest,
        body: impl Stream<Item = Result<Bytes>>,
    ) -> Result<ProductResponse> {
        let job = self.post_temporary_job(&request, body).await?;
        let mut view = self.jobs.wait_for_job(&job.id, request.timeout).await?;
        if !view.state.has_ended() {
            // The timeout ends its wait for results, as a deadline would.
            self.rounds.change_unfinished(&job.id, |job| job.round.fail_if_only_rejected()).await?;
            view = self.jobs.job(&job.id).await?;
        }
        let (measured_error, report) = match view {
            Job { measured_error: Some(measured), relative_error: Some(relative_error), notes, warnings, .. } => {
                (measured, Report { relative_error, notes, warnings })
            }
            Job { failure: Some(failure), .. } => return Err(unfinished(failure)),
            Job { state: JobState::Cancelled, .. } => {
                // If its matrix was deleted, that is the better answer.
                self.matrix(&request.matrix_id).await?;
                return Err(Error::new(Code::Unfinished, "the product's job was cancelled"));
            }
            Job { progress, waiting_for, .. } => return Err(timed_out(progress, request.timeout, waiting_for)),
        };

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

    async fn post_temporary_job(
        self: &Arc<Self>,
        request: &ProductRequest,
        body: impl Stream<Item = Result<Bytes>>,
    ) -> Result<TemporaryJob> {
        let mut permit = self.admission.permit_upload(request.length, None).await?;
        let deadline_seconds = Some(request.timeout.as_secs() as u32 + GRACE_SECONDS);
        let options = Some(JobOptions { deadline_seconds, ..JobOptions::default() });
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
