//! The encodings of stored matrices. The coordinator keeps A, so an encoding is a copy that can be thrown away.
//!
//! A product takes a `snapshot` of its matrix, and a job then has its `shares_of_b` made. `making` encodes A, be it for a
//! new matrix, its `transpose` or a `renewal`. `watching` sees when a renewal is due, and `retiring` erases what it replaced.

mod making;
mod renewal;
mod retiring;
mod shares_of_b;
mod snapshot;
mod transpose;
mod watching;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub use self::making::{NewEncoding, plan_matrix};
pub use self::shares_of_b::SharesOfB;
pub use self::snapshot::{Goal, Snapshot};
pub use self::watching::Watch;
use super::Context;
use super::admission::Admission;
use super::open_matrices::OpenMatrices;
use super::rounds::Rounds;
use super::weak_map::WeakMap;
use crate::protocol::MatrixId;

/// How many matrices a coordinator renews at once, leaving the rest to others.
const RENEWALS_AT_ONCE: usize = 2;

pub struct Encodings {
    context: Arc<Context>,
    rounds: Arc<Rounds>,
    admission: Arc<Admission>,
    pub(super) open_matrices: Arc<OpenMatrices>,
    /// Held while a matrix's transpose is being encoded, so that one encoding serves all who ask meanwhile.
    transposing: WeakMap<MatrixId, tokio::sync::Mutex<()>>,
    renewal_slots: Arc<Semaphore>,
}

impl Encodings {
    pub fn new(
        context: Arc<Context>,
        rounds: Arc<Rounds>,
        admission: Arc<Admission>,
        open_matrices: Arc<OpenMatrices>,
    ) -> Self {
        let renewal_slots = Arc::new(Semaphore::new(RENEWALS_AT_ONCE));
        Self { context, rounds, admission, open_matrices, transposing: WeakMap::default(), renewal_slots }
    }
}
