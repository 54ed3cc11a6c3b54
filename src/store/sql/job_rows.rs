//! Turns a [`Job`] into its rows in `jobs`, `shares` and `leases`, and back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::columns::{from_json, to_json};
use super::rows::{JobRow, LeaseRow, SavedRows, ShareRow};
use crate::coding::{ShareKind, Side, Spec};
use crate::protocol::WorkerId;
use crate::schedule::{AcceptedResult, Bindings, Budget, Capacity, Lease, Progress, Round, Terms};
use crate::store::{
    Claim, Encoding, Error, Idempotency, Job, JobRequest, Outcome, ProductFiles, Span, StoredInput, Times,
};

/// The column `files`.
#[derive(Serialize, Deserialize)]
pub(in crate::store) struct Files {
    inputs: Vec<Span>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    kept_b: Option<Span>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    patch: Option<Span>,
    key: Option<Span>,
    product: Option<Span>,
    errors: Option<Span>,
    /// Accepted results whose shares are open again. The others are in their shares' rows.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    doubted: Vec<DoubtedResult>,
}

#[derive(Serialize, Deserialize)]
struct DoubtedResult {
    share: usize,
    worker_id: WorkerId,
    result: Span,
    residual: f64,
}

impl Files {
    pub fn keys(&self) -> impl Iterator<Item = &String> {
        let doubted = self.doubted.iter().map(|doubted| &doubted.result);
        self.inputs
            .iter()
            .chain(&self.kept_b)
            .chain(&self.patch)
            .chain(&self.key)
            .chain(&self.product)
            .chain(doubted)
            .map(|span| &span.key)
    }
}

impl SavedRows {
    pub(super) fn of(job: &Job) -> Result<Self, Error> {
        Ok(Self {
            job: Some(job_row(job)?),
            shares: share_rows(job)?,
            leases: job.round.progress().leases.values().map(|lease| lease_row(job, lease)).collect(),
            blobs: job.blobs(),
        })
    }
}

fn job_row(job: &Job) -> Result<JobRow, Error> {
    let Job { request, encoding, claim, outcome, times, .. } = job;
    let terms = job.round.terms();
    let progress = job.round.progress();
    Ok(JobRow {
        id: job.id.clone(),
        seq: job.seq,
        options: to_json(&request.options)?,
        idempotency_key: request.idempotency.as_ref().map(|given| given.key.clone()),
        fingerprint: request.idempotency.as_ref().map(|given| given.fingerprint.clone()),
        matrix_id: request.stored.as_ref().map(|stored| stored.matrix_id.clone()),
        encoding_id: request.stored.as_ref().map(|stored| stored.encoding_id.clone()),
        temporary_job: request.is_temporary.into(),
        local_job: request.is_local.into(),
        modular: (terms.demand.kind == ShareKind::Residues).into(),
        created_at: times.created_at,
        deadline_at: times.deadline_at,
        state: job.state,
        notes: to_json(&job.notes)?,
        files: to_json(&files(job))?,
        stored_bytes: signed(job.stored_bytes),
        plan: to_json(&encoding.plan)?,
        sealed: encoding.bindings.is_sealed.into(),
        worker_bytes: signed(terms.demand.bytes),
        worker_operations: signed(terms.demand.operations),
        lease_ms: terms.lease_ms,
        round_started_at: terms.started_at,
        needed: progress.needed as i64,
        redo_rounds: progress.misses,
        backup_after_ms: progress.backup_after_ms,
        leakage_left: progress.budget.map_or(0.0, |budget| budget.left),
        offer_at: job.round.next_offer_at(),
        claim: claim.token.clone(),
        claim_until: claim.until,
        failed_attempts: claim.failed_attempts,
        measured_error: outcome.measured_error,
        relative_error: outcome.relative_error,
        warnings: to_json(&job.warnings)?,
        failure: to_json(&outcome.failure)?,
        accepted_shares: to_json(&outcome.accepted_shares)?,
        ended_at: times.ended_at,
        purge_at: times.purge_at,
    })
}

/// As much of it as the database can hold.
pub(super) fn signed(bytes: u64) -> i64 {
    bytes.try_into().unwrap_or(i64::MAX)
}

fn files(job: &Job) -> Files {
    let with_its_file = |result: &AcceptedResult| {
        let file = job.result_files.get(&result.worker)?.clone();
        Some(DoubtedResult {
            share: result.share,
            worker_id: result.worker.clone(),
            result: file,
            residual: result.residual,
        })
    };
    let product = job.outcome.product.as_ref();
    Files {
        inputs: job.request.inputs.clone(),
        kept_b: job.request.kept_b.clone(),
        patch: job.request.patch.clone(),
        key: job.encoding.key.clone(),
        product: product.map(|product| product.npy.clone()),
        errors: product.and_then(|product| product.errors.clone()),
        doubted: job
            .round
            .progress()
            .results
            .iter()
            .filter(|result| result.is_doubted)
            .filter_map(with_its_file)
            .collect(),
    }
}

fn share_rows(job: &Job) -> Result<Vec<ShareRow>, Error> {
    let mut rows = Vec::new();
    for (turn, &share) in job.round.terms().order.iter().enumerate() {
        let [Some(a), Some(b)] = Side::BOTH.map(|side| job.encoding.file(side, share)) else { continue };
        let result = job.round.progress().results.iter().find(|result| result.share == share && !result.is_doubted);
        rows.push(ShareRow {
            job_id: job.id.clone(),
            share: share as i64,
            turn: turn as i64,
            sides: to_json(&[a, b])?,
            accepted_by: result.map(|result| result.worker.clone()),
            result: to_json(&result.and_then(|result| job.result_files.get(&result.worker)))?,
            residual: result.map_or(0.0, |result| result.residual),
        });
    }
    rows.sort_by_key(|row| row.share);
    Ok(rows)
}

fn lease_row(job: &Job, lease: &Lease) -> LeaseRow {
    LeaseRow {
        id: lease.id.clone(),
        job_id: job.id.clone(),
        worker_id: lease.worker.clone(),
        share: lease.share as i64,
        state: lease.state,
        idempotency_key: lease.idempotency_key.clone(),
        grants: lease.grants,
        granted_at: lease.granted_at,
        expires_at: lease.expires_at,
        retry_at: lease.retry_at,
        max_bytes: signed(lease.capacity.memory(ShareKind::Floats)),
        modular: (lease.capacity.memory(ShareKind::Residues) > 0).into(),
    }
}

impl From<LeaseRow> for Lease {
    fn from(row: LeaseRow) -> Self {
        Self {
            id: row.id,
            worker: row.worker_id,
            share: row.share as usize,
            state: row.state,
            grants: row.grants,
            granted_at: row.granted_at,
            expires_at: row.expires_at,
            retry_at: row.retry_at,
            capacity: Capacity::new(row.max_bytes as u64, row.modular == 1),
            idempotency_key: row.idempotency_key,
        }
    }
}

pub(super) fn idempotency(key: Option<String>, fingerprint: Option<String>) -> Option<Idempotency> {
    Some(Idempotency { key: key?, fingerprint: fingerprint? })
}

/// `bindings` are those of the job's stored matrix, if it has one. Its leases add their own.
pub(super) fn assemble(
    row: JobRow,
    shares: Vec<ShareRow>,
    leases: Vec<LeaseRow>,
    mut bindings: Bindings,
) -> Result<Job, Error> {
    let plan: Spec = from_json(&row.plan)?;
    let files: Files = from_json(&row.files)?;
    let stored = row.matrix_id.clone().zip(row.encoding_id.clone());
    let request = JobRequest {
        options: from_json(&row.options)?,
        inputs: files.inputs,
        kept_b: files.kept_b,
        patch: files.patch,
        is_local: row.local_job == 1,
        stored: stored.map(|(matrix_id, encoding_id)| StoredInput { matrix_id, encoding_id }),
        idempotency: idempotency(row.idempotency_key.clone(), row.fingerprint.clone()),
        is_temporary: row.temporary_job == 1,
    };

    bindings.is_sealed = row.sealed == 1;
    for lease in &leases {
        bindings.bind(lease.worker_id.clone(), lease.share as usize);
    }
    let (results, mut result_files) = accepted_results(&shares, files.doubted)?;
    if row.state.has_ended() {
        // Rows of format versions 1 and 2 go on naming the results that were erased when their job ended.
        result_files.clear();
    }
    let progress = Progress {
        leases: leases.iter().map(|lease| (lease.worker_id.clone(), lease.clone().into())).collect(),
        results,
        needed: row.needed as usize,
        misses: row.redo_rounds,
        backup_after_ms: row.backup_after_ms,
        budget: request.may_plan_again().then(|| Budget { current: plan.spent_leakage(), left: row.leakage_left }),
    };
    let terms =
        Terms::new(&plan, row.lease_ms, row.round_started_at).map_err(|error| sqlx::Error::Decode(error.into()))?;

    let mut job = Job {
        id: row.id.clone(),
        seq: row.seq,
        state: row.state,
        request,
        notes: from_json(&row.notes)?,
        warnings: from_json(&row.warnings)?,
        encoding: Encoding { plan, key: files.key, files: share_files(&shares)?, bindings },
        round: Round::resume(terms, progress, row.state.has_ended()),
        result_files,
        claim: Claim { token: row.claim.clone(), until: row.claim_until, failed_attempts: row.failed_attempts },
        outcome: Outcome {
            product: files.product.map(|npy| ProductFiles { npy, errors: files.errors }),
            measured_error: row.measured_error,
            relative_error: row.relative_error,
            failure: from_json(&row.failure)?,
            accepted_shares: from_json(&row.accepted_shares)?,
        },
        times: Times {
            created_at: row.created_at,
            deadline_at: row.deadline_at,
            ended_at: row.ended_at,
            purge_at: row.purge_at,
        },
        stored_bytes: row.stored_bytes as u64,
        saved: SavedRows::default(),
    };
    job.saved = SavedRows { job: Some(row), shares, leases, blobs: job.blobs() };
    Ok(job)
}

fn share_files(shares: &[ShareRow]) -> Result<[Vec<Span>; 2], Error> {
    let mut of_a = Vec::new();
    let mut of_b = Vec::new();
    for row in shares {
        let [a, b] = from_json(&row.sides)?;
        of_a.push(a);
        of_b.push(b);
    }
    Ok([of_a, of_b])
}

fn accepted_results(
    shares: &[ShareRow],
    doubted: Vec<DoubtedResult>,
) -> Result<(Vec<AcceptedResult>, BTreeMap<WorkerId, Span>), Error> {
    let mut results = Vec::new();
    let mut files = BTreeMap::new();
    for row in shares {
        let Some(worker) = row.accepted_by.clone() else { continue };
        if let Some(file) = from_json(&row.result)? {
            files.insert(worker.clone(), file);
        }
        results.push(AcceptedResult { worker, share: row.share as usize, residual: row.residual, is_doubted: false });
    }
    for DoubtedResult { share, worker_id, result, residual } in doubted {
        files.insert(worker_id.clone(), result);
        results.push(AcceptedResult { worker: worker_id, share, residual, is_doubted: true });
    }
    Ok((results, files))
}
