//! Exact scores, in double precision.

use std::io;

use crate::coordinator::kept;
use crate::matrix::Source;
use crate::matrix::simd::{sum_of_squares, vectorised};
use crate::protocol::Metric;

/// Below this, a sum of squares may have lost digits to underflow.
const LEAST_SAFE_SQUARES: f64 = 1e-280;

pub struct Query {
    pub metric: Metric,
    pub norm: f64,
    /// For `cosine`, divided by the norm.
    entries: Vec<f64>,
}

impl Query {
    pub fn new(mut entries: Vec<f64>, metric: Metric) -> Self {
        let norm = norm(&entries);
        if metric == Metric::Cosine && norm > 0.0 {
            entries.iter_mut().for_each(|entry| *entry /= norm);
        }
        Self { metric, norm, entries }
    }

    pub fn width(&self) -> usize {
        self.entries.len()
    }

    /// Of this row, as [`Best`](super::best::Best) takes it.
    pub fn merit(&self, row: &[f64]) -> f64 {
        let dot = || sum_of_terms(row, &self.entries, |left, right| left * right);
        match self.metric {
            Metric::Dot => dot(),
            Metric::Cosine => Some(norm(row)).filter(|&norm| norm > 0.0).map_or(0.0, |norm| dot() / norm),
            Metric::L2 => -sum_of_terms(row, &self.entries, |left, right| (left - right) * (left - right)),
        }
    }
}

/// The order of the additions is fixed, so equal rows get equal scores on any processor.
#[inline(always)]
fn sum_of_terms(left: &[f64], right: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    const LANES: usize = 16;
    vectorised(
        #[inline(always)]
        || {
            let (left_chunks, left_rest) = left.as_chunks::<LANES>();
            let (right_chunks, right_rest) = right.as_chunks::<LANES>();
            let mut sums = [0.0; LANES];
            for (left, right) in left_chunks.iter().zip(right_chunks) {
                for lane in 0..LANES {
                    sums[lane] += term(left[lane], right[lane]);
                }
            }
            let rest = left_rest.iter().zip(right_rest).map(|(&left, &right)| term(left, right));
            sums.into_iter().chain(rest).sum()
        },
    )
}

/// It holds for entries whose squares would overflow or underflow.
fn norm(entries: &[f64]) -> f64 {
    let squares = sum_of_squares(entries);
    if (LEAST_SAFE_SQUARES..f64::INFINITY).contains(&squares) {
        return squares.sqrt();
    }
    entries.iter().fold(0.0, |norm, entry| entry.hypot(norm))
}

/// Of each row of a real matrix.
pub fn row_norms(matrix: &dyn Source) -> io::Result<Vec<f64>> {
    let [rows, cols] = matrix.shape();
    let mut norms = vec![0.0_f64; rows];
    for run in kept::runs(matrix) {
        let first_row = run.start / cols;
        let is_whole_rows = run.len() >= cols;
        for (total, piece) in norms[first_row..].iter_mut().zip(matrix.lend(run)?.scalars().chunks(cols)) {
            *total = if is_whole_rows { norm(piece) } else { total.hypot(norm(piece)) };
        }
    }
    Ok(norms)
}
