//! Takes in a job: reads its inputs, plans it, and has it admitted before answering.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::oneshot;

use super::coder::Coder;
use super::{Jobs, new_job};
use crate::coding::{Spec, Task};
use crate::coordinator::admission::{Admission, Admitted, NewRecord};
use crate::coordinator::inputs::{self, Matrices, Upload};
use crate::coordinator::memory::JobNeed;
use crate::coordinator::metrics::{Counter, Stage};
use crate::coordinator::shares::StagedEncoding;
use crate::coordinator::{Context, Error, Result, planning};
use crate::matrix::Field;
use crate::platform::tasks;
use crate::protocol::{self, Code, JobId, JobOptions, Plan, PlanRequest, Preview, Purpose, Warning};
use crate::schedule::PresentWorkers;
use crate::store::{JobRequest, RecordKind, Staged, blob_key, blocking, detached};

pub struct Intake {
    pub(in crate::coordinator) context: Arc<Context>,
    pub(in crate::coordinator) admission: Arc<Admission>,
    pub(in crate::coordinator) jobs: Arc<Jobs>,
    pub(in crate::coordinator) coder: Arc<Coder>,
}

/// A job that has been read and planned. A thread holds its matrices, ready to encode them.
struct Prepared {
    plan: Spec,
    notes: Vec<String>,
    warnings: Vec<Warning>,
    options: JobOptions,
    /// Send the job's id to start the encoding, or drop this to let the matrices go.
    go_ahead: oneshot::Sender<JobId>,
    encoded: oneshot::Receiver<Result<StagedEncoding>>,
}

impl Intake {
    pub async fn plan(&self, request: PlanRequest) -> Result<Plan> {
        let context = self.context.clone();
        let purpose = if request.stored { Purpose::Matrix } else { Purpose::Job };
        let present = context.workers_to_plan_for().await?;
        let options = planning::options_for(&request.options.unwrap_or_default(), purpose, &present)?;
        let task = Task::uniform(request.shape, request.field.unwrap_or(Field::Real))?;
        let link_mbit = options.link_mbit;
        let choose = move || planning::within_limits(&context.limits, options, &|options| Spec::choose(task, options));
        Ok(Plan::new(&blocking(choose).await?, link_mbit)?)
    }

    /// Reads and plans a job without starting it.
    pub async fn preview(self: &Arc<Self>, upload: Upload) -> Result<Preview> {
        let Prepared { plan, notes, options, .. } = self.prepare(&upload).await?;
        Ok(Preview { plan: Plan::new(&plan, options.for_planner().link_mbit)?, notes })
    }

    /// Once this returns, the job survives a crash. The same key with the same request gives the same job.
    pub async fn submit(self: &Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<protocol::Job> {
        let id = detached(self.clone().create_job(upload, idempotency_key)).await?;
        self.jobs.job(&id).await
    }

    async fn create_job(self: Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<JobId> {
        let idempotency = upload.idempotency(idempotency_key);
        if let Some(id) = self.admission.look_ahead(RecordKind::Job, idempotency.as_ref()).await? {
            return Ok(id.into());
        }
        let Prepared { plan, notes, warnings, options, go_ahead, encoded } = self.prepare(&upload).await?;
        let id = JobId::random();
        let inputs = upload.files.iter().map(|staged| staged.whole(&blob_key(&id, "input"))).collect();
        let request = JobRequest { options, inputs, idempotency, ..JobRequest::default() };
        let mut job = new_job(&self.context, id.clone(), request, plan)?;
        job.notes = notes;
        job.warnings = warnings;
        for (staged, span) in upload.files.into_iter().zip(&job.request.inputs) {
            self.context.metrics.add(Counter::InputBytes, staged.bytes());
            self.context.store.blobs.commit(staged, &span.key).await?;
        }

        self.coder.claim(&mut job);
        if let Admitted::Repeat(earlier) = self.admission.admit(NewRecord::Job(&mut job)).await? {
            return Ok(earlier.into());
        }
        let plan = &job.encoding.plan;
        tracing::info!(job = %id, scheme = %plan.scheme, shares = plan.shares, "job created");

        let _ = go_ahead.send(id.clone());
        tasks::spawn(async move {
            let encoding = async {
                let outcome = encoded.await.map_err(io::Error::other)?;
                self.coder.publish(&job, outcome?).await
            };
            self.coder.under_claim(&job, encoding).await;
        });
        Ok(id)
    }

    async fn prepare(self: &Arc<Self>, upload: &Upload) -> Result<Prepared> {
        let files = upload.files.iter().map(Staged::read).collect::<io::Result<Vec<_>>>()?;
        let options = upload.options.clone().unwrap_or_default();
        let limits = self.context.limits.matrix();
        let (estimate, _) = inputs::measure(files, options.clone(), limits).await?;
        let load = move |files| {
            let started = Instant::now();
            let matrices = inputs::load(files, options.clone(), limits)?;
            let bytes = matrices.memory_to_scale();
            Ok(((matrices, started), bytes))
        };
        let to_read = JobNeed { estimate, ..JobNeed::default() };
        let ((matrices, started), memory) = self.context.load_and_reserve(&upload.files, to_read, load).await?;
        let present = self.context.workers_to_plan_for().await?;

        let this = self.clone();
        let (report, prepared) = oneshot::channel();
        let thread = tasks::spawn_blocking(move || {
            let _memory = memory;
            this.plan_and_wait_to_encode(matrices, started, &present, report)
        });
        if let Ok(prepared) = prepared.await {
            return Ok(prepared);
        }
        // The thread has ended without a report, and its outcome says why.
        let outcome = thread.await?;
        Err(outcome.err().unwrap_or_else(|| Error::new(Code::Internal, "reading the inputs failed")))
    }

    /// Blocks until the job is encoded, or turned away.
    fn plan_and_wait_to_encode(
        &self,
        matrices: Matrices,
        started: Instant,
        present: &PresentWorkers,
        report: oneshot::Sender<Prepared>,
    ) -> Result<()> {
        let limits = &self.context.limits;
        let inputs = matrices.inputs()?;
        let for_planner = planning::options_for(&matrices.options, Purpose::Job, present)?;
        let plan = planning::within_limits(limits, for_planner, &|options| Spec::choose(inputs.task, options))?;
        self.context.metrics.time(Stage::Read, started);

        let (go_ahead, job_id) = oneshot::channel();
        let (deliver, encoded) = oneshot::channel();
        let _ = report.send(Prepared {
            plan: plan.clone(),
            notes: matrices.notes.clone(),
            warnings: matrices.warnings.clone(),
            options: matrices.options.clone(),
            go_ahead,
            encoded,
        });
        if let Ok(job_id) = job_id.blocking_recv() {
            let _ = deliver.send(self.coder.encode(&job_id, &inputs, &plan));
        }
        Ok(())
    }
}
