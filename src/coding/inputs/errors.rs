//! What the secrets and the measured error say about the entries of a product.

use super::probes::SPAN;
use super::scan::largest;
use super::secrets::Secrets;
use crate::matrix::simd::sum_of_squares;

/// The largest typical error of an entry at which to round. The tails are about Gaussian, and ½ is twenty times this.
const SAFE_ERROR: f64 = 0.025;
/// A wrong entry is off by 1 or more, and the probes all but surely see more of that than this.
const SURELY_NONE: f64 = 0.05;

impl Secrets {
    /// Whether whole numbers can be told apart, if this is the typical error of an entry of the scaled product.
    pub fn allow_rounding(&self, scaled_error: f64) -> bool {
        scaled_error * largest(&self.scales[0]) * largest(&self.scales[1]) <= SAFE_ERROR
    }

    /// Whether the probes show that no entry of a rounded analog product is wrong.
    ///
    /// The probes' own rounding could hide an error. Each of their sums has `inner` terms of at most 1 for each scaled
    /// entry, and a sum of n terms is all but surely within √n roundings of the sum of their sizes.
    pub fn prove_exact(&self, inner: usize, measured_error: f64) -> bool {
        let [row_unit, unit] = self.units();
        let terms = inner + self.scales[0].len() + self.scales[1].len();
        let hidden_error = (terms as f64).sqrt() * f64::EPSILON * inner as f64 * self.weight_norm();
        measured_error * self.reference_norm + hidden_error <= SURELY_NONE * row_unit * unit
    }

    /// The size of an entry of the scaled product, if all were alike.
    pub fn typical_scaled_entry(&self) -> f64 {
        self.reference_norm / self.weight_norm().max(f64::MIN_POSITIVE)
    }

    /// A measured error restated as relative to the product itself, which is larger if that cancels to almost nothing.
    pub fn relative_to_product(&self, measured_error: f64) -> f64 {
        let product_norm = sum_of_squares(&self.expected).sqrt().max(f64::MIN_POSITIVE);
        (measured_error * self.reference_norm / product_norm).min(f64::MAX)
    }

    /// Factors for each row and then each column, whose products are the typical errors of the product's entries.
    /// They come as little-endian bytes, a run at a time. Nothing is worked out until the first is taken.
    pub fn entry_errors(&self, relative_error: f64) -> impl Iterator<Item = Vec<u8>> {
        let scaled_error = std::iter::once_with(move || relative_error * self.typical_scaled_entry());
        self.scales.iter().zip(scaled_error.chain([1.0])).flat_map(|(scales, factor)| {
            scales
                .chunks(8 * SPAN)
                .map(move |run| run.iter().flat_map(|scale| (scale * factor).to_le_bytes()).collect())
        })
    }
}
