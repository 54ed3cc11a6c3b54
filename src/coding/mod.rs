//! Secure distributed matrix multiplication, with no I/O and no clock. Randomness is always passed in.
//!
//! The schemes are those of Makkonen and Hollanti, *Analog Secure Distributed Matrix Multiplication*,
//! arXiv 2508.17479. Start with `scheme`, which is the paper's table, and `analog/reference`, which is its equation.
//! `modular` runs the same codes over prime fields, for zero leakage.
//!
//! A job's `inputs` are scaled and probed, `plan` chooses a code, and an [`Engine`] encodes, checks and decodes.
//! `stored` does that for an A that is encoded once and multiplied by many.
//! `inputs/suspects` finds the entries of a product that have lost their digits.
//! `tiling` is how matrices stream through memory meanwhile, and `footprint` is what stays there.
//! `library` is all of it as the public sees it.

mod analog;
mod demand;
mod engine;
mod error;
mod exactness;
mod footprint;
mod inputs;
mod keystream;
mod library;
mod modular;
mod options;
mod plan;
mod scheme;
mod stored;
mod suggestion;
mod tag;
#[cfg(test)]
mod tests;
mod tiling;

pub use analog::{SecretSharing, vandermonde};
pub(crate) use demand::{Demand, ShareKind};
pub(crate) use engine::{Check, Engine, Errors, ShareProbes, WriteProduct, WriteShare};
pub use error::Error;
pub(crate) use exactness::{Exactness, FIRST_INEXACT_INTEGER};
pub(crate) use footprint::Footprint;
pub use inputs::Inputs;
pub(crate) use inputs::suspects::{Findings, Suspects};
pub(crate) use inputs::{Accuracy, Entries, Secrets, Task, all_whole};
pub use library::{Key, Product, ResidueKey, ResidueShare, Share};
pub use options::{Calibration, Options};
pub use plan::{Operations, PerSide, Plan, Seconds, Traffic};
pub(crate) use plan::{Spec, ZERO_LEAKAGE_OPENING};
pub(crate) use scheme::MAX_SHARES;
pub use scheme::{Scheme, Side};
pub(crate) use stored::{ErrorBounds, PreparedB, ProductProbes, StoredKey, require_finite};
pub use suggestion::Suggestion;
pub use tiling::Effort;
pub(crate) use tiling::grid::cut;
pub(crate) use tiling::lock;
