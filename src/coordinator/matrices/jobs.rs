//! A job for a stored matrix. B is encoded before the request is answered, so the job starts out running.

use std::sync::Arc;

use super::{LoadedOperand, Matrices, plan_product};
use crate::coding::{Side, Spec};
use crate::coordinator::admission::{Admitted, NewRecord};
use crate::coordinator::inputs::{Operand, Upload};
use crate::coordinator::jobs::new_job;
use crate::coordinator::kept::StagedMatrix;
use crate::coordinator::metrics::Counter;
use crate::coordinator::open_matrices::OpenMatrix;
use crate::coordinator::shares::StagedEncoding;
use crate::coordinator::{Context, Result, kept, lock, planning};
use crate::protocol::{self, JobId, JobOptions, JobState, MatrixId, Purpose};
use crate::store::{Encoding, Idempotency, JobRequest, RecordKind, blocking, detached};

impl Matrices {
    /// Once this returns, the job survives a crash. The same key with the same request gives the same job.
    pub async fn submit(
        self: &Arc<Self>,
        matrix_id: MatrixId,
        upload: Upload,
        idempotency_key: Option<String>,
    ) -> Result<protocol::Job> {
        // The same B for another matrix is another request.
        let idempotency = upload
            .idempotency(idempotency_key)
            .map(|of_b| Idempotency { fingerprint: format!("{matrix_id}.{}", of_b.fingerprint), ..of_b });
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
        let matrix = self.open(matrix_id).await?;
        let beside = self.context.memory.bytes_for_matrix(matrix.plan())?;
        let limits = self.context.limits.clone();
        let open = matrix.clone();
        let plan_for = move |b: &Operand| {
            b.options.require_valid(Purpose::Product)?;
            let plan = plan_product(&limits, &open.record, b)?;
            let tables = plan.memory_for_product()?;
            Ok((plan, tables))
        };
        let (loaded, mut plan) = self.load(upload, Side::B, beside, plan_for).await?;
        let b = &loaded.operand;
        plan.max_error = b.options.max_error.unwrap_or(plan.max_error);
        let bytes = planning::round_bytes(&plan)?.saturating_add(kept::file_bytes(&*b.matrix, b.precision));
        let room = self.admission.reserve_storage(RecordKind::Job, bytes).await?;

        let id = JobId::random();
        let options = inherit(&b.options, &matrix.record.options);
        let notes = b.notes.clone();
        let warnings = [&matrix.record.warnings[..], &b.warnings].concat();
        let context = self.context.clone();
        let open = matrix.clone();
        let owner = id.clone();
        let (StagedEncoding { blob, name, encoding: of_b }, kept_b) =
            blocking(move || encode(&context, &owner, &open, &loaded, plan)).await?;
        let kept_b = Some(kept_b.commit_beside(&self.context.store.blobs, blob, &name).await?);
        drop(room);

        let stored = Some(matrix.record.as_input());
        let request = JobRequest { options, inputs: Vec::new(), kept_b, stored, idempotency, is_temporary };
        let mut job = new_job(&self.context, id, request, of_b.plan.clone())?;
        job.state = JobState::Running;
        job.notes = notes;
        job.warnings = warnings;
        job.stored_bytes += of_b.require_key()?.bytes;
        job.encoding = with_shares_of_a(of_b, &matrix);
        if let Admitted::Repeat(earlier) = self.admission.admit(NewRecord::Job(&mut job)).await? {
            return Ok(earlier.into());
        }
        self.context.metrics.add(Counter::MatrixJobs, 1);
        tracing::info!(job = %job.id, matrix = %matrix_id, "job created");
        Ok(job.id)
    }
}

/// What a job's own options leave unset is as for its matrix.
fn inherit(own: &JobOptions, of_matrix: &JobOptions) -> JobOptions {
    JobOptions {
        lease_seconds: own.lease_seconds.or(of_matrix.lease_seconds),
        deadline_seconds: own.deadline_seconds.or(of_matrix.deadline_seconds),
        link_mbit: own.link_mbit.or(of_matrix.link_mbit),
        ..own.clone()
    }
}

/// Blocks.
fn encode(
    context: &Context,
    id: &JobId,
    matrix: &OpenMatrix,
    loaded: &LoadedOperand,
    plan: Spec,
) -> Result<(StagedEncoding, StagedMatrix)> {
    let b = &*loaded.operand.matrix;
    let effort = context.effort(&plan)?;
    let prepared = matrix.key.prepare(b, plan, effort)?;
    let encoding = context.stage_encoding(id, &prepared.plan, &[Side::B], |effort, write_share, write_key| {
        prepared.encode(&mut rand::rng(), effort, write_share)?;
        Ok(prepared.secrets.stored_parts().try_for_each(|part| write_key(&part))?)
    })?;
    Ok((encoding, kept::stage(&context.store.blobs, id, b, loaded.operand.precision)?))
}

/// A share of B goes with the matrix's share of the same number, and so to the parties that are bound to that.
fn with_shares_of_a(mut of_b: Encoding, matrix: &OpenMatrix) -> Encoding {
    of_b.files[Side::A as usize] = matrix.record.encoding.files[Side::A as usize].clone();
    of_b.bindings = lock(&matrix.bindings).clone();
    of_b
}
