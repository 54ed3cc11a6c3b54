//! What an outage or a damaged blob does to a product. An outage ends a job only at its deadline, and its time is never
//! taken from a worker's lease.

use futures_util::future::BoxFuture;

use super::Rounds;
use crate::coordinator::{Error, Result};
use crate::protocol::{Failure, JobId, MatrixId};
use crate::store::{Job, MatrixEncoding, parse_key};

/// The cause is left to the log, so that the note is the same each time.
pub const OUTAGE_NOTE: &str =
    "the coordinator's storage was unavailable, and the job waits whenever it is; its log has the cause";

impl Rounds {
    /// For a locked job that has met an outage.
    pub fn wait_out(&self, job: &mut Job) {
        let now = self.context.now();
        if job.times.deadline_at <= now {
            let detail = "the deadline passed while the coordinator's storage was unavailable; its log has the cause";
            return self.fail(job, Failure::new(Failure::DEADLINE_EXCEEDED, detail));
        }
        job.note_once(OUTAGE_NOTE);
        job.round.restart_leases(now);
    }

    /// Locks the job, changes it and saves it, unless it has ended or is gone.
    pub async fn change_unfinished(&self, id: &JobId, change: impl FnOnce(&mut Job)) -> Result<()> {
        let mut sql = self.context.store.write().await?;
        let Some(mut job) = sql.job(id).await?.filter(|job| !job.state.has_ended()) else { return Ok(()) };
        change(&mut job);
        self.commit(sql, &mut job).await
    }

    /// Passes on the outcome of reading or writing blobs, having acted on any outage or damage that it shows.
    ///
    /// `job_id` is the job that the work was for, if any.
    pub async fn watch<T>(&self, job_id: Option<&JobId>, outcome: Result<T>) -> Result<T> {
        match outcome {
            Ok(value) => Ok(value),
            Err(error) => Err(self.act_on(job_id, error).await),
        }
    }

    /// Gives the error to pass on in its place.
    fn act_on<'a>(&'a self, job_id: Option<&'a JobId>, error: Error) -> BoxFuture<'a, Error> {
        Box::pin(async move {
            if let Some(id) = job_id.filter(|_| error.is_outage()) {
                // If this fails then the database is out, and `DatabaseWatch` makes up for that.
                let _ = self.change_unfinished(id, |job| self.wait_out(job)).await;
            }
            match self.fail_owner_of_damage(&error).await {
                Ok(Damage::None | Damage::Noted) => error,
                Ok(Damage::OfErasedBlob) => Error::superseded(),
                Err(failure) => failure,
            }
        })
    }

    /// Fails the job or the stored matrix that still names the blob which `error` says is damaged.
    async fn fail_owner_of_damage(&self, error: &Error) -> Result<Damage> {
        let Some(key) = &error.damaged_blob else { return Ok(Damage::None) };
        let Some((owner, kind)) = parse_key(key) else { return Ok(Damage::None) };
        let store = &self.context.store;

        let job_id = JobId::from(owner.to_owned());
        let mut sql = store.write().await?;
        if let Some(mut job) = sql.job(&job_id).await?
            && job.blobs().contains(key)
        {
            self.fail(&mut job, Failure::new(error.code, &error.detail));
            self.commit(sql, &mut job).await?;
            return Ok(Damage::Noted);
        }

        let matrix_id = MatrixId::from(owner.to_owned());
        drop(sql);
        if !self.is_serving_blob(&matrix_id, key).await? {
            return Ok(Damage::OfErasedBlob);
        }
        let remedy = if kind == "shares" { "renew this matrix or store it again" } else { "store this matrix again" };
        let detail = format!("{key} is damaged; check the disk, and {remedy}");
        let mut sql = store.write().await?;
        let failure = Failure::new(error.code, detail);
        self.end_jobs_of(&mut sql, &matrix_id, Some(&failure)).await?;
        let Some(mut matrix) = sql.matrix(&matrix_id).await? else { return Ok(Damage::OfErasedBlob) };
        matrix.failure = Some(failure);
        sql.save_matrix(&matrix).await?;
        sql.commit().await?;
        Ok(Damage::Noted)
    }

    /// Whether the matrix's next product could need this blob.
    async fn is_serving_blob(&self, id: &MatrixId, key: &str) -> Result<bool> {
        let mut sql = self.context.store.read().await?;
        let changes = sql.changes(id, 0, i64::MAX).await?;
        let Some(matrix) = sql.matrix(id).await? else { return Ok(false) };
        let of_changes = changes.iter().flat_map(|change| change.files.spans());
        Ok(matrix.serving().flat_map(MatrixEncoding::spans).chain(of_changes).any(|span| span.key == key))
    }
}

enum Damage {
    /// The error is of another kind.
    None,
    Noted,
    /// The blob was only found missing because its owner had let go of it.
    OfErasedBlob,
}
