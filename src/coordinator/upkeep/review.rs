//! Looks over the running jobs for what the coming and going of workers calls for: a wake-up, a new plan, or an end.

use std::collections::HashMap;
use std::time::Duration;

use super::Upkeep;
use crate::coding::Spec;
use crate::coordinator::jobs::{adopt_plan, storage_needed};
use crate::coordinator::{Error, Result, planning};
use crate::protocol::{Code, JobState};
use crate::schedule::{Budget, NextPlan, NoPlan, Outlook, PresentWorkers, Review};
use crate::store::{Event, Job, RecordKind, Sql, blocking};

pub const REVIEW_EVERY: Duration = Duration::from_millis(500);
/// A long queue is gone through over several reviews.
const JOBS_PER_REVIEW: i64 = 32;

/// What one review leaves for the next. It is not stored, so after a restart workers get their full time to return.
#[derive(Default)]
pub struct ReviewState {
    after_seq: i64,
    /// When each encoding was first seen to be stuck: those seen on this way through the queue, and on the last.
    stuck_since: HashMap<String, i64>,
    stuck_before: HashMap<String, i64>,
}

impl Upkeep {
    pub async fn review_jobs(&self, state: &mut ReviewState) -> Result<()> {
        let context = &self.context;
        let jobs =
            context.store.read().await?.jobs_with_offers(state.after_seq, context.now(), JOBS_PER_REVIEW).await?;
        if state.after_seq == 0 {
            state.stuck_before = std::mem::take(&mut state.stuck_since);
        }
        state.after_seq = jobs.get(JOBS_PER_REVIEW as usize - 1).map_or(0, |last| last.seq);
        if jobs.is_empty() {
            return Ok(());
        }
        let present = context.present_workers(&mut context.store.read().await?).await?;
        let waiting = context.presence.waiting();
        for job in &jobs {
            let Some(encoding) = job.encoding.blob() else { continue };
            let outlook = self.outlook(job, &present);
            if outlook.has_offer_for(&waiting) {
                context.store.events.raise(Event::Work);
            }
            if job.request.stored.is_some() && outlook.is_surely_stuck() {
                self.take_any_detour(job, &present).await?;
            }
            let stuck_since = state.stuck_before.get(encoding).copied();
            match outlook.review(stuck_since) {
                Review::CarryOn if job.round.progress().misses > 0 => self.give_up_if_hopeless(job, &present).await?,
                Review::CarryOn => {}
                Review::Stuck { since } => _ = state.stuck_since.insert(encoding.clone(), since),
                Review::PlanAgain => self.plan_again(job, &present, stuck_since).await?,
            }
        }
        Ok(())
    }

    fn outlook<'a>(&self, job: &'a Job, present: &'a PresentWorkers) -> Outlook<'a> {
        Outlook::new(&job.round, &job.encoding.bindings, present, self.context.now())
    }

    /// A transaction with the job locked, if it is still running with the encoding that was seen.
    async fn lock_unchanged(&self, seen: &Job) -> Result<Option<(Sql, Job)>> {
        let mut sql = self.context.store.write().await?;
        let is_unchanged = |job: &Job| job.state == JobState::Running && job.encoding.blob() == seen.encoding.blob();
        Ok(sql.job(&seen.id).await?.filter(is_unchanged).map(|job| (sql, job)))
    }

    async fn take_any_detour(&self, seen: &Job, present: &PresentWorkers) -> Result<()> {
        let Some(stored) = &seen.request.stored else { return Ok(()) };
        let Some(matrix) = self.context.store.read().await?.matrix(&stored.matrix_id).await? else { return Ok(()) };
        let detour = |job: &Job| self.rounds.review_stored(&matrix, &stored.encoding_id, &self.outlook(job, present));
        if detour(seen).is_none() {
            return Ok(());
        }
        let Some((mut sql, mut job)) = self.lock_unchanged(seen).await? else { return Ok(()) };
        let Some(detour) = detour(&job) else { return Ok(()) };
        self.rounds.take_detour(&mut sql, &mut job, detour).await?;
        self.rounds.commit(sql, &mut job).await
    }

    async fn give_up_if_hopeless(&self, seen: &Job, present: &PresentWorkers) -> Result<()> {
        let expected = self.context.expected_workers(&mut self.context.store.read().await?, present).await?;
        if !self.outlook(seen, present).is_hopeless(&expected) {
            return Ok(());
        }
        let Some((sql, mut job)) = self.lock_unchanged(seen).await? else { return Ok(()) };
        job.round.give_up_if_hopeless(&job.encoding.bindings, present, &expected, self.context.now());
        self.rounds.commit(sql, &mut job).await
    }

    /// Does nothing if no plan suits the workers who are present.
    async fn plan_again(&self, seen: &Job, present: &PresentWorkers, stuck_since: Option<i64>) -> Result<()> {
        let replanning = self.outlook(seen, present).replanning();
        let available = replanning.available;
        let context = self.context.clone();
        let earlier = seen.encoding.plan.clone();
        let options = seen.request.options.for_planner();
        let plan = move |options| {
            planning::within_limits(&context.limits, options, &|options| earlier.successor(options))
                .map_err(why_no_plan)
        };
        let next = blocking(move || Ok::<_, Error>(replanning.decide(options, plan))).await?;

        let Some((mut sql, mut job)) = self.lock_unchanged(seen).await? else { return Ok(()) };
        let outlook = self.outlook(&job, present);
        // The first lease may have been granted meanwhile, and with it this encoding's part of the budget is spent.
        if outlook.review(stuck_since) != Review::PlanAgain || outlook.replanning().available != available {
            return Ok(());
        }
        let within_reach = job.round.progress().results.len() + outlook.reach();
        match next {
            NextPlan::Adopt(plan, budget) => self.start_over(&mut sql, &mut job, plan, budget, within_reach).await?,
            NextPlan::BudgetTooSmall => job.round.forfeit_budget(),
            NextPlan::Wait => return Ok(()),
        }
        self.rounds.commit(sql, &mut job).await
    }

    /// Erases the encoding, and leaves the job to be encoded again from its inputs, if there is room for that.
    async fn start_over(
        &self,
        sql: &mut Sql,
        job: &mut Job,
        plan: Spec,
        budget: Budget,
        within_reach: usize,
    ) -> Result<()> {
        let growth = storage_needed(&job.request, &plan)?.saturating_sub(job.stored_bytes);
        if growth > 0
            && let Err(error) = self.admission.require_storage(sql, RecordKind::Job, growth).await
        {
            if !matches!(error.code, Code::StorageFull | Code::TooLarge) {
                return Err(error);
            }
            job.note_once("planning again has to wait for room under --max-stored; delete other jobs");
            return Ok(());
        }
        let part = 100.0 * budget.current / plan.leakage;
        let leakage = if plan.leakage > 0.0 { format!(", and {part:.0}% of its leakage") } else { String::new() };
        job.notes.push(format!(
            "the workers present could bring only {within_reach} of the {} results needed, so the job was planned \
             again: {} with {} shares{leakage}",
            job.round.progress().needed,
            plan.scheme,
            plan.shares,
        ));
        tracing::info!(job = %job.id, scheme = %plan.scheme, shares = plan.shares, "job planned again");
        sql.withdraw_shares(job).await?;
        sql.raise_after_commit(Event::LeaseEnded);
        sql.raise_after_commit(Event::Upkeep);
        adopt_plan(job, plan, budget)
    }
}

fn why_no_plan(error: Error) -> NoPlan {
    if error.code == Code::AccuracyUnreachable { NoPlan::TooInaccurate } else { NoPlan::Other }
}
