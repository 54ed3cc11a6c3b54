//! Loops over slices, with SIMD chosen at run time.

use pulp::Arch;

/// Runs `work` compiled for the best instruction set at hand. Its loops must be inlined into it.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    Arch::new().dispatch(work)
}

/// Looks at every value rather than stopping early, and so vectorises.
#[inline(always)]
pub(crate) fn all_finite(values: &[f64]) -> bool {
    // x − x is zero for a finite x, and NaN otherwise.
    #[expect(clippy::eq_op)]
    let marks = values.iter().fold(0, |marks, value| marks | (value - value).to_bits());
    marks == 0
}

/// Brings the values into the cache in one sweep, which is faster than fetching them in short runs between other work.
pub(crate) fn warm(values: &[f64]) {
    std::hint::black_box(values.iter().step_by(8).fold(0, |bits, value| bits | value.to_bits()));
}

/// The sum of the squares.
pub(crate) fn sum_of_squares(values: &[f64]) -> f64 {
    vectorised(
        #[inline(always)]
        || {
            let (chunks, rest) = values.as_chunks::<16>();
            let mut sums = [0.0; 16];
            for chunk in chunks {
                for lane in 0..16 {
                    sums[lane] += chunk[lane] * chunk[lane];
                }
            }
            sums.iter().sum::<f64>() + rest.iter().map(|value| value * value).sum::<f64>()
        },
    )
}

/// All that this processor can run, so that tests cover more than the best.
#[cfg(test)]
pub(super) fn instruction_sets() -> Vec<Arch> {
    #[cfg(target_arch = "x86_64")]
    let middle = pulp::x86::V3::try_new().map(Arch::V3);
    #[cfg(not(target_arch = "x86_64"))]
    let middle = None;
    [Arch::Scalar, Arch::new()].into_iter().chain(middle).collect()
}
