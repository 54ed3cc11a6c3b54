//! Admits jobs and stored matrices: once for each `Idempotency-Key`, and only within the coordinator's limits.
//!
//! Each is looked at twice. The first look comes before its inputs are read, to spare work that would be refused. The
//! second is in the transaction that saves it, since anything may have changed while it was being prepared.

mod staging;
mod storage;

use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use tokio::sync::Semaphore;

pub use self::staging::UploadPermit;
use super::rounds::record_leakage_of_job;
use super::{Context, Error, Result};
use crate::protocol::{Code, JobOptions};
use crate::store::{Event, Idempotency, Job, Matrix, RecordKind, Sql};

pub struct Admission {
    context: Arc<Context>,
    upload_slots: Arc<Semaphore>,
    /// Of the uploads and encodings that are being staged here, and that no row counts yet.
    staged_bytes: Arc<AtomicU64>,
}

/// What is to be admitted. Its blobs are committed already.
pub enum NewRecord<'a> {
    Job(&'a mut Job),
    Matrix(&'a mut Matrix),
}

pub enum Admitted {
    New,
    /// A request with the same key finished first, and made what has this id.
    Repeat(String),
}

impl Admission {
    pub fn new(context: Arc<Context>) -> Self {
        let upload_slots = Arc::new(Semaphore::new(context.limits.max_uploads.into()));
        Self { context, upload_slots, staged_bytes: Arc::default() }
    }

    /// The first look. It gives the id of what an earlier request with the same key made, if any did.
    pub async fn look_ahead(&self, kind: RecordKind, idempotency: Option<&Idempotency>) -> Result<Option<String>> {
        self.look(&mut self.context.store.read().await?, kind, idempotency).await
    }

    /// The second look. It saves the record, or else erases its blobs.
    pub async fn admit(&self, mut record: NewRecord<'_>) -> Result<Admitted> {
        let store = &self.context.store;
        let mut sql = store.write().await?;
        let outcome = self.save_if_admissible(&mut sql, &mut record).await;
        if let Ok(Admitted::New) = outcome {
            sql.commit().await?;
        } else {
            drop(sql);
            let blobs = match record {
                NewRecord::Job(job) => job.blobs(),
                NewRecord::Matrix(matrix) => matrix.blobs(),
            };
            store.blobs.erase(blobs.into_iter().collect()).await;
        }
        outcome
    }

    async fn save_if_admissible(&self, sql: &mut Sql, record: &mut NewRecord<'_>) -> Result<Admitted> {
        let seq = sql.next_admission().await?;
        let (kind, idempotency, bytes) = match record {
            NewRecord::Job(job) => (RecordKind::Job, &job.request.idempotency, job.stored_bytes),
            NewRecord::Matrix(matrix) => (RecordKind::Matrix, &matrix.idempotency, matrix.stored_bytes()),
        };
        if let Some(id) = self.look(sql, kind, idempotency.as_ref()).await? {
            return Ok(Admitted::Repeat(id));
        }
        self.require_storage(sql, kind, bytes).await?;
        match record {
            NewRecord::Job(job) => {
                job.seq = seq;
                save_new_job(sql, job).await?;
            }
            NewRecord::Matrix(matrix) => {
                require_free_name(sql, &matrix.options).await?;
                matrix.seq = seq;
                sql.save_matrix(matrix).await?;
            }
        }
        Ok(Admitted::New)
    }

    async fn look(&self, sql: &mut Sql, kind: RecordKind, idempotency: Option<&Idempotency>) -> Result<Option<String>> {
        if let Some(Idempotency { key, fingerprint }) = idempotency
            && let Some(earlier) = sql.earlier_record(kind, key).await?
        {
            if earlier.fingerprint.as_ref() == Some(fingerprint) {
                return Ok(Some(earlier.id));
            }
            return Err(key_reused(kind));
        }
        let max_jobs = self.context.limits.max_queued_jobs;
        if kind == RecordKind::Job && sql.unfinished_jobs().await? >= max_jobs.into() {
            let detail = format!("{max_jobs} jobs are unfinished (--max-queued-jobs); wait for one, or cancel one");
            return Err(Error::new(Code::QueueFull, detail));
        }
        Ok(None)
    }
}

pub fn key_reused(what: impl Display) -> Error {
    let detail = format!("this Idempotency-Key was used for a different {what}; choose a new one");
    Error::new(Code::IdempotencyKeyReused, detail)
}

async fn save_new_job(sql: &mut Sql, job: &mut Job) -> Result<()> {
    if let Some(stored) = &job.request.stored {
        record_leakage_of_job(sql, stored, &job.encoding.plan).await?;
        sql.count_products(&stored.matrix_id, 1).await?;
        // Its B is encoded already.
        sql.raise_after_commit(Event::Work);
    }
    sql.raise_after_commit(Event::Upkeep);
    Ok(sql.save_job(job).await?)
}

pub async fn require_free_name(sql: &mut Sql, options: &JobOptions) -> Result<()> {
    let Some(name) = &options.name else { return Ok(()) };
    match sql.matrices_before(i64::MAX, Some(name), None, 1).await?.first() {
        Some(other) => {
            let detail = format!("the matrix {} has this name already; delete it, or choose another", other.id);
            Err(Error::new(Code::InvalidOptions, detail))
        }
        None => Ok(()),
    }
}
