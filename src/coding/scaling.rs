//! Brings every entry to modulus at most 1, which the privacy guarantee needs, whatever the data's units.
//!
//! First the inner dimension is balanced, so that column k of A and row k of B have the same largest modulus. That
//! leaves AB unchanged. Then each row of A and each column of B is divided by its largest modulus, and the product is
//! multiplied back. Scales are as secret as the inputs.

use super::scan::{Row, largest, scan};
use super::{Effort, Error, Side};
use crate::matrix::thin::Thin;
use crate::matrix::{Field, Source};

/// A matrix whose entries are scaled as they are read.
pub(super) struct Scaled<'a> {
    pub matrix: &'a dyn Source,
    side: Side,
    /// The square root of the balancing factor of each inner index. The factor itself could overflow.
    balance: Vec<f64>,
    /// The largest balanced modulus in each row of A or column of B.
    pub scales: Vec<f64>,
    inverse_scales: Vec<f64>,
}

/// What the scaling passes learn on the way, in units of the largest scale on each side.
pub(super) struct Probed {
    /// The scaled A times the balanced B times the probes.
    pub product: Vec<f64>,
    /// The Frobenius norms of the balanced A and B.
    pub norms: [f64; 2],
}

/// Reads A, B, and A again. `probes` has a row in `field` for each column of B.
pub(super) fn scale<'a>(
    [a, b]: [&'a dyn Source; 2],
    probes: &[f64],
    field: Field,
    effort: Effort,
) -> Result<([Scaled<'a>; 2], Probed), Error> {
    let [inner, cols] = b.shape();
    let largest_in_a = scan(
        a,
        "A",
        None,
        effort,
        #[inline(always)]
        |_| (),
    )?
    .largest_in_columns;

    // B's column scales are not known until the end, so its rows are probed on scales of their own.
    let mut of_b = scan(
        b,
        "B",
        Some(&Thin::new(probes, cols, field, b.field())),
        effort,
        #[inline(always)]
        |Row { index, scalars, moduli, probed }| {
            let in_row = largest(moduli);
            let (in_a, in_b) = (largest_in_a[index].sqrt().sqrt(), in_row.sqrt().sqrt());
            let (of_a, of_b) = if in_a > 0.0 && in_b > 0.0 { (in_b / in_a, in_a / in_b) } else { (0.0, 0.0) };
            moduli.iter_mut().for_each(|modulus| *modulus = *modulus * of_b * of_b);
            let inverse = inverse(scale_for(in_row));
            probed.iter_mut().zip(scalars).for_each(|(target, value)| *target = value * inverse);
            [of_a, of_b, scale_for(in_row) * of_b * of_b]
        },
    )?;
    let [balance_a, balance_b] = [0, 1].map(|side| of_b.answers.iter().map(|row| row[side]).collect::<Vec<_>>());
    let b = Scaled::new(b, Side::B, balance_b, of_b.largest_in_columns)?;
    let unit = b.unit();
    let row_weights = of_b.answers.into_iter().map(|[_, _, scale]| scale * unit);
    let (product_width, mut b_squares) = (of_b.products.len() / inner, 0.0);
    for ((products, squares), weight) in of_b.products.chunks_mut(product_width).zip(of_b.squares).zip(row_weights) {
        products.iter_mut().for_each(|product| *product *= weight);
        b_squares += weight * weight * squares;
    }
    let b_times_probes = Thin::new(&of_b.products, inner, field, a.field());
    drop(of_b.products);

    let of_a = scan(
        a,
        "A",
        Some(&b_times_probes),
        effort,
        #[inline(always)]
        |Row { scalars, moduli, probed, .. }| {
            moduli.iter_mut().zip(&balance_a).for_each(|(modulus, factor)| *modulus = *modulus * factor * factor);
            let in_row = largest(moduli);
            scale_row_of_a(scalars, a.field(), &balance_a, inverse(scale_for(in_row)), probed);
            in_row
        },
    )?;
    let a = Scaled::new(a, Side::A, balance_a, of_a.answers)?;
    let unit = a.unit();
    let a_squares: f64 =
        a.scales.iter().zip(of_a.squares).map(|(scale, squares)| (scale * unit).powi(2) * squares).sum();
    Ok(([a, b], Probed { product: of_a.products, norms: [a_squares.sqrt(), b_squares.sqrt()] }))
}

#[inline(always)]
fn scale_row_of_a(scalars: &[f64], field: Field, balance: &[f64], inverse: f64, scaled: &mut [f64]) {
    let apply = |value: f64, factor: &f64| value * factor * factor * inverse;
    if field == Field::Real {
        for ((target, &value), factor) in scaled.iter_mut().zip(scalars).zip(balance) {
            *target = apply(value, factor);
        }
    } else {
        for ((target, &[re, im]), factor) in scaled.as_chunks_mut().0.iter_mut().zip(scalars.as_chunks().0).zip(balance)
        {
            *target = [apply(re, factor), apply(im, factor)];
        }
    }
}

impl<'a> Scaled<'a> {
    fn new(matrix: &'a dyn Source, side: Side, balance: Vec<f64>, mut scales: Vec<f64>) -> Result<Self, Error> {
        // A scale this large is also the size of an entry on the other side, so their product overflows.
        if scales.iter().any(|&scale| scale > 1e300) {
            return Err(Error::Overflow);
        }
        // Likewise, with every scale this small, every term of the product underflows to zero.
        if scales.iter().all(|&scale| scale < 1e-200) {
            scales.fill(0.0);
        }
        scales.iter_mut().for_each(|scale| *scale = scale_for(*scale));
        let inverse_scales = scales.iter().copied().map(inverse).collect();
        Ok(Self { matrix, side, balance, scales, inverse_scales })
    }

    /// The inverse of the largest scale.
    fn unit(&self) -> f64 {
        inverse(largest(&self.scales))
    }

    /// Scales `scalars`, which start at `[row, col]` and stay in that row. Each entry goes to `put` as its real and
    /// imaginary parts, with the next of `targets`.
    #[inline(always)]
    pub fn read<T>(
        &self,
        at: [usize; 2],
        scalars: &[f64],
        targets: impl Iterator<Item = T>,
        put: impl Fn(T, [f64; 2]),
    ) {
        match self.matrix.field() {
            Field::Real => self.apply(at, targets.zip(scalars.iter().map(|&re| [re, 0.0])), put),
            Field::Complex => self.apply(at, targets.zip(scalars.as_chunks().0.iter().copied()), put),
        }
    }

    #[inline(always)]
    fn apply<T>(
        &self,
        [row, col]: [usize; 2],
        entries: impl Iterator<Item = (T, [f64; 2])>,
        put: impl Fn(T, [f64; 2]),
    ) {
        let scaled = |[re, im]: [f64; 2], balance: f64, inverse: f64| {
            [re * balance * balance * inverse, im * balance * balance * inverse]
        };
        if self.side == Side::A {
            let inverse = self.inverse_scales[row];
            for ((target, entry), &balance) in entries.zip(&self.balance[col..]) {
                put(target, scaled(entry, balance, inverse));
            }
        } else {
            let balance = self.balance[row];
            for ((target, entry), &inverse) in entries.zip(&self.inverse_scales[col..]) {
                put(target, scaled(entry, balance, inverse));
            }
        }
    }
}

/// Subnormal moduli are inexact and have no finite inverse, so they get a larger scale than they need.
#[inline(always)]
fn scale_for(largest_modulus: f64) -> f64 {
    if largest_modulus > 0.0 { largest_modulus.max(4.0 * f64::MIN_POSITIVE) } else { 0.0 }
}

#[inline(always)]
fn inverse(scale: f64) -> f64 {
    if scale > 0.0 { scale.recip() } else { 0.0 }
}
