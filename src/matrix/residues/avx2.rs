//! The product of residues by AVX2's 16-bit multiply-add, which is exact and takes two terms of a sum at once.

use std::arch::x86_64::__m256i;

use bytemuck::cast;
use pulp::x86::V3;

use super::reducer::Reducer;
use crate::matrix::simd::with_avx2;

/// A tile's sums fill twelve of the sixteen registers.
const ROWS: usize = 6;
const COLS: usize = 16;
/// A packed group of A's rows stays in the first-level cache.
const DEPTH: usize = 1024;
/// A packed panel of B stays in the second-level cache.
const PANEL_COLS: usize = 128;
const BLOCK_ROWS: usize = 86 * ROWS;

/// Two successive terms of a sum.
type Pair = [i16; 2];

pub(super) fn multiply(simd: V3, a: &[u8], b: &[u8], cols: usize, modulus: u8, result: &mut [u8]) {
    let inner = b.len() / cols;
    let reducer = Reducer::new(modulus);
    let most_pairs = DEPTH.min(inner).div_ceil(2);
    let most_rows = BLOCK_ROWS.min(a.len() / inner);
    let mut packed_a = vec![Pair::default(); most_rows.next_multiple_of(ROWS) * most_pairs];
    let mut packed_b = vec![[cast::<_, __m256i>([0_u8; 32]); 2]; PANEL_COLS / COLS * most_pairs];
    result.fill(0);
    with_avx2(
        simd,
        #[inline(always)]
        || {
            for (a, result) in a.chunks(BLOCK_ROWS * inner).zip(result.chunks_mut(BLOCK_ROWS * cols)) {
                for (first, b) in (0..).step_by(DEPTH).zip(b.chunks(DEPTH * cols)) {
                    let depth = b.len() / cols;
                    let pairs = (b.len() / cols).div_ceil(2);
                    // An odd last term is paired with zero in B, so what stands beside it here does not matter.
                    for (row, packed) in a.chunks(inner).zip(packed_a.chunks_mut(pairs)) {
                        let terms = packed.as_flattened_mut().iter_mut().zip(&row[first..][..depth]);
                        terms.for_each(|(wide, &residue)| *wide = residue.into());
                    }
                    for panel in (0..cols).step_by(PANEL_COLS) {
                        let tiles = (panel..cols.min(panel + PANEL_COLS)).step_by(COLS);
                        pack_cols(simd, b, cols, tiles.clone(), &mut packed_b);
                        for (left, rows) in packed_a.chunks(ROWS * pairs).zip(result.chunks_mut(ROWS * cols)) {
                            for (col, right) in tiles.clone().zip(packed_b.chunks(pairs)) {
                                for (sums, row) in sums(simd, left, right).iter().zip(rows.chunks_mut(cols)) {
                                    match row[col..].first_chunk_mut::<COLS>() {
                                        Some(whole) => reducer.accumulate(sums, whole),
                                        None => reducer.accumulate(sums, &mut row[col..]),
                                    }
                                }
                            }
                        }
                    }
                }
            }
        },
    );
}

/// Lays out each tile's columns a pair of rows at a time. Past the last column a tile holds what follows in `b`,
/// whose sums are dropped. Past the last row it holds zeros.
#[inline(always)]
fn pack_cols(simd: V3, b: &[u8], cols: usize, tiles: impl Iterator<Item = usize> + Clone, packed: &mut [[__m256i; 2]]) {
    let pairs = (b.len() / cols).div_ceil(2);
    for pair in 0..pairs {
        for (tile, col) in tiles.clone().enumerate() {
            let upper = cast(padded(b, 2 * pair * cols + col));
            let lower = cast(padded(b, (2 * pair + 1) * cols + col));
            packed[tile * pairs + pair] = [
                simd.avx2._mm256_cvtepu8_epi16(simd.sse2._mm_unpacklo_epi8(upper, lower)),
                simd.avx2._mm256_cvtepu8_epi16(simd.sse2._mm_unpackhi_epi8(upper, lower)),
            ];
        }
    }
}

#[inline(always)]
fn padded(b: &[u8], first: usize) -> [u8; COLS] {
    let rest = b.get(first..).unwrap_or_default();
    rest.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)))
}

#[inline(always)]
fn sums(simd: V3, left: &[Pair], right: &[[__m256i; 2]]) -> [[i32; COLS]; ROWS] {
    let pairs = right.len();
    let rows: [&[Pair]; ROWS] = std::array::from_fn(|row| &left[row * pairs..][..pairs]);
    let mut sums = [[simd.avx._mm256_setzero_si256(); 2]; ROWS];
    for (pair, factors) in right.iter().enumerate() {
        for row in 0..ROWS {
            let terms = simd.avx._mm256_set1_epi32(cast(rows[row][pair]));
            for half in 0..2 {
                let products = simd.avx2._mm256_madd_epi16(terms, factors[half]);
                sums[row][half] = simd.avx2._mm256_add_epi32(sums[row][half], products);
            }
        }
    }
    cast(sums)
}
