//! Brings every entry of a job to modulus at most 1, which the privacy guarantee needs, whatever the data's units.
//!
//! First the inner dimension is [balanced](super::balance). Then each row of A and each column of B is divided by its
//! largest modulus, and the product is multiplied back. Scales are as secret as the inputs.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Mutex;

use super::balance::{self, Columns, Shrinking};
use super::probes::{FoldedShape, Sums, depths};
use super::scan::{ColumnMaxima, Row, Totals, largest, scan};
use crate::coding::tiling::grid::Band;
use crate::coding::tiling::reader::BandReader;
use crate::coding::{Effort, Error, Side, lock};
use crate::matrix::simd::vectorised;
use crate::matrix::thin::ThinMatrix;
use crate::matrix::{Field, Source};

/// A larger scale means that a term of the product overflows.
pub(crate) const MAX_SCALE: f64 = 1e300;
/// If the geometric mean of the two sides' largest scales is below this, every term of the product underflows to zero.
const MIN_SCALE: f64 = 1e-200;
/// The least scale that is not zero.
const LEAST_SCALE: f64 = 4.0 * f64::MIN_POSITIVE;
/// Shrinking is kept only if it makes the error of some entry this many times smaller.
pub(super) const WORTHWHILE_GAIN: f64 = 4.0;

/// The factors, and what is learnt on the way. Each balanced side has its largest scale as its unit.
pub(crate) struct Scaling<'a> {
    /// For each inner index, the square root of what multiplies A and divides B.
    pub balance: Vec<f64>,
    /// The largest balanced modulus in each row of A, and in each column of B.
    pub scales: [Vec<f64>; 2],
    /// The folded AB times the probes.
    pub expected: Sums,
    /// The squared Frobenius norms of A and B.
    pub squares: [f64; 2],
    /// The sum of |aᵢₖbₖⱼ|² over all terms.
    pub term_squares: f64,
    /// The largest modulus in each row of A and column of B, as they were given.
    unbalanced: [Vec<f64>; 2],
    /// The units so far.
    units: [f64; 2],
    sides: [&'a dyn Source; 2],
    field: Field,
    fold: FoldedShape,
    effort: Effort,
    probes: ThinMatrix,
}

/// Some rows of the balanced B.
struct ProbedRows {
    /// Their products with the probes of each block.
    products: Vec<Sums>,
    /// Their squared norms.
    squares: Vec<f64>,
}

impl<'a> Scaling<'a> {
    /// Reads A, B, and A again. If B's rows are longer than the fold's span, it is read twice too. If a row of A or a
    /// column of B stands out, all that is repeated with shrinking.
    pub fn find(sides: [&'a dyn Source; 2], probes: &[f64], fold: FoldedShape) -> Result<Self, Error> {
        let plain = Self::with_shrinking(sides, probes, fold, &Default::default())?;
        let shrinking = plain.unbalanced.each_ref().map(|largest| Shrinking::of(largest));
        if !shrinking.iter().any(Shrinking::is_needed) {
            return Ok(plain);
        }
        // What looks like outliers may be a sparse column in other units, which the plain balance has already undone.
        let shrunk = Self::with_shrinking(sides, probes, fold, &shrinking)?;
        Ok(if shrunk.best_gain_over(&plain) > WORTHWHILE_GAIN { shrunk } else { plain })
    }

    fn with_shrinking(
        [a, b]: [&'a dyn Source; 2],
        probes: &[f64],
        fold: FoldedShape,
        [of_a, of_b]: &[Shrinking; 2],
    ) -> Result<Self, Error> {
        let field = a.field().max(b.field());
        let probes = ThinMatrix::new(probes, fold.folded()[1], field, b.field());
        let mut scaling = Self {
            balance: Vec::with_capacity(a.shape()[1]),
            scales: fold.shape.map(|length| vec![0.0; length]),
            expected: fold.sums(&probes),
            squares: [0.0; 2],
            term_squares: 0.0,
            unbalanced: fold.shape.map(|length| vec![0.0; length]),
            units: [LEAST_SCALE; 2],
            sides: [a, b],
            field,
            fold,
            effort: Effort::default(),
            probes,
        };
        for depth in depths(a.shape(), fold.span) {
            let columns =
                Columns::measure(a, depth.clone(), of_a, &mut scaling.unbalanced[0], fold.span, scaling.effort)?;
            let rows_of_b = scaling.probe_b(&depth, &columns.shrunk, of_b)?;
            scaling.probe_a(&depth, &columns.given, rows_of_b)?;
        }
        if scaling.units[0].sqrt() * scaling.units[1].sqrt() < MIN_SCALE {
            scaling.scales.iter_mut().for_each(|scales| scales.fill(0.0));
            Side::BOTH.into_iter().for_each(|side| scaling.restate(side, 0.0));
        }
        scaling.scales.iter_mut().flatten().for_each(|scale| *scale = scale_for(*scale));
        Ok(scaling)
    }

    /// The most by which any entry's error is smaller here. It is proportional to its row's and its column's scales.
    fn best_gain_over(&self, other: &Self) -> f64 {
        let best_gain = |(ours, theirs): (&Vec<f64>, &Vec<f64>)| {
            ours.iter().zip(theirs).map(|(&ours, theirs)| theirs * inverse(ours)).fold(0.0, f64::max)
        };
        self.scales.iter().zip(&other.scales).map(best_gain).product()
    }

    fn reader(&self, side: Side, rows: Range<usize>, cols: Range<usize>) -> BandReader<'a> {
        BandReader::new(self.sides[side as usize], rows, cols, self.fold.span)
    }

    /// A pass of its own for the largest modulus in each of these rows of B.
    fn measure_b(&self, reader: &BandReader, shrinking: &Shrinking) -> Result<Vec<Totals>, Error> {
        let largest_shrunk = |row: Row| {
            shrinking.apply_to_columns(row.cols, row.moduli);
            largest(row.moduli)
        };
        scan(self.effort, reader, Side::B, ColumnMaxima::default(), largest_shrunk, None)
    }

    /// Balances these rows of B against the largest moduli in A's columns, and probes them.
    fn probe_b(&mut self, depth: &Range<usize>, in_a: &[f64], shrinking: &Shrinking) -> Result<ProbedRows, Error> {
        let fold = self.fold;
        let reader = self.reader(Side::B, depth.clone(), 0..fold.shape[1]);
        let long_rows = (fold.pieces() > 1).then(|| self.measure_b(&reader, &Shrinking::default())).transpose()?;
        let shrunk_rows = shrinking.is_needed().then(|| self.measure_b(&reader, shrinking)).transpose()?;
        let balance_of = |index: usize, in_row: f64| {
            balance::between(in_a[index], shrunk_rows.as_ref().map_or(in_row, |rows| rows[index].largest))
        };
        let width = fold.pieces() * self.probes.output_width();
        let mut products: Vec<_> = fold.blocks().map(|_| Sums::zeros(depth.len(), width)).collect();
        // The largest scale is not known until the end, so the rows are probed on scales of their own.
        let rows = scan(
            self.effort,
            &reader,
            Side::B,
            ColumnMaxima { given: &mut self.unbalanced[1], visited: &mut self.scales[1] },
            #[inline(always)]
            |Row { index, scalars, moduli, probed, .. }| {
                let in_row = if let Some(rows) = &long_rows { rows[index].largest } else { largest(moduli) };
                let factor = inverse(balance_of(index, in_row));
                let own_unit = inverse(scale_for(in_row));
                moduli.iter_mut().for_each(|modulus| *modulus = *modulus * factor * factor);
                probed.iter_mut().zip(scalars).for_each(|(target, value)| *target = value * own_unit);
                in_row
            },
            Some(&|Band { rows, cols }, probed| {
                for (block, products) in products.iter().enumerate() {
                    products.add([rows.start, cols.start / fold.span], probed, &self.probes, fold.part(block, cols));
                }
            }),
        )?;

        self.raise_unit(Side::B, largest(&self.scales[1]))?;
        let mut squares = Vec::with_capacity(rows.len());
        for (index, row) in rows.iter().enumerate() {
            let balance = balance_of(index, row.largest);
            let weight = scale_for(row.largest) * inverse(balance) * inverse(balance) / self.units[1];
            for products in &mut products {
                products.values()[index * width..][..width].iter_mut().for_each(|product| *product *= weight);
            }
            squares.push(weight * weight * row.squares);
            self.balance.push(balance);
        }
        self.squares[1] += squares.iter().sum::<f64>();
        Ok(ProbedRows { products, squares })
    }

    /// Takes these columns of A, now balanced, into the rows' scales and the expected product.
    fn probe_a(&mut self, depth: &Range<usize>, in_columns: &[f64], of_b: ProbedRows) -> Result<(), Error> {
        let balanced = in_columns.iter().zip(&self.balance[depth.clone()]).map(|(modulus, root)| modulus * root * root);
        self.raise_unit(Side::A, balanced.fold(0.0, f64::max))?;

        let field = self.sides[0].field();
        let unit = self.units[0].recip();
        let balance = &self.balance[depth.clone()];
        let factors = by_scalar(balance, field);
        let squares_of_b = by_scalar(&of_b.squares, field);
        let term_squares = Mutex::new(0.0);
        for (block, products) in self.fold.blocks().zip(of_b.products) {
            let thin = ThinMatrix::new(&products.into_values(), depth.len(), self.field, field);
            let rows = scan(
                self.effort,
                &self.reader(Side::A, block.clone(), depth.clone()),
                Side::A,
                ColumnMaxima::default(),
                #[inline(always)]
                |Row { cols, scalars, moduli, probed, .. }| {
                    let factors = &factors[cols.start * field.parts()..];
                    for ((target, value), factor) in probed.iter_mut().zip(scalars).zip(factors) {
                        *target = value * factor * factor * unit;
                    }
                    for (modulus, factor) in moduli.iter_mut().zip(&balance[cols]) {
                        *modulus = *modulus * factor * factor;
                    }
                    largest(moduli)
                },
                Some(&|Band { rows, cols }, probed| {
                    self.expected.add([rows.start, 0], probed, &thin, cols.clone());
                    let weights = &squares_of_b[cols.start * field.parts()..cols.end * field.parts()];
                    let sum = weighted_squares(probed, weights);
                    *lock(&term_squares) += sum;
                }),
            )?;
            for (scale, row) in self.scales[0][block].iter_mut().zip(rows) {
                *scale = scale.max(row.largest);
                self.squares[0] += row.squares;
            }
        }
        self.term_squares += *lock(&term_squares);
        Ok(())
    }

    /// Makes `scale` this side's unit, if it is the largest so far.
    fn raise_unit(&mut self, side: Side, scale: f64) -> Result<(), Error> {
        if scale > MAX_SCALE {
            return Err(Error::Overflow);
        }
        let old = self.units[side as usize];
        let new = old.max(scale);
        self.restate(side, old / new);
        self.units[side as usize] = new;
        Ok(())
    }

    /// Restates the sums for this side multiplied by `factor`.
    fn restate(&mut self, side: Side, factor: f64) {
        self.expected.values().iter_mut().for_each(|sum| *sum *= factor);
        self.squares[side as usize] *= factor * factor;
        self.term_squares *= factor * factor;
    }
}

/// The sum of the squares of these rows, with a weight for each column.
fn weighted_squares(rows: &[f64], weights: &[f64]) -> f64 {
    let (weight_chunks, weight_rest) = weights.as_chunks::<16>();
    vectorised(
        #[inline(always)]
        || {
            let mut sums = [0.0; 16];
            let mut sum_of_rest = 0.0;
            for row in rows.chunks(weights.len()) {
                let (chunks, rest) = row.as_chunks::<16>();
                for (chunk, weights) in chunks.iter().zip(weight_chunks) {
                    for lane in 0..16 {
                        sums[lane] += chunk[lane] * chunk[lane] * weights[lane];
                    }
                }
                sum_of_rest += rest.iter().zip(weight_rest).map(|(value, weight)| value * value * weight).sum::<f64>();
            }
            sums.iter().sum::<f64>() + sum_of_rest
        },
    )
}

/// A factor for each scalar of a row, from one for each entry. Loops that use these need no shuffles.
pub(crate) fn by_scalar(factors: &[f64], field: Field) -> Cow<'_, [f64]> {
    match field {
        Field::Real => factors.into(),
        Field::Complex => factors.iter().flat_map(|&factor| [factor; 2]).collect(),
    }
}

/// Subnormal moduli are inexact and have no finite inverse, so they get a larger scale than they need.
#[inline(always)]
pub(crate) fn scale_for(largest_modulus: f64) -> f64 {
    if largest_modulus > 0.0 { largest_modulus.max(LEAST_SCALE) } else { 0.0 }
}

#[inline(always)]
pub(crate) fn inverse(scale: f64) -> f64 {
    if scale > 0.0 { scale.recip() } else { 0.0 }
}
