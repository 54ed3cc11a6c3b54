//! A stored matrix: A itself, and the encodings of it that workers hold.
//!
//! A is a *base*, which its serving encodings are of, and the changes that have come since.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Claim, Encoding, Idempotency, StoredInput};
use crate::matrix::Field;
use crate::protocol::{EncodingId, Failure, JobOptions, MatrixId, Renew, Warning};
use crate::schedule::renewal;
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
    /// It goes up by one with each change.
    pub version: i64,
    pub extent: Extent,
    /// The one that serves A @ B.
    pub encoding: MatrixEncoding,
    /// The one that serves Aᵀ @ B, once that has been asked for. It has the same base.
    pub transpose: Option<MatrixEncoding>,
    /// Those that products under way may still be using.
    pub retired: Vec<MatrixEncoding>,
    pub encodings_made: u64,
    /// What the encodings that have been erased leaked, with their products.
    pub erased_leakage_bits: f64,
    pub renewal: Renewal,
    pub products: u64,
    pub failure: Option<Failure>,
    pub created_at: i64,
}

/// What can be said of the contents without reading them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Extent {
    /// Deleted rows count.
    pub shape: [usize; 2],
    pub field: Field,
    pub has_keys: bool,
    pub deleted_rows: usize,
    /// The rows that differ from the base.
    pub pending_rows: usize,
    /// The same, but a row counts each time that it is changed.
    pub touched_rows: usize,
    /// What the changes take of `--max-stored`.
    pub change_bytes: u64,
}

/// An encoding, and what it is of.
#[derive(Clone)]
pub struct MatrixEncoding {
    pub id: EncodingId,
    pub is_transposed: bool,
    pub inner: Encoding,
    /// A matrix of format version 2 has none.
    pub base: Option<PartFiles>,
    /// The transpose of the base's rows, if that is what it encodes.
    pub transposed_rows: Option<Span>,
    /// How long it took to make, and should take to send.
    pub cost_ms: i64,
}

/// Where a base or a change is. Both files lie in one blob.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PartFiles {
    /// Of the matrix, once this is part of it.
    pub version: i64,
    /// A row-major `.npy` file. A change that only deletes has none.
    pub rows: Option<Span>,
    /// The rows' numbers and keys, as JSON. A base needs none if its rows are numbered from 0 and have no keys.
    pub labels: Option<Span>,
}

pub struct RowChange {
    pub files: PartFiles,
    /// How many it writes or deletes.
    pub touched_rows: usize,
}

#[derive(Clone, Default)]
pub struct Renewal {
    /// Set while a fresh encoding is wanted, of this version or a later one.
    pub from_version: Option<i64>,
    /// After a failure it has no token, and holds off the next automatic attempt.
    pub claim: Claim,
    pub failure: Option<Failure>,
}

impl Matrix {
    pub fn serving(&self) -> impl Iterator<Item = &MatrixEncoding> {
        std::iter::once(&self.encoding).chain(&self.transpose)
    }

    pub fn all_encodings(&self) -> impl Iterator<Item = &MatrixEncoding> {
        self.retired.iter().chain(self.serving())
    }

    pub fn encoding_with(&self, id: &EncodingId) -> Option<&MatrixEncoding> {
        self.all_encodings().find(|encoding| encoding.id == *id)
    }

    pub fn is_served_by(&self, id: &EncodingId) -> bool {
        self.serving().any(|encoding| encoding.id == *id)
    }

    /// Lets these serve, and retires those that did.
    pub fn adopt(&mut self, encoding: MatrixEncoding, transpose: Option<MatrixEncoding>) {
        self.encodings_made += 1 + u64::from(transpose.is_some());
        self.retired.push(std::mem::replace(&mut self.encoding, encoding));
        self.retired.extend(std::mem::replace(&mut self.transpose, transpose));
        self.failure = None;
    }

    /// `None` if it cannot be renewed, because A was not kept.
    pub fn renew(&self) -> Option<Renew> {
        self.encoding.base.as_ref().map(|_| self.options.renewal())
    }

    pub fn as_input(&self, encoding: &MatrixEncoding) -> StoredInput {
        StoredInput { matrix_id: self.id.clone(), encoding_id: encoding.id.clone() }
    }

    /// The names of its blobs, but for those of its changes.
    pub fn blobs(&self) -> BTreeSet<String> {
        self.spans().map(|span| span.key.clone()).collect()
    }

    /// What it takes of `--max-stored`.
    pub fn stored_bytes(&self) -> u64 {
        let mut ends = BTreeMap::new();
        for span in self.spans() {
            let end: &mut u64 = ends.entry(&span.key).or_default();
            *end = (span.offset + span.bytes).max(*end);
        }
        ends.values().sum::<u64>() + self.extent.change_bytes
    }

    fn spans(&self) -> impl Iterator<Item = &Span> {
        self.all_encodings().flat_map(MatrixEncoding::spans)
    }
}

impl Renewal {
    pub fn is_claimable(&self, now: i64) -> bool {
        self.from_version.is_some() && self.claim.until <= now
    }
}

impl Extent {
    /// Of contents that have not changed since they were stored.
    pub fn new(shape: [usize; 2], field: Field, has_keys: bool) -> Self {
        Self { shape, field, has_keys, deleted_rows: 0, pending_rows: 0, touched_rows: 0, change_bytes: 0 }
    }

    pub fn live_rows(&self) -> usize {
        self.shape[0] - self.deleted_rows
    }

    pub fn has_changed_enough(&self) -> bool {
        renewal::has_changed_enough(self.live_rows(), self.pending_rows, self.touched_rows)
    }
}

impl MatrixEncoding {
    /// The matrix just as it was encoded.
    pub fn encoded_rows(&self) -> Option<&Span> {
        if self.is_transposed { self.transposed_rows.as_ref() } else { self.base.as_ref()?.rows.as_ref() }
    }

    pub fn spans(&self) -> impl Iterator<Item = &Span> {
        self.base.iter().flat_map(PartFiles::spans).chain(&self.transposed_rows).chain(&self.inner.key)
    }
}

impl PartFiles {
    pub fn spans(&self) -> impl Iterator<Item = &Span> {
        self.rows.iter().chain(&self.labels)
    }

    pub fn bytes(&self) -> u64 {
        self.spans().map(|span| span.bytes).sum()
    }
}
