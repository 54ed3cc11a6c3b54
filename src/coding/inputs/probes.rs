//! Secret random vectors that compare two matrices without forming either: C = AB is tested as CP = A(BP).

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rand::{CryptoRng, RngExt};
use rand_distr::StandardNormal;

use crate::coding::tiling::grid::cut;
use crate::coding::tiling::lock;
use crate::matrix::Field;
use crate::matrix::thin::ThinMatrix;

/// The most rows or columns that are probed as one. Probes for each of millions would outweigh a thin matrix.
pub(crate) const SPAN: usize = 1 << 14;

/// With 16 real probes or 8 complex ones, the measured error is within a factor of 2 about 999 times in 1000 or more.
pub(crate) const PRODUCT_PROBES: usize = 16;

/// A `length`×`count` matrix P, row by row, with E[PP*] = I. So ‖EP‖_F estimates ‖E‖_F.
///
/// Each row is a Gaussian direction of unit length, which measures an error in a single column exactly. When `length`
/// is at most `count`, P is the identity and measures every error exactly.
pub(crate) fn draw(length: usize, count: usize, field: Field, rng: &mut impl CryptoRng) -> Vec<f64> {
    let width = count.min(length) * field.parts();
    if length <= count {
        return (0..length * width).map(|at| f64::from(at % (width + field.parts()) == 0)).collect();
    }
    let mut probes: Vec<f64> = (0..length * width).map(|_| rng.sample(StandardNormal)).collect();
    for row in probes.chunks_mut(width) {
        let norm = row.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
        row.iter_mut().for_each(|entry| *entry /= norm);
    }
    probes
}

/// The Euclidean distance, which is NaN or infinite if any entry is.
pub(crate) fn distance(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(left, right)| (left - right).powi(2)).sum::<f64>().sqrt()
}

/// The stretches of the inner dimension over which A(BP) is summed, so that BP stays far smaller than A.
pub(crate) fn depths([rows, inner]: [usize; 2], span: usize) -> impl Iterator<Item = Range<usize>> {
    cut(0..inner, span * rows.div_ceil(PRODUCT_PROBES))
}

/// Rearranges a product for probing: its blocks of `span` rows stand side by side, and its pieces of `span` columns one
/// above another. Every entry keeps a place of its own, so the norm and the odds of misjudging it stay as they are.
#[derive(Clone, Copy)]
pub(crate) struct FoldedShape {
    pub shape: [usize; 2],
    pub span: usize,
}

impl FoldedShape {
    pub fn blocks(self) -> impl Iterator<Item = Range<usize>> {
        cut(0..self.shape[0], self.span)
    }

    pub fn pieces(self) -> usize {
        self.shape[1].div_ceil(self.span)
    }

    /// The rearranged shape. P has a row for each of its columns.
    pub fn folded(self) -> [usize; 2] {
        let [rows, cols] = self.shape;
        [rows.min(self.span) * self.pieces(), cols.min(self.span) * rows.div_ceil(self.span)]
    }

    /// Zeros, in the shape of the rearranged product times these probes.
    pub fn sums(self, probes: &ThinMatrix) -> Sums {
        Sums::zeros(self.shape[0].min(self.span), self.pieces() * probes.output_width())
    }

    /// The rows of P that meet these columns of one piece, in this block.
    pub fn part(self, block: usize, cols: &Range<usize>) -> Range<usize> {
        let first = block * self.shape[1].min(self.span) + cols.start % self.span;
        first..first + cols.len()
    }
}

/// A table of products with probes, which several threads add to.
pub(crate) struct Sums {
    width: usize,
    values: Mutex<Vec<f64>>,
}

impl Sums {
    pub fn zeros(rows: usize, width: usize) -> Self {
        Self { width, values: Mutex::new(vec![0.0; rows * width]) }
    }

    /// Adds `rows @ thin[part]`, from this row on and in this piece. A piece is as wide as that product.
    pub fn add(&self, [row, piece]: [usize; 2], rows: &[f64], thin: &ThinMatrix, part: Range<usize>) {
        let terms = thin.product(rows, part);
        let count = thin.output_width();
        let values = &mut lock(&self.values)[row * self.width + piece * count..];
        for (sums, terms) in values.chunks_mut(self.width).zip(terms.chunks(count)) {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
    }

    pub fn values(&mut self) -> &mut [f64] {
        self.values.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn into_values(self) -> Vec<f64> {
        self.values.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}
