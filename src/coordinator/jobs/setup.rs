//! Sets a job up for a plan, be that its first or a later one.

use std::collections::BTreeMap;

use crate::coding::Spec;
use crate::coordinator::rounds::new_round;
use crate::coordinator::{Context, Result, planning};
use crate::protocol::{JobId, JobState};
use crate::schedule::Budget;
use crate::store::{Claim, Encoding, Job, JobRequest, Outcome, SavedRows, Times};

const DEFAULT_DEADLINE_SECONDS: u32 = 86_400;

/// A job that waits to be encoded, and is yet to be admitted.
pub fn new_job(context: &Context, id: JobId, request: JobRequest, plan: Spec) -> Result<Job> {
    planning::require_product_fits(&context.limits, &plan)?;
    let now = context.now();
    let budget = request.may_plan_again().then(|| Budget::spending(plan.spent_leakage(), plan.leakage));
    let deadline_seconds = request.options.deadline_seconds.unwrap_or(DEFAULT_DEADLINE_SECONDS);
    Ok(Job {
        id,
        seq: 0,
        state: JobState::Encoding,
        notes: Vec::new(),
        warnings: Vec::new(),
        round: new_round(&plan, &request.options, budget, now)?,
        result_files: BTreeMap::new(),
        claim: Claim::default(),
        outcome: Outcome::default(),
        times: Times {
            created_at: now,
            deadline_at: now + 1000 * i64::from(deadline_seconds),
            ended_at: None,
            purge_at: None,
        },
        stored_bytes: storage_needed(&request, &plan)?,
        saved: SavedRows::default(),
        encoding: Encoding::planned(plan),
        request,
    })
}

/// Lets go of the job's encoding and its results, and makes it wait to be encoded to this plan.
pub fn adopt_plan(job: &mut Job, plan: Spec, budget: Budget) -> Result<()> {
    job.state = JobState::Encoding;
    job.round = new_round(&plan, &job.request.options, Some(budget), job.times.created_at)?;
    job.result_files.clear();
    job.claim = Claim::default();
    job.stored_bytes = storage_needed(&job.request, &plan)?;
    job.encoding = Encoding::planned(plan);
    Ok(())
}

pub fn storage_needed(request: &JobRequest, plan: &Spec) -> Result<u64> {
    let inputs: u64 = request.inputs.iter().chain(&request.kept_b).map(|span| span.bytes).sum();
    Ok(planning::round_bytes(plan)?.saturating_add(inputs))
}
