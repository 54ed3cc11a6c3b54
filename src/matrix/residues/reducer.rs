//! Brings a kernel's 32-bit sums back to residues.

/// Terms in one 32-bit sum. It cannot overflow, and [`Reducer`] can still take it.
pub(super) const DEPTH: usize = 4096;

/// Reduces sums of up to [`DEPTH`] products of residues, without dividing.
#[derive(Clone, Copy)]
pub(super) struct Reducer {
    modulus: i32,
    inverse: f32,
}

impl Reducer {
    pub fn new(modulus: u8) -> Self {
        Self { modulus: modulus.into(), inverse: f32::from(modulus).recip() }
    }

    /// Adds each sum to a residue.
    #[inline(always)]
    pub fn accumulate(self, sums: &[i32], residues: &mut [u8]) {
        // Adding this leaves the nearest whole number in the low bits.
        const ROUNDER: f32 = (3 << 22) as f32;
        for (residue, &sum) in residues.iter_mut().zip(sums) {
            let sum = sum.wrapping_add((*residue).into());
            // The quotient is below 2²⁰, so single precision finds it to within ¾.
            let quotient = (sum as f32 * self.inverse + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits());
            let remainder = sum.wrapping_sub(quotient.cast_signed().wrapping_mul(self.modulus));
            *residue = remainder.wrapping_add(remainder >> 31 & self.modulus) as u8;
        }
    }

    /// The residues of these sums. It narrows them early, which the compiler does not, and so is twice as fast.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn by_avx2(self, simd: pulp::x86::V3, sums: &[[i32; 8]; 4]) -> [u8; 32] {
        use bytemuck::cast;
        let pulp::x86::V3 { avx, avx2, .. } = simd;
        let modulus = cast([self.modulus as i16; 16]);
        let mut residues = [modulus; 2];
        for (residues, &[first, second]) in residues.iter_mut().zip(sums.as_chunks().0) {
            let mut remainders = [cast(first), cast(second)];
            for sum in &mut remainders {
                let quotient = avx._mm256_mul_ps(avx._mm256_cvtepi32_ps(*sum), cast([self.inverse; 8]));
                let multiple = avx2._mm256_mullo_epi32(avx._mm256_cvtps_epi32(quotient), cast([self.modulus; 8]));
                *sum = avx2._mm256_sub_epi32(*sum, multiple);
            }
            let remainders = avx2._mm256_packs_epi32(remainders[0], remainders[1]);
            *residues = avx2._mm256_min_epu16(remainders, avx2._mm256_add_epi16(remainders, modulus));
        }
        // Packing works within the halves of a vector, so this restores the order.
        let packed = avx2._mm256_packus_epi16(residues[0], residues[1]);
        cast(avx2._mm256_permutevar8x32_epi32(packed, cast([0, 4, 1, 5, 2, 6, 3, 7])))
    }
}
