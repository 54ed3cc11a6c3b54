//! Matrices that are read a piece at a time, so that a large one can stay in its file.

use std::io;
use std::ops::Range;

use super::{Array, Field, Layout, Matrix, Precision, transpose};

const LOAN_BYTES: usize = 4 << 20;

/// Bytes that are lent rather than copied, aligned for the numbers in them.
pub(crate) enum Loan<'a> {
    Borrowed(&'a [u8]),
    Owned(Box<dyn AsRef<[u8]> + Send>),
}

impl Loan<'_> {
    /// Lends what `fill` writes into a new buffer.
    pub fn filled(bytes: usize, fill: impl FnOnce(&mut [u8]) -> io::Result<()>) -> io::Result<Self> {
        let mut buffer = Words(vec![0; bytes.div_ceil(size_of::<u64>())], bytes);
        fill(&mut bytemuck::cast_slice_mut(&mut buffer.0)[..bytes])?;
        Ok(Self::Owned(Box::new(buffer)))
    }

    /// These scalars, which are in `precision`, in double precision.
    pub fn widened(self, precision: Precision) -> Self {
        if precision == Precision::F64 {
            return self;
        }
        let words: Vec<_> = self.scalars::<f32>().iter().map(|&scalar| f64::from(scalar).to_bits()).collect();
        let bytes = size_of_val(&words[..]);
        Self::Owned(Box::new(Words(words, bytes)))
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

    /// A run of the matrix's scalars: whole rows, or whole entries of one row.
    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>>;

    /// How much is best borrowed at once.
    fn loan_bytes(&self) -> usize {
        LOAN_BYTES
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

/// Bytes in memory or in a file, to be read at any place and from several threads.
pub(crate) trait Lender: Send + Sync {
    fn lend(&self, bytes: Range<usize>) -> io::Result<Loan<'_>>;

    /// How much is best borrowed at once.
    fn loan_bytes(&self) -> usize {
        LOAN_BYTES
    }
}

impl Lender for &[u8] {
    fn lend(&self, bytes: Range<usize>) -> io::Result<Loan<'_>> {
        Ok(Loan::Borrowed(&self[bytes]))
    }
}

impl Lender for Array {
    fn lend(&self, bytes: Range<usize>) -> io::Result<Loan<'_>> {
        Ok(Loan::Borrowed(&self.bytes()[bytes]))
    }
}

/// Such bytes, taken as the entries of a matrix.
pub(crate) struct Typed<'a> {
    pub layout: Layout,
    pub entries: Box<dyn Lender + 'a>,
}

impl<'a> From<&'a Array> for Typed<'a> {
    fn from(array: &'a Array) -> Self {
        Self { layout: array.layout(), entries: Box::new(array.bytes()) }
    }
}

impl Source for Typed<'_> {
    fn shape(&self) -> [usize; 2] {
        self.layout.shape
    }

    fn field(&self) -> Field {
        self.layout.dtype.field()
    }

    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>> {
        let precision = self.layout.dtype.precision();
        Ok(self.entries.lend(scalars.start * precision.bytes()..scalars.end * precision.bytes())?.widened(precision))
    }

    fn loan_bytes(&self) -> usize {
        self.entries.loan_bytes()
    }
}

/// The transpose of a matrix, made as it is read so that the two are never held together.
pub(crate) struct Transposed(pub Matrix);

impl Source for Transposed {
    fn shape(&self) -> [usize; 2] {
        [self.0.cols(), self.0.rows()]
    }

    fn field(&self) -> Field {
        self.0.field()
    }

    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>> {
        let [rows, cols] = self.shape();
        let parts = self.field().parts();
        let first = scalars.start / parts;
        let entries = scalars.len() / parts;
        let source = bytemuck::cast_slice(&self.0.scalars()[(first % cols * rows + first / cols) * parts..]);
        let height = entries.div_ceil(cols);
        let width = entries.min(cols);
        Loan::filled(scalars.len() * size_of::<f64>(), |target| {
            transpose::scatter(source, [width, height], [rows, width], parts * size_of::<f64>(), target);
            Ok(())
        })
    }
}
