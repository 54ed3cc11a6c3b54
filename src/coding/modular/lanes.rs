//! Arithmetic modulo a small prime on runs of entries, with vector instructions chosen at run time.
//!
//! A residue is held in 16 bits as any number congruent to it, and is reduced only when it is written out.

use bytemuck::Pod;

/// Adding this to a number below 2⁵¹ leaves the nearest whole number in the low bits.
pub(super) const ROUNDER: f64 = (3_u64 << 51) as f64;
/// Entries that are taken through every modulus together, in the second-level cache.
pub(super) const TILE: usize = 2048;
/// Entries whose sums are kept in registers together.
const STEP: usize = 64;

/// Sets each residue to a number congruent to its integer. The integers are below 2⁶³ in size, and `modulus` is a
/// product of two of the moduli, so that one division serves both.
#[inline(always)]
pub(super) fn take_residues(integers: &[f64], modulus: u16, residues: &mut [u16]) {
    // A multiple of the modulus near 2¹⁶ keeps the quotient small enough to be off by less than one.
    let modulus = f64::from(u16::MAX / modulus * modulus);
    let inverse = modulus.recip();
    for (residue, &integer) in residues.iter_mut().zip(integers) {
        let quotient = integer.mul_add(inverse, ROUNDER) - ROUNDER;
        let remainder = quotient.mul_add(-modulus, integer);
        let offset = if remainder < 0.0 { modulus + ROUNDER } else { ROUNDER };
        *residue = (remainder + offset).to_bits() as u16;
    }
}

/// A weighted sum modulo a prime, of at most 128 terms.
///
/// By Shoup's method: with w′ = ⌊w·2¹⁶/p⌋, the number x·w − ⌊x·w′/2¹⁶⌋·p lies in [0, 2p) for any 16-bit x.
pub(super) struct Combination {
    modulus: u16,
    /// w and w′ for each term.
    weights: Vec<[u16; 2]>,
}

impl Combination {
    pub fn new(modulus: u8, weights: impl IntoIterator<Item = u8>) -> Self {
        let with_quotient = |weight: u8| [weight.into(), ((u32::from(weight) << 16) / u32::from(modulus)) as u16];
        Self { modulus: modulus.into(), weights: weights.into_iter().map(with_quotient).collect() }
    }

    /// The terms are bytes or 16-bit words, and each has at least as many as `sums`.
    pub fn apply<T: Pod + Into<u16>>(&self, terms: &[&[T]], sums: &mut [u8]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new() {
            let (whole, rest) = sums.as_chunks_mut();
            self.by_avx2(simd, terms, whole);
            return self.by_loops(terms, whole.len() * STEP, rest);
        }
        self.by_loops(terms, 0, sums);
    }

    /// For the entries from `first` on.
    pub fn by_loops<T: Copy + Into<u16>>(&self, terms: &[&[T]], first: usize, sums: &mut [u8]) {
        let times = |term: u16, [weight, quotient]: [u16; 2]| {
            let high_half = ((u32::from(term) * u32::from(quotient)) >> 16) as u16;
            term.wrapping_mul(weight).wrapping_sub(high_half.wrapping_mul(self.modulus))
        };
        for (first, sums) in (first..).step_by(4 * STEP).zip(sums.chunks_mut(4 * STEP)) {
            let totals = &mut [0_u16; 4 * STEP][..sums.len()];
            for (&weight, terms) in self.weights.iter().zip(terms) {
                totals.iter_mut().zip(&terms[first..]).for_each(|(total, &term)| *total += times(term.into(), weight));
            }
            for (sum, &total) in sums.iter_mut().zip(&*totals) {
                let total = times(total, [1, u16::MAX / self.modulus]);
                *sum = total.min(total.wrapping_sub(self.modulus)) as u8;
            }
        }
    }

    /// The compiler widens the loops' high multiplications to 32 bits on x86, which is several times slower than this.
    #[cfg(target_arch = "x86_64")]
    fn by_avx2<T: Pod>(&self, simd: pulp::x86::V3, terms: &[&[T]], sums: &mut [[u8; STEP]]) {
        use std::arch::x86_64::_MM_HINT_T1;

        use bytemuck::{cast, cast_slice, pod_read_unaligned};
        crate::matrix::simd::with_avx2(
            simd,
            #[inline(always)]
            || {
                let avx2 = simd.avx2;
                let zero = simd.avx._mm256_setzero_si256();
                let [modulus, inverse] = [self.modulus, u16::MAX / self.modulus].map(|word| cast([word; 16]));
                for (step, sums) in sums.iter_mut().enumerate() {
                    let mut products = [zero; STEP / 16];
                    let mut quotients = [zero; STEP / 16];
                    for (&[weight, quotient], terms) in self.weights.iter().zip(terms) {
                        let weight = cast([weight; 16]);
                        let quotient = cast([quotient; 16]);
                        // Bytes are results, which come from memory in more streams than the processor follows.
                        if size_of::<T>() == 1 {
                            simd.sse
                                ._mm_prefetch::<_MM_HINT_T1>(terms.as_ptr().wrapping_add(step * STEP + TILE).cast());
                        }
                        for (at, lanes) in terms[step * STEP..][..STEP].as_chunks::<16>().0.iter().enumerate() {
                            let term = match size_of::<T>() {
                                1 => avx2._mm256_cvtepu8_epi16(pod_read_unaligned(cast_slice(lanes))),
                                _ => pod_read_unaligned(cast_slice(lanes)),
                            };
                            products[at] = avx2._mm256_add_epi16(products[at], avx2._mm256_mullo_epi16(term, weight));
                            quotients[at] =
                                avx2._mm256_add_epi16(quotients[at], avx2._mm256_mulhi_epu16(term, quotient));
                        }
                    }
                    // Hidden from the compiler, which would widen it outside the loop, and then multiply twice.
                    let inverse = *std::hint::black_box(&inverse);
                    for (sum, quotient) in products.iter_mut().zip(quotients) {
                        *sum = avx2._mm256_sub_epi16(*sum, avx2._mm256_mullo_epi16(quotient, modulus));
                        let quotient = avx2._mm256_mulhi_epu16(*sum, inverse);
                        *sum = avx2._mm256_sub_epi16(*sum, avx2._mm256_mullo_epi16(quotient, modulus));
                        *sum = avx2._mm256_min_epu16(*sum, avx2._mm256_sub_epi16(*sum, modulus));
                    }
                    for (bytes, &[low, high]) in sums.as_chunks_mut::<32>().0.iter_mut().zip(products.as_chunks().0) {
                        *bytes =
                            cast(avx2._mm256_permute4x64_epi64::<0b11_01_10_00>(avx2._mm256_packus_epi16(low, high)));
                    }
                }
            },
        );
    }
}
