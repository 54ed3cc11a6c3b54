//! What the owner keeps of a stored matrix: enough to scale each B, and to measure each product's error.

use std::borrow::Cow;
use std::io::{self, Read};

use super::probed::Probed;
use crate::coding::Spec;
use crate::coding::inputs::probes::PRODUCT_PROBES;
use crate::coding::tag::{Tag, read_numbers};

/// As secret as the matrix.
pub(crate) struct StoredKey {
    /// For each inner index, the square root of what multiplies A and divides B.
    pub(super) balance: Vec<f64>,
    /// Of A's rows.
    pub(super) scales: Vec<f64>,
    pub(super) probed: Probed,
    /// The largest norm of a balanced row, if A is whole numbers that were encoded without rounding.
    pub(super) whole_norm: Option<f64>,
    pub(super) is_whole: bool,
}

impl StoredKey {
    /// The stored form: a [tag](crate::coding::tag), and then the fields in order, as little-endian `f64`s, with 0 for
    /// none or for false. Format version 2 is the same without the tag.
    pub fn stored_parts(&self) -> impl Iterator<Item = Cow<'_, [u8]>> {
        let Probed { probes, of_a, squares, .. } = &self.probed;
        let of_a = of_a.iter().map(|part| part.as_flattened());
        let arrays = [&self.balance[..], &self.scales, probes].into_iter().chain(of_a);
        let last = [*squares, self.whole_norm.unwrap_or(0.0), f64::from(self.is_whole)];
        std::iter::once(Cow::Owned(Tag::STORED_KEY.bytes()))
            .chain(arrays.map(|array| Cow::Borrowed(bytemuck::cast_slice(array))))
            .chain([Cow::Owned(last.map(f64::to_le_bytes).concat())])
    }

    pub fn read(plan: &Spec, stored: impl Read) -> io::Result<Self> {
        let [rows, inner, _] = plan.shape;
        let (_, mut stored) = Tag::STORED_KEY.strip(stored)?;
        let mut next = |count: usize| read_numbers(&mut stored, count);
        let balance = next(inner)?;
        let scales = next(rows)?;
        let probes = next(rows * PRODUCT_PROBES)?.into();
        let mut of_a = Vec::new();
        for _ in 0..plan.product_field.parts() {
            let mut part = vec![[0.0; PRODUCT_PROBES]; inner];
            stored.read_exact(bytemuck::cast_slice_mut(part.as_flattened_mut()))?;
            of_a.push(part);
        }
        let last = read_numbers(&mut stored, 3)?;
        let squares = last[0];
        let whole_norm = Some(last[1]).filter(|&norm| norm > 0.0);
        let is_whole = last[2] > 0.0;
        Ok(Self { balance, scales, probed: Probed::new(probes, of_a, squares), whole_norm, is_whole })
    }
}
