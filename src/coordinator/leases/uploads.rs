//! Receives a result, has it checked, and gives the verdict to its round.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use tokio::sync::Semaphore;

use super::{Leases, result_file};
use crate::coordinator::memory_file::MemoryFile;
use crate::coordinator::metrics::{Counter, Stage};
use crate::coordinator::rounds::{Assignment, Place};
use crate::coordinator::sync_products::SyncProduct;
use crate::coordinator::{Chunks, Error, Result, lock};
use crate::protocol::{Code, JobId, LeaseId, MAX_BATCH_LEASES, ResultStatus, WorkerId};
use crate::schedule::ResultStanding;
use crate::store::{Staged, blob_key};

impl Leases {
    /// Takes a `.npy` file. Once a job's result is answered as accepted, it survives a crash.
    pub async fn receive_result(
        &self,
        worker_id: &WorkerId,
        lease_id: &LeaseId,
        body: Chunks<'_>,
    ) -> Result<ResultStatus> {
        let slots = self.upload_slots(worker_id);
        let _slot = slots.acquire().await;
        self.take_result(worker_id, lease_id, body).await
    }

    /// Gives each file the verdict that it would get alone. It fails only if the upload or the coordinator does, and
    /// the verdicts up to there stand.
    pub async fn receive_results(
        &self,
        worker_id: &WorkerId,
        mut files: impl Stream<Item = Result<(LeaseId, Bytes)>> + Unpin,
    ) -> Result<Vec<Result<ResultStatus>>> {
        let slots = self.upload_slots(worker_id);
        let _slot = slots.acquire().await;
        let mut verdicts = Vec::new();
        while let Some((lease_id, file)) = files.try_next().await? {
            if verdicts.len() == MAX_BATCH_LEASES {
                return Err(Error::new(Code::TooLarge, format!("one upload takes at most {MAX_BATCH_LEASES} results")));
            }
            match self.take_result(worker_id, &lease_id, stream::iter([Ok(file)]).boxed()).await {
                Err(error) if !matches!(error.code, Code::NotFound | Code::InvalidResult | Code::ResultRejected) => {
                    return Err(error);
                }
                verdict => verdicts.push(verdict),
            }
        }
        Ok(verdicts)
    }

    /// One worker must not tie up memory and disk with many uploads at once.
    fn upload_slots(&self, worker_id: &WorkerId) -> Arc<Semaphore> {
        self.result_uploads.get_or_make(worker_id, || Semaphore::new(self.context.limits.max_leases.into()))
    }

    async fn take_result(&self, worker_id: &WorkerId, lease_id: &LeaseId, body: Chunks<'_>) -> Result<ResultStatus> {
        let standing = match self.rounds.assignment(worker_id, lease_id).await {
            Ok(assignment) if assignment.standing == ResultStanding::Wanted => {
                let judged = self.judge(&assignment, body).await;
                self.note_done(&assignment);
                self.after_setback(&assignment, judged).await
            }
            Ok(assignment) => {
                self.note_done(&assignment);
                Ok(assignment.standing)
            }
            Err(error) => Err(error),
        };
        match standing {
            Ok(ResultStanding::Accepted) => Ok(ResultStatus::Accepted),
            Ok(ResultStanding::Rejected) => Err(Error::new(
                Code::ResultRejected,
                "the result is not the product of the two files; this worker gets no more of this job",
            )),
            Ok(ResultStanding::NotNeeded | ResultStanding::Wanted) => Ok(ResultStatus::NotNeeded),
            Err(error) if error.code == Code::NotNeeded => Ok(ResultStatus::NotNeeded),
            Err(error) => Err(error),
        }
    }

    /// Returns where the result stands afterwards. Anything may have happened to its round in the meantime.
    async fn judge(&self, assignment: &Assignment, body: Chunks<'_>) -> Result<ResultStanding> {
        let started = Instant::now();
        let payload = assignment.plan.engine()?.result_payload();
        let file = result_file::open(body, payload).await?;
        let count = || {
            self.context.metrics.add(Counter::ResultBytes, payload.bytes());
            self.context.metrics.time(Stage::Check, started);
        };
        match &assignment.place {
            Place::Job(id) => {
                let (staged, residual) = self.check_on_disk(id, assignment, file).await?;
                count();
                match residual {
                    Some(residual) => self.accept_for_job(id, assignment, staged, residual).await,
                    None => self.reject(assignment).await,
                }
            }
            Place::InMemory(product) => {
                let (file, residual) = self.check_in_memory(product, assignment, file).await?;
                count();
                match residual {
                    Some(residual) => Ok(self.accept_in_memory(product, &assignment.lease.worker, file, residual)),
                    None => self.reject(assignment).await,
                }
            }
            Place::Ended => Ok(ResultStanding::NotNeeded),
        }
    }

    async fn after_setback(&self, assignment: &Assignment, judged: Result<ResultStanding>) -> Result<ResultStanding> {
        if let Some(id) = assignment.job_id()
            && let Err(error) = &judged
            && error.code == Code::StorageFull
        {
            // Another job may have filled the disk, so this one waits rather than fails. Its owner is told why.
            let note = format!("a result had to wait: {error}");
            let _ = self.rounds.change_unfinished(id, |job| job.note_once(&note)).await;
        }
        self.rounds.watch(assignment.job_id(), judged).await
    }

    /// Makes the result durable, and then counts it.
    async fn accept_for_job(
        &self,
        id: &JobId,
        assignment: &Assignment,
        staged: Staged,
        residual: f64,
    ) -> Result<ResultStanding> {
        let blobs = &self.context.store.blobs;
        let worker = &assignment.lease.worker;
        let file = staged.whole(&blob_key(id, "result"));
        let memory = self.context.memory.of_job(id, &assignment.plan);
        let room = memory.staged.reserve(blobs.commit_bytes().min(staged.bytes())).await?;
        blobs.commit(staged, &file.key).await?;
        drop(room);

        let mut standing = ResultStanding::NotNeeded;
        if let Some((sql, mut job)) = self.rounds.lock_job_of(id, &assignment.lease).await? {
            if job.round.accept(worker, residual, self.context.now()) {
                job.result_files.insert(worker.clone(), file);
                return self.rounds.commit(sql, &mut job).await.map(|()| ResultStanding::Accepted);
            }
            standing = job.round.standing(worker);
        }
        blobs.erase(vec![file.key]).await;
        Ok(standing)
    }

    fn accept_in_memory(
        &self,
        product: &SyncProduct,
        worker: &WorkerId,
        file: Arc<MemoryFile>,
        residual: f64,
    ) -> ResultStanding {
        lock(&product.encoding.bindings).note_delivery(worker);
        self.rounds.apply_in_memory(product, |state, _| {
            if state.round.accept(worker, residual, self.context.now()) {
                state.result_files.insert(worker.clone(), file);
            }
            state.round.standing(worker)
        })
    }

    async fn reject(&self, assignment: &Assignment) -> Result<ResultStanding> {
        let context = &self.context;
        // Damage to our copy of the share fails the check too, and must not be held against the worker.
        let files = assignment.stored_files();
        context.store.blobs.step(move |blobs| files.iter().try_for_each(|file| blobs.read(file)?.verify())).await?;

        let expected = {
            let mut sql = context.store.read().await?;
            let present = context.present_workers(&mut sql).await?;
            context.expected_workers(&mut sql, &present).await?
        };
        let worker = &assignment.lease.worker;
        let rejected = self.rounds.apply(assignment, |round, bindings| {
            round.reject(bindings, worker, &expected);
            round.standing(worker)
        });
        Ok(rejected.await?.unwrap_or(ResultStanding::NotNeeded))
    }
}
