//! A stored matrix: A, kept for many products.

use std::collections::BTreeSet;

use super::{Encoding, Idempotency};
use crate::protocol::{EncodingId, Failure, JobOptions, MatrixId, Warning};
use crate::store::Span;

#[derive(Clone)]
pub struct Matrix {
    pub id: MatrixId,
    /// Its place in the order of admission.
    pub seq: i64,
    /// They include its name.
    pub options: JobOptions,
    pub idempotency: Option<Idempotency>,
    pub notes: Vec<String>,
    /// Those from reading A, which every product with it carries.
    pub warnings: Vec<Warning>,
    /// A itself, as a `.npy` file. A matrix of format version 2 has none.
    pub data: Option<Span>,
    /// The encoding that serves its products.
    pub encoding_id: EncodingId,
    pub encoding: Encoding,
    /// What it takes of `--max-stored`.
    pub stored_bytes: u64,
    pub products: u64,
    /// Of every B so far, and those that are recorded ahead of their use.
    pub leaked_columns: u64,
    pub failure: Option<Failure>,
    pub created_at: i64,
}

/// A stored matrix as a product's A, and the encoding of it that the product uses.
#[derive(Clone)]
pub struct StoredInput {
    pub matrix_id: MatrixId,
    pub encoding_id: EncodingId,
}

impl Matrix {
    pub fn as_input(&self) -> StoredInput {
        StoredInput { matrix_id: self.id.clone(), encoding_id: self.encoding_id.clone() }
    }

    /// The names of its blobs.
    pub fn blobs(&self) -> BTreeSet<String> {
        self.data.iter().chain(&self.encoding.key).map(|span| span.key.clone()).collect()
    }
}
