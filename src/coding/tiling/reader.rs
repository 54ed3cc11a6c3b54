//! Reads a rectangle of a matrix in pieces of bounded size, however long its rows are.

use std::io;
use std::ops::Range;

use super::grid::Band;
use crate::matrix::Source;
use crate::matrix::thin::{group_height, whole_groups};

/// Reads one rectangle of a matrix. The bands that it deals in count from its own corner.
pub(crate) struct BandReader<'a> {
    pub matrix: &'a dyn Source,
    pub within: Band,
    /// Rows are cut at every multiple of this.
    span: usize,
}

impl<'a> BandReader<'a> {
    pub fn new(matrix: &'a dyn Source, rows: Range<usize>, cols: Range<usize>, span: usize) -> Self {
        Self { matrix, within: Band { rows, cols }, span }
    }

    /// Covers the rectangle with bands that are each one loan.
    pub fn bands(&self) -> impl Iterator<Item = Band> + use<> {
        let entries = self.matrix.loan_bytes() / size_of::<f64>() / self.matrix.field().parts();
        let rows = self.within.rows.len();
        let cols = self.within.cols.len();
        let height = if cols == self.matrix.shape()[1] { whole_groups(entries / cols) } else { 1 };
        Band { rows: 0..rows, cols: 0..cols }.cut(height, (entries / self.span).max(1) * self.span)
    }

    /// Borrows one of those bands, and visits it in groups that stay in cache.
    pub fn visit_band<E: From<io::Error>>(
        &self,
        band: &Band,
        mut visit: impl FnMut(&Band, &[f64]) -> Result<(), E>,
    ) -> Result<(), E> {
        let row = self.within.rows.start + band.rows.start;
        let col = self.within.cols.start + band.cols.start;
        let first = row * self.matrix.shape()[1] + col;
        let parts = self.matrix.field().parts();
        let loan = self.matrix.lend(first * parts..(first + band.entries()) * parts)?;
        let mut rest = loan.scalars();
        band.cut(group_height(band.cols.len()), self.span).try_for_each(|group| {
            let scalars;
            (scalars, rest) = rest.split_at(group.entries() * parts);
            visit(&group, scalars)
        })
    }

    /// Visits every group in order.
    pub fn visit(&self, mut visit: impl FnMut(&Band, &[f64])) -> io::Result<()> {
        self.bands().try_for_each(|band| {
            self.visit_band(&band, |group, scalars| {
                visit(group, scalars);
                Ok(())
            })
        })
    }
}
