//! Sets a job up for a plan, be that its first or a later one.

use std::collections::BTreeMap;

use crate::coding::Spec;
use crate::coordinator::encodings::SharesOfB;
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
    let round = new_round(&plan, &job.request.options, Some(budget), job.times.created_at)?;
    job.stored_bytes = storage_needed(&job.request, &plan)?;
    job.start_over(plan, round);
    Ok(())
}

/// Puts a stored matrix's job on offer, with these shares of its B.
pub fn adopt_shares(job: &mut Job, shares: SharesOfB, now: i64) -> Result<()> {
    let SharesOfB { stored, encoding, patch } = shares;
    job.state = JobState::Running;
    job.request.stored = Some(stored);
    job.request.patch = patch;
    job.round = new_round(&encoding.plan, &job.request.options, None, now)?;
    job.claim = Claim::default();
    job.stored_bytes = storage_needed(&job.request, &encoding.plan)? + encoding.require_key()?.bytes;
    job.encoding = encoding;
    Ok(())
}

pub fn storage_needed(request: &JobRequest, plan: &Spec) -> Result<u64> {
    let inputs: u64 = request.inputs.iter().chain(&request.kept_b).chain(&request.patch).map(|span| span.bytes).sum();
    Ok(planning::round_bytes(plan)?.saturating_add(inputs))
}
