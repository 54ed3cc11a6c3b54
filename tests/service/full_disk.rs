//! On a full disk the owner can still start, list and delete, and no leakage goes unrecorded.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, prlimit};

use crate::support::*;

const LEAKAGE: f64 = 1e-6;
const ROWS: usize = 12;
const INNER: usize = 10;
/// The most that a crash may add to a matrix's count of columns.
const BLOCK_COLUMNS: usize = 256;

/// A coordinator whose writes can be made to fail without root.
struct Coordinator {
    owner: Caller,
    process: Process,
    pid: Pid,
}

impl Coordinator {
    async fn start(data_dir: &Path) -> Self {
        let script = r#"trap "" XFSZ; echo $$ >&2; exec "$0" serve --listen 127.0.0.1:0 --data-dir "$1""#;
        let mut command = Command::new("sh");
        command.args(["-c", script, env!("CARGO_BIN_EXE_sdmm")]).arg(data_dir).env("SDMM_TOKEN", OWNER_TOKEN);
        let process = Process::spawn(&mut command);
        let owner = Caller::new(&process.listening_url().await, OWNER_TOKEN);
        let pid = Pid::from_raw(process.log().lines().next().unwrap().parse().unwrap()).unwrap();
        Self { owner, process, pid }
    }

    /// It holds for the log too.
    fn limit_file_size(&self, bytes: Option<u64>) {
        let maximum = getrlimit(Resource::Fsize).maximum;
        prlimit(Some(self.pid), Resource::Fsize, Rlimit { current: bytes.or(maximum), maximum }).unwrap();
    }

    async fn stop(mut self) {
        self.process.signal(Signal::TERM);
        assert!(self.process.exit().await.success());
    }

    /// The same parties, at this coordinator's address.
    fn welcome(&self, workers: &mut [Caller]) {
        workers.iter_mut().for_each(|worker| worker.url = self.owner.url.clone());
    }
}

/// A small file system of the test's own.
struct Volume(tempfile::TempDir);

impl Volume {
    fn mount() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let mount = Command::new("mount").args(["-t", "tmpfs", "-o", "size=16m", "tmpfs"]).arg(dir.path()).status();
        assert!(mount.unwrap().success());
        Self(dir)
    }

    fn data_dir(&self) -> PathBuf {
        self.0.path().join("data")
    }

    fn fill(&self) {
        let mut filler = fs::File::options().append(true).create(true).open(self.0.path().join("filler")).unwrap();
        while filler.write_all(&[1; 4096]).is_ok() {}
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg(self.0.path()).status();
    }
}

async fn store(owner: &Caller, leakage: f64) -> String {
    owner.store(&Table::random(ROWS, INNER, 1), json!({"leakage": leakage})).await
}

fn run_workers(workers: &[Caller]) -> Vec<Process> {
    let run = |worker: &Caller| {
        let mut command = sdmm(&std::env::temp_dir(), ["worker", "--server", &worker.url]);
        Process::spawn(command.env("SDMM_WORKER_TOKEN", &worker.token))
    };
    workers.iter().map(run).collect()
}

async fn multiply(owner: &Caller, matrix: &str, columns: usize) -> Reply {
    let request = owner.request("POST", &format!("{matrix}/multiply?format=npy&timeout=120"));
    Reply::from(request.body(Table::random(INNER, columns, 2).npy())).await
}

/// The columns of B that `leakage_bits` stands for.
async fn counted_columns(owner: &Caller, matrix: &str) -> usize {
    let bits = owner.get(matrix).await["leakage_bits"].as_f64().unwrap();
    (bits * std::f64::consts::LN_2 / LEAKAGE / INNER as f64).round() as usize - ROWS
}

async fn assert_listed(owner: &Caller, path: &str) {
    let (listing, id) = path.rsplit_once('/').unwrap();
    assert_eq!(owner.get(path).await["id"], id);
    assert!(owner.get(listing).await["items"].as_array().unwrap().iter().any(|item| item["id"] == id));
}

#[tokio::test]
async fn leakage_is_exact_while_running_and_after_a_stop_and_a_crash_never_lowers_it() {
    let dir = tempfile::tempdir().unwrap();
    let first = Coordinator::start(dir.path()).await;
    let mut workers = first.owner.enrol(3).await;
    let matrix = store(&first.owner, LEAKAGE).await;
    let running = run_workers(&workers);
    let widths = [1, 200, 200, 300, 2];
    for reply in futures_util::future::join_all(widths.map(|width| multiply(&first.owner, &matrix, width))).await {
        reply.expect(200);
    }
    let spent: usize = widths.iter().sum();
    assert_eq!(counted_columns(&first.owner, &matrix).await, spent);
    drop(running);
    first.stop().await;

    let mut second = Coordinator::start(dir.path()).await;
    second.welcome(&mut workers);
    assert_eq!(counted_columns(&second.owner, &matrix).await, spent);
    // The crash comes as soon as one share is out.
    tokio::select! {
        _ = multiply(&second.owner, &matrix, 3) => panic!("the product ended without its workers"),
        _ = workers[0].lease() => second.process.kill(),
    }

    let third = Coordinator::start(dir.path()).await;
    let counted = counted_columns(&third.owner, &matrix).await;
    assert!((spent + 3..=spent + 3 + BLOCK_COLUMNS).contains(&counted), "{counted}");
}

#[tokio::test]
async fn while_nothing_can_be_written_listings_work_and_only_recorded_leakage_is_spent() {
    let dir = tempfile::tempdir().unwrap();
    let coordinator = Coordinator::start(dir.path()).await;
    let owner = &coordinator.owner;
    let workers = owner.enrol(3).await;
    let _running = run_workers(&workers);
    let analog = store(owner, LEAKAGE).await;
    let exact = store(owner, 0.0).await;
    for matrix in [&analog, &exact] {
        multiply(owner, matrix, 1).await.expect(200);
    }

    coordinator.limit_file_size(Some(0));
    multiply(owner, &analog, BLOCK_COLUMNS).await.expect(200);
    assert!(multiply(owner, &analog, 1).await.problem(503, "storage_full").contains("disk I/O error"));
    multiply(owner, &exact, 1).await.expect(200);
    owner.post("/v1/workers", json!({"name": "late"})).await.problem(503, "storage_full");
    for path in [&analog, &exact, &format!("/v1/workers/{}", workers[0].id)] {
        assert_listed(owner, path).await;
    }
    assert_eq!(counted_columns(owner, &analog).await, 1 + BLOCK_COLUMNS);

    coordinator.limit_file_size(None);
    multiply(owner, &analog, 1).await.expect(200);
    assert_eq!(counted_columns(owner, &analog).await, 2 + BLOCK_COLUMNS);
    assert_eq!(owner.get(&analog).await["products"], 3);
    assert_eq!(owner.get(&exact).await["products"], 2);
}

#[tokio::test]
#[ignore = "needs root"]
async fn as_root_on_a_full_disk_the_owner_starts_lists_and_deletes_and_then_all_works() {
    let volume = Volume::mount();
    let first = Coordinator::start(&volume.data_dir()).await;
    let mut workers = first.owner.enrol(4).await;
    let revoked = format!("/v1/workers/{}", workers.pop().unwrap().id);
    let large = first.owner.store(&Table::random(300, 200, 1), json!({})).await;
    let matrix = store(&first.owner, LEAKAGE).await;
    let (a, b) = Table::pair([5; 3]);
    let job = first.owner.submit(&a, &b, json!({})).await;
    workers[0].lease().await;
    volume.fill();
    first.stop().await;

    volume.fill();
    let after_stop = Coordinator::start(&volume.data_dir()).await;
    volume.fill();
    drop(after_stop);

    let after_crash = Coordinator::start(&volume.data_dir()).await;
    after_crash.welcome(&mut workers);
    let owner = &after_crash.owner;
    volume.fill();
    for path in [&job, &large, &revoked] {
        assert_listed(owner, path).await;
    }
    Reply::from(owner.job_request(a.npy(), b.npy(), &json!({}))).await.problem(503, "storage_full");
    assert!(multiply(owner, &matrix, 1).await.problem(503, "storage_full").contains("disk is full"));
    for path in [&revoked, &job, &large] {
        volume.fill();
        let reply = owner.call("DELETE", path).await;
        assert!(matches!(reply.status, 200 | 204), "{}", reply.text());
    }

    assert_eq!(volume.data_dir().join("reserve").metadata().unwrap().len(), 4 << 20);
    let _running = run_workers(&workers);
    multiply(owner, &matrix, 1).await.expect(200);
    assert_eq!(counted_columns(owner, &matrix).await, 1);
    let job = owner.submit(&a, &b, json!({})).await;
    assert!(owner.product(&job).await.error_from(&a.times(&b)) < 1e-7);
}
