//! Whole numbers, which are encoded without rounding when their product cannot wrap around.
//!
//! A stored A must also suit a B of fractions, in other units. So its small columns are *lifted*: multiplied by powers
//! of two, which leaves them whole. B's rows are divided by the same, and a whole B is then multiplied by the largest
//! lift, to stay whole too. That uses up room, so lifts stop where an exact product could be lost.

use super::design::Design;
use super::scaling::{Scaled, nearest_power, power_above};
use crate::coding::engine::{WholeA, WholeB};
use crate::coding::inputs::balance::Columns;
use crate::coding::inputs::scaling::inverse;
use crate::coding::inputs::scan::largest;
use crate::coding::{Effort, Error, Inputs, Side, inputs};
use crate::matrix::Source;

/// Larger integers are too large to take residues of.
const LARGEST_NORM: f64 = (1_u64 << 62) as f64;
/// Lifting keeps a product exact if none of its terms is larger than this.
const LARGEST_TERM: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// Whether a job's whole numbers can be left as they are.
pub(super) fn job_fits(design: &Design, inputs: &Inputs, effort: Effort) -> Result<bool, Error> {
    let norm = |side| Scaled::new(inputs.scaled(side), design, 1.0).left_as_it_is(true).largest_norm(effort);
    let of_a = norm(Side::A)?;
    Ok(fits(design, of_a, 1.0) && fits(design, norm(Side::B)?, of_a))
}

pub(super) fn stored_a(
    design: &Design,
    a: &dyn Source,
    columns: &Columns,
    effort: Effort,
) -> Result<Option<WholeA>, Error> {
    let balance: Vec<_> = lifts(design, columns).into_iter().map(f64::sqrt).collect();
    let lifted = inputs::Scaled { matrix: a, side: Side::A, balance: &balance, scales: &vec![1.0; a.shape()[0]] };
    let norm = Scaled::new(lifted, design, 1.0).largest_norm(effort)?;
    Ok(suits_any_scaled_b(design, norm).then(|| WholeA { balance, norm, scale: design.one() }))
}

/// `b` has the balance of a [`WholeA`] with this norm.
pub(super) fn stored_b(
    design: &Design,
    b: inputs::Scaled,
    norm_of_a: f64,
    effort: Effort,
) -> Result<Option<WholeB>, Error> {
    let largest_lift = nearest_power(largest(b.balance).powi(2)).max(1.0);
    let scales = vec![largest_lift.recip(); b.scales.len()];
    let norm = Scaled::new(inputs::Scaled { scales: &scales, ..b }, design, 1.0).largest_norm(effort)?;
    Ok(fits(design, norm, norm_of_a).then(|| WholeB { scale: design.one() / largest_lift }))
}

/// The power of two for each column, or zero for a column of zeros.
fn lifts(design: &Design, columns: &Columns) -> Vec<f64> {
    let top = largest(&columns.shrunk);
    let wanted = |&modulus: &f64| if modulus > 0.0 { power_above(top / modulus) / 2.0 } else { 0.0 };
    let mut lifts: Vec<_> = columns.shrunk.iter().map(wanted).collect();
    // With exact factors, a lift would be the square of its rounded root, and so not whole.
    let mut limit = if design.fills_room() { 1.0 } else { largest(&lifts).min(LARGEST_NORM) };
    loop {
        lifts.iter_mut().for_each(|lift| *lift = lift.min(limit));
        if limit <= 1.0 || keeps_exact_products(design, &lifts, &columns.given) {
            return lifts;
        }
        limit /= 2.0;
    }
}

/// Whether every whole B would still fit whose terms with A are at most [`LARGEST_TERM`].
fn keeps_exact_products(design: &Design, lifts: &[f64], largest_in_columns: &[f64]) -> bool {
    let lifted = || lifts.iter().zip(largest_in_columns).map(|(lift, modulus)| lift * modulus);
    let norm_of_a = lifted().map(|modulus| modulus * modulus).sum::<f64>().sqrt();
    let norm_of_inverses = lifted().map(|modulus| inverse(modulus).powi(2)).sum::<f64>().sqrt();
    let norm_of_b = LARGEST_TERM * largest(lifts) * norm_of_inverses;
    suits_any_scaled_b(design, norm_of_a) && fits(design, norm_of_b, norm_of_a)
}

fn suits_any_scaled_b(design: &Design, norm_of_a: f64) -> bool {
    fits(design, norm_of_a, design.bound().sqrt())
}

/// By Cauchy–Schwarz, no entry of the product is larger than the product of the norms.
fn fits(design: &Design, norm: f64, partner_norm: f64) -> bool {
    norm < LARGEST_NORM && norm * partner_norm < design.bound()
}
