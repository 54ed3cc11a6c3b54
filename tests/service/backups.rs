//! A backup is whole or absent, and a restored one gives no party a second share.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;

use crate::support::*;

/// A coordinator whose storage flags are known.
struct Original {
    service: Service,
    storage: Vec<String>,
}

impl std::ops::Deref for Original {
    type Target = Service;

    fn deref(&self) -> &Service {
        &self.service
    }
}

/// A directory in which `sdmm-data` is the backup.
struct Backup(tempfile::TempDir);

impl Original {
    async fn start() -> Self {
        let (database, blobs) = backend::fresh().await;
        let mut storage = Vec::from_iter(database.map(|url| format!("--database-url={url}")));
        storage.extend(blobs.map(|url| format!("--blob-url={url}")));
        let service = Service::start_local(&Vec::from_iter(storage.iter().map(String::as_str))).await;
        Self { service, storage }
    }

    fn backup_command(&self, backup: &Backup) -> Command {
        let mut command = sdmm(self.dir(), ["backup"]);
        command.arg(backup.path()).args(&self.storage);
        command
    }

    fn back_up(&self) -> Backup {
        let backup = Backup::new();
        succeed(&mut self.backup_command(&backup));
        backup
    }
}

impl Backup {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("sdmm-data")
    }

    /// What a backup that has not finished has written.
    fn unfinished(&self) -> Option<PathBuf> {
        entries(self.0.path()).into_iter().find(|path| *path != self.path())
    }

    /// Starts on the copy, without `--restored`.
    async fn restore(self) -> Service {
        let Some(database) = backend::fresh().await.0 else { return Service::start_in(self.0, &[]).await };
        let script = self.path().join("database.sql");
        succeed(
            Command::new("psql").args([&database, "--single-transaction", "-v", "ON_ERROR_STOP=1", "-f"]).arg(script),
        );
        Service::start_in(self.0, &["--database-url", &database]).await
    }
}

fn succeed(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

fn assert_refused(command: &mut Command, cause: &str) {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && message.contains(cause), "{message}");
}

#[track_caller]
fn assert_mentions(value: &Value, text: &str) {
    assert!(value.to_string().contains(text), "{value}");
}

fn entries(directory: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

fn assert_private(path: &Path) {
    let is_empty_file = path.is_file() && path.metadata().unwrap().len() == 0;
    assert!(is_empty_file || path.metadata().unwrap().permissions().mode() & 0o077 == 0, "{}", path.display());
    entries(path).iter().for_each(|entry| assert_private(entry));
}

/// Three shares, all of which are needed.
fn fixed_code() -> Value {
    json!({"scheme": "dft", "partitions": [1]})
}

/// The same workers, at another coordinator.
fn moved_to(service: &Service, workers: &[Caller]) -> Vec<Caller> {
    workers.iter().map(|worker| Caller::new(&service.url, &worker.token)).collect()
}

async fn assert_no_work(worker: &Caller) {
    worker.call("POST", "/v1/leases?wait=1&features=modular").await.expect(204);
}

/// Each worker is bound to a share, and hands it back. Returns A's side of each.
async fn take_shares(workers: &[Caller]) -> Vec<Vec<u8>> {
    let mut leases = Vec::new();
    for worker in workers {
        leases.push(worker.call("POST", "/v1/leases?wait=120&features=modular").await.json(201));
    }
    let mut shares = Vec::new();
    for (worker, lease) in workers.iter().zip(&leases) {
        shares.push(worker.download(lease).await.remove(0));
        worker.call("DELETE", &format!("/v1/leases/{}", lease["id"].as_str().unwrap())).await.expect(204);
    }
    shares
}

async fn post_b(service: &Service, matrix: &str, b: &Table) -> String {
    Reply::from(service.files_request(&format!("{matrix}/jobs"), "b", b, &json!({}))).await.location()
}

async fn encoded(service: &Service, job: &str) {
    eventually("the encoding", async || (service.get(job).await["state"] == "running").then_some(())).await;
}

#[tokio::test]
async fn a_restored_matrix_goes_only_to_its_holders_on_both_routes() {
    let original = Original::start().await;
    let workers = original.enrol(4).await;
    let (a, b) = Table::pair([20, 20, 2]);
    let matrix = original.store(&a, fixed_code()).await;
    let job = post_b(&original, &matrix, &b).await;
    let shares = take_shares(&workers[..3]).await;
    original.call("DELETE", &job).await.expect(204);
    let backup = original.back_up();
    assert_private(&backup.path());

    let mut service = backup.restore().await;
    assert!(service.process.log().contains("bindings made after the copy are unknown"));
    assert!(service.process.log().contains("work again"));
    service.crash().await;
    assert!(!service.process.log().contains("restored copy"));
    let workers = moved_to(&service, &workers);
    let shown = service.get(&matrix).await;
    assert_mentions(&shown["notes"], "leakage_bits leaves out");
    assert_mentions(&shown["waiting_for"], "it would help to start worker-0, worker-1 and worker-2;");
    assert_mentions(&shown["waiting_for"], "renew the matrix (sdmm matrices renew), which leaks again");

    // The holders are absent for longer than a coordinator waits for them after a start.
    let job = post_b(&service, &matrix, &b).await;
    let request = service.request("POST", &format!("{matrix}/multiply?timeout=8")).body(b.npy());
    let (refusal, offer) = tokio::join!(Reply::from(request), workers[3].call("POST", "/v1/leases?wait=8"));
    offer.expect(204);
    assert!(refusal.text().contains("only to their holders on record"), "{}", refusal.text());

    assert!(take_shares(&workers[..3]).await == shares);
    let _running = Vec::from_iter(workers.iter().map(|worker| service.run_worker(worker)));
    assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-6);
    assert!(service.multiply(&matrix, &b).await.error_from(&a.times(&b)) < 1e-6);
}

#[tokio::test]
async fn an_analog_job_waits_for_its_holders_or_fails_and_is_never_encoded_again() {
    let original = Original::start().await;
    let workers = original.enrol(6).await;
    let (a, b) = Table::pair([20, 20, 2]);
    let held = original.submit(&a, &b, json!({"lease_seconds": 2})).await;
    let holders = original.get(&held).await["plan"]["shares"].as_u64().unwrap() as usize;
    assert_eq!(holders, 3);
    let shares = take_shares(&workers[..3]).await;
    let unseen = original.submit(&a, &b, json!({"lease_seconds": 2})).await;
    encoded(&original, &unseen).await;

    let service = original.back_up().restore().await;
    let workers = moved_to(&service, &workers);
    let failure = &service.get(&unseen).await["failure"];
    assert_eq!(failure["code"], "restored");
    assert_mentions(failure, "post the job again, which leaks again");

    let polls = workers[3..].iter().map(|worker| worker.call("POST", "/v1/leases?wait=4"));
    futures_util::future::join_all(polls).await.into_iter().for_each(|reply| drop(reply.expect(204)));
    let waiting_for = &service.get(&held).await["waiting_for"];
    assert_mentions(waiting_for, "the job has 0 and needs 3");
    assert!(!waiting_for.to_string().contains("enrol"), "{waiting_for}");

    assert!(take_shares(&workers[..3]).await == shares);
    let _running = Vec::from_iter(workers[..3].iter().map(|worker| service.run_worker(worker)));
    assert!(service.product(&held).await.error_from(&a.times(&b)) < 1e-6);
}

#[tokio::test]
async fn a_job_without_leakage_is_encoded_afresh_for_new_workers() {
    let original = Original::start().await;
    let workers = original.enrol(3).await;
    let (a, b) = Table::pair([20, 20, 2]);
    let job = original.submit(&a, &b, json!({"leakage": 0, "lease_seconds": 2})).await;
    encoded(&original, &job).await;
    let backup = original.back_up();
    let forgotten = take_shares(&workers).await;

    let service = backup.restore().await;
    let workers = moved_to(&service, &workers);
    assert_mentions(&service.get(&job).await["waiting_for"], "planned again once 3 workers");
    let fresh = futures_util::future::join_all(workers.chunks(1).map(take_shares)).await.concat();
    assert!(fresh.iter().all(|share| !forgotten.contains(share)));
    let _running = Vec::from_iter(workers.iter().map(|worker| service.run_worker(worker)));
    assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-12);
}

#[tokio::test]
async fn the_flag_seals_for_good_and_sealed_jobs_do_not_hide_new_ones() {
    let mut original = Original::start().await;
    let workers = original.enrol(3).await;
    let (a, b) = Table::pair([4, 4, 2]);
    let matrix = original.store(&a, fixed_code()).await;
    original.service.process.kill();
    let mut serve = sdmm(original.dir(), ["serve", "--restored", "--listen", "127.0.0.1:0"]);
    Process::spawn(serve.args(&original.storage)).listening_url().await;
    original.service.crash().await;

    // More than a poll looks through.
    for _ in 0..17 {
        post_b(&original, &matrix, &b).await;
    }
    assert_no_work(&workers[0]).await;
    let waiting_for = &original.get(&matrix).await["waiting_for"];
    assert!(!waiting_for.to_string().contains("would help"), "{waiting_for}");
    let job = original.submit(&a, &b, fixed_code()).await;
    for worker in &workers {
        worker.work().await;
    }
    assert!(original.product(&job).await.error_from(&a.times(&b)) < 1e-6);
}

#[tokio::test]
async fn jobs_that_finish_during_a_backup_are_in_it_with_their_products() {
    const JOBS: usize = 20;
    let original = Original::start().await;
    let workers = original.enrol(3).await;
    let (a, b) = Table::pair([100, 100, 2]);
    let mut jobs = Vec::new();
    for _ in 0..JOBS {
        let job = original.submit(&a, &b, fixed_code()).await;
        encoded(&original, &job).await;
        jobs.push(job);
    }
    let (backup, mut process) = eventually("a backup caught midway", async || {
        let backup = Backup::new();
        let process = Process::spawn(&mut original.backup_command(&backup));
        let copied = || {
            let blobs = backup.unfinished().map(|folder| entries(&folder.join("blobs"))).unwrap_or_default();
            blobs.iter().filter(|blob| blob.to_string_lossy().contains(".shares.")).count()
        };
        while copied() == 0 && process.log().is_empty() {
            std::thread::yield_now();
        }
        process.signal(Signal::STOP);
        let is_midway = (1..JOBS / 2).contains(&copied());
        is_midway.then_some((backup, process))
    })
    .await;
    assert!(!backup.path().exists());
    let _running = Vec::from_iter(workers.iter().map(|worker| original.run_worker(worker)));
    for job in &jobs {
        original.product(job).await;
    }
    process.signal(Signal::CONT);
    assert!(process.exit().await.success());

    let blobs = entries(&backup.path().join("blobs"));
    assert_eq!(blobs.iter().filter(|blob| blob.is_file()).count(), JOBS);
    let service = backup.restore().await;
    for job in &jobs {
        assert!(service.product(job).await.error_from(&a.times(&b)) < 1e-6);
    }
}

#[tokio::test]
async fn a_backup_that_fails_says_why_and_leaves_nothing() {
    let original = Original { service: Service::start_local(&[]).await, storage: Vec::new() };
    let backup = Backup::new();
    assert_refused(original.backup_command(&backup).arg("--data-dir=elsewhere"), "there is no database in elsewhere");
    assert!(!original.dir().join("elsewhere").exists());
    assert_refused(original.backup_command(&backup).arg("--blob-url=file:///nowhere"), "keeps its blobs elsewhere");
    assert_refused(&mut sdmm(original.dir(), ["backup", "sdmm-data"]), "exists already");
    assert_refused(&mut sdmm(original.dir(), ["backup", "no/such/place"]), "cannot write in");

    let matrix = original.store(&Table::random(4, 4, 1), fixed_code()).await;
    original.blob_files().iter().for_each(|blob| std::fs::remove_file(blob).unwrap());
    let advice = format!("is missing; check the disk, or delete {}", matrix.rsplit('/').next().unwrap());
    assert_refused(&mut original.backup_command(&backup), &advice);
    assert!(entries(backup.0.path()).is_empty());
}

#[tokio::test]
async fn no_coordinator_starts_on_what_an_interrupted_backup_leaves() {
    let original = Original::start().await;
    // The backup waits for good to read this.
    succeed(Command::new("mkfifo").arg(original.dir().join("sdmm-data/owner-token")));
    for signal in [Signal::TERM, Signal::KILL] {
        let backup = Backup::new();
        let mut process = Process::spawn(&mut original.backup_command(&backup));
        let is_waiting = |folder: &PathBuf| entries(folder).len() == 3;
        let unfinished = eventually("the start", async || backup.unfinished().filter(is_waiting)).await;
        process.signal(signal);
        assert!(!process.exit().await.success());
        assert!(!backup.path().exists());
        if signal == Signal::KILL {
            let mut serve = sdmm(original.dir(), ["serve", "--listen", "127.0.0.1:0", "--data-dir"]);
            assert_refused(serve.arg(unfinished), "belongs to another database");
        } else {
            assert!(!unfinished.exists());
        }
    }
}

#[tokio::test]
async fn a_backup_has_the_owners_token_and_refuses_the_originals_blobs() {
    let original = Original { service: Service::start_local(&[]).await, storage: Vec::new() };
    std::fs::write(original.dir().join("sdmm-data/owner-token"), OWNER_TOKEN).unwrap();
    let backup = original.back_up();
    assert_private(&backup.path());
    assert_eq!(std::fs::read_to_string(backup.path().join("owner-token")).unwrap(), OWNER_TOKEN);
    let blobs = format!("--blob-url=file://{}/sdmm-data/blobs", original.dir().display());
    assert_refused(&mut sdmm(backup.0.path(), ["serve", "--listen", "127.0.0.1:0", &blobs]), "different deployments");
}

#[cfg(feature = "postgres")]
#[tokio::test]
#[ignore = "needs the servers of .ci/with-services"]
async fn postgres_commits_bindings_synchronously_and_keeps_a_stronger_setting() {
    for (default, wanted) in [("off", "on"), ("local", "on"), ("remote_apply", "remote_apply")] {
        let database = backend::fresh().await.0.unwrap();
        let psql = |statement: String| succeed(Command::new("psql").args([&database, "-c", &statement]));
        psql(format!("ALTER DATABASE {} SET synchronous_commit = {default}", database.rsplit('/').next().unwrap()));
        let service = Service::start_local(&["--database-url", &database]).await;
        psql(format!("ALTER TABLE leases ADD CHECK (current_setting('synchronous_commit') = '{wanted}')"));
        let workers = service.enrol(1).await;
        let (a, b) = Table::pair([4, 4, 2]);
        service.submit(&a, &b, fixed_code()).await;
        workers[0].lease().await;
    }
}
