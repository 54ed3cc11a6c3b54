//! What the owner keeps of a stored matrix's encoding: enough to scale each B, and to undo the scaling.

use std::borrow::Cow;
use std::io::{self, Read};
use std::sync::Arc;

use super::probed::ProductProbes;
use crate::coding::Spec;
use crate::coding::inputs::probes::PRODUCT_PROBES;
use crate::coding::tag::{Tag, read_numbers};

/// As secret as the matrix.
pub(crate) struct StoredKey {
    /// For each inner index, the square root of what multiplies A and divides B.
    pub(super) balance: Vec<f64>,
    /// Of A's rows.
    pub(super) scales: Arc<Vec<f64>>,
    /// The largest norm of a balanced row, if A is whole numbers that were encoded without rounding.
    pub(super) whole_norm: Option<f64>,
    pub(super) is_whole: bool,
}

impl StoredKey {
    /// The stored form: a [tag](crate::coding::tag), and then the fields in order, as little-endian `f64`s, with 0 for
    /// none or for false.
    pub fn stored_parts(&self) -> impl Iterator<Item = Cow<'_, [u8]>> {
        let last = [self.whole_norm.unwrap_or(0.0), f64::from(self.is_whole)];
        std::iter::once(Cow::Owned(Tag::STORED_KEY.bytes()))
            .chain([&self.balance, &*self.scales].map(|array| Cow::Borrowed(bytemuck::cast_slice(array))))
            .chain([Cow::Owned(last.map(f64::to_le_bytes).concat())])
    }

    /// Format version 2 has no tag. It did not keep A to draw probes from, so they follow its scales.
    pub fn read(plan: &Spec, stored: impl Read) -> io::Result<(Self, Option<ProductProbes>)> {
        let [rows, inner, _] = plan.shape;
        let (is_tagged, mut stored) = Tag::STORED_KEY.strip(stored)?;
        let balance = read_numbers(&mut stored, inner)?;
        let scales = read_numbers(&mut stored, rows)?.into();
        let probes = if is_tagged { None } else { Some(read_probes(plan, &mut stored)?) };
        let last = read_numbers(&mut stored, 2)?;
        let whole_norm = Some(last[0]).filter(|&norm| norm > 0.0);
        Ok((Self { balance, scales, whole_norm, is_whole: last[1] > 0.0 }, probes))
    }

    /// What [`ErrorBounds`](super::ErrorBounds) are in proportion to.
    pub fn row_scales(&self) -> &[f64] {
        &self.scales
    }
}

/// U, then each part of UᵀA, and then ‖A‖_F².
fn read_probes(plan: &Spec, stored: &mut impl Read) -> io::Result<ProductProbes> {
    let [rows, inner, _] = plan.shape;
    let probes = read_numbers(stored, rows * PRODUCT_PROBES)?.into();
    let mut of_a = Vec::new();
    for _ in 0..plan.product_field.parts() {
        let mut part = vec![[0.0; PRODUCT_PROBES]; inner];
        stored.read_exact(bytemuck::cast_slice_mut(part.as_flattened_mut()))?;
        of_a.push(part);
    }
    Ok(ProductProbes::new(probes, of_a, read_numbers(stored, 1)?[0]))
}
