//! The rule that balances the inner dimension, for jobs and stored matrices alike.
//!
//! Column k of A is multiplied by what row k of B is divided by, which leaves AB unchanged. The factor comes from their
//! largest moduli, so one outlier would shrink its whole column to nothing in every other row. So the rows of A, and
//! the columns of B, that stand above their median are first [shrunk](Shrinking) down to it. Shrinking only decides the
//! balance: no entry is changed by it. Scaling every row first, as LAPACK's `geequ` does, would lose a Vandermonde matrix.

use std::ops::Range;

use super::scan::{ColumnMaxima, Row, largest, scan};
use crate::coding::tiling::grid::cut;
use crate::coding::tiling::reader::BandReader;
use crate::coding::{Effort, Error, Side};
use crate::matrix::Source;

/// Shrinking costs another pass, so it waits for a line whose binary exponent is this far above the median.
pub(super) const STANDS_OUT: usize = 3;
/// No line is shrunk by more than this power of two. A balanced entry then overflows only if a term of AB does.
pub(super) const MOST_SHRINKING: usize = 960;

/// A power of two for each row of A or column of B, which brings it down to the median. The default shrinks nothing.
#[derive(Default)]
pub(crate) struct Shrinking {
    factors: Vec<f64>,
}

impl Shrinking {
    /// From the largest modulus in each line. The median is the upper one, among the lines that are not zero.
    pub fn of(largest_in_lines: &[f64]) -> Self {
        let mut counts = [0_usize; 1 << 11];
        for &modulus in largest_in_lines.iter().filter(|&&modulus| modulus > 0.0) {
            counts[exponent(modulus)] += 1;
        }
        let half = counts.iter().sum::<usize>() / 2;
        let mut counted = 0;
        let median = counts.iter().position(|count| {
            counted += count;
            counted > half
        });
        let Some(median) = median.filter(|median| exponent(largest(largest_in_lines)) >= median + STANDS_OUT) else {
            return Self::default();
        };
        let factor = |&modulus: &f64| 0.5_f64.powi(exponent(modulus).saturating_sub(median).min(MOST_SHRINKING) as i32);
        Self { factors: largest_in_lines.iter().map(factor).collect() }
    }

    pub fn is_needed(&self) -> bool {
        !self.factors.is_empty()
    }

    /// Shrinks the moduli of one row of A.
    #[inline(always)]
    fn apply_to_row(&self, row: usize, moduli: &mut [f64]) {
        if let Some(&factor) = self.factors.get(row) {
            moduli.iter_mut().for_each(|modulus| *modulus = shrunk(*modulus, factor));
        }
    }

    /// Shrinks the moduli in these columns of one row of B.
    #[inline(always)]
    pub fn apply_to_columns(&self, cols: Range<usize>, moduli: &mut [f64]) {
        for (modulus, &factor) in moduli.iter_mut().zip(self.factors.get(cols).unwrap_or_default()) {
            *modulus = shrunk(*modulus, factor);
        }
    }
}

/// The largest modulus in each of some columns of A.
pub(crate) struct Columns {
    pub given: Vec<f64>,
    /// With the rows shrunk. The balance comes from these.
    pub shrunk: Vec<f64>,
}

impl Columns {
    /// Of a whole matrix. It is read once, and again if a row stands out.
    pub fn of(a: &dyn Source, span: usize, effort: Effort) -> Result<Self, Error> {
        let [rows, inner] = a.shape();
        let mut largest_in_rows = vec![0.0; rows];
        let columns = Self::measure(a, 0..inner, &Shrinking::default(), &mut largest_in_rows, span, effort)?;
        let shrinking = Shrinking::of(&largest_in_rows);
        if !shrinking.is_needed() {
            return Ok(columns);
        }
        Self::measure(a, 0..inner, &shrinking, &mut largest_in_rows, span, effort)
    }

    /// One pass over these columns, which also raises `largest_in_rows`. Refuses a matrix that is not finite.
    pub fn measure(
        a: &dyn Source,
        cols: Range<usize>,
        shrinking: &Shrinking,
        largest_in_rows: &mut [f64],
        span: usize,
        effort: Effort,
    ) -> Result<Self, Error> {
        let mut shrunk = vec![0.0; cols.len()];
        let mut given = if shrinking.is_needed() { shrunk.clone() } else { Vec::new() };
        for block in cut(0..a.shape()[0], span) {
            let rows = scan(
                effort,
                &BandReader::new(a, block.clone(), cols.clone(), span),
                Side::A,
                ColumnMaxima { given: &mut given, visited: &mut shrunk },
                #[inline(always)]
                |Row { index, moduli, .. }| {
                    let in_row = largest(moduli);
                    shrinking.apply_to_row(block.start + index, moduli);
                    in_row
                },
                None,
            )?;
            for (largest, row) in largest_in_rows[block].iter_mut().zip(rows) {
                *largest = largest.max(row.largest);
            }
        }
        Ok(Self { given: if shrinking.is_needed() { given } else { shrunk.clone() }, shrunk })
    }
}

/// The square root of the factor that gives a column of A and a row of B the same largest modulus. The factor itself
/// could overflow. If either side is zero, both become zero.
#[inline(always)]
pub(crate) fn between(in_a: f64, in_b: f64) -> f64 {
    if in_a > 0.0 { in_b.sqrt().sqrt() / in_a.sqrt().sqrt() } else { 0.0 }
}

/// The same while B is unknown: the column's largest modulus becomes 1.
pub(crate) fn alone(in_a: f64) -> f64 {
    if in_a > 0.0 { in_a.sqrt().recip() } else { 0.0 }
}

/// What is not zero never underflows to zero, which would drop its terms from the product.
#[inline(always)]
fn shrunk(modulus: f64, factor: f64) -> f64 {
    (modulus * factor).max(modulus.min(f64::MIN_POSITIVE))
}

/// The biased binary exponent.
fn exponent(modulus: f64) -> usize {
    (modulus.to_bits() >> (f64::MANTISSA_DIGITS - 1)) as usize
}
