//! The [`Secrets`] as bytes, all little-endian.
//!
//! Every layout holds these `f64`s: the rows' scales, the columns' scales, the probes, the expected sums and the
//! reference norm.
//!
//! | format | before them | after them |
//! | --- | --- | --- |
//! | 3 | the [tag](crate::coding::tag), and the fields of [`Header`] as `u32`s | the term norm |
//! | 2 | the span as a `u32`, or 0 for probes from the left | for whole numbers, a byte that is their [`Entries`] |
//! | 1 | nothing | nothing |
//!
//! Formats 1 and 2 are told apart by their lengths.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use super::probes::{FoldedShape, PRODUCT_PROBES, SPAN};
use super::scaling::inverse;
use super::scan::largest;
use super::secrets::Secrets;
use super::task::Task;
use super::whole::Entries;
use crate::coding::Error;
use crate::coding::tag::{Tag, read_numbers, read_u32};

const HEADER_BYTES: usize = Tag::BYTES + 3 * size_of::<u32>();

struct Header {
    span: usize,
    from_left: bool,
    entries: Entries,
}

impl Secrets {
    /// The stored form, in pieces.
    pub fn stored_parts(&self) -> impl Iterator<Item = Cow<'_, [u8]>> {
        let header = [self.fold.span as u32, self.from_left.into(), self.entries as u32];
        let start = [Tag::SECRETS.bytes(), header.map(u32::to_le_bytes).concat()];
        let [rows, cols] = &self.scales;
        let [reference_norm, term_norm] = [&self.reference_norm, &self.term_norm].map(std::slice::from_ref);
        let numbers = [&rows[..], cols, &self.probes, &self.expected, reference_norm, term_norm];
        start.into_iter().map(Cow::Owned).chain(numbers.map(|part| Cow::Borrowed(bytemuck::cast_slice(part))))
    }

    /// Reads a stored form of any format, which is `bytes` long.
    pub fn read(task: Task, bytes: usize, stored: impl Read) -> Result<Self, Error> {
        let (is_tagged, mut stored) = Tag::SECRETS.strip(stored)?;
        if !is_tagged {
            return Self::read_untagged(task, bytes, stored);
        }
        let header = Header {
            span: read_u32(&mut stored)? as usize,
            from_left: read_u32(&mut stored)? != 0,
            entries: entries_marked(read_u32(&mut stored)?)?,
        };
        let shared_bytes = bytes.saturating_sub(HEADER_BYTES + size_of::<f64>());
        let secrets = Self::read_shared(task, header, shared_bytes, &mut stored)?;
        Ok(Self { term_norm: read_numbers(&mut stored, 1)?[0], ..secrets })
    }

    fn read_untagged(task: Task, bytes: usize, mut stored: impl Read) -> Result<Self, Error> {
        let (span_bytes, mark_bytes) = match bytes % size_of::<f64>() {
            0 => (0, 0),
            4 => (4, 0),
            5 => (4, 1),
            _ => return Err(misfit()),
        };
        let is_folded = span_bytes > 0;
        let span = if is_folded { read_u32(&mut stored)? } else { u32::MAX } as usize;
        let from_left = span == 0;
        let header = Header { span: if from_left { SPAN } else { span }, from_left, entries: Entries::Any };
        let mut secrets = Self::read_shared(task, header, bytes - span_bytes - mark_bytes, &mut stored)?;
        if mark_bytes > 0 {
            let mut mark = [0];
            stored.read_exact(&mut mark)?;
            secrets.entries = entries_marked(mark[0].into())?;
        }
        if !is_folded {
            secrets.restate_unfolded();
        }
        if !from_left {
            secrets.restate_in_own_units();
        }
        // These formats have no term norm, so their errors are reported as they always were.
        Ok(Self { term_norm: secrets.reference_norm, ..secrets })
    }

    /// Reads the numbers that every layout holds. The count of probes is whatever fills `bytes`.
    fn read_shared(task: Task, header: Header, bytes: usize, stored: &mut impl Read) -> Result<Self, Error> {
        let Header { span, from_left, entries } = header;
        if span == 0 {
            return Err(misfit());
        }
        let [rows, _, cols] = task.shape;
        let parts = task.field.parts();
        let fold = FoldedShape { shape: [rows, cols], span };
        let [per_probe, per_expected] =
            if from_left { [rows, cols * parts] } else { [fold.folded()[1] * parts, fold.folded()[0] * parts] };
        let fixed = rows + cols + 1;
        let room_for = (bytes / size_of::<f64>()).saturating_sub(fixed) / (per_probe + per_expected);
        let count = if from_left && room_for > 0 { PRODUCT_PROBES } else { room_for };
        if (count == 0 && !from_left) || bytes != (fixed + count * (per_probe + per_expected)) * size_of::<f64>() {
            return Err(misfit());
        }
        Ok(Self {
            scales: [read_numbers(stored, rows)?.into(), read_numbers(stored, cols)?.into()],
            probes: read_numbers(stored, per_probe * count)?.into(),
            expected: read_numbers(stored, per_expected * count)?,
            reference_norm: read_numbers(stored, 1)?[0],
            term_norm: 0.0,
            fold,
            entries,
            from_left,
        })
    }

    /// Format 1 has the columns' scales in its probes, and the rows' scales left out of `expected`.
    fn restate_unfolded(&mut self) {
        let width = self.expected.len() / self.scales[0].len();
        let unit = self.units()[1];
        for (row, scale) in self.expected.chunks_mut(width).zip(&*self.scales[0]) {
            row.iter_mut().for_each(|value| *value *= scale * unit);
        }
        for (row, scale) in Arc::make_mut(&mut self.probes).chunks_mut(width).zip(&*self.scales[1]) {
            row.iter_mut().for_each(|value| *value /= (scale * unit).max(f64::MIN_POSITIVE));
        }
    }

    /// A job of format 1 or 2 has B's unit for A as well.
    fn restate_in_own_units(&mut self) {
        let factor = largest(&self.scales[1]) * inverse(largest(&self.scales[0]));
        self.expected.iter_mut().for_each(|value| *value *= factor);
        self.reference_norm *= factor;
    }
}

fn entries_marked(mark: u32) -> Result<Entries, Error> {
    [Entries::Any, Entries::Exact, Entries::Whole]
        .into_iter()
        .find(|&entries| entries as u32 == mark)
        .ok_or_else(misfit)
}

fn misfit() -> Error {
    Error::InvalidInput("the stored key does not fit the plan".into())
}
