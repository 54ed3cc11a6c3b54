//! Workers drop the shares that are no longer wanted.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use axum::http::StatusCode;
use axum::response::IntoResponse;

use crate::support::*;

fn start_caching(service: &Service, url: &str, worker: &Caller) -> Process {
    let mut command = sdmm(service.dir(), ["worker", "--server", url, "--cache-dir=cache"]);
    Process::spawn(command.env("SDMM_WORKER_TOKEN", &worker.token))
}

async fn cached_files(service: &Service, count: usize) -> BTreeSet<PathBuf> {
    eventually(&format!("{count} files in the cache"), async || {
        let entries = std::fs::read_dir(service.dir().join("cache")).ok()?;
        Some(BTreeSet::from_iter(entries.map(|entry| entry.unwrap().path()))).filter(|files| files.len() == count)
    })
    .await
}

/// Stores a matrix, and has the workers fetch their shares of it.
async fn store_and_multiply(service: &Service) -> String {
    let (a, b) = Table::pair([12, 10, 1]);
    let matrix = service.store(&a, json!({"scheme": "dft", "partitions": [1]})).await;
    assert!(service.multiply(&matrix, &b).await.error_from(&a.times(&b)) < 1e-7);
    matrix
}

#[tokio::test]
async fn a_worker_is_told_the_keys_of_its_own_shares_while_they_exist() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(3).await;
    let (a, b) = Table::pair([12, 10, 1]);
    let matrix = service.store(&a, json!({})).await;
    Reply::from(service.files_request(&format!("{matrix}/jobs"), "b", &b, &json!({}))).await.location();
    for worker in &workers {
        assert_eq!(worker.get("/v1/shares").await, json!({"cache_keys": []}));
        let lease = worker.lease().await;
        assert_eq!(worker.get("/v1/shares").await, json!({"cache_keys": [lease["a"]["cache_key"]]}));
    }
    service.call("GET", "/v1/shares").await.problem(403, "wrong_role");
    service.call("DELETE", &matrix).await.expect(204);
    assert_eq!(workers[0].get("/v1/shares").await, json!({"cache_keys": []}));
}

#[tokio::test]
async fn workers_that_share_a_folder_each_delete_their_own_unwanted_files() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(3).await;
    let mut running: Vec<_> = workers.iter().map(|worker| start_caching(&service, &service.url, worker)).collect();
    store_and_multiply(&service).await;
    let wanted = cached_files(&service, 3).await;
    let deleted = store_and_multiply(&service).await;
    cached_files(&service, 6).await;

    running[0].kill();
    service.call("DELETE", &deleted).await.expect(204);
    assert!(cached_files(&service, 4).await.is_superset(&wanted));
    let _restarted = start_caching(&service, &service.url, &workers[0]);
    assert_eq!(cached_files(&service, 3).await, wanted);
}

#[tokio::test]
async fn a_worker_asks_before_it_takes_a_new_share_and_keeps_everything_on_404() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(3).await;
    let questions = Arc::new(AtomicUsize::new(0));
    let counted = questions.clone();
    let url = proxy(&service.url, move |request| {
        (request.uri().path() == "/v1/shares").then(|| {
            counted.fetch_add(1, Relaxed);
            let problem = json!({"title": "Not Found", "status": 404, "code": "not_found", "detail": "no such route"});
            (StatusCode::NOT_FOUND, [("content-type", "application/problem+json")], problem.to_string()).into_response()
        })
    })
    .await;
    let _running =
        [start_caching(&service, &url, &workers[0]), service.run_worker(&workers[1]), service.run_worker(&workers[2])];
    let deleted = store_and_multiply(&service).await;
    let first = cached_files(&service, 1).await;
    service.call("DELETE", &deleted).await.expect(204);

    store_and_multiply(&service).await;
    assert!(questions.load(Relaxed) > 0);
    assert!(cached_files(&service, 2).await.is_superset(&first));
}
