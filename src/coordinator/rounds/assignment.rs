//! A lease with all that is needed to serve it, whichever kind of product it belongs to.

use std::sync::Arc;

use super::Rounds;
use crate::coding::{Side, Spec};
use crate::coordinator::sync_products::{EndedLease, FoundLease, ShareInMemory, SyncProduct};
use crate::coordinator::{Error, Result};
use crate::protocol::{JobId, LeaseId, WorkerId};
use crate::schedule::{Lease, ResultStanding, Terms};
use crate::store::{Job, Span, StoredInput};

/// It is as things stood when it was read. Events go to the round itself, through [`Rounds::apply`].
pub struct Assignment {
    pub place: Place,
    pub lease: Lease,
    pub standing: ResultStanding,
    pub terms: Terms,
    pub plan: Arc<Spec>,
    /// The files of its share of A, and of B.
    pub files: [ShareFile; 2],
    /// Set if A is a stored matrix.
    pub stored: Option<StoredInput>,
}

/// Where a lease's round is.
pub enum Place {
    Job(JobId),
    InMemory(Arc<SyncProduct>),
    /// It was a synchronous product's, which is over.
    Ended,
}

#[derive(Clone)]
pub enum ShareFile {
    Stored(Span),
    InMemory(ShareInMemory),
    Erased,
}

impl Rounds {
    /// Another worker's lease is not found, just as one that never was. One of an earlier encoding is not needed.
    pub async fn assignment(&self, worker: &WorkerId, id: &LeaseId) -> Result<Assignment> {
        match self.context.sync_products.find(worker, id) {
            Some(FoundLease::UnderWay(product)) => Assignment::in_memory(product, worker),
            Some(FoundLease::Ended(ended)) => Ok(Assignment::ended(*ended)),
            None => self.assignment_of_a_job(worker, id).await,
        }
    }

    async fn assignment_of_a_job(&self, worker: &WorkerId, id: &LeaseId) -> Result<Assignment> {
        let mut sql = self.context.store.read().await?;
        if let Some(job_id) = sql.job_of_lease(id, worker).await?
            && let Some(job) = sql.job(&job_id).await?
            && let Some(lease) = job.round.lease(worker).filter(|lease| lease.id == *id)
        {
            return Ok(Assignment::of_job(&job, lease.clone()));
        }
        Err(if sql.is_withdrawn(id, worker).await? { Error::not_needed() } else { Error::not_found("lease") })
    }
}

impl Assignment {
    pub fn of_job(job: &Job, lease: Lease) -> Self {
        let stored = job.request.stored.clone();
        let file = |side| {
            // A share of a stored matrix is worth having for the next product.
            let is_kept = !job.state.has_ended() || (side == Side::A && stored.is_some());
            let span = job.encoding.file(side, lease.share).filter(|_| is_kept);
            span.cloned().map_or(ShareFile::Erased, ShareFile::Stored)
        };
        Self {
            place: Place::Job(job.id.clone()),
            standing: job.round.standing(&lease.worker),
            terms: job.round.terms().clone(),
            plan: Arc::new(job.encoding.plan.clone()),
            files: Side::BOTH.map(file),
            stored,
            lease,
        }
    }

    pub fn in_memory(product: Arc<SyncProduct>, worker: &WorkerId) -> Result<Self> {
        let found = product.with(|state, _| Some((state.round.lease(worker)?.clone(), state.round.standing(worker))));
        let (lease, standing) = found.ok_or_else(|| Error::not_found("lease"))?;
        let a = ShareFile::Stored(product.encoding.share_of_a(lease.share)?.clone());
        let b = product.shares_of_b.get(lease.share).cloned().map_or(ShareFile::Erased, ShareFile::InMemory);
        Ok(Self {
            lease,
            standing,
            terms: product.with(|state, _| state.round.terms().clone()),
            plan: product.plan.clone(),
            files: [a, b],
            stored: Some(product.encoding.stored.clone()),
            place: Place::InMemory(product),
        })
    }

    fn ended(EndedLease { lease, standing, terms, plan, stored, share_of_a }: EndedLease) -> Self {
        let files = [ShareFile::Stored(share_of_a), ShareFile::Erased];
        Self { place: Place::Ended, lease, standing, terms, plan, files, stored: Some(stored) }
    }

    /// The job that an outage would hold up.
    pub fn job_id(&self) -> Option<&JobId> {
        match &self.place {
            Place::Job(id) => Some(id),
            Place::InMemory(_) | Place::Ended => None,
        }
    }

    /// Those of its share's files that are in the blob store.
    pub fn stored_files(&self) -> Vec<Span> {
        let span = |file: &ShareFile| if let ShareFile::Stored(span) = file { Some(span.clone()) } else { None };
        self.files.iter().filter_map(span).collect()
    }
}
