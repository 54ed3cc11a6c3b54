//! The worker's product modulo a prime below 256, on the widest exact 8-bit arithmetic that the processor has.

use rten_gemm::{GemmExecutor, GemmInputA, GemmInputB, GemmOptions};
use rten_tensor::NdTensorView;

use super::dots::{self, dots};
use super::reducer::{DEPTH, Reducer};
use crate::matrix::simd::vectorised;

/// Sums are made for this many rows and columns at a time, and reduced while they are in cache.
const BLOCK: [usize; 2] = [512, 1024];

#[derive(Clone, Copy, Debug)]
pub(super) enum Kernel {
    /// `rten-gemm`: AVX-512 VNNI, ARM's matrix and dot-product instructions, NEON, or plain loops.
    Library,
    /// Without VNNI the library's x86 kernels saturate, so this one widens to 16 bits. It also packs for less.
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    /// For many rows and few columns, where reading A once is most of the cost.
    #[cfg(target_arch = "x86_64")]
    Tall(pulp::x86::V3),
    /// The same on any processor, and for few rows. Each row has a cost of its own.
    Dots,
}

impl Kernel {
    pub fn for_shape(shape: [usize; 3]) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new() {
            return Self::with_avx2(simd, shape);
        }
        let [.., cols] = shape;
        if cols > dots::MOST_COLUMNS && library_is_exact() { Self::Library } else { Self::Dots }
    }

    /// Each limit is about where the two kernels beside it were measured to take the same time.
    #[cfg(target_arch = "x86_64")]
    fn with_avx2(simd: pulp::x86::V3, [rows, inner, cols]: [usize; 3]) -> Self {
        let is_short = rows <= super::tall::ROWS;
        match cols {
            ..=4 if is_short => Self::Dots,
            _ if is_short => Self::Avx2(simd),
            1 if inner >= 256 => Self::Dots,
            ..=12 => Self::Tall(simd),
            48.. if library_is_exact() => Self::Library,
            _ => Self::Avx2(simd),
        }
    }

    /// Sets `result` to `a @ b % modulus`. All three are row-major, and `b` has `cols` columns.
    pub fn multiply(self, a: &[u8], b: &[u8], cols: usize, modulus: u8, result: &mut [u8]) {
        match self {
            Self::Library => by_library(a, b, cols, modulus, result),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => super::avx2::multiply(simd, a, b, cols, modulus, result),
            #[cfg(target_arch = "x86_64")]
            Self::Tall(simd) => {
                let done = super::tall::multiply(simd, a, b, cols, modulus, result);
                Self::Dots.multiply(&a[done * (b.len() / cols)..], b, cols, modulus, &mut result[done * cols..]);
            }
            Self::Dots => {
                let columns: Vec<Vec<u8>> =
                    (0..cols).map(|col| b[col..].iter().step_by(cols).copied().collect()).collect();
                dots(a, &columns, modulus, result);
            }
        }
    }
}

fn library_is_exact() -> bool {
    !GemmExecutor::<u8, i8, i32>::new().may_saturate()
}

fn by_library(a: &[u8], b: &[u8], cols: usize, modulus: u8, result: &mut [u8]) {
    let gemm = GemmExecutor::<u8, i8, i32>::new();
    let reducer = Reducer::new(modulus);
    let inner = b.len() / cols;
    let mut signed = Vec::new();
    let mut sums = Vec::new();
    result.fill(0);
    for col in (0..cols).step_by(BLOCK[1]) {
        let width = BLOCK[1].min(cols - col);
        for (first, b) in (0..).step_by(DEPTH).zip(b.chunks(DEPTH * cols)) {
            let depth = b.len() / cols;
            signed.clear();
            for row in b.chunks(cols) {
                let centre =
                    |&residue: &u8| if residue > modulus / 2 { residue.wrapping_sub(modulus) } else { residue };
                signed.extend(row[col..][..width].iter().map(|residue| centre(residue).cast_signed()));
            }
            for (a, result) in a.chunks(BLOCK[0] * inner).zip(result.chunks_mut(BLOCK[0] * cols)) {
                let height = a.len() / inner;
                sums.resize(height * width, 0);
                let left = NdTensorView::from_slice_with_strides([height, depth], &a[first..], [inner, 1]);
                let left = GemmInputA::Unpacked(left.expect("the block lies inside A"));
                let right = GemmInputB::Unpacked(NdTensorView::from_data([depth, width], &signed[..]));
                gemm.gemm(&mut sums, left, right, GemmOptions::default()).expect("the three blocks fit each other");
                vectorised(
                    #[inline(always)]
                    || {
                        for (sums, row) in sums.chunks(width).zip(result.chunks_mut(cols)) {
                            reducer.accumulate(sums, &mut row[col..]);
                        }
                    },
                );
            }
        }
    }
}
