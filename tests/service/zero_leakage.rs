//! Jobs with `leakage: 0`, whose shares are residues.

use crate::support::*;

const POLL: &str = "/v1/leases?features=unheard-of,modular";

async fn lease(worker: &Caller) -> Value {
    worker.call("POST", &format!("{POLL}&wait=120")).await.json(201)
}

async fn compute(worker: &Caller, lease: &Value) -> Planes {
    let result = Planes::answer(lease, &worker.download(lease).await).unwrap();
    assert_eq!((&lease["result"]["shape"], &lease["result"]["dtype"]), (&json!(result.shape), &json!("uint8")));
    result
}

/// Whole numbers, so that the product must be exact.
fn integers(shape: [usize; 3]) -> (Table, Table) {
    let (mut a, mut b) = Table::pair(shape);
    a.entries.iter_mut().chain(&mut b.entries).for_each(|entry| *entry = (*entry * 1e5).round());
    (a, b)
}

#[tokio::test]
async fn every_scheme_is_as_accurate_as_a_local_product_with_colluders_and_a_straggler() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(12).await;
    let (a, b) = Table::pair([17, 23, 13]);
    for (scheme, partitions, stragglers) in
        [("dft", json!([3]), 0), ("matdot", json!([3]), 1), ("gasp", json!([2, 2]), 1), ("a3s", json!([1, 2]), 1)]
    {
        let options =
            json!({"leakage": 0, "colluding": 2, "scheme": scheme, "partitions": partitions, "stragglers": stragglers});
        let job = service.submit(&a, &b, options).await;
        let plan = service.get(&job).await["plan"].take();
        assert_eq!((&plan["leakage"], &plan["leakage_bits"]), (&json!(0.0), &json!(0.0)));
        for (index, worker) in workers[..plan["shares"].as_u64().unwrap() as usize].iter().enumerate() {
            let lease = lease(worker).await;
            assert_eq!(lease["moduli"], plan["moduli"]);
            if index >= stragglers {
                worker.hand_in(&lease, compute(worker, &lease).await.npy()).await;
            }
        }
        assert!(service.product(&job).await.error_from(&a.times(&b)) < 1e-14, "{scheme}");
        assert!(service.get(&job).await["measured_error"].as_f64().unwrap() < 1e-14, "{scheme}");
    }
}

#[tokio::test]
async fn crashes_between_the_steps_of_a_job_leave_its_product_exact() {
    let mut service = Service::start(&[]).await;
    let workers = service.enrol(3).await;
    let (a, b) = integers([300, 12, 9]);
    let job = service.submit(&a, &b, json!({"leakage": 0})).await;
    service.crash().await;
    for (done, worker) in workers.iter().enumerate() {
        let lease = lease(worker).await;
        service.crash().await;
        assert_eq!(service.get(&job).await["progress"]["accepted"], done);
        worker.hand_in(&lease, compute(worker, &lease).await.npy()).await;
    }
    service.crash().await;
    assert!(service.product(&job).await == a.times(&b));
}

#[tokio::test]
async fn a_job_whose_workers_leave_is_planned_again_and_still_leaks_nothing() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(10).await;
    let (a, b) = integers([60, 4000, 60]);
    for worker in &workers {
        worker.call("POST", POLL).await.expect(204);
    }
    let job = service.submit(&a, &b, json!({"leakage": 0, "link_mbit": 1e9, "lease_seconds": 2})).await;
    let first = service.get(&job).await["plan"].take();
    assert!(first["threshold"].as_u64() > Some(3), "{first}");
    for worker in &workers[3..] {
        service.call("DELETE", &format!("/v1/workers/{}", worker.id)).await.expect(204);
    }
    let _running: Vec<_> = workers[..3].iter().map(|worker| service.run_worker(worker)).collect();
    assert!(service.product(&job).await == a.times(&b));
    let ended = service.get(&job).await;
    assert!(ended["notes"][0].as_str().unwrap().contains("planned again"), "{ended}");
    assert_eq!((&ended["plan"]["shares"], &ended["plan"]["leakage_bits"]), (&json!(3), &json!(0.0)));
}

#[tokio::test]
async fn a_released_worker_is_never_offered_residues_and_the_job_says_so() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(3).await;
    let (a, b) = integers([4; 3]);
    let job = service.submit(&a, &b, json!({"leakage": 0})).await;
    eventually("the shares", async || (service.get(&job).await["state"] == "running").then_some(())).await;
    for (worker, query) in workers.iter().zip(["", "?features=", "?features=unheard-of"]) {
        worker.call("POST", &format!("/v1/leases{query}")).await.expect(204);
    }
    let reason = service.get(&job).await["waiting_for"].to_string();
    assert!(reason.contains("worker-0") && reason.contains("features=modular"), "{reason}");

    // The older job does not stand in the way of one that they can do.
    let analog = service.submit(&a, &b, json!({})).await;
    for worker in &workers {
        let lease = worker.lease().await;
        assert!(lease["moduli"].is_null(), "{lease}");
        worker.finish(&lease).await;
    }
    assert!(service.product(&analog).await.error_from(&a.times(&b)) < 1e-7);

    let _upgraded: Vec<_> = workers.iter().map(|worker| service.run_worker(worker)).collect();
    assert!(service.product(&job).await == a.times(&b));
}

#[tokio::test]
async fn options_that_make_no_sense_with_it_are_refused_by_name() {
    let service = Service::start(&[]).await;
    let (a, b) = Table::pair([4; 3]);
    for (options, cause) in [
        (json!({"leakage": 0, "scheme": "chang-tandon"}), "chang-tandon"),
        (json!({"leakage": 0, "calibration": "exact"}), "calibration"),
        (json!({"leakage": 0, "calibration": "closed-form"}), "calibration"),
        (json!({"leakage": 0, "colluding": 64}), "128 shares"),
        (json!({"leakage": 0, "scheme": "matdot", "partitions": [1], "stragglers": 126}), "128 shares"),
        (json!({"leakage": -1e-9}), "leakage"),
    ] {
        let planned = service.post("/v1/plans", json!({"shape": [4, 4, 4], "options": options})).await;
        for reply in [planned, Reply::from(service.job_request(a.npy(), b.npy(), &options)).await] {
            let detail = reply.problem(422, "invalid_options");
            assert!(detail.contains(cause), "{options}: {detail}");
        }
    }
    let most = json!({"leakage": 0, "scheme": "matdot", "partitions": [1], "stragglers": 125});
    assert_eq!(service.post("/v1/plans", json!({"shape": [4, 4, 4], "options": most})).await.json(200)["shares"], 128);
}

#[tokio::test]
async fn a_residue_that_is_congruent_but_out_of_range_is_rejected_and_another_worker_steps_in() {
    let service = Service::start(&[]).await;
    let workers = service.enrol(4).await;
    let (a, b) = integers([20; 3]);
    let job = service.submit(&a, &b, json!({"leakage": 0})).await;
    let liar = &workers[0];
    let held = lease(&workers[0]).await;
    let mut result = compute(liar, &held).await;
    let modulus = held["moduli"].as_array().unwrap().last().unwrap().as_u64().unwrap() as u8;
    *result.entries.iter_mut().rev().take(400).find(|entry| entry.checked_add(modulus).is_some()).unwrap() += modulus;
    liar.upload(&held, a.npy()).await.problem(422, "invalid_result");
    liar.upload(&held, result.npy()).await.problem(422, "result_rejected");

    for worker in &workers[1..] {
        let lease = lease(worker).await;
        worker.hand_in(&lease, compute(worker, &lease).await.npy()).await;
    }
    assert!(service.product(&job).await == a.times(&b));
}
