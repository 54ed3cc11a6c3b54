//! Matrices in memory, and the kernels that multiply them.

mod array;
mod buffer;
mod dense;
mod dtype;
mod general;
pub(crate) mod kernel;
pub(crate) mod mix;
mod narrow;
#[cfg(target_arch = "x86_64")]
mod packed;
mod payload;
mod reference;
pub(crate) mod residues;
pub(crate) mod simd;
mod source;
pub(crate) mod thin;
pub(crate) mod transpose;
pub(crate) mod uncached;

pub(crate) use array::NPY_HEADER_BYTES;
pub use array::{Array, Layout};
pub(crate) use buffer::{Buffer, map_zeroed};
pub use dense::{Matrix, ShapeError};
pub(crate) use dtype::Scalar;
pub use dtype::{Dtype, Field, Precision};
pub(crate) use payload::Payload;
pub use residues::Residues;
pub(crate) use source::{Lender, Loan, Source, Transposed, Typed};
