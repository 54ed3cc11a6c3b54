//! An input whose entries are scaled as they are read. `scaling` finds the factors.

use std::io;
use std::ops::Range;

use super::scaling::inverse;
use crate::coding::Side;
use crate::matrix::simd::vectorised;
use crate::matrix::{Field, Loan, Source};

#[derive(Clone, Copy)]
pub(crate) struct Scaled<'a> {
    pub matrix: &'a dyn Source,
    pub side: Side,
    pub balance: &'a [f64],
    /// Of each row of A, or each column of B.
    pub scales: &'a [f64],
}

impl Scaled<'_> {
    /// Scales `scalars`, which start at `[row, col]` and stay in that row. Each entry goes to `put` as its real and
    /// imaginary parts, with the next of `targets`.
    #[inline(always)]
    pub fn read<T>(
        &self,
        at: [usize; 2],
        scalars: &[f64],
        targets: impl Iterator<Item = T>,
        put: impl Fn(T, [f64; 2]),
    ) {
        match self.matrix.field() {
            Field::Real => self.apply(at, targets.zip(scalars.iter().map(|&re| [re, 0.0])), put),
            Field::Complex => self.apply(at, targets.zip(scalars.as_chunks().0.iter().copied()), put),
        }
    }

    #[inline(always)]
    fn apply<T>(
        &self,
        [row, col]: [usize; 2],
        entries: impl Iterator<Item = (T, [f64; 2])>,
        put: impl Fn(T, [f64; 2]),
    ) {
        let scaled = |[re, im]: [f64; 2], balance: f64, inverse: f64| {
            [re * balance * balance * inverse, im * balance * balance * inverse]
        };
        if self.side == Side::A {
            let inverse = inverse(self.scales[row]);
            for ((target, entry), &balance) in entries.zip(&self.balance[col..]) {
                put(target, scaled(entry, balance, inverse));
            }
        } else {
            let balance = inverse(self.balance[row]);
            for ((target, entry), &scale) in entries.zip(&self.scales[col..]) {
                put(target, scaled(entry, balance, inverse(scale)));
            }
        }
    }
}

impl Source for Scaled<'_> {
    fn shape(&self) -> [usize; 2] {
        self.matrix.shape()
    }

    fn field(&self) -> Field {
        self.matrix.field()
    }

    fn lend(&self, scalars: Range<usize>) -> io::Result<Loan<'_>> {
        let loan = self.matrix.lend(scalars.clone())?;
        let parts = self.field().parts();
        let width = self.shape()[1] * parts;
        let first_row = scalars.start / width;
        let col = scalars.start % width / parts;
        Loan::filled(scalars.len() * size_of::<f64>(), |target| {
            let rows = bytemuck::cast_slice_mut::<u8, f64>(target).chunks_mut(width).zip(loan.scalars().chunks(width));
            vectorised(
                #[inline(always)]
                || {
                    for (row, (target, given)) in (first_row..).zip(rows) {
                        if parts == 1 {
                            self.read([row, col], given, target.iter_mut(), |re, entry| *re = entry[0]);
                        } else {
                            self.read([row, col], given, target.as_chunks_mut().0.iter_mut(), |to, entry| *to = entry);
                        }
                    }
                },
            );
            Ok(())
        })
    }

    /// Each loan is a copy, which had better stay in cache.
    fn loan_bytes(&self) -> usize {
        self.matrix.loan_bytes().min(512 << 10)
    }
}
