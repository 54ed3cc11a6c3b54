//! Reads matrices as people save them, and writes products. `docs/formats.md` states the rules.

#[cfg(feature = "coordinator")]
mod containers;
mod encoding;
mod error;
#[cfg(feature = "coordinator")]
mod file;
mod foreign;
mod format;
pub mod json;
mod labels;
mod limits;
mod lines;
mod loaded;
mod mtx;
mod notes;
pub mod npy;
mod number;
mod options;
mod printed;
mod scalars;
mod sniff;
mod table;
#[cfg(all(test, feature = "coordinator"))]
mod tests;
mod texts;
mod vectors;
mod write;

pub use self::error::ReadError;
#[cfg(feature = "coordinator")]
pub use self::file::{memory_needed, read};
pub use self::format::Format;
use self::limits::PIECE_BYTES;
pub use self::limits::SizeLimits;
pub use self::loaded::Loaded;
pub use self::options::ReadOptions;
pub use self::texts::Texts;
pub use self::vectors::{Scanned, VectorsInFile};
pub use self::write::write;
