//! What decoding is given.

use std::sync::Arc;

use super::files::ResultEntries;
use crate::coding::{Effort, Secrets, Spec};
use crate::coordinator::memory::Reservation;
use crate::matrix::Source;
use crate::protocol::Warning;

pub struct Decoding<'a> {
    pub plan: &'a Spec,
    pub secrets: &'a Secrets,
    /// For at least R shares. A share that was redone has several.
    pub results: Vec<WorkerResult<'a>>,
    /// Those from reading A and B, each of which says that the matrix is not quite what was posted.
    pub input_warnings: &'a [Warning],
    pub effort: Effort,
}

/// A result that has passed its check.
pub struct WorkerResult<'a> {
    pub share: usize,
    /// As a fraction of the check's tolerance.
    pub residual: f64,
    /// Whether an earlier decoding had its share redone.
    pub doubted: bool,
    pub entries: &'a dyn ResultEntries,
}

/// The matrices as they were multiplied, after any transposing.
pub struct Inputs {
    pub a: Arc<dyn Source>,
    pub b: Arc<dyn Source>,
    pub _memory: Reservation,
}

impl Decoding<'_> {
    pub(super) fn distinct_shares(&self) -> Vec<usize> {
        let mut shares: Vec<_> = self.results.iter().map(|result| result.share).collect();
        shares.sort_unstable();
        shares.dedup();
        shares
    }
}
