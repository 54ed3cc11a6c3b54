//! What a kept share is called. Names are digests, so they are safe in a file's name whatever the coordinator sent.

use aws_lc_rs::digest::{SHA256, digest};

use crate::matrix::Payload;
use crate::protocol::ShareFile;

pub(super) const DIGEST_DIGITS: usize = 64;
pub(super) const LABEL_DIGITS: usize = 16;

/// Stands for one share.
#[derive(Clone, PartialEq)]
pub struct Name {
    /// The digest of all that a lease says of the share.
    pub share: String,
    /// The label of its `cache_key` alone, since that is all the coordinator says of the shares that it still wants.
    pub key: String,
}

impl Name {
    /// `None` if the share will not come again.
    pub fn of(file: &ShareFile, payload: Payload) -> Option<Self> {
        let key = file.cache_key.as_ref()?;
        Some(Self { share: hex_digest(&format!("{payload} {} {key}", file.crc32)), key: label(key) })
    }
}

/// A short digest.
pub fn label(text: &str) -> String {
    hex_digest(text)[..LABEL_DIGITS].to_owned()
}

fn hex_digest(text: &str) -> String {
    digest(&SHA256, text.as_bytes()).as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}
