//! Secure distributed matrix multiplication in floating point, with no I/O and no clock.
//!
//! The schemes are those of Makkonen and Hollanti, *Analog Secure Distributed Matrix Multiplication*,
//! arXiv 2508.17479. A job passes through the modules in this order: `scaling` and `inputs`, `plan`, `encode`,
//! `check`, `decode`. Randomness is always passed in.

mod bands;
pub(crate) mod check;
mod decode;
mod design;
mod encode;
mod error;
mod evaluate;
mod grid;
mod inputs;
mod key;
mod keystream;
mod noise;
mod output;
mod plan;
mod probes;
mod recipe;
mod scaled;
mod scaling;
mod scan;
mod scheme;
mod secret_sharing;
#[cfg(test)]
mod tests;
pub mod vandermonde;
mod weights;
mod window;

pub use bands::Effort;
pub use decode::Product;
pub(crate) use design::Design;
pub use encode::{Share, Side};
pub use error::Error;
pub use inputs::Inputs;
pub use key::Key;
pub use noise::Calibration;
pub(crate) use plan::MAX_SHARES;
pub use plan::{Operations, Options, PerSide, Plan, Seconds, Suggestion, Traffic};
pub use scheme::Scheme;
pub use secret_sharing::SecretSharing;
pub(crate) use weights::spread_order;
