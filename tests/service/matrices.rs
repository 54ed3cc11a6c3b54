//! Stored matrices.

use futures_util::future::join_all;

use crate::support::*;

async fn share_bytes_sent(service: &Service) -> u64 {
    let metrics = service.call("GET", "/metrics").await.text();
    metrics.lines().find_map(|line| line.strip_prefix("sdmm_bytes_total{kind=\"shares\"} ")).unwrap().parse().unwrap()
}

#[tokio::test]
async fn after_the_first_product_only_bs_shares_cross_the_wire_in_either_engine() {
    let service = Service::start(&[]).await;
    let a = Table::random(300, 200, 1);
    let _running: Vec<_> = service.enrol(3).await.iter().map(|worker| service.run_worker(worker)).collect();
    for (leakage, limit) in [(1e-6, 1e-7), (0.0, 1e-14)] {
        let matrix = service.store(&a, json!({"leakage": leakage})).await;
        service.multiply(&matrix, &Table::random(200, 1, 2)).await;
        let before = share_bytes_sent(&service).await;
        let others = [1, 1, 1, 1, 2, 12].map(|cols| Table::random(200, cols, 3));
        for (b, product) in others.iter().zip(join_all(others.iter().map(|b| service.multiply(&matrix, b))).await) {
            assert!(product.error_from(&a.times(b)) < limit);
        }
        let shown = service.get(&matrix).await;
        assert!(share_bytes_sent(&service).await - before < shown["share_bytes"].as_u64().unwrap() / 2);
        let bits = leakage * 200.0 * (300.0 + 19.0) / std::f64::consts::LN_2;
        assert!(shown["products"] == 7 && (shown["leakage_bits"].as_f64().unwrap() - bits).abs() < 1e-12, "{shown}");
    }
    eventually("no job to be on record", async || (service.get("/v1/jobs").await["items"] == json!([])).then_some(()))
        .await;
}

#[tokio::test]
async fn a_party_keeps_its_one_share_across_deleted_jobs_and_crashes() {
    let mut service = Service::start(&[]).await;
    let (a, b) = Table::pair([12, 10, 2]);
    let mut workers = service.enrol(3).await;
    let matrix = service.store(&a, json!({})).await;
    let mut first_seen = Vec::new();
    for round in 0..3 {
        let job = Reply::from(service.files_request(&format!("{matrix}/jobs"), "b", &b, &json!({}))).await.location();
        for worker in &workers {
            let lease = worker.lease().await;
            let seen = (worker.id.clone(), lease["a"]["cache_key"].clone(), worker.download(&lease).await.remove(0));
            assert!(round == 0 || first_seen.contains(&seen));
            first_seen.push(seen);
            worker.finish(&lease).await;
        }
        assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-7);
        service.call("DELETE", &job).await.expect(204);
        service.crash().await;
        workers.rotate_left(1);
    }
}

#[tokio::test]
async fn a_lying_holder_is_replaced_within_the_request() {
    let service = Service::start(&[]).await;
    let (a, b) = Table::pair([12, 10, 2]);
    let workers = service.enrol(4).await;
    let matrix = service.store(&a, json!({})).await;
    let working = async {
        let lease = workers[0].lease().await;
        let mut lie = workers[0].compute(&lease).await;
        lie.entries[5] += 1e-3;
        workers[0].upload(&lease, lie.npy_by_columns()).await.problem(422, "result_rejected");
        for worker in &workers[1..] {
            let lease = worker.lease().await;
            worker.hand_in(&lease, worker.compute(&lease).await.npy_by_columns()).await;
        }
    };
    assert!(tokio::join!(service.multiply(&matrix, &b), working).0.error_from(&a.times(&b)) < 1e-7);
    assert_eq!(service.get(&format!("/v1/workers/{}", workers[0].id)).await["rejected"], 1);
}

/// No worker ever comes, so the timeout races nothing. The coordinator's own tests have a holder leave.
#[tokio::test]
async fn a_product_that_cannot_finish_says_who_is_missing() {
    let service = Service::start(&[]).await;
    let (a, b) = Table::pair([12, 10, 1]);
    service.enrol(3).await;
    let matrix = service.store(&a, json!({})).await;
    assert!(service.get(&matrix).await["waiting_for"].as_str().unwrap().contains("worker-1"));
    let request = service.request("POST", &format!("{matrix}/multiply?timeout=0.01")).body(b.npy());
    assert!(Reply::from(request).await.problem(503, "unfinished").contains("worker-1"));
}

#[tokio::test]
async fn a_cache_dir_spares_a_restarted_worker_the_download_and_whole_numbers_stay_whole() {
    let service = Service::start(&[]).await;
    let (mut a, mut b) = Table::pair([300, 200, 1]);
    a.entries.iter_mut().chain(&mut b.entries).for_each(|entry| *entry = (*entry * 9.0).round());
    let workers = service.enrol(3).await;
    let matrix = service.store(&a, json!({})).await;
    let mut sent = Vec::new();
    for _ in 0..2 {
        let start = |worker: &Caller| {
            let mut command = sdmm(service.dir(), ["worker", "--server", &service.url, "--cache-dir", &worker.id]);
            Process::spawn(command.env("SDMM_WORKER_TOKEN", &worker.token))
        };
        let running: Vec<_> = workers.iter().map(start).collect();
        assert!(service.multiply(&matrix, &b).await == a.times(&b));
        sent.push(share_bytes_sent(&service).await);
        for mut process in running {
            process.signal(rustix::process::Signal::INT);
            assert!(process.exit().await.success());
        }
    }
    assert!(sent[1] - sent[0] < sent[0] / 100, "{sent:?}");
}

#[tokio::test]
async fn mistakes_are_named_storage_is_counted_and_deleting_leaves_nothing() {
    let service = Service::start_local(&["--max-stored=1280KiB"]).await;
    let (a, b) = Table::pair([150, 200, 1]);
    let matrix = service.store(&a, json!({"name": "index"})).await;
    let jobs = format!("{matrix}/jobs");
    let small = Table::random(2, 2, 0);
    for (path, side, table, options, code, cause) in [
        (&*jobs, "b", &Table::random(7, 3, 0), json!({}), "invalid_matrix", "150x200 and B is 7x3"),
        (&*jobs, "b", &b, json!({"colluding": 2}), "invalid_options", "colluding was settled"),
        ("/v1/matrices", "a", &small, json!({"name": "index"}), "invalid_options", "has this name"),
        ("/v1/matrices", "a", &small, json!({"columns": 0}), "invalid_options", "columns"),
    ] {
        let detail = Reply::from(service.files_request(path, side, table, &options)).await.problem(422, code);
        assert!(detail.contains(cause), "{detail}");
    }
    Reply::from(service.files_request("/v1/matrices", "a", &a, &json!({}))).await.problem(503, "storage_full");

    let job = Reply::from(service.files_request(&jobs, "b", &b, &json!({}))).await.location();
    service.call("DELETE", &matrix).await.expect(204);
    assert_eq!(service.get(&job).await["state"], "cancelled");
    service.call("GET", &matrix).await.problem(404, "not_found");
    eventually("the blobs to go", async || service.blob_files().is_empty().then_some(())).await;
}

#[tokio::test]
async fn a_damaged_share_fails_the_matrix_and_blames_no_worker() {
    let service = Service::start_local(&[]).await;
    let (a, b) = Table::pair([150, 200, 1]);
    let workers = service.enrol(3).await;
    let matrix = service.store(&a, json!({})).await;
    let blob = service.blob_files().into_iter().find(|path| path.to_str().unwrap().contains(".shares.")).unwrap();
    let mut bytes = std::fs::read(&blob).unwrap();
    bytes[10_000] ^= 1;
    std::fs::write(blob, bytes).unwrap();
    let _running: Vec<_> = workers.iter().map(|worker| service.run_worker(worker)).collect();
    let request = service.request("POST", &format!("{matrix}/multiply?timeout=120")).body(b.npy());
    assert!(Reply::from(request).await.problem(409, "wrong_state").contains("damaged"));
    assert_eq!(service.get(&matrix).await["state"], "failed");
    assert!(service.get("/v1/workers").await["items"].as_array().unwrap().iter().all(|worker| worker["rejected"] == 0));
}
