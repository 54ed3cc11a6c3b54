//! Small synchronous products take one request each way, however many are waiting.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::TcpStream;
use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use axum::response::IntoResponse;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use tokio::task::JoinHandle;

use crate::support::*;

const SHAPE: [usize; 2] = [300, 200];
const SHARE_BYTES: usize = 8 * SHAPE[0] * SHAPE[1];
const BOUNDARY: &str = "no-result-holds-this-text";

/// A matrix of three shares, two of whose holders the test plays.
struct Scene {
    service: Service,
    a: Table,
    matrix: String,
    /// The third.
    worker: Caller,
    others: Vec<Caller>,
}

impl Scene {
    async fn start(flags: &[&str]) -> Self {
        let service = Service::start_local(flags).await;
        let mut others = service.enrol(3).await;
        let a = Table::random(SHAPE[0], SHAPE[1], 1);
        let matrix = store(&service, &a).await;
        Self { service, a, matrix, worker: others.remove(0), others }
    }

    /// A product that lacks only the third worker's result. Its task fails unless it comes out right.
    async fn ask_of(&self, matrix: &str, columns: usize) -> JoinHandle<()> {
        let owner = self.service.owner.clone();
        let matrix = matrix.to_owned();
        let b = Table::random(SHAPE[1], columns, 2);
        let wanted = self.a.times(&b);
        let product =
            tokio::spawn(async move { assert!(owner.multiply(&matrix, &b).await.error_from(&wanted) < 1e-7) });
        for other in &self.others {
            other.work().await;
        }
        product
    }

    async fn ask(&self, count: usize) -> Vec<JoinHandle<()>> {
        let mut products = Vec::new();
        for _ in 0..count {
            products.push(self.ask_of(&self.matrix, 1).await);
        }
        products
    }

    /// The leases of one answer.
    async fn poll(&self, limits: &str, key: Option<&str>) -> Vec<Value> {
        let request = self.worker.request("POST", &format!("/v1/leases?features=batch{limits}"));
        let reply = Reply::from(key.iter().fold(request, |request, &key| request.header("Idempotency-Key", key))).await;
        if reply.status == 204 {
            return Vec::new();
        }
        let first = reply.json(201);
        let others = first["others"].as_array().cloned().unwrap_or_default();
        [vec![first], others].concat()
    }

    async fn upload(&self, body: Vec<u8>) -> Reply {
        let request = self.worker.request("PUT", "/v1/results");
        Reply::from(request.header("Content-Type", format!("multipart/form-data; boundary={BOUNDARY}")).body(body))
            .await
    }

    async fn honest(&self, lease: &Value) -> (String, Vec<u8>) {
        (id(lease), self.worker.compute(lease).await.npy())
    }

    async fn wrong(&self, lease: &Value) -> (String, Vec<u8>) {
        let mut result = self.worker.compute(lease).await;
        result.entries.iter_mut().for_each(|entry| *entry *= 2.0);
        (id(lease), result.npy())
    }

    async fn strikes(&self) -> Value {
        self.service.get(&format!("/v1/workers/{}", self.worker.id)).await["rejected"].clone()
    }
}

async fn store(service: &Service, a: &Table) -> String {
    service.store(a, json!({"scheme": "dft", "partitions": [1], "lease_seconds": 3600})).await
}

fn id(lease: &Value) -> String {
    lease["id"].as_str().unwrap().to_owned()
}

fn ids(leases: &[Value]) -> BTreeSet<String> {
    leases.iter().map(id).collect()
}

fn form(files: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut body = Vec::new();
    for (name, file) in files {
        write!(body, "--{BOUNDARY}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n").unwrap();
        body.extend(file);
        body.extend(b"\r\n");
    }
    write!(body, "--{BOUNDARY}--\r\n").unwrap();
    body
}

#[tokio::test]
async fn one_answer_has_the_waiting_products_with_their_bs_and_counts_as_one_lease() {
    let scene = Scene::start(&["--max-leases=2"]).await;
    let _first = scene.ask(5).await;
    let leases = scene.poll("", Some("first")).await;
    assert_eq!(ids(&leases).len(), 5);
    for lease in &leases {
        let inline = BASE64_STANDARD.decode(lease["b"]["base64"].as_str().unwrap()).unwrap();
        assert_eq!(inline, scene.worker.download(lease).await[1]);
        assert!(lease["a"]["cache_key"] == leases[0]["a"]["cache_key"] && lease["a"]["base64"].is_null());
    }

    let _second = scene.ask(2).await;
    assert_eq!(ids(&scene.poll("", Some("first")).await), ids(&leases));
    assert_eq!(scene.poll("", Some("second")).await.len(), 2);
    let _third = scene.ask(1).await;
    assert!(scene.poll("", Some("third")).await.is_empty());
}

#[tokio::test]
async fn a_batch_keeps_to_one_share_and_to_what_the_worker_asked_for() {
    let scene = Scene::start(&["--max-leases=16"]).await;
    let _products = scene.ask(9).await;
    let _of_another_matrix = scene.ask_of(&store(&scene.service, &scene.a).await, 1).await;

    let plain = scene.worker.lease().await;
    assert!(plain["others"].is_null() && plain["b"]["base64"].is_null());
    assert_eq!(scene.poll("", None).await.len(), 1);
    let operations = 2 * plain["operations"].as_u64().unwrap() + 1;
    assert_eq!(scene.poll(&format!("&max_operations={operations}"), Some("short")).await.len(), 2);
    let entries = |file: &str| plain[file]["shape"][0].as_u64().unwrap() * plain[file]["shape"][1].as_u64().unwrap();
    let bytes = 8 * (entries("a") + 3 * (entries("b") + entries("result")));
    assert_eq!(scene.poll(&format!("&max_bytes={bytes}"), Some("small")).await.len(), 3);
    assert_eq!(scene.poll("", Some("rest")).await.len(), 2);
    assert_ne!(scene.poll("", Some("other")).await[0]["a"]["cache_key"], plain["a"]["cache_key"]);

    let _wide = scene.ask_of(&scene.matrix, 200).await;
    let _narrow = scene.ask(1).await;
    let wide = scene.poll("", Some("wide")).await;
    assert!(wide.len() == 1 && wide[0]["b"]["base64"].is_null());
}

#[tokio::test]
async fn each_result_of_an_upload_has_its_own_verdict() {
    let scene = Scene::start(&[]).await;
    let mut products = scene.ask(3).await;
    let leases = scene.poll("", Some("key")).await;
    let body = form(&[
        scene.wrong(&leases[0]).await,
        (id(&leases[1]), b"not a matrix".to_vec()),
        ("l_unknown".into(), Vec::new()),
        scene.honest(&leases[2]).await,
    ]);
    for _ in 0..2 {
        let answer = scene.upload(body.clone()).await.json(200);
        let word = |verdict: &Value| verdict.get("status").unwrap_or(&verdict["problem"]["code"]).clone();
        let words = Vec::from_iter(answer["verdicts"].as_array().unwrap().iter().map(word));
        assert_eq!(words, ["result_rejected", "invalid_result", "not_found", "accepted"]);
    }
    assert_eq!(scene.strikes().await, 1);
    scene.worker.finish(&leases[1]).await;
    for product in products.drain(1..) {
        product.await.unwrap();
    }
}

#[tokio::test]
async fn an_upload_that_is_no_form_or_is_too_large_is_refused() {
    let scene = Scene::start(&[]).await;
    Reply::from(scene.worker.request("PUT", "/v1/results").body("x")).await.problem(415, "unsupported_media_type");
    scene.upload(b"no boundary".to_vec()).await.problem(400, "malformed_request");
    scene.upload(form(&vec![("l".into(), Vec::new()); 33])).await.problem(413, "too_large");
    scene.upload(form(&[("l".into(), vec![0; 3 << 20])])).await.problem(413, "too_large");
}

#[tokio::test]
async fn a_liar_that_hangs_up_on_a_batch_gets_its_strike_and_its_other_result_counts() {
    let scene = Scene::start(&[]).await;
    let mut products = scene.ask(2).await;
    let leases = scene.poll("", Some("key")).await;
    let body = form(&[scene.wrong(&leases[0]).await, scene.honest(&leases[1]).await]);
    let head = format!(
        "PUT /v1/results HTTP/1.1\r\nHost: sdmm\r\nAuthorization: Bearer {}\r\nContent-Length: {}\r\n\
         Content-Type: multipart/form-data; boundary={BOUNDARY}\r\n\r\n",
        scene.worker.token,
        body.len()
    );
    let mut socket = TcpStream::connect(scene.service.url.trim_start_matches("http://")).unwrap();
    socket.write_all(&[head.as_bytes(), &body].concat()).unwrap();
    drop(socket);
    products.remove(1).await.unwrap();
    assert_eq!(scene.strikes().await, 1);
}

#[tokio::test]
async fn the_bundled_worker_sends_a_batch_in_one_upload_and_polls_meanwhile_with_memory_for_one_share() {
    let scene = Scene::start(&[]).await;
    let mut products = scene.ask(8).await;
    let requests = Arc::new(Mutex::new(Vec::new()));
    let noted = requests.clone();
    // The batch's results get through only after a later product's have.
    let url = proxy(&scene.service.url, move |request| {
        let mut noted = noted.lock().unwrap();
        let last_segment = request.uri().path().rsplit('/').next().unwrap().to_owned();
        let is_held_up = last_segment == "results" && !noted.iter().any(|earlier| earlier == "result");
        noted.push(if is_held_up { "held up".into() } else { last_segment });
        is_held_up.then(|| StatusCode::BAD_GATEWAY.into_response())
    })
    .await;
    let count = |wanted: &str| requests.lock().unwrap().iter().filter(|segment| *segment == wanted).count();
    let memory = format!("--max-memory={}", SHARE_BYTES * 3 / 2);
    let mut command = sdmm(scene.service.dir(), ["worker", "--server", &url, &memory]);
    let _running = Process::spawn(command.env("SDMM_WORKER_TOKEN", &scene.worker.token));

    eventually("the batch's upload", async || (count("held up") > 0).then_some(())).await;
    products.extend(scene.ask(1).await);
    for product in products {
        product.await.unwrap();
    }
    assert_eq!(["a", "b", "results", "result"].map(count), [1, 0, 1, 1]);
}
