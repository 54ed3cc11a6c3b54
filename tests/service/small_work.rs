//! The bundled worker while it is busy with large work, and the commands while the coordinator is busy.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tokio::sync::watch;

use crate::support::*;

const MAX_MEMORY: u64 = 64 << 20;
/// The `operations` that make a tiny lease pass for a large one.
const LARGE: u64 = 1_000_000_001;

/// A proxy before one worker, which holds up one transfer of that worker's first lease.
struct Gate {
    coordinator: Caller,
    /// `a`, `b` or `result`.
    file: &'static str,
    alter_first_lease: fn(&mut Value),
    first_lease: OnceLock<Value>,
    holds_transfer: watch::Sender<bool>,
    /// Whether later leases are kept from the worker, once they have been granted.
    holds_grants: watch::Sender<bool>,
    /// Each request's method and address, and "granted" for each later lease.
    events: Mutex<Vec<String>>,
}

impl Gate {
    async fn forward(self: Arc<Self>, request: Request) -> Response {
        let (head, body) = request.into_parts();
        let body = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
        self.events.lock().unwrap().push(format!("{} {}", head.method, head.uri));
        if self.first_lease.get().is_some_and(|lease| lease[self.file]["url"] == head.uri.path()) {
            self.holds_transfer.subscribe().wait_for(|holds| !holds).await.unwrap();
        }
        let onward = self.coordinator.request(head.method.as_str(), &head.uri.to_string());
        let Ok(mut reply) = Reply::try_from(onward.headers(head.headers).body(body)).await else {
            return StatusCode::BAD_GATEWAY.into_response();
        };
        if reply.status == 201 {
            let mut lease = reply.json(201);
            if self.first_lease.set(lease.clone()).is_ok() {
                (self.alter_first_lease)(&mut lease);
            } else {
                self.events.lock().unwrap().push("granted".into());
                self.holds_grants.subscribe().wait_for(|holds| !holds).await.unwrap();
            }
            return (StatusCode::CREATED, axum::Json(lease)).into_response();
        }
        reply.headers.remove("transfer-encoding");
        (StatusCode::from_u16(reply.status).unwrap(), reply.headers, reply.body).into_response()
    }

    fn count(&self, is_wanted: impl Fn(&str) -> bool) -> usize {
        self.events.lock().unwrap().iter().filter(|event| is_wanted(event)).count()
    }

    async fn sees(&self, text: &str) {
        eventually(text, async || (self.count(|event| event.contains(text)) > 0).then_some(())).await;
    }
}

/// A single-threaded worker that is held up in a job, and two workers that the test plays.
struct Busy {
    service: Service,
    gate: Arc<Gate>,
    job: String,
    others: Vec<Caller>,
    others_leases: Vec<Value>,
    _worker: Process,
}

impl Busy {
    async fn start(size: usize, file: &'static str, alter_first_lease: fn(&mut Value)) -> Self {
        let service = Service::start(&[]).await;
        let mut others = service.enrol(3).await;
        let gate = Arc::new(Gate {
            coordinator: Caller::new(&service.url, ""),
            file,
            alter_first_lease,
            first_lease: OnceLock::new(),
            holds_transfer: watch::Sender::new(true),
            holds_grants: watch::Sender::new(false),
            events: Mutex::default(),
        });
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let shared = gate.clone();
        let router = axum::Router::new().fallback(move |request| shared.clone().forward(request));
        tokio::spawn(axum::serve(listener, router).into_future());
        let memory = format!("--max-memory={MAX_MEMORY}");
        let mut command = sdmm(service.dir(), ["worker", "--server", &url, "--threads=1", &memory]);
        let worker = Process::spawn(command.env("SDMM_WORKER_TOKEN", others.remove(0).token));

        let job = submit(&service, size).await;
        let lease = eventually("the first lease", async || gate.first_lease.get().cloned()).await;
        gate.sees(lease[file]["url"].as_str().unwrap()).await;
        let others_leases = vec![others[0].lease().await, others[1].lease().await];
        Self { service, gate, job, others, others_leases, _worker: worker }
    }

    async fn check_small_products(&self) {
        let (a, b) = Table::pair([12, 10, 1]);
        let matrix = self.service.store(&a, json!({})).await;
        for _ in 0..3 {
            let (product, (), ()) =
                tokio::join!(self.service.multiply(&matrix, &b), self.others[0].work(), self.others[1].work());
            assert!(product.error_from(&a.times(&b)) < 1e-7);
        }
        assert_eq!(self.service.get(&self.job).await["state"], "running");
    }

    async fn finish_job(&self) {
        self.gate.holds_transfer.send_replace(false);
        for (worker, lease) in self.others.iter().zip(&self.others_leases) {
            worker.finish(lease).await;
        }
        self.service.product(&self.job).await;
    }
}

/// A job of three shares, whose leases outlast any test.
async fn submit(service: &Service, size: usize) -> String {
    let (a, b) = Table::pair([size; 3]);
    service.submit(&a, &b, json!({"scheme": "dft", "partitions": [1], "lease_seconds": 3600})).await
}

fn call_large(lease: &mut Value) {
    lease["operations"] = json!(LARGE);
}

#[tokio::test]
async fn small_products_pass_a_large_lease_in_the_memory_that_it_leaves() {
    let busy = Busy::start(800, "a", |_| {}).await;
    busy.check_small_products().await;

    let lease = busy.gate.first_lease.get().unwrap();
    let entries = |file: &str| lease[file]["shape"][0].as_u64().unwrap() * lease[file]["shape"][1].as_u64().unwrap();
    let room = format!("max_bytes={}&", MAX_MEMORY - 8 * (entries("a") + entries("b") + entries("result")));
    assert_eq!(busy.gate.count(|event| event.contains("max_operations") && !event.contains(&room)), 0);
}

#[tokio::test]
async fn small_products_pass_a_download_or_an_upload_with_a_kept_share_and_the_large_job_ends() {
    for file in ["b", "result"] {
        let busy = Busy::start(8, file, call_large).await;
        busy.check_small_products().await;
        busy.finish_job().await;
        assert_eq!(busy.gate.count(|event| event.ends_with("/a")), 2, "once for the job, and once for the matrix");
    }
}

#[tokio::test]
async fn a_lease_that_is_granted_as_the_large_work_ends_is_done() {
    let busy = Busy::start(8, "result", call_large).await;
    busy.gate.holds_grants.send_replace(true);
    let small_job = submit(&busy.service, 4).await;
    busy.gate.sees("granted").await;
    let ordinary_polls = || busy.gate.count(|event| event.ends_with("features=batch,modular"));
    let before = ordinary_polls();
    busy.finish_job().await;
    eventually("the next ordinary poll", async || (ordinary_polls() > before).then_some(())).await;

    busy.gate.holds_grants.send_replace(false);
    for worker in &busy.others {
        worker.work().await;
    }
    busy.service.product(&small_job).await;
    assert_eq!(busy.gate.count(|event| event == "granted"), 1);
    assert_eq!(busy.gate.count(|event| event.starts_with("DELETE")), 0);
}

#[tokio::test]
async fn nothing_is_asked_for_beside_a_small_lease_or_one_without_operations() {
    let alterations: [fn(&mut Value); 2] = [
        |lease| lease["operations"] = json!(LARGE - 1),
        |lease| drop(lease.as_object_mut().unwrap().remove("operations")),
    ];
    for alter in alterations {
        let busy = Busy::start(8, "result", alter).await;
        busy.finish_job().await;
        assert_eq!(busy.gate.count(|event| event.contains("max_operations")), 0);
    }
}

#[tokio::test]
async fn a_command_posts_again_no_sooner_than_a_busy_answer_asks() {
    let service = Service::start(&[]).await;
    let posts = Arc::new(Mutex::new(Vec::new()));
    let seen = posts.clone();
    let mut refusals = [StatusCode::TOO_MANY_REQUESTS, StatusCode::SERVICE_UNAVAILABLE].into_iter();
    let url = proxy(&service.url, move |request| {
        let key = request.headers().get("idempotency-key")?.clone();
        seen.lock().unwrap().push((Instant::now(), key));
        refusals.next().map(|status| (status, [("retry-after", "1")]).into_response())
    })
    .await;
    std::fs::write(service.dir().join("a.npy"), Table::random(4, 4, 1).npy()).unwrap();
    let mut command = sdmm(service.dir(), ["matrices", "add", "a.npy"]);
    let mut storing = Process::spawn(command.env("SDMM_SERVER", url).env("SDMM_TOKEN", OWNER_TOKEN));
    assert!(storing.exit().await.success(), "{}", storing.log());

    let posts = posts.lock().unwrap();
    assert_eq!(posts.len(), 3);
    assert!(posts.windows(2).all(|pair| pair[1].0 - pair[0].0 >= Duration::from_secs(1) && pair[0].1 == pair[1].1));
}
