//! Turns the inputs into integers whose product cannot wrap around, as in Ozaki scheme II (arXiv 2504.08009).
//!
//! The inner dimension is balanced by powers of two. Then each row of A and each column of B is multiplied by the
//! largest power of two that leaves its norm below √bound after rounding, so by Cauchy–Schwarz every entry of the
//! product is below the bound. That rounding is the engine's only error. Whole numbers that fit are not rounded.
//!
//! A design with few moduli uses the exact factors instead of powers of two.

use std::borrow::Cow;
use std::sync::Mutex;

use super::design::Design;
use super::real_view::RealView;
use crate::coding::inputs::probes::SPAN;
use crate::coding::inputs::scaling::inverse;
use crate::coding::inputs::{self, by_scalar};
use crate::coding::tiling::reader::BandReader;
use crate::coding::{Effort, Error, Inputs, Secrets, Side, lock};
use crate::matrix::simd::{sum_of_squares, vectorised};
use crate::matrix::{Buffer, Source};

const EXPONENT: u64 = 0x7ff << 52;

/// One input's real view, scaled as it is read.
pub(super) struct Scaled<'a> {
    pub view: RealView<'a>,
    /// For each inner index of the view, as in [`Inputs`], or `None` to leave it as it is.
    balance: Option<Cow<'a, [f64]>>,
    /// What each row of A or column of B is divided by, before it is multiplied by `one`.
    scales: Cow<'a, [f64]>,
    one: f64,
    fills_room: bool,
}

/// The secrets that undo this scaling.
pub(super) fn find(design: &Design, inputs: &Inputs, stays_whole: bool, effort: Effort) -> Result<Secrets, Error> {
    let sides = Side::BOTH.map(|side| inputs.scaled(side));
    if stays_whole {
        return Ok(inputs.secrets.rescaled(sides.map(|side| vec![design.one(); side.scales.len()]), true));
    }
    Ok(inputs.secrets.rescaled([scales(design, sides[0], effort)?, scales(design, sides[1], effort)?], false))
}

/// The scales that bring each row of A or column of B within its room. `source` has their largest moduli.
pub(super) fn scales(design: &Design, source: inputs::Scaled, effort: Effort) -> Result<Vec<f64>, Error> {
    let room = design.room();
    // Dividing by the largest entry first keeps the squares from overflowing.
    let mut scales: Vec<_> = source.scales.iter().map(|&scale| nearest_power(scale)).collect();
    let normalised = Scaled::new(inputs::Scaled { scales: &scales, ..source }, design, 1.0);
    let squares = normalised.squares(effort)?;
    let per_scale = squares.len() / scales.len();
    let one = design.one();
    for (scale, squares) in scales.iter_mut().zip(squares.iter().step_by(per_scale)).filter(|(scale, _)| **scale > 0.0)
    {
        let least = squares.sqrt() * one / room;
        let factor = if design.fills_room() { least } else { power_above(least) };
        *scale = (*scale * factor).max(f64::MIN_POSITIVE);
    }
    Ok(scales)
}

impl<'a> Scaled<'a> {
    pub fn new(
        inputs::Scaled { matrix, side, balance, scales }: inputs::Scaled<'a>,
        design: &Design,
        one: f64,
    ) -> Self {
        let field = design.task.field;
        Self {
            view: RealView { matrix, side, field },
            balance: Some(by_scalar(balance, field)),
            scales: if side == Side::B { by_scalar(scales, field) } else { scales.into() },
            one,
            fills_room: design.fills_room(),
        }
    }

    pub fn left_as_it_is(self, is_exact: bool) -> Self {
        Self { balance: self.balance.filter(|_| !is_exact), ..self }
    }

    /// Scales `scalars`, which start at `[row, col]` of the view and stay in that row, through `finish`.
    #[inline(always)]
    pub fn read(&self, at: [usize; 2], scalars: &[f64], targets: &mut [f64], finish: impl Fn(f64) -> f64) {
        let entries = targets.iter_mut().zip(scalars);
        match self.fills_room {
            true => self.apply(at, entries, |root| [root; 2], inverse, finish),
            false => self.apply(at, entries, two_powers, inverse_power, finish),
        }
    }

    /// `two_factors` makes the balance from its square root.
    #[inline(always)]
    fn apply<'e>(
        &self,
        [row, col]: [usize; 2],
        entries: impl Iterator<Item = (&'e mut f64, &'e f64)>,
        two_factors: impl Fn(f64) -> [f64; 2],
        inverse: impl Fn(f64) -> f64,
        finish: impl Fn(f64) -> f64,
    ) {
        let one = self.one;
        match (&self.balance, self.view.side) {
            (None, _) => entries.for_each(|(target, &value)| *target = value),
            (Some(balance), Side::A) => {
                let factor = inverse(self.scales[row]);
                for ((target, value), &balance) in entries.zip(&balance[col..]) {
                    let [first, second] = two_factors(balance);
                    *target = finish(value * first * second * factor * one);
                }
            }
            (Some(balance), Side::B) => {
                let [first, second] = two_factors(balance[row]).map(&inverse);
                for ((target, value), &scale) in entries.zip(&self.scales[col..]) {
                    *target = finish(value * first * second * inverse(scale) * one);
                }
            }
        }
    }

    /// Of any row of A or column of B in the view, and at least 1.
    pub fn largest_norm(&self, effort: Effort) -> Result<f64, Error> {
        Ok(self.squares(effort)?.into_iter().fold(1.0, f64::max).sqrt())
    }

    /// The squared norm of each row of A or column of B in the view.
    fn squares(&self, effort: Effort) -> Result<Vec<f64>, Error> {
        let [rows, cols] = self.view.shape();
        let by_rows = self.view.side == Side::A;
        let reader = BandReader::new(&self.view, 0..rows, 0..cols, SPAN);
        let totals = Mutex::new(vec![0.0; self.scales.len()]);
        effort.for_each(reader.bands(), |band, [of_row, of_band]: &mut [Buffer; 2]| {
            let lines = if by_rows { band.rows.clone() } else { band.cols.clone() };
            let squares = of_band.room::<f64>(lines.len());
            squares.fill(0.0);
            reader.visit_band(&band, |group, scalars| {
                let scaled = of_row.room::<f64>(group.cols.len());
                vectorised(
                    #[inline(always)]
                    || {
                        for (row, scalars) in group.rows.clone().zip(scalars.chunks(group.cols.len())) {
                            self.read([row, group.cols.start], scalars, scaled, |value| value);
                            if by_rows {
                                squares[row - lines.start] += sum_of_squares(scaled);
                            } else {
                                let sums = squares[group.cols.start - lines.start..].iter_mut().zip(&*scaled);
                                sums.for_each(|(sum, value)| *sum += value * value);
                            }
                        }
                    },
                );
                Ok::<_, Error>(())
            })?;
            lock(&totals)[lines].iter_mut().zip(squares).for_each(|(total, more)| *total += *more);
            Ok(())
        })?;
        Ok(std::mem::take(&mut *lock(&totals)))
    }
}

/// The power of two that is nearest by ratio. Zero stays zero.
#[inline(always)]
pub(super) fn nearest_power(value: f64) -> f64 {
    let up_from_root_two = 2_f64.to_bits() - std::f64::consts::SQRT_2.to_bits();
    f64::from_bits((value.to_bits() + up_from_root_two) & EXPONENT)
}

/// The least power of two that is larger.
pub(super) fn power_above(value: f64) -> f64 {
    2.0 * f64::from_bits(value.to_bits() & EXPONENT)
}

/// Of a power of two, with zero for zero.
#[inline(always)]
fn inverse_power(power: f64) -> f64 {
    if power > 0.0 { f64::from_bits((2 * 1_f64.to_bits()).wrapping_sub(power.to_bits())) } else { 0.0 }
}

/// Two powers of two whose product is the one nearest to the square of `root`, which itself might overflow.
#[inline(always)]
fn two_powers(root: f64) -> [f64; 2] {
    let first = nearest_power(root);
    [first, nearest_power(root * (root * inverse_power(first)))]
}
