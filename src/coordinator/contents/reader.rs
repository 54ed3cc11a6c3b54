//! Reads any rows of a stored matrix as they now are. Everything here blocks.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::{Contents, Place};
use crate::coordinator::kept;
use crate::matrix::{Field, Loan, Precision, Source};
use crate::store::Blobs;

/// Reading through a smaller gap costs less than another read.
const WORTH_SKIPPING_BYTES: usize = 64 << 10;

#[derive(Clone)]
pub struct Reader {
    pub contents: Arc<Contents>,
    blobs: Blobs,
    base: Arc<dyn Source>,
}

impl Reader {
    pub fn new(contents: Arc<Contents>, blobs: &Blobs) -> io::Result<Self> {
        Ok(Self { base: contents.parts[0].rows(blobs)?, contents, blobs: blobs.clone() })
    }

    /// Checks every part's checksum, which reading single rows cannot. Returns the least precision that holds them all.
    pub fn verify(&self) -> io::Result<Precision> {
        let mut precision = Precision::F32;
        for span in self.contents.parts.iter().filter_map(|part| part.files.rows.as_ref()) {
            self.blobs.read(span)?.verify()?;
            if kept::read_layout(&self.blobs, span)?.dtype.precision() == Precision::F64 {
                precision = Precision::F64;
            }
        }
        Ok(precision)
    }

    pub fn into_base(self) -> Arc<dyn Source> {
        self.base
    }

    fn part(&self, index: usize) -> io::Result<Arc<dyn Source>> {
        if index == 0 { Ok(self.base.clone()) } else { self.contents.parts[index].rows(&self.blobs) }
    }

    /// Gives `visit` the index in `rows` and the scalars of each that is live, in the order that is quickest to read.
    pub fn visit(&self, rows: &[usize], mut visit: impl FnMut(usize, &[f64])) -> io::Result<()> {
        let placed = rows.iter().enumerate().filter_map(|(index, &row)| Some((self.contents.place(row)?, index)));
        let mut placed: Vec<(Place, usize)> = placed.collect();
        placed.sort_unstable();
        for of_part in placed.chunk_by(|(left, _), (right, _)| left.part == right.part) {
            let positions: Vec<_> = of_part.iter().map(|(place, _)| place.position).collect();
            visit_rows(&*self.part(of_part[0].0.part)?, &positions, |at, scalars| visit(of_part[at].1, scalars))?;
        }
        Ok(())
    }
}

/// Gives `visit` the index in `positions` and the scalars of each of those rows. They are in order, and may repeat.
pub fn visit_rows(matrix: &dyn Source, positions: &[usize], mut visit: impl FnMut(usize, &[f64])) -> io::Result<()> {
    let width = matrix.shape()[1] * matrix.field().parts();
    let row_bytes = width * size_of::<f64>();
    let mut done = 0;
    for cluster in positions.chunk_by(|left, right| (right - left) * row_bytes <= WORTH_SKIPPING_BYTES + row_bytes) {
        let mut rest = cluster;
        while let Some(&first) = rest.first() {
            let count = rest.partition_point(|position| (position - first) * row_bytes < matrix.loan_bytes());
            let loan = matrix.lend(first * width..(rest[count - 1] + 1) * width)?;
            for (index, position) in (done..).zip(&rest[..count]) {
                visit(index, &loan.scalars()[(position - first) * width..][..width]);
            }
            done += count;
            rest = &rest[count..];
        }
    }
    Ok(())
}

/// The rows with these numbers, as a matrix. A deleted row is zeros, and with no numbers there is one row of zeros.
pub struct Rows {
    pub reader: Reader,
    pub numbers: Vec<usize>,
}

impl Source for Rows {
    fn shape(&self) -> [usize; 2] {
        [self.numbers.len().max(1), self.reader.contents.cols]
    }

    fn field(&self) -> Field {
        self.reader.contents.field
    }

    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>> {
        let width = self.shape()[1] * self.field().parts();
        let rows = self.numbers.get(scalars.start / width..scalars.end.div_ceil(width)).unwrap_or_default();
        Loan::filled(scalars.len() * size_of::<f64>(), |target| {
            let target: &mut [f64] = bytemuck::cast_slice_mut(target);
            if scalars.len() >= width {
                return self.reader.visit(rows, |index, row| target[index * width..][..width].copy_from_slice(row));
            }
            if let Some(place) = rows.first().and_then(|&row| self.reader.contents.place(row)) {
                let start = place.position * width + scalars.start % width;
                target.copy_from_slice(self.reader.part(place.part)?.lend(start..start + scalars.len())?.scalars());
            }
            Ok(())
        })
    }
}
