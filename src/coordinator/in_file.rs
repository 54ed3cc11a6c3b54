//! A matrix that stays in its `.npy` file, and is read a band at a time. Everything here blocks.

use std::io::{self, BufRead, Seek, SeekFrom};
use std::ops::Range;

use crate::matrix::formats::npy::Header;
use crate::matrix::{Field, Layout, Loan, Source};
use crate::store::SpanReader;

/// A smaller input is quicker to hold than to read several times.
const LEAVE_IN_FILE_BYTES: u64 = 16 << 20;

pub(super) struct InFile {
    pub file: SpanReader,
    pub header_bytes: usize,
    pub layout: Layout,
}

/// The header's length and the layout, if this input is large and its bytes, taken as the job wants them, are rows of
/// floats. A vector is a column if `vector_is_column`.
pub(super) fn input_layout(
    file: &mut SpanReader,
    vector_is_column: bool,
    transpose: bool,
) -> io::Result<Option<(usize, Layout)>> {
    if file.seek(SeekFrom::End(0))? < LEAVE_IN_FILE_BYTES {
        return Ok(None);
    }
    file.rewind()?;
    Ok(Header::parse(file.fill_buf()?).ok().flatten().and_then(|header| {
        let [rows, cols] = match header.shape[..] {
            [length] if vector_is_column => [length, 1],
            [length] => [1, length],
            _ => header.shape[..].try_into().ok()?,
        };
        let layout = Layout { shape: if transpose { [cols, rows] } else { [rows, cols] }, dtype: header.dtype()? };
        (header.fortran_order == transpose || rows == 1 || cols == 1).then_some((header.data_offset, layout))
    }))
}

impl Source for InFile {
    fn shape(&self) -> [usize; 2] {
        self.layout.shape
    }

    fn field(&self) -> Field {
        self.layout.dtype.field()
    }

    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>> {
        let precision = self.layout.dtype.precision();
        let [start, end] = [scalars.start, scalars.end].map(|scalar| self.header_bytes + scalar * precision.bytes());
        Ok(self.file.lend(start..end)?.widened(precision))
    }

    fn loan_bytes(&self) -> usize {
        SpanReader::loan_bytes()
    }
}
