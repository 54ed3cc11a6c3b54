//! Two coordinators on one PostgreSQL and one bucket.

use crate::support::*;

async fn two_coordinators() -> (Service, Service) {
    let first = Service::start(&[]).await;
    let second = first.sibling().await;
    (first, second)
}

fn through(service: &Service, worker: &Caller) -> Caller {
    Caller::new(&service.url, &worker.token)
}

#[tokio::test]
#[ignore = "needs the servers of .ci/with-services"]
async fn a_job_is_posted_to_one_worked_through_both_and_downloaded_from_the_survivor() {
    let (mut first, second) = two_coordinators().await;
    // Its blobs are large enough to go up in several parts.
    let workers = second.enrol(4).await;
    let (a, b) = Table::pair([1500, 40, 1500]);
    let waiting = workers[0].clone();
    let woken = tokio::spawn(async move { waiting.work().await });
    let job = first.submit(&a, &b, json!({"scheme": "dft", "partitions": [2]})).await;
    for worker in &workers[1..] {
        worker.finish(&through(&first, worker).lease().await).await;
    }
    woken.await.unwrap();
    first.process.kill();
    assert!(second.product(&job).await.error_from(&a.times(&b)) < 1e-8);
}

#[tokio::test]
#[ignore = "needs the servers of .ci/with-services"]
async fn another_takes_over_from_one_killed_in_mid_encode_and_in_mid_decode() {
    let (mut first, mut second) = two_coordinators().await;
    let workers = first.enrol(3).await;
    let (a, b) = Table::pair([50_000, 12, 12]);
    let job = first.submit(&a, &b, json!({})).await;
    first.process.kill();
    assert_eq!(second.get(&job).await["state"], "encoding");
    for worker in &workers {
        through(&second, worker).work().await;
    }
    // The second is the only one alive, so the claim to decode is its own.
    second.process.logs("took up decoding").await;
    second.process.kill();
    first.crash().await;
    assert!(first.product(&job).await.error_from(&a.times(&b)) < 1e-7);
    first.process.logs("took up decoding").await;
}

#[tokio::test]
#[ignore = "needs the servers of .ci/with-services"]
async fn a_worker_that_races_both_still_sees_one_share() {
    let (first, second) = two_coordinators().await;
    let workers = first.enrol(2).await;
    let (a, b) = Table::pair([20; 3]);
    for _ in 0..10 {
        let job = first.submit(&a, &b, json!({"scheme": "dft", "partitions": [10]})).await;
        workers[1].lease().await;
        let callers = [&first, &second].map(|service| through(service, &workers[0]));
        let racing = (0..24).map(|turn| callers[turn % 2].call("POST", "/v1/leases"));
        let mut statuses: Vec<_> =
            futures_util::future::join_all(racing).await.iter().map(|reply| reply.status).collect();
        statuses.sort();
        assert_eq!(statuses, [vec![201], vec![204; 23]].concat());
        second.call("DELETE", &job).await.expect(204);
    }
}

#[tokio::test]
#[ignore = "needs the servers of .ci/with-services"]
async fn a_matrix_stored_at_one_is_multiplied_at_either_by_workers_of_both() {
    let (first, second) = two_coordinators().await;
    let (a, b) = Table::pair([30, 20, 2]);
    let workers = first.enrol(3).await;
    let matrix = first.store(&a, json!({})).await;
    let _running = [first.run_worker(&workers[0]), second.run_worker(&workers[1]), second.run_worker(&workers[2])];
    for service in [&second, &first] {
        assert!(service.multiply(&matrix, &b).await.error_from(&a.times(&b)) < 1e-7);
    }
    assert_eq!(second.get(&matrix).await["products"], 2);
    second.call("DELETE", &matrix).await.expect(204);
    Reply::from(first.request("POST", &format!("{matrix}/multiply")).body(b.npy())).await.problem(404, "not_found");
}
