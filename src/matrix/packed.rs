//! The f64 product for processors with AVX2 or AVX-512.
//!
//! faer leaves one operand unpacked, and packing both is faster. `benches/kernels.rs` compares the two.

use pulp::Simd;
use pulp::x86::{V3, V4};

use super::Buffer;
use super::simd::{DEPTH, LINE};

/// A packed block of A stays in the third-level cache.
const BLOCK_ROWS: usize = 528;
/// Below these, in any dimension or in all three multiplied, packing costs more than it saves.
const MIN_SIDE: usize = 64;
const MIN_VOLUME: usize = 1 << 28;

/// Proof that the processor suits this kernel.
#[derive(Clone, Copy)]
pub(super) enum Kernel {
    Avx2(V3),
    Avx512(V4),
}

impl Kernel {
    pub fn for_shape(shape: [usize; 3]) -> Option<Self> {
        let suits = shape.iter().all(|&side| side >= MIN_SIDE)
            && shape.into_iter().fold(1, usize::saturating_mul) >= MIN_VOLUME;
        Self::available().next().filter(|_| suits)
    }

    /// The fastest first.
    fn available() -> impl Iterator<Item = Self> {
        [V4::try_new().map(Self::Avx512), V3::try_new().map(Self::Avx2)].into_iter().flatten()
    }

    /// All three are row-major. Each thread takes a run of rows.
    pub fn multiply(self, a: &[f64], b: &[f64], result: &mut [f64], [rows, inner, cols]: [usize; 3], threads: usize) {
        let height = rows.div_ceil(threads.max(1)).max(MIN_SIDE);
        let multiply_run = |(a, result)| match self {
            // A tile's sums fill three quarters of the registers.
            Self::Avx2(simd) => {
                Tiles::<_, 6, 8, 2> { simd, avx2: simd, panel_cols: 96 }.multiply(a, b, result, inner, cols)
            }
            Self::Avx512(simd) => {
                Tiles::<_, 8, 24, 3> { simd, avx2: *simd, panel_cols: 144 }.multiply(a, b, result, inner, cols)
            }
        };
        let mut runs = a.chunks(height * inner).zip(result.chunks_mut(height * cols));
        std::thread::scope(|scope| {
            let own = runs.next();
            for run in runs {
                scope.spawn(move || multiply_run(run));
            }
            own.into_iter().for_each(multiply_run);
        });
    }
}

/// Makes the result in tiles of `ROWS` by `COLS` entries. A row of a tile is `VECTORS` vectors.
#[derive(Clone, Copy)]
struct Tiles<S, const ROWS: usize, const COLS: usize, const VECTORS: usize> {
    simd: S,
    /// For prefetching.
    avx2: V3,
    /// A packed panel of B is a whole number of tiles wide, and stays in the second-level cache.
    panel_cols: usize,
}

impl<S: Simd, const ROWS: usize, const COLS: usize, const VECTORS: usize> Tiles<S, ROWS, COLS, VECTORS> {
    fn multiply(self, a: &[f64], b: &[f64], result: &mut [f64], inner: usize, cols: usize) {
        let block_rows = BLOCK_ROWS.min((a.len() / inner).next_multiple_of(ROWS));
        let panel_cols = self.panel_cols;
        let mut scratch = Buffer::default();
        let (packed_b, packed_a) = scratch.room(DEPTH * (panel_cols + block_rows)).split_at_mut(DEPTH * panel_cols);
        let packed_a = packed_a.as_chunks_mut().0;
        let packed_b = packed_b.as_chunks_mut().0;
        for (a, result) in a.chunks(block_rows * inner).zip(result.chunks_mut(block_rows * cols)) {
            for (first, b) in (0..).step_by(DEPTH).zip(b.chunks(DEPTH * cols)) {
                let depth = b.len() / cols;
                pack_rows(a, inner, first, depth, packed_a);
                for panel in (0..cols).step_by(panel_cols) {
                    let tiles = (panel..cols.min(panel + panel_cols)).step_by(COLS);
                    self.simd.vectorize(
                        #[inline(always)]
                        || {
                            pack_cols(b, cols, tiles.clone(), packed_b);
                            let groups = packed_a.chunks(depth).zip(result.chunks_mut(ROWS * cols));
                            for (group, (left, rows)) in groups.enumerate() {
                                for (col, right) in tiles.clone().zip(packed_b.chunks(depth)) {
                                    let upcoming = b.get(group * ROWS * cols + col + panel_cols..).unwrap_or_default();
                                    let sums = self.sums(left, right, [&rows[col..], upcoming], cols);
                                    Self::store(sums, &mut rows[col..], cols, COLS.min(cols - col), first > 0);
                                }
                            }
                        },
                    );
                }
            }
        }
    }

    /// One tile's sums. Meanwhile it fetches a tile's worth of each of `wanted_soon`, whose rows are `stride` apart.
    #[inline(always)]
    fn sums(
        self,
        left: &[[f64; ROWS]],
        right: &[[f64; COLS]],
        wanted_soon: [&[f64]; 2],
        stride: usize,
    ) -> [[S::f64s; VECTORS]; ROWS] {
        let simd = self.simd;
        let steps = DEPTH.div_ceil(ROWS);
        let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
        for (row, (left, right)) in left.chunks(steps).zip(right.chunks(steps)).enumerate() {
            // A row at a time, since the processor can wait for only so many lines at once.
            self.prefetch(wanted_soon[0], row * stride);
            self.prefetch(wanted_soon[1], row * stride);
            for (values, factors) in left.iter().zip(right) {
                let factors = S::as_simd_f64s(factors).0;
                for row in 0..ROWS {
                    let value = simd.splat_f64s(values[row]);
                    for vector in 0..VECTORS {
                        sums[row][vector] = simd.mul_add_f64s(value, factors[vector], sums[row][vector]);
                    }
                }
            }
        }
        sums
    }

    /// Asks for `COLS` entries from `first` on.
    #[inline(always)]
    fn prefetch(self, entries: &[f64], first: usize) {
        if first < entries.len() {
            for line in 0..=COLS / LINE {
                let entry = entries.as_ptr().wrapping_add(first + (line * LINE).min(COLS - 1));
                self.avx2.sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(entry.cast());
            }
        }
    }

    /// Writes or adds to the first `width` entries of up to `ROWS` rows, which are `stride` apart.
    #[inline(always)]
    fn store(sums: [[S::f64s; VECTORS]; ROWS], rows: &mut [f64], stride: usize, width: usize, add: bool) {
        for (row, sums) in rows.chunks_mut(stride).zip(sums) {
            let sums: &[f64] = bytemuck::cast_slice(&sums);
            let store = |(entry, sum): (&mut f64, &f64)| *entry = if add { *entry + sum } else { *sum };
            match row.first_chunk_mut::<COLS>() {
                Some(whole) if width == COLS => whole.iter_mut().zip(sums).for_each(store),
                _ => row[..width].iter_mut().zip(sums).for_each(store),
            }
        }
    }
}

/// For each tile's rows, their entries in the columns from `first` on, a column at a time.
///
/// Here and in [`pack_cols`], a short group keeps stale values, whose products are never stored.
fn pack_rows<const ROWS: usize>(a: &[f64], inner: usize, first: usize, depth: usize, packed: &mut [[f64; ROWS]]) {
    for (rows, packed) in a.chunks(ROWS * inner).zip(packed.chunks_mut(depth)) {
        for (lane, row) in (0..ROWS).zip(rows.chunks(inner)) {
            for (column, &entry) in packed.iter_mut().zip(&row[first..]) {
                column[lane] = entry;
            }
        }
    }
}

/// For each tile's columns, their entries a row at a time.
#[inline(always)]
fn pack_cols<const COLS: usize>(
    b: &[f64],
    cols: usize,
    tiles: impl Iterator<Item = usize> + Clone,
    packed: &mut [[f64; COLS]],
) {
    let depth = b.len() / cols;
    for (step, row) in b.chunks(cols).enumerate() {
        for (tile, col) in tiles.clone().enumerate() {
            match row[col..].first_chunk() {
                Some(whole) => packed[tile * depth + step] = *whole,
                None => packed[tile * depth + step][..cols - col].copy_from_slice(&row[col..]),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_product_is_exact_at_the_edges_of_tiles_and_blocks() {
        let cases = [([1, 1, 1], 1), ([65, 257, 71], 1), ([535, 70, 97], 1), ([131, 513, 301], 3)];
        for (kernel, (shape, threads)) in Kernel::available().flat_map(|kernel| cases.map(|case| (kernel, case))) {
            let [rows, inner, cols] = shape;
            let [a, b] = [rows * inner, inner * cols]
                .map(|count| (0..count).map(|at| (at * at % 101) as f64).collect::<Vec<_>>());
            let mut result = vec![f64::NAN; rows * cols];
            kernel.multiply(&a, &b, &mut result, shape, threads);
            let wanted = (0..rows * cols)
                .map(|at| (0..inner).map(|k| a[at / cols * inner + k] * b[k * cols + at % cols]).sum::<f64>());
            assert!(wanted.eq(result), "{shape:?}");
        }
    }
}
