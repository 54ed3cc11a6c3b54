//! Stored matrices as the owner sees them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::ids::{MatrixId, WorkerId};
use super::jobs::Failure;
use super::options::Renew;
use super::plan::Plan;
use crate::matrix::Field;

/// Carries a product's measured error, on the route that answers with the product itself.
pub const MEASURED_ERROR_HEADER: &str = "sdmm-measured-error";

/// A matrix whose shares the workers keep, for many products.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct StoredMatrix {
    #[schema(value_type = String, example = "m_7c1e5a9d3b2f4e6a8c0d1b3f5a7e9c2d")]
    pub id: MatrixId,
    #[schema(required)]
    pub name: Option<String>,
    pub state: MatrixState,
    /// Rows and columns. Deleted rows count, since every row keeps its number.
    #[schema(min_items = 2, max_items = 2, example = json!([50000, 768]))]
    pub shape: [usize; 2],
    pub field: Field,
    pub deleted_rows: usize,
    /// The rows that have changed since the last encoding. The coordinator multiplies those itself.
    pub pending_rows: usize,
    pub has_keys: bool,
    /// How many of the present workers could leave, in the worst case, with products still finishing. If it is negative,
    /// that many are lacking.
    pub margin: i64,
    pub renew: Renew,
    /// Whether a fresh encoding is being made, or is about to be.
    pub renewing: bool,
    /// Why the last renewal did not happen. The earlier encoding goes on serving.
    #[schema(required)]
    pub renewal_failure: Option<Failure>,
    /// How many have been made so far, those of the transpose included.
    pub encodings: u64,
    pub local_fallback: bool,
    /// For one product with a B of `columns` columns, once the workers have their shares.
    pub plan: Plan,
    /// All N shares.
    pub shares: Vec<MatrixShare>,
    /// Those of the transpose, which is encoded when it is first used.
    pub transpose_shares: Vec<MatrixShare>,
    /// The size of one share, which each holder downloads once.
    pub share_bytes: u64,
    /// How many products have been asked of it.
    pub products: u64,
    /// The most that X workers have learnt, in bits, from every encoding and every B so far.
    pub leakage_bits: f64,
    /// What the file reader skipped or guessed.
    pub notes: Vec<String>,
    /// Why the workers who are present could not finish a product, and what would help.
    #[schema(required)]
    pub waiting_for: Option<String>,
    #[schema(required)]
    pub failure: Option<Failure>,
    /// In Unix seconds.
    pub created_at: i64,
}

/// A matrix is `encoding` only while the request that posts it lasts. It has `failed` if its stored files are damaged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum MatrixState {
    Encoding,
    Ready,
    Failed,
}

display_as_serialized!(MatrixState);

/// One share, and who has it.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct MatrixShare {
    pub index: usize,
    /// The ids of the workers that are bound to it. None of them ever gets another share of this encoding.
    #[schema(value_type = Vec<String>)]
    pub holders: Vec<WorkerId>,
    /// The same workers, as the owner knows them.
    pub named_holders: Vec<Holder>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Holder {
    #[schema(value_type = String)]
    pub id: WorkerId,
    pub name: String,
    /// Whether it is asking for work, or is at work.
    pub online: bool,
}
