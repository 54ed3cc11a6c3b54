//! What the owner keeps while the workers work: enough to undo the scaling and to measure the product's error.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use super::probes::{FoldedShape, PRODUCT_PROBES, SPAN};
use super::scaling::inverse;
use super::scan::largest;
use super::task::Task;
use super::whole::Entries;
use crate::coding::Error;

/// Derived from the inputs, and as secret as they are.
pub(crate) struct Secrets {
    /// Of the product's rows, and of its columns.
    pub scales: [Vec<f64>; 2],
    pub probes: Arc<[f64]>,
    /// The folded AB times the probes.
    pub expected: Vec<f64>,
    /// max(‖AB‖_F, ‖A‖_F‖B‖_F/√s) for the balanced A and B: what errors are relative to.
    pub reference_norm: f64,
    pub fold: FoldedShape,
    pub entries: Entries,
    /// Whether `probes` and `expected` are instead those of a [sketch](super::sketch) of AB, as for a stored A.
    pub from_left: bool,
}

impl Secrets {
    /// What A and B are each multiplied by in `expected` and `reference_norm`, so that nothing overflows.
    pub fn units(&self) -> [f64; 2] {
        [usize::from(!self.from_left), 1].map(|side| inverse(largest(&self.scales[side])))
    }

    /// The same probes, for inputs that are divided by other scales.
    pub fn rescaled(&self, scales: [Vec<f64>; 2], is_exact: bool) -> Self {
        let factor = (largest(&self.scales[1]) * inverse(largest(&scales[1]))).powi(2);
        let (probes, expected) = (self.probes.clone(), self.expected.iter().map(|value| value * factor).collect());
        let entries = if is_exact { Entries::Exact } else { self.entries };
        Self { scales, probes, expected, reference_norm: self.reference_norm * factor, entries, ..*self }
    }

    /// The Frobenius norm, in that unit, of an error of 1 in every entry of the scaled product.
    pub fn weight_norm(&self) -> f64 {
        let squares = |(scales, unit): (&Vec<f64>, f64)| scales.iter().map(|scale| (scale * unit).powi(2)).sum::<f64>();
        self.scales.iter().zip(self.units()).map(squares).product::<f64>().sqrt()
    }

    /// A key stored without a span has the columns' scales in its probes, and the rows' scales left out of `expected`.
    fn restate_unfolded(&mut self, width: usize) {
        let unit = self.units()[1];
        for (row, scale) in self.expected.chunks_mut(width).zip(&self.scales[0]) {
            row.iter_mut().for_each(|value| *value *= scale * unit);
        }
        for (row, scale) in Arc::make_mut(&mut self.probes).chunks_mut(width).zip(&self.scales[1]) {
            row.iter_mut().for_each(|value| *value /= (scale * unit).max(f64::MIN_POSITIVE));
        }
    }

    /// The stored form, in pieces, all little-endian: the fold's span as a `u32`, or 0 for probes from the left, and
    /// then the other fields in order, as `f64`s. For whole numbers one more byte follows: 1 if they are exact, or 2.
    pub fn stored_parts(&self) -> impl Iterator<Item = Cow<'_, [u8]>> {
        let Self { scales: [rows, cols], probes, expected, reference_norm, fold, entries, from_left } = self;
        let numbers = [&rows[..], cols, probes, expected, std::slice::from_ref(reference_norm)];
        let span = Cow::Owned((if *from_left { 0 } else { fold.span as u32 }).to_le_bytes().into());
        [span]
            .into_iter()
            .chain(numbers.map(|part| Cow::Borrowed(bytemuck::cast_slice(part))))
            .chain((*entries != Entries::Any).then(|| Cow::Owned(vec![*entries as u8])))
    }

    /// Reads a stored form that is `bytes` long. One whose length is a multiple of 8 has no span, and is not folded.
    pub fn read(task: Task, bytes: usize, mut stored: impl Read) -> Result<Self, Error> {
        let is_whole = bytes % size_of::<f64>() == size_of::<u32>() + 1;
        let bytes = bytes - usize::from(is_whole);
        let has_span = bytes % size_of::<f64>() == size_of::<u32>();
        let mut span = u32::MAX.to_le_bytes();
        if has_span {
            stored.read_exact(&mut span)?;
        }
        let ([rows, _, cols], span, parts) = (task.shape, u32::from_le_bytes(span) as usize, task.field.parts());
        let from_left = span == 0;
        let fold = FoldedShape { shape: [rows, cols], span: if from_left { SPAN } else { span } };
        let [per_probe, per_expected] =
            if from_left { [rows, cols * parts] } else { [fold.folded()[1] * parts, fold.folded()[0] * parts] };
        let (words, per_count) = (bytes / size_of::<f64>(), per_probe + per_expected);
        let count = if from_left { PRODUCT_PROBES } else { words.saturating_sub(rows + cols + 1) / per_count };
        if count == 0 || !bytes.is_multiple_of(size_of::<u32>()) || words != rows + cols + count * per_count + 1 {
            return Err(Error::InvalidInput("the stored key does not fit the plan".into()));
        }
        let mut next = |length: usize| {
            let mut values = vec![0.0; length];
            stored.read_exact(bytemuck::cast_slice_mut(&mut values)).map(|()| values)
        };
        let mut secrets = Self {
            scales: [next(rows)?, next(cols)?],
            probes: next(per_probe * count)?.into(),
            expected: next(per_expected * count)?,
            reference_norm: next(1)?[0],
            fold,
            entries: Entries::Any,
            from_left,
        };
        if is_whole {
            let mut mark = [0];
            stored.read_exact(&mut mark)?;
            secrets.entries = if mark == [Entries::Exact as u8] { Entries::Exact } else { Entries::Whole };
        }
        if !has_span {
            secrets.restate_unfolded(parts * count);
        }
        Ok(secrets)
    }
}
