//! Whatever has been acknowledged survives kill -9, and trouble with the disk stays with the job that meets it.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::Signal;

use crate::support::*;

/// Each kill follows an acknowledgement, and may land anywhere in the work that this sets off. The coordinator's own
/// tests place a crash inside encoding and inside decoding.
#[tokio::test]
async fn a_job_survives_a_crash_after_every_step() {
    let mut service = Service::start(&[]).await;
    let workers = service.enrol(3).await;
    let (a, b) = Table::pair([50_000, 12, 12]);
    let job = service.submit(&a, &b, json!({})).await;
    service.crash().await;
    for (done, worker) in workers.iter().enumerate() {
        let lease = worker.lease().await;
        service.crash().await;
        let found = service.get(&job).await;
        assert_eq!(found["state"], "running");
        assert_eq!(found["progress"]["accepted"], done);
        worker.finish(&lease).await;
        if done + 1 == workers.len() {
            service.process.logs("took up decoding").await;
        }
        service.crash().await;
    }
    let product = service.product(&job).await;
    assert!(product.error_from(&a.times(&b)) < 1e-7);
    service.crash().await;
    assert!(service.product(&job).await == product);
}

#[tokio::test]
async fn start_up_sweeps_orphans_and_makes_the_directory_private() {
    let mut service = Service::start_local(&[]).await;
    let data_dir = service.dir().join("sdmm-data");
    for orphan in [format!("j_{}.shares.1", "a".repeat(32)), "staging/.tmp123".into()] {
        std::fs::write(data_dir.join("blobs").join(orphan), "left by a crash").unwrap();
    }
    std::fs::set_permissions(&data_dir, PermissionsExt::from_mode(0o755)).unwrap();
    service.crash().await;
    assert!(service.blob_files().is_empty());
    assert_eq!(data_dir.metadata().unwrap().permissions().mode() & 0o777, 0o700);

    let second = sdmm(service.dir(), ["serve", "--listen", "127.0.0.1:0"]).output().unwrap();
    assert!(
        !second.status.success() && String::from_utf8_lossy(&second.stderr).contains("in use by another sdmm process")
    );
}

#[test]
fn a_directory_shared_with_other_users_is_refused_and_left_as_it_is() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::set_permissions(&dir, PermissionsExt::from_mode(0o1777)).unwrap();
    let refused = sdmm(dir.path(), ["serve", "--listen", "127.0.0.1:0", "--data-dir", "."]).output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("shared with other users"));
    assert_eq!(dir.path().metadata().unwrap().permissions().mode() & 0o7777, 0o1777);
}

#[tokio::test]
async fn blobs_can_live_in_a_directory_of_their_own_and_readiness_reflects_it() {
    let elsewhere = tempfile::TempDir::with_prefix("odd name ").unwrap();
    let url = reqwest::Url::from_directory_path(elsewhere.path()).unwrap();
    let service = Service::start_local(&[&format!("--blob-url={url}"), "--data-dir=odd?name%20#1"]).await;
    let workers = service.enrol(3).await;
    let (a, b) = Table::pair([3; 3]);
    let job = service.submit(&a, &b, json!({})).await;
    for worker in &workers {
        worker.work().await;
    }
    assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-7);
    assert!(service.dir().join("odd?name%20#1/sdmm.sqlite").exists());

    service.call("GET", "/readyz").await.expect(200);
    drop(elsewhere);
    service.call("GET", "/readyz").await.problem(503, "store_unavailable");
    service.call("GET", "/healthz").await.expect(200);
}

#[tokio::test]
async fn a_full_disk_fails_the_job_that_meets_it_and_no_other() {
    // A limit on the size of files, of 4 or 8 MB as the shell counts blocks, stands in for a full disk.
    let dir = tempfile::tempdir().unwrap();
    let script = r#"trap "" XFSZ; ulimit -f 8000; exec "$0" serve --listen 127.0.0.1:0"#;
    let process = Process::spawn(
        Command::new("sh")
            .args(["-c", script, env!("CARGO_BIN_EXE_sdmm")])
            .current_dir(&dir)
            .env("SDMM_TOKEN", OWNER_TOKEN),
    );
    let owner = Caller::new(&process.listening_url().await, OWNER_TOKEN);
    let workers = owner.enrol(3).await;
    let (a, b) = Table::pair([5; 3]);
    let small = owner.submit(&a, &b, json!({})).await;

    let huge = Table::random(1200, 1200, 3);
    let large = Table::random(600, 600, 4);
    Reply::from(owner.job_request(huge.npy(), huge.npy(), &json!({}))).await.problem(503, "storage_full");
    let job = owner.submit(&large, &large, json!({})).await;
    assert_eq!(owner.get(&format!("{job}?wait=60")).await["failure"]["code"], "storage_full");
    for worker in &workers {
        worker.work().await;
    }
    assert!(owner.product(&small).await.error_from(&a.times(&b)) < 1e-7);

    let (tall, wide) = Table::pair([1200, 2, 1200]);
    let job = owner.submit(&tall, &wide, json!({})).await;
    let lease = workers[0].lease().await;
    workers[0].upload(&lease, workers[0].compute(&lease).await.npy()).await.problem(503, "storage_full");
    assert!(owner.get(&job).await["notes"][0].as_str().unwrap().contains("disk is full"));
}

#[tokio::test]
async fn sigterm_answers_long_polls_and_exits_cleanly() {
    let mut service = Service::start(&[]).await;
    let worker = service.enrol(1).await.remove(0);
    let poller = worker.clone();
    let record = format!("/v1/workers/{}", worker.id);
    let poll = tokio::spawn(async move { poller.call("POST", "/v1/leases?wait=300").await.status });
    eventually("the long poll", async || (service.get(&record).await["online"] == true).then_some(())).await;
    service.process.signal(Signal::TERM);
    assert_eq!(poll.await.unwrap(), 204);
    assert!(service.process.exit().await.success());
}
