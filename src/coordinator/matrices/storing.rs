//! Stores a matrix. It is encoded before the request is answered, and A itself is kept beside its shares.

use std::sync::Arc;

use super::Matrices;
use crate::coding::{Side, Spec, StoredKey, Task};
use crate::coordinator::jobs::inputs::{self, Operand};
use crate::coordinator::jobs::planning::{for_workers, plan_within_limits};
use crate::coordinator::jobs::{Encoded, Upload};
use crate::coordinator::memory::Reservation;
use crate::coordinator::metrics::Counter;
use crate::coordinator::workers::require_valid_name;
use crate::coordinator::{Error, Result, kept};
use crate::matrix::Field;
use crate::protocol::{Code, JobOptions, MatrixId, Purpose, StoredMatrix};
use crate::store::{Json, MatrixRow, Sql, blocking, detached};

impl Matrices {
    /// Once this returns, the matrix survives a crash. The same key with the same request gives the same matrix.
    pub async fn store(self: &Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<StoredMatrix> {
        let this = self.clone();
        self.matrix(&detached(async move { this.create(upload, idempotency_key).await }).await?).await
    }

    /// Reads one side from its upload, with the memory for that reserved.
    pub(super) async fn load(&self, upload: Upload, side: Side) -> Result<(Operand, Upload, Reservation)> {
        let limits = self.limits.matrix();
        let (bytes, upload) =
            blocking(move || inputs::operand_memory(&upload, side, limits).map(|bytes| (bytes, upload))).await?;
        let memory = self.memory.matrices.reserve_soon(bytes).await?;
        self.metrics.add(Counter::InputBytes, upload.files[0].bytes());
        blocking(move || Ok((inputs::load_operand(&upload, side, limits)?, upload, memory))).await
    }

    async fn create(self: Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<MatrixId> {
        let fingerprint = idempotency_key.as_ref().map(|_| upload.fingerprint());
        if let Some(id) = earlier_matrix(&mut self.store.read().await?, &idempotency_key, &fingerprint).await? {
            return Ok(id);
        }
        let (Operand { matrix: a, options, notes, warnings, precision }, upload, memory) =
            self.load(upload, Side::A).await?;
        let (this, for_planner) = (self.clone(), for_workers(&options, Purpose::Matrix, &self.intake.roll().await?)?);
        let task = self.task(a.shape(), a.field(), &options)?;
        let plan =
            blocking(move || plan_within_limits(&this.limits, for_planner, |options| Spec::choose(task, options)))
                .await?;
        let share_bytes = plan.engine()?.share_payload(Side::A).file_bytes().saturating_mul(plan.shares as u64);
        let room = {
            let mut sql = self.store.read().await?;
            require_free_name(&mut sql, &options).await?;
            self.intake
                .reserve_storage(&mut sql, "matrix", share_bytes.saturating_add(kept::file_bytes(&*a, precision)))
                .await?
        };

        let (this, id, planned) = (self.clone(), MatrixId::random(), plan.clone());
        let owner = id.clone();
        let (Encoded { staged, shares, key }, kept_a) = blocking(move || {
            let _held = (upload, memory);
            let encoded = this.coder.write_shares(&owner, &planned, &[Side::A], |effort, write, keep| {
                Ok(StoredKey::encode_a(&*a, &planned, &mut rand::rng(), effort, write)?
                    .stored_parts()
                    .try_for_each(|part| keep(&part))?)
            })?;
            Ok::<_, Error>((encoded, kept::stage(&this.store.blobs, &owner, &*a, precision)?))
        })
        .await?;
        let stored_bytes = (staged.bytes() + kept_a.span.bytes) as i64;
        let data = kept_a.commit_beside(&self.store.blobs, staged, &key.key).await?;
        drop(room);

        let mut sql = self.store.write().await?;
        let matrix = MatrixRow {
            id,
            seq: sql.next_seq("jobs").await?,
            name: options.name.clone(),
            plan: Json(plan),
            options: Json(options),
            notes: Json(notes),
            shares: Json(shares.concat()),
            secrets: Json(key),
            idempotency_key,
            fingerprint,
            stored_bytes,
            products: 0,
            leaked_columns: 0,
            failure: Json(None),
            created_at: self.clock.now(),
            sealed: 0,
            warnings: Json(warnings),
            data: Json(Some(data)),
        };
        if let Some(outcome) = self.in_its_way(&mut sql, &matrix).await.transpose() {
            drop(sql);
            self.store.blobs.erase(matrix.into_keys().collect()).await;
            return outcome;
        }
        sql.insert_matrix(&matrix).await?;
        sql.commit().await?;
        tracing::info!(matrix = %matrix.id, scheme = %matrix.plan.0.scheme, shares = matrix.plan.0.shares, "matrix stored");
        Ok(matrix.id)
    }

    fn task(&self, [rows, inner]: [usize; 2], field: Field, options: &JobOptions) -> Result<Task> {
        let (columns, most) = (options.columns.unwrap_or(1), self.limits.max_dimension as usize);
        if !(1..=most).contains(&columns) {
            return Err(Error::new(Code::InvalidOptions, format!("columns must be between 1 and {most}")));
        }
        Ok(Task::uniform([rows, inner, columns], field)?)
    }

    /// Looks again at what may have changed during the encoding. A retry that finished first is the answer.
    async fn in_its_way(&self, sql: &mut Sql, matrix: &MatrixRow) -> Result<Option<MatrixId>> {
        let earlier = earlier_matrix(sql, &matrix.idempotency_key, &matrix.fingerprint).await?;
        if earlier.is_none() {
            require_free_name(sql, &matrix.options.0).await?;
            self.intake.reserve_storage(sql, "matrix", matrix.stored_bytes as u64).await?;
        }
        Ok(earlier)
    }
}

async fn require_free_name(sql: &mut Sql, options: &JobOptions) -> Result<()> {
    let Some(name) = &options.name else { return Ok(()) };
    require_valid_name(name, Code::InvalidOptions)?;
    match sql.matrices_before(i64::MAX, Some(name), 1).await?.first() {
        Some(other) => {
            let detail = format!("the matrix {} has this name already; delete it, or choose another", other.id);
            Err(Error::new(Code::InvalidOptions, detail))
        }
        None => Ok(()),
    }
}

async fn earlier_matrix(sql: &mut Sql, key: &Option<String>, fingerprint: &Option<String>) -> Result<Option<MatrixId>> {
    let Some(key) = key else { return Ok(None) };
    match sql.matrix_by_idempotency_key(key).await? {
        Some(matrix) if matrix.fingerprint != *fingerprint => Err(Error::key_reused("matrix")),
        matrix => Ok(matrix.map(|matrix| matrix.id)),
    }
}
