//! The routes, as a program would use them.

use reqwest::multipart::{Form, Part};

use crate::support::*;

#[tokio::test]
async fn every_real_scheme_gives_the_product_with_a_straggler_and_results_in_either_order() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(13).await;
    let (a, b) = Table::pair([37, 53, 29]);
    for (scheme, partitions, stragglers) in
        [("dft", json!([3]), 0), ("matdot", json!([3]), 1), ("gasp", json!([2, 2]), 1), ("a3s", json!([2, 3]), 1)]
    {
        let job =
            service.submit(&a, &b, json!({"scheme": scheme, "partitions": partitions, "stragglers": stragglers})).await;
        let shares = service.get(&job).await["plan"]["shares"].as_u64().unwrap() as usize;
        for (index, worker) in workers[..shares].iter().enumerate() {
            let lease = worker.lease().await;
            let result = worker.compute(&lease).await;
            if index >= stragglers {
                worker
                    .upload(&lease, if index % 2 == 0 { result.npy() } else { result.npy_by_columns() })
                    .await
                    .expect(200);
            }
        }
        assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-7, "{scheme}");
    }
}

#[tokio::test]
async fn a_complex_json_job_comes_back_in_every_format_and_can_be_deleted() {
    let service = Service::start(&[]).await;
    let _running: Vec<_> = service.enrol(3).await.iter().map(|worker| service.run_worker(worker)).collect();
    let body = json!({"a": {"re": [[1, 2], [3, 4]], "im": [[0, 1], [0, 0]]}, "b": [5, 6]});
    let job = format!("/v1/jobs/{}", service.post("/v1/jobs", body).await.json(201)["id"].as_str().unwrap());
    assert!(service.get(&format!("{job}?wait=60")).await["measured_error"].as_f64().unwrap() < 1e-7);

    let product = service.get(&format!("{job}/product")).await;
    let rounded = ["re", "im"].map(|part| [0, 1].map(|row| product[part][row][0].as_f64().unwrap().round()));
    assert_eq!(rounded, [[17.0, 39.0], [6.0, 0.0]]);
    for (accept, start) in [
        ("text/csv", "1"),
        ("text/x-matrix-market", "%%MatrixMarket matrix array complex"),
        ("application/x-npy", "\u{fffd}NUMPY"),
    ] {
        let reply =
            Reply::from(service.request("GET", &format!("{job}/product")).header("accept", accept)).await.expect(200);
        assert!(reply.headers["content-type"] == accept && reply.text().starts_with(start), "{}", reply.text());
    }
    assert_eq!(service.call("POST", &format!("{job}/cancel")).await.json(200)["state"], "completed");
    service.call("DELETE", &job).await.expect(204);
    service.call("GET", &format!("{job}/product")).await.problem(404, "not_found");
}

#[tokio::test]
async fn large_files_are_streamed_through_the_bundled_workers() {
    let service = Service::start(&[]).await;
    let _running: Vec<_> = service.enrol(3).await.iter().map(|worker| service.run_worker(worker)).collect();
    // A stays in its file, results are computed in bands, and B is a transpose.
    let (a, b) = Table::pair([2101, 1000, 30]);
    let job = service.submit(&a, &b.transposed(), json!({"transpose_b": true})).await;
    assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-8);
}

#[tokio::test]
async fn with_default_options_a_1000x1000_product_is_within_1e_minus_8() {
    let service = Service::start(&[]).await;
    let _running: Vec<_> = service.enrol(8).await.iter().map(|worker| service.run_worker(worker)).collect();
    let (a, b) = Table::pair([1000; 3]);
    let job = service.submit(&a, &b, json!({})).await;
    assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-8);
}

#[tokio::test]
async fn lists_are_newest_first_and_paged() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(5).await;
    service.call("DELETE", &format!("/v1/workers/{}", workers[3].id)).await.expect(204);
    let names =
        |page: &Value| page["items"].as_array().unwrap().iter().map(|item| item["name"].clone()).collect::<Vec<_>>();
    let first = service.get("/v1/workers?limit=2").await;
    let second = service.get(&format!("/v1/workers?limit=2&cursor={}", first["next"].as_str().unwrap())).await;
    assert_eq!([names(&first), names(&second)], [["worker-4", "worker-2"], ["worker-1", "worker-0"]]);
    assert!(second["next"].is_null());
    assert_eq!(names(&service.get("/v1/workers?state=revoked").await), ["worker-3"]);

    let (a, b) = Table::pair([2; 3]);
    let jobs = [service.submit(&a, &b, json!({})).await, service.submit(&a, &b, json!({})).await];
    service.call("POST", &format!("{}/cancel", jobs[0])).await.expect(200);
    for (query, wanted) in [("", &jobs[1]), ("?state=cancelled", &jobs[0])] {
        assert!(wanted.ends_with(service.get(&format!("/v1/jobs{query}")).await["items"][0]["id"].as_str().unwrap()));
    }
}

#[tokio::test]
async fn notes_and_read_options_reach_the_owner() {
    let service = Service::start(&[]).await;
    let post = async |options| {
        Reply::from(service.job_request(b"x;y\n1,5;2\n3;4\n".to_vec(), b"7 8\n1 0\n0 1\n".to_vec(), &options)).await
    };
    assert!(post(json!({})).await.problem(422, "invalid_matrix").contains("A is 2x2 and B is 3x2"));
    let job = post(json!({"read_b": {"header": true}})).await.json(201);
    assert!(job["notes"][0].as_str().unwrap().starts_with("A: "), "{job}");
}

#[tokio::test]
async fn a_job_keeps_its_name_and_the_record_of_who_has_seen_a_share() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(3).await;
    let (a, b) = Table::pair([2; 3]);
    let job = service.submit(&a, &b, json!({"name": "<b>Größe</b>"})).await;
    let lease = workers[0].lease().await;
    workers[0].upload(&lease, a.npy()).await.problem(422, "result_rejected");
    workers[1].lease().await;
    let cancelled = service.call("POST", &format!("{job}/cancel")).await.json(200);
    let mut seen_by = [&workers[0].id, &workers[1].id];
    seen_by.sort();
    assert_eq!(cancelled["seen_by"], json!(seen_by));

    let matrix = service.store(&a, json!({"name": "stored"})).await;
    for options in [json!({"name": "stored"}), json!({})] {
        service.post(&format!("{matrix}/jobs"), json!({"b": [1, 2], "options": options})).await.expect(201);
    }
    let listed = service.get("/v1/jobs").await;
    assert_eq!(json!([0, 1, 2].map(|place| &listed["items"][place]["name"])), json!([null, "stored", "<b>Größe</b>"]));
}

#[tokio::test]
async fn a_file_is_shown_as_it_would_be_read_and_is_not_kept() {
    let service = Service::start_local(&[]).await;
    let inspect = async |side: &'static str, file: &[u8], options: Value| {
        let form = Form::new().text("options", options.to_string()).part(side, Part::bytes(file.to_vec()));
        Reply::from(service.request("POST", &format!("/v1/inspect?side={side}")).multipart(form)).await
    };
    let table = b"v;w;x;y;z\n1,5;2;3;4e-9;5\n-1;0;100;1e300;7\n";
    let read = inspect("a", table, json!({})).await.json(200);
    assert_eq!(read["shape"], json!([2, 5]));
    assert_eq!(read["corner"], json!([["1.5", "2", "3", "4e-9"], ["-1", "0", "100", "1e300"]]));
    assert!(read["notes"][0].as_str().unwrap().starts_with("A: "), "{read}");
    let transposed = inspect("b", table, json!({"transpose_b": true})).await.json(200);
    assert_eq!(transposed["corner"], json!([["1.5", "-1"], ["2", "0"], ["3", "100"], ["4e-9", "1e300"]]));

    let vector = br#"{"re": [1, 2], "im": [0.5, -3]}"#;
    assert_eq!(inspect("a", vector, json!({})).await.json(200)["corner"], json!([["1+0.5i", "2-3i"]]));
    assert_eq!(inspect("b", vector, json!({})).await.json(200)["corner"], json!([["1+0.5i"], ["2-3i"]]));
    assert_eq!(inspect("a", b"cat 1 2\ndog 3 4\n", json!({})).await.json(200)["keys"], json!(["cat", "dog"]));
    for unfit_label in ["cat".to_owned(), "dog".repeat(2000)] {
        let table = format!("cat 1 2\n{unfit_label} 3 4\n");
        assert_eq!(inspect("a", table.as_bytes(), json!({})).await.json(200)["keys"], Value::Null);
    }
    inspect("a", b"1,2\n3\n", json!({})).await.problem(422, "invalid_matrix");
    eventually("the staged files to go", async || service.blob_files().is_empty().then_some(())).await;
}

#[tokio::test]
async fn a_worker_with_too_little_memory_is_told_how_much_would_get_it_a_share() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(3).await;
    let poll = async |bytes: u64| workers[0].call("POST", &format!("/v1/leases?max_bytes={bytes}")).await;
    assert!(!poll(100).await.expect(204).headers.contains_key("sdmm-needed-bytes"));
    let (a, b) = Table::pair([20; 3]);
    service.submit(&a, &b, json!({})).await;
    let needed = eventually("a share", async || poll(100).await.expect(204).headers.remove("sdmm-needed-bytes")).await;
    let needed: u64 = needed.to_str().unwrap().parse().unwrap();
    poll(needed - 1).await.expect(204);
    poll(needed).await.expect(201);
}

#[tokio::test]
async fn every_kind_of_bad_request_is_a_problem_that_names_its_cause() {
    let service = Service::start(&[]).await;
    let job = |options: Value| json!({"a": [[1]], "b": [[1]], "options": options});
    for (path, body, code, cause) in [
        ("/v1/jobs", json!({"a": [[1]]}), "invalid_request", "`b`"),
        ("/v1/jobs", json!({"a": [[1], [2, 3]], "b": [[1]]}), "invalid_matrix", "row 2"),
        ("/v1/jobs", job(json!({"leakge": 1})), "invalid_options", "leakge"),
        ("/v1/jobs", job(json!({"colluding": -1})), "invalid_options", "options.colluding"),
        ("/v1/jobs", job(json!({"lease_seconds": 0})), "invalid_options", "lease_seconds"),
        ("/v1/jobs", job(json!({"name": "a\u{202e}b"})), "invalid_options", "printable"),
        ("/v1/jobs", job(json!({"workers": 2})), "too_few_workers", "at least 3"),
        ("/v1/jobs", job(json!({"precision": "f32"})), "accuracy_unreachable", "precision f64"),
        ("/v1/plans", json!({"shape": [1, 0, 1]}), "invalid_matrix", "dimension"),
        ("/v1/workers", json!({"name": "a\nb"}), "invalid_request", "printable"),
        ("/v1/workers", json!(["name"]), "invalid_request", "sequence"),
    ] {
        let detail = service.post(path, body).await.problem(422, code);
        assert!(detail.contains(cause), "{detail}");
    }
    for (method, path, status, code) in [
        ("GET", "/v1/nothing", 404, "not_found"),
        ("GET", "/docs/nothing", 404, "not_found"),
        ("GET", "/v1/jobs/%00%ff", 404, "not_found"),
        ("PATCH", "/v1/jobs", 405, "method_not_allowed"),
        ("POST", "/v1/jobs", 415, "unsupported_media_type"),
        ("POST", "/v1/workers", 400, "malformed_request"),
        ("GET", "/v1/jobs/x?wait=NaN", 422, "invalid_request"),
        ("GET", "/v1/jobs?limit=0", 422, "invalid_request"),
        ("GET", "/v1/jobs/x/product?format=xlsx", 422, "invalid_request"),
    ] {
        service.call(method, path).await.problem(status, code);
    }
    for (content_type, body) in
        [("application/json", vec![b'{']), ("multipart/form-data; boundary=x", vec![b'-'; 20 << 20])]
    {
        Reply::from(service.request("POST", "/v1/jobs").header("content-type", content_type).body(body))
            .await
            .problem(400, "malformed_request");
    }
}

#[tokio::test]
async fn a_worker_can_resume_a_download_and_retry_a_broken_upload_but_not_a_lie() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(4).await;
    let (a, b) = Table::pair([700, 20, 700]);
    service.submit(&a, &b, json!({})).await;
    let worker = &workers[0];
    let lease = workers[0].lease().await;
    let url = lease["a"]["url"].as_str().unwrap();
    let result = worker.compute(&lease).await;
    let part = async |range| Reply::from(worker.request("GET", url).header("range", range)).await;
    assert_eq!(part("bytes=5000-99999").await.expect(206).body, worker.call("GET", url).await.body[5000..100_000]);
    part("bytes=99999999-").await.problem(416, "range_not_satisfiable");

    let file = result.npy();
    for broken in [
        Vec::new(),
        b"text".to_vec(),
        file[..file.len() - 1].to_vec(),
        [&file[..], &[0]].concat(),
        Table::random(900, 900, 1).npy(),
    ] {
        worker.upload(&lease, broken).await.problem(422, "invalid_result");
    }
    workers[1].upload(&lease, file.clone()).await.problem(404, "not_found");
    worker.upload(&lease, result.transposed().npy()).await.problem(422, "result_rejected");
    worker.upload(&lease, file).await.problem(422, "result_rejected");
    worker.call("GET", url).await.problem(410, "not_needed");
}

#[tokio::test]
async fn metrics_count_the_work_and_json_logs_carry_request_ids_and_no_secrets() {
    let service = Service::start(&["--log-format=json", "--log-level=debug"]).await;
    let workers = service.enrol(3).await;
    let a = Table { rows: 1, cols: 1, entries: vec![31337.25] };
    let job = service.submit(&a, &a, json!({})).await;
    for worker in &workers {
        worker.work().await;
    }
    service.product(&job).await;
    let refused = Reply::from(service.job_request(b"31337.25,oops\n1,2".to_vec(), a.npy(), &json!({}))).await;
    let metrics = service.call("GET", "/metrics").await.expect(200).text();
    for line in [
        r#"sdmm_jobs{state="completed"} 1"#,
        r#"sdmm_results_total{outcome="accepted"} 3"#,
        r#"sdmm_stage_seconds_count{stage="decode"} 1"#,
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} in {metrics}");
    }

    let log = service.process.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let id = refused.headers["x-request-id"].to_str().unwrap();
    assert!(lines.iter().any(|line| line["span"]["id"] == id && line["code"] == "invalid_matrix"));
    assert!(["31337.25", "oops", OWNER_TOKEN, &workers[0].token].iter().all(|secret| !log.contains(secret)));
}
