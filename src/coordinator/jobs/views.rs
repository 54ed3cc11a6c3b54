//! A job's rows as its owner is shown them.

use super::Jobs;
use super::waiting::Crew;
use crate::coordinator::Result;
use crate::coordinator::clock::seconds;
use crate::protocol::{Job, JobState, Plan, Progress, ShareState, ShareStatus};
use crate::schedule::LeaseState;
use crate::store::{JobRow, Sql};

impl Jobs {
    pub async fn job_view(&self, sql: &mut Sql, job: JobRow, crew: &mut Option<Crew>) -> Result<Job> {
        let idle = match job.state {
            JobState::Encoding => ShareState::Pending,
            JobState::Running | JobState::Decoding => ShareState::Open,
            _ => ShareState::Unused,
        };
        let mut shares: Vec<_> =
            (0..job.plan.0.shares).map(|index| ShareStatus { index, state: idle, worker: None }).collect();
        let leases = if job.state.has_ended() { Vec::new() } else { sql.leases_of_job(&job.id).await? };
        let held = leases.iter().filter(|lease| lease.state == LeaseState::Held);
        let held = held.map(|lease| (lease.share, ShareState::Leased, Some(lease.worker_id.clone())));
        let accepted = sql.shares(&job.id).await?.into_iter();
        let accepted = accepted.filter_map(|share| Some((share.share, ShareState::Accepted, Some(share.accepted_by?))));
        let purged = job.accepted_shares.0.iter().map(|&index| (index as i64, ShareState::Accepted, None));
        for (index, state, worker) in held.chain(accepted).chain(purged) {
            if let Some(share) = shares.get_mut(index as usize) {
                (share.state, share.worker) = (state, worker);
            }
        }
        let accepted = shares.iter().filter(|share| share.state == ShareState::Accepted).count();
        // A product that was made without a quiet liar's result needed no more than the rest.
        let needed =
            if job.state == JobState::Completed { accepted.min(job.needed as usize) } else { job.needed as usize };
        let progress = Progress { accepted: accepted + job.files.0.doubted.len(), needed };
        let waiting_for = self.waiting_for(sql, &job, crew).await?;
        Ok(Job {
            id: job.id,
            state: job.state,
            matrix_id: job.matrix_id,
            plan: Plan::new(&job.plan.0, job.options.0.for_planner().link_mbit)?,
            progress,
            shares,
            notes: job.notes.0,
            warnings: job.warnings.0,
            waiting_for,
            measured_error: job.measured_error,
            relative_error: job.relative_error,
            failure: job.failure.0,
            created_at: seconds(job.created_at),
            deadline_at: seconds(job.deadline_at),
            ended_at: job.ended_at.map(seconds),
            product_expires_at: job.files.0.product.and(job.purge_at).map(seconds),
        })
    }
}
