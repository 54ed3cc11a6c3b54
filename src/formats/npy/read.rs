//! Reads an array's entries into a matrix, a piece at a time.

use std::io::Read;

use super::Header;
use super::element::Element;
use crate::formats::error::{invalid, not_finite};
use crate::formats::notes::RoundedIntegers;
use crate::formats::{Loaded, PIECE_BYTES, ReadError, SizeLimits};
use crate::matrix::simd::all_finite;
use crate::matrix::{Matrix, Precision};

const PIECE_SCALARS: usize = PIECE_BYTES / size_of::<f64>();

/// The size of the matrix in a file of `file_bytes` that starts with `prefix`.
pub fn dense_bytes(prefix: &[u8], file_bytes: u64, limits: SizeLimits) -> Result<u64, ReadError> {
    let (header, shape) = checked_header(prefix, file_bytes, limits)?;
    limits.check(shape, header.element.field)
}

/// How long a file that starts with `prefix` has to be.
pub fn file_bytes(prefix: &[u8], limits: SizeLimits) -> Result<u64, ReadError> {
    let header = whole_header(prefix)?;
    header.matrix_shape(limits).map(|_| header.file_bytes())
}

/// Reads a file of `file_bytes` that consists of `prefix` and then `rest`.
pub fn read(prefix: &[u8], rest: impl Read, file_bytes: u64, limits: SizeLimits) -> Result<Loaded, ReadError> {
    let (header, _) = checked_header(prefix, file_bytes, limits)?;
    read_entries(&header, prefix[header.data_offset..].chain(rest), limits)
}

/// Reads the array that `header` describes from a source that is at its first entry.
pub fn read_entries(header: &Header, source: impl Read, limits: SizeLimits) -> Result<Loaded, ReadError> {
    let [rows, cols] = header.matrix_shape(limits)?;
    let mut matrix = Matrix::zeros(rows, cols, header.element.field);
    let mut entries =
        Entries { source, element: header.element, unconverted: Vec::new(), rounded: RoundedIntegers::default() };
    if header.fortran_order && rows > 1 && cols > 1 {
        entries.fill_by_columns(&mut matrix)?;
    } else {
        entries.fill_by_rows(&mut matrix)?;
    }
    let loaded = Loaded::new(matrix, header.shape.len() == 1, Vec::new(), entries.rounded);
    Ok(Loaded { precision: header.element.precision(), ..loaded })
}

fn whole_header(prefix: &[u8]) -> Result<Header, ReadError> {
    Header::parse(prefix)?.ok_or_else(|| invalid("the .npy file is cut short inside its header"))
}

fn checked_header(prefix: &[u8], file_bytes: u64, limits: SizeLimits) -> Result<(Header, [usize; 2]), ReadError> {
    let header = whole_header(prefix)?;
    let [rows, cols] = header.matrix_shape(limits)?;
    let wanted = (rows * cols * header.element.bytes()) as u64;
    let found = file_bytes.saturating_sub(header.data_offset as u64);
    if found != wanted {
        let fault = if found < wanted { "is cut short" } else { "goes on after its array" };
        return Err(invalid(format!(
            "the .npy file {fault}: {rows}x{cols} entries take {wanted} bytes, and it has {found}; \
             save one array to it again"
        )));
    }
    Ok((header, [rows, cols]))
}

struct Entries<R> {
    source: R,
    element: Element,
    unconverted: Vec<u8>,
    rounded: RoundedIntegers,
}

impl<R: Read> Entries<R> {
    fn fill_by_rows(&mut self, matrix: &mut Matrix) -> Result<(), ReadError> {
        let cols = matrix.cols();
        let parts = matrix.field().parts();
        for (index, piece) in matrix.scalars_mut().chunks_mut(PIECE_SCALARS).enumerate() {
            self.fill(piece, index * PIECE_SCALARS / parts, |entry| [entry / cols, entry % cols])?;
        }
        Ok(())
    }

    fn fill_by_columns(&mut self, matrix: &mut Matrix) -> Result<(), ReadError> {
        let rows = matrix.rows();
        let cols = matrix.cols();
        let parts = matrix.field().parts();
        let piece_entries = PIECE_SCALARS / parts;
        let scalars = matrix.scalars_mut();
        let mut piece = Vec::new();
        for first in (0..rows * cols).step_by(piece_entries) {
            let count = piece_entries.min(rows * cols - first);
            piece.resize(count * parts, 0.0);
            self.fill(&mut piece, first, |entry| [entry % rows, entry / rows])?;
            // The piece is in cache and the matrix is not, so it is the matrix that is walked in order.
            for offset in 0..rows.min(count) {
                let row = (first + offset) % rows;
                let col = (first + offset) / rows;
                let targets = scalars[(row * cols + col) * parts..].chunks_exact_mut(parts);
                for (target, column) in targets.zip(piece[offset * parts..].chunks(rows * parts)) {
                    target[0] = column[0];
                    target[parts - 1] = column[parts - 1];
                }
            }
        }
        Ok(())
    }

    /// Reads the file's entries from number `first` on. `locate` gives such a number's row and column.
    fn fill(
        &mut self,
        target: &mut [f64],
        first: usize,
        locate: impl Fn(usize) -> [usize; 2],
    ) -> Result<(), ReadError> {
        let parts = self.element.field.parts();
        if self.element.dtype().is_some_and(|dtype| dtype.precision() == Precision::F64) {
            self.source.read_exact(bytemuck::cast_slice_mut(target))?;
        } else {
            self.unconverted.resize(target.len() / parts * self.element.bytes(), 0);
            self.source.read_exact(&mut self.unconverted)?;
            self.element.convert(&self.unconverted, target, &mut self.rounded);
        }
        if !all_finite(target)
            && let Some(at) = target.iter().position(|scalar| !scalar.is_finite())
        {
            return Err(not_finite(locate(first + at / parts), target[at]));
        }
        Ok(())
    }
}
