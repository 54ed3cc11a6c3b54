//! Plans for the workers who are present and within the coordinator's limits, and sets a job up for its plan.

use crate::coding::{self, Options, Spec};
use crate::coordinator::lifecycle::ledger::memories;
use crate::coordinator::{Error, Limits, Result};
use crate::matrix::Payload;
use crate::protocol::{ByteSize, Code, JobId, JobOptions, JobState, Purpose};
use crate::store::{Files, JobRow, Json, Roll, Span};

/// Blocks.
pub fn plan_within_limits(
    limits: &Limits,
    mut options: Options,
    plan: impl Fn(&Options) -> Result<Spec, coding::Error>,
) -> Result<Spec> {
    let max_shares = usize::from(limits.max_shares);
    let mut chosen = plan(&options)?;
    if chosen.shares > max_shares {
        options.workers = options.workers.map(|_| max_shares);
        options.present.sort_unstable_by(|left, right| right.cmp(left));
        options.present.truncate(max_shares);
        chosen = match plan(&options) {
            Err(coding::Error::TooFewWorkers { .. }) => chosen,
            smaller => smaller?,
        };
    }
    if chosen.shares > max_shares {
        let detail = format!("this needs {} shares, past the limit of {max_shares} (--max-shares)", chosen.shares);
        return Err(Error::new(Code::TooLarge, detail));
    }
    Ok(chosen)
}

/// The planner's options, once those that it does not see have been checked.
pub fn for_workers(options: &JobOptions, purpose: Purpose, roll: &Roll) -> Result<Options> {
    options.require_valid(purpose)?;
    let options = Options { stored: purpose == Purpose::Matrix, ..options.for_planner() };
    Ok(Options { present: memories(roll, options.is_modular()).collect(), ..options })
}

/// A job that waits to be encoded from these inputs.
pub fn new_job(
    id: JobId,
    plan: Spec,
    options: JobOptions,
    inputs: Vec<Span>,
    limits: &Limits,
    now: i64,
) -> Result<JobRow> {
    let (product, largest) = (plan.product_layout(), limits.matrix().max_bytes);
    if product.bytes() > largest {
        let detail =
            format!("the {product} product is past the limit of {} (a quarter of --max-memory)", ByteSize(largest));
        return Err(Error::new(Code::TooLarge, detail));
    }
    let mut job = JobRow {
        id,
        seq: 0,
        state: JobState::Encoding,
        files: Json(Files { inputs, ..Files::default() }),
        idempotency_key: None,
        fingerprint: None,
        stored_bytes: 0,
        worker_bytes: 0,
        lease_ms: 0,
        needed: 0,
        redo_rounds: 0,
        backup_after_ms: None,
        claim: None,
        claim_until: 0,
        failed_attempts: 0,
        measured_error: None,
        failure: Json(None),
        created_at: now,
        deadline_at: now + 1000 * i64::from(options.deadline_seconds.unwrap_or(86_400)),
        ended_at: None,
        purge_at: None,
        offer_at: 0,
        leakage_left: 0.0,
        relative_error: None,
        accepted_shares: Json(Vec::new()),
        plan: Json(plan.clone()),
        options: Json(options),
        notes: Json(Vec::new()),
        matrix_id: None,
        fleeting: 0,
        sealed: 0,
        warnings: Json(Vec::new()),
    };
    let budget = plan.leakage;
    adopt(&mut job, plan, budget)?;
    Ok(job)
}

/// Makes the job wait to be encoded to this plan, which takes its leakage out of `budget`.
pub fn adopt(job: &mut JobRow, spec: Spec, budget: f64) -> Result<()> {
    let plan = spec.describe(job.options.0.for_planner().link_mbit)?;
    let inputs: u64 = job.files.0.inputs.iter().map(|span| span.bytes).sum();
    let results = plan.bytes.result.saturating_mul(plan.shares as u64);
    let parts = [inputs, plan.bytes.to_workers, results, Payload::from(spec.product_layout()).file_bytes()];
    // Enough for a slow link and a slow core, with no heartbeat.
    let default_lease = 30.0 + spec.engine()?.file_bytes() as f64 / 5e6 + plan.operations.worker / 5e9;

    job.stored_bytes = parts.into_iter().fold(0, i64::saturating_add_unsigned);
    job.sealed = 0;
    job.worker_bytes = spec.engine()?.worker_bytes() as i64;
    job.lease_ms = 1000 * job.options.0.lease_seconds.map_or(default_lease as i64, i64::from);
    job.leakage_left = (budget - spec.spent_leakage()).max(0.0);
    (job.state, job.needed, job.plan.0) = (JobState::Encoding, plan.threshold as i64, spec);
    (job.redo_rounds, job.backup_after_ms, job.offer_at, job.failed_attempts) = (0, None, 0, 0);
    Ok(())
}
