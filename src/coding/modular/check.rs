//! Freivalds' test of one worker's result modulo each prime, as it streams in.
//!
//! A result is accepted when every entry is below its modulus and ĈP = Â(B̂P) in every plane, for six secret probes P
//! that are drawn anew for each upload. A probe's entries are uniform on 128 different residues, so it misses a wrong
//! row with probability at most 2⁻⁷, and all six do with at most 2⁻⁴². There is no tolerance to hide a lie in.

use std::io;

use rand::{CryptoRng, RngExt};

use super::field::Prime;
use crate::coding::Check;
use crate::coding::keystream::Keystream;
use crate::matrix::Lender;
use crate::matrix::residues::{Factor, dots, multiply_plane};
use crate::matrix::simd::largest_byte;

pub(super) const PROBES: usize = 6;
/// About this much of a result is looked at twice, while it is in cache.
const GROUP_BYTES: usize = 64 << 10;
/// The most rows whose expected values are held.
const MOST_ROWS: usize = 1 << 16;
/// Rows up to this length are multiplied many at a time, since each would cost more to start than to do.
const SHORT_ROW: usize = 64;

pub(crate) struct Freivalds<'a> {
    sides: [Box<dyn Lender + 'a>; 2],
    moduli: &'a [u8],
    /// Rows of Â, columns of Â and columns of B̂, in each plane.
    shape: [usize; 3],
    probes: [Vec<i8>; PROBES],
    /// The columns of B̂P, for the plane in hand.
    b_probed: Vec<Vec<u8>>,
    /// The rows of Â(B̂P) from the next to be checked on, all in one plane.
    expected: std::collections::VecDeque<u8>,
    /// How many rows have been checked, through all the planes.
    checked: usize,
    /// A row that has not arrived whole.
    partial: Vec<u8>,
    is_right: bool,
}

/// The most memory that checking a result takes.
pub(super) fn memory_needed([rows, inner, cols]: [usize; 3]) -> u64 {
    ((PROBES + 2) * (inner + cols) + 2 * PROBES * rows.max(inner).min(MOST_ROWS)) as u64
}

/// Each entry is from −64 to 63.
pub(super) fn draw(length: usize, rng: &mut impl CryptoRng) -> [Vec<i8>; PROBES] {
    let mut rng = Keystream::new(rng.random());
    std::array::from_fn(|_| {
        let mut probe = vec![0_i8; length];
        rng.overwrite(bytemuck::cast_slice_mut(&mut probe));
        probe.iter_mut().for_each(|entry| *entry = (*entry & 127) - 64);
        probe
    })
}

/// `rows @ columns % modulus`, row by row.
fn probe_rows(rows: &[u8], columns: &[Vec<impl Factor>], modulus: u8) -> Vec<u8> {
    let width = columns[0].len();
    let mut product = vec![0; rows.len() / width * PROBES];
    if width > SHORT_ROW {
        dots(rows, columns, modulus, &mut product);
        return product;
    }
    let factors = (0..width).flat_map(|index| columns.iter().map(move |column| Into::<i32>::into(column[index])));
    let residues: Vec<_> = factors.map(|factor| Prime(modulus).reduce(factor.into())).collect();
    multiply_plane(rows, &residues, PROBES, modulus, &mut product);
    product
}

/// The product with `columns` of as many rows as one loan holds, from `first` on and at most `left`.
fn times(
    side: &dyn Lender,
    first: usize,
    left: usize,
    columns: &[Vec<impl Factor>],
    modulus: u8,
) -> io::Result<Vec<u8>> {
    let width = columns[0].len();
    let height = (side.loan_bytes() / width).clamp(1, left.min(MOST_ROWS));
    Ok(probe_rows(side.lend(first * width..(first + height) * width)?.scalars(), columns, modulus))
}

impl<'a> Freivalds<'a> {
    pub fn new(
        sides: [Box<dyn Lender + 'a>; 2],
        moduli: &'a [u8],
        shape: [usize; 3],
        rng: &mut impl CryptoRng,
    ) -> Self {
        let probes = draw(shape[2], rng);
        let (b_probed, expected) = Default::default();
        Self { sides, moduli, shape, probes, b_probed, expected, checked: 0, partial: Vec::new(), is_right: true }
    }

    /// Works out what to expect of the next few rows.
    fn expect(&mut self) -> io::Result<()> {
        let [rows, inner, _] = self.shape;
        let plane = self.checked / rows;
        let row = self.checked % rows;
        let modulus = self.moduli[plane];
        if row == 0 {
            self.b_probed = vec![Vec::new(); PROBES];
            while let done = self.b_probed[0].len()
                && done < inner
            {
                let product = times(&*self.sides[1], plane * inner + done, inner - done, &self.probes, modulus)?;
                for (probe, column) in self.b_probed.iter_mut().enumerate() {
                    column.extend(product[probe..].iter().step_by(PROBES));
                }
            }
        }
        self.expected = times(&*self.sides[0], self.checked, rows - row, &self.b_probed, modulus)?.into();
        Ok(())
    }

    /// Checks the first few of these whole rows, and returns how many bytes that was.
    fn judge(&mut self, entries: &[u8]) -> io::Result<usize> {
        if self.expected.is_empty() {
            self.expect()?;
        }
        let [rows, _, cols] = self.shape;
        let expected_rows = self.expected.len() / PROBES;
        let height = (entries.len() / cols).min(expected_rows).min((GROUP_BYTES / cols).max(2));
        let entries = &entries[..height * cols];
        let modulus = self.moduli[self.checked / rows];
        let found = probe_rows(entries, &self.probes, modulus);
        self.is_right &= self.expected.make_contiguous().starts_with(&found) && largest_byte(entries) < modulus;
        self.expected.drain(..found.len());
        self.checked += height;
        Ok(entries.len())
    }

    fn is_complete(&self) -> bool {
        self.checked == self.moduli.len() * self.shape[0]
    }
}

impl io::Write for Freivalds<'_> {
    /// Bytes past the end are ignored.
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let cols = self.shape[2];
        if self.is_complete() {
            return Ok(bytes.len());
        } else if self.partial.is_empty() && bytes.len() >= cols {
            return self.judge(bytes);
        }
        let taken = bytes.len().min(cols - self.partial.len());
        self.partial.extend(&bytes[..taken]);
        if self.partial.len() == cols {
            let row = std::mem::take(&mut self.partial);
            self.judge(&row)?;
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Check for Freivalds<'_> {
    fn residual(&self) -> Option<f64> {
        (self.is_right && self.is_complete()).then_some(0.0)
    }
}
