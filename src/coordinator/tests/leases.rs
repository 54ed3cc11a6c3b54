//! Who gets which share, and for how long.

use super::*;
use crate::protocol::LeaseId;
use crate::schedule::Round;

#[tokio::test]
async fn nothing_gives_a_party_a_second_share() {
    let bench = Bench::new(&[]).await;
    let [greedy, others @ ..] = bench.hire::<7>().await;
    let job = bench.post(json!({"scheme": "dft", "partitions": [4]})).await;
    let racing = futures_util::future::join_all((0..16).map(|_| bench.ask(&greedy))).await;
    let [first] = &racing.into_iter().flatten().collect::<Vec<_>>()[..] else { panic!("not exactly one lease") };

    bench.leases.hand_back(&greedy.id, &first.id).await.unwrap();
    assert_eq!(bench.ask(&greedy).await.unwrap().a.crc32, first.a.crc32);
    bench.pass(31).await;
    bench.workers.change_worker(&greedy.id, WorkerAction::Revoke).await.unwrap();
    let greedy =
        bench.workers.authenticate_worker(&bench.workers.rotate_token(&greedy.id).await.unwrap().token).await.unwrap();
    bench.pass(100).await;
    assert_eq!(bench.ask(&greedy).await.unwrap().a.crc32, first.a.crc32);

    // Once someone else has done its share, five others are open and it gets none.
    bench.leases.hand_back(&greedy.id, &first.id).await.unwrap();
    for worker in &others[1..] {
        bench.ask(worker).await.unwrap();
    }
    bench.work(&others[..1]).await;
    bench.pass(100).await;
    assert!(bench.ask(&greedy).await.is_none());

    // The database refuses it even if the rules were to ask.
    let mut sql = bench.context.store.write().await.unwrap();
    let mut job = sql.job(&job).await.unwrap().unwrap();
    let mut progress = job.round.progress().clone();
    let lease = progress.leases.get_mut(&greedy.id).unwrap();
    lease.id = LeaseId::random();
    lease.share = (lease.share + 1) % 6;
    job.round = Round::resume(job.round.terms().clone(), progress, false);
    assert!(sql.save_job(&mut job).await.unwrap_err().is_bug());
}

#[tokio::test]
async fn heartbeats_extend_a_lease_but_not_for_ever_and_a_late_result_counts() {
    let bench = Bench::new(&["--max-hold=3"]).await;
    let [slow, second, third, spare] = bench.hire().await;
    let job = bench.post(json!({})).await;
    let lease = bench.ask(&slow).await.unwrap();
    let held = [(&second, bench.ask(&second).await.unwrap()), (&third, bench.ask(&third).await.unwrap())];
    for left in [30, 30, 30, 10] {
        bench.pass(20).await;
        assert_eq!(bench.leases.heartbeat(&slow.id, &lease.id).await.unwrap().expires_in_seconds, left);
    }
    for (worker, lease) in held {
        bench.send(worker, &lease, &bench.compute(worker, &lease).await).await.unwrap();
    }
    bench.pass(10).await;
    assert_eq!(code(bench.leases.heartbeat(&slow.id, &lease.id).await), Some(Code::LeaseExpired));
    let replacement = bench.ask(&spare).await.unwrap();
    assert_eq!(replacement.a.crc32, lease.a.crc32);

    let result = bench.compute(&slow, &lease).await;
    assert_eq!(bench.send(&slow, &lease, &result).await.unwrap(), ResultStatus::Accepted);
    assert_eq!(code(bench.leases.heartbeat(&spare.id, &replacement.id).await), Some(Code::NotNeeded));
    assert_eq!(bench.send(&spare, &replacement, &result).await.unwrap(), ResultStatus::NotNeeded);
    bench.assert_completes(&job).await;
    let record = bench.workers.worker(&slow.id).await.unwrap();
    assert_eq!((record.accepted, record.rejected, record.expired), (1, 0, 1));
}

#[tokio::test]
async fn a_lost_reply_is_found_again_by_its_key() {
    let bench = Bench::new(&[]).await;
    let [worker] = bench.hire().await;
    let jobs = [bench.post(json!({})).await, bench.post(json!({})).await];
    let request = LeaseRequest {
        worker,
        max_bytes: None,
        takes_residues: false,
        max_operations: None,
        idempotency_key: Some("key".into()),
    };
    for _ in 0..3 {
        assert_eq!(bench.leases.lease(&request, Duration::ZERO).await.unwrap().unwrap().job_id, jobs[0]);
    }

    let submit =
        async |options| bench.intake.submit(bench.upload(options).await, Some("key".into())).await.map(|job| job.id);
    let (first, second) = tokio::join!(submit(json!({})), submit(json!({})));
    assert_eq!(first.unwrap(), second.unwrap());
    assert_eq!(code(submit(json!({"colluding": 2})).await), Some(Code::IdempotencyKeyReused));
}

#[tokio::test]
async fn jobs_are_served_in_turn_up_to_a_workers_cap_and_memory() {
    let bench = Bench::new(&["--max-leases=2"]).await;
    let [hoarder, first, second, third, small] = bench.hire().await;
    let jobs = [bench.post(json!({})).await, bench.post(json!({})).await, bench.post(json!({})).await];
    for (worker, job) in [(&hoarder, 0), (&hoarder, 1), (&first, 2), (&second, 0), (&third, 1)] {
        assert_eq!(bench.ask(worker).await.unwrap().job_id, jobs[job]);
    }
    assert!(bench.ask(&hoarder).await.is_none());
    for (max_bytes, offered) in [(3 * 144 * 8 - 1, false), (3 * 144 * 8, true)] {
        let request = LeaseRequest {
            worker: small.clone(),
            max_bytes: Some(max_bytes),
            takes_residues: false,
            max_operations: None,
            idempotency_key: None,
        };
        assert_eq!(bench.leases.lease(&request, Duration::ZERO).await.unwrap().is_some(), offered);
    }
}

#[tokio::test]
async fn only_a_nearly_finished_job_gets_a_backup_and_only_one() {
    let bench = Bench::new(&[]).await;
    let [slow, second, third, backup, extra] = bench.hire().await;
    let job = bench.post(json!({})).await;
    let stuck = bench.ask(&slow).await.unwrap();
    let last = bench.ask(&third).await.unwrap();
    bench.work(&[second]).await;
    bench.pass(3).await;
    assert!(bench.ask(&backup).await.is_none());
    bench.send(&third, &last, &bench.compute(&third, &last).await).await.unwrap();
    assert!(bench.ask(&backup).await.is_none());

    bench.pass(4).await;
    let lease = bench.ask(&backup).await.unwrap();
    assert_eq!(lease.a.crc32, stuck.a.crc32);
    bench.pass(10).await;
    assert!(bench.ask(&extra).await.is_none());
    bench.send(&backup, &lease, &bench.compute(&backup, &lease).await).await.unwrap();
    bench.assert_completes(&job).await;
}

#[tokio::test]
async fn a_job_says_what_it_lacks_and_fails_at_its_deadline() {
    let bench = Bench::new(&[]).await;
    let workers = bench.hire::<2>().await;
    let job = bench.post(json!({"deadline_seconds": 60})).await;
    bench.work(&workers).await;
    assert!(bench.jobs.job(&job).await.unwrap().waiting_for.unwrap().contains("has 2 and needs 3"));
    bench.pass(60).await;
    let failure = bench.jobs.job(&job).await.unwrap().failure.unwrap();
    assert!(failure.code == "deadline_exceeded" && failure.detail.contains("2 of 3"));
    assert!(bench.blobs().await.is_empty());
}

#[tokio::test]
async fn a_clock_that_jumps_either_way_leaves_the_job_able_to_finish() {
    let bench = Bench::new(&[]).await;
    let [gone, late, third, spare] = bench.hire().await;
    let job = bench.post(json!({})).await;
    bench.ask(&gone).await.unwrap();
    bench.pass(-1_000_000).await;
    let lease = bench.ask(&late).await.unwrap();
    bench.twin().await;
    bench.pass(31).await;
    bench.work(&[third, spare]).await;
    bench.pass(1_050_000).await;
    let result = bench.compute(&late, &lease).await;
    bench.send(&late, &lease, &result).await.unwrap();
    if bench.state(&job).await == JobState::Running {
        bench.work(&bench.hire::<1>().await).await;
    }
    bench.assert_completes(&job).await;
    assert_eq!(bench.workers.worker(&gone.id).await.unwrap().expired, 1);
}

#[tokio::test]
async fn long_polls_that_cannot_take_a_share_do_not_keep_it_from_those_behind() {
    let bench = Bench::new(&[]).await;
    let mut polls = stream::FuturesUnordered::new();
    for (place, worker) in bench.hire::<12>().await.into_iter().enumerate() {
        let request = LeaseRequest {
            worker,
            max_bytes: (place % 4 != 3).then_some(1),
            takes_residues: false,
            max_operations: None,
            idempotency_key: None,
        };
        let coordinator = bench.coordinator.clone();
        polls.push(tokio::spawn(async move { coordinator.leases.lease(&request, Duration::from_secs(300)).await }));
    }
    bench.post(json!({"workers": 3})).await;
    for _ in 0..3 {
        assert!(polls.try_next().await.unwrap().unwrap().unwrap().is_some());
    }
}

#[tokio::test]
async fn long_polls_are_woken_by_work_and_by_revocation() {
    let bench = Bench::new(&[]).await;
    let workers = bench.hire::<5>().await;
    let polls = workers.clone().map(|worker| {
        let coordinator = bench.coordinator.clone();
        let request = LeaseRequest {
            worker,
            max_bytes: None,
            takes_residues: false,
            max_operations: None,
            idempotency_key: None,
        };
        tokio::spawn(async move { coordinator.leases.lease(&request, Duration::from_secs(300)).await })
    });
    let mut polls: stream::FuturesUnordered<_> = polls.into_iter().collect();
    bench.post(json!({"scheme": "dft", "partitions": [2]})).await;
    for _ in 0..4 {
        assert!(polls.try_next().await.unwrap().unwrap().unwrap().is_some());
    }
    for worker in &workers {
        bench.workers.rotate_token(&worker.id).await.unwrap();
    }
    assert_eq!(code(polls.try_next().await.unwrap().unwrap()), Some(Code::Unauthenticated));
}

#[tokio::test]
async fn long_polls_that_start_before_or_after_an_idle_service_gets_work_both_find_it() {
    let bench = Bench::new(&[]).await;
    let requests = bench.hire::<2>().await.map(|worker| LeaseRequest {
        worker,
        max_bytes: None,
        takes_residues: false,
        max_operations: None,
        idempotency_key: None,
    });
    bench.upkeep.tend_if_due(false).await.unwrap();
    assert!(lock(&bench.leases.idle_at).is_some());
    let (early, _) =
        tokio::join!(bench.leases.lease(&requests[0], Duration::from_secs(60)), bench.post(json!({"workers": 3})));
    let late = bench.leases.lease(&requests[1], Duration::from_millis(1)).await;
    assert!(early.unwrap().is_some() && late.unwrap().is_some());
}

#[tokio::test]
async fn upkeep_sleeps_until_a_lease_expires_and_a_review_wakes_its_worker_for_the_retry() {
    let bench = Bench::new(&[]).await;
    let [worker] = bench.hire().await;
    let mut watch = crate::coordinator::upkeep::review::ReviewState::default();
    let mut pause_after = async |milliseconds| {
        bench.now.fetch_add(milliseconds, Relaxed);
        bench.upkeep.review_jobs(&mut watch).await.unwrap();
        bench.upkeep.tend_if_due(false).await.unwrap().as_millis()
    };
    assert_eq!(pause_after(0).await, 5000);
    bench.post(json!({})).await;
    bench.ask(&worker).await.unwrap();
    let mut offers = bench.context.store.events.subscribe(crate::store::Event::Work);
    let _waiting = bench.context.presence.open_poll(&worker.id, Capacity::new(u64::MAX, false));

    // The lease is for 30 s, and the retry is 1 s after that.
    for (milliseconds, pause, held, must_wake) in [
        (0, 1000, 1, false),
        (29_400, 600, 1, false),
        (600, 1000, 0, true),
        (300, 1000, 0, false),
        (700, 1000, 0, true),
    ] {
        assert_eq!(pause_after(milliseconds).await, pause);
        assert_eq!(bench.context.store.read().await.unwrap().held_leases().await.unwrap(), held);
        // Spurious events are allowed, and PostgreSQL echoes every one.
        assert!(offers.has_changed().unwrap() || !must_wake);
        offers.mark_unchanged();
    }
}
