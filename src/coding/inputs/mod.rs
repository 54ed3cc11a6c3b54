//! The two private matrices, checked, scaled and probed.

pub(super) mod balance;
mod errors;
pub(super) mod probes;
#[cfg(test)]
pub(super) mod reference;
mod scaled;
pub(super) mod scaling;
pub(super) mod scan;
mod secrets;
pub(super) mod sketch;
mod stored_form;
pub(super) mod suspects;
mod task;
mod unscale;
pub(super) mod whole;

use std::sync::Arc;

use rand::CryptoRng;

use self::probes::{FoldedShape, PRODUCT_PROBES, SPAN};
pub(crate) use self::scaled::Scaled;
use self::scaling::Scaling;
pub(super) use self::scaling::by_scalar;
pub(crate) use self::secrets::Secrets;
pub(crate) use self::task::Task;
pub(crate) use self::unscale::{Accuracy, Method, Unscaler};
pub(crate) use self::whole::{Entries, all_whole};
use super::{Error, Side};
use crate::matrix::simd::sum_of_squares;
use crate::matrix::{Matrix, Source};

/// A pair of matrices that is ready to be planned for and encoded. See the [crate's example](crate).
pub struct Inputs<'a> {
    pub(crate) matrices: [&'a dyn Source; 2],
    /// For each inner index, the square root of what multiplies A and divides B.
    pub(crate) balance: Vec<f64>,
    pub(crate) task: Task,
    pub(crate) secrets: Arc<Secrets>,
}

impl<'a> Inputs<'a> {
    /// Scales the matrices, and draws the probes that will measure the product's error.
    ///
    /// Fails if the shapes do not fit, an entry is not finite, or the product is sure to overflow.
    pub fn new(a: &'a Matrix, b: &'a Matrix, rng: &mut impl CryptoRng) -> Result<Self, Error> {
        Self::from_sources(a, b, rng)
    }

    /// Never holds more than a band of either matrix.
    pub(crate) fn from_sources(a: &'a dyn Source, b: &'a dyn Source, rng: &mut impl CryptoRng) -> Result<Self, Error> {
        Self::with_span([a, b], SPAN, rng)
    }

    pub(crate) fn with_span([a, b]: [&'a dyn Source; 2], span: usize, rng: &mut impl CryptoRng) -> Result<Self, Error> {
        let [rows, inner] = a.shape();
        let [b_rows, cols] = b.shape();
        if inner != b_rows {
            return Err(Error::InvalidInput(mismatch(a.shape(), b.shape())));
        }
        let field = a.field().max(b.field());
        let fold = FoldedShape { shape: [rows, cols], span };
        let probes = probes::draw(fold.folded()[1], PRODUCT_PROBES / field.parts(), field, rng);
        let Scaling { balance, scales, expected, squares, term_squares, .. } = Scaling::find([a, b], &probes, fold)?;
        let expected = expected.into_values();

        let reference_norm = sum_of_squares(&expected).max(squares[0] * squares[1] / inner as f64).sqrt();
        let secrets = Arc::new(Secrets {
            scales: scales.map(Arc::new),
            probes: probes.into(),
            expected,
            reference_norm,
            term_norm: term_squares.sqrt(),
            fold,
            entries: Entries::of(&[a, b])?,
            from_left: false,
        });
        let sensitivity = if reference_norm > 0.0 { secrets.weight_norm() / reference_norm } else { 0.0 };
        Ok(Self { matrices: [a, b], balance, task: Task { shape: [rows, inner, cols], field, sensitivity }, secrets })
    }

    pub(crate) fn scaled(&self, side: Side) -> Scaled<'_> {
        let scales = &self.secrets.scales[side as usize];
        Scaled { matrix: self.matrices[side as usize], side, balance: &self.balance, scales }
    }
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
