//! Predicts a design's rounding error.
//!
//! An entry of the scaled product is off by the unit roundoff, times the size of a result's entries, times the norm of
//! the decoding weights, times a small factor that counts the roundings on the way.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::design::Design;
use super::noise::Noise;
use super::vandermonde::Roots;
use super::weights::{Polynomial, missing};
use crate::coding::{Entries, Secrets};
use crate::matrix::{Field, Precision, simd};

/// The mean square of one rounding's relative error, in units of u².
const ONE_ROUNDING: f64 = 0.18;
/// Other BLAS kernels sum in runs of about the same length as ours.
const KERNEL_DEPTH: f64 = simd::DEPTH as f64;

impl Design {
    /// The relative error with every result in hand, which is the least it can be.
    pub fn least_error(&self) -> f64 {
        self.error_for_weights(1.0 / self.code.shares as f64)
    }

    /// The median relative error when the stragglers are random.
    pub fn typical_error(&self) -> f64 {
        if self.code.stragglers() == 0 {
            return self.least_error();
        }
        // Each sample costs a factorisation as large as the number of stragglers.
        let samples = match self.code.stragglers() {
            ..=12 => 15,
            13..=40 => 5,
            _ => 1,
        };
        // Seeded, so that the same request always gets the same plan.
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
        let mut sample = || rand::seq::index::sample(&mut rng, self.code.shares, self.code.stragglers()).into_vec();
        let mut errors = self.errors_without(&(0..samples).map(|_| sample()).collect::<Vec<_>>());
        errors.sort_by(f64::total_cmp);
        errors[samples / 2]
    }

    /// The relative error when the stragglers are adjacent on the circle.
    pub fn worst_error(&self) -> f64 {
        self.errors_without(&[(0..self.code.stragglers()).collect()])[0]
    }

    /// The relative error of decoding from these results, of which there must be at least R.
    pub fn error_from(&self, in_hand: &[usize]) -> f64 {
        self.errors_without(&[missing(self.code.shares, in_hand)])[0]
    }

    /// Whether the product from these results is sure enough to be the nearest whole numbers.
    pub fn can_round(&self, secrets: &Secrets, in_hand: &[usize]) -> bool {
        secrets.entries == Entries::Whole && secrets.allow_rounding(self.error_from(in_hand) / self.task.sensitivity)
    }

    fn errors_without(&self, straggler_sets: &[Vec<usize>]) -> Vec<f64> {
        let polynomials = Polynomial::of(&self.code);
        let roots = Roots::new(self.code.shares);
        let error = |stragglers: &Vec<usize>| {
            let squares = polynomials.iter().map(|polynomial| polynomial.mean_squared_weights(stragglers, &roots));
            self.error_for_weights(squares.sum::<f64>() / polynomials.len() as f64)
        };
        straggler_sets.iter().map(error).collect()
    }

    /// Saturates at `f64::MAX`, which is also the answer when results would overflow their type.
    fn error_for_weights(&self, squared_weights: f64) -> f64 {
        let code = self.code;
        let inner = self.share_inner() as f64;
        let noise_blocks = code.colluding as f64;
        let parts = code.field.parts() as f64;
        let part_powers = [0, 1].map(|side| noise_blocks * self.variances[side] / 2.0 + code.blocks[side] as f64 / 4.0);
        let result_size = inner.sqrt() * parts * part_powers[0].sqrt() * part_powers[1].sqrt();

        let squared = |precision: Precision| ONE_ROUNDING * precision.unit_roundoff().powi(2);
        let worker_roundings = 2.0 + parts * (inner.min(KERNEL_DEPTH) + inner / KERNEL_DEPTH) / 2.0;
        let own_roundings = 4.0 * noise_blocks + 6.0 + code.threshold as f64;
        let grid = [0, 1].map(|side| Noise::new(self.variances[side]).grid.powi(2) / 12.0 / part_powers[side]);
        let relative =
            squared(self.precision) * worker_roundings + squared(Precision::F64) * own_roundings + grid[0] + grid[1];

        let kept_part = if self.task.field == Field::Real && code.field == Field::Complex { 0.5 } else { 1.0 };
        let error = self.task.sensitivity * result_size * (relative * squared_weights * kept_part).sqrt();
        let largest_result = if self.precision == Precision::F32 { 1e34 } else { 1e140 };
        if error.is_finite() && result_size < largest_result { error.hypot(2.0 * f64::EPSILON) } else { f64::MAX }
    }
}
