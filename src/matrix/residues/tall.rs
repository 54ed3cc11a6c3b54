//! A tall matrix of residues times a few columns, by AVX2, at about the speed of memory however short its rows are.
//!
//! Eight rows go together, the first four in the lower halves of vectors and the others in the upper. Their sums then
//! add up into one vector, so a row costs no work of its own. Several short rows share a half.

use std::arch::x86_64::{__m256i, _MM_HINT_T0};

use bytemuck::cast;
use pulp::x86::V3;

use super::reducer::{DEPTH, Reducer};
use crate::matrix::simd::with_avx2;

pub(super) const ROWS: usize = 8;
/// The bytes in half a vector.
const HALF: usize = 16;
/// Sums are reduced for this many groups of eight rows at once.
const BLOCK_GROUPS: usize = 32;
const BLOCK_ROWS: usize = BLOCK_GROUPS * ROWS;
/// A half at any offset that fits a byte lies within this, so reading it needs no test.
const WINDOW: usize = 256 + HALF;
/// The least distance at which the matrix is fetched ahead of its use.
const FETCH_AHEAD: usize = 4096;

/// The factors for the even bytes of a half, and for the odd ones.
type Factors = [[i16; HALF / 2]; 2];
/// For one column.
type BlockSums = [[i32; ROWS]; BLOCK_GROUPS];

/// Sets the first rows of `result` to those of `a @ b % modulus`, and returns how many. It leaves the last few, since
/// it reads past the end of a row.
pub(super) fn multiply(simd: V3, a: &[u8], b: &[u8], cols: usize, modulus: u8, result: &mut [u8]) -> usize {
    let tall = Tall::new(simd, b, cols, modulus);
    let height = a.len().saturating_sub(WINDOW) / tall.inner / ROWS * ROWS;
    let reducer = Reducer::new(modulus);
    let mut sums = vec![BlockSums::default(); cols];
    for (block, result) in result[..height * cols].chunks_mut(BLOCK_ROWS * cols).enumerate() {
        let rows = &a[block * BLOCK_ROWS * tall.inner..];
        let groups = result.len() / cols / ROWS;
        match tall.inner {
            ..=4 => tall.sum_short_rows::<1>(rows, groups, &mut sums),
            5..=8 => tall.sum_short_rows::<2>(rows, groups, &mut sums),
            9..=HALF => tall.sum_short_rows::<4>(rows, groups, &mut sums),
            _ => tall.sum_long_rows(rows, groups, &mut sums),
        }
        for (col, sums) in sums.iter().enumerate() {
            let mut residues = [0; BLOCK_ROWS];
            with_avx2(
                simd,
                #[inline(always)]
                || {
                    for (residues, sums) in residues.as_chunks_mut().0.iter_mut().zip(sums.as_chunks().0) {
                        *residues = reducer.by_avx2(simd, sums);
                    }
                },
            );
            if cols == 1 {
                result.copy_from_slice(&residues[..result.len()]);
            } else {
                result.chunks_exact_mut(cols).zip(&residues).for_each(|(row, &residue)| row[col] = residue);
            }
        }
    }
    height
}

struct Tall {
    simd: V3,
    inner: usize,
    modulus: u8,
    /// B's columns, once for each slot of a half. Zeros meet whatever is read past the end of a row.
    columns: Vec<Vec<Factors>>,
    /// For each byte of a half, the byte that moves there to bring short rows to their slots.
    spread: __m256i,
}

impl Tall {
    fn new(simd: V3, b: &[u8], cols: usize, modulus: u8) -> Self {
        let inner = b.len() / cols;
        let slot = inner.clamp(4, HALF).next_power_of_two();
        let factors = |col: usize, step: usize| -> Factors {
            let entry = |byte: usize| b.get((step * HALF + (byte & (slot - 1))) * cols + col).copied().unwrap_or(0);
            [0, 1].map(|parity| std::array::from_fn(|pair| entry(2 * pair + parity).into()))
        };
        let column = |col| (0..inner.div_ceil(HALF)).map(|step| factors(col, step)).collect();
        let spread: [u8; HALF] = std::array::from_fn(|byte| (byte / slot * inner + byte % slot) as u8);
        Self { simd, inner, modulus, columns: (0..cols).map(column).collect(), spread: cast([spread; 2]) }
    }

    /// Eight rows lie side by side in `VECTORS` vectors, in slots of `4 * VECTORS` bytes.
    fn sum_short_rows<const VECTORS: usize>(&self, rows: &[u8], groups: usize, sums: &mut [BlockSums]) {
        let Self { simd, inner, spread, .. } = *self;
        let start = |row: usize| (row * inner) as u8;
        let starts: [_; VECTORS] =
            std::array::from_fn(|vector| [0, ROWS / 2].map(|row| start(row + vector * 4 / VECTORS)));
        with_avx2(
            simd,
            #[inline(always)]
            move || {
                for (column, sums) in self.columns.iter().zip(sums) {
                    let factors = column[0];
                    for (group, sums) in sums[..groups].iter_mut().enumerate() {
                        let window = &rows[group * ROWS * inner..][..WINDOW];
                        fetch(simd, window, FETCH_AHEAD, VECTORS.div_ceil(2));
                        let mut products = [spread; VECTORS];
                        for (product, [lower, upper]) in products.iter_mut().zip(starts) {
                            let lower = window[lower.into()..].as_chunks().0[0];
                            let upper = window[upper.into()..].as_chunks().0[0];
                            let bytes = simd.avx2._mm256_shuffle_epi8(join(simd, lower, upper), spread);
                            *product = times(simd, bytes, factors);
                        }
                        *sums = add_across(simd, products);
                    }
                }
            },
        );
    }

    fn sum_long_rows(&self, rows: &[u8], groups: usize, sums: &mut [BlockSums]) {
        let (pairs, last) = self.columns.as_chunks::<2>();
        with_avx2(
            self.simd,
            #[inline(always)]
            || {
                for group in 0..groups {
                    let rows = &rows[group * ROWS * self.inner..];
                    for ([left, right], sums) in pairs.iter().zip(sums.as_chunks_mut::<2>().0) {
                        [sums[0][group], sums[1][group]] = self.sum_group(rows, [left, right]);
                    }
                    if let [column] = last {
                        [sums[2 * pairs.len()][group]] = self.sum_group(rows, [column]);
                    }
                }
            },
        );
    }

    /// The dot products of the first eight rows with each column, reduced only as far as [`Reducer`] needs.
    #[inline(always)]
    fn sum_group<const COLS: usize>(&self, rows: &[u8], columns: [&[Factors]; COLS]) -> [[i32; ROWS]; COLS] {
        let steps = columns[0].len();
        let mut first = (steps - 1) / (DEPTH / HALF) * (DEPTH / HALF);
        let mut totals = self.sum_steps(rows, columns, first, steps - first);
        while first > 0 {
            first -= DEPTH / HALF;
            let sums = self.sum_steps(rows, columns, first, DEPTH / HALF);
            for (total, sum) in totals.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
                *total = *total % i32::from(self.modulus) + sum;
            }
        }
        totals
    }

    /// Over `count` halves of each row, from the one numbered `first`.
    #[inline(always)]
    fn sum_steps<const COLS: usize>(
        &self,
        rows: &[u8],
        mut columns: [&[Factors]; COLS],
        first: usize,
        count: usize,
    ) -> [[i32; ROWS]; COLS] {
        let simd = self.simd;
        let mut halves: [&[[u8; HALF]]; ROWS] = [&[]; ROWS];
        for (row, halves) in halves.iter_mut().enumerate() {
            *halves = &rows[row * self.inner + first * HALF..].as_chunks().0[..count];
        }
        for factors in &mut columns {
            *factors = &factors[first..][..count];
        }
        let ahead = FETCH_AHEAD.max(ROWS * self.inner) + first * ROWS * HALF;
        let mut sums = [[simd.avx._mm256_setzero_si256(); ROWS / 2]; COLS];
        for step in 0..count {
            fetch(simd, rows, ahead + step * ROWS * HALF, 2);
            for row in 0..ROWS / 2 {
                let bytes = join(simd, halves[row][step], halves[row + ROWS / 2][step]);
                for (sums, factors) in sums.iter_mut().zip(columns) {
                    sums[row] = simd.avx2._mm256_add_epi32(sums[row], times(simd, bytes, factors[step]));
                }
            }
        }
        let mut totals = [[0; ROWS]; COLS];
        for (total, sums) in totals.iter_mut().zip(sums) {
            *total = add_across(simd, sums);
        }
        totals
    }
}

/// Starts to bring some cache lines in. They may lie past the end of `bytes`, which does no harm.
#[inline(always)]
fn fetch(simd: V3, bytes: &[u8], offset: usize, lines: usize) {
    for line in 0..lines {
        simd.sse._mm_prefetch::<_MM_HINT_T0>(bytes.as_ptr().wrapping_add(offset + 64 * line).cast());
    }
}

#[inline(always)]
fn join(simd: V3, lower: [u8; HALF], upper: [u8; HALF]) -> __m256i {
    simd.avx._mm256_set_m128i(cast(upper), cast(lower))
}

/// The sum of each four bytes times their factors.
#[inline(always)]
fn times(V3 { avx2, .. }: V3, bytes: __m256i, [of_even, of_odd]: Factors) -> __m256i {
    let even = avx2._mm256_and_si256(bytes, cast([0xff_u16; HALF]));
    let odd = avx2._mm256_srli_epi16::<8>(bytes);
    avx2._mm256_add_epi32(
        avx2._mm256_madd_epi16(even, avx2._mm256_broadcastsi128_si256(cast(of_even))),
        avx2._mm256_madd_epi16(odd, avx2._mm256_broadcastsi128_si256(cast(of_odd))),
    )
}

/// The sum in each row's slot.
#[inline(always)]
fn add_across<const VECTORS: usize>(V3 { avx2, .. }: V3, sums: [__m256i; VECTORS]) -> [i32; ROWS] {
    cast(match sums[..] {
        [a, b, c, d] => avx2._mm256_hadd_epi32(avx2._mm256_hadd_epi32(a, b), avx2._mm256_hadd_epi32(c, d)),
        [a, b] => avx2._mm256_hadd_epi32(a, b),
        _ => sums[0],
    })
}
