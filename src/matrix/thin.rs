//! Products in which one side is only a few entries wide.
//!
//! A general kernel packs its operands into megabytes of scratch memory on every thread that calls it. This packs
//! nothing, so the coordinator can run it on any thread as bytes pass through.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::{Buffer, Field};

/// [`Thin`] is fastest on a multiple of this many rows.
const ROWS_AT_ONCE: usize = 12;
/// The most columns that a block has.
const WIDEST_BLOCK: usize = 16;

/// Rounds a number of rows down to what [`Thin`] is fastest on, and up to at least one.
pub(crate) fn whole_groups(rows: usize) -> usize {
    if rows < ROWS_AT_ONCE { rows.max(1) } else { rows / ROWS_AT_ONCE * ROWS_AT_ONCE }
}

/// How many rows of `cols` entries to multiply at once: few enough to stay in cache, and enough to be worth a call.
pub(crate) fn group_height(cols: usize) -> usize {
    whole_groups(8192 / cols).max(ROWS_AT_ONCE)
}

/// A tall matrix of few columns, laid out to be multiplied from the left by rows of one field.
///
/// Complex arithmetic is unfolded into real, so there is a row of scalars here for each scalar of a left row.
pub(crate) struct Thin {
    /// Row by row, and then spare ones so that a block's width can be read from anywhere.
    scalars: Buffer,
    width: usize,
    left: Field,
}

impl Thin {
    /// `entries` holds `rows` rows in `field`. It will be multiplied by rows with entries in `left`.
    pub fn new(entries: &[f64], rows: usize, field: Field, left: Field) -> Self {
        let (cols, output) = (entries.len() / rows / field.parts(), field.max(left));
        let (width, mut scalars) = (cols * output.parts(), Buffer::default());
        let targets = scalars.room::<f64>(rows * left.parts() * width + WIDEST_BLOCK);
        for (row, targets) in entries.chunks(cols * field.parts()).zip(targets.chunks_mut(left.parts() * width)) {
            let (plain, turned) = targets.split_at_mut(width);
            if field == output {
                plain.copy_from_slice(row);
            } else {
                plain.as_chunks_mut().0.iter_mut().zip(row).for_each(|(target, &re)| *target = [re, 0.0]);
            }
            for (target, &[re, im]) in turned.as_chunks_mut().0.iter_mut().zip(plain.as_chunks().0) {
                *target = [-im, re];
            }
        }
        Self { scalars, width, left }
    }

    /// Scalars in a row of the products.
    pub fn output_width(&self) -> usize {
        self.width
    }

    /// `rows @ self[part]`.
    pub fn product(&self, rows: &[f64], part: Range<usize>) -> Vec<f64> {
        let (length, width) = (part.len() * self.left.parts(), self.width);
        let factors = &self.scalars.aligned()[part.start * self.left.parts() * width..];
        let mut products = vec![0.0; rows.len() / length * width];
        Arch::new().dispatch(Multiply { rows, length, factors, width, products: &mut products });
        products
    }
}

struct Multiply<'a> {
    rows: &'a [f64],
    length: usize,
    factors: &'a [f64],
    width: usize,
    products: &'a mut [f64],
}

impl WithSimd for Multiply<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        // The sums of a block take up to three quarters of the registers.
        match (S::F64_LANES >= 8, self.width > 8, self.rows.len() > 6 * self.length) {
            (true, true, true) => self.run::<S, 12, 2>(simd),
            (true, false, true) => self.run::<S, 12, 1>(simd),
            (true, false, false) => self.run::<S, 6, 1>(simd),
            _ => self.run::<S, 6, 2>(simd),
        }
    }
}

impl Multiply<'_> {
    #[inline(always)]
    fn run<S: Simd, const ROWS: usize, const VECTORS: usize>(self, simd: S) {
        let Self { rows, length, factors, width, products } = self;
        let block_width = VECTORS * S::F64_LANES;
        for (group, products) in rows.chunks(ROWS * length).zip(products.chunks_mut(ROWS * width)) {
            // A short group repeats its last row, and columns past the width are stray. Both are dropped below.
            let mut rows = [&group[..length]; ROWS];
            for (index, row) in rows.iter_mut().enumerate() {
                *row = &group[(index * length).min(group.len() - length)..][..length];
            }
            for first in (0..width).step_by(block_width) {
                let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
                for step in 0..length {
                    let factors = S::as_simd_f64s(&factors[first + step * width..][..block_width]).0;
                    for row in 0..ROWS {
                        let value = simd.splat_f64s(rows[row][step]);
                        for vector in 0..VECTORS {
                            sums[row][vector] = simd.mul_add_e_f64s(value, factors[vector], sums[row][vector]);
                        }
                    }
                }
                let count = block_width.min(width - first);
                for (products, sums) in products.chunks_mut(width).zip(sums) {
                    products[first..][..count].copy_from_slice(&bytemuck::cast_slice(&sums)[..count]);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::simd::instruction_sets;

    #[test]
    fn every_instruction_set_is_exact_at_the_edges_of_blocks() {
        let whole_numbers = |count: usize| (0..count).map(|at| (at * at % 31) as f64).collect::<Vec<_>>();
        for arch in instruction_sets() {
            for (height, width) in
                (1..=2 * ROWS_AT_ONCE + 1).flat_map(|height| (1..=17).map(move |width| (height, width)))
            {
                let length = 5;
                let (rows, entries) = (whole_numbers(height * length), whole_numbers(length * width));
                let thin = Thin::new(&entries, length, Field::Real, Field::Real);
                let (factors, mut found) = (thin.scalars.aligned(), vec![f64::NAN; height * width]);
                arch.dispatch(Multiply { rows: &rows, length, factors, width, products: &mut found });
                let entry = |at: usize| {
                    (0..length).map(|k| rows[at / width * length + k] * entries[k * width + at % width]).sum::<f64>()
                };
                assert!((0..height * width).map(entry).eq(found), "{arch:?} {height}x{width}");
            }
        }
    }
}
