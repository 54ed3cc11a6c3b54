//! Admits a job: reads its inputs, plans it, and makes it durable before answering.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::encoding::Encoded;
use super::inputs::{self, Upload};
use super::limits::Reservation;
use super::metrics::{Counter, Stage};
use super::sweep::blob_key;
use super::{Coordinator, Error, Result, hash_token};
use crate::coding::{Options, Plan, Side};
use crate::matrix::{Field, kernel};
use crate::protocol::{ByteSize, Code, Job, JobOptions, JobState, PlanRequest, Preview, random_hex};
use crate::store::{Event, Files, JobRow, Json, Spool, Sql, Staged, blocking, detached};

const YEAR_SECONDS: u32 = 365 * 86_400;

/// A job that has been read and planned. A thread holds its matrices, ready to encode them.
struct Prepared {
    preview: Preview,
    options: JobOptions,
    /// Send the job's id to start the encoding, or drop this to let the matrices go.
    go_ahead: oneshot::Sender<String>,
    encoded: oneshot::Receiver<Result<Encoded>>,
}

impl Coordinator {
    /// Call before receiving a job, and hold the answer until it is submitted.
    pub fn admit_upload(&self) -> Result<OwnedSemaphorePermit> {
        let busy = |_| {
            Error::new(Code::Overloaded, "too many jobs are being posted at once (--max-uploads); try again shortly")
        };
        self.job_uploads.clone().try_acquire_owned().map_err(busy)
    }

    pub async fn spool(&self) -> Result<Spool> {
        Ok(Spool::new(&self.store.blobs, None, usize::MAX, io::sink()).await?)
    }

    pub async fn plan(self: &Arc<Self>, request: PlanRequest) -> Result<Plan> {
        let (this, known_workers) = (self.clone(), self.known_workers().await?);
        let (field, options) = (request.field.unwrap_or(Field::Real), request.options.unwrap_or_default());
        blocking(move || {
            this.plan_within_limits(&options, known_workers, |options| Plan::new(request.shape, field, options))
        })
        .await
    }

    /// Reads and plans a job without starting it.
    pub async fn preview(self: &Arc<Self>, upload: Upload) -> Result<Preview> {
        Ok(self.prepare(&upload).await?.preview)
    }

    /// Once this returns, the job survives a crash. The same key with the same request gives the same job.
    pub async fn submit(self: &Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<Job> {
        let this = self.clone();
        let id = detached(async move { this.create_job(upload, idempotency_key).await }).await?;
        self.job(&id).await
    }

    async fn create_job(self: Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<String> {
        let fingerprint = idempotency_key.as_ref().map(|_| fingerprint(&upload));
        {
            let mut sql = self.store.read().await?;
            if let Some(id) = earlier_job(&mut sql, &idempotency_key, &fingerprint).await? {
                return Ok(id);
            }
            self.require_room(&mut sql, 0).await?;
        }
        let Prepared { preview, options, go_ahead, encoded } = self.prepare(&upload).await?;
        let mut job = JobRow { idempotency_key, fingerprint, ..self.new_job(preview, options, &upload)? };
        for (staged, span) in upload.files.into_iter().zip(&job.files.0.inputs) {
            self.metrics.add(Counter::InputBytes, staged.bytes());
            self.store.blobs.commit(staged, &span.key).await?;
        }

        let mut sql = self.store.write().await?;
        job.seq = sql.next_seq("jobs").await?;
        let settled = match earlier_job(&mut sql, &job.idempotency_key, &job.fingerprint).await {
            Ok(None) => self.require_room(&mut sql, job.stored_bytes).await.err().map(Err),
            earlier => earlier.transpose(),
        };
        if let Some(outcome) = settled {
            drop(sql);
            self.store.blobs.erase(job.files.0.keys().cloned().collect()).await;
            return outcome;
        }
        self.claim(&mut job);
        sql.save_job(&job).await?;
        sql.raise_after_commit(Event::Chore);
        sql.commit().await?;
        tracing::info!(job = job.id, scheme = %job.plan.0.scheme, shares = job.plan.0.shares, "job created");

        let id = job.id.clone();
        let _ = go_ahead.send(id.clone());
        tokio::spawn(async move {
            let encoding = async { self.publish(&job, encoded.await.map_err(io::Error::other)??).await };
            self.under_claim(&job, encoding).await;
        });
        Ok(id)
    }

    async fn prepare(self: &Arc<Self>, upload: &Upload) -> Result<Prepared> {
        let mut files = upload.files.iter().map(Staged::read).collect::<io::Result<Vec<_>>>()?;
        let (options, limits) = (upload.options.clone(), self.limits.matrix());
        let (bytes, files) =
            blocking(move || inputs::memory_needed(&mut files, limits).map(|bytes| (bytes, files))).await?;
        let memory = self.matrix_memory.reserve_soon(bytes).await?;
        let (this, known_workers) = (self.clone(), self.known_workers().await?);

        let (report, prepared) = oneshot::channel();
        let holder = tokio::task::spawn_blocking(move || {
            let (_memory, started): (Reservation, _) = (memory, Instant::now());
            let matrices = inputs::load(files, options, limits)?;
            let inputs = matrices.inputs()?;
            let plan = this.plan_within_limits(&matrices.options, known_workers, |options| inputs.plan(options))?;
            this.metrics.time(Stage::Read, started);

            let ((go_ahead, job_id), (deliver, encoded)) = (oneshot::channel::<String>(), oneshot::channel());
            let preview = Preview { plan: plan.clone(), notes: matrices.notes.clone() };
            let _ = report.send(Prepared { preview, options: matrices.options.clone(), go_ahead, encoded });
            if let Ok(job_id) = job_id.blocking_recv() {
                let _ = deliver.send(this.encode(&job_id, &inputs, &plan));
            }
            Ok::<_, Error>(())
        });
        match prepared.await {
            Ok(prepared) => Ok(prepared),
            Err(_) => Err(holder
                .await
                .ok()
                .and_then(Result::err)
                .unwrap_or(Error::new(Code::Internal, "reading the inputs failed"))),
        }
    }

    fn plan_within_limits(
        &self,
        options: &JobOptions,
        known_workers: usize,
        plan: impl Fn(&Options) -> Result<Plan, crate::coding::Error>,
    ) -> Result<Plan> {
        for (name, seconds) in
            [("lease_seconds", options.lease_seconds), ("deadline_seconds", options.deadline_seconds)]
        {
            if seconds.is_some_and(|seconds| !(1..=YEAR_SECONDS).contains(&seconds)) {
                return Err(Error::new(Code::InvalidOptions, format!("{name} must be between 1 and {YEAR_SECONDS}")));
            }
        }
        let max_shares = usize::from(self.limits.max_shares);
        let mut chosen = options.plan_with(known_workers, &plan)?;
        if chosen.shares > max_shares {
            chosen = JobOptions { workers: None, ..options.clone() }.plan_with(max_shares, &plan)?;
        }
        if chosen.shares > max_shares {
            let detail = format!("this needs {} shares, past the limit of {max_shares} (--max-shares)", chosen.shares);
            return Err(Error::new(Code::TooLarge, detail));
        }
        Ok(chosen)
    }

    fn new_job(&self, Preview { plan, notes }: Preview, options: JobOptions, upload: &Upload) -> Result<JobRow> {
        let (design, now, id) = (plan.design()?, self.clock.now(), format!("j_{}", random_hex()));
        let (product, result, largest) =
            (design.product_layout(), design.result_layout(), self.limits.matrix().max_bytes);
        if product.bytes() > largest {
            let detail =
                format!("the {product} product is past the limit of {} (a quarter of --max-memory)", ByteSize(largest));
            return Err(Error::new(Code::TooLarge, detail));
        }
        let inputs: Vec<_> = upload.files.iter().map(|staged| staged.whole(&blob_key(&id, "input"))).collect();
        let stored_bytes = inputs.iter().map(|span| span.bytes).sum::<u64>()
            + plan.bytes.to_workers
            + plan.bytes.result * plan.shares as u64
            + product.file_bytes();
        // Enough for a slow link and a slow core, with no heartbeat.
        let default_lease = 30.0 + (plan.bytes.share + plan.bytes.result) as f64 / 5e6 + plan.operations.worker / 5e9;
        let [a, b] = Side::BOTH.map(|side| design.share_layout(side));
        Ok(JobRow {
            id,
            seq: 0,
            state: JobState::Encoding,
            files: Json(Files { inputs, ..Files::default() }),
            idempotency_key: None,
            fingerprint: None,
            stored_bytes: stored_bytes as i64,
            worker_bytes: kernel::memory_needed(a, b, result) as i64,
            lease_ms: 1000 * options.lease_seconds.map_or(default_lease as i64, i64::from),
            needed: plan.threshold as i64,
            redo_rounds: 0,
            backup_after_ms: None,
            claim: None,
            claim_until: 0,
            stumbles: 0,
            measured_error: None,
            failure: Json(None),
            created_at: now,
            deadline_at: now + 1000 * i64::from(options.deadline_seconds.unwrap_or(86_400)),
            ended_at: None,
            purge_at: None,
            plan: Json(plan),
            options: Json(options),
            notes: Json(notes),
        })
    }

    async fn require_room(&self, sql: &mut Sql, bytes: i64) -> Result<()> {
        let (max_jobs, max_stored, needed) =
            (self.limits.max_queued_jobs, self.limits.max_stored, ByteSize(bytes as u64));
        if needed.0 > max_stored.0 {
            return Err(Error::new(
                Code::TooLarge,
                format!("the job needs {needed} of storage, past --max-stored {max_stored}"),
            ));
        }
        if sql.unfinished_jobs().await? >= max_jobs.into() {
            let detail = format!("{max_jobs} jobs are unfinished (--max-queued-jobs); wait for one, or cancel one");
            return Err(Error::new(Code::QueueFull, detail));
        }
        if bytes > 0 && (sql.stored_bytes().await? + bytes) as u64 > max_stored.0 {
            let detail =
                format!("the job needs {needed}, and other jobs leave less of --max-stored {max_stored}; delete some");
            return Err(Error::new(Code::StorageFull, detail));
        }
        Ok(())
    }
}

/// Tells a retry from a different request that reuses its key.
fn fingerprint(upload: &Upload) -> String {
    let files: Vec<_> = upload.files.iter().map(|staged| staged.whole("")).collect();
    let mut options = serde_json::json!(upload.options);
    // Unset options are left out, so that a later version with more options gives the same fingerprint.
    if let Some(fields) = options.as_object_mut() {
        fields.retain(|_, value| !value.is_null() && *value != false);
    }
    hash_token(&serde_json::json!([files, options]).to_string())
}

async fn earlier_job(sql: &mut Sql, key: &Option<String>, fingerprint: &Option<String>) -> Result<Option<String>> {
    let Some(key) = key else { return Ok(None) };
    match sql.job_by_idempotency_key(key).await? {
        Some(job) if job.fingerprint != *fingerprint => Err(Error::new(
            Code::IdempotencyKeyReused,
            "this Idempotency-Key was used for a different job; choose a new one",
        )),
        job => Ok(job.map(|job| job.id)),
    }
}
