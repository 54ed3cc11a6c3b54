//! Work as a worker sees it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::ids::{JobId, LeaseId};
use crate::matrix::{Dtype, Layout, Payload};

/// Work of at most this many operations is small. It need not wait for larger work, on a coordinator or in a worker.
pub const SMALL_OPERATIONS: u64 = 1_000_000_000;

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

/// `not_needed` means that the job has ended, or that another worker was first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ResultStatus {
    Accepted,
    NotNeeded,
}
