//! The bundled worker, against the real coordinator and against one that misbehaves.

use std::sync::{Arc, Mutex};

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use rustix::process::Signal;
use tokio::sync::Semaphore;

use crate::support::*;

#[tokio::test]
async fn a_volunteer_applies_waits_outlives_a_restart_and_leaves_when_revoked() {
    let mut service = Service::start(&["--open-enrolment"]).await;
    let mut volunteer =
        Process::spawn(&mut sdmm(service.dir(), ["worker", "--server", &service.url, "--apply", "laptop"]));
    volunteer.logs("waiting for the owner's approval").await;
    let record =
        format!("/v1/workers/{}", service.get("/v1/workers?state=pending").await["items"][0]["id"].as_str().unwrap());
    service.call("POST", &format!("{record}/approve")).await.expect(200);
    service.crash().await;

    let others = service.enrol(2).await;
    let (a, b) = Table::pair([9; 3]);
    let job = service.submit(&a, &b, json!({})).await;
    for worker in &others {
        worker.work().await;
    }
    assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-7);
    service.call("DELETE", &record).await.expect(204);
    assert!(!volunteer.exit().await.success() && volunteer.log().contains("revoked"));
    let token = std::fs::read_to_string(service.dir().join("sdmm-worker-token")).unwrap();
    assert!(!volunteer.log().contains(token.trim()));
}

/// A coordinator that offers one lease, and keeps a list of the requests it gets.
struct Mock {
    lease: Mutex<Option<Value>>,
    share: Table,
    /// A download stops half-way until it gets a permit, and then breaks unless it was a resumed one.
    gate: Semaphore,
    requests: Mutex<Vec<String>>,
    result: Mutex<Option<Table>>,
}

impl Mock {
    async fn start(permits: usize, tamper: impl FnOnce(&mut Value)) -> (Arc<Self>, Process) {
        let share = Table::random(100, 100, 1);
        let file = json!({"url": "/v1/leases/l/a", "shape": [100, 100], "dtype": "float64", "bytes": 80_128, "crc32": crc32fast::hash(&share.npy())});
        let result = json!({"url": "/v1/leases/l/result", "shape": [100, 100], "dtype": "float64"});
        let mut lease =
            json!({"id": "l", "job_id": "j", "expires_in_seconds": 1, "a": file, "b": file, "result": result});
        tamper(&mut lease);
        let mock = Arc::new(Self {
            lease: Mutex::new(Some(lease)),
            share,
            gate: Semaphore::new(permits),
            requests: Mutex::default(),
            result: Mutex::default(),
        });

        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let shared = mock.clone();
        tokio::spawn(
            axum::serve(listener, axum::Router::new().fallback(move |request| shared.answer(request))).into_future(),
        );
        let mut command = sdmm(&std::env::temp_dir(), ["worker", "--server", &url, "--max-memory", "1MiB"]);
        (mock, Process::spawn(command.env("SDMM_WORKER_TOKEN", "token")))
    }

    async fn answer(self: Arc<Self>, request: Request) -> Response {
        let range = request.headers().get("range").map(|range| range.to_str().unwrap().to_owned());
        self.requests.lock().unwrap().push(format!(
            "{} {} {}",
            request.method(),
            request.uri(),
            range.clone().unwrap_or_default()
        ));
        match (request.method().as_str(), request.uri().path(), range) {
            ("POST", "/v1/leases", _) => match self.lease.lock().unwrap().take() {
                Some(lease) => (StatusCode::CREATED, axum::Json(lease)).into_response(),
                None => StatusCode::NO_CONTENT.into_response(),
            },
            ("GET", _, Some(range)) => {
                let start: usize = range.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap();
                (StatusCode::PARTIAL_CONTENT, self.share.npy()[start..].to_vec()).into_response()
            }
            ("GET", _, None) => {
                let half = Bytes::from(self.share.npy()).slice(..40_000);
                let breaking = async move {
                    self.gate.acquire().await.unwrap().forget();
                    tokio::time::sleep(std::time::Duration::from_millis(50)).await;
                    Err(std::io::Error::other("broken"))
                };
                Body::from_stream(stream::iter([Ok(half)]).chain(stream::once(breaking))).into_response()
            }
            ("PUT", ..) => {
                let file = axum::body::to_bytes(request.into_body(), 1 << 20).await.unwrap();
                *self.result.lock().unwrap() = Some(Table::from_npy(&file));
                axum::Json(json!({"status": "accepted"})).into_response()
            }
            _ => StatusCode::NO_CONTENT.into_response(),
        }
    }

    async fn gets(&self, request: &str) {
        eventually(request, async || {
            self.requests.lock().unwrap().iter().any(|line| line.contains(request)).then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn the_first_ctrl_c_finishes_the_share_through_broken_downloads() {
    let (mock, mut worker) = Mock::start(0, |_| {}).await;
    mock.gets("max_bytes=1048576").await;
    mock.gets("POST /v1/leases/l/heartbeat").await;
    worker.signal(Signal::INT);
    worker.logs("finishing the work in hand").await;
    mock.gate.add_permits(100);
    assert!(worker.exit().await.success());
    mock.gets("bytes=40000-").await;
    assert!(mock.result.lock().unwrap().as_ref().unwrap().error_from(&mock.share.times(&mock.share)) < 1e-14);
}

#[tokio::test]
async fn a_second_ctrl_c_or_sigterm_hands_the_share_back() {
    for interrupts in [true, false] {
        let (mock, mut worker) = Mock::start(0, |_| {}).await;
        mock.gets("GET /v1/leases/l/a").await;
        if interrupts {
            worker.signal(Signal::INT);
            worker.logs("finishing the work in hand").await;
        }
        worker.signal(if interrupts { Signal::INT } else { Signal::TERM });
        assert!(worker.exit().await.success());
        mock.gets("DELETE /v1/leases/l").await;
    }
}

#[tokio::test]
async fn a_lease_that_makes_no_sense_is_handed_back_and_the_worker_carries_on() {
    let huge = 1_u64 << 40;
    for (changes, complaint) in [
        (vec![("/a/url", json!("/v1/leases/../workers"))], "not under /v1/leases/"),
        (vec![("/a/shape", json!([100, 99]))], "do not fit together"),
        (vec![("/a/shape", json!([huge, 100])), ("/result/shape", json!([huge, 100]))], "more than --max-memory"),
        (vec![("/a/bytes", json!(u64::MAX))], "size does not fit"),
        (vec![("/a/bytes", json!(80_064))], "longer than its lease says"),
        (vec![("/a/crc32", json!(1))], "checksum"),
        (
            vec![("/a/shape", json!([50, 200])), ("/b/shape", json!([200, 50])), ("/result/shape", json!([50, 50]))],
            "not what its lease says",
        ),
    ] {
        let tamper = |lease: &mut Value| {
            changes.into_iter().for_each(|(place, value)| *lease.pointer_mut(place).unwrap() = value)
        };
        let (mock, mut worker) = Mock::start(100, tamper).await;
        mock.gets("DELETE /v1/leases/l").await;
        assert!(worker.log().contains(complaint) && mock.result.lock().unwrap().is_none(), "{}", worker.log());
        worker.signal(Signal::TERM);
        assert!(worker.exit().await.success());
    }
}
