//! The exponent table: all that tells one scheme from another.
//!
//! Share i of a matrix is the sum of its blocks and X noise blocks, each times ω^(i·exponent), with ω = exp(2πi/N).
//! The product of the two shares is then a polynomial in ω^i, and blocks of AB are among its coefficients.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::matrix::Field;

/// The largest N.
pub(crate) const MAX_SHARES: usize = 256;

/// One of the two factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The left factor.
    A,
    /// The right factor.
    B,
}

impl Side {
    pub(crate) const BOTH: [Self; 2] = [Self::A, Self::B];
}

/// A way to cut, hide and decode the matrices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scheme {
    /// Cuts the inner dimension into M parts. Needs the fewest workers, and every one of them.
    Dft,
    /// Cuts the inner dimension into M parts, and tolerates stragglers.
    Matdot,
    /// Cuts the rows into K parts and the columns into L, and tolerates stragglers.
    Gasp,
    /// Cuts as GASP does, and needs fewer workers when X is small.
    A3s,
    /// Cuts as GASP does. Complex only, and never the cheapest: it is here for comparison.
    ChangTandon,
}

display_as_serialized!(Scheme);

impl Scheme {
    pub(crate) fn cuts_inner(self) -> bool {
        matches!(self, Self::Dft | Self::Matdot)
    }
}

/// The exponents of one matrix's blocks and of its noise.
#[derive(Clone, Debug)]
pub(crate) struct Exponents {
    pub data: Vec<i64>,
    pub noise: Vec<i64>,
}

impl Exponents {
    pub fn all(&self) -> impl Iterator<Item = i64> + '_ {
        self.data.iter().chain(&self.noise).copied()
    }
}

/// A scheme with all its parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Code {
    pub scheme: Scheme,
    pub field: Field,
    /// Blocks of A and of B: `[M, M]` or `[K, L]`.
    pub blocks: [usize; 2],
    pub colluding: usize,
    pub threshold: usize,
    pub shares: usize,
}

impl Code {
    /// Fails with what is wrong with the parameters.
    pub fn new(
        scheme: Scheme,
        field: Field,
        partitions: &[usize],
        colluding: usize,
        stragglers: usize,
    ) -> Result<Self, String> {
        let require = |condition: bool, complaint: &str| if condition { Ok(()) } else { Err(complaint.to_owned()) };
        let blocks = match (scheme.cuts_inner(), partitions) {
            (true, &[m]) => [m, m],
            (false, &[k, l]) => [k, l],
            (true, _) => return Err(format!("{scheme} takes one number of partitions, [M]")),
            (false, _) => return Err(format!("{scheme} takes two numbers of partitions, [K, L]")),
        };
        require(!blocks.contains(&0), "partitions must be at least 1")?;
        require(colluding >= 1, "colluding must be at least 1")?;
        require(scheme != Scheme::Dft || stragglers == 0, "dft tolerates no stragglers; matdot does")?;
        require(scheme != Scheme::ChangTandon || field == Field::Complex, "chang-tandon needs field complex")?;
        let too_many = &format!("these partitions, colluding and stragglers need more than {MAX_SHARES} shares");
        require(blocks.iter().chain([&colluding, &stragglers]).all(|&count| count <= MAX_SHARES), too_many)?;

        let threshold = threshold(scheme, field, blocks, colluding);
        let mut shares = threshold + stragglers;
        // B's noise exponents are K + X apart. If that step shares a factor with N, two workers can cancel the noise.
        while scheme == Scheme::ChangTandon && colluding > 1 && gcd(shares, blocks[0] + colluding) != 1 {
            shares += 1;
        }
        require(shares <= MAX_SHARES, too_many)?;
        Ok(Self { scheme, field, blocks, colluding, threshold, shares })
    }

    pub fn partitions(&self) -> Vec<usize> {
        self.blocks[..if self.scheme.cuts_inner() { 1 } else { 2 }].to_vec()
    }

    pub fn stragglers(&self) -> usize {
        self.shares - self.threshold
    }

    /// Cells down and across, when a side is cut into `count`.
    pub fn along_cut(&self, side: Side, count: usize) -> [usize; 2] {
        let cuts_columns = self.scheme.cuts_inner() == (side == Side::A);
        if cuts_columns { [1, count] } else { [count, 1] }
    }

    /// The exponents of A and of B.
    pub(crate) fn exponents(&self) -> [Exponents; 2] {
        let [k, l] = self.blocks.map(|count| count as i64);
        let x = self.colluding as i64;
        let real = self.field == Field::Real;
        // Each list is an arithmetic progression, given here as (first, step).
        let [a_data, a_noise, b_data, b_noise] = match self.scheme {
            Scheme::Dft | Scheme::Matdot => [(0, 1), (k, 1), (0, -1), (1, 1)],
            Scheme::Gasp if real => [(k * l + 2 * x - 1, 1), (0, 1), (k + x - 1, k), (0, 1)],
            Scheme::Gasp => [(k * (l - 1) + x, 1), (0, 1), (k + x - 1, k), (0, 1)],
            Scheme::A3s if real => [(0, 1), (k, 1), (0, k + x), ((k + x) * l, 1)],
            Scheme::A3s => [(0, 1), (k, 1), (0, k + x), ((k + x) * (l - 1) + k, 1)],
            Scheme::ChangTandon => [(0, 1), (k, 1), (0, k + x), ((k + x) * l, k + x)],
        };
        let list = |(first, step): (i64, i64), count: i64| (0..count).map(|index| first + step * index).collect();
        [
            Exponents { data: list(a_data, k), noise: list(a_noise, x) },
            Exponents { data: list(b_data, l), noise: list(b_noise, x) },
        ]
    }
}

/// R, the number of results that decoding needs.
fn threshold(scheme: Scheme, field: Field, [k, l]: [usize; 2], x: usize) -> usize {
    match (scheme, field) {
        (Scheme::Dft, _) => k + 2 * x,
        (Scheme::Matdot, Field::Complex) => 2 * k + 2 * x - 1,
        (Scheme::Matdot, Field::Real) => 2 * k + 4 * x - 1,
        (Scheme::Gasp, Field::Complex) => 2 * k * l + 2 * x - 1,
        (Scheme::Gasp, Field::Real) => 2 * k * l + k + 3 * x - 2,
        (Scheme::A3s, Field::Complex) => (k + x) * (l + 1) - 1,
        (Scheme::A3s, Field::Real) => (k + x) * (l + 1) + x - 1,
        (Scheme::ChangTandon, _) => (k + x) * (l + x),
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}
