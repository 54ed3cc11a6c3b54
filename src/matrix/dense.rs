//! The dense matrix that users hand in and get back.

use std::fmt;

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;

use super::{Buffer, Field, transpose};

/// A dense real or complex matrix in double precision, stored row by row.
///
/// `Debug` shows the shape alone, so that private entries stay out of logs.
///
/// ```
/// let matrix = sdmm::Matrix::real(2, 3, vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0])?;
/// assert_eq!(matrix.transposed().as_real(), Some(&[1.0, 4.0, 2.0, 5.0, 3.0, 6.0][..]));
/// # Ok::<(), sdmm::ShapeError>(())
/// ```
#[derive(Clone)]
pub struct Matrix {
    rows: usize,
    cols: usize,
    field: Field,
    scalars: Buffer,
}

/// The entries given do not fill the shape given.
#[derive(Debug, thiserror::Error)]
#[error("{entries} entries do not make a {rows}x{cols} matrix with at least one row and column")]
pub struct ShapeError {
    rows: usize,
    cols: usize,
    entries: usize,
}

impl Matrix {
    /// A real matrix from its entries, row by row. Fails unless there are `rows * cols` of them, and at least one.
    pub fn real(rows: usize, cols: usize, entries: Vec<f64>) -> Result<Self, ShapeError> {
        Self::from_scalars(rows, cols, Field::Real, entries)
    }

    /// A complex matrix from its entries, row by row. Fails as [`Matrix::real`] does.
    pub fn complex(rows: usize, cols: usize, entries: &[Complex64]) -> Result<Self, ShapeError> {
        Self::from_scalars(rows, cols, Field::Complex, cast_slice(entries).to_vec())
    }

    /// `scalars` holds real and imaginary parts in turn when the field is complex.
    pub(crate) fn from_scalars(rows: usize, cols: usize, field: Field, scalars: Vec<f64>) -> Result<Self, ShapeError> {
        let entries = scalars.len() / field.parts();
        if entries == 0 || rows.checked_mul(cols) != Some(entries) {
            return Err(ShapeError { rows, cols, entries });
        }
        Ok(Self { rows, cols, field, scalars: Buffer::Heap(scalars) })
    }

    /// The caller has checked that the shape is not empty and is within its limits.
    pub(crate) fn zeros(rows: usize, cols: usize, field: Field) -> Self {
        Self { rows, cols, field, scalars: Buffer::zeroed(rows * cols * field.parts()) }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Whether the entries are real or complex.
    pub fn field(&self) -> Field {
        self.field
    }

    /// The entries row by row, if the matrix is real.
    pub fn as_real(&self) -> Option<&[f64]> {
        (self.field == Field::Real).then_some(&self.scalars)
    }

    /// The entries row by row, if the matrix is complex.
    pub fn as_complex(&self) -> Option<&[Complex64]> {
        (self.field == Field::Complex).then(|| cast_slice(&self.scalars))
    }

    /// The transpose, without conjugation.
    pub fn transposed(&self) -> Self {
        let mut transposed = Self::zeros(self.cols, self.rows, self.field);
        let entry_bytes = self.field.parts() * size_of::<f64>();
        let source = cast_slice(self.scalars());
        let target = cast_slice_mut(transposed.scalars_mut());
        transpose::scatter(source, [self.rows, self.cols], [self.cols, self.rows], entry_bytes, target);
        transposed
    }

    /// The same entries in one column. For a vector this is the transpose, at no cost.
    pub(crate) fn into_column(self) -> Self {
        Self { rows: self.rows * self.cols, cols: 1, ..self }
    }

    pub(crate) fn scalars(&self) -> &[f64] {
        &self.scalars
    }

    pub(crate) fn scalars_mut(&mut self) -> &mut [f64] {
        &mut self.scalars
    }

    /// Each row's scalars.
    pub(crate) fn scalar_rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.scalars.chunks_exact(self.cols * self.field.parts())
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Matrix({}x{} {})", self.rows, self.cols, self.field)
    }
}
