//! The two private matrices, checked, scaled and probed.

use std::sync::Arc;

use rand::CryptoRng;

use super::key::Secrets;
use super::plan::{self, Task};
use super::scaling::{self, Probed, Scaled};
use super::{Effort, Error, Options, Plan, probes};
use crate::matrix::simd::sum_of_squares;
use crate::matrix::{Matrix, Source};

/// With 16 real probes or 8 complex ones, the measured error is within a factor of 2 about 999 times in 1000 or more.
const PRODUCT_PROBES: usize = 16;

/// A pair of matrices that is ready to be planned for and encoded. See the [crate's example](crate).
pub struct Inputs<'a> {
    pub(super) sides: [Scaled<'a>; 2],
    pub(super) task: Task,
    pub(super) secrets: Arc<Secrets>,
}

impl<'a> Inputs<'a> {
    /// Scales the matrices, and draws the probes that will measure the product's error.
    ///
    /// Fails if the shapes do not fit, an entry is not finite, or the product is sure to overflow.
    pub fn new(a: &'a Matrix, b: &'a Matrix, rng: &mut impl CryptoRng) -> Result<Self, Error> {
        Self::from_sources(a, b, rng)
    }

    /// Reads A twice and B once, and never holds more than a band of either.
    pub(crate) fn from_sources(a: &'a dyn Source, b: &'a dyn Source, rng: &mut impl CryptoRng) -> Result<Self, Error> {
        let ([rows, inner], [b_rows, cols]) = (a.shape(), b.shape());
        if inner != b_rows {
            return Err(Error::InvalidInput(mismatch(a.shape(), b.shape())));
        }
        let field = a.field().max(b.field());
        let mut probes = probes::draw(cols, PRODUCT_PROBES / field.parts(), field, rng);
        let (sides, Probed { product: expected, norms }) = scaling::scale([a, b], &probes, field, Effort::default())?;

        // The balanced B was probed, and the scaled product will be, so each column's probes take on that column's weight.
        let probe_width = probes.len() / cols;
        for (row, weight) in probes.chunks_mut(probe_width).zip(relative(&sides[1].scales)) {
            row.iter_mut().for_each(|entry| *entry *= weight);
        }
        let weighted_rows = expected.chunks(probe_width).zip(relative(&sides[0].scales));
        let product_norm = weighted_rows.map(|(row, weight)| weight * weight * sum_of_squares(row)).sum::<f64>().sqrt();
        let reference_norm = product_norm.max(norms[0] * norms[1] / (inner as f64).sqrt());
        let weight_norm = weight_norm(&sides[0].scales, &sides[1].scales);
        let task = Task {
            shape: [rows, inner, cols],
            field,
            sensitivity: if reference_norm > 0.0 { weight_norm / reference_norm } else { 0.0 },
        };
        let [row_scales, col_scales] = sides.each_ref().map(|side| side.scales.clone());
        let secrets = Arc::new(Secrets { row_scales, col_scales, probes, expected, reference_norm });
        Ok(Self { sides, task, secrets })
    }

    /// Chooses a plan as [`Plan::new`] does, and predicts its error for this data.
    ///
    /// The choice itself never depends on the data, because workers can see what was chosen.
    pub fn plan(&self, options: &Options) -> Result<Plan, Error> {
        plan::choose(self.task, options)
    }
}

/// Each scale over the largest, so that nothing overflows.
pub(super) fn relative(scales: &[f64]) -> Vec<f64> {
    let largest = scales.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    scales.iter().map(|scale| scale / largest).collect()
}

/// The Frobenius norm, in relative units, of an error of 1 in every entry of the scaled product.
pub(super) fn weight_norm(row_scales: &[f64], col_scales: &[f64]) -> f64 {
    (sum_of_squares(&relative(row_scales)) * sum_of_squares(&relative(col_scales))).sqrt()
}

fn mismatch([a_rows, a_cols]: [usize; 2], [b_rows, b_cols]: [usize; 2]) -> String {
    let remedy = match (a_rows == b_rows, a_cols == b_cols, a_rows == b_cols) {
        (true, true, _) => {
            "; transposing either would fit (--transpose-a or --transpose-b, options transpose_a or transpose_b)"
        }
        (true, false, _) => "; transposing A would fit (--transpose-a, option transpose_a)",
        (false, true, _) => "; transposing B would fit (--transpose-b, option transpose_b)",
        (false, false, true) => "; they would fit in the other order, or with both transposed",
        (false, false, false) => "",
    };
    format!("A is {a_rows}x{a_cols} and B is {b_rows}x{b_cols}, but A needs as many columns as B has rows{remedy}")
}
