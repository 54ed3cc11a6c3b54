//! Storage that goes away for a while.

use std::path::PathBuf;

use sqlx::Connection;

use super::*;
use crate::coordinator::upkeep::outages::DatabaseWatch;

/// A bench on SQLite and a directory, which can be taken away.
struct Flaky {
    bench: Bench,
    data_dir: PathBuf,
}

impl Flaky {
    async fn new() -> Self {
        let bench = Bench::new(&[]).await;
        let data_dir = bench._data_dir.path().join("flaky");
        let store = Store::open(&Location { data_dir: data_dir.clone(), database_url: None, blob_url: None }).await;
        let coordinator = Coordinator::start(store.unwrap(), bench.context.clock.clone(), bench.context.limits.clone())
            .await
            .unwrap();
        Self { bench: Bench { coordinator: Arc::new(coordinator), ..bench }, data_dir }
    }

    /// Leaves an empty mount point.
    fn unmount(&self) {
        std::fs::rename(self.data_dir.join("blobs"), self.data_dir.join("volume")).unwrap();
        std::fs::create_dir(self.data_dir.join("blobs")).unwrap();
    }

    /// Fails if anything was written to the mount point.
    fn mount(&self) {
        std::fs::rename(self.data_dir.join("volume"), self.data_dir.join("blobs")).unwrap();
    }

    async fn database(&self) -> sqlx::AnyConnection {
        sqlx::AnyConnection::connect(&format!("sqlite:{}/sdmm.sqlite", self.data_dir.display())).await.unwrap()
    }

    /// Ten minutes of outage, with the job tried whenever it is due.
    async fn outlast(&self, job: &JobId, state: JobState) {
        self.unmount();
        for _ in 0..38 {
            let claimed = self.bench.upkeep.coder.try_claim(job).await.unwrap().expect("the pause is capped");
            self.bench.upkeep.coder.work_on(&claimed).await;
            assert!(self.bench.upkeep.coder.try_claim(job).await.unwrap().is_none(), "there is a pause");
            self.bench.pass(16).await;
            assert_eq!(self.bench.state(job).await, state);
        }
        assert!(self.bench.upkeep.sweep(false).await.is_err());
        self.mount();
    }

    async fn outage_notes(&self, job: &JobId) -> usize {
        self.bench
            .jobs
            .job(job)
            .await
            .unwrap()
            .notes
            .iter()
            .filter(|note| note.contains("storage was unavailable"))
            .count()
    }

    async fn assert_blameless(&self, workers: &[WorkerRow]) {
        for worker in workers {
            let record = self.bench.workers.worker(&worker.id).await.unwrap();
            assert_eq!((record.rejected, record.expired), (0, 0));
        }
    }
}

#[tokio::test]
async fn encoding_and_decoding_wait_for_the_blob_store_and_say_so_once() {
    let flaky = Flaky::new().await;
    let bench = &flaky.bench;
    let workers = bench.hire::<3>().await;
    let job = bench.unencoded_job().await;
    flaky.outlast(&job, JobState::Encoding).await;
    assert_eq!(bench.settle(&job).await.state, JobState::Running);
    bench.work(&workers).await;
    flaky.outlast(&job, JobState::Decoding).await;
    bench.assert_completes(&job).await;
    assert_eq!(flaky.outage_notes(&job).await, 1);

    flaky.unmount();
    assert_eq!(code(bench.jobs.product_file(&job).await.unwrap().stream(0..9).await), Some(Code::StoreUnavailable));
    flaky.mount();
    bench.assert_completes(&job).await;
}

#[tokio::test]
async fn a_worker_keeps_its_lease_and_its_record_through_an_outage() {
    for noticed_by in ["download", "upload", "watch"] {
        let flaky = Flaky::new().await;
        let bench = &flaky.bench;
        let workers = bench.hire::<3>().await;
        let job = bench.post(json!({})).await;
        let worker = &workers[0];
        let lease = bench.ask(&workers[0]).await.unwrap();
        let result = bench.compute(worker, &lease).await;
        flaky.unmount();
        // Twice as long as heartbeats could hold the lease.
        for _ in 0..30 {
            match noticed_by {
                "download" => {
                    let share = bench.leases.share_file(&worker.id, &lease.id, Side::A).await.unwrap();
                    assert_eq!(code(share.stream(0..9).await), Some(Code::StoreUnavailable));
                }
                "upload" => assert_eq!(code(bench.send(worker, &lease, &result).await), Some(Code::StoreUnavailable)),
                _ => bench.upkeep.watch_blobs().await.unwrap(),
            }
            bench.pass(20).await;
        }
        flaky.mount();
        bench.leases.heartbeat(&worker.id, &lease.id).await.unwrap();
        assert_eq!(bench.send(worker, &lease, &result).await.unwrap(), ResultStatus::Accepted);
        bench.work(&workers[1..]).await;
        bench.assert_completes(&job).await;
        assert_eq!(flaky.outage_notes(&job).await, 1, "{noticed_by}");
        flaky.assert_blameless(&workers).await;
    }
}

#[tokio::test]
async fn an_outage_ends_a_decoding_job_at_its_deadline_even_if_the_attempt_hangs() {
    for hangs in [false, true] {
        let flaky = Flaky::new().await;
        let bench = &flaky.bench;
        let workers = bench.hire::<3>().await;
        let job = bench.post(json!({"deadline_seconds": 100})).await;
        bench.work(&workers).await;
        flaky.unmount();
        for (seconds, wanted) in [(99, JobState::Decoding), (1, JobState::Failed)] {
            bench.pass(seconds).await;
            if hangs {
                bench.upkeep.coder.try_claim(&job).await.unwrap();
                bench.upkeep.watch_blobs().await.unwrap();
            }
            assert_eq!(bench.settle(&job).await.state, wanted);
        }
        let failure = bench.jobs.job(&job).await.unwrap().failure.unwrap();
        assert!(failure.code == "deadline_exceeded" && failure.detail.contains("storage"), "{failure:?}");
        flaky.mount();
        bench.upkeep.sweep(false).await.unwrap();
        assert!(bench.blobs().await.is_empty());
    }
}

#[tokio::test]
async fn a_blob_missing_from_a_store_that_is_there_is_damage() {
    let bench = Bench::new(&[]).await;
    let workers = bench.hire::<3>().await;
    let job = bench.post(json!({})).await;
    bench.work(&workers).await;
    bench
        .context
        .store
        .blobs
        .erase(bench.context.store.blobs.list().await.unwrap().into_iter().map(|(key, _)| key).collect())
        .await;
    assert_eq!(bench.settle(&job).await.failure.unwrap().code, "storage_damaged");
}

#[tokio::test]
async fn a_panic_is_not_waited_out() {
    let bench = Bench::new(&[]).await;
    let job = bench.unencoded_job().await;
    let claimed = bench.upkeep.coder.try_claim(&job).await.unwrap().unwrap();
    bench.upkeep.coder.under_claim(&claimed, crate::store::blocking(|| panic!("a secret"))).await;
    let failure = bench.jobs.job(&job).await.unwrap().failure.unwrap();
    assert!(failure.code == "internal" && !failure.detail.contains("secret"), "{failure:?}");
}

#[tokio::test]
async fn leases_start_again_after_the_database_was_out_and_only_then() {
    let flaky = Flaky::new().await;
    let bench = &flaky.bench;
    let mut watch = DatabaseWatch::new();
    let mut database = flaky.database().await;
    let workers = bench.hire::<3>().await;
    let _ = bench.post(json!({})).await;
    let lease = bench.ask(&workers[0]).await.unwrap();
    let mut upkeep_after = async |seconds: i64| {
        bench.now.fetch_add(1000 * seconds, Relaxed);
        code(watch.guard(&bench.upkeep, bench.upkeep.end_what_is_overdue()).await)
    };

    sqlx::query("ALTER TABLE jobs RENAME TO away").execute(&mut database).await.unwrap();
    assert_eq!(code(bench.leases.heartbeat(&workers[0].id, &lease.id).await), Some(Code::StoreUnavailable));
    assert_eq!(upkeep_after(600).await, Some(Code::StoreUnavailable));
    sqlx::query("ALTER TABLE away RENAME TO jobs").execute(&mut database).await.unwrap();
    assert_eq!([upkeep_after(5).await, upkeep_after(29).await], [None; 2]);
    flaky.assert_blameless(&workers).await;

    assert_eq!(upkeep_after(2).await, None);
    assert_eq!(bench.workers.worker(&workers[0].id).await.unwrap().expired, 1);
}

#[tokio::test]
async fn readiness_needs_writes_to_work_and_rations_them() {
    let flaky = Flaky::new().await;
    let bench = &flaky.bench;
    let mut database = flaky.database().await;
    futures_util::future::try_join_all((0..50).map(|_| bench.upkeep.ready())).await.unwrap();
    let probes: i64 = sqlx::query_scalar("SELECT probes FROM deployment").fetch_one(&mut database).await.unwrap();
    assert_eq!(probes, 2, "one at the start, and one for all those requests");

    flaky.unmount();
    assert_eq!(code(bench.upkeep.ready().await), Some(Code::StoreUnavailable));
    flaky.mount();
    bench.upkeep.ready().await.unwrap();

    let ready_later = async || {
        bench.pass(5).await;
        bench.upkeep.ready().await.is_ok()
    };
    let staging = flaky.data_dir.join("blobs/staging");
    std::fs::remove_dir(&staging).unwrap();
    assert!(!ready_later().await);
    std::fs::create_dir(&staging).unwrap();
    assert!(ready_later().await);
    let read_only = "CREATE TRIGGER read_only BEFORE UPDATE ON deployment BEGIN SELECT RAISE(FAIL, 'read-only'); END";
    sqlx::raw_sql(read_only).execute(&mut database).await.unwrap();
    assert!(!ready_later().await);
}
