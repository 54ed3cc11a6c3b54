//! From residues back to numbers, by the Chinese remainder theorem.
//!
//! With Q the product of the moduli and yₖ = (residue k)·(Q/pₖ)⁻¹ mod pₖ, the number is Σ yₖ·(Q/pₖ) less the nearest
//! multiple of Q. Q has up to 124 bits, so that sum is made in up to three limbs, each of which is exact in double precision.

use pulp::{Arch, Simd, WithSimd};

use super::lanes::{ROUNDER, TILE};
use crate::matrix::simd::vectorised;

const LIMB_BITS: u32 = 41;
const LIMB: f64 = (1_u64 << LIMB_BITS) as f64;
/// Entries that go through each stage together, in the first-level cache. A tile is a multiple of it.
const STEP: usize = 128;
const MOST_MODULI: usize = 16;

pub(super) struct Recombiner {
    /// Q/pₖ for each k, and then Q, with the lowest limb first.
    cofactors: Vec<[f64; 3]>,
    whole: [f64; 3],
    inverse: f64,
    /// A power of two that every number is multiplied by.
    factor: f64,
}

impl Recombiner {
    pub fn new(moduli: &[u8], factor: f64) -> Self {
        let whole: u128 = moduli.iter().map(|&modulus| u128::from(modulus)).product();
        let limbs = |number: u128| {
            let low = |number: u128| number % (1 << LIMB_BITS);
            [low(number), low(number >> LIMB_BITS), number >> (2 * LIMB_BITS)].map(|limb| limb as f64)
        };
        let cofactors = moduli.iter().map(|&modulus| limbs(whole / u128::from(modulus))).collect();
        Self { cofactors, whole: limbs(whole), inverse: (whole as f64).recip(), factor }
    }

    /// `digits[k]` holds yₖ for each number. The numbers must stay clear of ±Q/2 by a part in 2⁴⁰. Those that double
    /// precision can hold come out exactly.
    pub fn recombine(&self, digits: &[[u8; TILE]], numbers: &mut [f64]) {
        match self.whole {
            [_, 0.0, 0.0] => self.in_one_limb(digits, numbers),
            [_, _, 0.0] => Arch::new().dispatch(Recombine::<2> { recombiner: self, digits, numbers }),
            _ => Arch::new().dispatch(Recombine::<3> { recombiner: self, digits, numbers }),
        }
    }

    fn in_one_limb(&self, digits: &[[u8; TILE]], numbers: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || {
                for (step, numbers) in numbers.chunks_mut(STEP).enumerate() {
                    let mut sums = [0.0; STEP];
                    for (digits, cofactor) in digits.iter().zip(&self.cofactors) {
                        for (sum, &digit) in sums.iter_mut().zip(&digits.as_chunks::<STEP>().0[step]) {
                            *sum += f64::from(digit) * cofactor[0];
                        }
                    }
                    for (number, sum) in numbers.iter_mut().zip(&sums) {
                        let wraps = (sum * self.inverse + ROUNDER) - ROUNDER;
                        *number = (sum - wraps * self.whole[0]) * self.factor;
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn centre(&self, [low, middle, high]: [f64; 3]) -> f64 {
        let nearest = |value: f64, factor: f64| value.mul_add(factor, ROUNDER) - ROUNDER;
        let wraps = -nearest(high.mul_add(LIMB, middle).mul_add(LIMB, low), self.inverse);
        let [low, middle, high] = [
            wraps.mul_add(self.whole[0], low),
            wraps.mul_add(self.whole[1], middle),
            wraps.mul_add(self.whole[2], high),
        ];
        // Carrying the low limb leaves it too small to cancel the others.
        let carry = nearest(low, LIMB.recip());
        let low = carry.mul_add(-LIMB, low);
        let middle = middle + carry;
        let upper = high.mul_add(LIMB, middle);
        let lost = high.mul_add(LIMB, -upper) + middle;
        upper.mul_add(LIMB, lost.mul_add(LIMB, low)) * self.factor
    }
}

/// Any limb from `LIMBS` up is zero.
struct Recombine<'a, const LIMBS: usize> {
    recombiner: &'a Recombiner,
    digits: &'a [[u8; TILE]],
    numbers: &'a mut [f64],
}

impl<const LIMBS: usize> WithSimd for Recombine<'_, LIMBS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // Twelve sums leave room for the rest in sixteen registers.
        const VECTORS: usize = 4;
        let Self { recombiner, digits, numbers } = self;
        let mut wide = [[0.0; STEP]; MOST_MODULI];
        let mut limbs = [[0.0; STEP]; 3];
        for (step, numbers) in numbers.chunks_mut(STEP).enumerate() {
            for (wide, digits) in wide.iter_mut().zip(digits) {
                wide.iter_mut()
                    .zip(&digits.as_chunks::<STEP>().0[step])
                    .for_each(|(wide, &digit)| *wide = digit.into());
            }
            for first in (0..STEP / S::F64_LANES).step_by(VECTORS) {
                let mut sums = [[simd.splat_f64s(0.0); VECTORS]; LIMBS];
                for (wide, cofactor) in wide.iter().zip(&recombiner.cofactors) {
                    let digits = &S::as_simd_f64s(wide).0[first..][..VECTORS];
                    for (sums, &limb) in sums.iter_mut().zip(cofactor) {
                        for (sum, &digit) in sums.iter_mut().zip(digits) {
                            *sum = simd.mul_add_e_f64s(digit, simd.splat_f64s(limb), *sum);
                        }
                    }
                }
                for (limb, sums) in limbs.iter_mut().zip(&sums) {
                    S::as_mut_simd_f64s(limb).0[first..][..VECTORS].copy_from_slice(sums);
                }
            }
            for (at, number) in (0..STEP).zip(numbers) {
                *number = recombiner.centre([limbs[0][at], limbs[1][at], limbs[2][at]]);
            }
        }
    }
}
