//! The product for any shape and entry type, on faer's threaded SIMD kernel, or on `packed` where that is faster.
//!
//! The methods for special shapes, `narrow` and 3M, are tested against it.

use bytemuck::Pod;
use faer::linalg::matmul::matmul;
use faer::traits::ComplexField;
use faer::{Accum, MatMut, MatRef, Par};

use super::simd::DEPTH;

/// One thread is given panels of B that stay in its second-level cache, and are a whole number of SIMD tiles wide.
const PANEL_BYTES: usize = 192 << 10;

/// Sets `result` to `a @ b`. All three are row-major.
pub(super) fn multiply<T: ComplexField + Pod>(
    a: &[T],
    b: &[T],
    result: &mut [T],
    [rows, inner, cols]: [usize; 3],
    threads: usize,
) {
    #[cfg(target_arch = "x86_64")]
    if std::any::TypeId::of::<T>() == std::any::TypeId::of::<f64>()
        && let Some(kernel) = super::packed::Kernel::for_shape([rows, inner, cols])
    {
        use bytemuck::{cast_slice as cast, cast_slice_mut as cast_mut};
        return kernel.multiply(cast(a), cast(b), cast_mut(result), [rows, inner, cols], threads);
    }
    // faer is fastest on column-major data, and a row-major AB is a column-major BᵀAᵀ.
    let par = if threads > 1 { Par::rayon(threads) } else { Par::Seq };
    let a = MatRef::from_column_major_slice(a, inner, rows);
    let b = MatRef::from_column_major_slice(b, cols, inner);
    let mut result = MatMut::from_column_major_slice_mut(result, cols, rows);
    let panel = if par == Par::Seq { PANEL_BYTES / DEPTH / size_of::<T>() } else { cols };
    for first in (0..inner).step_by(DEPTH) {
        let depth = DEPTH.min(inner - first);
        let accumulate = if first == 0 { Accum::Replace } else { Accum::Add };
        for col in (0..cols).step_by(panel) {
            let width = panel.min(cols - col);
            let target = result.as_mut().subrows_mut(col, width);
            let left = b.submatrix(col, first, width, depth);
            let right = a.subrows(first, depth);
            matmul(target, accumulate, left, right, T::one_impl(), par);
        }
    }
}
