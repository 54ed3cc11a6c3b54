//! `--max-memory` holds on any shape, going by the coordinator's peak resident memory.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::future::join_all;
use reqwest::multipart::{Form, Part};

use crate::support::{Process, Reply, Service, Table, json};

const CAP_MIB: u64 = 64;

struct Capped {
    service: Service,
    idle_mib: u64,
}

impl Capped {
    async fn start(mib: u64) -> Self {
        let service = Service::start_local(&[&format!("--max-memory={mib}MiB")]).await;
        Self { idle_mib: service.process.peak_mib(), service }
    }

    fn growth_mib(&self) -> u64 {
        self.service.process.peak_mib() - self.idle_mib
    }

    #[track_caller]
    fn assert_within_cap(&self) {
        assert!(self.growth_mib() <= CAP_MIB, "{} MiB", self.growth_mib());
    }

    async fn workers(&self) -> Vec<Process> {
        self.service.enrol(3).await.iter().map(|worker| self.service.run_worker(worker)).collect()
    }

    async fn store(&self, file: Vec<u8>, leakage: f64) -> Reply {
        let form = Form::new().text("options", json!({"leakage": leakage}).to_string()).part("a", Part::bytes(file));
        Reply::from(self.service.request("POST", "/v1/matrices").multipart(form)).await
    }

    async fn multiply(&self, matrix: &str, file: Vec<u8>) -> Reply {
        Reply::from(self.service.request("POST", &format!("{matrix}/multiply?format=npy")).body(file)).await
    }
}

fn sparse(rows: usize, cols: usize) -> Vec<u8> {
    format!("%%MatrixMarket matrix coordinate real general\n{rows} {cols} 1\n1 1 0.5\n").into_bytes()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The MiB that a refusal says would do.
fn advised_mib(refusal: Reply) -> u64 {
    let detail = refusal.problem(413, "too_large");
    detail.split("--max-memory ").nth(1).and_then(|rest| rest.split("MiB").next()?.parse().ok()).expect(&detail)
}

#[tokio::test]
async fn thin_matrices_whose_tables_cannot_fit_are_refused_on_every_route() {
    let capped = Capped::start(CAP_MIB).await;
    for leakage in [0.0, 1e-3] {
        for file in [sparse(1_000_000, 1), sparse(1, 1_000_000)] {
            assert!(advised_mib(capped.store(file, leakage).await) > CAP_MIB);
        }
        let small = capped.store(b"0.5".to_vec(), leakage).await.location();
        assert!(advised_mib(capped.multiply(&small, sparse(1, 1_000_000)).await) > CAP_MIB);
    }
    let job = capped.service.job_request(sparse(2_000_000, 1), b"0.5".to_vec(), &json!({}));
    assert!(advised_mib(Reply::from(job).await) > CAP_MIB);
    capped.assert_within_cap();
}

#[tokio::test]
async fn the_advised_cap_serves_a_thin_matrix_and_holds() {
    let small = Capped::start(16).await;
    for (leakage, rows, inner) in [(1e-3, 100_000, 1), (0.0, 300_000, 1), (1e-3, 1, 150_000), (0.0, 1, 150_000)] {
        let cap = advised_mib(small.store(sparse(rows, inner), leakage).await);
        let capped = Capped::start(cap).await;
        let _workers = capped.workers().await;
        let matrix = capped.store(sparse(rows, inner), leakage).await.location();
        let product = Table::from_npy(&capped.multiply(&matrix, sparse(inner, 1)).await.expect(200).body);
        assert!((product.entries[0] - 0.25).abs() < 1e-4);
        // The bands are not counted against so small a cap, nor is the program's own code.
        assert!(capped.growth_mib() <= cap + 32, "{rows}x{inner} at {leakage}: {} of {cap} MiB", capped.growth_mib());
    }
}

#[tokio::test]
async fn a_long_line_is_refused_in_every_text_format_on_every_route() {
    let capped = Capped::start(CAP_MIB).await;
    let small = capped.store(b"0.5".to_vec(), 0.0).await.location();
    let digits = gzip(&[b'1'; 1 << 20]).repeat(48);
    for start in ["", "[[0.", "{\"re\": [[\"", "array([", "%%MatrixMarket matrix array real general\n1 1\n"] {
        let file = [gzip(start.as_bytes()), digits.clone()].concat();
        let job = capped.service.job_request(file.clone(), b"1".to_vec(), &json!({}));
        for reply in
            [capped.store(file.clone(), 0.0).await, capped.multiply(&small, file).await, Reply::from(job).await]
        {
            assert!(reply.problem(413, "too_large").contains("longer than"), "{start}");
        }
    }
    capped.assert_within_cap();
}

#[tokio::test]
async fn many_first_products_share_one_load() {
    let mut capped = Capped::start(CAP_MIB).await;
    let _workers = capped.workers().await;
    let matrix = capped.service.store(&Table::random(25_000, 2, 1), json!({})).await;
    capped.service.crash().await;
    let replies = join_all((0..32).map(|_| capped.multiply(&matrix, b"0.5\n0.25".to_vec()))).await;
    assert!(replies.iter().all(|reply| [200, 429, 503].contains(&reply.status)));
    assert!(replies.iter().any(|reply| reply.status == 200));
    capped.assert_within_cap();
}

#[tokio::test]
async fn ten_times_the_rows_take_at_most_ten_times_the_memory() {
    let mut growths = Vec::new();
    for rows in [30_000, 300_000] {
        let capped = Capped::start(1024).await;
        capped.store(sparse(rows, 2), 1e-3).await.expect(201);
        growths.push(capped.growth_mib());
    }
    assert!(growths[1] <= 10 * growths[0], "{growths:?}");
}
