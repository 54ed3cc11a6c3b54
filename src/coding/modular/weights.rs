//! The weights that encode and decode modulo one prime. Share i is a polynomial's value at the point i + 1.
//!
//! MatDot, GASP and A3S keep the exponents of their complex schemes, and decode by interpolation. DFT needs roots of
//! unity, which these fields lack, so it uses the dual code. Noise takes the exponents 0 … X − 1 on both sides, and data
//! those that follow. Summing the N = M + 2X results with the weights wᵢ = 1/∏(xᵢ − xⱼ) then cancels every term below the
//! degree N − 1, and so all that hold noise. What is left pairs A's block m with B's block m′ by
//! G[m, m′] = Σ wᵢ·xᵢ^(2X + m + m′), so B's blocks are mixed by G⁻¹ first.

use super::field::Prime;
use crate::coding::scheme::Code;
use crate::coding::{Scheme, Side};

fn point(share: usize) -> u8 {
    share as u8 + 1
}

/// For each share, the weights of the side's blocks and then of its X noise blocks.
pub(super) fn encoding(code: &Code, side: Side, prime: Prime) -> Vec<Vec<u8>> {
    let blocks = code.blocks[side as usize];
    let colluding = code.colluding as i64;
    let exponents: Vec<i64> = match code.scheme {
        Scheme::Dft => (colluding..).take(blocks).chain(0..colluding).collect(),
        _ => code.exponents()[side as usize].all().collect(),
    };
    let powers = |share| exponents.iter().map(|&exponent| prime.power(point(share), exponent)).collect();
    let mut weights: Vec<Vec<u8>> = (0..code.shares).map(powers).collect();
    if code.scheme == Scheme::Dft && side == Side::B {
        let pairing = pairing(code, prime);
        weights.iter_mut().for_each(|weights| unpair(&pairing, prime, &mut weights[..blocks]));
    }
    weights
}

/// G[m, m′] is entry m + m′ − (M − 1) of this, whose first is 1. Above that antidiagonal G is zero.
fn pairing(code: &Code, prime: Prime) -> Vec<u8> {
    let weights = leading_weights(&Vec::from_iter(0..code.shares), prime);
    let moment = |degree: usize| {
        prime.sum((0..code.shares).map(|share| prime.times(weights[share], prime.power(point(share), degree as i64))))
    };
    (code.shares - 1..).take(code.blocks[1]).map(moment).collect()
}

/// Multiplies a vector by G⁻¹, by substitution.
fn unpair(pairing: &[u8], prime: Prime, vector: &mut [u8]) {
    for row in 0..vector.len() {
        let known = prime.sum((0..row).map(|earlier| prime.times(pairing[row - earlier], vector[earlier])));
        vector[row] = prime.minus(vector[row], known);
    }
    vector.reverse();
}

/// wᵢ, which picks out the leading coefficient of the polynomial through these shares' points.
fn leading_weights(shares: &[usize], prime: Prime) -> Vec<u8> {
    let gaps = |own: usize| {
        shares.iter().filter(move |&&other| other != own).map(move |&other| prime.minus(point(own), point(other)))
    };
    shares.iter().map(|&own| prime.inverse(prime.product(gaps(own)))).collect()
}

/// For each block of the product, row by row, the weights of the results of exactly R shares.
pub(super) fn decoding(code: &Code, shares: &[usize], prime: Prime) -> Vec<Vec<u8>> {
    let leading = leading_weights(shares, prime);
    if code.scheme == Scheme::Dft {
        return vec![leading];
    }
    let [a, b] = &code.exponents();
    let lowest: i64 = [a, b].map(|side| side.all().min().unwrap_or(0)).iter().sum();
    let wanted: Vec<i64> = match code.scheme.cuts_inner() {
        true => vec![0],
        false => a.data.iter().flat_map(|left| b.data.iter().map(move |right| left + right)).collect(),
    };
    // The product is z^lowest times a polynomial of degree below R. Each share's Lagrange polynomial for that is
    // ∏(z − xⱼ) over all the points, divided by its own factor.
    let mut vanishing = vec![1];
    for &share in shares {
        vanishing.push(0);
        for at in (1..vanishing.len()).rev() {
            vanishing[at] = prime.minus(vanishing[at], prime.times(point(share), vanishing[at - 1]));
        }
    }
    let weight = |exponent: i64, share: usize, leading: u8| {
        let from_the_top = &vanishing[..shares.len() - (exponent - lowest) as usize];
        let coefficient = from_the_top.iter().fold(0, |sum, &term| prime.sum([prime.times(sum, point(share)), term]));
        prime.product([coefficient, leading, prime.power(point(share), -lowest)])
    };
    let weights =
        |exponent| shares.iter().zip(&leading).map(|(&share, &leading)| weight(exponent, share, leading)).collect();
    wanted.into_iter().map(weights).collect()
}
