//! A matrix of residues times a few vectors, in one pass over the matrix and with no copy of it.

use bytemuck::Pod;

use crate::matrix::simd::vectorised;

/// So many columns at once, for two rows, fill the registers.
pub(super) const MOST_COLUMNS: usize = 6;
/// This many products of bytes fit a 32-bit sum.
const DEPTH: usize = 1 << 15;

/// An entry of a column: any `u8`, or an `i8` of at most 64 in size, which AVX2 can multiply without widening it.
pub(crate) trait Factor: Pod + Into<i32> {
    #[cfg(target_arch = "x86_64")]
    const IS_SMALL: bool = false;
}

impl Factor for u8 {}

impl Factor for i8 {
    #[cfg(target_arch = "x86_64")]
    const IS_SMALL: bool = true;
}

/// Sets the row-major `result` to `a @ columns % modulus`. The columns are all as long as a row of `a`.
pub(crate) fn dots(a: &[u8], columns: &[Vec<impl Factor>], modulus: u8, result: &mut [u8]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return dots_with(simd, a, columns, modulus, result);
    }
    dots_with(Portable, a, columns, modulus, result);
}

/// The dot products of one row, of at most 2¹⁵ entries, with these columns.
pub(crate) fn dots_of_row<const COUNT: usize>(row: &[u8], columns: [&[i8]; COUNT]) -> [i32; COUNT] {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return simd.sums([row], columns)[0];
    }
    Portable.sums([row], columns)[0]
}

pub(super) fn dots_with(lanes: impl Lanes, a: &[u8], columns: &[Vec<impl Factor>], modulus: u8, result: &mut [u8]) {
    let mut first = 0;
    while first < columns.len() {
        let result = &mut result[first..];
        let stride = columns.len();
        first += match &columns[first..] {
            rest if let Some(six) = rest.first_chunk::<MOST_COLUMNS>() => group(lanes, a, six, modulus, result, stride),
            rest if let Some(two) = rest.first_chunk::<2>() => group(lanes, a, two, modulus, result, stride),
            rest => group(lanes, a, std::array::from_ref(&rest[0]), modulus, result, stride),
        };
    }
}

/// Does these columns, two rows at a time, and returns their number.
fn group<const COUNT: usize>(
    lanes: impl Lanes,
    a: &[u8],
    columns: &[Vec<impl Factor>; COUNT],
    modulus: u8,
    result: &mut [u8],
    stride: usize,
) -> usize {
    let inner = columns[0].len();
    let height = a.len() / inner;
    // A row from each half makes two long streams, which the processor reads ahead. An odd middle row is done twice.
    for pair in (0..height.div_ceil(2)).map(|row| [row, row + height / 2]) {
        let rows = pair.map(|row| &a[row * inner..][..inner]);
        let mut totals = [[0; COUNT]; 2];
        for first in (0..inner).step_by(DEPTH) {
            let part = first..inner.min(first + DEPTH);
            let sums =
                lanes.sums(rows.map(|row| &row[part.clone()]), columns.each_ref().map(|column| &column[part.clone()]));
            for (total, sum) in totals.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
                *total = i32::rem_euclid(*total + sum, modulus.into());
            }
        }
        for (totals, row) in totals.iter().zip(pair) {
            result[row * stride..][..COUNT].copy_from_slice(&totals.map(|total| total as u8));
        }
    }
    COUNT
}

pub(super) trait Lanes: Copy {
    /// The dot product of each row with each column.
    fn sums<T: Factor, const ROWS: usize, const COUNT: usize>(
        self,
        rows: [&[u8]; ROWS],
        columns: [&[T]; COUNT],
    ) -> [[i32; COUNT]; ROWS];
}

/// Plain loops, which compilers turn into ARM's widening multiplies.
#[derive(Clone, Copy)]
pub(super) struct Portable;

#[inline(always)]
fn dot(left: &[u8], right: &[impl Factor]) -> i32 {
    left.iter().zip(right).fold(0, |sum, (&left, &right)| sum.wrapping_add(i32::from(left) * right.into()))
}

impl Lanes for Portable {
    fn sums<T: Factor, const ROWS: usize, const COUNT: usize>(
        self,
        rows: [&[u8]; ROWS],
        columns: [&[T]; COUNT],
    ) -> [[i32; COUNT]; ROWS] {
        vectorised(|| rows.map(|row| columns.map(|column| dot(row, column))))
    }
}

#[cfg(target_arch = "x86_64")]
impl Lanes for pulp::x86::V3 {
    fn sums<T: Factor, const ROWS: usize, const COUNT: usize>(
        self,
        rows: [&[u8]; ROWS],
        columns: [&[T]; COUNT],
    ) -> [[i32; COUNT]; ROWS] {
        use bytemuck::{cast, cast_slice, pod_read_unaligned};
        crate::matrix::simd::with_avx2(
            self,
            #[inline(always)]
            || {
                let avx2 = self.avx2;
                let ones = cast([1_i16; 16]);
                let width = if T::IS_SMALL { 32 } else { 16 };
                let steps = rows[0].len() / width;
                let load = |bytes: &[u8], step: usize| match T::IS_SMALL {
                    true => pod_read_unaligned(&bytes.as_chunks::<32>().0[..steps][step]),
                    false => avx2._mm256_cvtepu8_epi16(cast(bytes.as_chunks::<16>().0[..steps][step])),
                };
                let mut sums = [[self.avx._mm256_setzero_si256(); COUNT]; ROWS];
                for step in 0..steps {
                    let mut terms = [ones; ROWS];
                    for row in 0..ROWS {
                        terms[row] = load(rows[row], step);
                    }
                    for column in 0..COUNT {
                        let factor = load(cast_slice(columns[column]), step);
                        for row in 0..ROWS {
                            let products = match T::IS_SMALL {
                                // 2 · 255 · 64 is too little to saturate 16 bits.
                                true => avx2._mm256_madd_epi16(avx2._mm256_maddubs_epi16(terms[row], factor), ones),
                                false => avx2._mm256_madd_epi16(terms[row], factor),
                            };
                            sums[row][column] = avx2._mm256_add_epi32(sums[row][column], products);
                        }
                    }
                }
                let mut totals = [[0; COUNT]; ROWS];
                for row in 0..ROWS {
                    for column in 0..COUNT {
                        let rest = dot(&rows[row][width * steps..], &columns[column][width * steps..]);
                        totals[row][column] =
                            cast::<_, [i32; 8]>(sums[row][column]).into_iter().fold(rest, i32::wrapping_add);
                    }
                }
                totals
            },
        )
    }
}
