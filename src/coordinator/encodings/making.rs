//! Plans and makes an encoding of a stored matrix, or of its transpose. All but committing blocks.

use std::time::Instant;

use crate::coding::{Footprint, Side, Spec, StoredKey, Task};
use crate::coordinator::shares::StagedEncoding;
use crate::coordinator::{Context, Error, Result, kept, planning};
use crate::matrix::{Field, Precision, Source};
use crate::protocol::{Code, EncodingId, JobOptions, MatrixId, Purpose};
use crate::schedule::PresentWorkers;
use crate::store::{MatrixEncoding, PartFiles, Staged};

/// It refuses a matrix that could never be encoded or multiplied within the coordinator's memory.
pub fn plan_matrix(
    context: &Context,
    options: &JobOptions,
    [rows, inner]: [usize; 2],
    field: Field,
    present: &PresentWorkers,
) -> Result<Spec> {
    let columns = options.columns.unwrap_or(1);
    let most = context.limits.max_dimension as usize;
    if !(1..=most).contains(&columns) {
        return Err(Error::new(Code::InvalidOptions, format!("columns must be between 1 and {most}")));
    }
    let task = Task::uniform([rows, inner, columns], field)?;
    let for_planner = planning::options_for(options, Purpose::Matrix, present)?;
    let plan = planning::within_limits(&context.limits, for_planner, &|options| Spec::choose(task, options))?;

    let vector = (inner * field.parts() * size_of::<f64>()) as u64;
    let to_multiply = plan.memory_when_open()? + vector + plan.for_product(1, field).memory_for_product()?;
    let most_memory = to_multiply.max(Footprint::of(&plan)?.storing());
    context.memory.require_fits(most_memory, &format!("a stored {rows}x{inner} matrix"))?;
    Ok(plan)
}

/// An encoding whose blobs are yet to be committed. No worker can have seen any of it, so it has leaked nothing.
pub struct NewEncoding {
    pub record: MatrixEncoding,
    pub blobs: Vec<(Staged, String)>,
}

impl NewEncoding {
    /// `rows` are those of `base`.
    pub fn of_base(
        context: &Context,
        id: &MatrixId,
        options: &JobOptions,
        base: &PartFiles,
        rows: &dyn Source,
        plan: &Spec,
    ) -> Result<Self> {
        let started = Instant::now();
        let StagedEncoding { blob, name, encoding } =
            context.stage_encoding(id, plan, &[Side::A], |effort, write_share, write_key| {
                let key = StoredKey::encode_a(rows, plan, &mut rand::rng(), effort, write_share)?;
                Ok(key.stored_parts().try_for_each(|part| write_key(&part))?)
            })?;
        let bytes_each_ms = options.for_planner().link_mbit * 1e3 / 8.0;
        let record = MatrixEncoding {
            id: EncodingId::random(),
            is_transposed: false,
            inner: encoding,
            base: Some(base.clone()),
            transposed_rows: None,
            cost_ms: started.elapsed().as_millis() as i64 + (blob.bytes() as f64 / bytes_each_ms) as i64,
        };
        Ok(Self { record, blobs: vec![(blob, name)] })
    }

    /// The transpose is kept as well, since encoding and probing it read it row by row.
    pub fn of_transpose(
        context: &Context,
        id: &MatrixId,
        options: &JobOptions,
        base: &PartFiles,
        (rows, precision): (&dyn Source, Precision),
        plan: &Spec,
    ) -> Result<Self> {
        let transposed = kept::stage_transpose(&context.store.blobs, id, rows, precision)?;
        let source = kept::open_file(transposed.staged.read()?, &transposed.span)?;
        let mut new = Self::of_base(context, id, options, base, &*source, plan)?;
        new.record.is_transposed = true;
        new.record.transposed_rows = Some(transposed.span.clone());
        new.blobs.push(transposed.into_blob());
        Ok(new)
    }
}
