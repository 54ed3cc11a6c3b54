//! One pass over a matrix that finds its largest moduli and, while each row is in cache, multiplies it by probes.

use std::sync::Mutex;

use super::bands::lock;
use super::{Effort, Error};
use crate::matrix::simd::{all_finite, sum_of_squares, vectorised};
use crate::matrix::thin::{ROWS_AT_ONCE, Thin};
use crate::matrix::{Buffer, Field, Source};

/// One row, as a visitor sees it.
pub(super) struct Row<'a> {
    pub index: usize,
    pub scalars: &'a [f64],
    /// Finite. What the visitor leaves here counts towards [`Scan::largest_in_columns`].
    pub moduli: &'a mut [f64],
    /// For the visitor to fill with what is to be probed. Empty in a pass without probes.
    pub probed: &'a mut [f64],
}

pub(super) struct Scan<T> {
    /// The visitor's answer for each row.
    pub answers: Vec<T>,
    pub largest_in_columns: Vec<f64>,
    /// Each probed row times the probes.
    pub products: Vec<f64>,
    /// The sum of the squares in each probed row.
    pub squares: Vec<f64>,
}

/// Refuses a matrix that is not finite, under its `name`.
pub(super) fn scan<T: Copy + Default + Send>(
    matrix: &dyn Source,
    name: &str,
    probes: Option<&Thin>,
    effort: Effort,
    visit: impl Fn(Row) -> T + Sync,
) -> Result<Scan<T>, Error> {
    let ([rows, cols], field, width) = (matrix.shape(), matrix.field(), matrix.width());
    let (probed_width, product_width, squares_width) = probes.map_or((0, 0, 0), |thin| (width, thin.output_width(), 1));
    let (mut answers, largest_in_columns) = (vec![T::default(); rows], Mutex::new(vec![0.0; cols]));
    let (mut products, mut squares) = (vec![0.0; rows * product_width], vec![0.0; rows * squares_width]);

    let mut rest = (&mut answers[..], &mut products[..], &mut squares[..]);
    let bands = matrix.bands(effort.threads).map_while(|band| {
        let answers = rest.0.split_off_mut(..band.len())?;
        let products = rest.1.split_off_mut(..band.len() * product_width)?;
        let squares = rest.2.split_off_mut(..band.len() * squares_width)?;
        Some((band, answers, products, squares))
    });
    effort.for_each(bands, |(band, answers, products, squares), scratch: &mut Buffer| {
        let loan = matrix.lend(band.start * width..band.end * width)?;
        let (probed, rest) = scratch
            .room::<f64>(ROWS_AT_ONCE.min(band.len()) * probed_width + 2 * cols)
            .split_at_mut(ROWS_AT_ONCE.min(band.len()) * probed_width);
        let (moduli, largest_in_band) = rest.split_at_mut(cols);
        largest_in_band.fill(0.0);

        for (first, group) in (0..).step_by(ROWS_AT_ONCE).zip(loan.scalars().chunks(ROWS_AT_ONCE * width)) {
            vectorised(
                #[inline(always)]
                || {
                    for (at, scalars) in (first..).zip(group.chunks(width)) {
                        if !fill_moduli(scalars, field, moduli) {
                            return Err(not_finite(name, band.start + at, moduli));
                        }
                        let probed = &mut probed[(at - first) * probed_width..][..probed_width];
                        answers[at] = visit(Row { index: band.start + at, scalars, moduli, probed });
                        raise(largest_in_band, moduli);
                        if let Some(squares) = squares.get_mut(at) {
                            *squares = sum_of_squares(probed);
                        }
                    }
                    Ok(())
                },
            )?;
            if let Some(probes) = probes {
                probes.multiply(&probed[..group.len()], &mut products[first * product_width..]);
            }
        }
        raise(&mut lock(&largest_in_columns), largest_in_band);
        Ok(())
    })?;
    let largest_in_columns = std::mem::take(&mut *lock(&largest_in_columns));
    Ok(Scan { answers, largest_in_columns, products, squares })
}

fn not_finite(name: &str, row: usize, moduli: &[f64]) -> Error {
    let (row, col) = (row + 1, moduli.iter().take_while(|modulus| modulus.is_finite()).count() + 1);
    Error::InvalidInput(format!("{name}: the entry at row {row}, column {col} is not finite"))
}

/// Returns whether all are finite.
#[inline(always)]
fn fill_moduli(scalars: &[f64], field: Field, moduli: &mut [f64]) -> bool {
    if field == Field::Real {
        moduli.iter_mut().zip(scalars).for_each(|(target, value)| *target = value.abs());
    } else {
        for (target, &[re, im]) in moduli.iter_mut().zip(scalars.as_chunks().0) {
            *target = modulus(re.abs(), im.abs());
        }
    }
    all_finite(moduli)
}

/// `hypot`, in a form that vectorises. NaN in either part gives NaN.
#[inline(always)]
fn modulus(re: f64, im: f64) -> f64 {
    let (large, small) = if re > im { (re, im) } else { (im, re) };
    let ratio = small / if large == 0.0 { 1.0 } else { large };
    // A subnormal modulus is rounded coarsely, so it is rounded up.
    let round_up = if small == 0.0 { 0.0 } else { f64::from_bits(1) };
    large * (1.0 + ratio * ratio).sqrt() + round_up
}

#[inline(always)]
fn raise(largest: &mut [f64], values: &[f64]) {
    for (largest, &value) in largest.iter_mut().zip(values) {
        *largest = if value > *largest { value } else { *largest };
    }
}

#[inline(always)]
pub(super) fn largest(moduli: &[f64]) -> f64 {
    let (chunks, rest) = moduli.as_chunks::<16>();
    let mut lanes = [0.0; 16];
    for chunk in chunks {
        raise(&mut lanes, chunk);
    }
    lanes.iter().chain(rest).copied().fold(0.0, f64::max)
}
