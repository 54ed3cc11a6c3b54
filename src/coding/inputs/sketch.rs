//! Probes from the left, for a stored A: C = AB is tested as UᵀC = (UᵀA)B, which never reads A again.
//!
//! U is real, so a complex matrix is probed as its scalars.

use std::io;

use rand::CryptoRng;

use super::probes::{self, SPAN};
use crate::coding::tiling::grid::Band;
use crate::coding::tiling::reader::BandReader;
use crate::matrix::simd::vectorised;
use crate::matrix::{Field, Source};

/// Each sum is loaded and stored once for this many rows.
const ROWS_AT_ONCE: usize = 6;

/// A row of `K` for each of a matrix's rows, as in [`probes::draw`].
pub(crate) fn draw<const K: usize>(rows: usize, rng: &mut impl CryptoRng) -> Vec<[f64; K]> {
    let padded = |row: &[f64]| std::array::from_fn(|at| row.get(at).copied().unwrap_or(0.0));
    probes::draw(rows, K, Field::Real, rng).chunks(K.min(rows)).map(padded).collect()
}

/// UᵀM and the squared norms of M, for each column of scalars.
pub(crate) struct Sketch<const K: usize> {
    pub sums: Vec<[f64; K]>,
    pub squares: Vec<f64>,
}

impl<const K: usize> Sketch<K> {
    pub fn of(matrix: &dyn Source, probes: &[[f64; K]]) -> io::Result<Self> {
        Self::of_visiting(matrix, probes, |_, _| {})
    }

    /// `visit` sees every band of the matrix while it is in cache.
    fn of_visiting(matrix: &dyn Source, probes: &[[f64; K]], mut visit: impl FnMut(&Band, &[f64])) -> io::Result<Self> {
        let [rows, cols] = matrix.shape();
        let parts = matrix.field().parts();
        let mut sums = vec![[0.0; K]; cols * parts];
        let mut squares = vec![0.0; cols * parts];
        BandReader::new(matrix, 0..rows, 0..cols, SPAN).visit(|band, scalars| {
            let within = band.cols.start * parts..band.cols.end * parts;
            add(&mut sums[within.clone()], &probes[band.rows.clone()], scalars);
            add_squares(&mut squares[within], scalars);
            visit(band, scalars);
        })?;
        Ok(Self { sums, squares })
    }

    /// The sums for the real parts, and then any for the imaginary parts.
    pub fn into_parts(self, field: Field) -> Vec<Vec<[f64; K]>> {
        (0..field.parts()).map(|part| self.sums[part..].iter().step_by(field.parts()).copied().collect()).collect()
    }

    /// (UᵀA)B, from the [parts](Self::into_parts) of UᵀA. The squares are B's.
    pub fn of_product(of_a: &[Vec<[f64; K]>], b: &dyn Source) -> io::Result<Self> {
        Self::of_product_visiting(of_a, b, |_, _| {})
    }

    /// `visit` sees every band of B once.
    pub fn of_product_visiting(
        of_a: &[Vec<[f64; K]>],
        b: &dyn Source,
        visit: impl FnMut(&Band, &[f64]),
    ) -> io::Result<Self> {
        let Self { sums: by_re, squares } = Self::of_visiting(b, &of_a[0], visit)?;
        let Some(im) = of_a.get(1) else { return Ok(Self { sums: by_re, squares }) };
        let by_im = Self::of(b, im)?.sums;
        let parts = b.field().parts();
        let entry = |(by_re, by_im): (&[[f64; K]], &[[f64; K]])| match (by_re, by_im) {
            ([re_re, re_im], [im_re, im_im]) => {
                [std::array::from_fn(|k| re_re[k] - im_im[k]), std::array::from_fn(|k| re_im[k] + im_re[k])]
            }
            _ => [by_re[0], by_im[0]],
        };
        Ok(Self { sums: by_re.chunks(parts).zip(by_im.chunks(parts)).flat_map(entry).collect(), squares })
    }
}

/// Adds `probesᵀ @ rows`, where there is a row for each probe, with a scalar for each sum.
pub(crate) fn add<const K: usize>(sums: &mut [[f64; K]], probes: &[[f64; K]], rows: &[f64]) {
    let width = sums.len();
    let (groups, rest) = probes.as_chunks::<ROWS_AT_ONCE>();
    vectorised(
        #[inline(always)]
        || {
            for (probes, rows) in groups.iter().zip(rows.chunks(ROWS_AT_ONCE * width)) {
                add_rows(sums, probes, rows);
            }
            for (probe, row) in rest.iter().zip(rows[groups.len() * ROWS_AT_ONCE * width..].chunks(width)) {
                add_rows(sums, &[*probe], row);
            }
        },
    );
}

#[inline(always)]
fn add_rows<const K: usize, const ROWS: usize>(sums: &mut [[f64; K]], probes: &[[f64; K]; ROWS], rows: &[f64]) {
    let rows: [&[f64]; ROWS] = std::array::from_fn(|row| &rows[row * sums.len()..][..sums.len()]);
    for (col, sums) in sums.iter_mut().enumerate() {
        let mut terms = [0.0; K];
        for row in 0..ROWS {
            for k in 0..K {
                terms[k] += probes[row][k] * rows[row][col];
            }
        }
        for k in 0..K {
            sums[k] += terms[k];
        }
    }
}

fn add_squares(squares: &mut [f64], rows: &[f64]) {
    vectorised(
        #[inline(always)]
        || {
            for row in rows.chunks(squares.len()) {
                squares.iter_mut().zip(row).for_each(|(sum, value)| *sum += value * value);
            }
        },
    );
}
