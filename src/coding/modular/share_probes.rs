//! Checks the results for a stored A from the left: UᵀĈ = (UᵀÂ)B̂ in every plane. The odds are those of `check`.

use std::io;

use rand::CryptoRng;

use super::check::{PROBES, draw};
use super::design::Design;
use super::field::Prime;
use crate::coding::Side;
use crate::coding::engine::ShareProbes;
use crate::coding::tiling::grid::cut;
use crate::matrix::Lender;
use crate::matrix::residues::{self, Factor};
use crate::matrix::simd::{largest_byte, vectorised};

/// Up to this many columns, each is taken out of its plane and probed as one run.
const FEW_COLUMNS: usize = 4;
/// The probes for this many rows stay in the first-level cache while every plane meets them.
const ROWS_IN_CACHE: usize = 4096;

pub(super) struct Probed {
    /// The rows of Uᵀ.
    probes: [Vec<i8>; PROBES],
    /// UᵀÂ for each plane.
    of_a: Vec<Vec<u8>>,
    moduli: &'static [u8],
}

/// Six rows times one plane.
struct PlaneProduct {
    /// Row by row.
    residues: Vec<u8>,
    /// The largest entry of the plane.
    largest: u8,
}

impl Probed {
    /// Draws the probes, and reads the share of A once.
    pub fn draw(design: &Design, a: &dyn Lender, rng: &mut impl CryptoRng) -> io::Result<Self> {
        let [_, rows, inner] = design.share_shape(Side::A);
        let mut probed = Self { probes: draw(rows, rng), of_a: Vec::new(), moduli: design.moduli };
        probed.of_a = probed.times(a, inner)?.into_iter().map(|product| product.residues).collect();
        Ok(probed)
    }

    /// Uᵀ times each plane.
    fn times(&self, planes: &dyn Lender, cols: usize) -> io::Result<Vec<PlaneProduct>> {
        if cols <= FEW_COLUMNS {
            return self.times_few_columns(planes, cols);
        }
        let probes = self.probes.each_ref().map(Vec::as_slice);
        self.moduli
            .iter()
            .enumerate()
            .map(|(plane, &modulus)| times_plane(probes, planes, plane, cols, modulus))
            .collect()
    }

    /// The probes outweigh a thin plane, so this reads them once for all the planes.
    fn times_few_columns(&self, planes: &dyn Lender, cols: usize) -> io::Result<Vec<PlaneProduct>> {
        let rows = self.probes[0].len();
        let count = self.moduli.len();
        let mut totals = vec![[0_i64; PROBES]; count * cols];
        let mut largest = vec![0; count];
        let mut scratch = [0; ROWS_IN_CACHE];
        let band_rows = (planes.loan_bytes() / (count * cols)).max(1).next_multiple_of(ROWS_IN_CACHE);
        for band in cut(0..rows, band_rows) {
            let lend = |plane| planes.lend((plane * rows + band.start) * cols..(plane * rows + band.end) * cols);
            let loans = (0..count).map(lend).collect::<io::Result<Vec<_>>>()?;
            for part in cut(band.clone(), ROWS_IN_CACHE) {
                let probes = self.probes.each_ref().map(|probe| &probe[part.clone()]);
                for ((loan, totals), largest) in loans.iter().zip(totals.chunks_mut(cols)).zip(&mut largest) {
                    let entries = &loan.scalars()[(part.start - band.start) * cols..][..part.len() * cols];
                    *largest = largest_byte(entries).max(*largest);
                    for (col, totals) in totals.iter_mut().enumerate() {
                        let sums = residues::dots_of_row(column(entries, col, cols, &mut scratch), probes);
                        totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += i64::from(sum));
                    }
                }
            }
        }
        let product = |((totals, &modulus), largest): ((&[[i64; PROBES]], &u8), u8)| {
            let by_rows = (0..PROBES).flat_map(|probe| totals.iter().map(move |totals| totals[probe]));
            PlaneProduct { residues: by_rows.map(|total| Prime(modulus).reduce(total)).collect(), largest }
        };
        Ok(totals.chunks(cols).zip(self.moduli).zip(largest).map(product).collect())
    }
}

impl ShareProbes for Probed {
    fn check(&self, [b, result]: [Box<dyn Lender + '_>; 2], cols: usize) -> io::Result<Option<f64>> {
        let mut is_right = true;
        for (plane, found) in self.times(&*result, cols)?.into_iter().enumerate() {
            let modulus = self.moduli[plane];
            let inner = self.of_a[plane].len() / PROBES;
            let of_a = std::array::from_fn(|probe| &self.of_a[plane][probe * inner..][..inner]);
            let expected = times_plane(of_a, &*b, plane, cols, modulus)?;
            is_right &= found.largest < modulus && found.residues == expected.residues;
        }
        Ok(is_right.then_some(0.0))
    }
}

/// One column of these rows, as a run.
fn column<'a>(entries: &'a [u8], col: usize, cols: usize, scratch: &'a mut [u8]) -> &'a [u8] {
    // With a constant width, the copy takes many rows at once.
    fn copy<const COLS: usize>(entries: &[u8], col: usize, column: &mut [u8]) {
        let shift = 8 * col as u32;
        let word = |row: &[u8; COLS]| row.iter().rev().fold(0, |word, &entry| word << 8 | u32::from(entry));
        vectorised(
            #[inline(always)]
            || {
                column
                    .iter_mut()
                    .zip(entries.as_chunks().0)
                    .for_each(|(entry, row)| *entry = (word(row) >> shift) as u8)
            },
        );
    }
    let column = &mut scratch[..entries.len() / cols];
    match cols {
        1 => return entries,
        2 => copy::<2>(entries, col, column),
        3 => copy::<3>(entries, col, column),
        _ => copy::<FEW_COLUMNS>(entries, col, column),
    }
    column
}

/// `left @ planes[plane] % modulus`.
fn times_plane(
    left: [&[impl Factor]; PROBES],
    planes: &dyn Lender,
    plane: usize,
    cols: usize,
    modulus: u8,
) -> io::Result<PlaneProduct> {
    let rows = left[0].len();
    let residue = |factor: i32| (if factor < 0 { factor + i32::from(modulus) } else { factor }) as u8;
    let mut product = PlaneProduct { residues: vec![0; PROBES * cols], largest: 0 };
    let mut terms = vec![0; PROBES * cols];
    let mut factors = Vec::new();
    for band in cut(0..rows, (planes.loan_bytes() / cols).clamp(1, 4 * ROWS_IN_CACHE)) {
        let loan = planes.lend((plane * rows + band.start) * cols..(plane * rows + band.end) * cols)?;
        factors.clear();
        for row in left {
            factors.extend(row[band.clone()].iter().map(|&factor| residue(factor.into())));
        }
        residues::multiply_plane(&factors, loan.scalars(), cols, modulus, &mut terms);
        for (sum, &term) in product.residues.iter_mut().zip(&terms) {
            *sum = ((u16::from(*sum) + u16::from(term)) % u16::from(modulus)) as u8;
        }
        product.largest = largest_byte(loan.scalars()).max(product.largest);
    }
    Ok(product)
}
