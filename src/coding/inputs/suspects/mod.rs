//! Entries that are too small to trust. A norm of the error cannot see that one of them has lost all its digits.
//!
//! An entry is *suspect* if its likely error is above `max_error` times its modulus. Chance cancellation makes a
//! predictable number of those, and they are harmless. So `count` counts them during decoding, and keeps a sample. If
//! there are clearly too many, `recompute` works the sample out from the inputs. An entry is *doubtful* if it is then
//! found to be off by more than `max_error` · Σ|aᵢₖ||bₖⱼ|.

mod count;
mod recompute;
mod sample;

use num_complex::Complex64;

pub(crate) use self::count::{ScaledEntry, SuspectCounter};
pub(crate) use self::recompute::Findings;
use super::task::Task;

/// Inputs with this many entries between them cost next to nothing to read, so their suspects are always recomputed.
const SMALL_INPUT_ENTRIES: usize = 1 << 14;

/// The suspect entries of one decoded product.
#[derive(Clone, Debug)]
pub(crate) struct Suspects {
    pub count: u64,
    /// Whether there are clearly more than chance cancellation makes.
    pub is_beyond_chance: bool,
    pub sample: Vec<Suspect>,
    task: Task,
    max_error: f64,
}

/// An entry of the task's product. Where a complex B went as a real one, that is one part of an entry of AB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Suspect {
    pub row: usize,
    pub col: usize,
    pub value: Complex64,
}

impl Suspects {
    /// Whether it is worth reading the inputs for [`Suspects::recompute`].
    pub fn are_worth_recomputing(&self) -> bool {
        self.is_beyond_chance || (self.count > 0 && has_small_inputs(self.task))
    }
}

fn has_small_inputs(task: Task) -> bool {
    let [rows, inner, cols] = task.shape;
    (rows + cols).saturating_mul(inner) <= SMALL_INPUT_ENTRIES
}
