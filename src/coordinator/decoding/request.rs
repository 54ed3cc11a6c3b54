//! What decoding is given.

use std::sync::Arc;

use super::files::ResultEntries;
use crate::coding::{Effort, Secrets, Spec};
use crate::coordinator::contents::Patch;
use crate::coordinator::memory::Reservation;
use crate::matrix::Source;
use crate::protocol::Warning;
use crate::schedule::AcceptedResult;

pub struct Decoding<'a> {
    pub plan: &'a Spec,
    pub secrets: &'a Secrets,
    /// For at least R shares. A share that was redone has several.
    pub results: &'a [AcceptedResult],
    /// Those of each result, in the same order.
    pub entries: Vec<&'a dyn ResultEntries>,
    /// Those from reading A and B, each of which says that the matrix is not quite what was posted.
    pub input_warnings: &'a [Warning],
    /// Set if A is a stored matrix that has changed since it was encoded.
    pub patch: Option<&'a Patch>,
    pub effort: Effort,
}

/// The matrices as the workers multiplied them, after any transposing.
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
