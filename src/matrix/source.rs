//! Matrices that are read a piece at a time, so that a large one can stay in its file.

use std::io;
use std::ops::Range;

use super::thin::whole_groups;
use super::{Field, Matrix};

/// About this much of a matrix is borrowed at once, by all threads together, when its rows are read in order.
const BAND_BYTES: usize = 16_000_000;

/// Bytes that are lent rather than copied, aligned for the numbers in them.
pub(crate) enum Loan<'a> {
    Borrowed(&'a [u8]),
    Owned(Box<dyn AsRef<[u8]>>),
}

impl Loan<'_> {
    /// Lends what `fill` writes into a new buffer.
    pub fn filled(bytes: usize, fill: impl FnOnce(&mut [u8]) -> io::Result<()>) -> io::Result<Self> {
        let mut buffer = Words(vec![0; bytes.div_ceil(size_of::<u64>())], bytes);
        fill(&mut bytemuck::cast_slice_mut(&mut buffer.0)[..bytes])?;
        Ok(Self::Owned(Box::new(buffer)))
    }

    pub fn scalars<T: bytemuck::Pod>(&self) -> &[T] {
        bytemuck::cast_slice(match self {
            Self::Borrowed(bytes) => bytes,
            Self::Owned(bytes) => (**bytes).as_ref(),
        })
    }
}

/// Aligned storage, and how many of its bytes are in use.
struct Words(Vec<u64>, usize);

impl AsRef<[u8]> for Words {
    fn as_ref(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.0)[..self.1]
    }
}

/// A row-major matrix in double precision.
pub(crate) trait Source: Send + Sync {
    fn shape(&self) -> [usize; 2];

    fn field(&self) -> Field;

    /// A run of the matrix's scalars.
    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>>;
}

impl dyn Source + '_ {
    /// Scalars in a row.
    pub fn width(&self) -> usize {
        self.shape()[1] * self.field().parts()
    }

    /// Covers the matrix with bands of rows, for `threads` threads to work on.
    pub fn bands(&self, threads: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let (rows, width) = (self.shape()[0], self.width());
        let height = whole_groups(BAND_BYTES / threads.max(2) / size_of::<f64>() / width);
        (0..rows).step_by(height).map(move |first| first..rows.min(first + height))
    }
}

impl Source for Matrix {
    fn shape(&self) -> [usize; 2] {
        [self.rows(), self.cols()]
    }

    fn field(&self) -> Field {
        self.field()
    }

    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>> {
        Ok(Loan::Borrowed(bytemuck::cast_slice(&self.scalars()[scalars])))
    }
}
