//! A stored matrix's holders, and what holds by whichever route it is multiplied.

use super::routes::{ROUTES, Route, SYNCHRONOUS_ROUTES};
use super::*;
use crate::protocol::{MatrixId, WorkerId};

impl Bench {
    /// Those of each share, in the order of their ids.
    async fn holders(&self, matrix: &MatrixId) -> Vec<Vec<WorkerId>> {
        self.matrices.matrix(matrix).await.unwrap().shares.into_iter().map(|share| share.holders).collect()
    }

    async fn hold_the_same_share(&self, matrix: &MatrixId, pair: [&WorkerRow; 2]) -> bool {
        let has_both = |holders: &Vec<WorkerId>| pair.iter().all(|worker| holders.contains(&worker.id));
        self.holders(matrix).await.iter().any(has_both)
    }

    /// One that an honest product meets with ease, and one with a quiet lie misses.
    pub(super) async fn store_with_tight_max_error(&self, mut options: Value) -> MatrixId {
        let trial = self.store_matrix(options.clone()).await;
        // The prediction is for uniform entries, and about five times the error with these.
        options["max_error"] = json!(1.01 * self.matrices.matrix(&trial).await.unwrap().plan.predicted_error);
        self.store_matrix(options).await
    }

    /// Sends a result with one entry of each column off by 0.7 of the tolerance, which here is 16u·‖Â‖·‖column of B̂‖.
    pub(super) async fn lie_quietly(&self, worker: &WorkerRow) {
        let lease = self.ask(worker).await.unwrap();
        let sides = self.download(worker, &lease).await;
        let a: &[f64] = bytemuck::cast_slice(sides[0].bytes());
        let b: &[f64] = bytemuck::cast_slice(sides[1].bytes());
        let norm = |entries: &[f64], step| entries.iter().step_by(step).fold(0.0, |norm, entry| entry.hypot(norm));
        let mut lie = self.compute(worker, &lease).await;
        for column in 0..SIDE {
            lie[column * SIDE + column] += 0.7 * 8.0 * f64::EPSILON * norm(a, 1) * norm(&b[column..], SIDE);
        }
        assert_eq!(self.send(worker, &lease, &lie).await.unwrap(), ResultStatus::Accepted);
    }
}

#[tokio::test]
async fn a_holder_gets_the_same_share_by_every_route_and_after_a_restart() {
    for first_route in ROUTES {
        let mut bench = Bench::local(&[]).await;
        let mut workers = bench.hire::<3>().await;
        let matrix = bench.store_matrix(json!({})).await;
        let mut first_seen = std::collections::HashMap::new();
        for route in [first_route].into_iter().chain(ROUTES) {
            let asked = bench.begin(route, &matrix).await;
            for worker in &workers {
                let lease = bench.ask(worker).await.unwrap();
                let share = bench.download(worker, &lease).await[0].bytes().to_vec();
                assert!(*first_seen.entry(worker.id.clone()).or_insert(share.clone()) == share, "{route:?}");
                bench.finish(worker, &lease).await;
                assert!(bench.ask(worker).await.is_none(), "{route:?}");
            }
            bench.answer(asked).await.unwrap();
            bench.restart().await;
            workers.rotate_left(1);
        }
        assert!(bench.holders(&matrix).await.iter().all(|holders| holders.len() == 1));
    }
}

#[tokio::test]
async fn a_newcomer_to_several_products_at_once_is_bound_to_one_share() {
    let bench = Bench::local(&["--max-leases=3"]).await;
    let [newcomer] = bench.hire().await;
    let matrix = bench.store_matrix(json!({})).await;
    let mut under_way = Vec::new();
    for route in ROUTES {
        under_way.push(bench.begin(route, &matrix).await);
    }
    let racing = futures_util::future::join_all((0..8).map(|_| bench.ask(&newcomer))).await;
    let shares: Vec<_> = racing.into_iter().flatten().map(|lease| lease.a.crc32).collect();
    assert_eq!(shares, [shares[0]; 3]);
    assert_eq!(bench.holders(&matrix).await.concat(), [newcomer.id]);
}

#[tokio::test]
async fn an_absent_holder_is_replaced_but_not_just_after_a_start() {
    for route in ROUTES {
        let mut bench = Bench::for_route(route, &[]).await;
        let [spare, holders @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_matrix(json!({})).await;
        bench.multiply_with(&holders, route, &matrix).await;
        bench.pass(60).await;
        bench.restart().await;

        let asked = bench.begin(route, &matrix).await;
        bench.work(&holders[1..]).await;
        bench.pass(1).await;
        assert!(bench.ask(&spare).await.is_none(), "{route:?}");
        bench.pass(5).await;
        bench.work(std::slice::from_ref(&spare)).await;
        bench.answer(asked).await.unwrap();
        assert!(bench.hold_the_same_share(&matrix, [&holders[0], &spare]).await, "{route:?}");
    }
}

#[tokio::test]
async fn a_backlog_of_many_lease_lengths_uses_up_no_spare() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let [spare, holders @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_matrix(json!({})).await;
        bench.multiply_with(&holders, route, &matrix).await;
        let mut backlog = Vec::new();
        for _ in 0..8 {
            backlog.push(bench.begin(route, &matrix).await);
        }
        for _ in 0..backlog.len() {
            let mut leases = Vec::new();
            for holder in &holders {
                leases.push(bench.ask(holder).await.unwrap());
            }
            bench.pass(9).await;
            assert!(bench.ask(&spare).await.is_none(), "{route:?}");
            for (holder, lease) in holders.iter().zip(&leases) {
                bench.finish(holder, lease).await;
            }
            assert!(bench.ask(&spare).await.is_none(), "{route:?}");
        }
        for asked in backlog {
            bench.answer(asked).await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_holder_that_is_busy_with_a_job_uses_up_no_spare_as_the_job_ends() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let [spare, holders @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_matrix(json!({})).await;
        bench.multiply_with(&holders, route, &matrix).await;
        bench.post(json!({"scheme": "dft", "partitions": [1]})).await;
        let mut leases = Vec::new();
        for holder in &holders {
            leases.push(bench.ask(holder).await.unwrap());
        }
        let asked = bench.begin(route, &matrix).await;
        bench.pass(20).await;
        for (holder, lease) in holders.iter().zip(&leases) {
            bench.finish(holder, lease).await;
        }
        bench.pass(1).await;
        assert!(bench.ask(&spare).await.is_none(), "{route:?}");
        bench.work(&holders).await;
        bench.answer(asked).await.unwrap();
    }
}

#[tokio::test]
async fn a_holder_that_asks_for_small_work_in_the_memory_left_over_uses_up_no_spare() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let [spare, holders @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_matrix(json!({})).await;
        bench.pass(60).await;
        bench.multiply_with(&holders, route, &matrix).await;
        let _asked = bench.begin(route, &matrix).await;
        let for_small_work = LeaseRequest { max_bytes: Some(1), max_operations: Some(1), ..lease_request(&holders[0]) };
        assert!(bench.leases.lease(&for_small_work, Duration::ZERO).await.unwrap().is_none());
        bench.pass(1).await;
        assert!(bench.ask(&spare).await.is_none(), "{route:?}");
    }
}

#[tokio::test]
async fn a_holder_that_pauses_or_restarts_uses_up_no_spare() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let [spare, unsteady, steady @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_matrix(json!({})).await;
        let pass_without_a_spare = async |seconds| {
            for _ in 0..seconds {
                bench.pass(1).await;
                assert!(bench.ask(&spare).await.is_none(), "{route:?}");
            }
        };
        bench.pass(60).await;
        bench.multiply_with(&[&steady[..], std::slice::from_ref(&unsteady)].concat(), route, &matrix).await;

        // It pauses before it asks, and again while it holds the lease. Then it stops and hands the lease back.
        let asked = bench.begin(route, &matrix).await;
        bench.work(&steady).await;
        pass_without_a_spare(3).await;
        let lease = bench.ask(&unsteady).await.unwrap();
        pass_without_a_spare(3).await;
        bench.leases.hand_back(&unsteady.id, &lease.id).await.unwrap();
        pass_without_a_spare(1).await;
        bench.work(std::slice::from_ref(&unsteady)).await;
        bench.answer(asked).await.unwrap();

        // It is killed with a lease, which it gets again once a heartbeat has gone missing.
        let asked = bench.begin(route, &matrix).await;
        bench.work(&steady).await;
        bench.ask(&unsteady).await.unwrap();
        pass_without_a_spare(12).await;
        bench.work(std::slice::from_ref(&unsteady)).await;
        bench.answer(asked).await.unwrap();
    }
}

#[tokio::test]
async fn a_product_that_cannot_finish_says_who_is_missing() {
    for route in SYNCHRONOUS_ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let holders = bench.named(["ann", "bob", "cat"]).await;
        let matrix = bench.store_matrix(json!({})).await;
        let waiting_for = async || bench.matrices.matrix(&matrix).await.unwrap().waiting_for;
        bench.multiply_with(&holders, route, &matrix).await;
        assert_eq!(waiting_for().await, None);

        bench.pass(6).await;
        let asked = bench.begin_within(Duration::from_millis(10), route, &matrix).await;
        bench.work(&holders[1..]).await;
        assert!(waiting_for().await.unwrap().contains("it would help to start ann"));
        let Cause { code, detail, .. } = bench.answer(asked).await.unwrap_err().into_cause();
        assert_eq!(code, Code::Unfinished);
        assert!(detail.starts_with("2 of 3 results") && detail.contains("it would help to start ann"), "{detail}");
        bench.wait_until_no_job_is_left().await;

        let asked = bench.begin(route, &matrix).await;
        bench.work(&holders[1..]).await;
        bench.pass(1).await;
        bench.work(&bench.hire::<1>().await).await;
        bench.answer(asked).await.unwrap();
    }
}

#[tokio::test]
async fn a_restored_matrix_serves_its_holders_and_nobody_new() {
    for route in ROUTES {
        let mut bench = Bench::for_route(route, &[]).await;
        let [newcomer, holders @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_matrix(json!({})).await;
        bench.multiply_with(&holders, route, &matrix).await;
        bench.context.store.mark_as_restored().await.unwrap();
        bench.restart().await;

        let asked = bench.begin(route, &matrix).await;
        bench.pass(40).await;
        assert!(bench.ask(&newcomer).await.is_none(), "{route:?}");
        bench.work(&holders).await;
        bench.answer(asked).await.unwrap();
    }
}

#[tokio::test]
async fn a_lease_lasts_as_long_as_the_matrix_says() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let [worker] = bench.hire().await;
        let matrix = bench.store_matrix(json!({"lease_seconds": 47})).await;
        let _asked = bench.begin(route, &matrix).await;
        assert_eq!(bench.ask(&worker).await.unwrap().expires_in_seconds, 47, "{route:?}");
        for (seconds, expired) in [(46, 0), (1, 1)] {
            bench.pass(seconds).await;
            assert_eq!(bench.workers.worker(&worker.id).await.unwrap().expired, expired, "{route:?}");
        }
    }
}

#[tokio::test]
async fn heartbeats_hold_a_share_no_longer_than_max_hold_and_a_late_result_counts() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &["--max-hold=2"]).await;
        let [slow, others @ ..] = bench.hire::<3>().await;
        let asked = bench.begin(route, &bench.store_matrix(json!({})).await).await;
        let lease = bench.ask(&slow).await.unwrap();
        bench.work(&others).await;
        for left in [30, 10] {
            bench.pass(25).await;
            assert_eq!(bench.leases.heartbeat(&slow.id, &lease.id).await.unwrap().expires_in_seconds, left);
        }
        bench.pass(10).await;
        assert_eq!(code(bench.leases.heartbeat(&slow.id, &lease.id).await), Some(Code::LeaseExpired), "{route:?}");
        bench.finish(&slow, &lease).await;
        bench.answer(asked).await.unwrap();
    }
}

#[tokio::test]
async fn a_liar_is_suspended_before_it_is_answered_and_its_share_goes_to_a_spare() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &["--max-rejections=1"]).await;
        let [liar, spare, honest @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_matrix(json!({})).await;
        let asked = bench.begin(route, &matrix).await;
        bench.lie(&liar).await;
        let on_record = bench.context.store.read().await.unwrap().worker(&liar.id).await.unwrap().unwrap();
        assert_eq!(on_record.state, WorkerState::Suspended, "{route:?}");

        bench.work(&honest).await;
        bench.work(std::slice::from_ref(&spare)).await;
        bench.answer(asked).await.unwrap();
        assert!(bench.hold_the_same_share(&matrix, [&liar, &spare]).await, "{route:?}");
    }
}

#[tokio::test]
async fn a_product_that_every_worker_fails_blames_none_of_them() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &["--max-rejections=1"]).await;
        let workers = bench.hire::<3>().await;
        let asked = bench.begin(route, &bench.store_matrix(json!({})).await).await;
        for worker in &workers {
            bench.lie(worker).await;
        }
        assert!(bench.answer(asked).await.unwrap_err().detail.contains("no worker is blamed"), "{route:?}");
        bench.assert_nobody_is_blamed(&workers).await;
    }
}

#[tokio::test]
async fn a_quiet_liar_is_outvoted_by_a_spare_share() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &["--max-rejections=1"]).await;
        let [liar, last, honest @ ..] = bench.named(["liar", "last", "ann", "bob", "cat", "dan"]).await;
        let options = json!({"scheme": "matdot", "partitions": [1], "stragglers": 1});
        let mut asked = bench.begin(route, &bench.store_with_tight_max_error(options).await).await;
        bench.lie_quietly(&liar).await;
        let lease = bench.ask(&last).await.unwrap();
        bench.work(&honest).await;
        bench.decode_in_vain(&mut asked).await;

        bench.finish(&last, &lease).await;
        let notes = bench.answer(asked).await.unwrap();
        // A synchronous product's caller may hold a query token.
        let is_for_owner = route == Route::Job;
        let subject = if is_for_owner { "liar's result" } else { "a worker's result" };
        assert!(notes.iter().any(|note| note.starts_with(subject)), "{route:?}: {notes:?}");
        assert_eq!(notes.concat().contains("liar"), is_for_owner, "{route:?}: {notes:?}");
        let record = bench.workers.worker(&liar.id).await.unwrap();
        assert_eq!((record.accepted, record.rejected, record.state), (0, 1, WorkerState::Suspended), "{route:?}");
        bench.assert_nobody_is_blamed(&[&honest[..], &[last]].concat()).await;
    }
}

#[tokio::test]
async fn a_quiet_liars_share_is_redone_by_a_spare_worker() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let [liar, spare, honest @ ..] = bench.hire::<4>().await;
        let matrix = bench.store_with_tight_max_error(json!({})).await;
        let mut asked = bench.begin(route, &matrix).await;
        bench.lie_quietly(&liar).await;
        bench.work(&honest).await;
        bench.decode_in_vain(&mut asked).await;

        assert!(bench.ask(&liar).await.is_none(), "{route:?}");
        bench.work(std::slice::from_ref(&spare)).await;
        let notes = bench.answer(asked).await.unwrap();
        assert!(notes.iter().any(|note| note.contains("redo 1 of the shares")), "{route:?}: {notes:?}");
        assert!(bench.hold_the_same_share(&matrix, [&liar, &spare]).await, "{route:?}");
        assert_eq!(bench.workers.worker(&liar.id).await.unwrap().rejected, 1, "{route:?}");
        bench.assert_nobody_is_blamed(&[&honest[..], &[spare]].concat()).await;
    }
}

#[tokio::test]
async fn a_quiet_lie_that_nobody_can_redo_gives_no_product_and_no_blame() {
    for route in ROUTES {
        let bench = Bench::for_route(route, &[]).await;
        let workers = bench.hire::<3>().await;
        let mut asked = bench.begin(route, &bench.store_with_tight_max_error(json!({})).await).await;
        bench.lie_quietly(&workers[0]).await;
        bench.work(&workers[1..]).await;
        bench.decode_in_vain(&mut asked).await;
        bench.pass(1).await;
        assert!(bench.answer(asked).await.unwrap_err().detail.contains("no other workers are left"), "{route:?}");
        bench.assert_nobody_is_blamed(&workers).await;
    }
}
