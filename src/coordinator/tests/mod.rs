//! Tests of the rules, on a real store, with a clock that moves only when told and no upkeep in the background.

mod changes;
mod claims;
mod crew;
mod finishing;
mod labels;
mod leases;
mod open_matrices;
mod outages;
mod renewal;
mod renewal_histories;
mod results;
mod routes;
mod search;
mod staging;
mod stored;
mod synchronous;

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use serde_json::{Value, json};

use super::*;
use crate::coding::Side;
use crate::matrix::{Array, Payload, kernel};
use crate::protocol::{Code, Job, JobId, JobState, Lease, ResultStatus, WorkerState};
use crate::schedule::Capacity;
use crate::store::{Location, WorkerRow, test_backend as backend};

/// The rows and columns of the matrix that most tests square.
const SIDE: usize = 12;

struct Bench {
    coordinator: Arc<Coordinator>,
    now: Arc<AtomicI64>,
    _data_dir: tempfile::TempDir,
}

impl std::ops::Deref for Bench {
    type Target = Arc<Coordinator>;

    fn deref(&self) -> &Arc<Coordinator> {
        &self.coordinator
    }
}

fn code<T>(outcome: Result<T>) -> Option<Code> {
    outcome.err().map(|error| error.code)
}

/// The matrix with entries (i + j) / 2. With whole ones, rounding would hide errors.
fn operand(columns: usize) -> Vec<Vec<f64>> {
    (0..SIDE).map(|row| (row..row + columns).map(|sum| sum as f64 / 2.0).collect()).collect()
}

/// `file` must be the `.npy` file of the square [`operand`] times one of any width.
fn assert_is_the_product(file: &[u8]) {
    let header = crate::formats::npy::Header::parse(file).unwrap().unwrap();
    let columns = header.shape[1];
    let entries = file[header.data_offset..].as_chunks().0;
    assert_eq!(entries.len(), SIDE * columns);
    for (at, entry) in entries.iter().enumerate() {
        let wanted: usize = (0..SIDE).map(|k| (at / columns + k) * (k + at % columns)).sum();
        assert!((4.0 * f64::from_le_bytes(*entry) / wanted as f64 - 1.0).abs() < 1e-4);
    }
}

fn lease_request(worker: &WorkerRow) -> LeaseRequest {
    LeaseRequest {
        worker: worker.clone(),
        max_bytes: None,
        takes_residues: false,
        max_operations: None,
        idempotency_key: None,
    }
}

impl Bench {
    /// On PostgreSQL and S3 if the environment names them.
    async fn new(flags: &[&str]) -> Self {
        let (database_url, blob_url) = backend::fresh().await;
        Self::on(database_url, blob_url, flags).await
    }

    /// On SQLite, where alone a product can run in memory.
    async fn local(flags: &[&str]) -> Self {
        Self::on(None, None, flags).await
    }

    async fn on(database_url: Option<String>, blob_url: Option<String>, flags: &[&str]) -> Self {
        let data_dir = tempfile::tempdir().unwrap();
        let now = Arc::new(AtomicI64::new(1 << 40));
        let store =
            Store::open(&Location { data_dir: data_dir.path().to_owned(), database_url, blob_url }).await.unwrap();
        let limits = crate::cli::owner::settings::temporary_settings(flags).unwrap().limits;
        let hand = now.clone();
        let coordinator = Coordinator::start(store, Clock::new(move || hand.load(Relaxed)), limits);
        Self { coordinator: Arc::new(coordinator.await.unwrap()), now, _data_dir: data_dir }
    }

    /// Another coordinator on the same store, or the same one after a restart.
    async fn twin(&self) -> Coordinator {
        Coordinator::start(self.context.store.clone(), self.context.clock.clone(), self.context.limits.clone())
            .await
            .unwrap()
    }

    /// Loses all that was in memory, as a crash does.
    async fn restart(&mut self) {
        self.coordinator = Arc::new(self.twin().await);
    }

    async fn pass(&self, seconds: i64) {
        self.now.fetch_add(1000 * seconds, Relaxed);
        self.upkeep.end_what_is_overdue().await.unwrap();
        self.upkeep.rounds.review_in_memory().await.unwrap();
    }

    async fn hire<const COUNT: usize>(&self) -> [WorkerRow; COUNT] {
        self.named(["worker"; COUNT]).await
    }

    async fn named<const COUNT: usize>(&self, names: [&str; COUNT]) -> [WorkerRow; COUNT] {
        let mut workers = Vec::new();
        for name in names {
            let token = self.workers.enrol(name, WorkerState::Active).await.unwrap().token;
            workers.push(self.workers.authenticate_worker(&token).await.unwrap());
        }
        workers.try_into().ok().unwrap()
    }

    /// A request to square the [`operand`].
    async fn upload(&self, mut options: Value) -> Upload {
        let matrix = operand(SIDE);
        options.as_object_mut().unwrap().entry("lease_seconds").or_insert(json!(30));
        self.stage(json!({"a": matrix, "b": matrix, "options": options})).await
    }

    async fn stage(&self, body: Value) -> Upload {
        let mut admission = self.admission.permit_upload(None, None).await.unwrap();
        let staged = admission.stage(Box::pin(stream::iter([Ok(body.to_string().into())]))).await.unwrap();
        Upload { files: vec![staged], options: None }
    }

    /// A job whose shares are on offer. By default it has three, and needs them all.
    async fn post(&self, options: Value) -> JobId {
        self.offer(self.upload(options).await).await
    }

    async fn offer(&self, upload: Upload) -> JobId {
        let mut offers = self.context.store.events.subscribe(crate::store::Event::Work);
        let id = self.intake.submit(upload, None).await.unwrap().id;
        while self.state(&id).await == JobState::Encoding {
            offers.changed().await.unwrap();
        }
        id
    }

    async fn state(&self, id: &JobId) -> JobState {
        self.jobs.job(id).await.unwrap().state
    }

    async fn ask(&self, worker: &WorkerRow) -> Option<Lease> {
        self.leases.lease(&lease_request(worker), Duration::ZERO).await.unwrap()
    }

    async fn bytes(&self, download: Download) -> Vec<u8> {
        let whole = 0..download.bytes();
        download.stream(whole).await.unwrap().try_collect::<Vec<_>>().await.unwrap().concat()
    }

    async fn download(&self, worker: &WorkerRow, lease: &Lease) -> Vec<Array> {
        let mut sides = Vec::new();
        for (side, file) in [(Side::A, &lease.a), (Side::B, &lease.b)] {
            let bytes = self.bytes(self.leases.share_file(&worker.id, &lease.id, side).await.unwrap()).await;
            let Some(Payload::Floats(layout)) = file.dtype.payload(&file.shape) else { panic!("not floats") };
            sides.push(Array::from_bytes(layout, &bytes[128..]).unwrap());
        }
        sides
    }

    /// The honest result's entries.
    async fn compute(&self, worker: &WorkerRow, lease: &Lease) -> Vec<f64> {
        let sides = self.download(worker, lease).await;
        bytemuck::cast_slice(kernel::multiply(&sides[0], &sides[1], 1).unwrap().bytes()).to_vec()
    }

    async fn send(&self, worker: &WorkerRow, lease: &Lease, entries: &[f64]) -> Result<ResultStatus> {
        let header = crate::formats::npy::header(lease.result.dtype.payload(&lease.result.shape).unwrap());
        let file = [header, bytemuck::cast_slice(entries).to_vec()].map(|bytes| Ok(Bytes::from(bytes)));
        self.leases.receive_result(&worker.id, &lease.id, Box::pin(stream::iter(file))).await
    }

    async fn finish(&self, worker: &WorkerRow, lease: &Lease) {
        let result = self.compute(worker, lease).await;
        assert_eq!(self.send(worker, lease, &result).await.unwrap(), ResultStatus::Accepted);
    }

    /// Each worker in turn leases a share and does it honestly.
    async fn work(&self, workers: &[WorkerRow]) {
        for worker in workers {
            self.finish(worker, &self.ask(worker).await.unwrap()).await;
        }
    }

    async fn lie(&self, worker: &WorkerRow) {
        let lease = self.ask(worker).await.unwrap();
        assert_eq!(code(self.send(worker, &lease, &[1.0; 144]).await), Some(Code::ResultRejected));
    }

    async fn settle(&self, id: &JobId) -> Job {
        while let Some(claimed) = self.upkeep.coder.try_claim(id).await.unwrap() {
            self.upkeep.coder.work_on(&claimed).await;
        }
        self.jobs.job(id).await.unwrap()
    }

    async fn assert_completes(&self, id: &JobId) {
        let job = self.settle(id).await;
        assert_eq!(job.state, JobState::Completed, "{:?} {:?}", job.failure, job.waiting_for);
        assert_is_the_product(&self.bytes(self.jobs.product_file(id).await.unwrap()).await);
    }

    async fn assert_nobody_is_blamed(&self, workers: &[WorkerRow]) {
        for worker in workers {
            let record = self.workers.worker(&worker.id).await.unwrap();
            assert_eq!((record.state, record.rejected), (WorkerState::Active, 0));
        }
    }

    /// The kinds of the blobs in the store, sorted.
    async fn blobs(&self) -> Vec<String> {
        let mut kinds: Vec<_> = self
            .context
            .store
            .blobs
            .list()
            .await
            .unwrap()
            .iter()
            .map(|(key, _)| key.split('.').nth(1).unwrap().to_owned())
            .collect();
        kinds.sort();
        kinds
    }
}
