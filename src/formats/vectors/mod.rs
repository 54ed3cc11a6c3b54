//! The binary files of nearest-neighbour benchmarks, which are little-endian and have no magic number.
//!
//! In `.fvecs` and `.bvecs`, each row starts with its length. In `.fbin` and `.u8bin`, the file starts with the
//! numbers of rows and columns.

mod in_file;
mod shape;

use std::io::{self, BufReader, Read};

pub use self::in_file::{Scanned, VectorsInFile};
pub(super) use self::shape::{Vectors, misfit, resembles};
use super::error::{invalid, not_finite};
use super::notes::RoundedIntegers;
use super::{Loaded, PIECE_BYTES, ReadError, SizeLimits};
use crate::matrix::{Field, Matrix, Precision};

/// How many entries are converted at once.
const PIECE_ENTRIES: usize = 16 << 10;

impl Vectors {
    pub(super) fn dense_bytes(self, limits: SizeLimits) -> Result<u64, ReadError> {
        limits.check(self.shape, Field::Real)
    }

    pub(super) fn read(self, file: impl Read, limits: SizeLimits) -> Result<Loaded, ReadError> {
        self.dense_bytes(limits)?;
        let mut matrix = Matrix::zeros(self.shape[0], self.shape[1], Field::Real);
        self.scan(file, |first, entries| matrix.scalars_mut()[first..][..entries.len()].copy_from_slice(entries))?;
        let loaded = Loaded::new(matrix, false, vec![self.note()], RoundedIntegers::default());
        Ok(Loaded { precision: Precision::F32, ..loaded })
    }

    fn note(self) -> String {
        let [rows, cols] = self.shape;
        let entries = if self.kind.has_bytes() { "bytes from 0 to 255" } else { "float32" };
        format!("read the file as {}, with {rows}x{cols} {entries}, since its sizes fit that", self.kind.extension())
    }

    /// Checks the whole file. `visit` gets each run of entries, after the number of the first.
    fn scan(self, file: impl Read, mut visit: impl FnMut(usize, &[f64])) -> Result<(), ReadError> {
        let [rows, cols] = self.shape;
        let mut file = BufReader::with_capacity(PIECE_BYTES, file);
        io::copy(&mut file.by_ref().take(self.kind.header_bytes() as u64), &mut io::sink())?;
        let mut bytes = vec![0; cols.min(PIECE_ENTRIES) * self.kind.entry_bytes()];
        let mut entries = vec![0.0; cols.min(PIECE_ENTRIES)];
        for row in 0..rows {
            self.pass_row_length(&mut file, row)?;
            for col in (0..cols).step_by(PIECE_ENTRIES) {
                let entries = &mut entries[..PIECE_ENTRIES.min(cols - col)];
                let bytes = &mut bytes[..entries.len() * self.kind.entry_bytes()];
                file.read_exact(bytes)?;
                self.kind.convert(bytes, entries);
                if let Some(at) = entries.iter().position(|entry| !entry.is_finite()) {
                    return Err(not_finite([row, col + at], entries[at]));
                }
                visit(row * cols + col, entries);
            }
        }
        Ok(())
    }

    fn pass_row_length(self, file: &mut impl Read, row: usize) -> Result<(), ReadError> {
        let mut word = [0; size_of::<u32>()];
        if self.kind.row_prefix_bytes() == 0 {
            return Ok(());
        }
        file.read_exact(&mut word)?;
        let length = u32::from_le_bytes(word);
        if length as usize != self.shape[1] {
            return Err(invalid(format!(
                "row {} (counting from 1) of the {} file gives its length as {length}, but row 1 gives {}; \
                 download or save the file again",
                row + 1,
                self.kind.extension(),
                self.shape[1]
            )));
        }
        Ok(())
    }
}
