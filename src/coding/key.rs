//! What the owner keeps while the workers work: enough to undo the scaling and to measure the product's error.

use std::io::Read;
use std::sync::Arc;

use super::inputs::weight_norm;
use super::{Design, Error, Plan};

/// Derived from the inputs, and as secret as they are.
pub(super) struct Secrets {
    pub row_scales: Vec<f64>,
    pub col_scales: Vec<f64>,
    /// P, with each row weighted by its column's relative scale.
    pub probes: Vec<f64>,
    /// A(BP), for the scaled A and B.
    pub expected: Vec<f64>,
    /// max(‖AB‖_F, ‖A‖_F‖B‖_F/√s) for the balanced A and B: what errors are relative to.
    pub reference_norm: f64,
}

/// Decodes the results of one encoding. With it the inputs can be dropped. It is secret, so it has no `Debug`.
pub struct Key {
    pub(super) design: Design,
    pub(super) max_error: f64,
    pub(super) secrets: Arc<Secrets>,
}

impl Key {
    /// Factors for each row and then each column, whose products are the typical errors of the product's entries.
    pub(crate) fn entry_errors(&self, relative_error: f64) -> Vec<f64> {
        let Secrets { row_scales, col_scales, reference_norm, .. } = &*self.secrets;
        let scaled_error = relative_error * reference_norm / weight_norm(row_scales, col_scales).max(f64::MIN_POSITIVE);
        row_scales.iter().map(|scale| scale * scaled_error).chain(col_scales.iter().copied()).collect()
    }

    /// The stored form, in pieces: little-endian `f64`s, in the order of the fields of [`Secrets`].
    pub(crate) fn stored_parts(&self) -> [&[u8]; 5] {
        let Secrets { row_scales, col_scales, probes, expected, reference_norm } = &*self.secrets;
        [&row_scales[..], col_scales, probes, expected, std::slice::from_ref(reference_norm)].map(bytemuck::cast_slice)
    }

    /// Reads a stored form that is `bytes` long.
    pub(crate) fn read(plan: &Plan, bytes: usize, mut stored: impl Read) -> Result<Self, Error> {
        let design = plan.design()?;
        let ([rows, _, cols], parts) = (design.task.shape, design.task.field.parts());
        let (words, per_probe) = (bytes / size_of::<f64>(), (cols + rows) * parts);
        let count = words.saturating_sub(rows + cols + 1) / per_probe;
        if count == 0 || bytes != (rows + cols + count * per_probe + 1) * size_of::<f64>() {
            return Err(Error::InvalidInput("the stored key does not fit the plan".into()));
        }
        let mut next = |length: usize| {
            let mut values = vec![0.0; length];
            stored.read_exact(bytemuck::cast_slice_mut(&mut values)).map(|()| values)
        };
        let secrets = Secrets {
            row_scales: next(rows)?,
            col_scales: next(cols)?,
            probes: next(cols * parts * count)?,
            expected: next(rows * parts * count)?,
            reference_norm: next(1)?[0],
        };
        Ok(Self { design, max_error: plan.max_error, secrets: Arc::new(secrets) })
    }
}
