//! Turns the workers' product, which is of the base, into that of the contents. Everything here blocks.
//!
//! For A @ B, the workers' rows go to their numbers, the coordinator's own go in place of the pending ones, and deleted
//! rows are zeros. For Aᵀ @ B, the workers get zeros in B for the pending rows, and the coordinator adds those terms.
//! A patch needs no more of the contents once it is made, so its product is of that moment, however long it takes.

use std::io::{self, BufRead};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::local::{self, LocalProduct};
use super::reader::{Reader, Rows, visit_rows};
use super::runs::Run;
use crate::coding::{self, Effort, FIRST_INEXACT_INTEGER, Side, cut, require_finite};
use crate::coordinator::Result;
use crate::matrix::simd::all_finite;
use crate::matrix::{Dtype, Field, Layout, Matrix, Precision, Source};

/// Zeros are written this many at a time.
const ZEROS_AT_ONCE: usize = 1 << 16;

/// Takes an offset in the product's entries, and the bytes from there on.
type Write<'a> = dyn Fn(u64, &[u8]) -> io::Result<()> + 'a;

/// As secret as the product.
pub struct Patch {
    outline: Outline,
    /// The coordinator's own rows of the product, or the terms to add to every row.
    scalars: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
struct Outline {
    /// The product's.
    shape: [usize; 2],
    field: Field,
    /// Which of the base's rows count.
    runs: Vec<Run>,
    method: Method,
    whole_bound: Option<f64>,
}

#[derive(Serialize, Deserialize)]
enum Method {
    /// The numbers of the coordinator's own rows, in order.
    Place { own_rows: Vec<usize> },
    /// `positions` is how many rows the workers' B has.
    Add { positions: usize },
}

/// What the coordinator's own part was made of.
#[derive(Clone, Copy, PartialEq)]
pub enum OwnTerms {
    Fractions,
    /// Whole numbers whose sums float64 holds.
    Whole,
    WholeButLarge,
}

impl Patch {
    /// For the workers' product with this B.
    pub fn for_pending_rows(reader: Reader, b: &dyn Source, is_transposed: bool) -> Result<Self> {
        let contents = reader.contents.clone();
        let rows = Rows { numbers: contents.live_pending_rows().collect(), reader };
        let mut patch = Self::of_rows(rows, b, is_transposed)?;
        patch.outline.runs = contents.encoded_runs();
        if is_transposed {
            patch.outline.method = Method::Add { positions: contents.base().count().max(1) };
        }
        Ok(patch)
    }

    /// The whole product, with nothing left for the workers.
    pub fn for_all_rows(reader: Reader, b: &dyn Source, is_transposed: bool) -> Result<Self> {
        Self::of_rows(Rows { numbers: reader.contents.live_rows().collect(), reader }, b, is_transposed)
    }

    fn of_rows(rows: Rows, b: &dyn Source, is_transposed: bool) -> Result<Self> {
        require_finite(b, Side::B, Effort { threads: 1, ..Effort::default() })?;
        let field = rows.field().max(b.field());
        let height = rows.reader.contents.shape()[usize::from(is_transposed)];
        let (LocalProduct { scalars, whole_bound }, own_rows) = match is_transposed {
            true => (local::multiply_transposed(&rows, b)?, (0..height).collect()),
            false => (local::multiply(&rows, b)?, rows.numbers),
        };
        if !all_finite(&scalars) {
            return Err(coding::Error::Overflow.into());
        }
        let outline = Outline {
            shape: [height, b.shape()[1]],
            field,
            runs: Vec::new(),
            method: Method::Place { own_rows },
            whole_bound: whole_bound.map(|bound| bound.min(f64::MAX)),
        };
        Ok(Self { outline, scalars })
    }

    pub fn product_layout(&self) -> Layout {
        Layout { shape: self.outline.shape, dtype: Dtype::new(self.outline.field, Precision::F64) }
    }

    /// The scalars in a row of the product.
    fn width(&self) -> usize {
        self.outline.shape[1] * self.outline.field.parts()
    }

    /// What the workers multiply the base by.
    pub fn b_for_workers(&self, b: Arc<dyn Source>) -> io::Result<Arc<dyn Source>> {
        let Method::Add { positions } = self.outline.method else { return Ok(b) };
        let mut gathered = Matrix::zeros(positions, b.shape()[1], b.field());
        let runs = &self.outline.runs;
        let rows: Vec<_> = runs.iter().flat_map(|run| run.row..run.row + run.count).collect();
        let positions: Vec<_> = runs.iter().flat_map(Run::positions).collect();
        let targets = gathered.scalars_mut();
        visit_rows(&*b, &rows, |index, row| targets[positions[index] * row.len()..][..row.len()].copy_from_slice(row))?;
        Ok(Arc::new(gathered))
    }

    /// The row of the product that this row of the workers' goes into, if any.
    pub fn row_at(&self, position: usize) -> Option<usize> {
        match self.outline.method {
            Method::Add { .. } => Some(position),
            Method::Place { .. } => Run::within(&self.outline.runs, position..position + 1).next().map(|run| run.row),
        }
    }

    /// Passes on a piece of the workers' product. Returns the largest of any sums that this makes.
    pub fn write_decoded(&self, offset: u64, bytes: &[u8], write: &Write) -> io::Result<f64> {
        let start = offset as usize;
        if let Method::Add { .. } = self.outline.method {
            let terms = bytes.as_chunks().0.iter().zip(&self.scalars[start / size_of::<f64>()..]);
            let sums: Vec<_> = terms.map(|(decoded, own)| f64::from_le_bytes(*decoded) + own).collect();
            write(offset, bytemuck::cast_slice(&sums))?;
            return Ok(sums.iter().fold(0.0, |largest, sum| sum.abs().max(largest)));
        }
        let end = start + bytes.len();
        let row_bytes = self.width() * size_of::<f64>();
        for run in Run::within(&self.outline.runs, start / row_bytes..end.div_ceil(row_bytes)) {
            let from = start.max(run.position * row_bytes);
            let to = end.min(run.positions().end * row_bytes);
            write((from + (run.row - run.position) * row_bytes) as u64, &bytes[from - start..to - start])?;
        }
        Ok(0.0)
    }

    /// Writes the rest of the product: the coordinator's own rows, and zeros for the deleted.
    pub fn write_own(&self, write: &Write) -> io::Result<()> {
        let Method::Place { own_rows } = &self.outline.method else { return Ok(()) };
        let width = self.width();
        let write_scalars =
            |first: usize, scalars: &[f64]| write((first * size_of::<f64>()) as u64, bytemuck::cast_slice(scalars));
        let own_runs = Run::covering(own_rows.iter().copied().enumerate());
        for run in &own_runs {
            write_scalars(run.row * width, &self.scalars[run.position * width..run.positions().end * width])?;
        }

        let mut written: Vec<_> = own_runs.iter().chain(&self.outline.runs).map(|run| [run.row, run.count]).collect();
        written.sort_unstable();
        let zeros = vec![0.0; ZEROS_AT_ONCE.min(self.outline.shape[0] * width)];
        let mut next_row = 0;
        for [row, count] in written.into_iter().chain([[self.outline.shape[0], 0]]) {
            for gap in cut(next_row * width..row * width, ZEROS_AT_ONCE) {
                write_scalars(gap.start, &zeros[..gap.len()])?;
            }
            next_row = row + count;
        }
        Ok(())
    }

    /// Takes the factors of the errors of the workers' `rows` rows and then of their columns, as bytes. Gives those of the
    /// product, in which the coordinator's own rows have none.
    pub fn entry_errors(&self, rows: usize, factors: &[u8]) -> Vec<u8> {
        let Method::Place { .. } = self.outline.method else { return factors.to_vec() };
        let (of_positions, of_columns) = factors.as_chunks::<{ size_of::<f64>() }>().0.split_at(rows);
        let mut of_rows = vec![[0; size_of::<f64>()]; self.outline.shape[0]];
        for run in &self.outline.runs {
            of_rows[run.row..][..run.count].copy_from_slice(&of_positions[run.positions()]);
        }
        [&of_rows, of_columns].concat().into_flattened()
    }

    /// `largest_sum` is the largest that [`Patch::write_decoded`] returned.
    pub fn own_terms(&self, largest_sum: f64) -> OwnTerms {
        match self.outline.whole_bound {
            None => OwnTerms::Fractions,
            Some(bound) if bound.max(largest_sum) < FIRST_INEXACT_INTEGER => OwnTerms::Whole,
            Some(_) => OwnTerms::WholeButLarge,
        }
    }

    /// The stored form: the outline as a line of JSON, and then the scalars as little-endian `f64`s.
    pub fn stored_parts(&self) -> io::Result<(Vec<u8>, &[u8])> {
        let mut line = serde_json::to_vec(&self.outline)?;
        line.push(b'\n');
        Ok((line, bytemuck::cast_slice(&self.scalars)))
    }

    /// `stored` is `bytes` long, and its checksum has been checked.
    pub fn read(mut stored: impl BufRead, bytes: u64) -> io::Result<Self> {
        let mut line = Vec::new();
        stored.read_until(b'\n', &mut line)?;
        let mut scalars = vec![0.0; (bytes as usize - line.len()) / size_of::<f64>()];
        stored.read_exact(bytemuck::cast_slice_mut(&mut scalars))?;
        Ok(Self { outline: serde_json::from_slice(&line)?, scalars })
    }
}
