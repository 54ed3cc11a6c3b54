//! What becomes of results, and of the workers who send them.

use super::*;

#[tokio::test]
async fn repeated_rejections_suspend_a_worker_until_it_is_restored() {
    let bench = Bench::new(&["--max-rejections=2"]).await;
    let credentials = bench.workers.enrol("liar", WorkerState::Active).await.unwrap();
    let liar = bench.workers.authenticate_worker(&credentials.token).await.unwrap();
    let honest = bench.hire::<3>().await;
    for _ in 0..2 {
        let job = bench.post(json!({})).await;
        bench.lie(&liar).await;
        bench.work(&honest).await;
        bench.assert_completes(&job).await;
    }
    assert_eq!(code(bench.workers.authenticate_worker(&credentials.token).await), Some(Code::WorkerSuspended));
    assert_eq!(code(bench.workers.change_worker(&liar.id, WorkerAction::Approve).await), Some(Code::WrongState));
    assert_eq!(bench.workers.change_worker(&liar.id, WorkerAction::Restore).await.unwrap().rejected, 2);
    bench.post(json!({})).await;
    bench.lie(&liar).await;
    assert!(bench.ask(&liar).await.is_none() && bench.workers.authenticate_worker(&credentials.token).await.is_ok());
}

#[tokio::test]
async fn a_job_that_every_worker_fails_blames_none_of_them() {
    let bench = Bench::new(&["--max-rejections=1"]).await;
    let workers = bench.hire::<4>().await;
    let job = bench.post(json!({})).await;
    for worker in &workers {
        assert_eq!(bench.state(&job).await, JobState::Running);
        bench.lie(worker).await;
    }
    assert_eq!(bench.jobs.job(&job).await.unwrap().failure.unwrap().code, "all_results_rejected");
    bench.assert_nobody_is_blamed(&workers).await;
}

#[tokio::test]
async fn uploads_that_race_each_other_expiry_or_the_end_of_the_job_count_once() {
    let bench = Bench::new(&[]).await;
    let [first, second, third] = bench.hire().await;
    let job = bench.post(json!({})).await;
    let lease = bench.ask(&first).await.unwrap();
    let result = bench.compute(&first, &lease).await;
    let repeats = futures_util::future::join_all((0..8).map(|_| bench.send(&first, &lease, &result)));
    let (answers, ()) = tokio::join!(repeats, bench.pass(31));
    assert!(answers.into_iter().all(|answer| answer.unwrap() == ResultStatus::Accepted));
    assert_eq!(
        (
            bench.jobs.job(&job).await.unwrap().progress.accepted,
            bench.workers.worker(&first.id).await.unwrap().accepted
        ),
        (1, 1)
    );
    assert_eq!(bench.blobs().await, ["input", "result", "shares"]);

    // The job is cancelled when the upload has been checked up to its last byte.
    let late = bench.ask(&second).await.unwrap();
    let header = crate::formats::npy::header(late.result.dtype.payload(&late.result.shape).unwrap());
    let file = Bytes::from([&header[..], bytemuck::cast_slice(&bench.compute(&second, &late).await)].concat());
    let last_byte = async {
        bench.jobs.cancel_job(&job).await.unwrap();
        Ok(file.slice(file.len() - 1..))
    };
    let body =
        futures_util::StreamExt::chain(stream::iter([Ok(file.slice(..file.len() - 1))]), stream::once(last_byte));
    assert_eq!(
        bench.leases.receive_result(&second.id, &late.id, Box::pin(body)).await.unwrap(),
        ResultStatus::NotNeeded
    );
    assert_eq!(bench.send(&first, &lease, &result).await.unwrap(), ResultStatus::Accepted);
    assert!(bench.ask(&third).await.is_none() && bench.blobs().await.is_empty());
}

#[tokio::test]
async fn a_result_that_arrives_during_decoding_does_no_harm_and_data_is_erased_in_stages() {
    let bench = Bench::new(&["--retention-seconds=100"]).await;
    let [straggler, others @ ..] = bench.hire::<6>().await;
    let job = bench.post(json!({"scheme": "matdot", "partitions": [1], "stragglers": 1})).await;
    assert_eq!(bench.blobs().await, ["input", "shares"]);
    let lease = bench.ask(&straggler).await.unwrap();
    let result = bench.compute(&straggler, &lease).await;
    bench.work(&others).await;
    let (answer, ()) = tokio::join!(bench.send(&straggler, &lease, &result), bench.assert_completes(&job));
    assert!(answer.is_ok());
    assert_eq!(bench.blobs().await, ["product"]);
    bench.pass(100).await;
    assert_eq!(code(bench.jobs.product_file(&job).await), Some(Code::ProductExpired));
    assert!(bench.blobs().await.is_empty() && bench.state(&job).await == JobState::Completed);
}

#[tokio::test]
async fn badly_placed_results_wait_for_more() {
    let bench = Bench::new(&[]).await;
    let mut options = json!({"scheme": "matdot", "partitions": [6], "stragglers": 6});
    let predicted = bench.intake.preview(bench.upload(options.clone()).await).await.unwrap().plan.predicted_error;
    options["max_error"] = json!(2.0 * predicted);
    let workers = bench.hire::<21>().await;
    let job = bench.post(options).await;
    let mut held = Vec::new();
    for worker in &workers {
        let lease = bench.ask(worker).await.unwrap();
        held.push((bench.upkeep.rounds.assignment(&worker.id, &lease.id).await.unwrap().lease.share, worker, lease));
    }
    held.sort_by_key(|(share, ..)| *share);
    for (share, worker, lease) in held {
        bench.send(worker, &lease, &bench.compute(worker, &lease).await).await.unwrap();
        let view = bench.settle(&job).await;
        if share == 14 {
            assert_eq!((view.state, view.progress.accepted, view.progress.needed), (JobState::Running, 15, 16));
        }
        if view.state.has_ended() {
            break;
        }
    }
    bench.assert_completes(&job).await;
}

/// Sends a result with one entry of each row off by 0.7 of the check's tolerance, which here is 16u·‖row‖·‖B̂‖.
async fn cheat(bench: &Bench, worker: &WorkerRow) {
    let lease = bench.ask(worker).await.unwrap();
    let sides = bench.download(worker, &lease).await;
    let mut lie = bench.compute(worker, &lease).await;
    let norm = |bytes: &[u8]| crate::matrix::simd::sum_of_squares(bytemuck::cast_slice(bytes)).sqrt();
    for (entry, row) in lie.iter_mut().step_by(13).zip(sides[0].bytes().chunks(12 * 8)) {
        *entry += 0.7 * 8.0 * f64::EPSILON * norm(row) * norm(sides[1].bytes());
    }
    assert_eq!(bench.send(worker, &lease, &lie).await.unwrap(), ResultStatus::Accepted);
}

#[tokio::test]
async fn lies_under_the_tolerance_are_redone_by_others_or_fail_the_job() {
    for spares in [true, false] {
        let bench = Bench::new(&[]).await;
        let cheats = bench.hire::<3>().await;
        let job = bench.post(json!({"max_error": 2.5e-10})).await;
        for worker in &cheats {
            cheat(&bench, worker).await;
        }
        if spares {
            let honest = bench.hire::<3>().await;
            let redoing = bench.settle(&job).await;
            assert!(redoing.state == JobState::Running && redoing.notes[0].contains("redo 3"), "{:?}", redoing.notes);
            assert!(bench.ask(&cheats[0]).await.is_none());
            for worker in honest.chunks(1) {
                assert_eq!(bench.settle(&job).await.state, JobState::Running);
                bench.work(worker).await;
            }
            bench.assert_completes(&job).await;
            assert_eq!(bench.blobs().await, ["product"]);
        } else {
            assert_eq!(bench.settle(&job).await.failure.unwrap().code, "accuracy_missed");
            assert_eq!(code(bench.jobs.product_file(&job).await), Some(Code::WrongState));
        }
        // A lie is held against its worker only when another result has shown it up.
        for worker in &cheats {
            assert_eq!(bench.workers.worker(&worker.id).await.unwrap().rejected, i64::from(spares));
        }
    }
}

/// Options that an honest product meets with ease, and one with a quiet lie misses.
async fn tight(bench: &Bench, mut options: Value) -> Value {
    let predicted = bench.intake.preview(bench.upload(options.clone()).await).await.unwrap().plan.predicted_error;
    options["max_error"] = json!(4.0 * predicted);
    options
}

#[tokio::test]
async fn a_quiet_liar_is_outvoted_by_a_result_that_was_still_to_come() {
    let bench = Bench::new(&["--max-rejections=1"]).await;
    let options = tight(&bench, json!({"scheme": "matdot", "partitions": [1], "stragglers": 1})).await;
    let [liar, last, honest @ ..] = bench.hire::<6>().await;
    let job = bench.post(options).await;
    cheat(&bench, &liar).await;
    let lease = bench.ask(&last).await.unwrap();
    bench.work(&honest).await;
    let waiting = bench.settle(&job).await;
    assert_eq!((waiting.state, waiting.progress.accepted, waiting.progress.needed), (JobState::Running, 5, 6));

    bench.send(&last, &lease, &bench.compute(&last, &lease).await).await.unwrap();
    bench.assert_completes(&job).await;
    let record = bench.workers.worker(&liar.id).await.unwrap();
    assert_eq!((record.accepted, record.rejected, record.state), (0, 1, WorkerState::Suspended));
    for worker in honest.iter().chain([&last]) {
        assert_eq!(bench.workers.worker(&worker.id).await.unwrap().rejected, 0);
    }
}

#[tokio::test]
async fn a_slow_redo_gets_a_backup_and_a_redo_that_cannot_come_fails_the_job() {
    for backed_up in [true, false] {
        let bench = Bench::new(&[]).await;
        let options = tight(&bench, json!({})).await;
        let [liar, slow, backup, honest @ ..] = bench.hire::<5>().await;
        let job = bench.post(options).await;
        cheat(&bench, &liar).await;
        bench.work(&honest).await;
        assert_eq!(bench.settle(&job).await.state, JobState::Running);
        bench.ask(&slow).await.unwrap();
        assert!(bench.ask(&backup).await.is_none());
        if backed_up {
            bench.pass(3).await;
            bench.work(&[backup]).await;
            bench.assert_completes(&job).await;
        } else {
            bench.workers.record_sightings().await.unwrap();
            for (seconds, state) in [(590, JobState::Running), (20, JobState::Failed)] {
                bench.pass(seconds).await;
                bench.upkeep.review_jobs(&mut Default::default()).await.unwrap();
                assert_eq!(bench.state(&job).await, state);
            }
        }
    }
}

#[tokio::test]
async fn the_queue_and_the_storage_limit_refuse_a_job_and_keep_nothing_of_it() {
    let bench = Bench::new(&["--max-queued-jobs=2", "--max-stored=30KiB", "--max-shares=20"]).await;
    let refusal = async |options| code(bench.intake.submit(bench.upload(options).await, None).await);
    assert_eq!(refusal(json!({"colluding": 10, "max_error": 1e9})).await, Some(Code::TooLarge));
    assert_eq!(refusal(json!({"colluding": 4, "max_error": 1e9})).await, Some(Code::TooLarge));
    let first = bench.post(json!({})).await;
    assert_eq!(refusal(json!({"colluding": 2})).await, Some(Code::StorageFull));
    bench.post(json!({})).await;
    assert_eq!(refusal(json!({})).await, Some(Code::QueueFull));
    bench.jobs.delete_job(&first).await.unwrap();
    assert_eq!(bench.blobs().await, ["input", "shares"]);
    assert_eq!(refusal(json!({})).await, None);
}

#[tokio::test]
async fn results_that_find_no_room_to_be_checked_as_they_come_are_checked_afterwards() {
    let bench = Bench::new(&[]).await;
    let [liar, honest @ ..] = bench.hire::<4>().await;
    let job = bench.post(json!({"workers": 3})).await;
    let plan = bench.context.store.read().await.unwrap().job(&job).await.unwrap().unwrap().encoding.plan;
    let memory = bench.context.memory.of_job(&job, &plan);
    let _all_of_it = memory.streaming.reserve(16 << 20).await.unwrap();
    bench.lie(&liar).await;
    bench.work(&honest).await;
    bench.assert_completes(&job).await;
}

#[tokio::test]
async fn a_job_with_many_shares_and_small_inputs_sends_them_in_small_chunks() {
    let bench = Bench::new(&[]).await;
    let [worker] = bench.hire().await;
    let options = json!({"scheme": "dft", "partitions": [198], "max_error": 1e-2});
    let body = json!({"a": vec![[1]; 10_000], "b": [[1]], "options": options});
    bench.offer(bench.stage(body).await).await;
    let lease = bench.ask(&worker).await.unwrap();
    let download = bench.leases.share_file(&worker.id, &lease.id, Side::A).await.unwrap();
    let whole = 0..download.bytes();
    let chunks: Vec<_> = download.stream(whole).await.unwrap().try_collect().await.unwrap();
    assert!(chunks.len() > 2 && chunks.iter().all(|chunk| chunk.len() <= 64 << 10));
}
