//! Such a file as a matrix that is converted a piece at a time, so that a large one need not be held.

use std::io::{self, Read, Seek};
use std::ops::Range;

use super::Vectors;
use crate::formats::{ReadError, npy};
use crate::matrix::{Field, Lender, Loan, Source};

/// A file that has been checked.
pub struct VectorsInFile<F> {
    vectors: Vectors,
    file: F,
}

pub enum Scanned<F> {
    Vectors(VectorsInFile<F>),
    OtherFormat(F),
}

impl<F: Read + Seek> VectorsInFile<F> {
    /// Reads a file of vectors through once.
    pub fn open(mut file: F) -> Result<Scanned<F>, ReadError> {
        let (prefix, file_bytes) = npy::read_prefix(&mut file)?;
        let Some(vectors) = Vectors::proved(&prefix, file_bytes) else { return Ok(Scanned::OtherFormat(file)) };
        vectors.refuse_other_types(&prefix)?.scan(prefix.chain(&mut file), |_, _| {})?;
        Ok(Scanned::Vectors(Self { vectors, file }))
    }

    /// What reading the file whole would have noted.
    pub fn note(&self) -> String {
        self.vectors.note()
    }
}

impl<F: Lender> Source for VectorsInFile<F> {
    fn shape(&self) -> [usize; 2] {
        self.vectors.shape
    }

    fn field(&self) -> Field {
        Field::Real
    }

    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>> {
        let Vectors { kind, shape: [_, cols] } = self.vectors;
        let row_bytes = self.vectors.row_bytes();
        let first_entry = kind.header_bytes() + kind.row_prefix_bytes();
        let offset = |entry: usize| first_entry + entry / cols * row_bytes + entry % cols * kind.entry_bytes();
        let Some(last) = scalars.clone().next_back() else { return Loan::filled(0, |_| Ok(())) };
        let bytes = self.file.lend(offset(scalars.start)..offset(last) + kind.entry_bytes())?;
        Loan::filled(scalars.len() * size_of::<f64>(), |target| {
            let rows = bytemuck::cast_slice_mut(target).chunks_mut(cols);
            rows.zip(bytes.scalars::<u8>().chunks(row_bytes)).for_each(|(entries, row)| kind.convert(row, entries));
            Ok(())
        })
    }

    fn loan_bytes(&self) -> usize {
        self.file.loan_bytes()
    }
}
