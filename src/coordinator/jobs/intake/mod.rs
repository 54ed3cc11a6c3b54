//! Admits a job: reads its inputs, plans it, and makes it durable before answering.

mod staging;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{Semaphore, oneshot};

use std::sync::atomic::AtomicU64;

pub use self::staging::Admission;
use super::Jobs;
use super::coder::{Coder, Encoded};
use super::inputs::{self, Upload};
use super::planning::{for_workers, new_job, plan_within_limits};
use crate::coding::{Spec, Task};
use crate::coordinator::memory::Reservation;
use crate::coordinator::metrics::{Counter, Metrics, Stage};
use crate::coordinator::{Clock, Error, Limits, Memory, Presence, Result};
use crate::matrix::Field;
use crate::protocol::{Code, Job, JobId, JobOptions, Plan, PlanRequest, Preview, Purpose, Warning};
use crate::store::{Event, JobRow, Json, Roll, Sql, Staged, Store, blob_key, blocking, detached};

/// A job that has been read and planned. A thread holds its matrices, ready to encode them.
struct Prepared {
    plan: Spec,
    notes: Vec<String>,
    warnings: Vec<Warning>,
    options: JobOptions,
    /// Send the job's id to start the encoding, or drop this to let the matrices go.
    go_ahead: oneshot::Sender<JobId>,
    encoded: oneshot::Receiver<Result<Encoded>>,
}

pub struct Intake {
    pub store: Store,
    pub clock: Clock,
    pub limits: Arc<Limits>,
    pub metrics: Arc<Metrics>,
    pub presence: Arc<Presence>,
    pub memory: Arc<Memory>,
    pub jobs: Arc<Jobs>,
    pub coder: Arc<Coder>,
    pub upload_slots: Arc<Semaphore>,
    /// Of the jobs and previews being posted here.
    pub staged_bytes: Arc<AtomicU64>,
}

impl Intake {
    pub async fn plan(self: &Arc<Self>, request: PlanRequest) -> Result<Plan> {
        let (this, field) = (self.clone(), request.field.unwrap_or(Field::Real));
        let purpose = if request.stored { Purpose::Matrix } else { Purpose::Job };
        let options = for_workers(&request.options.unwrap_or_default(), purpose, &self.roll().await?)?;
        let (task, link_mbit) = (Task::uniform(request.shape, field)?, options.link_mbit);
        let spec =
            blocking(move || plan_within_limits(&this.limits, options, |options| Spec::choose(task, options))).await?;
        Ok(Plan::new(&spec, link_mbit)?)
    }

    pub async fn roll(&self) -> Result<Roll> {
        self.presence.roll(&mut self.store.read().await?).await
    }

    /// Reads and plans a job without starting it.
    pub async fn preview(self: &Arc<Self>, upload: Upload) -> Result<Preview> {
        let Prepared { plan, notes, options, .. } = self.prepare(&upload).await?;
        Ok(Preview { plan: Plan::new(&plan, options.for_planner().link_mbit)?, notes })
    }

    /// Once this returns, the job survives a crash. The same key with the same request gives the same job.
    pub async fn submit(self: &Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<Job> {
        let this = self.clone();
        let id = detached(async move { this.create_job(upload, idempotency_key).await }).await?;
        self.jobs.job(&id).await
    }

    async fn create_job(self: Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<JobId> {
        let fingerprint = idempotency_key.as_ref().map(|_| upload.fingerprint());
        {
            let mut sql = self.store.read().await?;
            if let Some(id) = earlier_job(&mut sql, &idempotency_key, &fingerprint).await? {
                return Ok(id);
            }
            self.require_room(&mut sql, 0).await?;
        }
        let Prepared { plan, notes, warnings, options, go_ahead, encoded } = self.prepare(&upload).await?;
        let id = JobId::random();
        let inputs = upload.files.iter().map(|staged| staged.whole(&blob_key(&id, "input"))).collect();
        let job = new_job(id, plan, options, inputs, &self.limits, self.clock.now())?;
        let mut job = JobRow { idempotency_key, fingerprint, notes: Json(notes), warnings: Json(warnings), ..job };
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
        self.coder.claim(&mut job);
        sql.save_job(&job).await?;
        sql.raise_after_commit(Event::Upkeep);
        sql.commit().await?;
        tracing::info!(job = %job.id, scheme = %job.plan.0.scheme, shares = job.plan.0.shares, "job created");

        let id = job.id.clone();
        let _ = go_ahead.send(id.clone());
        tokio::spawn(async move {
            let encoding = async { self.coder.publish(&job, encoded.await.map_err(io::Error::other)??).await };
            self.coder.under_claim(&job, encoding).await;
        });
        Ok(id)
    }

    async fn prepare(self: &Arc<Self>, upload: &Upload) -> Result<Prepared> {
        let mut files = upload.files.iter().map(Staged::read).collect::<io::Result<Vec<_>>>()?;
        let (options, limits) = (upload.options.clone().unwrap_or_default(), self.limits.matrix());
        let (bytes, files, options) =
            blocking(move || inputs::memory_needed(&mut files, &options, limits).map(|bytes| (bytes, files, options)))
                .await?;
        let memory = self.memory.matrices.reserve_soon(bytes).await?;
        let (this, roll) = (self.clone(), self.roll().await?);

        let (report, prepared) = oneshot::channel();
        let holder = tokio::task::spawn_blocking(move || {
            let (_memory, started): (Reservation, _) = (memory, Instant::now());
            let matrices = inputs::load(files, options, limits)?;
            let inputs = matrices.inputs()?;
            let plan =
                plan_within_limits(&this.limits, for_workers(&matrices.options, Purpose::Job, &roll)?, |options| {
                    Spec::choose(inputs.task, options)
                })?;
            this.metrics.time(Stage::Read, started);

            let ((go_ahead, job_id), (deliver, encoded)) = (oneshot::channel::<JobId>(), oneshot::channel());
            let notes = matrices.notes.clone();
            let warnings = matrices.warnings.clone();
            let options = matrices.options.clone();
            let _ = report.send(Prepared { plan: plan.clone(), notes, warnings, options, go_ahead, encoded });
            if let Ok(job_id) = job_id.blocking_recv() {
                let _ = deliver.send(this.coder.encode(&job_id, &inputs, &plan));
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
}

pub async fn earlier_job(sql: &mut Sql, key: &Option<String>, fingerprint: &Option<String>) -> Result<Option<JobId>> {
    let Some(key) = key else { return Ok(None) };
    match sql.job_by_idempotency_key(key).await? {
        Some(job) if job.fingerprint != *fingerprint => Err(Error::key_reused("job")),
        job => Ok(job.map(|job| job.id)),
    }
}
