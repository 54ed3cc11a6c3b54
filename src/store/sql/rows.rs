//! The rows of the tables. The migrations explain the columns, and say which of them hold JSON.

use std::collections::BTreeSet;

use super::columns::row;
use crate::protocol::{EncodingId, JobId, JobState, LeaseId, MatrixId, WorkerId, WorkerState};
use crate::schedule::LeaseState;

/// A job as the database has it. One that is yet to be saved has nothing here.
#[derive(Clone, Default)]
pub struct SavedRows {
    pub(super) job: Option<JobRow>,
    /// In the order of their shares.
    pub(super) shares: Vec<ShareRow>,
    pub(super) leases: Vec<LeaseRow>,
    pub(super) blobs: BTreeSet<String>,
}

row! {
    pub(super) struct JobRow in "jobs" by "id" {
        fixed {
            id: JobId,
            seq: i64,
            options: String,
            idempotency_key: Option<String>,
            fingerprint: Option<String>,
            matrix_id: Option<MatrixId>,
            temporary_job: i64,
            created_at: i64,
            deadline_at: i64,
        }
        changing {
            state: JobState,
            encoding_id: Option<EncodingId>,
            local_job: i64,
            round_started_at: i64,
            modular: i64,
            notes: String,
            files: String,
            stored_bytes: i64,
            plan: String,
            sealed: i64,
            worker_bytes: i64,
            worker_operations: i64,
            lease_ms: i64,
            needed: i64,
            redo_rounds: i64,
            backup_after_ms: Option<i64>,
            leakage_left: f64,
            offer_at: i64,
            claim: Option<String>,
            claim_until: i64,
            failed_attempts: i64,
            measured_error: Option<f64>,
            relative_error: Option<f64>,
            warnings: String,
            failure: String,
            accepted_shares: String,
            ended_at: Option<i64>,
            purge_at: Option<i64>,
        }
    }
}

row! {
    pub(super) struct ShareRow in "shares" by "job_id, share" {
        fixed {
            job_id: JobId,
            share: i64,
            turn: i64,
            sides: String,
        }
        changing {
            accepted_by: Option<WorkerId>,
            result: String,
            residual: f64,
        }
    }
}

row! {
    pub(super) struct LeaseRow in "leases" by "id" {
        fixed {
            id: LeaseId,
            job_id: JobId,
            worker_id: WorkerId,
            share: i64,
        }
        changing {
            state: LeaseState,
            idempotency_key: Option<String>,
            grants: i64,
            granted_at: i64,
            expires_at: i64,
            retry_at: i64,
            max_bytes: i64,
            modular: i64,
        }
    }
}

row! {
    pub(super) struct MatrixRow in "matrices" by "id" {
        fixed {
            id: MatrixId,
            seq: i64,
            name: Option<String>,
            idempotency_key: Option<String>,
            fingerprint: Option<String>,
            created_at: i64,
        }
        changing {
            options: String,
            notes: String,
            warnings: String,
            version: i64,
            extent: String,
            encodings_made: i64,
            erased_leakage_bits: f64,
            renew_from_version: Option<i64>,
            claim: Option<String>,
            claim_until: i64,
            renewal_failure: String,
            stored_bytes: i64,
            products: i64,
            failure: String,
        }
    }
}

row! {
    pub(super) struct EncodingRow in "encodings" by "id" {
        fixed {
            id: EncodingId,
            matrix_id: MatrixId,
            plan: String,
            shares: String,
            secrets: String,
            transposed: i64,
            base: String,
            transposed_rows: String,
            cost_ms: i64,
        }
        changing {
            retired: i64,
            sealed: i64,
        }
    }
}

row! {
    pub struct WorkerRow in "workers" by "id" {
        fixed {
            id: WorkerId,
            seq: i64,
            name: String,
            created_at: i64,
            seen_at: Option<i64>,
        }
        changing {
            token_hash: Option<String>,
            state: WorkerState,
            accepted: i64,
            rejected: i64,
            expired: i64,
            strikes: i64,
        }
    }
}
