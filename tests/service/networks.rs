//! The bundled worker behind proxies and networks that misbehave as real ones do.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket};

use crate::support::*;

fn page(status: u16) -> Response {
    (StatusCode::from_u16(status).unwrap(), Html("<h1>Sorry</h1>")).into_response()
}

fn worker_at(url: &str, token: &str) -> Process {
    Process::spawn(sdmm(&std::env::temp_dir(), ["worker", "--server", url]).env("SDMM_WORKER_TOKEN", token))
}

/// One of the three workers goes through `url`. Returns it when the job is done.
async fn multiply_through(service: &Service, url: &str) -> Process {
    let workers = service.enrol(3).await;
    let (a, b) = Table::pair([9; 3]);
    let behind = worker_at(url, &workers[0].token);
    let job = service.submit(&a, &b, json!({})).await;
    for worker in &workers[1..] {
        worker.work().await;
    }
    assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-7);
    behind
}

#[tokio::test]
async fn only_the_coordinators_own_refusal_ends_a_worker_and_each_cause_is_logged_once() {
    let service = Service::start(&[]).await;
    let mut statuses = vec![200, 401, 404, 404, 404];
    let url = proxy(&service.url, move |request| {
        let lacks_length = request.method() == "POST" && !request.headers().contains_key("content-length");
        statuses.pop().or(lacks_length.then_some(411)).map(page)
    });
    let log = multiply_through(&service, &url.await).await.log();
    let counts =
        ["answered 404", "answered 401", "sign-in page", "answered 411"].map(|cause| log.matches(cause).count());
    assert_eq!(counts, [1, 1, 1, 0], "{log}");
}

#[tokio::test]
async fn a_finished_result_outlasts_errors_on_its_upload() {
    let service = Service::start(&[]).await;
    let downloads = Arc::new(AtomicUsize::new(0));
    let internal = json!({"title": "", "status": 500, "code": "internal", "detail": "a passing fault"}).to_string();
    let own = (StatusCode::INTERNAL_SERVER_ERROR, [("content-type", "application/problem+json")], internal);
    let mut faults = vec![own.into_response(), page(500), page(404), page(200)];
    let counted = downloads.clone();
    let url = proxy(&service.url, move |request| {
        counted.fetch_add(request.uri().path().ends_with("/a").into(), Relaxed);
        if request.method() == "PUT" { faults.pop() } else { None }
    });
    multiply_through(&service, &url.await).await;
    assert_eq!(downloads.load(Relaxed), 1);
}

#[tokio::test]
async fn a_proxys_limit_on_uploads_is_named() {
    let service = Service::start(&[]).await;
    let mut faults = vec![page(413)];
    let url = proxy(&service.url, move |request| if request.method() == "PUT" { faults.pop() } else { None });
    assert!(multiply_through(&service, &url.await).await.log().contains("client_max_body_size"));
}

#[tokio::test]
async fn a_worker_waits_out_tls_trouble_and_names_its_remedy() {
    let scratch = tempfile::tempdir().unwrap();
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let authority = scratch.path().join("cert.pem");
    std::fs::write(&authority, made.cert.pem()).unwrap();
    std::fs::write(scratch.path().join("key.pem"), made.signing_key.serialize_pem()).unwrap();
    let secure = Service::start_in(scratch, &["--tls-cert=cert.pem", "--tls-key=key.pem"]).await;
    let plain = Service::start_local(&[]).await;
    for (url, trusts_it, advice) in [
        (secure.url.replace("127.0.0.1", "localhost"), false, "pass that with --ca-cert"),
        (secure.url.clone(), true, "one of the certificate's names"),
        (secure.url.replace("https", "http"), false, "must start with https://"),
        (plain.url.replace("http", "https"), false, "does not speak TLS"),
    ] {
        let mut command = sdmm(secure.dir(), ["worker", "--server", &url]);
        command.env("SDMM_WORKER_TOKEN", "token").envs(trusts_it.then_some(("SDMM_CA_CERT", &authority)));
        let log = Process::spawn(&mut command).logs("will keep trying").await;
        assert!(log.contains(advice), "{url}: {log}");
    }
}

#[tokio::test]
async fn a_stalled_connection_is_given_up_and_said_to_be() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let worker = worker_at(&format!("http://{}", listener.local_addr().unwrap()), "token");
    let mut socket = listener.accept().await.unwrap().0;
    assert!(socket.read(&mut [0; 4096]).await.unwrap() > 0);
    socket.write_all(b"HTTP/1.1 201 Created\r\ncontent-length: 100\r\n\r\n{").await.unwrap();
    worker.logs("stalled: nothing moved for").await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_slow_but_steady_download_is_not_cut_off() {
    let service = Service::start_local(&["--stall-seconds=3"]).await;
    let worker = service.enrol(1).await.remove(0);
    let (a, b) = Table::pair([1500, 1000, 1]);
    service.submit(&a, &b, json!({})).await;
    let file = worker.lease().await["a"].take();
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(64 << 10).unwrap();
    let mut socket = socket.connect(service.url["http://".len()..].parse().unwrap()).await.unwrap();
    let head = format!("HTTP/1.1\r\nHost: x\r\nConnection: close\r\nAuthorization: Bearer {}", worker.token);
    socket.write_all(format!("GET {} {head}\r\n\r\n", file["url"].as_str().unwrap()).as_bytes()).await.unwrap();
    // At this rate, the kernel's usual buffer takes longer than a stall to make room.
    let mut received = vec![0; 50 * 25_000];
    for piece in received.chunks_mut(25_000) {
        socket.read_exact(piece).await.unwrap();
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    }
    socket.read_to_end(&mut received).await.unwrap();
    assert!(received.len() as u64 > file["bytes"].as_u64().unwrap());
}
