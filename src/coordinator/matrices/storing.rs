//! Stores a matrix. It is encoded before the request is answered, and A itself is kept beside its shares.

use std::sync::Arc;

use super::{LoadedOperand, Matrices};
use crate::coding::{Footprint, Side, Spec, StoredKey, Task};
use crate::coordinator::admission::{Admitted, NewRecord, require_free_name};
use crate::coordinator::inputs::{Operand, Upload};
use crate::coordinator::kept::StagedMatrix;
use crate::coordinator::shares::StagedEncoding;
use crate::coordinator::{Context, Error, Result, kept, planning};
use crate::protocol::{Code, EncodingId, MatrixId, Purpose, StoredMatrix};
use crate::schedule::PresentWorkers;
use crate::store::{Matrix, RecordKind, blocking, detached};

impl Matrices {
    /// Once this returns, the matrix survives a crash. The same key with the same request gives the same matrix.
    pub async fn store(self: &Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<StoredMatrix> {
        let id = detached(self.clone().create(upload, idempotency_key)).await?;
        self.matrix(&id).await
    }

    async fn create(self: Arc<Self>, upload: Upload, idempotency_key: Option<String>) -> Result<MatrixId> {
        let idempotency = upload.idempotency(idempotency_key);
        if let Some(id) = self.admission.look_ahead(RecordKind::Matrix, idempotency.as_ref()).await? {
            return Ok(id.into());
        }
        let context = self.context.clone();
        let present = Arc::new(context.workers_to_plan_for().await?);
        let (loaded, plan) = self.load(upload, Side::A, 0, move |a| plan_matrix(&context, a, &present)).await?;
        let a = &loaded.operand;
        require_free_name(&mut self.context.store.read().await?, &a.options).await?;
        let bytes = planning::share_bytes(&plan, &[Side::A])?.saturating_add(kept::file_bytes(&*a.matrix, a.precision));
        let room = self.admission.reserve_storage(RecordKind::Matrix, bytes).await?;

        let id = MatrixId::random();
        let options = a.options.clone();
        let notes = a.notes.clone();
        let warnings = a.warnings.clone();
        let context = self.context.clone();
        let owner = id.clone();
        let (StagedEncoding { blob, name, encoding }, kept_a) =
            blocking(move || encode(&context, &owner, &loaded, &plan)).await?;
        let stored_bytes = blob.bytes() + kept_a.span.bytes;
        let data = kept_a.commit_beside(&self.context.store.blobs, blob, &name).await?;
        drop(room);

        let mut matrix = Matrix {
            id,
            seq: 0,
            options,
            idempotency,
            notes,
            warnings,
            data: Some(data),
            encoding_id: EncodingId::random(),
            encoding,
            stored_bytes,
            products: 0,
            leaked_columns: 0,
            failure: None,
            created_at: self.context.now(),
        };
        if let Admitted::Repeat(earlier) = self.admission.admit(NewRecord::Matrix(&mut matrix)).await? {
            return Ok(earlier.into());
        }
        let plan = &matrix.encoding.plan;
        tracing::info!(matrix = %matrix.id, scheme = %plan.scheme, shares = plan.shares, "matrix stored");
        Ok(matrix.id)
    }
}

/// With the bytes of the tables that storing takes. It refuses a matrix that could never be multiplied. Blocks.
fn plan_matrix(context: &Context, a: &Operand, present: &PresentWorkers) -> Result<(Spec, u64)> {
    let options = planning::options_for(&a.options, Purpose::Matrix, present)?;
    let columns = a.options.columns.unwrap_or(1);
    let most = context.limits.max_dimension as usize;
    if !(1..=most).contains(&columns) {
        return Err(Error::new(Code::InvalidOptions, format!("columns must be between 1 and {most}")));
    }
    let [rows, inner] = a.matrix.shape();
    let field = a.matrix.field();
    let task = Task::uniform([rows, inner, columns], field)?;
    let plan = planning::within_limits(&context.limits, options, |options| Spec::choose(task, options))?;

    let tables = Footprint::of(&plan)?.storing();
    let vector = (inner * field.parts() * size_of::<f64>()) as u64;
    let to_multiply = plan.memory_when_open()? + vector + plan.for_product([inner, 1], field)?.memory_for_product()?;
    context.memory.require_fits(to_multiply.max(a.held_bytes + tables), &format!("a stored {rows}x{inner} matrix"))?;
    Ok((plan, tables))
}

/// Blocks.
fn encode(
    context: &Context,
    id: &MatrixId,
    loaded: &LoadedOperand,
    plan: &Spec,
) -> Result<(StagedEncoding, StagedMatrix)> {
    let a = &*loaded.operand.matrix;
    let encoding = context.stage_encoding(id, plan, &[Side::A], |effort, write_share, write_key| {
        let key = StoredKey::encode_a(a, plan, &mut rand::rng(), effort, write_share)?;
        Ok(key.stored_parts().try_for_each(|part| write_key(&part))?)
    })?;
    Ok((encoding, kept::stage(&context.store.blobs, id, a, loaded.operand.precision)?))
}
