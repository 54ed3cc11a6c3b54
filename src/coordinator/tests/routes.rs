//! Asks for a product with a stored matrix by each of its routes, and steps through it.

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;

use super::*;
use crate::formats::Format;
use crate::protocol::MatrixId;
use crate::store::Event;

/// In real time. It only keeps a broken test from hanging.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    Job,
    InMemory,
    TemporaryJob,
}

pub const ROUTES: [Route; 3] = [Route::Job, Route::InMemory, Route::TemporaryJob];
pub const SYNCHRONOUS_ROUTES: [Route; 2] = [Route::InMemory, Route::TemporaryJob];

/// A product whose shares are on offer. Its request runs only while the test waits for it, so its timeout races nothing.
/// To drop it is to hang up.
pub struct Asked {
    job: Option<JobId>,
    request: Option<LocalBoxFuture<'static, Result<ProductResponse>>>,
}

impl Asked {
    pub fn route(&self) -> Route {
        match (&self.job, &self.request) {
            (None, _) => Route::InMemory,
            (Some(_), None) => Route::Job,
            (Some(_), Some(_)) => Route::TemporaryJob,
        }
    }
}

impl Bench {
    pub(super) async fn for_route(route: Route, flags: &[&str]) -> Self {
        if route == Route::InMemory { Self::local(flags).await } else { Self::new(flags).await }
    }

    /// Stores the square [`operand`]. By default it has three shares, and a product needs them all.
    pub(super) async fn store_matrix(&self, mut options: Value) -> MatrixId {
        options["columns"] = json!(SIDE);
        options.as_object_mut().unwrap().entry("lease_seconds").or_insert(json!(30));
        let upload = self.stage(json!({"a": operand(SIDE), "options": options})).await;
        self.matrices.store(upload, None).await.unwrap().id
    }

    /// Asks for the square of the stored matrix.
    pub(super) async fn begin(&self, route: Route, matrix: &MatrixId) -> Asked {
        self.begin_within(PATIENCE, route, matrix).await
    }

    pub(super) async fn begin_within(&self, timeout: Duration, route: Route, matrix: &MatrixId) -> Asked {
        if route == Route::Job {
            let upload = self.stage(json!({"b": operand(SIDE)})).await;
            let job = self.matrices.submit(matrix.clone(), upload, None).await.unwrap();
            return Asked { job: Some(job.id), request: None };
        }
        let file = json!(operand(SIDE)).to_string();
        // The declared length alone settles the route.
        let length = if route == Route::TemporaryJob { 1 << 30 } else { file.len() as u64 };
        let request = ProductRequest {
            read_b: None,
            matrix_id: matrix.clone(),
            is_transposed: false,
            length: Some(length),
            format: Format::Npy,
            timeout,
        };
        let asked = self.multiply(request, vec![file.into()]).await;
        assert_eq!(asked.route(), route);
        asked
    }

    /// Runs a synchronous request until its shares are on offer.
    pub(super) async fn multiply(&self, request: ProductRequest, body: Vec<Bytes>) -> Asked {
        let mut job_offers = self.context.store.events.subscribe(Event::Work);
        let mut sync_offers = self.context.sync_products.subscribe_to_offers();
        let earlier_jobs = self.job_ids().await;
        let matrices = self.matrices.clone();
        let body = stream::iter(body.into_iter().map(Ok));
        let mut request = async move { matrices.multiply(request, Box::pin(body)).await }.boxed_local();
        loop {
            tokio::select! {
                biased;
                _ = sync_offers.changed() => return Asked { job: None, request: Some(request) },
                _ = job_offers.changed() => {}
                answer = &mut request => panic!("it was answered at once: {:?}", answer.err()),
            }
            if let Some(job) = self.job_ids().await.into_iter().find(|id| !earlier_jobs.contains(id)) {
                return Asked { job: Some(job), request: Some(request) };
            }
        }
    }

    /// Has the results in hand decoded, which must fall short.
    pub(super) async fn decode_in_vain(&self, asked: &mut Asked) {
        if let Some(job) = &asked.job {
            return assert_ne!(self.settle(job).await.state, JobState::Completed);
        }
        let mut offers = self.context.sync_products.subscribe_to_offers();
        tokio::select! {
            biased;
            _ = offers.changed() => {}
            answer = asked.request.as_mut().unwrap() => panic!("it was answered: {:?}", answer.err()),
        }
    }

    /// The notes of a product that is right, or why there is none.
    pub(super) async fn answer(&self, asked: Asked) -> Result<Vec<String>> {
        let job = match &asked.job {
            Some(id) => Some(self.settle(id).await),
            None => None,
        };
        if let Some(request) = asked.request {
            let response = request.await?;
            assert_is_the_product(&response.file.try_collect::<Vec<_>>().await.unwrap().concat());
            return Ok(response.report.notes);
        }
        let job = job.unwrap();
        if let Some(failure) = job.failure {
            return Err(Error::new(Code::Unfinished, failure.detail));
        }
        self.assert_completes(&job.id).await;
        Ok(job.notes)
    }

    /// A whole product, by these workers.
    pub(super) async fn multiply_with(&self, workers: &[WorkerRow], route: Route, matrix: &MatrixId) {
        let asked = self.begin(route, matrix).await;
        self.work(workers).await;
        self.answer(asked).await.unwrap();
    }

    /// Temporary jobs are deleted in the background.
    pub(super) async fn wait_until_no_job_is_left(&self) {
        let mut endings = self.context.store.events.subscribe(Event::JobEnded);
        while !self.job_ids().await.is_empty() {
            tokio::time::timeout(PATIENCE, endings.changed()).await.expect("a job is left").unwrap();
        }
    }

    async fn job_ids(&self) -> Vec<JobId> {
        let states = self.context.store.read().await.unwrap().all_job_states().await.unwrap();
        states.into_iter().map(|(id, _)| id).collect()
    }
}
