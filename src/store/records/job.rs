//! A job: a round that is saved after each event, with its inputs and its product.

use std::collections::{BTreeMap, BTreeSet};

use super::{Encoding, Idempotency};
use crate::coding::Spec;
use crate::protocol::{EncodingId, Failure, JobId, JobOptions, JobState, MatrixId, Warning, WorkerId};
use crate::schedule::Round;
use crate::store::Span;
use crate::store::sql::SavedRows;

#[derive(Clone)]
pub struct Job {
    pub id: JobId,
    /// Its place in the order of admission.
    pub seq: i64,
    pub state: JobState,
    pub request: JobRequest,
    pub notes: Vec<String>,
    /// At first those from reading its inputs, and in the end its product's too.
    pub warnings: Vec<Warning>,
    /// The current one. Planning again replaces both it and the round.
    pub encoding: Encoding,
    pub round: Round,
    /// The entries of each accepted result, row by row.
    pub result_files: BTreeMap<WorkerId, Span>,
    pub claim: Claim,
    pub outcome: Outcome,
    pub times: Times,
    /// What it has reserved of `--max-stored`.
    pub stored_bytes: u64,
    /// What the database has of it, so that saving writes only what has changed.
    pub saved: SavedRows,
}

/// What the owner asked for.
#[derive(Clone, Default)]
pub struct JobRequest {
    pub options: JobOptions,
    /// The files as they came: one for each matrix, or one JSON body. They are erased when the job ends.
    pub inputs: Vec<Span>,
    /// A stored matrix's job has this instead: B, as a row-major `.npy` file.
    pub kept_b: Option<Span>,
    /// Set if A is a stored matrix.
    pub stored: Option<StoredInput>,
    /// What the stored matrix's changes make of the workers' product.
    pub patch: Option<Span>,
    /// Whether the coordinator is to multiply by itself, because the workers could not.
    pub is_local: bool,
    pub idempotency: Option<Idempotency>,
    /// Whether the job stands in for a synchronous product, and is to leave no record.
    pub is_temporary: bool,
}

/// A stored matrix as a product's A, and the encoding of it that the product uses.
#[derive(Clone)]
pub struct StoredInput {
    pub matrix_id: MatrixId,
    pub encoding_id: EncodingId,
}

/// The right to encode or decode a job, or to renew a matrix. It expires, and a new one fences out whoever had it before.
#[derive(Clone, Default)]
pub struct Claim {
    pub token: Option<String>,
    /// Nobody else may claim it before this time.
    pub until: i64,
    /// How many attempts have failed for want of the storage.
    pub failed_attempts: i64,
}

/// What an ended job has to show.
#[derive(Clone, Default)]
pub struct Outcome {
    pub product: Option<ProductFiles>,
    pub measured_error: Option<f64>,
    pub relative_error: Option<f64>,
    pub failure: Option<Failure>,
    /// The shares that had a result, once the record of who did which is purged.
    pub accepted_shares: Vec<usize>,
}

/// Both lie in one blob.
#[derive(Clone)]
pub struct ProductFiles {
    pub npy: Span,
    /// The factors of its entries' errors, for each row and then each column.
    pub errors: Option<Span>,
}

#[derive(Clone, Copy)]
pub struct Times {
    pub created_at: i64,
    pub deadline_at: i64,
    pub ended_at: Option<i64>,
    /// When the product, and the record of who had which share, are erased.
    pub purge_at: Option<i64>,
}

impl Job {
    /// The names of the blobs that are its own. Saving it erases those that it has let go of.
    pub fn blobs(&self) -> BTreeSet<String> {
        let product = self.outcome.product.as_ref().map(|product| &product.npy);
        let inputs = self.request.inputs.iter().chain(&self.request.kept_b).chain(&self.request.patch);
        let files = inputs.chain(&self.encoding.key).chain(self.result_files.values()).chain(product);
        files.map(|span| span.key.clone()).collect()
    }

    pub fn let_go_of_blobs(&mut self) {
        self.request.inputs.clear();
        self.request.kept_b = None;
        self.request.patch = None;
        self.encoding.key = None;
        self.result_files.clear();
        self.outcome.product = None;
        self.stored_bytes = 0;
    }

    /// Lets go of its encoding and its results, and makes it wait to be encoded to this plan.
    pub fn start_over(&mut self, plan: Spec, round: Round) {
        self.state = JobState::Encoding;
        self.encoding = Encoding::planned(plan);
        self.round = round;
        self.request.patch = None;
        self.result_files.clear();
        self.claim = Claim::default();
    }

    pub fn note_once(&mut self, note: &str) {
        if !self.notes.iter().any(|known| known == note) {
            self.notes.push(note.to_owned());
        }
    }
}

impl JobRequest {
    /// Whether the code is the planner's to choose again, and the inputs are there to be encoded again.
    pub fn may_plan_again(&self) -> bool {
        self.options.for_planner().leaves_code_open() && !self.inputs.is_empty()
    }
}
