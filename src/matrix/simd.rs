//! Loops over slices, with SIMD chosen at run time.

use pulp::Arch;

/// The scalars in a cache line.
pub(crate) const LINE: usize = 8;
/// Terms in one partial sum of a product. Fewer than faer would take, which is both faster and more accurate.
pub(crate) const DEPTH: usize = 256;

/// Runs `work` compiled for the best instruction set at hand. Its loops must be inlined into it.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(work)
}

/// The same for AVX2 alone. Given straight to `V3::vectorize`, a large closure is called through a shim that is not
/// inlined, and then each of its intrinsics is a call.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn with_avx2<T>(simd: pulp::x86::V3, work: impl FnOnce() -> T) -> T {
    simd.vectorize(work)
}

/// Looks at every value rather than stopping early, and so vectorises.
#[inline(always)]
pub(crate) fn all_finite(values: &[f64]) -> bool {
    // x − x is zero for a finite x, and NaN otherwise.
    #[expect(clippy::eq_op)]
    let marks = values.iter().fold(0, |marks, value| marks | (value - value).to_bits());
    marks == 0
}

/// Starts to bring the values into the cache, so that the wait overlaps other work. Best on a kilobyte or less.
///
/// It asks for the second level, which can wait for more lines at once than the first.
#[inline(always)]
pub(crate) fn prefetch<T: bytemuck::Pod>(values: &[T]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        for line in bytemuck::cast_slice::<T, u8>(values).as_chunks::<{ LINE * size_of::<f64>() }>().0 {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(line.as_ptr().cast());
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = values;
}

/// The sum of the squares.
pub(crate) fn sum_of_squares(values: &[f64]) -> f64 {
    sum_of_mapped(values, |value| value * value)
}

/// The same, with each value multiplied by `factor` first.
pub(crate) fn sum_of_squares_times(values: &[f64], factor: f64) -> f64 {
    sum_of_mapped(values, |value| (value * factor) * (value * factor))
}

#[inline(always)]
fn sum_of_mapped(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let (chunks, rest) = values.as_chunks::<16>();
            let mut sums = [0.0; 16];
            for chunk in chunks {
                for lane in 0..16 {
                    sums[lane] += term(chunk[lane]);
                }
            }
            sums.iter().sum::<f64>() + rest.iter().map(|&value| term(value)).sum::<f64>()
        },
    )
}

/// Or zero, if there are none.
pub(crate) fn largest_byte(bytes: &[u8]) -> u8 {
    vectorised(
        #[inline(always)]
        || bytes.iter().fold(0, |largest, &byte| byte.max(largest)),
    )
}

/// What a kernel is tested on.
#[cfg(test)]
#[derive(Clone, Copy, Debug)]
pub(crate) enum InstructionSet {
    Native(Arch),
    /// As wide as NEON.
    Emulated128,
    /// As wide as AVX-512.
    Emulated512,
}

#[cfg(test)]
impl InstructionSet {
    pub fn dispatch<Kernel: pulp::WithSimd>(self, kernel: Kernel) -> Kernel::Output {
        match self {
            Self::Native(arch) => arch.dispatch(kernel),
            Self::Emulated128 => kernel.with_simd(pulp::Scalar128b),
            Self::Emulated512 => kernel.with_simd(pulp::Scalar512b),
        }
    }
}

/// All that this processor can run, and the widths that it may lack, so that tests cover more than the best.
#[cfg(test)]
pub(crate) fn instruction_sets() -> Vec<InstructionSet> {
    #[cfg(target_arch = "x86_64")]
    let middle = pulp::x86::V3::try_new().map(Arch::V3);
    #[cfg(not(target_arch = "x86_64"))]
    let middle = None;
    let native = [Arch::Scalar, Arch::new()].into_iter().chain(middle).map(InstructionSet::Native);
    native.chain([InstructionSet::Emulated128, InstructionSet::Emulated512]).collect()
}
