//! What the coordinator will take on. Each limit is checked before the memory or the space is used.

use crate::formats::SizeLimits;
use crate::protocol::ByteSize;

/// `sdmm serve --help` explains each.
#[derive(Clone, Debug)]
pub struct Limits {
    pub max_body: ByteSize,
    pub max_memory: ByteSize,
    pub max_stored: ByteSize,
    pub max_dimension: u32,
    pub max_shares: u16,
    pub max_queued_jobs: u32,
    pub max_queued_products: u32,
    pub max_uploads: u16,
    pub max_leases: u16,
    pub max_hold: u16,
    pub max_rejections: u32,
    pub retention_seconds: u32,
    pub claim_seconds: u16,
}

impl Limits {
    /// Two inputs must fit the half that is kept for jobs.
    pub(super) fn matrix(&self) -> SizeLimits {
        SizeLimits {
            max_dimension: self.max_dimension as usize,
            max_bytes: self.max_memory.0 / 4,
            max_unpacked_bytes: self.max_body.0.min(self.max_memory.0),
        }
    }
}
