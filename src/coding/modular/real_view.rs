//! The inputs of a complex product as those of a real one, made as they are read.
//!
//! An entry x + iy of A stands as the row [x y], and one of B as the block [x y; −y x]. Their real product is then the
//! complex one, in its usual layout.

use std::io;
use std::ops::Range;

use crate::coding::Side;
use crate::matrix::{Field, Loan, Source};

/// In a complex product, it lends only runs that start and end between entries.
pub(super) struct RealView<'a> {
    pub matrix: &'a dyn Source,
    pub side: Side,
    /// The product's. The matrix may be real even so.
    pub field: Field,
}

impl Source for RealView<'_> {
    fn shape(&self) -> [usize; 2] {
        let [rows, cols] = self.matrix.shape();
        let parts = self.field.parts();
        [if self.side == Side::B { parts * rows } else { rows }, parts * cols]
    }

    fn field(&self) -> Field {
        Field::Real
    }

    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>> {
        let cols = self.matrix.shape()[1];
        let parts = self.matrix.field().parts();
        if self.field == Field::Real || (self.side == Side::A && parts == 2) {
            return self.matrix.lend(scalars);
        }
        let copies = if self.side == Side::B { 2 } else { 1 };
        let pairs = scalars.start / 2..scalars.end / 2;
        let entry_of = |pair: usize| pair / cols / copies * cols + pair % cols;
        let first = entry_of(pairs.start);
        let loan = self.matrix.lend(first * parts..(entry_of(pairs.end - 1) + 1) * parts)?;
        Loan::filled(scalars.len() * size_of::<f64>(), |target| {
            let rows = bytemuck::cast_slice_mut::<u8, [f64; 2]>(target).chunks_mut(cols);
            for (start, row) in pairs.clone().step_by(cols).zip(rows) {
                let entries = loan.scalars::<f64>()[(entry_of(start) - first) * parts..].chunks(parts);
                let is_lower = start / cols % copies == 1;
                for (pair, entry) in row.iter_mut().zip(entries) {
                    let re = entry[0];
                    let im = entry.get(1).copied().unwrap_or(0.0);
                    *pair = if is_lower { [-im, re] } else { [re, im] };
                }
            }
            Ok(())
        })
    }

    fn loan_bytes(&self) -> usize {
        self.matrix.loan_bytes()
    }
}
