//! Weighted sums of short runs of numbers: the arithmetic of decoding.

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;
use pulp::{Arch, Simd, WithSimd};

use super::simd::prefetch;

/// Entries in a [`Tile`]: a multiple of every SIMD width, and no power of two, which would crowd the cache's sets.
pub(crate) const TILE: usize = 240;

/// A short run of entries from one real cell.
pub(crate) type Tile = [f64; TILE];

/// How many outputs [`Mixer`] makes at once.
const OUTPUTS_AT_ONCE: usize = 4;

/// How many scalars [`weighted_sum`] fetches ahead.
const LOOKAHEAD: usize = 320;

/// Makes weighted sums of tiles.
pub(crate) struct Mixer {
    /// For each group of outputs, and then each input, its weights in that group.
    weights: Vec<[f64; OUTPUTS_AT_ONCE]>,
    inputs: usize,
}

impl Mixer {
    /// `weights` has a row of length `inputs` for each output.
    pub fn new(weights: &[f64], inputs: usize) -> Self {
        let transposed = |group: &[f64], input: usize| {
            std::array::from_fn(|output| *group.get(output * inputs + input).unwrap_or(&0.0))
        };
        let groups = weights.chunks(OUTPUTS_AT_ONCE * inputs);
        Self {
            weights: groups.flat_map(|group| (0..inputs).map(move |input| transposed(group, input))).collect(),
            inputs,
        }
    }

    pub fn mix(&self, inputs: &[Tile], outputs: &mut [Tile]) {
        for (weights, outputs) in self.weights.chunks(self.inputs).zip(outputs.chunks_mut(OUTPUTS_AT_ONCE)) {
            Arch::new().dispatch(Mix { weights, inputs, outputs });
        }
    }
}

struct Mix<'a> {
    weights: &'a [[f64; OUTPUTS_AT_ONCE]],
    inputs: &'a [Tile],
    outputs: &'a mut [Tile],
}

impl WithSimd for Mix<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // As many vectors of each output as stay in registers.
        match self.outputs.len() {
            1 => self.run::<S, 1, 6>(simd),
            2 => self.run::<S, 2, 3>(simd),
            3 => self.run::<S, 3, 2>(simd),
            _ if S::REGISTER_COUNT >= 32 => self.run::<S, 4, 5>(simd),
            _ => self.run::<S, 4, 2>(simd),
        }
    }
}

impl Mix<'_> {
    #[inline(always)]
    fn run<S: Simd, const OUTPUTS: usize, const VECTORS: usize>(self, simd: S) {
        let outputs = &mut self.outputs[..OUTPUTS];
        for step in 0..TILE / S::F64_LANES / VECTORS {
            let mut sums = [[simd.splat_f64s(0.0); VECTORS]; OUTPUTS];
            for (input, weights) in self.inputs.iter().zip(self.weights) {
                let values = &S::as_simd_f64s(input).0[step * VECTORS..][..VECTORS];
                for (sums, &weight) in sums.iter_mut().zip(weights) {
                    for (sum, &value) in sums.iter_mut().zip(values) {
                        *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), value, *sum);
                    }
                }
            }
            for (index, sums) in sums.into_iter().enumerate() {
                S::as_mut_simd_f64s(&mut outputs[index]).0.as_chunks_mut().0[step] = sums;
            }
        }
    }
}

/// Sets `sum` to a weighted sum of runs of its own length. The runs are complex, unless the weights are all real.
///
/// It reads them in place and side by side, which is twice as fast as going through tiles when they are not in cache.
pub(crate) fn weighted_sum(weights: &[Complex64], inputs: &[&[f64]], sum: &mut [f64]) {
    Arch::new().dispatch(WeightedSum { weights, inputs, sum });
}

struct WeightedSum<'a> {
    weights: &'a [Complex64],
    inputs: &'a [&'a [f64]],
    sum: &'a mut [f64],
}

impl WithSimd for WeightedSum<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        const VECTORS: usize = 4;
        let Self { weights, inputs, sum } = self;
        let width = VECTORS * 2 * S::C64_LANES;
        let (steps, rest) = sum.split_at_mut(sum.len() / width * width);
        for (step, target) in steps.chunks_exact_mut(width).enumerate() {
            let mut sums = [simd.splat_c64s(Complex64::ZERO); VECTORS];
            for (input, &weight) in inputs.iter().zip(weights) {
                let ahead = step * width + LOOKAHEAD;
                input.get(ahead..ahead + width).inspect(|ahead| prefetch(ahead));
                let values = S::as_simd_c64s(cast_slice(&input[step * width..][..width])).0;
                for (sum, &value) in sums.iter_mut().zip(values) {
                    *sum = simd.mul_add_e_c64s(simd.splat_c64s(weight), value, *sum);
                }
            }
            S::as_mut_simd_c64s(cast_slice_mut(target)).0.copy_from_slice(&sums);
        }
        for (at, target) in (steps.len()..).step_by(2).zip(rest.chunks_mut(2)) {
            // A real run can end in half a pair.
            let entry = |input: &[f64]| Complex64::new(input[at], input[at + target.len() - 1]);
            let Complex64 { re, im } = inputs.iter().zip(weights).map(|(input, weight)| weight * entry(input)).sum();
            target.copy_from_slice(&[re, im][..target.len()]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::simd::instruction_sets;

    #[test]
    fn every_instruction_set_sums_runs_of_any_length() {
        for (arch, length) in instruction_sets().into_iter().flat_map(|arch| (0..70).map(move |length| (arch, length)))
        {
            let [ones, sevens] = [1, 7].map(|step| (0..length).map(|at| (at * step) as f64).collect::<Vec<_>>());
            let mut sum = vec![f64::NAN; length];
            let inputs = &[&ones[..], &sevens];
            arch.dispatch(WeightedSum { weights: &[3.0.into(), (-2.0).into()], inputs, sum: &mut sum });
            assert!(ones.iter().map(|value| -11.0 * value).eq(sum), "{arch:?} {length}");

            let weights = [Complex64::new(3.0, 1.0), Complex64::new(-2.0, 5.0)];
            let mut sum = vec![Complex64::ONE; length / 2];
            arch.dispatch(WeightedSum { weights: &weights, inputs, sum: cast_slice_mut(&mut sum) });
            let wanted =
                ones.as_chunks().0.iter().map(|&[re, im]| Complex64::new(-11.0, 36.0) * Complex64::new(re, im));
            assert!(wanted.eq(sum), "{arch:?} {length}");
        }
    }

    #[test]
    fn every_instruction_set_fills_whole_planes() {
        let inputs: [Tile; 2] = [1, 7].map(|step| std::array::from_fn(|at| (at * step) as f64));
        let weights = [[1.0, 2.0, 3.0, 4.0], [-5.0, 6.0, 7.0, 8.0]];
        for (arch, count) in instruction_sets().into_iter().flat_map(|arch| [1, 2, 3, 4].map(|count| (arch, count))) {
            let mut outputs = vec![[f64::NAN; TILE]; count];
            arch.dispatch(Mix { weights: &weights, inputs: &inputs, outputs: &mut outputs });
            for (index, found) in outputs.into_iter().enumerate() {
                let wanted = (0..TILE).map(|at| weights[0][index] * inputs[0][at] + weights[1][index] * inputs[1][at]);
                assert!(wanted.eq(found), "{arch:?} {index} of {count}");
            }
        }
    }
}
