//! What the owner keeps while the workers work: enough to undo the scaling and to measure the product's error.

use std::sync::Arc;

use super::probes::FoldedShape;
use super::scaling::inverse;
use super::scan::largest;
use super::whole::Entries;
use crate::matrix::simd::{sum_of_squares, sum_of_squares_times, vectorised};

/// Derived from the inputs, and as secret as they are.
pub(crate) struct Secrets {
    /// Of the product's rows, and of its columns. A stored matrix's products all share the first.
    pub scales: [Arc<Vec<f64>>; 2],
    /// A `Vec`, since making an `Arc<[f64]>` would copy them.
    pub probes: Arc<Vec<f64>>,
    /// The folded AB times the probes.
    pub expected: Vec<f64>,
    /// max(‖AB‖_F, ‖A‖_F‖B‖_F/√s) for the balanced A and B. Predictions, and the errors by which results are judged,
    /// are relative to this, since it is what honest workers can be accurate to.
    pub reference_norm: f64,
    /// √Σ|aᵢₖbₖⱼ|² over all terms: the size of AB if their signs were random. No balance changes it.
    pub term_norm: f64,
    pub fold: FoldedShape,
    pub entries: Entries,
    /// Whether `probes` and `expected` are instead those of a [sketch](super::sketch) of AB, as for a stored A.
    pub from_left: bool,
}

impl Secrets {
    /// What A and B are each multiplied by in `expected` and the norms, so that nothing overflows.
    pub fn units(&self) -> [f64; 2] {
        self.scales.each_ref().map(|scales| {
            inverse(vectorised(
                #[inline(always)]
                || largest(scales),
            ))
        })
    }

    /// The same probes, for inputs that are divided by other scales.
    pub fn rescaled(&self, scales: [Vec<f64>; 2], is_exact: bool) -> Self {
        let change = |side: usize| largest(&self.scales[side]) * inverse(largest(&scales[side]));
        let factor = change(0) * change(1);
        Self {
            scales: scales.map(Arc::new),
            probes: self.probes.clone(),
            expected: self.expected.iter().map(|value| value * factor).collect(),
            reference_norm: self.reference_norm * factor,
            term_norm: self.term_norm * factor,
            entries: if is_exact { Entries::Exact } else { self.entries },
            ..*self
        }
    }

    /// The Frobenius norm, in those units, of an error of 1 in every entry of the scaled product.
    pub fn weight_norm(&self) -> f64 {
        let squares = |(scales, unit): (&Arc<Vec<f64>>, f64)| sum_of_squares_times(scales, unit);
        self.scales.iter().zip(self.units()).map(squares).product::<f64>().sqrt()
    }

    /// The error that the user is told, from the one that decoding found. It is relative to the larger of ‖AB‖_F and
    /// `term_norm`, so a balance that suits the data badly cannot hide it.
    pub fn reported_error(&self, decoding_error: f64) -> f64 {
        (decoding_error * self.reference_norm / self.reported_size()).min(f64::MAX)
    }

    /// What the reported error is relative to.
    pub fn reported_size(&self) -> f64 {
        sum_of_squares(&self.expected).sqrt().max(self.term_norm).max(f64::MIN_POSITIVE)
    }

    /// Whether there are probes. A search whose errors are bounded needs none.
    pub fn is_measured(&self) -> bool {
        !self.expected.is_empty()
    }
}
