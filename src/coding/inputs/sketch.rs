//! Probes from the left, for a stored A: C = AB is tested as UᵀC = (UᵀA)B, which never reads A again.
//!
//! U is real, so a complex matrix is probed as its scalars.

use std::io;

use pulp::{Arch, Simd, WithSimd};
use rand::CryptoRng;

use super::probes::{self, SPAN};
use crate::coding::tiling::grid::Band;
use crate::coding::tiling::reader::BandReader;
use crate::matrix::simd::{LINE, prefetch, vectorised};
use crate::matrix::{Field, Source};

/// Each sum is loaded and stored once for this many rows.
const ROWS_AT_ONCE: usize = 6;
const GROUPS_AHEAD: usize = 6;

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
    const { assert!(K.is_multiple_of(LINE), "the probes of a row are whole vectors") };
    Arch::new().dispatch(Add { sums, probes, rows });
}

/// Its vectors run along the probes. The compiler's would run along a row, which a thin matrix cannot fill.
struct Add<'a, const K: usize> {
    sums: &'a mut [[f64; K]],
    probes: &'a [[f64; K]],
    rows: &'a [f64],
}

impl<const K: usize> WithSimd for Add<'_, K> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { sums, probes, rows } = self;
        let width = sums.len();
        let (groups, rest) = probes.as_chunks::<ROWS_AT_ONCE>();
        for (group, (probes, rows)) in groups.iter().zip(rows.chunks(ROWS_AT_ONCE * width)).enumerate() {
            // The probes outweigh a thin matrix, and come from memory.
            if let Some(ahead) = groups.get(group + GROUPS_AHEAD) {
                prefetch(ahead.as_flattened());
            }
            add_rows(simd, sums, probes, rows);
        }
        for (probe, row) in rest.iter().zip(rows[groups.len() * ROWS_AT_ONCE * width..].chunks(width)) {
            add_rows(simd, sums, &[*probe], row);
        }
    }
}

#[inline(always)]
fn add_rows<S: Simd, const K: usize, const ROWS: usize>(
    simd: S,
    sums: &mut [[f64; K]],
    probes: &[[f64; K]; ROWS],
    scalars: &[f64],
) {
    let width = sums.len();
    let mut rows = [&scalars[..width]; ROWS];
    for (at, row) in rows.iter_mut().enumerate() {
        *row = &scalars[at * width..][..width];
    }
    for (col, sums) in sums.iter_mut().enumerate() {
        for (vector, sum) in S::as_mut_simd_f64s(sums).0.iter_mut().enumerate() {
            let mut terms = simd.splat_f64s(0.0);
            for (probes, row) in probes.iter().zip(rows) {
                let term = simd.mul_f64s(S::as_simd_f64s(probes).0[vector], simd.splat_f64s(row[col]));
                terms = simd.add_f64s(terms, term);
            }
            *sum = simd.add_f64s(*sum, terms);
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

#[test]
fn sums_are_those_of_plain_loops_on_every_instruction_set() {
    let probes: Vec<[f64; 8]> = (0..53).map(|row| std::array::from_fn(|k| ((row * 8 + k) % 11) as f64)).collect();
    for width in [1, 2, 9] {
        let rows: Vec<f64> = (0..53 * width).map(|at| (at % 7) as f64 - 3.0).collect();
        let plain = |col: usize, k: usize| (0..53).map(|row| probes[row][k] * rows[row * width + col]).sum::<f64>();
        let wanted: Vec<[f64; 8]> = (0..width).map(|col| std::array::from_fn(|k| 1.0 + plain(col, k))).collect();
        for set in crate::matrix::simd::instruction_sets() {
            let mut sums = vec![[1.0; 8]; width];
            set.dispatch(Add { sums: &mut sums, probes: &probes, rows: &rows });
            assert_eq!(sums, wanted, "{set:?}");
        }
    }
}
