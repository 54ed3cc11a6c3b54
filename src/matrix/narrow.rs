//! A matrix times a few vectors, at the speed at which memory delivers the matrix.

use std::array::from_fn;
use std::ops::{Add, Mul, Neg};

use super::simd::{DEPTH, vectorised};
use super::{Field, Scalar};

/// With more columns of scalars than this, a kernel that packs its operands is faster.
pub(super) const MOST_COLUMNS: usize = 8;
/// Several streams keep more requests to memory in flight than one.
const ROWS: usize = 4;
const LANES: usize = 8;
/// A thread is worth starting for this many scalars.
const LEAST_SCALARS: usize = 1 << 19;

pub(super) trait Real: Scalar + Add<Output = Self> + Mul<Output = Self> + Neg<Output = Self> {}

impl Real for f32 {}
impl Real for f64 {}

/// All three are row-major, with real and imaginary parts in turn if the field is complex.
pub(super) fn multiply<T: Real>(a: &[T], b: &[T], result: &mut [T], cols: usize, field: Field, threads: usize) {
    let columns = real_columns(b, cols, field);
    let inner = columns[0].len();
    let width = columns.len();
    let height = (a.len() / inner).div_ceil(threads.max(1)).max(LEAST_SCALARS.div_ceil(inner));
    let multiply_run = |(a, result): (&[T], &mut [T])| {
        for (rows, results) in a.chunks(ROWS * inner).zip(result.chunks_mut(ROWS * width)) {
            // A short group repeats its last row.
            let rows = from_fn(|row| &rows[(row * inner).min(rows.len() - inner)..][..inner]);
            for (col, column) in columns.iter().enumerate() {
                results.chunks_mut(width).zip(dots(rows, column)).for_each(|(results, sum)| results[col] = sum);
            }
        }
    };
    let mut runs = a.chunks(height * inner).zip(result.chunks_mut(height * width));
    std::thread::scope(|scope| {
        let own = runs.next();
        runs.for_each(|run| drop(scope.spawn(move || multiply_run(run))));
        own.into_iter().for_each(multiply_run);
    });
}

/// What a row of scalars is multiplied by for each scalar of its product.
fn real_columns<T: Real>(b: &[T], cols: usize, field: Field) -> Vec<Vec<T>> {
    let column = |col: usize| match field {
        Field::Real => b[col..].iter().step_by(cols).copied().collect(),
        Field::Complex => {
            let entries = b.as_chunks().0[col / 2..].iter().step_by(cols);
            entries.flat_map(|&[re, im]| if col.is_multiple_of(2) { [re, -im] } else { [im, re] }).collect()
        }
    };
    (0..cols * field.parts()).map(column).collect()
}

/// Sums in two levels, so that rounding grows no faster than in the general kernel.
fn dots<T: Real>(rows: [&[T]; ROWS], column: &[T]) -> [T; ROWS] {
    vectorised(
        #[inline(always)]
        || {
            let (factors, rest) = column.as_chunks::<LANES>();
            let mut totals = [T::zeroed(); ROWS];
            for (first, factors) in (0..).step_by(DEPTH).zip(factors.chunks(DEPTH)) {
                let terms: [_; ROWS] = from_fn(|row| &rows[row].as_chunks::<LANES>().0[first..][..factors.len()]);
                let mut sums = [[T::zeroed(); LANES]; ROWS];
                for (step, factors) in factors.iter().enumerate() {
                    for row in 0..ROWS {
                        sums[row] = from_fn(|lane| sums[row][lane] + terms[row][step][lane] * factors[lane]);
                    }
                }
                // Seeing the lanes added up, the compiler would lay its vectors across the rows instead.
                let sums = std::hint::black_box(sums);
                totals = from_fn(|row| sums[row].into_iter().fold(totals[row], T::add));
            }
            from_fn(|row| {
                let terms = rows[row][column.len() - rest.len()..].iter().zip(rest);
                terms.fold(totals[row], |sum, (&term, &factor)| sum + term * factor)
            })
        },
    )
}

#[test]
fn it_agrees_with_the_general_kernel_at_the_edges_of_groups_and_runs() {
    use bytemuck::{cast_slice, cast_slice_mut};

    use super::general;

    let whole_numbers = |count: usize| (0..count).map(|at| (at * at % 31) as f64 - 9.0).collect::<Vec<_>>();
    for shape @ [rows, inner, cols] in [[1, 1, 1], [7, 19, 3], [4, LANES * DEPTH + 9, 4], [301, 4099, 1]] {
        for field in [Field::Real, Field::Complex] {
            let [a, b, mut found] = [rows * inner, inner * cols, rows * cols].map(|n| whole_numbers(n * field.parts()));
            let mut wanted = found.clone();
            multiply(&a, &b, &mut found, cols, field, 3);
            match field {
                Field::Real => general::multiply(&a, &b, &mut wanted, shape, 1),
                Field::Complex => general::multiply::<num_complex::Complex64>(
                    cast_slice(&a),
                    cast_slice(&b),
                    cast_slice_mut(&mut wanted),
                    shape,
                    1,
                ),
            }
            assert_eq!(found, wanted, "{shape:?} {field}");
        }
    }
}
