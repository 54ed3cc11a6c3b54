//! The worker's product, by whichever method suits its shape: `narrow`, 3M or `general`.

use std::ops::Range;

use bytemuck::{Pod, cast_slice as cast, cast_slice_mut as cast_mut};
use faer::traits::ComplexField;
use num_complex::{Complex32, Complex64};

use super::{Array, Buffer, Dtype, Field, Layout, Precision, Scalar, general, narrow};

/// The 3M method saves a quarter of the multiplications and adds passes over memory, which breaks even at this size.
/// Threads share only the multiplications, so the size grows with their number.
const THREE_M_FROM: usize = 768;

/// The layout of `a @ b`, if they can be multiplied.
pub(crate) fn product_layout(a: Layout, b: Layout) -> Option<Layout> {
    let fits = a.dtype == b.dtype && a.shape[1] == b.shape[0] && !a.shape.contains(&0) && !b.shape.contains(&0);
    fits.then_some(Layout { shape: [a.shape[0], b.shape[1]], dtype: a.dtype })
}

/// The most memory that [`multiply`] needs on any number of threads, its operands and result included.
pub(crate) fn memory_needed(a: Layout, b: Layout, result: Layout) -> u64 {
    let arrays = a.bytes().saturating_add(b.bytes()).saturating_add(result.bytes());
    if suits_3m(a, b, 1) { arrays.saturating_add(arrays / 2) } else { arrays }
}

/// `a @ b`, or `None` if their layouts do not fit.
pub(crate) fn multiply(a: &Array, b: &Array, threads: usize) -> Option<Array> {
    let mut result = Array::zeros(product_layout(a.layout(), b.layout())?);
    multiply_rows(a, 0..a.layout().shape[0], b, result.bytes_mut(), threads);
    Some(result)
}

pub(crate) fn suits_3m(a: Layout, b: Layout, threads: usize) -> bool {
    let least = THREE_M_FROM.saturating_mul(threads.max(1));
    a.dtype.field() == Field::Complex && a.shape.iter().chain(&b.shape).all(|&length| length >= least)
}

/// Sets `result` to `a[rows] @ b`. The layouts must fit, and `result` must be aligned and of just that size.
pub(crate) fn multiply_rows(a: &Array, rows: Range<usize>, b: &Array, result: &mut [u8], threads: usize) {
    let Layout { dtype, shape: [inner, cols] } = b.layout();
    let use_3m = suits_3m(a.layout(), b.layout(), threads);
    let shape = [rows.len(), inner, cols];
    let row_bytes = inner * dtype.bytes();
    let a = &a.bytes()[rows.start * row_bytes..rows.end * row_bytes];
    let b = b.bytes();
    if cols * dtype.field().parts() <= narrow::MOST_COLUMNS {
        return match dtype.precision() {
            Precision::F32 => narrow::multiply::<f32>(cast(a), cast(b), cast_mut(result), cols, dtype.field(), threads),
            Precision::F64 => narrow::multiply::<f64>(cast(a), cast(b), cast_mut(result), cols, dtype.field(), threads),
        };
    }
    match dtype {
        Dtype::Float32 => general::multiply::<f32>(cast(a), cast(b), cast_mut(result), shape, threads),
        Dtype::Float64 => general::multiply::<f64>(cast(a), cast(b), cast_mut(result), shape, threads),
        Dtype::Complex64 if use_3m => three_m::<f32>(cast(a), cast(b), cast_mut(result), shape, threads),
        Dtype::Complex128 if use_3m => three_m::<f64>(cast(a), cast(b), cast_mut(result), shape, threads),
        Dtype::Complex64 => general::multiply::<Complex32>(cast(a), cast(b), cast_mut(result), shape, threads),
        Dtype::Complex128 => general::multiply::<Complex64>(cast(a), cast(b), cast_mut(result), shape, threads),
    }
}

/// (a + bi)(c + di) = (ac − bd) + ((a + b)(c + d) − ac − bd)i: three real products, not four.
fn three_m<T: Scalar + ComplexField>(
    a: &[[T; 2]],
    b: &[[T; 2]],
    result: &mut [[T; 2]],
    shape: [usize; 3],
    threads: usize,
) where
    [T; 2]: Pod,
{
    let [left, right, product] = &mut <[Buffer; 3]>::default();
    let left = left.room::<T>(a.len());
    let right = right.room::<T>(b.len());
    let product = product.room::<T>(result.len());
    for (taken, given) in [([1.0, 0.0], [1.0, -1.0]), ([0.0, 1.0], [-1.0, -1.0]), ([1.0, 1.0], [0.0, 1.0])] {
        for (plane, source) in [(&mut *left, a), (&mut *right, b)] {
            for (entry, &[re, im]) in plane.iter_mut().zip(source) {
                *entry = T::round_from(taken[0] * re.into() + taken[1] * im.into());
            }
        }
        general::multiply(left, right, product, shape, threads);
        for (entry, &term) in result.iter_mut().zip(&*product) {
            *entry = [0, 1].map(|part| T::round_from(entry[part].into() + given[part] * term.into()));
        }
    }
}

#[test]
fn more_threads_need_a_larger_product_for_3m() {
    let suits =
        |shape, dtype, threads| suits_3m(Layout { shape, dtype }, Layout { shape: [shape[1]; 2], dtype }, threads);
    assert!(suits([768; 2], Dtype::Complex128, 0) && suits([768; 2], Dtype::Complex64, 1));
    assert!(!suits([767, 768], Dtype::Complex128, 1) && !suits([768; 2], Dtype::Float64, 1));
    assert!(!suits([1535; 2], Dtype::Complex128, 2) && suits([1536; 2], Dtype::Complex128, 2));
    assert!(!suits([1536; 2], Dtype::Complex128, usize::MAX));
}

#[test]
fn three_real_products_make_the_complex_one_on_any_threads() {
    let shape @ [rows, inner, cols] = [37, 300, 41];
    let whole_numbers =
        |count: usize| -> Vec<_> { (0..count).map(|at| [at % 7, at % 5].map(|n| n as f64 - 2.0)).collect() };
    let a = whole_numbers(rows * inner);
    let b = whole_numbers(inner * cols);
    let mut wanted = vec![[0.0; 2]; rows * cols];
    general::multiply::<Complex64>(cast(&a), cast(&b), cast_mut(&mut wanted), shape, 1);
    for threads in [1, 3] {
        let mut found = vec![[0.0; 2]; rows * cols];
        three_m(&a, &b, &mut found, shape, threads);
        assert_eq!(found, wanted);
    }
}
