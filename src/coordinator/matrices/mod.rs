//! Stored matrices as their owner sees them.
//!
//! `storing` encodes one, and `jobs` multiplies it by a B in a job like any other. `queries` does that within one request
//! and in memory, with its leases on the `board`. The `shelf` holds what both need of a matrix.

mod board;
mod file;
mod jobs;
mod queries;
mod shelf;
mod storing;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub use self::board::{Board, Order, Posting, Returned};
pub use self::file::MemoryFile;
pub use self::queries::Answer;
pub use self::shelf::Shelf;
use super::clock::seconds;
use super::jobs::planning::new_job;
use super::jobs::{Coder, Crew, Intake, Jobs};
use super::lifecycle::existing_matrix;
use super::lifecycle::ledger::Ledger;
use super::metrics::Metrics;
use super::{Clock, Error, Lifecycle, Limits, Listing, Memory, Presence, Result};
use crate::coding::Spec;
use crate::matrix::Source;
use crate::protocol::{
    Code, JobId, JobOptions, JobState, MatrixId, MatrixShare, MatrixState, Page, Plan, StoredMatrix,
};
use crate::store::{JobRow, MatrixRow, Sql, Store};

pub struct Matrices {
    pub store: Store,
    pub clock: Clock,
    pub limits: Arc<Limits>,
    pub metrics: Arc<Metrics>,
    pub presence: Arc<Presence>,
    pub memory: Arc<Memory>,
    pub lifecycle: Arc<Lifecycle>,
    pub jobs: Arc<Jobs>,
    pub coder: Arc<Coder>,
    pub intake: Arc<Intake>,
    pub shelf: Arc<Shelf>,
    pub board: Arc<Board>,
    pub stopping: CancellationToken,
}

impl Matrices {
    pub async fn matrix(&self, id: &MatrixId) -> Result<StoredMatrix> {
        self.shelf.record_tally().await?;
        let mut sql = self.store.read().await?;
        let matrix = existing_matrix(&mut sql, id).await?;
        self.view(&mut sql, matrix, &mut None).await
    }

    /// The listing's state is a name.
    pub async fn matrices(&self, listing: Listing<String>) -> Result<Page<StoredMatrix>> {
        self.shelf.record_tally().await?;
        let (mut sql, name) = (self.store.read().await?, listing.state.as_deref());
        // No name has one, and PostgreSQL would not compare it.
        let mut rows = match name.is_some_and(|name| name.contains('\0')) {
            true => Vec::new(),
            false => sql.matrices_before(listing.before, name, listing.limit as i64 + 1).await?,
        };
        let (mut page, mut crew) = (Page { next: listing.trim(&mut rows, |row| row.seq), items: Vec::new() }, None);
        for matrix in rows {
            page.items.push(self.view(&mut sql, matrix, &mut crew).await?);
        }
        Ok(page)
    }

    pub async fn delete(&self, id: &MatrixId) -> Result<()> {
        let mut sql = self.store.write().await?;
        self.lifecycle.end_jobs_of(&mut sql, id, None).await?;
        let matrix = existing_matrix(&mut sql, id).await?;
        sql.delete_matrix(id).await?;
        matrix.into_keys().for_each(|key| sql.erase_after_commit(key));
        sql.commit().await?;
        self.shelf.forget(id);
        tracing::info!(matrix = %id, "matrix deleted");
        Ok(())
    }

    async fn view(&self, sql: &mut Sql, matrix: MatrixRow, crew: &mut Option<Crew>) -> Result<StoredMatrix> {
        let (plan, holders) = (&matrix.plan.0, sql.holders(&matrix.id).await?);
        let held_by = |index| holders.iter().filter(move |(_, share)| *share == index as i64).map(|(id, _)| id.clone());
        let shares = (0..plan.shares).map(|index| MatrixShare { index, holders: held_by(index).collect() }).collect();
        let mut waiting_for = None;
        // A product too large for the present limits has other troubles.
        if let Ok(job) = self.job_for(&matrix, JobId::random(), plan.clone(), JobOptions::default()) {
            let mut ledger = Ledger::new(&job, (0..plan.shares).collect(), Vec::new(), job.created_at);
            ledger.add_holders(&job, holders);
            // A job that is yet to be encoded is held up only by a lack of workers.
            waiting_for = self.jobs.holdup(sql, &JobRow { state: JobState::Encoding, ..job }, ledger, crew).await?;
        }
        Ok(StoredMatrix {
            state: if matrix.failure.0.is_some() { MatrixState::Failed } else { MatrixState::Ready },
            shape: [plan.shape[0], plan.shape[1]],
            plan: Plan::new(plan, matrix.options.0.for_planner().link_mbit)?,
            shares,
            share_bytes: matrix.shares.0.first().map_or(0, |span| span.bytes),
            products: matrix.products as u64,
            leakage_bits: plan.leakage_bits(matrix.leaked_columns as u64),
            waiting_for,
            created_at: seconds(matrix.created_at),
            id: matrix.id,
            name: matrix.name,
            notes: matrix.notes.0,
            failure: matrix.failure.0,
        })
    }

    /// A running job, not yet saved. What its options leave unset is as for the matrix.
    fn job_for(&self, matrix: &MatrixRow, id: JobId, plan: Spec, own: JobOptions) -> Result<JobRow> {
        let options = JobOptions {
            lease_seconds: own.lease_seconds.or(matrix.options.0.lease_seconds),
            deadline_seconds: own.deadline_seconds.or(matrix.options.0.deadline_seconds),
            link_mbit: own.link_mbit.or(matrix.options.0.link_mbit),
            ..own
        };
        let job = new_job(id, plan, options, Vec::new(), &self.limits, self.clock.now())?;
        Ok(JobRow {
            state: JobState::Running,
            matrix_id: Some(matrix.id.clone()),
            sealed: matrix.sealed,
            warnings: matrix.warnings.clone(),
            ..job
        })
    }
}

async fn ready_matrix(sql: &mut Sql, id: &MatrixId) -> Result<MatrixRow> {
    let matrix = existing_matrix(sql, id).await?;
    match &matrix.failure.0 {
        Some(failure) => Err(Error::new(Code::WrongState, format!("the matrix has failed: {}", failure.detail))),
        None => Ok(matrix),
    }
}

/// `notes` are those from reading B. If the shapes do not fit, either file may have been misread.
fn plan_product(matrix: &MatrixRow, b: &dyn Source, notes: &[String]) -> Result<Spec> {
    let plan = matrix.plan.0.for_product(b.shape(), b.field());
    plan.map_err(|error| Error::from(error).noting(&[&matrix.notes.0, notes].concat()))
}
