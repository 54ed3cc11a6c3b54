//! A query that runs as a stored job, which is deleted when its request ends.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt};

use super::{Answer, timed_out};
use crate::coordinator::jobs::{Jobs, Upload};
use crate::coordinator::matrices::Matrices;
use crate::coordinator::{Error, Result};
use crate::formats::Format;
use crate::protocol::{Code, Failure, Job, JobId, JobOptions, JobState, MatrixId, Report};
use crate::store::detached;

/// If the coordinator dies, the job ends this long after its request would have.
const GRACE_SECONDS: u32 = 60;

/// Deletes the job when it is dropped.
struct Fleeting(Arc<Jobs>, JobId);

impl Drop for Fleeting {
    fn drop(&mut self) {
        let (jobs, id) = (self.0.clone(), self.1.clone());
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move { jobs.delete_job(&id).await });
        }
    }
}

impl Matrices {
    pub(super) async fn multiply_as_job(
        self: &Arc<Self>,
        id: &MatrixId,
        (length, body): (Option<u64>, impl Stream<Item = Result<Bytes>>),
        format: Format,
        timeout: Duration,
    ) -> Result<Answer> {
        let mut admission = self.intake.admit_upload(length, None).await?;
        let options =
            JobOptions { deadline_seconds: Some(timeout.as_secs() as u32 + GRACE_SECONDS), ..JobOptions::default() };
        let upload = Upload { files: vec![admission.stage(body).await?], options: Some(options) };
        let (this, matrix_id) = (self.clone(), id.clone());
        let create = async move {
            this.create_job(&matrix_id, upload, None, true).await.map(|id| Fleeting(this.jobs.clone(), id))
        };
        let fleeting = detached(create).await?;
        drop(admission);

        let (measured_error, report) = match self.jobs.wait_for_job(&fleeting.1, timeout).await? {
            Job { measured_error: Some(measured), relative_error: Some(relative_error), notes, warnings, .. } => {
                (measured, Report { relative_error, notes, warnings })
            }
            Job { failure: Some(Failure { code, detail }), .. } => {
                return Err(Error::new(
                    if code == "product_overflow" { Code::InvalidMatrix } else { Code::Unfinished },
                    detail,
                ));
            }
            Job { state: JobState::Cancelled, .. } => {
                self.matrix(id).await?;
                return Err(Error::new(Code::Unfinished, "the product's job was cancelled"));
            }
            job => return Err(timed_out([job.progress.accepted, job.progress.needed], timeout, job.waiting_for)),
        };
        let download = self.jobs.product_file(&fleeting.1).await?;
        let (bytes, file) = match (format, download.bytes()) {
            (Format::Npy, bytes) => (Some(bytes), download.stream(0..bytes).await?.map_err(io::Error::other).boxed()),
            _ => (None, self.jobs.export(download, format).await?),
        };
        Ok(Answer {
            measured_error,
            report,
            bytes,
            file: file
                .inspect(move |_| {
                    let _until_sent = &fleeting;
                })
                .boxed(),
        })
    }
}
