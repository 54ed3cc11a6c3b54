//! (t, δ)-secure sharing of a complex vector: the building block of every scheme, on its own.

use num_complex::Complex64;
use rand::{CryptoRng, RngExt};

use super::noise::{Noise, require_valid_leakage, worst_gain};
use super::vandermonde::Roots;
use super::weights::Polynomial;
use crate::coding::engine::require_enough;
use crate::coding::error::{Error, require};
use crate::coding::keystream::Keystream;
use crate::coding::scheme::{Exponents, MAX_SHARES};

/// Shamir's scheme over the complex numbers, with exact calibration.
///
/// A secret of m entries becomes one number for each party. Any t parties learn at most δ nats an entry, and any m + t
/// can reconstruct it.
///
/// ```
/// use num_complex::Complex64;
///
/// let secret = [Complex64::new(0.5, -0.25), Complex64::new(0.0, 1.0)];
/// let sharing = sdmm::SecretSharing::new(secret.len(), 7, 3, 1e-6)?;
/// let shares = sharing.share(&secret, &mut rand::rng())?;
///
/// let found = sharing.reconstruct(&[0, 2, 3, 5, 6].map(|party| (party, shares[party])))?;
/// assert!((found[0] - secret[0]).norm() < 1e-9 && (found[1] - secret[1]).norm() < 1e-9);
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SecretSharing {
    exponents: Exponents,
    parties: usize,
    variance: f64,
}

impl SecretSharing {
    /// For secrets of `length` entries, with t = `colluding` and δ = `leakage`.
    ///
    /// Fails unless `length` and `colluding` are at least 1 and add up to at most `parties`, which is at most 256.
    pub fn new(length: usize, parties: usize, colluding: usize, leakage: f64) -> Result<Self, Error> {
        require(length >= 1 && colluding >= 1, || "length and colluding must be at least 1".into())?;
        require((length.saturating_add(colluding)..=MAX_SHARES).contains(&parties), || {
            format!("parties must be at least length + colluding, and at most {MAX_SHARES}")
        })?;
        require_valid_leakage(leakage)?;
        let exponents =
            Exponents { data: (0..length as i64).collect(), noise: (length as i64..).take(colluding).collect() };
        let variance = worst_gain(&exponents, parties) / leakage;
        require(variance.is_finite(), || "the noise for this colluding and leakage overflows".into())?;
        Ok(Self { exponents, parties, variance })
    }

    /// σ². Reconstruction loses about 10⁻¹⁵σ.
    pub fn noise_variance(&self) -> f64 {
        self.variance
    }

    /// One share for each party. Fails unless the secret has the right length and entries of modulus at most 1.
    pub fn share(&self, secret: &[Complex64], rng: &mut impl CryptoRng) -> Result<Vec<Complex64>, Error> {
        let length = self.exponents.data.len();
        if secret.len() != length || !secret.iter().all(|entry| entry.norm() <= 1.0 + f64::EPSILON) {
            return Err(Error::InvalidInput(format!("the secret must have {length} entries of modulus at most 1")));
        }
        let noise = Noise::new(self.variance);
        let roots = Roots::new(self.parties);
        let mut coefficients = secret.to_vec();
        coefficients.resize(length + self.exponents.noise.len(), Complex64::ZERO);
        noise.fill(bytemuck::cast_slice_mut(&mut coefficients[length..]), &mut Keystream::new(rng.random()));
        let share = |party| {
            let terms =
                self.exponents.all().zip(&coefficients).map(|(exponent, value)| value * roots.power(party, exponent));
            let sum: Complex64 = terms.sum();
            Complex64::new(noise.round(sum.re), noise.round(sum.im))
        };
        Ok((0..self.parties).map(share).collect())
    }

    /// The secret, from shares given with their parties' indices. Fails if fewer than m + t parties take part.
    pub fn reconstruct(&self, shares: &[(usize, Complex64)]) -> Result<Vec<Complex64>, Error> {
        let indices: Vec<usize> = shares.iter().map(|(party, _)| *party).collect();
        require_enough(&indices, self.parties, self.exponents.all().count())?;
        let weights =
            Polynomial::new(self.parties, self.exponents.all(), self.exponents.data.clone()).weights(&indices);
        Ok(weights.iter().map(|row| row.iter().zip(shares).map(|(weight, (_, share))| weight * share).sum()).collect())
    }
}
