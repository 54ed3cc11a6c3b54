//! A job for a stored matrix. B is encoded before the request is answered, so the job starts out running.

use std::sync::Arc;

use super::{Matrices, plan_product, ready_matrix};
use crate::coding::{Side, Spec};
use crate::coordinator::jobs::inputs::Operand;
use crate::coordinator::jobs::{Encoded, Upload, earlier_job};
use crate::coordinator::metrics::Counter;
use crate::coordinator::{Error, Result, kept};
use crate::protocol::{Job, JobId, MatrixId, Purpose};
use crate::store::{Event, JobRow, Json, MatrixRow, Sql, blocking, detached};

impl Matrices {
    /// Once this returns, the job survives a crash. The same key with the same request gives the same job.
    pub async fn submit(
        self: &Arc<Self>,
        id: MatrixId,
        upload: Upload,
        idempotency_key: Option<String>,
    ) -> Result<Job> {
        let this = self.clone();
        self.jobs.job(&detached(async move { this.create_job(&id, upload, idempotency_key, false).await }).await?).await
    }

    pub(super) async fn create_job(
        self: &Arc<Self>,
        matrix_id: &MatrixId,
        upload: Upload,
        idempotency_key: Option<String>,
        is_fleeting: bool,
    ) -> Result<JobId> {
        let fingerprint = idempotency_key.as_ref().map(|_| format!("{matrix_id}.{}", upload.fingerprint()));
        let row = {
            let mut sql = self.store.read().await?;
            if let Some(id) = earlier_job(&mut sql, &idempotency_key, &fingerprint).await? {
                return Ok(id);
            }
            self.intake.require_room(&mut sql, 0).await?;
            ready_matrix(&mut sql, matrix_id).await?
        };
        let matrix = self.shelf.open(row).await?;
        let (Operand { matrix: b, options, notes, warnings, precision }, upload, memory) =
            self.load(upload, Side::B).await?;
        options.require_valid(Purpose::Product)?;
        let plan = plan_product(&matrix.row, &*b, &notes)?;
        let plan = Spec { max_error: options.max_error.unwrap_or(plan.max_error), ..plan };
        let job = self.job_for(&matrix.row, JobId::random(), plan, options)?;
        let mut job = JobRow { idempotency_key, fingerprint, notes: Json(notes), fleeting: is_fleeting.into(), ..job };
        job.warnings.0.extend(warnings);
        job.stored_bytes += kept::file_bytes(&*b, precision) as i64;
        let room = self.intake.reserve_storage(&mut self.store.read().await?, "job", job.stored_bytes as u64).await?;

        let (this, open) = (self.clone(), matrix.clone());
        let (Encoded { staged, shares, key }, kept_b, mut job) = blocking(move || {
            let _held = (upload, memory);
            let query = open.key.prepare(&*b, job.plan.0.clone(), this.coder.effort(&job.plan.0))?;
            let encoded = this.coder.write_shares(&job.id, &query.plan, &[Side::B], |effort, write, keep| {
                query.encode(&mut rand::rng(), effort, write)?;
                Ok(query.secrets.stored_parts().try_for_each(|part| keep(&part))?)
            })?;
            job.plan.0 = query.plan;
            let kept_b = kept::stage(&this.store.blobs, &job.id, &*b, precision)?;
            Ok::<_, Error>((encoded, kept_b, job))
        })
        .await?;
        let kept_b = kept_b.commit_beside(&self.store.blobs, staged, &key.key).await?;
        drop(room);

        let mut sql = self.store.write().await?;
        job.seq = sql.next_seq("jobs").await?;
        if let Some(outcome) = self.in_the_way_of(&mut sql, &job, &matrix.row).await.transpose() {
            drop(sql);
            self.store.blobs.erase(vec![key.key, kept_b.key]).await;
            return outcome;
        }
        job.stored_bytes += key.bytes as i64;
        job.files.0.key = Some(key);
        job.files.0.kept_b = Some(kept_b);
        sql.save_job(&job).await?;
        Encoded::save_shares(&mut sql, &job, |at| [matrix.row.shares.0[at].clone(), shares[at][0].clone()]).await?;
        sql.count_products(matrix_id, 1, job.plan.0.task()?.shape[2] as i64).await?;
        sql.raise_after_commit(Event::Upkeep);
        sql.commit().await?;
        self.metrics.add(Counter::MatrixJobs, 1);
        tracing::info!(job = %job.id, matrix = %matrix_id, "job created");
        Ok(job.id)
    }

    /// Looks again at what may have changed during the encoding. A retry that finished first is the answer.
    async fn in_the_way_of(&self, sql: &mut Sql, job: &JobRow, matrix: &MatrixRow) -> Result<Option<JobId>> {
        let earlier = earlier_job(sql, &job.idempotency_key, &job.fingerprint).await?;
        if earlier.is_none() {
            ready_matrix(sql, &matrix.id).await?;
            self.intake.require_room(sql, job.stored_bytes).await?;
        }
        Ok(earlier)
    }
}
