//! Work as a worker sees it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::ids::{JobId, LeaseId};
use super::problem::Problem;
use crate::matrix::{Dtype, Layout, Payload};

/// Work of at most this many operations is small. It need not wait for larger work, on a coordinator or in a worker.
pub const SMALL_OPERATIONS: u64 = 1_000_000_000;

/// The most leases in one answer to a poll.
pub const MAX_BATCH_LEASES: usize = 32;
/// The files that travel inside one answer to a poll add up to at most this.
pub const MAX_INLINE_BYTES: u64 = 256 << 10;
/// The result files of several leases that come together add up to at most this.
pub const MAX_BATCH_RESULT_BYTES: u64 = 2 << 20;

/// The answer to a poll: a lease, and any others that come with it.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Grant {
    #[serde(flatten)]
    pub lease: Lease,
    /// Only for a worker that asked with `features=batch` and an `Idempotency-Key`. They have the same `a` as the first
    /// lease, and all together are no more than one small lease's work.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub others: Vec<Lease>,
}

/// One share to multiply: download `a` and `b`, and upload `a @ b` to `result`.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Lease {
    #[schema(value_type = String, example = "l_0b9d3c5e7f1a4b6c8d0e2f4a6b8c0d1e")]
    pub id: LeaseId,
    #[schema(value_type = String)]
    pub job_id: JobId,
    /// After this the share is offered to others, unless a heartbeat comes first.
    #[schema(example = 30)]
    pub expires_in_seconds: u64,
    /// Only for a worker that asked with `features=modular`. The files are then stacks of planes of bytes, and plane k
    /// of the result is `a[k] @ b[k] % moduli[k]`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<u32>>)]
    pub moduli: Option<Vec<u8>>,
    /// About how many additions and multiplications it takes. A coordinator that sends this also takes `max_operations`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub operations: Option<u64>,
    pub a: ShareFile,
    pub b: ShareFile,
    pub result: ResultSlot,
}

/// A `.npy` file to download.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ShareFile {
    /// A path to append to the coordinator's URL, after any prefix in that.
    pub url: String,
    #[schema(min_items = 2, max_items = 3, example = json!([1000, 250]))]
    pub shape: Vec<usize>,
    pub dtype: EntryType,
    /// The size of the file.
    pub bytes: u64,
    /// zlib's checksum of the file.
    #[schema(value_type = u64, maximum = 4294967295_u64)]
    pub crc32: u32,
    /// Only for a share of a stored matrix, and the same whenever that share comes again. A worker that has kept the
    /// file need not download it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cache_key: Option<String>,
    /// The file itself, which then need not be downloaded. Only for a worker that asked with `features=batch`, and for
    /// a small `b` that goes with a stored matrix.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub base64: Option<String>,
}

/// The shares of stored matrices that a worker has reason to keep.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct WantedShares {
    /// The `cache_key` of each share that this worker has been given, and that still exists.
    pub cache_keys: Vec<String>,
}

/// An entry type, by its NumPy name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = Dtype)]
pub enum EntryType {
    Float32,
    Float64,
    Complex64,
    Complex128,
    Uint8,
}

impl EntryType {
    const FLOATS: [(Self, Dtype); 4] = [
        (Self::Float32, Dtype::Float32),
        (Self::Float64, Dtype::Float64),
        (Self::Complex64, Dtype::Complex64),
        (Self::Complex128, Dtype::Complex128),
    ];

    pub fn of(payload: Payload) -> Self {
        let is_it = |(_, dtype): &(Self, Dtype)| matches!(payload, Payload::Floats(layout) if layout.dtype == *dtype);
        Self::FLOATS.into_iter().find(is_it).map_or(Self::Uint8, |(name, _)| name)
    }

    /// `None` if the shape has the wrong number of dimensions for this type.
    pub fn payload(self, shape: &[usize]) -> Option<Payload> {
        match Self::FLOATS.into_iter().find(|(name, _)| *name == self) {
            Some((_, dtype)) => Some(Layout { shape: shape.try_into().ok()?, dtype }.into()),
            None => shape.try_into().ok().map(Payload::Residues),
        }
    }
}

/// Where to PUT the product, as a `.npy` file in C order, or in Fortran order unless it holds residues.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ResultSlot {
    /// A path to append to the coordinator's URL, after any prefix in that.
    pub url: String,
    #[schema(min_items = 2, max_items = 3, example = json!([1000, 1000]))]
    pub shape: Vec<usize>,
    pub dtype: EntryType,
}

/// The answer to an upload that was not refused.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Receipt {
    pub status: ResultStatus,
}

/// The answer to an upload of several results.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Verdicts {
    /// One for each part, in order.
    pub verdicts: Vec<Verdict>,
}

/// What an upload of this result alone would have been answered.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub enum Verdict {
    Taken(Receipt),
    Refused { problem: Problem },
}

/// `not_needed` means that the job has ended, or that another worker was first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ResultStatus {
    Accepted,
    NotNeeded,
}
