//! A job for a stored matrix. B is encoded before the request is answered, so the job starts out running.

use std::sync::Arc;

use super::{Matrices, repeats};
use crate::coding::{ErrorBounds, Side, Spec};
use crate::coordinator::admission::{Admitted, NewRecord};
use crate::coordinator::encodings::{Goal, Snapshot};
use crate::coordinator::error::until_not_superseded;
use crate::coordinator::inputs::{Operand, Upload};
use crate::coordinator::jobs::{adopt_shares, new_job};
use crate::coordinator::metrics::Counter;
use crate::coordinator::{Result, kept, planning};
use crate::protocol::{self, JobId, JobOptions, MatrixId, Purpose};
use crate::store::{Idempotency, JobRequest, Matrix, RecordKind, Span, blocking, detached};

/// A job that is yet to be encoded and admitted.
pub(super) struct NewJob<'a> {
    pub b: &'a Operand,
    pub plan: Spec,
    pub goal: Goal,
    pub idempotency: Option<Idempotency>,
    pub is_temporary: bool,
}

impl Matrices {
    /// Once this returns, the job survives a crash. The same key with the same request gives the same job.
    pub async fn submit(
        self: &Arc<Self>,
        matrix_id: MatrixId,
        upload: Upload,
        idempotency_key: Option<String>,
    ) -> Result<protocol::Job> {
        // The same B for another matrix is another request.
        let idempotency = repeats::for_route(&matrix_id, upload.idempotency(idempotency_key));
        let this = self.clone();
        let id = detached(async move { this.create_job(&matrix_id, upload, idempotency, false).await }).await?;
        self.jobs.job(&id).await
    }

    pub(super) async fn create_job(
        &self,
        matrix_id: &MatrixId,
        upload: Upload,
        idempotency: Option<Idempotency>,
        is_temporary: bool,
    ) -> Result<JobId> {
        if let Some(id) = self.admission.look_ahead(RecordKind::Job, idempotency.as_ref()).await? {
            return Ok(id.into());
        }
        let upload = Arc::new(upload);
        let shared = upload.clone();
        let limits = self.context.limits.matrix();
        let options = blocking(move || shared.read_options(limits)).await?;
        options.require_valid(Purpose::Product)?;

        until_not_superseded(|| async {
            let snapshot = Arc::new(self.encodings.snapshot(matrix_id, options.transpose_a).await?);
            let beside = self.context.memory.bytes_for_matrix(snapshot.encoding.plan())?;
            let limits = self.context.limits.clone();
            let shared = snapshot.clone();
            let plan_for = move |b: &mut Operand| {
                let plan = shared.plan_product(&limits, &*b.matrix, &b.notes)?;
                let tables = shared.memory_for_product(&plan)?;
                Ok((plan, tables))
            };
            let (loaded, mut plan) = self.load(upload.clone(), Side::B, beside, plan_for).await?;
            plan.max_error = options.max_error.unwrap_or(plan.max_error);
            let new = NewJob {
                b: &loaded.operand,
                plan,
                goal: Goal::Product,
                idempotency: idempotency.clone(),
                is_temporary,
            };
            self.admit_job(&snapshot, new).await.map(|(id, _)| id)
        })
        .await
    }

    /// The caller has reserved the memory.
    pub(super) async fn admit_job(&self, snapshot: &Arc<Snapshot>, new: NewJob<'_>) -> Result<(JobId, ErrorBounds)> {
        let NewJob { b, plan, goal, idempotency, is_temporary } = new;
        let bytes = planning::round_bytes(&plan)?.saturating_add(kept::file_bytes(&*b.matrix, b.precision));
        let room = self.admission.reserve_storage(RecordKind::Job, bytes).await?;

        let id = JobId::random();
        let encoding = self.encodings.commit_shares_of_b(snapshot, &id, b.matrix.clone(), plan, goal);
        // A search needs the very encoding that it began with, so its job cannot start again and keeps no B.
        let (encoded, kept_b) = tokio::join!(encoding, self.keep_b(&id, Some(b).filter(|_| goal == Goal::Product)));
        let ((shares, bounds), kept_b) = match (encoded, kept_b) {
            (Ok(encoded), Ok(kept_b)) => (encoded, kept_b),
            (Err(error), kept_b) => {
                self.context.store.blobs.erase(kept_b.into_iter().flatten().map(|span| span.key).collect()).await;
                return self.rounds.watch(None, Err(error)).await;
            }
            (Ok((shares, _)), Err(error)) => {
                self.context.store.blobs.erase(shares.blobs()).await;
                return Err(error);
            }
        };
        drop(room);

        let options = inherit(&b.options, &snapshot.matrix);
        let request = JobRequest { options, kept_b, idempotency, is_temporary, ..JobRequest::default() };
        let mut job = new_job(&self.context, id, request, shares.encoding.plan.clone())?;
        job.notes = b.notes.clone();
        job.warnings = [&snapshot.matrix.warnings[..], &b.warnings].concat();
        adopt_shares(&mut job, shares, self.context.now())?;
        if let Admitted::Repeat(earlier) = self.admission.admit(NewRecord::Job(&mut job)).await? {
            return Ok((earlier.into(), bounds));
        }
        self.context.metrics.add(Counter::MatrixJobs, 1);
        tracing::info!(job = %job.id, matrix = %snapshot.matrix.id, "job created");
        Ok((job.id, bounds))
    }

    async fn keep_b(&self, id: &JobId, b: Option<&Operand>) -> Result<Option<Span>> {
        let Some(b) = b else { return Ok(None) };
        let blobs = self.context.store.blobs.clone();
        let owner = id.clone();
        let matrix = b.matrix.clone();
        let precision = b.precision;
        let kept = blocking(move || kept::stage(&blobs, &owner, &*matrix, precision)).await?;
        self.context.store.blobs.commit(kept.staged, &kept.span.key).await?;
        Ok(Some(kept.span))
    }
}

/// What a job's own options leave unset is as for its matrix.
fn inherit(own: &JobOptions, matrix: &Matrix) -> JobOptions {
    let of_matrix = &matrix.options;
    JobOptions {
        lease_seconds: own.lease_seconds.or(of_matrix.lease_seconds),
        deadline_seconds: own.deadline_seconds.or(of_matrix.deadline_seconds),
        link_mbit: own.link_mbit.or(of_matrix.link_mbit),
        renew: matrix.renew(),
        local_fallback: of_matrix.local_fallback,
        ..own.clone()
    }
}
