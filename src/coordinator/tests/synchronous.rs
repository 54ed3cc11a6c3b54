//! Products within one request: beside jobs, after their end, and when they are too large for memory.

use futures_util::FutureExt;

use super::routes::{PATIENCE, Route, SYNCHRONOUS_ROUTES};
use super::*;
use crate::formats::Format;
use crate::matrix::{Dtype, Layout};

#[tokio::test]
async fn jobs_and_synchronous_products_count_against_one_cap_of_leases() {
    let bench = Bench::local(&["--max-leases=1"]).await;
    let [worker] = bench.hire().await;
    let matrix = bench.store_matrix(json!({})).await;
    bench.post(json!({})).await;
    let of_job = bench.ask(&worker).await.unwrap();
    let asked = bench.begin(Route::InMemory, &matrix).await;
    assert!(bench.ask(&worker).await.is_none());

    // The job's lease runs out, and cannot be revived while the other is held.
    bench.pass(30).await;
    bench.ask(&worker).await.unwrap();
    assert_eq!(code(bench.leases.heartbeat(&worker.id, &of_job.id).await), Some(Code::LeaseExpired));
    bench.pass(1).await;
    assert!(bench.ask(&worker).await.is_none());

    let request = lease_request(&worker);
    let hang_up = async {
        assert!(bench.ask(&worker).await.is_none());
        drop(asked);
    };
    // A worker's polls search in turn, so the long one is waiting by the time that the other has its answer.
    let (lease, ()) = tokio::join!(biased; bench.leases.lease(&request, PATIENCE), hang_up);
    assert_eq!(lease.unwrap().unwrap().id, of_job.id);
}

#[tokio::test]
async fn a_product_that_has_ended_still_answers_for_its_leases() {
    for is_completed in [true, false] {
        let bench = Bench::local(&[]).await;
        let [liar, prompt, late, others @ ..] = bench.hire::<7>().await;
        let matrix = bench.store_matrix(json!({"scheme": "matdot", "partitions": [1], "stragglers": 1})).await;
        let asked = bench.begin(Route::InMemory, &matrix).await;
        let rejected = bench.ask(&liar).await.unwrap();
        let accepted = bench.ask(&prompt).await.unwrap();
        let unfinished = bench.ask(&late).await.unwrap();
        let wrong = [1.0; SIDE * SIDE];
        bench.send(&liar, &rejected, &wrong).await.unwrap_err();
        bench.finish(&prompt, &accepted).await;
        if is_completed {
            bench.work(&others).await;
            bench.answer(asked).await.unwrap();
        } else {
            drop(asked);
        }

        assert_eq!(code(bench.send(&liar, &rejected, &wrong).await), Some(Code::ResultRejected));
        assert_eq!(bench.send(&prompt, &accepted, &wrong).await.unwrap(), ResultStatus::Accepted);
        assert_eq!(bench.send(&late, &unfinished, &wrong).await.unwrap(), ResultStatus::NotNeeded);
        assert_eq!(code(bench.leases.heartbeat(&late.id, &unfinished.id).await), Some(Code::NotNeeded));
        bench.leases.hand_back(&late.id, &unfinished.id).await.unwrap();

        // Its share of A is still worth having, and nobody else may have it.
        let share_of_a = bench.leases.share_file(&late.id, &unfinished.id, Side::A).await.unwrap();
        assert_eq!(crc32fast::hash(&bench.bytes(share_of_a).await), unfinished.a.crc32);
        assert_eq!(code(bench.leases.share_file(&late.id, &unfinished.id, Side::B).await), Some(Code::NotNeeded));
        assert_eq!(code(bench.leases.share_file(&prompt.id, &unfinished.id, Side::A).await), Some(Code::NotFound));

        bench.pass(100).await;
        assert_eq!(bench.workers.worker(&liar.id).await.unwrap().rejected, 1);
        let record = bench.workers.worker(&late.id).await.unwrap();
        assert_eq!([record.accepted, record.rejected, record.expired], [0; 3]);
    }
}

#[tokio::test]
async fn a_lease_under_way_is_hidden_from_other_workers() {
    let bench = Bench::local(&[]).await;
    let [holder, other] = bench.hire().await;
    let _asked = bench.begin(Route::InMemory, &bench.store_matrix(json!({})).await).await;
    let lease = bench.ask(&holder).await.unwrap();
    bench.ask(&other).await.unwrap();
    for side in Side::BOTH {
        assert_eq!(code(bench.leases.share_file(&other.id, &lease.id, side).await), Some(Code::NotFound));
    }
    assert_eq!(code(bench.send(&other, &lease, &[1.0; SIDE * SIDE]).await), Some(Code::NotFound));
    assert_eq!(code(bench.leases.hand_back(&other.id, &lease.id).await), Some(Code::NotFound));
}

#[tokio::test]
async fn deleting_the_matrix_ends_the_request() {
    for route in SYNCHRONOUS_ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let [worker] = bench.hire().await;
        let matrix = bench.store_matrix(json!({})).await;
        let asked = bench.begin(route, &matrix).await;
        bench.matrices.delete(&matrix).await.unwrap();
        assert!(bench.ask(&worker).await.is_none(), "{route:?}");
        bench.pass(1).await;
        assert_eq!(code(bench.answer(asked).await), Some(Code::NotFound), "{route:?}");
    }
}

#[tokio::test]
async fn a_product_too_large_for_memory_runs_as_a_job_that_leaves_nothing() {
    // The wide B is 1.5 MB and easy to read, but its shares, results and product take a dozen times that.
    let bench = Bench::local(&["--max-memory=64MiB"]).await;
    let workers = bench.hire::<3>().await;
    let matrix = bench.store_matrix(json!({})).await;
    let blobs_of_matrix = bench.blobs().await;
    for (columns, route) in [(1, Route::InMemory), (16_000, Route::TemporaryJob)] {
        let payload = Payload::Floats(Layout { shape: [SIDE, columns], dtype: Dtype::Float64 });
        let file =
            [&crate::formats::npy::header(payload)[..], bytemuck::cast_slice(&operand(columns).concat())].concat();
        let length = Some(file.len() as u64);
        let request = ProductRequest {
            read_b: None,
            matrix_id: matrix.clone(),
            is_transposed: false,
            length,
            format: Format::Npy,
            timeout: PATIENCE,
        };
        let asked = bench.multiply(request, vec![file.into()]).await;
        assert_eq!(asked.route(), route);
        let body_is_kept = !bench.context.memory.reserved().contains(&("transfers", 0));
        assert_eq!(body_is_kept, route == Route::InMemory);
        bench.work(&workers).await;
        bench.answer(asked).await.unwrap();
    }
    bench.wait_until_no_job_is_left().await;
    assert_eq!(bench.matrices.matrix(&matrix).await.unwrap().products, 2);
    bench.upkeep.sweep(false).await.unwrap();
    assert_eq!(bench.blobs().await, blobs_of_matrix);
}

#[tokio::test]
async fn a_body_of_undeclared_length_that_proves_long_goes_whole_to_a_job() {
    let bench = Bench::local(&[]).await;
    let workers = bench.hire::<3>().await;
    let matrix = bench.store_matrix(json!({})).await;
    let file = Bytes::from(json!(operand(SIDE)).to_string());
    let last_bracket = file.len() - 1;
    for (mebibytes, route) in [(0, Route::InMemory), (17, Route::TemporaryJob)] {
        let padding = vec![Bytes::from(vec![b' '; 1 << 20]); mebibytes];
        let body = [vec![file.slice(..last_bracket)], padding, vec![file.slice(last_bracket..)]].concat();
        let request = ProductRequest {
            read_b: None,
            matrix_id: matrix.clone(),
            is_transposed: false,
            length: None,
            format: Format::Npy,
            timeout: PATIENCE,
        };
        let asked = bench.multiply(request, body).await;
        assert_eq!(asked.route(), route);
        bench.work(&workers).await;
        bench.answer(asked).await.unwrap();
    }
}

#[tokio::test]
async fn a_temporary_job_is_deleted_when_its_owner_hangs_up() {
    let bench = Bench::new(&[]).await;
    let [worker] = bench.hire().await;
    let asked = bench.begin(Route::TemporaryJob, &bench.store_matrix(json!({})).await).await;
    bench.ask(&worker).await.unwrap();
    drop(asked);
    bench.wait_until_no_job_is_left().await;
    assert_eq!(bench.context.store.read().await.unwrap().held_leases().await.unwrap(), 0);
}

#[tokio::test]
async fn a_product_that_times_out_with_nothing_but_rejections_blames_nobody() {
    for route in SYNCHRONOUS_ROUTES {
        let bench = Bench::for_route(route, &["--max-rejections=1"]).await;
        let [_never_comes, workers @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_matrix(json!({})).await;
        let asked = bench.begin_within(Duration::from_millis(10), route, &matrix).await;
        for worker in &workers {
            bench.lie(worker).await;
            assert_eq!(bench.workers.worker(&worker.id).await.unwrap().state, WorkerState::Suspended);
        }
        let detail = bench.answer(asked).await.unwrap_err().into_cause().detail;
        assert!(detail.contains("no worker is blamed"), "{route:?}: {detail}");
        bench.assert_nobody_is_blamed(&workers).await;
    }
}

#[tokio::test]
async fn a_long_poll_that_hears_of_its_revocation_and_of_a_product_at_once_gets_no_lease() {
    let bench = Bench::local(&[]).await;
    let holders = bench.hire::<3>().await;
    let matrix = bench.store_matrix(json!({})).await;
    bench.multiply_with(&holders, Route::InMemory, &matrix).await;
    // With no jobs to search, a poll starts to wait without a visit to the database.
    bench.upkeep.tend_if_due(false).await.unwrap();

    // If it were left to chance which news comes first, one try might pass.
    for _ in 0..10 {
        let token = bench.workers.rotate_token(&holders[0].id).await.unwrap().token;
        let request = lease_request(&bench.workers.authenticate_worker(&token).await.unwrap());
        let mut poll = std::pin::pin!(bench.leases.lease(&request, PATIENCE));
        assert!(poll.as_mut().now_or_never().is_none());
        bench.workers.change_worker(&holders[0].id, WorkerAction::Revoke).await.unwrap();
        let _asked = bench.begin(Route::InMemory, &matrix).await;
        assert_eq!(code(poll.await), Some(Code::Unauthenticated));
    }
}
