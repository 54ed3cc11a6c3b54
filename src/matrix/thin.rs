//! Products in which one side is only a few entries wide.
//!
//! A general kernel packs its operands into megabytes of scratch memory on every thread that calls it. This packs
//! nothing, so the coordinator can run it on any thread as bytes pass through.

use std::array::from_fn;
use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::simd::LINE;
use super::{Buffer, Field};

/// [`ThinMatrix`] is fastest on a multiple of this many rows.
///
/// Rows of whole pages all fall in one set of the first-level cache, which holds eight. More would evict each other.
const ROWS_AT_ONCE: usize = 6;

/// Rounds a number of rows down to what [`ThinMatrix`] is fastest on, and up to at least one.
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
pub(crate) struct ThinMatrix {
    /// Panels that are one cache line wide, each row by row. The last is padded with zeros.
    panels: Buffer,
    height: usize,
    width: usize,
    left: Field,
}

impl ThinMatrix {
    /// `entries` holds `rows` rows in `field`. It will be multiplied by rows with entries in `left`.
    pub fn new(entries: &[f64], rows: usize, field: Field, left: Field) -> Self {
        let cols = entries.len() / rows / field.parts();
        let output = field.max(left);
        let height = rows * left.parts();
        let width = cols * output.parts();
        let mut panels = Buffer::default();
        let padded = width.next_multiple_of(LINE);
        let lines = panels.room::<[f64; LINE]>(height * padded / LINE);
        let mut unfolded = vec![0.0; 2 * padded];
        for (index, row) in entries.chunks(cols * field.parts()).enumerate() {
            let (plain, turned) = unfolded.split_at_mut(padded);
            if field == output {
                plain[..width].copy_from_slice(row);
            } else {
                plain.as_chunks_mut().0.iter_mut().zip(row).for_each(|(target, &re)| *target = [re, 0.0]);
            }
            if left == Field::Complex {
                for (target, &[re, im]) in turned.as_chunks_mut().0.iter_mut().zip(plain.as_chunks().0) {
                    *target = [-im, re];
                }
            }
            for (part, row) in unfolded.chunks(padded).take(left.parts()).enumerate() {
                for (panel, &line) in row.as_chunks().0.iter().enumerate() {
                    lines[panel * height + index * left.parts() + part] = line;
                }
            }
        }
        Self { panels, height, width, left }
    }

    /// Scalars in a row of the products.
    pub fn output_width(&self) -> usize {
        self.width
    }

    /// `rows @ self[part]`.
    pub fn product(&self, rows: &[f64], part: Range<usize>) -> Vec<f64> {
        let steps = part.start * self.left.parts()..part.end * self.left.parts();
        Arch::new().dispatch(Multiply { rows, thin: self, steps })
    }
}

struct Multiply<'a> {
    rows: &'a [f64],
    thin: &'a ThinMatrix,
    steps: Range<usize>,
}

impl WithSimd for Multiply<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        // The sums of a block cover whole panels, and take up to three quarters of the registers.
        match S::F64_LANES {
            8 if self.thin.width <= LINE => self.run::<S, ROWS_AT_ONCE, 1>(simd),
            8 | 4 => self.run::<S, ROWS_AT_ONCE, 2>(simd),
            2 => self.run::<S, ROWS_AT_ONCE, 4>(simd),
            _ => self.run::<S, 2, 8>(simd),
        }
    }
}

impl Multiply<'_> {
    #[inline(always)]
    fn run<S: Simd, const ROWS: usize, const VECTORS: usize>(self, simd: S) -> Vec<f64> {
        let Self { rows, thin: &ThinMatrix { ref panels, height, width, .. }, steps } = self;
        let length = steps.len();
        let block_width = VECTORS * S::F64_LANES;
        let lines = panels.aligned().as_chunks().0;
        let mut products = vec![0.0; rows.len() / length * width];
        for (group, products) in rows.chunks(ROWS * length).zip(products.chunks_mut(ROWS * width)) {
            // A short group repeats its last row, and a narrow block its last panel. The repeats are dropped below.
            let rows = from_fn(|row| &group[(row * length).min(group.len() - length)..][..length]);
            for first in (0..width).step_by(block_width) {
                let panel = |vector: usize| (first / LINE + vector * S::F64_LANES / LINE).min((width - 1) / LINE);
                let panels = from_fn(|vector| &lines[panel(vector) * height + steps.start..][..length]);
                let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
                for line in 0..length / LINE {
                    add_steps::<S, ROWS, VECTORS, LINE>(simd, &mut sums, rows, panels, line);
                }
                for step in length / LINE * LINE..length {
                    add_steps::<S, ROWS, VECTORS, 1>(simd, &mut sums, rows, panels, step);
                }
                let count = block_width.min(width - first);
                for (products, sums) in products.chunks_mut(width).zip(sums) {
                    products[first..][..count].copy_from_slice(&bytemuck::cast_slice(&sums)[..count]);
                }
            }
        }
        products
    }
}

/// Adds the terms in one chunk of `STEPS` scalars of each row. `panels` has the panel of each vector.
#[inline(always)]
fn add_steps<S: Simd, const ROWS: usize, const VECTORS: usize, const STEPS: usize>(
    simd: S,
    sums: &mut [[S::f64s; VECTORS]; ROWS],
    rows: [&[f64]; ROWS],
    panels: [&[[f64; LINE]]; VECTORS],
    chunk: usize,
) {
    for step in 0..STEPS {
        for row in 0..ROWS {
            let value = simd.splat_f64s(rows[row].as_chunks::<STEPS>().0[chunk][step]);
            for vector in 0..VECTORS {
                let factors = S::as_simd_f64s(&panels[vector].as_chunks::<STEPS>().0[chunk][step]).0;
                sums[row][vector] = simd.mul_add_e_f64s(value, factors[vector % factors.len()], sums[row][vector]);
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
                let length = 2 * LINE + 3;
                let rows = whole_numbers(height * length);
                let entries = whole_numbers(length * width);
                let thin = ThinMatrix::new(&entries, length, Field::Real, Field::Real);
                let found = arch.dispatch(Multiply { rows: &rows, thin: &thin, steps: 0..length });
                let entry = |at: usize| {
                    (0..length).map(|k| rows[at / width * length + k] * entries[k * width + at % width]).sum::<f64>()
                };
                assert!((0..height * width).map(entry).eq(found), "{arch:?} {height}x{width}");
            }
        }
    }
}
