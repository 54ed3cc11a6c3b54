//! The error for a blob that is missing, short, or not what was written.

use std::io;

/// It travels inside an [`io::Error`], since blobs are read through the standard traits.
#[derive(Debug, thiserror::Error)]
#[error("the stored file {key} {how}")]
pub struct Damage {
    pub key: String,
    how: &'static str,
}

impl Damage {
    pub fn within(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }
}

pub fn damaged(key: &str, how: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, Damage { key: key.to_owned(), how })
}
